//! What the ways to search or score a list of columns would take, told from a sample of them.
//!
//! All times are rough nanoseconds. They decide the path, and never the answer.

use super::band::MOST_COLUMNS;
use super::layout::COMMON;
use crate::score::{Additive, Form};
use crate::simd::{LANES, QUAD};

/// The sample has at most this many columns, and about this many entries.
const SAMPLE_COLUMNS: usize = 64;
const SAMPLE_ENTRIES: usize = 1 << 14;

/// A band has about this many entries, which stay in the second-level cache, unless that would
/// leave too few columns to share its logarithms.
const BAND_ENTRIES: f64 = (1 << 18) as f64;
const SHARING_COLUMNS: usize = 256;

/// No band of several columns is much larger than this, so that none takes long to index.
const MOST_ENTRIES: f64 = (1 << 21) as f64;

/// The time of one way.
#[derive(Debug, Clone, Copy)]
pub struct Cost {
    /// To prepare a column.
    pub setup: f64,
    /// For a pair, once that is done.
    pub pair: f64,
}

/// What a list of columns is like, and so the rows that are compared with it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Costs {
    /// The most columns of a band.
    pub band: usize,
    /// How many features are common.
    slots: f64,
    /// A column's common and rare features, and those that are new to its band.
    common: f64,
    rare: f64,
    new: f64,
    /// The rare features that a pair shares, and the logarithms that it takes in a tile.
    shared: f64,
    logarithms: f64,
}

impl Costs {
    /// Looks at `columns` from all over the list, which may well be sorted.
    pub fn new(score: &dyn Additive, columns: &[u32]) -> Self {
        let most = (SAMPLE_ENTRIES / score.mean_size().max(1)).clamp(4, SAMPLE_COLUMNS);
        let count = most.min(columns.len());
        let (mut entries, sampled) = (Vec::new(), count as f64);
        for index in 0..count {
            score.features(
                columns[(2 * index + 1) * columns.len() / (2 * count)],
                &mut entries,
            );
        }
        entries.sort_unstable_by_key(|&(feature, value)| {
            u128::from(feature) << 64 | u128::from(value.to_bits())
        });
        let size = entries.len() as f64 / sampled;
        let band = ((BAND_ENTRIES / size) as usize).clamp(SHARING_COLUMNS, MOST_COLUMNS);
        let mut costs = Self {
            band: band.min((MOST_ENTRIES / size) as usize).max(1),
            ..Self::default()
        };
        let width = costs.band.min(columns.len()) as f64;
        // What the sample has only once, further columns bring more of at about that rate.
        let in_band = |times: usize| {
            if times == 1 {
                1.0 / sampled
            } else {
                1.0 / width
            }
        };
        for feature in entries.chunk_by(|a, b| a.0 == b.0) {
            let share = feature.len() as f64 / sampled;
            let values: f64 = feature
                .chunk_by(|a, b| a.1 == b.1)
                .map(|same| in_band(same.len()))
                .sum();
            costs.new += in_band(feature.len());
            if (feature.len() > 1 || count == columns.len()) && feature.len() * COMMON >= count {
                costs.slots += 1.0;
                costs.common += share;
                costs.logarithms += values;
            } else {
                let others = (feature.len() - 1) as f64 / (sampled - 1.0).max(1.0);
                costs.rare += share;
                costs.shared += share * others;
                costs.logarithms += others * values;
            }
        }
        if score.form() == Form::Product {
            costs.logarithms = 0.0;
        }
        costs
    }

    /// The features of a column.
    pub fn size(&self) -> f64 {
        self.common + self.rare
    }

    /// Of the tiles, for this many `rows`.
    pub fn tiles(&self, rows: usize) -> Cost {
        let lanes = rows.next_multiple_of(LANES) as f64 / rows.max(1) as f64;
        let lines = 2.0 + 0.55 * self.common / QUAD as f64 + 2.0 * self.logarithms;
        Cost {
            setup: 35.0 * self.size() + 200.0 * self.new,
            pair: lanes * lines + 2.0 * self.shared,
        }
    }

    /// Of the product of a sketch of this `width`. Merging rare features makes them no fewer.
    pub fn product(&self, width: f64) -> Cost {
        Cost {
            setup: width.max(1.0) * (12.0 * self.common + 60.0 * self.rare),
            pair: 0.3 + 0.035 * width * self.slots + 2.0 * width.max(1.0) * self.shared,
        }
    }
}
