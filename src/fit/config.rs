//! The tuned numbers of fitting.

use serde::Deserialize;

use crate::correspondence::dictionary::DictionaryConfig;

/// The most ids and rows that a sample takes of one side.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Budget {
    pub ids: usize,
    pub rows: usize,
}

/// How a model is fitted. Every sample is the whole side where that is within its budget, so one
/// procedure serves at every size.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FitConfig {
    /// Decides the samples and the folds.
    pub seed: u64,

    /// The first vocabularies, of all views that are tried, are learnt on this sample.
    pub trial: Budget,
    /// The vocabularies of the views that are kept are learnt on this one.
    pub vocabulary: Budget,
    /// Likely links are sought among at least this much of the larger side, so that rivals come
    /// about as close as in the whole.
    pub search: Budget,
    /// The smaller side gives as many ids as hold so many true pairs, if all have a partner.
    pub searched_pairs: usize,
    /// Weights are learnt on likely links and their closest rivals, up to this size.
    pub examples: Budget,
    /// As in [`crate::SearchConfig`], but lower, since a missed rival does a fit little harm.
    pub exact_pairs: usize,
    /// For that reason too, an index makes only so many of its efforts.
    pub efforts: usize,
    /// Long sequences never bring a sample below so many ids.
    pub least_ids: usize,
    /// A sequence is cut off at this multiple of the ninth decile of lengths, so that a bot counts
    /// as one id, and further if a side's sample would have more than `most_rows`.
    pub longest_factor: u64,
    pub most_rows: u64,
    /// With fewer sequences than this on a side, nothing is learnt from them.
    pub least_sequences: usize,

    /// Every column gets its basic views. Others are added by priority, up to this many in all.
    pub most_views: usize,
    /// A column is described from about so many of its values, and its scale has so many knots.
    pub described_values: usize,
    pub knots: usize,
    /// A drift between the sides can be told from a difference between sources only with so many
    /// ids a side. It is taken out where the sides' quartiles lie `least_drift` apart in rank.
    pub drift_ids: usize,
    pub least_drift: f64,
    /// Events form visits if at least this share have the time stamp of the one before.
    pub shared_stamps: f64,
    /// A column's symbols come in bursts if at least this share are the same as the one before.
    pub bursts: f64,
    /// The minutes and the cells of the views of a position at a time.
    pub traces: Vec<(f64, usize)>,
    /// A view compares nothing if strangers across the sides share its tokens less than this times
    /// as often as those of one side do.
    pub least_agreement: f64,

    /// Features are divided by their deviation over so many random pairs.
    pub random_pairs: usize,
    /// That deviation can be near 0, so an identical pair is capped at `max_z` deviations in all,
    /// and at `max_z_per_token` for each of its tokens.
    pub max_z: f64,
    pub max_z_per_token: f64,
    /// Weights are scaled so that the evidence of random pairs has this deviation.
    pub spread: f64,
    /// The prior weight of a closeness beside an overlap, and of a view of order beside others.
    pub minor_weight: f64,

    /// Halves are taken from at most so many sequences a side.
    pub halved: usize,
    /// This share of each sequence, in its middle, is left out, as the sides lie apart in time too.
    pub halves_gap: f64,
    /// What halves teach is blended with the prior in this share, since the sides may differ in
    /// other ways than halves do.
    pub halves_share: f64,
    /// The ridge penalties that keep the weights near where they started: on halves, and on links.
    pub halves_ridge: f64,
    pub links_ridge: f64,
    /// That on links which were picked from a larger sample. They are few, and the start is better.
    pub picked_ridge: f64,
    /// Halves then meet so many of their closest in the whole sample, with this penalty. That moves
    /// the weights by the share 1 − (`halved` / the sample's size) to this power.
    pub crowd_rivals: usize,
    pub crowd_ridge: f64,
    pub crowd_power: f64,

    /// A true pair is compared with so many of each end's closest: its hard negatives.
    pub hard_negatives: usize,
    /// When not all ids fit among the examples, a link brings only so many for each end.
    pub brought_rivals: usize,
    /// A pair counts as an even bet if it leads its ends' strangers by so many times the scale of
    /// their tails. Each further unit multiplies its odds by e to the power `sharpness`.
    pub even_lead: f64,
    pub sharpness: f64,
    /// Links are sought so many times, and after each search labels and weights are found in turn
    /// for so many rounds.
    pub searches: usize,
    pub rounds: usize,
    /// Learning is scaled back until it lifts its own links above held-out ones by at most this, in
    /// units of the tails' scale, and by `gain_share` of what it has gained on the held-out ones.
    pub most_optimism: f64,
    pub gain_share: f64,
    /// Doubtful links gain more from being learnt on than the mean link. This multiple of the mean
    /// lift is taken off when links are judged, which held the level on 120 simulated columns.
    pub marginal_optimism: f64,

    /// A mean is taken to differ from another if it is so many standard errors away.
    pub significant: f64,
    /// A column's persistence is the chance that two events of one id have the same value. From
    /// `key_persistence` on, halves agree on it by construction. From `suspect_persistence` on, which
    /// is up to three values an id, it may be a numbering that each export makes anew.
    pub key_persistence: f64,
    pub suspect_persistence: f64,
    /// A column is a key too if it has this persistence, and strangers share fewer of its values than
    /// this for each value that there is, as with devices and sessions.
    pub personal: f64,
    /// A column must show on links this share of the agreement that it shows on halves.
    pub least_support: f64,
    /// Fewer links than this cannot check a column.
    pub least_links: usize,
    /// At most so many suspect columns are checked by a search of their own.
    pub most_checks: usize,

    /// Pruning may give up this share of the evidence's variance, or `most_loss` to bring all
    /// profiles within `most_tokens`.
    pub free_loss: f64,
    pub most_loss: f64,
    pub most_tokens: f64,

    pub dictionary: DictionaryConfig,
}

