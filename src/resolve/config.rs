//! The tuned numbers of `resolve`.

use crate::trust::TrustConfig;

/// The settings of this module's functions. The defaults serve at every size.
#[derive(Debug, Clone)]
pub struct ResolveConfig {
    /// A link is weighed by at most so many other tables, so that each pair of tables costs the same.
    pub third_tables: usize,
    /// How the tails of strangers are estimated. No decoy checks them here, so the lists are long.
    pub trust: TrustConfig,
    /// An id's list has room for so many other ids of its source, besides its strangers.
    pub most_siblings: usize,
    /// Neighbours above a gap of so many scales may be siblings. Under an exponential tail, the
    /// gap after k strangers is that wide with a chance of e^(−k × this).
    pub sibling_gap: f64,
    /// Siblings' sets of such neighbours have this mean Jaccard index. In real logs a short id may have
    /// a wide gap after ids that do not list it, and those pairs would drown the decoys.
    pub sibling_overlap: f64,
    /// Pairs whose lead is above 0 and at most this are all taken for strangers.
    pub slight_lead: f64,
    /// So many more strangers are assumed to have a slight lead than are seen.
    pub prior_strangers: f64,
    /// How often a pair's events are dealt anew. With fewer, their noise passes for a small difference.
    pub shuffles: usize,
    /// Two sources' difference is one of so many, which rise from the least by a factor. Sources
    /// that differ by less cannot be told from one.
    pub differences: usize,
    pub least_difference: f64,
    pub difference_factor: f64,
    /// A pair's shortfall varies by this part of its mean, besides its noise. It fills the gaps
    /// between the differences.
    pub difference_spread: f64,
    /// The rounds of expectation–maximisation that fit the mixture of differences.
    pub mixture_rounds: usize,
}

impl Default for ResolveConfig {
    fn default() -> Self {
        Self {
            third_tables: 16,
            trust: TrustConfig {
                top: 12,
                skipped: 2,
                scale_prior: 9.0,
                ..TrustConfig::default()
            },
            most_siblings: 20,
            sibling_gap: 3.0,
            sibling_overlap: 0.67,
            slight_lead: 2.0,
            prior_strangers: 4.0,
            shuffles: 32,
            differences: 8,
            least_difference: 0.65,
            difference_factor: 1.5,
            difference_spread: 0.25,
            mixture_rounds: 100,
        }
    }
}
