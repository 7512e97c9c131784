//! Many independent trials of a test on sequences drawn from known distributions.
//!
//! A trial's random numbers depend on the seed and on its own number alone, and outcomes are added
//! as integers, so the result is the same on any number of threads.

mod fixed;
mod law;
mod sequential;

pub use fixed::Decision;
use law::Random;
pub use law::{Numbers, Symbols};
use rand::{RngExt, SeedableRng};

use crate::error::{Result, ensure};
use crate::exhaustive::Cell;
use crate::run::Run;
use crate::sequential::Pace;

/// The most pieces into which the trials are cut.
const PIECES: u64 = 1024;

/// The distribution of every sequence, the left ones first.
#[derive(Debug)]
pub enum Laws {
    Symbols(Vec<Symbols>),
    /// With the kernel's width in each dimension.
    Numbers(Vec<Numbers>, Vec<f64>),
}

/// A problem whose answer is known.
#[derive(Debug)]
pub struct Model {
    laws: Laws,
    shape: (usize, usize),
    /// The true pairs, in order.
    matches: Vec<Cell>,
    paces: (Pace, Pace),
}

/// How many trials to run, and from which seed.
#[derive(Debug, Clone, Copy)]
pub struct Trials {
    pub count: u64,
    pub seed: u64,
}

/// The outcomes of some trials.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    /// Those that returned pairs other than the true ones.
    pub wrong: u64,
    /// Those that returned no pair though there are true ones.
    pub empty: u64,
    pub unstopped: u64,
    /// The sum of the stopping times, and of their squares.
    pub total: u128,
    pub squares: u128,
}

impl Tally {
    fn merge(self, other: Self) -> Self {
        Self {
            wrong: self.wrong + other.wrong,
            empty: self.empty + other.empty,
            unstopped: self.unstopped + other.unstopped,
            total: self.total + other.total,
            squares: self.squares + other.squares,
        }
    }
}

impl Model {
    /// A problem whose first `rows` distributions are the left side's.
    pub fn new(
        laws: Laws,
        rows: usize,
        mut matches: Vec<Cell>,
        paces: (Pace, Pace),
    ) -> Result<Self> {
        let count = match &laws {
            Laws::Symbols(laws) => laws.len(),
            Laws::Numbers(laws, _) => laws.len(),
        };
        ensure(0 < rows && rows < count, "each side needs a distribution")?;
        let shape = (rows, count - rows);
        let inside = matches.iter().all(|&(i, j)| i < shape.0 && j < shape.1);
        ensure(inside, "a match is past the end of its side")?;
        let positive = |pace: Pace| pace.numerator > 0 && pace.denominator > 0;
        ensure(
            positive(paces.0) && positive(paces.1),
            "the paces must be positive",
        )?;
        matches.sort_unstable();
        Ok(Self {
            laws,
            shape,
            matches,
            paces,
        })
    }

    /// Roughly the nanoseconds that one trial takes at sample size `n`.
    fn cost(&self, n: u64) -> f64 {
        let (sequences, pairs) = (self.shape.0 + self.shape.1, self.shape.0 * self.shape.1);
        match &self.laws {
            Laws::Symbols(laws) => (50 * (sequences + pairs) * laws[0].size()) as f64,
            Laws::Numbers(_, sigma) => {
                let length = self.length(0, n).max(self.length(self.shape.0, n)) as f64;
                let apart = if sigma.len() > 1 { length } else { 1.0 };
                length * (50.0 * sequences as f64 + apart * pairs as f64)
            }
        }
    }

    fn length(&self, sequence: usize, n: u64) -> u64 {
        if sequence < self.shape.0 {
            self.paces.0.samples(n)
        } else {
            self.paces.1.samples(n)
        }
    }

    /// The outcome of one trial that returned `found` at step `n`.
    fn judge(&self, mut found: Vec<Cell>, n: u64) -> Tally {
        found.sort_unstable();
        let failed = found != self.matches;
        Tally {
            wrong: u64::from(failed && !found.is_empty()),
            empty: u64::from(failed && found.is_empty()),
            unstopped: 0,
            total: u128::from(n),
            squares: u128::from(n).pow(2),
        }
    }
}

impl Trials {
    /// Folds the trials of each piece into a `T`, and returns those in order.
    fn fold<T: Default + Send>(
        self,
        run: &Run,
        trial: impl Fn(&mut T, &mut Random) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        // Hashed, so that neighbouring seeds share no trial.
        let origin: u64 = Random::seed_from_u64(self.seed).random();
        let size = self.count.div_ceil(PIECES).max(1);
        run.expect(self.count);
        run.map(self.count.div_ceil(size) as usize, |piece| {
            let (first, mut folded) = (piece as u64 * size, T::default());
            let end = self.count.min(first + size);
            for number in first..end {
                run.check()?;
                let mut random = Random::seed_from_u64(origin.wrapping_add(number));
                trial(&mut folded, &mut random)?;
            }
            run.advance(end - first);
            Ok(folded)
        })
    }

    fn tally(
        self,
        run: &Run,
        trial: impl Fn(&mut Random) -> Result<Tally> + Sync,
    ) -> Result<Tally> {
        let pieces = self.fold(run, |tally: &mut Tally, random| {
            *tally = tally.merge(trial(random)?);
            Ok(())
        })?;
        Ok(pieces.into_iter().fold(Tally::default(), Tally::merge))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::pool;
    use crate::sequential::Rule;

    fn coins(left: &[f64], right: &[f64]) -> Model {
        let coin = |&p: &f64| Symbols::new(&[1.0 - p, p]).unwrap();
        let laws = Laws::Symbols(left.iter().chain(right).map(coin).collect());
        let pace = Pace {
            numerator: 1,
            denominator: 1,
        };
        Model::new(laws, left.len(), vec![(0, 0)], (pace, pace)).unwrap()
    }

    #[test]
    fn threads_do_not_change_the_outcome() {
        let model = coins(&[0.2, 0.5], &[0.2]);
        let trials = Trials {
            count: 3000,
            seed: 7,
        };
        let rule = Rule::Known {
            k: 1,
            threshold: 0.02,
        };
        let both = |run: &Run| {
            let fixed = model.fixed(20, Decision::Smallest, trials, run).unwrap();
            (fixed, model.sequential(20, rule, 500, trials, run).unwrap())
        };
        let (pool, alone) = (pool(3).unwrap(), both(&Run::serial()));
        assert_eq!(pool.install(|| both(&Run::on(&pool))), alone);
        assert!(alone.0.wrong > 0 && alone.1.wrong > 0);
    }
}
