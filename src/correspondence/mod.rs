//! How the right side of a problem differs from the left: in names, units, clock and codes.
//!
//! A [`Correspondence`] is part of a model, and puts each right event into the left side's terms
//! before it is counted. It treats each event by itself, so it holds for any later batch.
//!
//! - [`columns`] says how alike two columns' values are, for columns whose names do not pair them.
//! - [`units`] and [`clocks`] compare the sides' distributions, and need no links.
//! - [`recoded`] tells that codes were replaced, and [`dictionary`] matches symbols and ids in turn.

pub mod clocks;
pub mod columns;
pub mod dictionary;
pub mod recoded;
pub mod units;

use serde::{Deserialize, Serialize};

use crate::events::{ColumnKind, Events};
use crate::model::views::{Channel, Kind};
use dictionary::Dictionary;
use units::Unit;

/// With fewer ids on a side, a difference between the sides may be one between their sources.
const LEAST_IDS: usize = 20;

/// What turns the values of a right column into those of its left one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Conversion {
    #[default]
    Same,
    Unit(Unit),
    Dictionary(Dictionary),
    /// Only the left (0) or the right (1) side has the column. It can still say which of that side's
    /// events have a counterpart at the same time.
    Only(usize),
}

/// The right side in terms of the left. The default changes nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Correspondence {
    /// The right side's name for each value column, and the column's conversion. Or none at all.
    pub columns: Vec<(String, Conversion)>,
    /// The right side's name for the time.
    pub time: Option<String>,
    /// The seconds by which the right side's local clock is ahead, and its instants.
    pub clock: f64,
    pub lag: f64,
}

impl Correspondence {
    /// The names, units and clock of two sides whose columns are in one order.
    pub fn find(sides: [&Events; 2]) -> Self {
        let is_ample = sides.iter().all(|side| side.ids() >= LEAST_IDS);
        let column = |at: usize| {
            let numbers = || sides.map(|side| columns::numbers(side, at));
            let unit = is_ample.then(|| Unit::between(&numbers())).flatten();
            let has_values = sides.map(|side| {
                let mut rows = side.sequences.iter().cloned().flatten();
                rows.any(|row| !side.columns[at].key(row).is_nan())
            });
            let conversion = match has_values {
                [true, false] => Conversion::Only(0),
                [false, true] => Conversion::Only(1),
                _ => unit.map_or(Conversion::Same, Conversion::Unit),
            };
            (sides[1].columns[at].name.into(), conversion)
        };
        let columns = Vec::from_iter((0..sides[1].columns.len()).map(column));
        let is_symbol = |&at: &usize| {
            columns[at].1 == Conversion::Same && sides[0].columns[at].kind() != ColumnKind::Number
        };
        let symbols = Vec::from_iter((0..columns.len()).filter(is_symbol));
        let shifts = is_ample.then(|| clocks::shifts(sides, &symbols));
        let [clock, lag] = shifts.unwrap_or_default();
        Self {
            columns,
            time: sides[1].times.map(|times| times.name.into()),
            clock,
            lag,
        }
    }

    /// The conversion of one value column.
    pub fn of(&self, column: usize) -> &Conversion {
        let found = self.columns.get(column);
        found.map_or(&Conversion::Same, |(_, conversion)| conversion)
    }

    /// Converts what `channel` has read from right events: keys, numbers or seconds.
    pub fn convert(&self, channel: Channel, numbers: &mut [f64]) {
        let numbers = numbers.iter_mut();
        match (channel.kind, channel.column.map(|at| self.of(at))) {
            (Kind::Symbol, Some(Conversion::Dictionary(dictionary))) => {
                numbers.for_each(|key| *key = dictionary.translate(*key))
            }
            (Kind::Symbol, _) => {}
            (_, Some(Conversion::Unit(unit))) => numbers.for_each(|x| *x = unit.convert(*x)),
            (Kind::Clock, _) => numbers.for_each(|second| *second -= self.clock),
            (Kind::Instant, _) => numbers.for_each(|second| *second -= self.lag),
            _ => {}
        }
    }

    /// Whether fitting can have found this for a model with so many columns.
    pub fn is_valid(&self, columns: usize) -> bool {
        let is_valid = |(_, conversion): &(String, Conversion)| match conversion {
            Conversion::Same => true,
            Conversion::Only(side) => *side < 2,
            Conversion::Unit(unit) => unit.is_valid(),
            Conversion::Dictionary(found) => found.entries.is_sorted_by(|a, b| a[0] < b[0]),
        };
        [0, columns].contains(&self.columns.len())
            && self.columns.iter().all(is_valid)
            && self.clock.abs().max(self.lag.abs()) <= clocks::LONGEST_SHIFT
    }
}
