//! Notices sequences that are plainly not independent draws from one distribution.
//!
//! The checks only warn, so their limits are set for a false alarm to be far rarer than one in a
//! million tests, and not for power. They see each sample as one of a few groups of cells.

use serde::{Deserialize, Serialize};

use crate::score::canonical::{MAX_TOTAL, g_statistic};

const GROUPS: usize = 16;

/// Without drift, 2G is about χ² with 15 degrees of freedom, which passes 90 once in 10¹² times.
const DRIFT_LIMIT: f64 = 45.0;

/// The log-likelihood ratio from which repeats are too many or too few.
const REPEAT_LIMIT: f64 = 20.0;

/// Halves of fewer samples than this are not compared.
const LEAST_HALF: u64 = 16;

/// The halves of all the sequences together differ plainly if their χ² is so many times its mean,
/// and Chernoff's bound on the chance of that is below e to minus the second number.
const POOLED_LIMITS: (f64, f64) = (1.25, 16.0);

/// A way in which a sequence, given by its number, is not i.i.d.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Irregularity {
    /// Its later samples have another distribution than its earlier ones.
    Drift(usize),
    /// A sample is like the one before it much more often, or much less often, than by chance.
    Dependence(usize),
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct History {
    /// The samples of each group up to the last length that was a power of two, and since then.
    earlier: [u64; GROUPS],
    later: [u64; GROUPS],
    length: u64,
    last: u8,
    /// How many samples were in the same group as the one before.
    repeats: u64,
    /// What `pearson` gave when the length was last a power of two. A checkpoint leaves it out,
    /// and the next such length restores it.
    #[serde(skip)]
    halves: [f64; 2],
}

impl History {
    /// Pearson's χ² between equally many earlier and later samples, and its mean over all the
    /// orders of those samples. Unlike G it has no bias at small counts, so it can be summed.
    fn pearson(&self) -> [f64; 2] {
        let (mut statistic, mut groups) = (0.0, 0.0);
        for (a, b) in self.earlier.into_iter().zip(self.later) {
            if a + b > 0 {
                statistic += (a as f64 - b as f64).powi(2) / (a + b) as f64;
                groups += 1.0;
            }
        }
        let length = self.length as f64;
        [statistic, (groups - 1.0) * length / (length - 1.0)]
    }

    fn has_drifted(&self, limit: f64) -> bool {
        let totals = (self.earlier.iter().sum(), self.later.iter().sum());
        totals.0 > 0
            && totals.1 > 0
            && g_statistic(self.earlier.into_iter().zip(self.later), totals) > limit
    }

    /// The repeats, their mean if the same samples came in a random order, and the most possible.
    fn repeats(&self) -> [f64; 3] {
        let counts = (self.earlier.iter().zip(&self.later)).map(|(a, b)| (a + b) as f64);
        let expected = counts.map(|n| n * (n - 1.0)).sum::<f64>() / self.length.max(1) as f64;
        [
            self.repeats as f64,
            expected,
            self.length.saturating_sub(1) as f64,
        ]
    }
}

/// The binomial log-likelihood ratio of the repeats. It is halved, since one odd sample in a long
/// run breaks two repeats.
fn surprise([seen, expected, possible]: [f64; 3]) -> f64 {
    let term = |x: f64, mean: f64| if x > 0.0 { x * (x / mean).ln() } else { 0.0 };
    (term(seen, expected) + term(possible - seen, possible - expected)) / 2.0
}

/// The checks on all the sequences of a test.
#[derive(Debug, Serialize, Deserialize)]
pub struct Monitor {
    histories: Vec<History>,
    /// The first sequence that was seen to drift.
    drifted: Option<usize>,
}

impl Monitor {
    pub fn new(sequences: usize) -> Self {
        Self {
            histories: vec![History::default(); sequences],
            drifted: None,
        }
    }

    /// Takes the cells of the next samples of `sequence`.
    pub fn add(&mut self, sequence: usize, cells: impl Iterator<Item = u32>) {
        let limit = DRIFT_LIMIT + (self.histories.len() as f64).ln();
        let history = &mut self.histories[sequence];
        let mut drifted = false;
        for group in cells.map(|cell| (cell as usize % GROUPS) as u8) {
            history.repeats += u64::from(history.length > 0 && group == history.last);
            history.later[usize::from(group)] += 1;
            (history.last, history.length) = (group, history.length + 1);
            if history.length.is_power_of_two() {
                drifted |= history.has_drifted(limit);
                if history.length >= 2 * LEAST_HALF {
                    history.halves = history.pearson();
                }
                let later = std::mem::take(&mut history.later);
                history.earlier = std::array::from_fn(|at| history.earlier[at] + later[at]);
            }
        }
        if drifted || history.has_drifted(limit) {
            self.drifted.get_or_insert(sequence);
        }
    }

    /// What is wrong with the samples so far, if anything plainly is.
    pub fn finding(&self) -> Option<Irregularity> {
        if let Some(sequence) = self.drifted {
            return Some(Irregularity::Drift(sequence));
        }
        let each = self.histories.iter().map(History::repeats);
        let pooled = (each.clone()).fold([0.0; 3], |sum, one| {
            std::array::from_fn(|at| sum[at] + one[at])
        });
        let (worst, most) = (each.map(surprise).enumerate()).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let evidence = surprise(pooled).max(most - (self.histories.len() as f64).ln());
        if evidence > REPEAT_LIMIT {
            return Some(Irregularity::Dependence(worst));
        }
        self.pooled_drift().map(Irregularity::Drift)
    }

    /// The sequence that differs most from its own past, if all of them together plainly do.
    ///
    /// Sources that vary by the day set true pairs apart long before any one sequence shows it.
    fn pooled_drift(&self) -> Option<usize> {
        let each = self.histories.iter().map(|history| history.halves);
        let [statistic, mean] =
            (each.clone()).fold([0.0; 2], |sum, one| [sum[0] + one[0], sum[1] + one[1]]);
        let (ratio, excess) = (statistic / mean, each.map(|one| one[0] - one[1]));
        let (worst, _) = excess.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let evidence = mean / 2.0 * (ratio - 1.0 - ratio.ln());
        (ratio > POOLED_LIMITS.0 && evidence > POOLED_LIMITS.1).then_some(worst)
    }

    /// Whether this could be the monitor of so many `sequences`.
    pub fn is_sound(&self, sequences: usize) -> bool {
        let sound = |history: &History| {
            let counts = history.earlier.iter().chain(&history.later);
            let total = counts.fold(0u64, |total, &count| total.saturating_add(count));
            total == history.length && total <= MAX_TOTAL && history.repeats <= total
        };
        self.histories.len() == sequences
            && self.drifted.is_none_or(|sequence| sequence < sequences)
            && self.histories.iter().all(sound)
    }
}
