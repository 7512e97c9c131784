//! Fits the odds of the candidates by expectation maximisation.
//!
//! No pair's own probability enters its odds, so that none can confirm itself.

use super::beliefs::Beliefs;
use super::density::{Density, cell_of};
use super::e_values::{Belief, Ranking};
use super::graph::Graph;
use super::survey::Survey;
use super::{Problem, TrustConfig};
use crate::error::{Result, collected, filled};
use crate::run::Run;

/// What is known of one stratum. The lists follow the order of the ranking.
struct Stratum {
    ranking: Ranking,
    density: Density,
    beliefs: Vec<Belief>,
    e_values: Vec<f64>,
    cells: Vec<usize>,
}

impl Stratum {
    fn new(ranking: Ranking, density: Density, all: &[Belief]) -> Result<Self> {
        let count = ranking.candidates.len();
        Ok(Self {
            beliefs: collected(ranking.candidates.iter().map(|&at| all[at as usize]))?,
            ranking,
            density,
            e_values: filled(0.0, count)?,
            cells: filled(0, count)?,
        })
    }

    /// Writes the odds of its candidates into `odds`.
    fn judge(&mut self, free: f64, config: &TrustConfig, odds: &mut [f64]) {
        self.ranking
            .e_values(&self.beliefs, free, config, &mut self.e_values);
        for (at, &candidate) in self.ranking.candidates.iter().enumerate() {
            self.cells[at] = cell_of(self.e_values[at]);
            odds[candidate as usize] = self.density.odds(self.cells[at], self.beliefs[at].is_true);
        }
    }

    fn refit(&mut self, all: &[Belief]) {
        for (own, &candidate) in self.beliefs.iter_mut().zip(&self.ranking.candidates) {
            *own = all[candidate as usize];
        }
        let chances = self.beliefs.iter().map(|belief| belief.is_true);
        self.density.refit(self.cells.iter().copied().zip(chances));
    }
}

/// The weight and the probability of each of the survey's candidates, which `graph` holds.
pub fn fit_weights(
    survey: &Survey,
    graph: &Graph,
    problem: &Problem,
    config: &TrustConfig,
    run: &Run,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let rivals = survey.rivals();
    let strengths = collected(survey.candidates.iter().map(|pair| {
        [
            rivals.strength(pair),
            rivals.unbeaten_strength(pair, config),
        ]
        .map(|it| it - problem.optimism)
    }))?;
    let mut beliefs = first_guess(graph, &strengths, config)?;
    let density = Density::new(
        [
            survey.least_e_value(config),
            config.reach * problem.most_links() as f64,
        ],
        survey.strata.count,
        config,
    );
    let mut strata = Vec::new();
    for (number, &weight) in survey.decoy_weights.iter().enumerate() {
        let is_own = |at: &usize| survey.strata.of([0, 1], survey.candidates[*at].ends) == number;
        let own = (0..strengths.len())
            .filter(is_own)
            .map(|at| (at as u32, strengths[at]));
        let ranking = Ranking::new(
            collected(own)?,
            collected(survey.decoy_strengths(number))?,
            weight,
            config,
        )?;
        strata.push(Stratum::new(ranking, density.clone(), &beliefs)?);
    }

    let priors = survey.block_priors()?;
    let mut propagation = Beliefs::new(&graph.ends, graph.nodes)?;
    let mut weights = filled(0.0, strengths.len())?;
    for _ in 0..config.rounds {
        let linked = graph.sums(beliefs.iter().map(|belief| belief.is_true))?;
        let free = Free::new(&survey.strata.classes, survey.strata.count, &linked)?;
        for (stratum, [left, right]) in strata.iter_mut().zip(&free.shares) {
            stratum.judge(left * right, config, &mut weights);
        }
        for ((weight, prior), ends) in weights.iter_mut().zip(&priors).zip(graph.each()) {
            *weight *= prior / free.chance_of_both(ends);
        }
        let (mut moved, mut total) = (0.0, 1.0);
        let found = propagation.propagate(&weights, config.steps_in_round, run)?;
        for ((belief, is_true), weight) in beliefs.iter_mut().zip(found).zip(&weights) {
            (moved, total) = (moved + (is_true - belief.is_true).abs(), total + is_true);
            // Each set of links without either end gains the pair's weight by taking it in.
            *belief = Belief {
                is_true,
                is_free: is_true / weight,
            };
        }
        strata
            .iter_mut()
            .for_each(|stratum| stratum.refit(&beliefs));
        if moved <= config.settled * total {
            break;
        }
    }
    Ok((
        weights,
        collected(beliefs.iter().map(|belief| belief.is_true))?,
    ))
}

/// Believes the candidates that both their ends put first. Those that tie share the belief.
fn first_guess(graph: &Graph, strengths: &[[f64; 2]], config: &TrustConfig) -> Result<Vec<Belief>> {
    let mut best = filled(f64::NEG_INFINITY, graph.nodes)?;
    for (ends, [strength, _]) in graph.each().zip(strengths) {
        ends.iter()
            .for_each(|&end| best[end] = best[end].max(*strength));
    }
    let is_first =
        |([left, right], it): ([usize; 2], &[f64; 2])| it[0] >= best[left].max(best[right]);
    let mut chances = collected(graph.each().zip(strengths).map(is_first).map(f64::from))?;
    let ties = graph.sums(chances.iter().copied())?;
    for (chance, [left, right]) in chances.iter_mut().zip(graph.each()) {
        *chance *= config.first_guess / ties[left].max(ties[right]).max(1.0);
    }
    let linked = graph.sums(chances.iter().copied())?;
    collected(
        graph
            .each()
            .zip(chances)
            .map(|([left, right], is_true)| Belief {
                is_true,
                is_free: (1.0 - linked[left]) * (1.0 - linked[right]),
            }),
    )
}

/// How many ids have no partner, by Laplace's rule of succession.
struct Free {
    /// For each class and side, the share of the ids.
    shares: Vec<[f64; 2]>,
    /// For each id, left and then right, that share among the others of its class.
    chances: Vec<f64>,
}

impl Free {
    /// `linked` is each node's chance of having a partner, and the ids' `classes` are below `count`.
    fn new(classes: &[Vec<u32>; 2], count: usize, linked: &[f64]) -> Result<Self> {
        let ids = || {
            let of_side = |side: usize| {
                classes[side]
                    .iter()
                    .map(move |&class| (class as usize, side))
            };
            of_side(0)
                .chain(of_side(1))
                .zip(linked.iter().map(|sum| sum.min(1.0)))
        };
        let (mut members, mut free) = (vec![[1.0; 2]; count], vec![[1.0; 2]; count]);
        for ((class, side), linked) in ids() {
            members[class][side] += 1.0;
            free[class][side] += 1.0 - linked;
        }
        let without_own = |((class, side), own): ((usize, usize), f64)| {
            (free[class][side] + own) / members[class][side]
        };
        Ok(Self {
            chances: collected(ids().map(without_own))?,
            shares: Vec::from_iter(
                (0..count).map(|at| [0, 1].map(|side| free[at][side] / members[at][side])),
            ),
        })
    }

    /// The chance that neither of two nodes has a partner, going by the other ids.
    #[inline]
    fn chance_of_both(&self, [left, right]: [usize; 2]) -> f64 {
        self.chances.get(left).unwrap_or(&1.0) * self.chances.get(right).unwrap_or(&1.0)
    }
}
