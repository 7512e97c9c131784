//! Repeats the steps from standings to probabilities until they agree.

use super::beliefs::Beliefs;
use super::density::{Density, cell_of};
use super::e_values::Ranking;
use crate::error::{Result, collected, ensure, filled};
use crate::run::Run;

/// True pairs are sought up to an E-value of this share of the smaller side. Beyond that they
/// cannot be told from missing partners.
const REACH: f64 = 0.5;

/// Strangers are counted among the decoys in this share, and in the rest among the candidates.
const DECOY_SHARE: f64 = 0.7;

/// Under a drift that share is multiplied by the share of the pairs with two free ends, which only
/// decoys can stand for, to this power for each unit of drift.
const DISTRUST: f64 = 14.0;

/// There are at most so many rounds, and fewer once the probabilities move by less than this share.
const ROUNDS: usize = 60;
const SETTLED: f64 = 1e-4;

/// From so many candidates on, this larger share ends the rounds. The rest would be much of the
/// time of an update, and move about one link in a thousand.
const MANY: (usize, f64) = (1 << 15, 3e-4);

/// The steps of belief propagation in each round.
const PROPAGATIONS: usize = 3;

/// The candidates and the decoys. A pair's stratum is the lower of its ends' classes.
pub struct Problem<'a> {
    /// The number of left sequences, and the class of each left and then of each right one.
    pub lefts: usize,
    pub classes: &'a [u32],
    /// The ends of each candidate, as positions in `classes`.
    pub ends: &'a [[u32; 2]],
    pub standings: &'a [f64],
    /// How much likelier each candidate is than the mean pair.
    pub prior: &'a [f64],
    pub decoy_standings: &'a [f64],
    pub decoy_strata: &'a [u32],
    /// For each stratum, how many pairs across the sides a decoy stands for.
    pub decoy_weights: &'a [f64],
    /// How much more alike the strangers of one side are than those across, in standing.
    pub drift: f64,
}

/// What is known of one stratum. The lists follow the order of the ranking.
struct Stratum {
    ranking: Ranking,
    density: Density,
    probabilities: Vec<f64>,
    e_values: Vec<f64>,
    cells: Vec<usize>,
}

impl Stratum {
    /// Writes the odds of its candidates into `odds`.
    fn judge(&mut self, from_decoys: f64, odds: &mut [f64]) {
        self.ranking
            .e_values(&self.probabilities, from_decoys, &mut self.e_values);
        for (at, &candidate) in self.ranking.candidates.iter().enumerate() {
            self.cells[at] = cell_of(self.e_values[at]);
            odds[candidate as usize] = self.density.odds(self.cells[at], self.probabilities[at]);
        }
    }

    /// Takes its own from the probabilities of all candidates.
    fn believe(&mut self, all: &[f64]) {
        for (own, &candidate) in self.probabilities.iter_mut().zip(&self.ranking.candidates) {
            *own = all[candidate as usize];
        }
    }

    fn refit(&mut self) {
        let chances = self.probabilities.iter().copied();
        self.density.refit(self.cells.iter().copied().zip(chances));
    }
}

