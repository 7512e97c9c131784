//! What a view is: a rule that turns each event into a token, such as its shop with its hour.

use serde::{Deserialize, Serialize};

/// √(count + 3/8) has nearly the same sampling variance at every count (Anscombe, 1948).
pub const ANSCOMBE: f64 = 3.0 / 8.0;

/// The number that a channel takes from each event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// The key of the column's symbol.
    Symbol,
    /// Each word of the column's free text. A second part, with a lag, is the word before it there.
    Word,
    /// The column's number.
    Number,
    /// The share of both sides' numbers that are lower.
    Rank,
    /// The share of its own side's numbers that are lower, which takes out a drift.
    #[serde(rename = "own rank")]
    OwnRank,
    /// log₂ of the size of the number's change since the event before.
    Step,
    /// Seconds since 1970.
    Instant,
    /// The same on the local clock.
    Clock,
    /// log₂ of the seconds since the visit before.
    Gap,
    /// log₂ of the event's position among those with its time stamp.
    #[serde(rename = "place in visit")]
    PlaceInVisit,
    /// log₂ of its position in the sequence.
    Place,
}

/// One number for each event. `column` is a position among the value columns, if it reads one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    pub kind: Kind,
    pub column: Option<usize>,
}

/// How a channel's number picks cells.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    /// Each distinct number is a cell of its own.
    Exact,
    /// The cell that the scaled number is rounded down to.
    Floor,
    /// The two nearest cells, each in proportion to its nearness (linear binning).
    Linear,
}

/// A channel, cut into cells.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub channel: Channel,
    pub shape: Shape,
    /// The width of a cell.
    pub width: f64,
    /// After this many cells they repeat, as hours do. With 0 they never do.
    pub period: u16,
    /// How many events earlier the number is taken.
    pub lag: u16,
}

/// The events whose value in a column is, or is not, a certain one. A missing value passes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    pub column: usize,
    /// The number, or the key of the symbol.
    pub key: f64,
    pub is_equal: bool,
}

/// A token is the combination of one cell from each part.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub parts: Vec<Part>,
    /// Whether events that share a time stamp, as the lines of a receipt do, count only once.
    pub per_visit: bool,
    /// A token's count c becomes √(c + offset) − √offset.
    pub offset: f64,
    /// Whether it becomes ln(1 + c) instead, under which a burst counts for less.
    #[serde(default)]
    pub is_log: bool,
    /// The power of its inverse document frequency that a token is weighted by.
    pub rarity: f64,
    /// The events that count, unless all do.
    #[serde(default)]
    pub filter: Option<Filter>,
}

impl Kind {
    /// The channel of this kind that reads `column`.
    pub fn of(self, column: usize) -> Channel {
        Channel {
            kind: self,
            column: Some(column),
        }
    }

    /// The channel of this kind that reads no value column.
    pub fn alone(self) -> Channel {
        Channel {
            kind: self,
            column: None,
        }
    }
}

impl Channel {
    /// The channel in cells of this shape and width.
    pub fn cut(self, shape: Shape, width: f64) -> Part {
        Part {
            channel: self,
            shape,
            width,
            period: 0,
            lag: 0,
        }
    }
}

impl View {
    /// The usual view of these parts.
    pub fn of(parts: &[Part]) -> Self {
        Self {
            parts: parts.to_vec(),
            per_visit: false,
            offset: ANSCOMBE,
            is_log: false,
            rarity: 0.5,
            filter: None,
        }
    }

    /// The distinct columns that it reads, in rising order. `None` stands for the time.
    pub fn columns(&self) -> Vec<Option<usize>> {
        let mut columns: Vec<_> = self.parts.iter().map(|part| part.channel.column).collect();
        columns.extend(self.filter.map(|filter| Some(filter.column)));
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Whether it reads this value column.
    pub fn reads(&self, column: usize) -> bool {
        let mut parts = self.parts.iter();
        parts.any(|part| part.channel.column == Some(column))
    }

    /// Whether it has a channel of this kind.
    pub fn uses(&self, kind: Kind) -> bool {
        self.parts.iter().any(|part| part.channel.kind == kind)
    }
}