impl Default for FitConfig {
    fn default() -> Self {
        let budget = |ids, rows| Budget { ids, rows };
        Self {
            seed: 0,
            trial: budget(700, 400_000),
            vocabulary: budget(8192, 2_000_000),
            search: budget(16_000, 1_500_000),
            searched_pairs: 800,
            examples: budget(1500, 400_000),
            exact_pairs: 800,
            efforts: 1,
            least_ids: 100,
            longest_factor: 20,
            most_rows: 3_000_000,
            least_sequences: 16,
            most_views: 72,
            described_values: 1 << 15,
            knots: 512,
            drift_ids: 20,
            least_drift: 0.02,
            shared_stamps: 0.01,
            bursts: 0.2,
            traces: vec![(4.0, 256), (30.0, 2048)],
            least_agreement: 0.01,
            random_pairs: 2048,
            max_z: 100.0,
            max_z_per_token: 10.0,
            spread: 2.0,
            minor_weight: 0.3,
            halved: 500,
            halves_gap: 0.1,
            halves_share: 0.6,
            halves_ridge: 100.0,
            links_ridge: 2.0,
            picked_ridge: 10.0,
            crowd_rivals: 8,
            crowd_ridge: 2.0,
            crowd_power: 1.0,
            hard_negatives: 16,
            brought_rivals: 4,
            even_lead: 3.5,
            sharpness: 2.0,
            searches: 2,
            rounds: 3,
            most_optimism: 0.07,
            gain_share: 1.0,
            marginal_optimism: 3.0,
            significant: 3.0,
            key_persistence: 0.8,
            suspect_persistence: 0.3,
            personal: 0.05,
            least_support: 0.25,
            least_links: 5,
            most_checks: 4,
            free_loss: 0.002,
            most_loss: 0.02,
            most_tokens: 1e7,
            dictionary: DictionaryConfig::default(),
        }
    }
}
