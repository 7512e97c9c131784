//! The probability that a candidate link is true. `docs/trust.md` has the method.
//!
//! 1. [`e_values`]: a candidate's *E-value* is the number of pairs of strangers that stand out at
//!    least as far. On that scale strangers have the density 1.
//! 2. [`density`]: that of true pairs is a mixture of exponentials, so it falls with the E-value.
//!    It is therefore the odds that a pair is true, before its rivals are looked at.
//! 3. [`beliefs`] turns those odds into probabilities under the one-to-one rule.
//!
//! The probabilities then say anew which candidates are strangers and how many are true, and
//! [`rounds`] repeats the three steps. No pair's own probability enters its odds, so that none can
//! confirm itself.

pub mod beliefs;
mod blocks;
mod candidates;
mod config;
mod density;
mod e_values;
mod estimate;
pub mod pairs;
mod rounds;
mod strata;
mod survey;
pub mod tails;

pub use blocks::{Blocks, block_sizes, merge_small_blocks};
pub use candidates::{Candidates, LIKELY};
pub use config::TrustConfig;
pub use survey::Survey;

use crate::error::{Result, ensure};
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
    /// What to take off the candidates' standings, for a score that learnt from them.
    pub optimism: f64,
}

impl Problem<'_> {
    /// The number of left and of right ids.
    pub fn shape(&self) -> [usize; 2] {
        self.lengths.map(<[_]>::len)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let shape = self.shape();
        let mut known = self.true_pairs.iter().chain(self.false_pairs);
        ensure(
            !shape.contains(&0)
                && u32::try_from(shape[0] + shape[1]).is_ok()
                && self
                    .blocks
                    .is_none_or(|blocks| blocks.map(<[_]>::len) == shape)
                && known.all(|ends| (0..2).all(|side| (ends[side] as usize) < shape[side])),
            "the blocks and the known pairs must fit two sides that are not empty",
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
