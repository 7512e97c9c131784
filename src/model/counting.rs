//! Turns events into tokens, and counts the tokens of each sequence.
//!
//! Saved models hold tokens, so the way in which they are made must never change.
//!
//! A sequence may be counted in several parts. Some tokens depend on earlier events, so a *carry*
//! stands in for those. For each channel, and then for the times, it holds the channel's state and
//! its last few numbers. A new sequence's carry is all NaN. Saved linkers hold carries, so this
//! layout must never change either.

use std::ops::Range;
use std::sync::Mutex;

use super::channels::Scale;
use super::table::Table;
use super::views::{Channel, Kind, Part, Shape, View};
use super::words;
use crate::correspondence::Correspondence;
use crate::error::{Result, ensure, reserve};
use crate::events::{Column, Events};
use crate::run::{Run, lock};

/// An event is shared between two cells in this many steps. Counts are then binary fractions, whose
/// sums are exact in any order.
const STEPS: f64 = 64.0;

/// The most parts of one view.
pub const MOST_PARTS: usize = 3;

/// A piece of work holds sequences with about this many events in all, over all views.
const PIECE_EVENTS: usize = 1 << 16;

/// The tokens of some sequences: `ends` has an entry for each view of each sequence in turn.
#[derive(Debug, Default, Clone)]
pub struct Counts {
    pub views: usize,
    pub ends: Vec<usize>,
    pub tokens: Vec<u32>,
    pub counts: Vec<f64>,
}

