//! How many pairs of strangers stand out as far as each candidate.

use crate::error::{Result, collected, filled};

/// Beyond the strongest so many strangers the E-values follow an exponential tail.
const TAIL: usize = 10;

/// The tail's prior is worth so many strangers at the scale 1, which standings are made to have.
const TAIL_PRIOR: f64 = 2.0;

/// The candidates and the decoys of one stratum, in one list with the strongest first.
pub struct Ranking {
    /// The numbers of the candidates, in that order.
    pub candidates: Vec<u32>,
    /// For each of those, how many candidates and how many decoys stand at least as high.
    ahead: Vec<[u32; 2]>,
    /// How far each candidate in the tail stands above its edge.
    excess: Vec<f64>,
    /// The number of decoys in the tail, and the sum of their excess.
    tail_decoys: (f64, f64),
    /// How many pairs across the sides a decoy stands for.
    weight: f64,
    /// The expected number of strangers among the first so many candidates.
    strangers: Vec<f64>,
}

impl Ranking {
    /// Ranks the standings of some pairs, each with its number if it is a candidate.
    pub fn new(mut pairs: Vec<(f64, Option<u32>)>, weight: f64) -> Result<Self> {
        pairs.sort_by(|a, b| (b.0 + 0.0).total_cmp(&(a.0 + 0.0)));
        let candidates = collected(pairs.iter().filter_map(|pair| pair.1))?;
        let (mut ahead, mut passed) = (filled([0; 2], candidates.len())?, 0);
        for equals in pairs.chunk_by(|a, b| a.0 == b.0).scan([0; 2], |seen, run| {
            run.iter()
                .for_each(|pair| seen[usize::from(pair.1.is_none())] += 1);
            Some(*seen)
        }) {
            ahead[passed..equals[0] as usize].fill(equals);
            passed = equals[0] as usize;
        }
        // A decoy is listed from both its ends. Without any, the candidates mark the tail.
        let has_decoys = candidates.len() < pairs.len();
        let mut marks = (0..pairs.len()).filter(|&at| pairs[at].1.is_none() == has_decoys);
        let tail = &pairs[..marks.nth(2 * TAIL).map_or(pairs.len(), |at| at + 1)];
        let excess = |of_decoys: bool| {
            let its = tail
                .iter()
                .filter(move |pair| pair.1.is_none() == of_decoys);
            its.map(|pair| pair.0 - tail[tail.len() - 1].0)
        };
        Ok(Self {
            strangers: filled(0.0, candidates.len() + 1)?,
            candidates,
            ahead,
            excess: collected(excess(false))?,
            tail_decoys: (excess(true).count() as f64, excess(true).sum()),
            weight,
        })
    }

    /// Writes the E-value of each of `candidates`, whose probabilities are given in that order.
    ///
    /// The share `from_decoys` of the count is taken from the decoys, and the rest from the others.
    pub fn e_values(&mut self, probabilities: &[f64], from_decoys: f64, out: &mut [f64]) {
        let share = if self.weight > 0.0 { from_decoys } else { 0.0 };
        let (own, mut total) = (|chance: f64| (1.0 - share) * (1.0 - chance), 0.0);
        for (sum, &chance) in self.strangers[1..].iter_mut().zip(probabilities) {
            total += own(chance);
            *sum = total;
        }
        let count = |candidates: usize, decoys: f64| {
            self.strangers[candidates] + share * self.weight * decoys
        };
        for ((out, &[candidates, decoys]), &chance) in
            out.iter_mut().zip(&self.ahead).zip(probabilities)
        {
            *out = count(candidates as usize, decoys.into()) - own(chance);
        }

        // The predictive tail of an exponential with a gamma prior on its rate is Lomax's.
        let tail = || self.excess.iter().zip(probabilities);
        let (decoys, decoy_excess) = self.tail_decoys;
        let seen = decoys / 2.0 + tail().map(|(_, chance)| 1.0 - chance).sum::<f64>();
        let doubted = tail().map(|(excess, chance)| (1.0 - chance) * excess);
        let spread = decoy_excess / 2.0 + doubted.sum::<f64>();
        let unit = if self.weight > 0.0 { self.weight } else { 1.0 };
        let beyond = count(self.excess.len(), decoys) + unit.min(1.0) / 2.0;
        for (out, (&excess, &chance)) in out.iter_mut().zip(tail()) {
            let shape = seen - (1.0 - chance) + TAIL_PRIOR;
            let rate = (spread - (1.0 - chance) * excess).max(0.0) + TAIL_PRIOR;
            // The tail's share is at most 1, so most candidates are counted higher anyway.
            if beyond - own(chance) > *out {
                *out = out.max((beyond - own(chance)) * (1.0 + excess / rate).powf(-shape));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn below_the_tail_the_e_value_counts_the_others_that_stand_as_high() {
        let decoys = (0..30).map(|at| (f64::from(at), None));
        let candidates = [(5.0, Some(0)), (5.0, Some(1)), (100.0, Some(2))];
        let mut ranking = Ranking::new(decoys.chain(candidates).collect(), 2.0).unwrap();
        assert_eq!(ranking.candidates, [2, 0, 1]);
        let mut found = [0.0; 3];
        ranking.e_values(&[1.0, 0.5, 0.0], 0.5, &mut found);
        // 25 decoys count 2 × ½ each, and the tied candidate half its chance of being false.
        assert_eq!(found[1..], [25.5, 25.25]);
        assert!(0.0 < found[0] && found[0] < 0.01);
    }
}
