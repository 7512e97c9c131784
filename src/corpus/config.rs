//! The tuned numbers of a search under a model.

use serde::Deserialize;

/// When to use an index, and how much to ask of it.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SearchConfig {
    /// Whether to compare all pairs, however many there are.
    pub exact: bool,
    /// A block gets an index if it has more pairs than this for each of its sequences. Below that,
    /// comparing all pairs takes about as long.
    pub exact_pairs: usize,
    /// A segment holds about so many bytes of profiles at most, so that one worker can index it.
    pub segment_bytes: u64,
    /// An index serves until this share of its block has changed.
    pub most_stale: f64,
    /// So many candidates beyond the length of a list are scored, since their order is estimated.
    pub spare_candidates: usize,
    /// While a sequence's first choice is not clear, up to so many are scored.
    pub most_candidates: usize,
    /// A first choice is clear if it leads the second by this evidence. Strangers' leads have the
    /// mean 1.
    pub clear_lead: f32,
    /// The index's recall is measured on so many sequences, which are also searched exactly.
    pub checked: usize,
}

impl Default for SearchConfig {
    fn default() -> Self {
        Self {
            exact: false,
            exact_pairs: 2500,
            segment_bytes: 1 << 31,
            most_stale: 0.05,
            spare_candidates: 8,
            most_candidates: 96,
            clear_lead: 2.0,
            checked: 128,
        }
    }
}
