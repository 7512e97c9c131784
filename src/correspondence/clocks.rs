//! Finds that one side's clock is ahead of the other's, by a time zone or by a lag.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use crate::events::Events;

const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;

/// No two time zones are further apart.
pub const LONGEST_SHIFT: f64 = 26.0 * HOUR;

/// Time zones differ by multiples of a quarter of an hour.
const SLOT: f64 = HOUR / 4.0;
const SLOTS: usize = (DAY / SLOT) as usize;

/// A side shows a daily rhythm only if it covers so many days.
const LEAST_DAYS: f64 = 3.0;

/// A shift must remove all but this share of the squared distance between the sides' rhythms, and
/// `SIGNIFICANT` times as much as the choice of ids alone puts between them.
const FIT: f64 = 0.25;
const SIGNIFICANT: f64 = 8.0;

/// A lag is sought among about so many events a side, and so many pairs of them.
const LAG_EVENTS: usize = 1 << 17;
const LAG_PAIRS: usize = 1 << 21;

/// Lags are counted by the minute. A peak must lead every count more than `AROUND` minutes away,
/// which the many equal peaks of a timetable do not.
const MINUTE: f64 = 60.0;
const AROUND: usize = 30;

/// That lead, in square roots of counts. Those of Poisson counts have the deviation ½.
const LEAST_LEAD: f64 = 3.0;

/// The seconds by which the right side's local clock is ahead, and its instants. A lag shows in
/// events that agree in the `symbols` columns.
pub fn shifts(sides: [&Events; 2], symbols: &[usize]) -> [f64; 2] {
    let [Some(left), Some(right)] = sides.map(Rhythm::new) else {
        return [0.0; 2];
    };
    let has_zone = |side: &&Events| side.times.is_some_and(|times| times.utc_offsets.is_some());
    let is_zoned = sides.iter().any(has_zone);
    let zone = left.shift_to(&right);
    let is_one_period = left.span[0].max(right.span[0]) < left.span[1].min(right.span[1]);
    match is_one_period.then(|| lag(sides, symbols)).flatten() {
        // A side that states its zone has true instants, whatever its local clock shows.
        found if is_zoned => [zone, found.unwrap_or(0.0)],
        Some(lag) => [lag; 2],
        None => [zone; 2],
    }
}

/// When in the day a side's events happen.
struct Rhythm {
    /// The share of the visits in the hour from each slot on.
    shares: Vec<f64>,
    /// The summed variance of those shares over choices of ids.
    variance: f64,
    span: [f64; 2],
}

impl Rhythm {
    /// None for a side without times of day.
    fn new(events: &Events) -> Option<Self> {
        let times = events.times?;
        let (mut span, mut has_clock) = ([f64::INFINITY, f64::NEG_INFINITY], false);
        let mut ids = Vec::new();
        for rows in &events.sequences {
            let (mut counts, mut before) = ([0.0; SLOTS], i64::MIN);
            for second in rows.clone().map(|row| times.clock(row)) {
                let slot = (second / SLOT).floor() as i64;
                if !second.is_nan() && slot != std::mem::replace(&mut before, slot) {
                    span = [span[0].min(second), span[1].max(second)];
                    has_clock = has_clock || (second - span[0]) % DAY != 0.0;
                    counts[slot.rem_euclid(SLOTS as i64) as usize] += 1.0;
                }
            }
            // An id counts by the root of its visits.
            let weight = counts.iter().sum::<f64>().sqrt();
            let hour = |at: usize| (0..4).map(|next| counts[(at + next) % SLOTS]).sum::<f64>();
            let hours = (0..SLOTS).map(|at| hour(at) / weight.max(1.0));
            ids.push((weight, Vec::from_iter(hours)));
        }
        let total: f64 = ids.iter().map(|id| id.0).sum();
        let share = |at: usize| ids.iter().map(|id| id.1[at]).sum::<f64>() / total;
        let shares: Vec<f64> = (0..SLOTS).map(share).collect();
        let residual = |(weight, hours): &(f64, Vec<f64>)| {
            let term = |(own, share): (&f64, &f64)| ((own - weight * share) / total).powi(2);
            hours.iter().zip(&shares).map(term).sum::<f64>()
        };
        let variance = ids.iter().map(residual).sum();
        has_clock.then_some(Self {
            variance,
            shares,
            span,
        })
    }

