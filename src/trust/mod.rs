//! The probability that a candidate link is true. `docs/trust.md` has the method.
//!
//! 1. [`Survey`] finds the candidates across the sides, and the *decoys* within each.
//! 2. `e_values`: a candidate's *E-value* is the number of pairs of strangers that are at least as
//!    strong. On that scale strangers have the density 1.
//! 3. `density`: that of true pairs is a mixture of exponentials, so it falls with the E-value. It is
//!    therefore the odds that a pair is true, before its rivals are looked at.
//! 4. [`beliefs`] turns those odds into probabilities under the one-to-one rule. They say anew which
//!    candidates are strangers, and `rounds` repeats steps 2 to 4.
//! 5. `guesses` allows for partners that do not stand out, `prior` for evidence from elsewhere, and
//!    `answers` for the pairs that are known.

mod answers;
pub mod beliefs;
mod blocks;
mod candidates;
mod config;
mod decoys;
mod density;
mod e_values;
mod estimate;
mod graph;
mod guesses;
pub mod pairs;
mod prior;
mod rounds;
mod strata;
mod survey;
pub mod tails;

pub use blocks::{Blocks, block_sizes, merge_small_blocks};
pub use candidates::{Candidates, LIKELY};
pub use config::TrustConfig;
pub use prior::Prior;
pub use survey::Survey;

use crate::error::{Result, collected, ensure, filled};
use crate::neighbours::Neighbourhood;
use crate::run::Run;

/// What is known of two sides besides their scores. Only `lengths` is required.
#[derive(Debug, Clone, Copy, Default)]
pub struct Problem<'a> {
    /// The number of events of each left and of each right id.
    pub lengths: [&'a [u64]; 2],
    /// The blocks that links must lie in.
    pub blocks: Option<Blocks<'a>>,
    /// The left and the right end of the pairs that are known to be true, and to be false.
    pub true_pairs: &'a [[u32; 2]],
    pub false_pairs: &'a [[u32; 2]],
    /// The only pairs that can be linked, perhaps with their odds from other evidence.
    pub prior: Option<Prior<'a>>,
    /// The side, 0 for left, of which several ids may link to one id of the other.
    pub many: Option<usize>,
    /// What to take off the candidates' standings, for a score that learnt from them.
    pub optimism: f64,
}

impl Problem<'_> {
    /// The number of left and of right ids.
    pub fn shape(&self) -> [usize; 2] {
        self.lengths.map(<[_]>::len)
    }

    fn most_links(&self) -> usize {
        let shape = self.shape();
        self.many.map_or(shape[0].min(shape[1]), |side| shape[side])
    }

    /// Whether a side's ids have at most one partner each.
    fn is_exclusive(&self, side: usize) -> bool {
        self.many.is_none_or(|many| many == side)
    }

    /// Tells whether a pair is open: it is not known, and no known partner excludes it.
    fn open_pairs(&self) -> Result<impl Fn([u32; 2]) -> bool + use<>> {
        let mut rejected = collected(self.false_pairs.iter().copied())?;
        rejected.sort_unstable();
        let mut taken = [
            filled(false, self.shape()[0])?,
            filled(false, self.shape()[1])?,
        ];
        for side in (0..2).filter(|&side| self.is_exclusive(side)) {
            for ends in self.true_pairs {
                taken[side][ends[side] as usize] = true;
            }
        }
        Ok(move |ends: [u32; 2]| {
            !taken[0][ends[0] as usize]
                && !taken[1][ends[1] as usize]
                && rejected.binary_search(&ends).is_err()
        })
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.prior.iter().try_for_each(Prior::check)?;
        ensure(
            self.many.is_none_or(|side| side < 2),
            "many must be the side 0 or 1",
        )?;
        let listed = self.prior.map_or(&[][..], |prior| prior.pairs);
        let shape = self.shape();
        let mut known = self.true_pairs.iter().chain(self.false_pairs).chain(listed);
        ensure(
            !shape.contains(&0)
                && u32::try_from(shape[0] + shape[1]).is_ok()
                && self
                    .blocks
                    .is_none_or(|blocks| blocks.map(<[_]>::len) == shape)
                && known.all(|ends| (0..2).all(|side| (ends[side] as usize) < shape[side])),
            "the blocks and the given pairs must fit two sides that are not empty",
        )
    }
}

/// Finds the candidate links, and the probability of each.
///
/// With blocks, `search` must look within those that [`merge_small_blocks`] gives.
pub fn judge(
    search: &dyn Neighbourhood,
    problem: &Problem,
    config: &TrustConfig,
    run: &Run,
) -> Result<Candidates> {
    Survey::new(search, problem, config, run)?.judge(problem, config, run)
}
