//! Groups the ids of any number of tables by their source. `docs/nightly.md` has the rules.
//!
//! 1. Within a table, [`duplicates`] gives pairs of ids their probabilities.
//! 2. Between two tables those come from an ordinary match, and [`weigh_third_tables`] corrects
//!    them by what the other tables say.
//! 3. Either way, [`group`] turns the pairs into groups.

mod config;
mod duplicates;
mod grouping;
mod homogeneity;
mod siblings;
mod transitivity;

pub use config::ResolveConfig;
pub use duplicates::{Duplicates, duplicates};
pub use grouping::{Groups, group};
pub use transitivity::weigh_third_tables;

use crate::error::{Result, ensure};

/// Two different items, and the probability that they share a source. No pair has two edges.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Edge {
    pub ends: [u32; 2],
    pub probability: f64,
}

/// Fails unless the `edges` lie between so many items.
fn check(edges: &[Edge], items: usize) -> Result<()> {
    let fits = |&Edge { ends, probability }: &Edge| {
        ends[0] != ends[1]
            && ends.iter().all(|&end| (end as usize) < items)
            && (0.0..=1.0).contains(&probability)
    };
    ensure(
        edges.iter().all(fits),
        "each edge needs two of the items, and a probability",
    )
}
