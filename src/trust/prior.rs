//! Joins behaviour with evidence from elsewhere: a list of the pairs that can be linked.
//!
//! The list is taken to be independent of behaviour, as in Fellegi and Sunter's model. So strangers
//! are listed equally often at every rank of behaviour, and an excess at the top is true pairs. How
//! often they are listed is measured, since a list of neighbours in a town holds many look-alikes.

use super::beliefs::Beliefs;
use super::density::{Density, cell_of};
use super::graph::Graph;
use super::pairs::Pair;
use super::survey::Survey;
use super::{Problem, TrustConfig};
use crate::error::{Result, collected, ensure, filled};
use crate::run::Run;

/// Prior odds beyond so many bits are as good as certain, and their weights still sum without loss.
const MOST_BITS: f64 = 30.0;

/// The pairs that can be linked, sorted by their ends and each listed once.
#[derive(Debug, Clone, Copy)]
pub struct Prior<'a> {
    pub pairs: &'a [[u32; 2]],
    /// The log₂ odds of each. Without them the pairs are equally likely.
    pub weights: Option<&'a [f64]>,
}

impl Prior<'_> {
    pub(super) fn check(&self) -> Result<()> {
        let fits = |weights: &[f64]| {
            weights.len() == self.pairs.len() && !weights.iter().any(|it| it.is_nan())
        };
        ensure(
            self.pairs.is_sorted_by(|a, b| a < b) && self.weights.is_none_or(fits),
            "a prior's pairs must be sorted and distinct, each with a weight or all without",
        )
    }

    /// The share of the close strangers that is listed.
    ///
    /// The far places of the lists show it, and so does the second place where the first is listed,
    /// since only one of those two can be true. The highest of these and the share of all pairs counts.
    fn share_listed(&self, survey: &Survey, problem: &Problem, config: &TrustConfig) -> f64 {
        let (mut far, mut second) = ([1.0; 2], [0.0, 1.0]);
        for (side, lists) in (0..2).filter_map(|side| Some((side, survey.rivals().lists[side]?))) {
            for id in 0..problem.shape()[side] as u32 {
                let mut first_is_listed = false;
                for (place, (_, other)) in lists.of(id as usize).take(config.top).enumerate() {
                    let ends = if side == 0 { [id, other] } else { [other, id] };
                    let is_listed = self.pairs.binary_search(&ends).is_ok();
                    let counted =
                        |[listed, seen]: [f64; 2]| [listed + f64::from(is_listed), seen + 1.0];
                    match place {
                        0 => first_is_listed = is_listed,
                        1 if first_is_listed => second = counted(second),
                        _ if place >= config.mutual => far = counted(far),
                        _ => {}
                    }
                }
            }
        }
        let of_all = self.pairs.len() as f64 / survey.possible_pairs;
        (far[0] / far[1])
            .max(second[0] / second[1])
            .max(of_all)
            .min(1.0)
    }

    /// The weight of each of the `listed` pairs. `e_values` has the number of strangers that behave
    /// at least as much like partners, for those among the `ranked` pairs.
    pub(super) fn fit_weights(
        &self,
        listed: &[Pair],
        (e_values, ranked): (&[Option<f64>], usize),
        survey: &Survey,
        problem: &Problem,
        config: &TrustConfig,
        run: &Run,
    ) -> Result<Vec<f64>> {
        // The excess is fitted from counts alone. The ranks already reflect the one-to-one rule, so
        // under that rule the top would confirm itself.
        let share = self.share_listed(survey, problem, config);
        let range = [survey.least_e_value(config), config.reach * ranked as f64];
        let mut density = Density::new(range, 1, config);
        let cells = collected(e_values.iter().map(|it| it.map(cell_of)))?;
        let (mut odds, mut chances) = (filled(0.0, listed.len())?, filled(0.0, listed.len())?);
        for _ in 0..config.rounds {
            run.check()?;
            for (at, cell) in cells.iter().enumerate() {
                odds[at] = cell.map_or(0.0, |cell| density.odds(cell, chances[at]) / share);
                chances[at] = odds[at] / (1.0 + odds[at]);
            }
            density.refit(
                cells
                    .iter()
                    .zip(&chances)
                    .filter_map(|(cell, &it)| Some(((*cell)?, it))),
            );
        }
        let (seen, graph) = (chances.iter().sum::<f64>(), Graph::new(listed, problem)?);
        let is_possible = |at: usize| f64::from(survey.share_block(listed[at].ends));

        let Some(bits) = self.weights else {
            // The ranks allow for the ids that are taken as far as their rivals are listed too.
            let sides = (0..2).filter(|&side| problem.is_exclusive(side));
            let free = sides
                .map(|side| (1.0 - seen / problem.shape()[side] as f64).max(config.least_open));
            let free = free.product::<f64>().powf(1.0 - share);
            return collected((0..listed.len()).map(|at| is_possible(at) * odds[at] / free));
        };
        // A likelihood ratio needs the number of true pairs, also of those that behaviour misses.
        let (mut beliefs, mut weights) = (Beliefs::new(&graph.ends, graph.nodes)?, chances);
        let mut true_pairs = seen + 1.0;
        for _ in 0..config.steps {
            let unseen = (1.0 - seen / true_pairs).max((-config.most_against).exp2());
            let strangers = (listed.len() as f64 - true_pairs).max(1.0);
            for (at, weight) in weights.iter_mut().enumerate() {
                let ratio = unseen.max(odds[at] * strangers / true_pairs);
                *weight = is_possible(at) * bits[at].min(MOST_BITS).exp2() * ratio;
            }
            let believed: f64 = beliefs
                .propagate(&weights, config.steps_in_round, run)?
                .sum();
            true_pairs = believed.max(seen) + 1.0;
        }
        Ok(weights)
    }
}

/// For each pair, the number of pairs with at least its `chances` that are not `proved` to be true.
pub(super) fn strangers_ahead(chances: &[f64], proved: &[f64]) -> Result<Vec<f64>> {
    let mut order = collected(0..chances.len())?;
    order.sort_unstable_by(|&a, &b| chances[b].total_cmp(&chances[a]).then(a.cmp(&b)));
    let (mut ahead, mut total) = (filled(0.0, chances.len())?, 0.0);
    for equals in order.chunk_by(|&a, &b| chances[a] == chances[b]) {
        total += equals.iter().map(|&at| 1.0 - proved[at]).sum::<f64>();
        equals.iter().for_each(|&at| ahead[at] = total);
    }
    Ok(ahead)
}
