//! How many pairs of strangers are as strong as each candidate.
//!
//! Strangers with an end that has a partner can be counted among the candidates. Those with two free
//! ends look like true pairs, and only the decoys can stand for them.

use super::TrustConfig;
use crate::error::{Result, collected, filled};

/// What the last round believes of a candidate.
#[derive(Debug, Clone, Copy)]
pub struct Belief {
    /// The chance that it is true, and the chance that neither of its ends has a partner.
    pub is_true: f64,
    pub is_free: f64,
}

/// The candidates and the decoys of one stratum.
pub struct Ranking {
    /// The numbers of the candidates, by their unbeaten strength from the highest down.
    pub candidates: Vec<u32>,
    /// For each of those, how many candidates and how many decoys are at least as strong.
    ahead: Vec<[u32; 2]>,
    /// The places in `candidates` of those in the tail, and how far they are above its edge.
    tail: Vec<(usize, f64)>,
    /// The number of decoys in the tail, and the sum of their excess.
    tail_decoys: (f64, f64),
    /// How many pairs across the sides a decoy stands for.
    weight: f64,
    /// Among the first so many candidates: the expected strangers, and those with an end taken.
    strangers: Vec<[f64; 2]>,
}

impl Ranking {
    /// Ranks `candidates`, each a number with its strength and its unbeaten strength.
    pub fn new(
        mut candidates: Vec<(u32, [f64; 2])>,
        mut decoys: Vec<f64>,
        weight: f64,
        config: &TrustConfig,
    ) -> Result<Self> {
        candidates.sort_unstable_by(|a, b| b.1[1].total_cmp(&a.1[1]).then(a.0.cmp(&b.0)));
        decoys.sort_unstable_by(|a, b| b.total_cmp(a));
        let unbeaten = collected(candidates.iter().map(|it| it.1[1]))?;
        let strengths = || candidates.iter().map(|it| it.1[0]);
        let reaching = |all: &[f64], level: f64| all.partition_point(|&it| it >= level);
        // A decoy is listed from both its ends. Without any, the candidates mark the tail.
        let marks = if decoys.is_empty() {
            &unbeaten
        } else {
            &decoys
        };
        let lowest = || {
            strengths()
                .chain(marks.last().copied())
                .fold(f64::INFINITY, f64::min)
        };
        let edge = marks
            .get(2 * config.tail_decoys)
            .copied()
            .unwrap_or_else(lowest);
        let in_tail = &decoys[..reaching(&decoys, edge)];
        Ok(Self {
            ahead: collected(
                strengths().map(|it| [&unbeaten, &decoys].map(|all| reaching(all, it) as u32)),
            )?,
            tail: collected(
                strengths()
                    .map(|it| it - edge)
                    .enumerate()
                    .filter(|it| it.1 >= 0.0),
            )?,
            tail_decoys: (
                in_tail.len() as f64,
                in_tail.iter().map(|it| it - edge).sum(),
            ),
            weight,
            strangers: filled([0.0; 2], candidates.len() + 1)?,
            candidates: collected(candidates.iter().map(|it| it.0))?,
        })
    }

    /// Writes the E-value of each of `candidates`, whose `beliefs` are given in that order. `free` is
    /// the share of all pairs that have no end with a partner.
    pub fn e_values(
        &mut self,
        beliefs: &[Belief],
        free: f64,
        config: &TrustConfig,
        out: &mut [f64],
    ) {
        let counted = |belief: &Belief| {
            let is_false = 1.0 - belief.is_true;
            let is_stood_for = if self.weight > 0.0 {
                belief.is_free
            } else {
                0.0
            };
            [is_false, (is_false - is_stood_for).max(0.0)]
        };
        for (at, own) in beliefs.iter().map(counted).enumerate() {
            let [all, taken] = self.strangers[at];
            self.strangers[at + 1] = [all + own[0], taken + own[1]];
        }
        let by_decoy = free * self.weight;
        for ((out, &[candidates, decoys]), belief) in out.iter_mut().zip(&self.ahead).zip(beliefs) {
            let ([all, taken], own) = (self.strangers[candidates as usize], counted(belief));
            // Where the candidates hold more strangers than the decoys foretell, they are believed.
            *out = (taken - own[1] + by_decoy * f64::from(decoys))
                .max(all - own[0] - config.spare_strangers);
        }

        // The predictive tail of an exponential with a gamma prior on its rate is Lomax's.
        let (decoys, decoy_excess) = self.tail_decoys;
        let unit = if self.weight > 0.0 { self.weight } else { 1.0 };
        let mut beyond = by_decoy * decoys + unit.min(1.0) / 2.0;
        let mut shape = decoys / 2.0 + config.tail_prior;
        let mut rate = decoy_excess / 2.0 + config.tail_prior * config.tail_scale;
        for &(at, excess) in &self.tail {
            let [is_false, taken] = counted(&beliefs[at]);
            (beyond, shape, rate) = (beyond + taken, shape + is_false, rate + is_false * excess);
        }
        for &(at, excess) in &self.tail {
            let [is_false, taken] = counted(&beliefs[at]);
            // The tail's share is at most 1, so most candidates are counted higher anyway.
            if beyond - taken > out[at] {
                let share = (1.0 + excess / (rate - is_false * excess)).powf(is_false - shape);
                out[at] = out[at].max((beyond - taken) * share);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decoys_stand_for_the_strangers_with_two_free_ends() {
        let (config, decoys) = (TrustConfig::default(), (0..30).map(f64::from).collect());
        let candidates = vec![(0, [5.0; 2]), (1, [4.0, 6.0]), (2, [100.0; 2])];
        let mut ranking = Ranking::new(candidates, decoys, 2.0, &config).unwrap();
        assert_eq!(ranking.candidates, [2, 1, 0]);
        let beliefs = [(1.0, 0.0), (0.0, 0.25), (0.5, 0.25)];
        let (beliefs, mut found) = (
            beliefs.map(|(is_true, is_free)| Belief { is_true, is_free }),
            [0.0; 3],
        );
        ranking.e_values(&beliefs, 0.5, &config, &mut found);
        // Each decoy counts 2 × ½, and the other candidate its chance of having an end taken.
        assert_eq!(found[1..], [26.25, 25.75]);
        // The tail holds 21 decoys, 210 above its edge in all, and the candidate is 91 above it.
        assert!((found[0] - 21.5 * (1.0_f64 + 91.0 / 109.0).powf(-12.5)).abs() < 1e-12);
    }
}
