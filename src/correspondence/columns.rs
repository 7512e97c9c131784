//! How alike the values of two columns are, whatever their names, units or codes.

use rustc_hash::FxHashMap;

use super::units::{self, Unit};
use crate::events::{ColumnKind, Events};

/// A column is described from about so many rows.
const ROWS: usize = 8192;

/// What a change of unit and a change of codes add to a distance, so that equal values come first.
const OTHER_UNIT: f64 = 0.05;
const OTHER_CODES: f64 = 0.2;

/// About [`ROWS`] rows, evenly spread over each sequence. Ids count by the root of their length, so
/// that a few long ones do not make the distribution.
pub(super) fn rows(events: &Events) -> impl Iterator<Item = usize> {
    let weight = |rows: &std::ops::Range<usize>| (rows.len() as f64).sqrt();
    let rate = ROWS as f64 / events.sequences.iter().map(weight).sum::<f64>().max(1.0);
    let mut due = 0.0;
    events.sequences.iter().flat_map(move |rows| {
        due += rate * weight(rows);
        let count = due as usize;
        due -= count as f64;
        (0..count).map(move |at| rows.start + (2 * at + 1) * rows.len() / (2 * count))
    })
}

/// Some of a column's numbers, in rising order.
pub(super) fn numbers(events: &Events, column: usize) -> Vec<f64> {
    let column = &events.columns[column];
    let numbers = rows(events).map(|row| column.number(row));
    let mut numbers: Vec<f64> = numbers.filter(|x| !x.is_nan()).collect();
    numbers.sort_unstable_by(f64::total_cmp);
    numbers
}

struct Description {
    kind: ColumnKind,
    numbers: Vec<f64>,
    /// The share of the rows that has each key.
    shares: FxHashMap<u64, f64>,
    /// The entropy of those shares, which no change of codes alters.
    entropy: f64,
}

impl Description {
    fn new(events: &Events, at: usize) -> Self {
        let keys = rows(events).map(|row| events.columns[at].key(row));
        let keys: Vec<f64> = keys.filter(|key| !key.is_nan()).collect();
        let mut shares = FxHashMap::default();
        for key in &keys {
            *shares.entry(key.to_bits()).or_default() += 1.0 / keys.len() as f64;
        }
        Self {
            kind: events.columns[at].kind(),
            numbers: numbers(events, at),
            entropy: shares.values().map(|share: &f64| -share * share.ln()).sum(),
            shares,
        }
    }

    fn distance(&self, other: &Self) -> f64 {
        let mut distance = 1.0_f64;
        if !self.numbers.is_empty() && !other.numbers.is_empty() {
            let both = [self.numbers.clone(), other.numbers.clone()];
            distance = match Unit::between(&both) {
                Some(unit) => OTHER_UNIT + 2.0 * unit.distance(&both[0], &both[1]),
                None => 2.0 * units::distance(&both[0], &both[1]),
            }
            .min(1.0);
        }
        if self.kind != ColumnKind::Number && other.kind != ColumnKind::Number {
            let known = self
                .shares
                .iter()
                .filter(|its| other.shares.contains_key(its.0));
            let gap = (self.entropy - other.entropy).abs();
            let shape = gap / self.entropy.max(other.entropy).clamp(1e-9, 2.0);
            if [self.kind, other.kind].contains(&ColumnKind::Symbol) {
                let unknown = 1.0 - known.map(|its| its.1).sum::<f64>();
                distance = distance.min(OTHER_CODES * unknown + shape * unknown.max(OTHER_CODES));
            }
            distance = distance.min(OTHER_CODES + shape);
        }
        distance
    }
}

/// For each left column, its distance to each right one: near 0 if they have the same values, a
/// little more if they do in other units or codes, and 1 if they have nothing in common.
pub fn distances(sides: [&Events; 2]) -> Vec<Vec<f64>> {
    let [left, right] = sides
        .map(|side| Vec::from_iter((0..side.columns.len()).map(|at| Description::new(side, at))));
    let row = |ours: &Description| right.iter().map(|theirs| ours.distance(theirs)).collect();
    left.iter().map(row).collect()
}
