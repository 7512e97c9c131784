//! Sequences as the scores hold them: both sides in one collection, the left one first.

mod samples;
mod sparse;

pub use samples::{Measurements, Sample};
pub use sparse::{Sparse, shared};

use std::ops::Range;

use crate::error::{Result, ensure};

/// The ranges that `offsets` cut out of `length` items. Each is checked to hold at least `least`.
pub(crate) fn spans(offsets: &[i64], length: usize, least: i64) -> Result<Vec<Range<usize>>> {
    let rising = offsets
        .windows(2)
        .all(|ends| ends[0] <= ends[1].saturating_sub(least));
    ensure(
        rising && offsets.first() == Some(&0) && offsets.last() == Some(&(length as i64)),
        "the offsets of the sequences do not fit their data",
    )?;
    Ok(offsets
        .windows(2)
        .map(|ends| ends[0] as usize..ends[1] as usize)
        .collect())
}
