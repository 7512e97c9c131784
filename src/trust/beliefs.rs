//! The probability of each pair under a distribution over one-to-one matchings.

use crate::error::{Result, ensure, filled};
use crate::run::Run;

/// Belief propagation by the algorithm of Williams and Lau (2014), who prove that it converges.
///
/// A matching has a probability in proportion to the product of its pairs' weights, and any end may
/// stay unmatched.
pub struct Beliefs<'a> {
    ends: &'a [[u32; 2]],
    /// For each pair, the message to its row and the one to its column.
    to_rows: Vec<f64>,
    to_columns: Vec<f64>,
    /// Each end's total of incoming messages, with 1 for staying unmatched.
    totals: Vec<f64>,
}

impl<'a> Beliefs<'a> {
    /// `ends` numbers the rows and the columns together, below `count`.
    pub fn new(ends: &'a [[u32; 2]], count: usize) -> Result<Self> {
        let mut all = ends.as_flattened().iter();
        ensure(
            all.all(|&end| (end as usize) < count),
            "a position is past the end of its side",
        )?;
        Ok(Self {
            ends,
            to_rows: filled(1.0, ends.len())?,
            to_columns: filled(0.0, ends.len())?,
            totals: filled(1.0, count)?,
        })
    }

    /// Each pair's probability of being matched, after so many rounds from where the last call
    /// left off.
    pub fn propagate(
        &mut self,
        weights: &[f64],
        rounds: usize,
        run: &Run,
    ) -> Result<impl Iterator<Item = f64>> {
        let (ends, totals) = (self.ends, &mut self.totals[..]);
        ensure(weights.len() == ends.len(), "each pair needs a weight")?;
        let pairs = || {
            let ends = ends
                .iter()
                .map(|&[row, column]| [row as usize, column as usize]);
            ends.zip(weights)
        };
        for round in 0..=rounds {
            run.check()?;
            totals.fill(1.0);
            for (([row, _], weight), message) in pairs().zip(&self.to_rows) {
                totals[row] += weight * message;
            }
            if round == rounds {
                break;
            }
            for ((([row, column], weight), message), sent) in
                pairs().zip(&self.to_rows).zip(&mut self.to_columns)
            {
                *sent = weight / (totals[row] - weight * message).max(1.0);
                totals[column] += *sent;
            }
            for ((([_, column], _), message), sent) in
                pairs().zip(&mut self.to_rows).zip(&self.to_columns)
            {
                *message = (totals[column] - sent).max(1.0).recip();
            }
        }
        let pairs = pairs().zip(&self.to_rows);
        Ok(pairs.map(move |(([row, _], weight), message)| weight * message / totals[row]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_gets_its_exact_probabilities() {
        // The matchings are none, each pair alone, and the outer two: 1 + 2 + 3 + 4 + 8 = 18.
        let (ends, weights, run) = ([[0, 2], [1, 2], [1, 3]], [2.0, 3.0, 4.0], Run::serial());
        let mut beliefs = Beliefs::new(&ends, 4).unwrap();
        let found = beliefs.propagate(&weights, 5, &run).unwrap();
        for (found, expected) in found.zip([10.0, 3.0, 12.0]) {
            assert!((found - expected / 18.0).abs() < 1e-12);
        }
    }
}
