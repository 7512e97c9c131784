//! The two sequential tests: look at the scores after every step, and stop once they suffice.
//!
//! A [`Test`] combines a [`Plan`] with running [`Summaries`] of the sequences, [`Counts`] or
//! [`Embeddings`], and draws samples from a [`Source`]. It stops exactly where a loop that scores
//! every pair at every step would, but scores only the pairs that could change the decision.
//! A [`Stream`] is a test that queues samples as they arrive, and can be saved.
//!
//! Sequences are numbered across both sides, the left ones first.

mod counts;
mod embeddings;
mod plan;
mod points;
mod scene;
mod stage;
mod standing;
mod stream;
mod test;
#[cfg(test)]
mod tests;
mod tiles;
mod trace;
mod watch;

pub use counts::{Counts, Divergence};
pub use embeddings::Embeddings;
pub use plan::{Pace, Pair, Plan, Rule, Step};
pub use standing::Standing;
pub use stream::Stream;
pub use test::Test;
pub use trace::Point;

use crate::error::Result;
use crate::run::Run;

/// Where a test gets its samples.
pub trait Source<V> {
    /// The values of `count` samples of `sequence`, from its sample number `first` on.
    ///
    /// Each sequence is read once, in order.
    fn samples(&mut self, sequence: usize, first: u64, count: usize) -> &[V];
}

/// What a score needs to know of every sequence, kept up to date as samples arrive.
///
/// The bounds speak of *growth*: the factor by which both sequences of a pair may lengthen, with
/// any samples at all, before something can happen to its score. Below 1, nothing is promised.
pub trait Summaries: Sync {
    /// A symbol, or one coordinate of a measurement.
    type Value: Copy;

    /// How many values make one sample.
    fn dimension(&self) -> usize;

    /// The fewest samples of a sequence for which the score is defined.
    fn fewest(&self) -> u64;

    /// Whether [`Summaries::absorb`] can take this value.
    fn accepts(value: Self::Value) -> bool;

    /// How many samples of `sequence` have been absorbed.
    fn length(&self, sequence: usize) -> u64;

    /// Adds samples to `sequence`.
    fn absorb(&mut self, sequence: usize, values: &[Self::Value]) -> Result<()>;

    /// Whether a pair can be scored while other sequences are still at earlier steps.
    fn may_lag(&self) -> bool {
        true
    }

    /// Called whenever all sequences have reached the same step.
    fn settle(&mut self, _run: &Run) -> Result<()> {
        Ok(())
    }

    /// Roughly the nanoseconds that [`Summaries::distance`] takes.
    fn cost(&self, at: &Step) -> f64;

    /// At most the distance between two sequences' distributions, in a norm in which no two
    /// distributions are more than 1 apart.
    fn distance(&self, sequences: (usize, usize), at: &Step, run: &Run) -> Result<f64>;

    /// A distance beyond which a pair scores above `level`, at this step and every later one.
    fn radius(&self, level: f64, at: &Step) -> f64;

    /// The score of two sequences, to within [`Summaries::tolerance`].
    fn score(&self, sequences: (usize, usize), at: &Step, run: &Run) -> Result<f64>;

    /// How far [`Summaries::score`] may be from [`Summaries::canonical`].
    fn tolerance(&self) -> f64 {
        0.0
    }

    /// The score as a function of the samples alone, whichever pairs were scored before.
    fn canonical(&self, sequences: (usize, usize), at: &Step, run: &Run) -> Result<f64> {
        self.score(sequences, at, run)
    }

    /// The growth through which a pair that now has `score` stays within (`low`, `high`].
    fn leeway(&self, score: f64, low: f64, high: f64, at: &Step) -> f64;

    /// Whether summaries read from a checkpoint are sound, and made for the same test as `fresh`.
    fn can_replace(&self, fresh: &Self) -> bool;
}
