//! The tuned numbers of a search under a model.

use serde::Deserialize;

/// How hard an index is searched for one sequence.
#[derive(Debug, Clone, Deserialize)]
pub struct Effort {
    /// About so many postings of rare tokens are read, and so many members of cells if all tokens
    /// are common.
    pub postings: usize,
    pub members: usize,
    /// So many candidates beyond the length of a list are scored, since their order is estimated
    /// and one may be the sequence itself.
    pub spare: usize,
}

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
    /// A token is common if at least one sequence in so many has it.
    pub common_one_in: f64,
    /// Of a sequence's rare tokens only the heaviest are listed and looked up: one in so many, but
    /// at least `least_rare`. The light ones seldom decide, and are most of the cost.
    pub rare_one_in: usize,
    pub least_rare: usize,
    /// Cells are searched only if they would get this share of their effort.
    pub least_common_share: f32,
    /// These are tried in turn, until a sequence's first choice is clear.
    pub efforts: Vec<Effort>,
    /// An index goes only as far as finds this share of the closest neighbours that all efforts do,
    /// among `checked` of its own sequences. A partner is easier to find than those.
    pub enough_recall: f64,
    /// A first choice is clear if it leads the second by this evidence. Strangers' leads have the
    /// mean 1.
    pub clear_lead: f32,
    /// The index's recall is measured on so many sequences, which are also searched exactly.
    pub checked: usize,
}

impl Default for SearchConfig {
    fn default() -> Self {
        let effort = |postings, members, spare| Effort {
            postings,
            members,
            spare,
        };
        Self {
            exact: false,
            exact_pairs: 2500,
            segment_bytes: 1 << 31,
            most_stale: 0.05,
            common_one_in: 8.0,
            rare_one_in: 3,
            least_rare: 40,
            least_common_share: 0.125,
            efforts: vec![
                effort(300, 1000, 3),
                effort(1200, 4000, 16),
                effort(4000, 12_000, 100),
            ],
            enough_recall: 0.8,
            clear_lead: 2.0,
            checked: 128,
        }
    }
}