/// Some views, made ready to count the events of one side.
pub struct Counter<'a> {
    /// Each view, with the position in `channels` of each of its parts.
    views: Vec<(&'a View, Vec<usize>)>,
    /// The distinct channels in the order of their first use, and then the times.
    channels: Vec<(Channel, Option<&'a Scale>)>,
    /// How many earlier events the views look at. One is needed to tell where a visit begins.
    depth: usize,
    correspondence: Option<&'a Correspondence>,
}

/// A number's cells, each with its share. A share of 0 is no cell.
type Cells = [(u64, f64); 2];

/// What one thread reuses from sequence to sequence.
#[derive(Default)]
struct Scratch {
    /// For each channel, the numbers of `depth` earlier events and of the sequence.
    numbers: Vec<Vec<f64>>,
    table: Table<f64>,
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

    /// The sum of two parts of one sequence. Tokens stay in the order of their first appearance.
    pub fn plus(&self, later: &Self, table: &mut Table<f64>) -> Result<Self> {
        ensure(
            self.views == later.views,
            "the counts differ in their views",
        )?;
        let mut sum = Self {
            views: self.views,
            ..Self::default()
        };
        for view in 0..self.views {
            for (tokens, counts) in [self, later].map(|part| part.of(0, view)) {
                for (&token, count) in tokens.iter().zip(counts) {
                    *table.entry(token) += count;
                }
            }
            sum.push_view(table)?;
        }
        Ok(sum)
    }

    /// Empties `table` into the next view.
    fn push_view(&mut self, table: &mut Table<f64>) -> Result<()> {
        let entries = table.drain();
        reserve(&mut self.tokens, entries.len())?;
        reserve(&mut self.counts, entries.len())?;
        for (token, count) in entries {
            self.tokens.push(token);
            self.counts.push(count);
        }
        crate::error::push(&mut self.ends, self.tokens.len())
    }
}

impl Part {
    #[inline]
    fn cells(&self, number: f64) -> Cells {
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
pub(crate) fn mix(hash: u64, cell: u64) -> u64 {
    let x = (hash ^ cell).wrapping_add(0x9E37_79B9_7F4A_7C15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}

/// Calls `visit` with the row, the token and the share of all that some parts make of their numbers.
/// An event is given as its place among those, its row and its weight.
#[inline(always)]
fn tokens<const PARTS: usize>(
    parts: [(Part, &[f64]); PARTS],
    events: impl Iterator<Item = (usize, usize, f64)>,
    mut visit: impl FnMut(usize, u32, f64),
) {
    for (place, row, weight) in events {
        let cells: [_; PARTS] = std::array::from_fn(|at| parts[at].0.cells(parts[at].1[place]));
        // Each bit of `corner` picks one of a part's two cells.
        for corner in 0..1 << PARTS {
            let picked = |at: usize| cells[at][corner >> at & 1];
            let share = (0..PARTS).fold(weight, |share, at| share * picked(at).1);
            if share > 0.0 {
                let hash = (0..PARTS).fold(0, |hash, at| mix(hash, picked(at).0));
                visit(row, (hash as u32).max(1), share);
            }
        }
    }
}

/// As [`tokens`], for the words of a column of free text, or for the pairs of words within a cell.
fn word_tokens(
    column: &Column,
    in_pairs: bool,
    events: impl Iterator<Item = (usize, usize, f64)>,
    mut visit: impl FnMut(usize, u32, f64),
) {
    let mut buffer = String::new();
    for (_, row, weight) in events.filter(|event| event.2 > 0.0) {
        let mut before = None;
        words::hashes(column.text(row), &mut buffer, |word| {
            let hash = match in_pairs {
                true => before.replace(word).map(|before| mix(mix(0, word), before)),
                false => Some(mix(0, word)),
            };
            if let Some(hash) = hash {
                visit(row, (hash as u32).max(1), weight);
            }
        });
    }
}

impl<'a> Counter<'a> {
    /// A counter of these views. `scale` gives that of each channel of ranks, and the right side
    /// has a `correspondence`.
    pub fn new(
        views: &'a [View],
        correspondence: Option<&'a Correspondence>,
        scale: impl Fn(Channel) -> Option<&'a Scale>,
    ) -> Self {
        let mut channels = Vec::new();
        let mut number = |part: &Part| {
            let found = channels.iter().position(|old| *old == part.channel);
            found.unwrap_or_else(|| {
                channels.push(part.channel);
                channels.len() - 1
            })
        };
        let numbered = |view: &'a View| (view, view.parts.iter().map(&mut number).collect());
        let lags = views
            .iter()
            .flat_map(|view| &view.parts)
            .map(|part| part.lag);
        let views = views.iter().map(numbered).collect();
        channels.push(Kind::Instant.alone());
        Self {
            views,
            correspondence,
            depth: lags.fold(1, u16::max).into(),
            channels: channels.iter().map(|&each| (each, scale(each))).collect(),
        }
    }

    /// The carry of a sequence that has had no event.
    pub fn new_carry(&self) -> Vec<f64> {
        vec![f64::NAN; self.channels.len() * (2 + self.depth)]
    }

    /// Counts all sequences piece by piece, and returns what `finish` makes of each piece.
    pub fn pieces<T: Send>(
        &self,
        events: &Events,
        run: &Run,
        finish: impl Fn(&mut Counts) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let work = (events.rows() + events.ids()) * self.views.len();
        let size = (events.ids() * PIECE_EVENTS / work.max(1)).max(1);
        run.expect(events.ids() as u64);
        // Fresh buffers would cost page faults where the allocator returns them, as Dask's does.
        let spare = Mutex::new(Vec::<(Scratch, Counts)>::new());
        run.each(events.sequences.chunks(size).collect(), |piece| {
            let (mut scratch, mut counts) = lock(&spare).pop().unwrap_or_default();
            let mut carry = self.new_carry();
            for rows in piece {
                carry.fill(f64::NAN);
                self.count(
                    events,
                    rows.clone(),
                    &mut carry,
                    &mut scratch,
                    &mut counts,
                    run,
                )?;
            }
            let made = finish(&mut counts);
            counts.ends.clear();
            counts.tokens.clear();
            counts.counts.clear();
            lock(&spare).push((scratch, counts));
            run.advance(piece.len() as u64);
            made
        })
    }

    /// What `events` add to each sequence. `carries` holds theirs end to end, and moves on.
    pub fn resume(&self, events: &Events, carries: &mut [f64], run: &Run) -> Result<Vec<Counts>> {
        const PIECE: usize = 128;
        let size = self.new_carry().len();
        ensure(
            carries.len() == size * events.ids(),
            "each sequence needs a carry",
        )?;
        run.expect(events.ids() as u64);
        let pieces = events
            .sequences
            .chunks(PIECE)
            .zip(carries.chunks_mut(PIECE * size));
        let counted = run.each(pieces.collect(), |(sequences, carries)| {
            let (mut scratch, mut made) = (Scratch::default(), Vec::new());
            for (rows, carry) in sequences.iter().zip(carries.chunks_mut(size)) {
                let mut counts = Counts::default();
                self.count(events, rows.clone(), carry, &mut scratch, &mut counts, run)?;
                counts.tokens.shrink_to_fit();
                counts.counts.shrink_to_fit();
                made.push(counts);
            }
            run.advance(sequences.len() as u64);
            Ok(made)
        })?;
        Ok(counted.into_iter().flatten().collect())
    }

    /// Appends to `out` the counts that `rows` add to a sequence, whose `carry` moves on past them.
    fn count(
        &self,
        events: &Events,
        rows: Range<usize>,
        carry: &mut [f64],
        scratch: &mut Scratch,
        out: &mut Counts,
        run: &Run,
    ) -> Result<()> {
        self.read(events, rows.clone(), carry, scratch)?;
        out.views = self.views.len();
        let mut table = std::mem::take(&mut scratch.table);
        for view in 0..self.views.len() {
            self.visit(view, events, rows.clone(), scratch, |_, token, share| {
                *table.entry(token) += share
            });
            out.push_view(&mut table)?;
            run.check()?;
        }
        scratch.table = table;
        Ok(())
    }

    /// Calls `visit` with the view, the row and the token of everything that a sequence counts.
    pub fn trace(
        &self,
        events: &Events,
        sequence: usize,
        mut visit: impl FnMut(usize, usize, u32, f64),
    ) -> Result<()> {
        let (rows, mut scratch) = (events.sequences[sequence].clone(), Scratch::default());
        self.read(events, rows.clone(), &mut self.new_carry(), &mut scratch)?;
        for view in 0..self.views.len() {
            self.visit(view, events, rows.clone(), &scratch, |row, token, share| {
                visit(view, row, token, share)
            });
        }
        Ok(())
    }

    /// Fills `scratch` with the numbers of `rows`.
    fn read(
        &self,
        events: &Events,
        rows: Range<usize>,
        carry: &mut [f64],
        Scratch { numbers, .. }: &mut Scratch,
    ) -> Result<()> {
        numbers.resize_with(self.channels.len(), Vec::new);
        let carries = carry.chunks_mut(2 + self.depth);
        for ((&(channel, scale), carry), numbers) in
            self.channels.iter().zip(carries).zip(&mut *numbers)
        {
            let (state, earlier) = carry.split_at_mut(2);
            numbers.clear();
            reserve(numbers, self.depth + rows.len())?;
            numbers.extend_from_slice(earlier);
            let (before, converted) = ([state[0], state[1]], self.correspondence);
            let after = channel.read(events, rows.clone(), scale, converted, before, numbers);
            state.copy_from_slice(&after);
            earlier.copy_from_slice(&numbers[rows.len()..]);
        }
        Ok(())
    }

    /// Calls `visit` with the row, the token and the share of what one view counts in `scratch`.
    #[inline(always)]
    fn visit(
        &self,
        view: usize,
        events: &Events,
        rows: Range<usize>,
        scratch: &Scratch,
        visit: impl FnMut(usize, u32, f64),
    ) {
        let (view, channels) = &self.views[view];
        let times = &scratch.numbers[self.channels.len() - 1][self.depth - 1..];
        let repeats = events.repeats.as_deref();
        let passes = |row: usize| {
            view.filter.is_none_or(|filter| {
                let key = events.columns[filter.column].key(row);
                key.is_nan() || (key == filter.key) == filter.is_equal
            })
        };
        let counted = rows
            .enumerate()
            .filter(|&(at, _)| !(view.per_visit && times[at] == times[at + 1]))
            .filter(|&(_, row)| passes(row))
            .map(|(at, row)| (at, row, repeats.map_or(1.0, |all| all[row] as f64)));
        let part = |at: usize| {
            let (part, numbers) = (view.parts[at], &scratch.numbers[channels[at]]);
            (part, &numbers[self.depth - usize::from(part.lag)..])
        };
        if let Channel {
            kind: Kind::Word,
            column: Some(column),
        } = view.parts[0].channel
        {
            return word_tokens(
                &events.columns[column],
                view.parts.len() > 1,
                counted,
                visit,
            );
        }
        match view.parts.len() {
            1 => tokens::<1>(std::array::from_fn(part), counted, visit),
            2 => tokens::<2>(std::array::from_fn(part), counted, visit),
            _ => tokens::<MOST_PARTS>(std::array::from_fn(part), counted, visit),
        }
    }
}
