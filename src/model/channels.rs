//! Reads a channel's numbers from a table's events. NaN is a missing value.

use std::ops::Range;

use super::views::{Channel, Kind};
use crate::correspondence::Correspondence;
use crate::events::Events;

/// Rising values of a column, and the share of its values that lie below each.
#[derive(Debug, Clone, PartialEq)]
pub struct Scale {
    pub values: Vec<f64>,
    pub ranks: Vec<f64>,
}

/// What a channel remembers of a sequence's earlier events: the last raw number, and the length of
/// its run of equal numbers.
pub type State = [f64; 2];

/// The state before the first event.
pub const START: State = [f64::NAN; 2];

impl Scale {
    /// The piecewise linear function through the values and their ranks.
    #[inline]
    pub fn rank(&self, x: f64) -> f64 {
        let Self { values, ranks } = self;
        match values.partition_point(|&value| value <= x) {
            _ if x.is_nan() => x,
            0 => ranks[0],
            above if above == values.len() => ranks[above - 1],
            above => {
                let share = (x - values[above - 1]) / (values[above] - values[above - 1]);
                ranks[above - 1] + share * (ranks[above] - ranks[above - 1])
            }
        }
    }
}

impl Channel {
    /// Appends the numbers of these `rows` of one sequence to `out`, and returns the next state.
    /// A channel of ranks needs its `scale`, and right events their `correspondence`.
    pub fn read(
        self,
        events: &Events,
        rows: Range<usize>,
        scale: Option<&Scale>,
        correspondence: Option<&Correspondence>,
        [mut before, mut run]: State,
        out: &mut Vec<f64>,
    ) -> State {
        let first = out.len();
        match (
            self.kind,
            self.column.map(|at| events.columns[at]),
            events.times,
        ) {
            (Kind::Symbol, Some(column), _) => out.extend(rows.map(|row| column.key(row))),
            (_, Some(column), _) => out.extend(rows.map(|row| column.number(row))),
            (Kind::Place, ..) => out.extend(rows.map(|_| 0.0)),
            (Kind::Clock, _, Some(times)) => out.extend(rows.map(|row| times.clock(row))),
            (_, _, Some(times)) => out.extend(rows.map(|row| times.seconds(row))),
            (_, None, None) => out.extend(rows.map(|_| f64::NAN)),
        }
        if let Some(correspondence) = correspondence {
            correspondence.convert(self, &mut out[first..]);
        }
        let numbers = out[first..].iter_mut();
        match (self.kind, scale) {
            (_, Some(scale)) => numbers.for_each(|x| *x = scale.rank(*x)),
            (Kind::Step | Kind::Gap, _) => numbers.for_each(|x| {
                let step = (*x - std::mem::replace(&mut before, *x)).abs();
                *x = if step > 0.0 { step.log2() } else { f64::NAN };
            }),
            (Kind::Place | Kind::PlaceInVisit, _) => {
                numbers.filter(|x| !x.is_nan()).for_each(|x| {
                    let same = *x == std::mem::replace(&mut before, *x);
                    run = if same { run + 1.0 } else { 1.0_f64 };
                    *x = run.log2();
                })
            }
            _ => {}
        }
        [before, run]
    }
}