impl Problem<'_> {
    /// Moves `probabilities` from a first guess to the estimate, and returns the weights that they
    /// were last propagated from.
    pub fn solve(&self, probabilities: &mut [f64], run: &Run) -> Result<Vec<f64>> {
        let mut beliefs = Beliefs::new(self.ends, self.classes.len())?;
        self.check(probabilities)?;
        let mut strata = self.strata(probabilities)?;
        let mut partners = Partners::new(self)?;
        let mut weights = filled(0.0, self.ends.len())?;
        let settled = if self.ends.len() < MANY.0 {
            SETTLED
        } else {
            MANY.1
        };
        for _ in 0..ROUNDS {
            let alone = partners.count(probabilities);
            for (stratum, [left, right]) in strata.iter_mut().zip(&alone) {
                let trust = (left * right).max(0.0).powf(DISTRUST * self.drift);
                stratum.judge(DECOY_SHARE * trust, &mut weights);
            }
            for ((weight, prior), ends) in weights.iter_mut().zip(self.prior).zip(self.ends) {
                *weight *= prior / partners.chance_of_none(&alone, ends);
            }
            let (found, mut moved) = (beliefs.propagate(&weights, PROPAGATIONS, run)?, 0.0);
            for (old, new) in probabilities.iter_mut().zip(found) {
                moved += (new - *old).abs();
                *old = new;
            }
            for stratum in &mut strata {
                stratum.believe(probabilities);
                stratum.refit();
            }
            if moved <= settled * (probabilities.iter().sum::<f64>() + 1.0) {
                break;
            }
        }
        Ok(weights)
    }

    fn check(&self, probabilities: &[f64]) -> Result<()> {
        let is_stratum = |&class: &u32| (class as usize) < self.decoy_weights.len();
        ensure(
            (1..self.classes.len()).contains(&self.lefts)
                && [self.standings, self.prior, probabilities].map(<[_]>::len)
                    == [self.ends.len(); 3]
                && self.decoy_standings.len() == self.decoy_strata.len()
                && self.classes.iter().all(is_stratum),
            "the candidates do not fit their sides",
        )
    }

    fn strata(&self, probabilities: &[f64]) -> Result<Vec<Stratum>> {
        let smaller = self.lefts.min(self.classes.len() - self.lefts);
        let density = Density::new(REACH * smaller as f64, self.decoy_weights.len());
        let stratum_of =
            |[left, right]: [u32; 2]| self.classes[left as usize].min(self.classes[right as usize]);
        let stratum = |(&weight, number): (&f64, u32)| {
            let candidates = (self.ends.iter().zip(self.standings).zip(0..))
                .filter(|((ends, _), _)| stratum_of(**ends) == number)
                .map(|((_, &standing), at)| (standing, Some(at)));
            let decoys = (self.decoy_strata.iter().zip(self.decoy_standings))
                .filter(|(its, _)| **its == number)
                .map(|(_, &standing)| (standing, None));
            let ranking = Ranking::new(collected(candidates.chain(decoys))?, weight)?;
            let count = ranking.candidates.len();
            let mut stratum = Stratum {
                ranking,
                density: density.clone(),
                probabilities: filled(0.0, count)?,
                e_values: filled(0.0, count)?,
                cells: filled(0, count)?,
            };
            stratum.believe(probabilities);
            Ok(stratum)
        };
        self.decoy_weights.iter().zip(0..).map(stratum).collect()
    }
}

/// How many sequences have a partner.
struct Partners<'a> {
    problem: &'a Problem<'a>,
    /// For each class and side, 1 over one more than its number of sequences: Laplace's rule.
    units: Vec<[f64; 2]>,
    /// The sum of each sequence's probabilities.
    sums: Vec<f64>,
}

impl<'a> Partners<'a> {
    fn new(problem: &'a Problem) -> Result<Self> {
        let mut members = vec![[1.0; 2]; problem.decoy_weights.len()];
        for (at, &class) in problem.classes.iter().enumerate() {
            members[class as usize][usize::from(at >= problem.lefts)] += 1.0;
        }
        Ok(Self {
            problem,
            units: members.iter().map(|its| its.map(f64::recip)).collect(),
            sums: filled(0.0, problem.classes.len())?,
        })
    }

    /// For each class and side, the share that has no partner.
    fn count(&mut self, probabilities: &[f64]) -> Vec<[f64; 2]> {
        self.sums.fill(0.0);
        for (ends, probability) in self.problem.ends.iter().zip(probabilities) {
            ends.iter()
                .for_each(|&end| self.sums[end as usize] += probability);
        }
        let mut alone = vec![[1.0; 2]; self.units.len()];
        for (at, (&class, sum)) in self.problem.classes.iter().zip(&self.sums).enumerate() {
            let (class, side) = (class as usize, usize::from(at >= self.problem.lefts));
            alone[class][side] -= sum * self.units[class][side];
        }
        alone
    }

    /// The chance that neither end has a partner, going by the other sequences of their classes.
    #[inline]
    fn chance_of_none(&self, alone: &[[f64; 2]], ends: &[u32; 2]) -> f64 {
        let at_end = |side: usize| {
            let end = ends[side] as usize;
            let class = self.problem.classes[end] as usize;
            alone[class][side] + self.sums[end].min(1.0) * self.units[class][side]
        };
        at_end(0) * at_end(1)
    }
}
