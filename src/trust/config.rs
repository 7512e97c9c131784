//! The tuned numbers of the estimate.

/// The settings of [`judge`](super::judge). The defaults serve at every size.
#[derive(Debug, Clone)]
pub struct TrustConfig {
    /// The length of the lists. Longer ones cost search time, and an index fills them less well.
    pub top: usize,
    /// The first places of a list may hold a partner and its twin, so they do not count as strangers.
    pub skipped: usize,
    /// A candidate's ends are both among each other's first so many choices.
    pub mutual: usize,
    /// Fewer rivals than this show no tail. Where neither side has so many, evidence is used as it is.
    pub least_rivals: usize,
    /// Where all strangers tie, a lead of this much evidence counts as one unit of standing.
    pub least_scale: f64,
    /// Decoys are sought from so many ids of a large side, or from `decoy_share` of it if that is more.
    pub decoy_rows: usize,
    pub decoy_share: f64,
    /// Against a few ids, decoys must not cost far more than the links did. This many rows remain.
    pub least_decoy_rows: usize,
    /// Decoys come from within the blocks if those have this many same-side pairs for each pair across.
    pub least_decoy_pairs: f64,
    /// A class of length holds at least so many ids and this share of all, and spans this factor.
    pub class_size: usize,
    pub class_share: f64,
    pub class_factor: f64,
}

impl Default for TrustConfig {
    fn default() -> Self {
        Self {
            top: 12,
            skipped: 2,
            mutual: 4,
            least_rivals: 8,
            least_scale: 0.02,
            decoy_rows: 1500,
            decoy_share: 0.01,
            least_decoy_rows: 250,
            least_decoy_pairs: 0.25,
            class_size: 200,
            class_share: 0.1,
            class_factor: 3.0,
        }
    }
}
