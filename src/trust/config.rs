//! The tuned numbers of the estimate. `python benches/run.py trust false_share` judges a change.

use serde::Deserialize;

/// The settings of [`judge`](super::judge). The defaults serve at every size.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TrustConfig {
    /// The length of the lists. Longer ones cost search time, and found no more links.
    pub top: usize,
    /// The first places of a list may hold a partner, so they do not count as strangers.
    pub skipped: usize,
    /// In an id's scale, everyone's counts as so many gaps. A list's own few gaps are noisy.
    pub scale_prior: f64,
    /// Where all strangers tie, a lead of this much evidence counts as one unit of standing.
    pub least_scale: f64,
    /// In everyone's scale, an id counts for at most this multiple of the 95th percentile. The list
    /// of one bot would otherwise set it.
    pub outlying_scale: f64,
    /// Fewer rivals than this show no tail. Where neither side has so many, standing is evidence.
    pub least_rivals: usize,
    /// A candidate's ends are both among each other's first so many choices. With fewer, too few
    /// beaten strangers are counted.
    pub mutual: usize,
    /// A partner moves the strangers in a list down by a place, which lowers their standing. Beaten
    /// pairs get this much back when strangers are counted.
    pub displacement: f64,
    /// The same where pairs are judged at one end only, which leaves no other end to soften it.
    pub one_sided_displacement: f64,

    /// Decoys are sought from so many ids of a large side, or from `decoy_share` of it if that is
    /// more. Each costs up to `mutual` more searches.
    pub decoy_rows: usize,
    pub decoy_share: f64,
    /// Against a few ids, decoys must not cost far more than the links did. This many rows remain.
    pub least_decoy_rows: usize,
    /// Decoys come from within the blocks if those have this many same-side pairs for each across.
    pub least_decoy_pairs: f64,
    /// A scale that is wider within a side than across would flatter the links. On a log scale this
    /// share of the difference is taken out under an index, whose one-way lists have wider gaps, and
    /// half of it among `noisy_ids`, where it is mostly chance. Both were set in simulation.
    pub index_narrowing: f64,
    pub noisy_ids: f64,
    /// The candidates overrule the decoys' count only with so many strangers to spare. Otherwise a few
    /// clear pairs would feed each other's doubt.
    pub spare_strangers: f64,
    /// Beyond the strongest so many decoys, too few to count, strangers follow an exponential tail.
    pub tail_decoys: usize,
    /// That tail's prior is worth so many strangers, at this scale: 1 from standing, 1 from margin.
    pub tail_prior: f64,
    pub tail_scale: f64,

    /// Up to this drift, decoys stood out at least as far as strangers on every real set.
    pub harmless_drift: f64,
    /// For each further unit, a decoy counts this much more and the scales across widen by this
    /// share. Either alone let strangers through where seasonal items hid the decoys.
    pub drift_weight: f64,
    pub drift_scale: f64,

    /// A class of length holds at least so many ids and this share of all, and spans this factor.
    /// Smaller classes have too few decoys.
    pub class_size: usize,
    pub class_share: f64,
    pub class_factor: f64,

    /// True pairs are sought up to an E-value of this share of the smaller side. Beyond that they
    /// cannot be told from missing partners.
    pub reach: f64,
    /// The means of their exponentials are this factor apart, down to `least_mean` over the number
    /// of ids that decoys were sought from. Few decoys cannot vouch for a lone link.
    pub mean_step: f64,
    pub least_mean: f64,
    /// That number counts as at least this, so that two or three clear sources are still linked.
    pub least_mean_rows: usize,
    /// Their prior is worth so many true pairs in all: Jeffreys's half.
    pub prior_pairs: f64,
    /// The first guess at a pair that both its ends put first. It is high because a fit that starts
    /// from no pairs stays there.
    pub first_guess: f64,
    /// The fit takes at most so many rounds, and ends once the probabilities move by less than the
    /// share `settled`. More rounds moved about one link in a hundred.
    pub rounds: usize,
    pub settled: f64,
    /// The steps of belief propagation in each round, and after any other change of the weights.
    pub steps_in_round: usize,
    pub steps: usize,

    /// If nearly every id had a partner, a pair's log weight would be taken to rise by this much
    /// with each unit of standing, from `guess_offset` where one stranger is expected in its list.
    pub guess_slope: f64,
    pub guess_offset: f64,
    /// So many ids may have a hidden partner for each unit of variance in the links that were
    /// found, and for each standard deviation of the count of decoys. Both were set by log loss.
    pub hidden_by_doubt: f64,
    pub hidden_by_chance: f64,
    /// A pair that is no candidate is dropped once this little is left open of one of its ends, and
    /// is not returned below `least_probability`. Both save memory.
    pub least_open: f64,
    pub least_probability: f64,

    /// The prior deviations of the shift of the log odds, and of the log of their slope, that
    /// answers can reveal. They cover the corrections that the real sets need.
    pub shift_deviation: f64,
    pub slope_deviation: f64,
    /// The share of answers taken to be slips, so that no single one has much influence.
    pub slips: f64,
    /// The share of a review's pairs that may look freely chosen, as a refit moves probabilities.
    pub strays: f64,
    /// The prior odds that answers of both kinds are a review.
    pub review_odds: f64,
    /// So many links beyond those expected may be rejected, and nothing else answered, before the
    /// others are doubted. A job hears of its few wrong links because they are wrong.
    pub complaints: f64,

    /// Behaviour counts against a pair by at most so many bits, since some true pairs show nothing.
    pub most_against: f64,
}

impl Default for TrustConfig {
    fn default() -> Self {
        Self {
            top: 8,
            skipped: 1,
            scale_prior: 12.0,
            least_scale: 0.02,
            outlying_scale: 5.0,
            least_rivals: 8,
            mutual: 4,
            displacement: 0.1,
            one_sided_displacement: 0.5,
            decoy_rows: 1000,
            decoy_share: 0.01,
            least_decoy_rows: 250,
            least_decoy_pairs: 0.25,
            index_narrowing: 0.5,
            noisy_ids: 30.0,
            spare_strangers: 0.5,
            tail_decoys: 10,
            tail_prior: 2.0,
            tail_scale: 2.0,
            harmless_drift: 1.0,
            drift_weight: 0.5,
            drift_scale: 0.1,
            class_size: 200,
            class_share: 0.1,
            class_factor: 2.0,
            reach: 0.5,
            mean_step: 3.0,
            least_mean: 0.5,
            least_mean_rows: 20,
            prior_pairs: 0.5,
            first_guess: 0.9,
            rounds: 30,
            settled: 3e-4,
            steps_in_round: 3,
            steps: 12,
            guess_slope: 2.0,
            guess_offset: 3.5,
            hidden_by_doubt: 8.0,
            hidden_by_chance: 9.0,
            least_open: 0.01,
            least_probability: 1e-3,
            shift_deviation: 2.0,
            slope_deviation: 0.6,
            slips: 0.01,
            strays: 0.2,
            review_odds: 3.0,
            complaints: 5.0,
            most_against: 5.0,
        }
    }
}
