//! How easily the ids of one table are singled out by someone who knows a few of their events.
//!
//! The audit's other attack links two periods of the table, and is an ordinary match.

mod holders;
mod unicity;

pub use unicity::unicity;
