//! Probabilities for best guesses: pairs that the decoys cannot tell from strangers.
//!
//! If true pairs hardly stand out, a side in which every id has a partner looks like one in which
//! none has. A probability near 0 would claim to know which. So a pair that would win if every id had
//! a partner moves towards one half, as far as hidden partners are plausible. It never becomes a link.

use super::graph::Graph;
use super::pairs::Pair;
use super::survey::Survey;
use super::{Problem, TrustConfig};
use crate::error::{Result, collected, push};
use crate::run::Run;

/// A log weight beyond this is decisive, and its weight still sums with others without loss.
const DECISIVE: f64 = 30.0;

/// Adds the pairs of the lists that are no candidates to `pairs`, if both their ends `are_open`.
pub fn add_other_pairs(
    survey: &Survey,
    are_open: impl Fn([u32; 2]) -> bool,
    config: &TrustConfig,
    pairs: &mut Vec<Pair>,
) -> Result<()> {
    let rivals = survey.rivals();
    for (side, lists) in (0..2).filter_map(|side| Some((side, rivals.lists[side]?))) {
        for id in 0..survey.blocks[side].len() {
            for (place, (evidence, other)) in lists.of(id).take(config.top).enumerate() {
                let ends = if side == 0 {
                    [id as u32, other]
                } else {
                    [other, id as u32]
                };
                if !are_open(ends) || !survey.share_block(ends) {
                    continue;
                }
                let is_returned = || {
                    rivals.lists[1 - side].is_none() || rivals.has(ends, 1 - side, config.mutual)
                };
                let is_candidate = place < config.mutual && is_returned();
                let was_added = side == 1 && rivals.has(ends, 0, config.top);
                if !(is_candidate || was_added) {
                    push(pairs, rivals.pair(ends, evidence))?;
                }
            }
        }
    }
    Ok(())
}

/// The weights of `pairs` if nearly every id had a partner.
pub fn guess_weights(survey: &Survey, pairs: &[Pair], config: &TrustConfig) -> Result<Vec<f64>> {
    let has_tails = survey.rivals().tails.iter().any(Option::is_some);
    let mean = pairs.iter().map(|pair| pair.standing).sum::<f64>() / pairs.len() as f64;
    collected(pairs.iter().map(|pair| {
        let [left, right] = survey.choices(pair.ends);
        let by_chance = if has_tails {
            (left as f64 * right as f64).ln() / 2.0
        } else {
            mean
        };
        let log = config.guess_slope * (pair.standing - by_chance) + config.guess_offset;
        log.clamp(-DECISIVE, DECISIVE).exp()
    }))
}

/// The probabilities that the decoys `proved`, raised for the best guesses under `weights`.
pub fn with_guesses(
    graph: &Graph,
    proved: &[f64],
    weights: &[f64],
    problem: &Problem,
    config: &TrustConfig,
    run: &Run,
) -> Result<Vec<f64>> {
    // Doubtful links suggest weaker ones below them, and chance can hide about √n among the decoys.
    let (most, found) = (problem.most_links() as f64, proved.iter().sum::<f64>());
    let doubt: f64 = proved.iter().map(|chance| chance * (1.0 - chance)).sum();
    let hidden = config.hidden_by_doubt * doubt + config.hidden_by_chance * most.sqrt();
    let plausible = (hidden / ((most - found).max(0.0) + 1.0)).min(1.0);
    let linked = graph.sums(proved.iter().copied())?;
    let mut chances = graph.probabilities(weights, config.steps, run)?;
    for ((chance, proved), [left, right]) in chances.iter_mut().zip(proved).zip(graph.each()) {
        let open = (1.0 + proved - linked[left].max(linked[right])).max(0.0);
        *chance = proved + (0.5 - proved).max(0.0) * plausible * open * *chance;
    }
    Ok(chances)
}
