//! A table of events, grouped by id. It borrows its columns, so taking some ids copies nothing.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use rustc_hash::FxHasher;
use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};

/// The instant of an event whose time is missing.
pub const NO_TIME: i64 = i64::MIN;

/// Each event's position in a table of symbols. A position past its end is a missing value.
#[derive(Debug, Clone, Copy)]
pub enum Codes<'a> {
    U8(&'a [u8]),
    U16(&'a [u16]),
    U32(&'a [u32]),
}

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ColumnKind {
    Symbol,
    Number,
    /// Whole numbers, which may be codes or amounts.
    Whole,
}

/// The values of a column.
#[derive(Debug, Clone, Copy)]
pub enum Values<'a> {
    /// One for each event. NaN is a missing value.
    Numbers(&'a [f64]),
    Symbols {
        codes: Codes<'a>,
        /// A number that stands for each symbol on both sides, such as a hash of its text.
        keys: &'a [f64],
        /// For whole numbers, the amount that each symbol spells.
        quantities: Option<&'a [f64]>,
    },
}

/// A named column.
#[derive(Debug, Clone, Copy)]
pub struct Column<'a> {
    pub name: &'a str,
    pub values: Values<'a>,
    /// For free text, the UTF-8 of its symbols end to end, and the offsets at which they begin and end.
    pub texts: Option<(&'a [u8], &'a [i64])>,
}

/// When each event happened.
#[derive(Debug, Clone, Copy)]
pub struct Times<'a> {
    pub name: &'a str,
    /// Microseconds since 1970 in UTC, or [`NO_TIME`].
    pub instants: &'a [i64],
    /// The seconds by which each event's local clock is ahead of UTC, unless all are 0.
    pub utc_offsets: Option<&'a [i32]>,
}

/// The events of some ids. The events of one id are its *sequence*.
#[derive(Debug, Clone, Default)]
pub struct Events<'a> {
    /// The rows of each sequence.
    pub sequences: Vec<Range<usize>>,
    pub columns: Vec<Column<'a>>,
    pub times: Option<Times<'a>>,
    /// How often each row was observed, unless always once.
    pub repeats: Option<Cow<'a, [i64]>>,
    /// Whether a sequence's rows are in the order in which they happened.
    pub ordered: bool,
    /// For each id the key that it would have as a symbol, or nothing. Fitting tells contacts by it.
    pub id_keys: Vec<f64>,
}

/// A copy of some rows of a table, in sequences of their own.
pub struct Gathered<'a> {
    source: &'a Events<'a>,
    sequences: Vec<Range<usize>>,
    /// For each column, its numbers or else its codes.
    columns: Vec<(Vec<f64>, Vec<u32>)>,
    instants: Vec<i64>,
    utc_offsets: Option<Vec<i32>>,
}

impl Codes<'_> {
    /// The code of one row.
    #[inline]
    pub fn get(&self, row: usize) -> usize {
        match self {
            Self::U8(codes) => codes[row].into(),
            Self::U16(codes) => codes[row].into(),
            Self::U32(codes) => codes[row] as usize,
        }
    }

    fn rows(&self) -> usize {
        match self {
            Self::U8(codes) => codes.len(),
            Self::U16(codes) => codes.len(),
            Self::U32(codes) => codes.len(),
        }
    }

    /// What `table` has for one row, or NaN.
    #[inline]
    pub fn decode(&self, row: usize, table: &[f64]) -> f64 {
        table.get(self.get(row)).copied().unwrap_or(f64::NAN)
    }
}

impl Column<'_> {
    pub fn kind(&self) -> ColumnKind {
        match self.values {
            Values::Numbers(_) => ColumnKind::Number,
            Values::Symbols { quantities, .. } => {
                quantities.map_or(ColumnKind::Symbol, |_| ColumnKind::Whole)
            }
        }
    }

    /// What tells one row's value from others: its number, or the key of its symbol. NaN if missing.
    #[inline]
    pub fn key(&self, row: usize) -> f64 {
        match self.values {
            Values::Numbers(numbers) => numbers[row],
            Values::Symbols { codes, keys, .. } => codes.decode(row, keys),
        }
    }

    /// One row's free text. It is empty if the value is missing, or if the column has no text.
    #[inline]
    pub fn text(&self, row: usize) -> &str {
        let (Values::Symbols { codes, .. }, Some((bytes, offsets))) = (self.values, self.texts)
        else {
            return "";
        };
        let ends = offsets.get(codes.get(row)..codes.get(row) + 2);
        let text = ends.and_then(|ends| bytes.get(ends[0] as usize..ends[1] as usize));
        str::from_utf8(text.unwrap_or_default()).unwrap_or_default()
    }

    /// Makes every symbol a missing value.
    pub fn clear(&mut self) {
        if let Values::Symbols {
            keys, quantities, ..
        } = &mut self.values
        {
            (*keys, *quantities) = (&[], quantities.map(|_| &[][..]));
        }
    }

    /// One row's amount. NaN if it is missing, or if the column has only names.
    #[inline]
    pub fn number(&self, row: usize) -> f64 {
        match self.values {
            Values::Numbers(numbers) => numbers[row],
            Values::Symbols {
                codes, quantities, ..
            } => codes.decode(row, quantities.unwrap_or_default()),
        }
    }
}

