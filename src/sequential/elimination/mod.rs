//! The sequential test that needs only an error level: successive elimination of pairs.
//!
//! Every pair starts *open*. At each look, a pair is *struck out* if there is enough evidence that
//! its two distributions differ, and *accepted* if it is the only way left to make k one-to-one
//! pairs, or if there is enough evidence that its distributions are closer than different sources
//! can be. The test stops when no pair is open. `docs/paper.md` has the proof of its error.

mod criteria;
mod irregularity;
mod mixture;
mod partitioned;
mod test;

pub use criteria::{Criteria, Guarantee};
pub use irregularity::Irregularity;
pub use partitioned::Partitioned;
pub use test::Elimination;
