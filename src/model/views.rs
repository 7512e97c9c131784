//! Views: how an event becomes a token, and the counts of each sequence's tokens.
//!
//! Saved models hold tokens, so the way in which they are made must never change.

use std::ops::Range;

use super::channels::{Channel, Source};
use super::table::Table;
use crate::error::{Result, ensure, reserve};
use crate::run::Run;

/// An event is shared between two cells in this many steps. Counts are then binary fractions, whose
/// sums are exact in any order.
const STEPS: f64 = 64.0;

/// The most parts of one view.
const MOST_PARTS: usize = 3;

/// How a channel's number picks cells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    /// Each distinct number is a cell of its own.
    Exact,
    /// The cell that the scaled number is rounded down to.
    Floor,
    /// The two nearest cells, each in proportion to its nearness (linear binning).
    Linear,
}

/// One ingredient of a token.
#[derive(Debug, Clone, Copy)]
pub struct Part {
    pub channel: usize,
    pub shape: Shape,
    /// The width of a cell.
    pub width: f64,
    /// After this many cells they repeat, as hours do. With 0 they never do.
    pub period: u32,
    /// How many events earlier the number is taken.
    pub lag: usize,
}

/// A token is the combination of one cell from each part.
#[derive(Debug, Clone)]
pub struct View {
    pub parts: Vec<Part>,
    /// Whether events that share a time stamp, as the lines of a receipt do, count only once.
    pub per_visit: bool,
}

/// The tokens of some sequences: `ends` has an entry for each view of each sequence in turn.
#[derive(Debug, Default, Clone)]
pub struct Counts {
    pub views: usize,
    pub ends: Vec<usize>,
    pub tokens: Vec<u32>,
    pub counts: Vec<f64>,
}

/// The events of a table, and the views to take of them.
pub struct Counter<'a> {
    pub channels: Vec<Channel<'a>>,
    pub views: &'a [View],
    pub times: Source<'a>,
    /// How often each event was observed, if not once.
    pub repeats: Option<&'a [i64]>,
}

impl Counts {
    /// How many sequences there are.
    pub fn sequences(&self) -> usize {
        self.ends.len() / self.views.max(1)
    }

    /// The tokens of one view of one sequence, and their counts.
    pub fn of(&self, sequence: usize, view: usize) -> (&[u32], &[f64]) {
        let at = sequence * self.views + view;
        let span = at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at];
        (&self.tokens[span.clone()], &self.counts[span])
    }
}

impl Part {
    /// The cells of a number, each with its share. A share of 0 is no cell.
    #[inline]
    fn cells(&self, number: f64) -> [(u64, f64); 2] {
        if number.is_nan() {
            return [(0, 0.0); 2];
        }
        if self.shape == Shape::Exact {
            // Adding 0 makes −0 equal to 0.
            return [((number + 0.0).to_bits(), 1.0), (0, 0.0)];
        }
        // This is the floor, without the call that it takes on processors before SSE 4.1.
        let scaled = number / self.width * STEPS;
        let steps = (scaled as i64).saturating_sub(i64::from(((scaled as i64) as f64) > scaled));
        let (mut cell, within) = (
            steps.div_euclid(STEPS as i64),
            steps.rem_euclid(STEPS as i64),
        );
        let mut next = cell + 1;
        if self.period > 0 {
            cell = cell.rem_euclid(self.period.into());
            next = if cell + 1 == i64::from(self.period) {
                0
            } else {
                cell + 1
            };
        }
        let share = if self.shape == Shape::Linear {
            within as f64 / STEPS
        } else {
            0.0
        };
        [(cell as u64, 1.0 - share), (next as u64, share)]
    }
}

/// Adds a cell to the hash of a token, with the finaliser of SplitMix64 (Steele, Lea and Flood).
#[inline]
fn mix(hash: u64, cell: u64) -> u64 {
    let x = (hash ^ cell).wrapping_add(0x9E37_79B9_7F4A_7C15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}

/// What one thread reuses from sequence to sequence.
#[derive(Default)]
pub struct Scratch {
    numbers: Vec<Vec<f64>>,
    times: Vec<f64>,
    table: Table<f64>,
}

impl Counter<'_> {
    /// Fails unless the views can be taken of these ranges of events.
    pub fn check(&self, sequences: &[Range<usize>]) -> Result<()> {
        let events = sequences.iter().map(|range| range.end).max().unwrap_or(0);
        let sound = |view: &View| {
            (1..=MOST_PARTS).contains(&view.parts.len())
                && view
                    .parts
                    .iter()
                    .all(|part| part.channel < self.channels.len())
        };
        ensure(
            self.views.iter().all(sound)
                && sequences.iter().all(|range| range.start <= range.end)
                && self.repeats.is_none_or(|repeats| repeats.len() >= events),
            "the views do not fit the events",
        )?;
        self.channels
            .iter()
            .try_for_each(|channel| channel.check(events))?;
        self.times.check(events)
    }

    /// Replaces `out` by the counts of these sequences.
    pub fn count(
        &self,
        sequences: &[Range<usize>],
        scratch: &mut Scratch,
        out: &mut Counts,
        run: &Run,
    ) -> Result<()> {
        out.views = self.views.len();
        out.ends.clear();
        out.tokens.clear();
        out.counts.clear();
        scratch.numbers.resize_with(self.channels.len(), Vec::new);
        for events in sequences {
            for (channel, numbers) in self.channels.iter().zip(&mut scratch.numbers) {
                numbers.clear();
                reserve(numbers, events.len())?;
                channel.read(events.clone(), numbers);
            }
            self.times.read(events.clone(), &mut scratch.times);
            let repeats = self.repeats.map(|repeats| &repeats[events.clone()]);
            for view in self.views {
                run.check()?;
                match view.parts[..] {
                    [a] => scratch.count([a], view.per_visit, repeats),
                    [a, b] => scratch.count([a, b], view.per_visit, repeats),
                    [a, b, c, ..] => scratch.count([a, b, c], view.per_visit, repeats),
                    [] => {}
                }
                let entries = scratch.table.drain();
                reserve(&mut out.tokens, entries.len())?;
                reserve(&mut out.counts, entries.len())?;
                for (token, count) in entries {
                    out.tokens.push(token);
                    out.counts.push(count);
                }
                out.ends.push(out.tokens.len());
            }
        }
        Ok(())
    }
}

impl Scratch {
    /// Counts the tokens of the sequence that was last read into the table.
    fn count<const PARTS: usize>(
        &mut self,
        parts: [Part; PARTS],
        per_visit: bool,
        repeats: Option<&[i64]>,
    ) {
        let first = parts.iter().map(|part| part.lag).max().unwrap_or(0);
        let numbers = parts.map(|part| &self.numbers[part.channel][..]);
        for event in first..self.times.len() {
            if per_visit && event > 0 && self.times[event] == self.times[event - 1] {
                continue;
            }
            let cells: [_; PARTS] =
                std::array::from_fn(|at| parts[at].cells(numbers[at][event - parts[at].lag]));
            let weight = repeats.map_or(1.0, |repeats| repeats[event] as f64);
            // Each bit of `corner` picks one of a part's two cells.
            for corner in 0..1 << PARTS {
                let picked = |at: usize| cells[at][corner >> at & 1];
                let share = (0..PARTS).fold(weight, |share, at| share * picked(at).1);
                if share > 0.0 {
                    let hash = (0..PARTS).fold(0, |hash, at| mix(hash, picked(at).0));
                    *self.table.entry((hash as u32).max(1)) += share;
                }
            }
        }
    }
}
