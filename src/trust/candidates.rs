//! The outcome of the estimate, and the choice of links by their false share.

use super::pairs::Pair;
use crate::error::{Result, collected, filled};

/// A link must be more likely true than not, beyond rounding. That also makes links one to one.
pub const LIKELY: f64 = 0.5 + 1e-6;

/// The pairs that may be true. Those that the known pairs settle have the probability 0.
#[derive(Debug, Clone)]
pub struct Candidates {
    pub pairs: Vec<Pair>,
    /// The chance that each is true.
    pub probabilities: Vec<f64>,
    /// The log₂ likelihood ratio of each pair's behaviour alone. Other pairs have the least that
    /// [`TrustConfig::most_against`](super::TrustConfig::most_against) allows.
    pub match_weights: Vec<f64>,
    /// The expected number of true pairs that stand out beyond chance, without the known ones.
    pub estimated_matches: f64,
    /// How much the sides differ, in units of standing, beyond what is harmless.
    pub drift: f64,
    /// The margins of the decoys that are each other's first choice.
    pub decoy_margins: Vec<f64>,
    /// About how many ids of each side are as close to another of their side as a typical link's ends.
    pub duplicates: [usize; 2],
    /// About how many ids of each side tie with a whole list of others of their side.
    pub copies: [usize; 2],
}

impl Candidates {
    /// For each candidate, the expected false share of the links that are at least as likely.
    ///
    /// It is 1 for one that is no link at any level. Known pairs are left out of that share, so that
    /// they do not make room for doubtful links.
    pub fn q_values(&self) -> Result<Vec<f64>> {
        let chances = &self.probabilities;
        let mut likely = collected((0..chances.len()).filter(|&at| chances[at] > LIKELY))?;
        likely.sort_unstable_by(|&a, &b| chances[b].total_cmp(&chances[a]));
        let (mut q_values, mut doubt, mut count) = (filled(1.0, chances.len())?, 0.0, 0.0);
        for equals in likely.chunk_by(|&a, &b| chances[a] == chances[b]) {
            count += equals.len() as f64;
            doubt += equals.len() as f64 * (1.0 - chances[equals[0]]);
            for &at in equals {
                q_values[at] = f64::max(doubt / count, 1e-12);
            }
        }
        Ok(q_values)
    }

    /// The positions in `pairs` of as many links as keep the expected false share within `fdr`.
    pub fn select(&self, fdr: f64) -> Result<Vec<usize>> {
        let q_values = self.q_values()?;
        collected((0..q_values.len()).filter(|&at| q_values[at] <= fdr && q_values[at] < 1.0))
    }
}

/// The expected number of true pairs among those with these `chances` that stand out beyond chance.
///
/// Among n strangers, chance alone makes the candidates outnumber the decoys by about √(2n), which
/// would pass for true pairs. So the sum stops where it is furthest above `DEVIATIONS` times that, but
/// not before the last likely link.
pub(super) fn estimated_matches(mut chances: Vec<f64>) -> f64 {
    const DEVIATIONS: f64 = 2.5;
    chances.retain(|&chance| chance > 0.0);
    chances.sort_unstable_by(|a, b| b.total_cmp(a));
    let (mut sum, mut furthest, mut estimate) = (0.0, 0.0, 0.0);
    for (chance, count) in chances.into_iter().zip(1u32..) {
        sum += chance;
        let beyond = sum - DEVIATIONS * (2.0 * f64::from(count)).sqrt();
        if beyond > furthest || chance > LIKELY {
            (furthest, estimate) = (beyond.max(furthest), sum);
        }
    }
    estimate
}