impl Times<'_> {
    /// One row's time in seconds since 1970, or NaN.
    #[inline]
    pub fn seconds(&self, row: usize) -> f64 {
        match self.instants[row] {
            NO_TIME => f64::NAN,
            instant => instant as f64 / 1e6,
        }
    }

    /// The same on the local clock.
    #[inline]
    pub fn clock(&self, row: usize) -> f64 {
        self.seconds(row) + self.utc_offsets.map_or(0.0, |offsets| offsets[row].into())
    }
}

impl Events<'_> {
    /// Fails unless every column has the rows of every sequence.
    pub fn check(&self) -> Result<()> {
        let columns = self.columns.iter().map(|column| match column.values {
            Values::Numbers(numbers) => numbers.len(),
            Values::Symbols { codes, .. } => codes.rows(),
        });
        let times = self.times.map(|times| times.instants.len());
        let offsets = self.times.and_then(|times| times.utc_offsets);
        let repeats = self.repeats.as_deref();
        let others = [times, offsets.map(<[_]>::len), repeats.map(<[_]>::len)];
        let rows = columns.chain(others.into_iter().flatten()).min();
        let fits = |range: &Range<usize>| range.start <= range.end && Some(range.end) <= rows;
        ensure(
            self.sequences.iter().all(fits),
            "a column is shorter than its sequences",
        )
    }

    /// How many ids there are.
    pub fn ids(&self) -> usize {
        self.sequences.len()
    }

    /// How many rows the sequences have in all.
    pub fn rows(&self) -> usize {
        self.sequences.iter().map(Range::len).sum()
    }

    /// The number of observations in each sequence.
    pub fn lengths(&self) -> Vec<u64> {
        let length = |rows: &Range<usize>| match &self.repeats {
            None => rows.len() as u64,
            Some(repeats) => repeats[rows.clone()].iter().map(|&n| n as u64).sum(),
        };
        self.sequences.iter().map(length).collect()
    }

    /// The same columns with other sequences.
    pub fn with(&self, sequences: impl IntoIterator<Item = Range<usize>>) -> Events<'_> {
        Events {
            sequences: sequences.into_iter().collect(),
            columns: self.columns.clone(),
            times: self.times,
            repeats: self.repeats.as_deref().map(Cow::Borrowed),
            ordered: self.ordered,
            id_keys: Vec::new(),
        }
    }

    /// The sequences at these positions, in that order.
    pub fn take(&self, positions: &[u32]) -> Events<'_> {
        let rows = |&at: &u32| self.sequences[at as usize].clone();
        let key = |&at: &u32| self.id_keys.get(at as usize).copied();
        Events {
            id_keys: positions.iter().filter_map(key).collect(),
            ..self.with(positions.iter().map(rows))
        }
    }

    /// The first `count` sequences, or all.
    pub fn first(&self, count: usize) -> Events<'_> {
        self.take(&Vec::from_iter(0..count.min(self.ids()) as u32))
    }

    /// A hash of one sequence's events, which is equal for copies.
    pub fn digest(&self, sequence: usize) -> u64 {
        let mut hasher = FxHasher::default();
        for row in self.sequences[sequence].clone() {
            for column in &self.columns {
                column.key(row).to_bits().hash(&mut hasher);
            }
            self.times
                .map(|times| times.instants[row])
                .hash(&mut hasher);
            self.repeats.as_ref().map(|all| all[row]).hash(&mut hasher);
        }
        hasher.finish()
    }
}

impl<'a> Gathered<'a> {
    /// A sequence for each list of rows of `source`. Each row counts once.
    pub fn new(source: &'a Events<'a>, lists: impl Iterator<Item = Vec<usize>>) -> Self {
        let (mut rows, mut sequences) = (Vec::new(), Vec::new());
        for list in lists {
            sequences.push(rows.len()..rows.len() + list.len());
            rows.extend(list);
        }
        fn pick<T>(rows: &[usize], value: impl Fn(usize) -> T) -> Vec<T> {
            rows.iter().copied().map(value).collect()
        }
        let column = |column: &Column| match column.values {
            Values::Numbers(numbers) => (pick(&rows, |row| numbers[row]), Vec::new()),
            Values::Symbols { codes, .. } => (Vec::new(), pick(&rows, |row| codes.get(row) as u32)),
        };
        let instants = source.times.map(|all| pick(&rows, |row| all.instants[row]));
        let offsets = source.times.and_then(|times| times.utc_offsets);
        Self {
            source,
            sequences,
            columns: source.columns.iter().map(column).collect(),
            instants: instants.unwrap_or_default(),
            utc_offsets: offsets.map(|all| pick(&rows, |row| all[row])),
        }
    }

    /// The copy as a table.
    pub fn events(&self) -> Events<'_> {
        let mut events = self.source.with(self.sequences.iter().cloned());
        for (column, (own_numbers, own_codes)) in events.columns.iter_mut().zip(&self.columns) {
            match &mut column.values {
                Values::Numbers(numbers) => *numbers = own_numbers,
                Values::Symbols { codes, .. } => *codes = Codes::U32(own_codes),
            }
        }
        if let Some(times) = &mut events.times {
            (times.instants, times.utc_offsets) = (&self.instants, self.utc_offsets.as_deref());
        }
        (events.repeats, events.ordered) = (None, true);
        events
    }
}