    /// The shift that clearly aligns the two rhythms, or 0. Whole hours are preferred.
    fn shift_to(&self, right: &Self) -> f64 {
        let days = |side: &Self| (side.span[1] - side.span[0]) / DAY;
        let distance = |shift: usize| {
            let gap = |at: usize| self.shares[at] - right.shares[(at + shift) % SLOTS];
            (0..SLOTS).map(|at| gap(at).powi(2)).sum::<f64>()
        };
        let (noise, mut best) = (self.variance + right.variance, 0);
        for step in [4, 2, 1] {
            let tried = (0..SLOTS).step_by(step).map(|at| (distance(at), at));
            let (after, shift) = tried.fold((f64::MAX, 0), |a, b| if b.0 < a.0 { b } else { a });
            let before = distance(best);
            if after - noise < FIT * (before - noise) && before - after > SIGNIFICANT * noise {
                best = shift;
            }
        }
        match best as f64 * SLOT {
            _ if days(self).min(days(right)) < LEAST_DAYS => 0.0,
            shift if shift > DAY / 2.0 => shift - DAY,
            shift => shift,
        }
    }
}

/// The lag at which events with equal values coincide far more often than at others, if any.
fn lag(sides: [&Events; 2], symbols: &[usize]) -> Option<f64> {
    let [left, right] = sides.map(|side| {
        let rows = side.sequences.iter().cloned().flatten().take(LAG_EVENTS);
        let event = |row: usize| {
            let mut hasher = FxHasher::default();
            for &at in symbols {
                side.columns[at].key(row).to_bits().hash(&mut hasher);
            }
            let second = side.times?.seconds(row);
            (!second.is_nan()).then(|| (hasher.finish(), second as i64))
        };
        let mut events: Vec<(u64, i64)> = rows.filter_map(event).collect();
        events.sort_unstable();
        events.dedup();
        events
    });
    let reach = (LONGEST_SHIFT / MINUTE) as usize;
    let near = |&(value, second): &(u64, i64)| {
        let [from, to] = [-LONGEST_SHIFT, LONGEST_SHIFT]
            .map(|end| right.partition_point(|&other| other < (value, second + end as i64)));
        (second, &right[from..to])
    };
    // The events with the fewest others near them say most for the work.
    let mut windows: Vec<_> = left.iter().map(near).collect();
    windows.sort_by_key(|window| window.1.len());
    let (mut counts, mut pairs) = (vec![0.0_f64; 2 * reach + 1], 0);
    for (second, others) in windows {
        for other in others {
            counts[(((other.1 - second) as f64 + LONGEST_SHIFT) / MINUTE + 0.5) as usize] += 1.0;
        }
        pairs += others.len();
        if pairs > LAG_PAIRS {
            break;
        }
    }
    let peak = (0..counts.len()).max_by(|&a, &b| counts[a].total_cmp(&counts[b]))?;
    let elsewhere = (0..counts.len()).filter(|at| at.abs_diff(peak) > AROUND);
    let lead = counts[peak].sqrt() - elsewhere.map(|at| counts[at]).fold(0.0, f64::max).sqrt();
    let is_clear_of_zero = counts[peak].sqrt() - counts[reach].sqrt() > LEAST_LEAD;
    let minutes = f64::from(is_clear_of_zero) * (peak as f64 - reach as f64);
    (lead > LEAST_LEAD).then_some(minutes * MINUTE + 0.0)
}
