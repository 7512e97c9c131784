//! What links that follow two growing logs need besides a search.
//!
//! A linker keeps the [`tallies`] of each id in place of its events, and the lists of its last search
//! in a [`Cache`](crate::corpus::cache::Cache). A [`Lookup`] finds the partners of ids that it does
//! not hold.

mod calibration;
mod lookup;
pub mod tallies;

pub use lookup::{Askers, Found, Lookup, LookupConfig};
