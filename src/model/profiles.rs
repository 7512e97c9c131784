//! Profiles: each sequence as one unit vector for each view, with the terms that it adds alone.

use std::sync::Arc;

use super::counting::Counts;
use super::vocabulary::Vocabulary;
use crate::error::{Error, Result, ensure, reserve};
use crate::run::ranges;

/// Entries are multiples of 1 / `GRID`. The dot product of two unit vectors is then exact in double
/// precision, so every route to it gives the same bits.
const GRID: f64 = (1 << 24) as f64;

/// The distance that chance alone puts between two samples, for each distinct token per event.
const NOISE: f64 = 0.02;

/// Keeps the terms of a sequence that equals the mean finite.
const LEAST_DISTANCE: f64 = 1e-6;
const LEAST_SPREAD: f64 = 1e-4;

/// A piece of a copy holds so many sequences.
const COPIED_TOGETHER: usize = 128;

const TOO_LONG: &str = "the sequences are too long for the model. Thin them out";

/// A token, and its entry in a unit vector.
pub type Entry = (u32, f32);

/// What one view of one sequence adds to the features of its pairs. All are 0 if it has no token.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Terms {
    /// What centring takes off a dot product, with a sequence of the left and of the right side.
    pub centring: [f32; 2],
    /// The fourth root of the number of distinct tokens, over the distance from the side's mean.
    pub gain: f32,
    /// The sequence's part of the least distance that is believed.
    pub noise: f32,
    /// The log of the distance from the side's mean.
    pub remoteness: f32,
}

/// The profiles of some consecutive sequences.
#[derive(Debug, Default)]
pub struct Piece {
    /// For each view of each sequence in turn: where its entries end, and its terms.
    views: Vec<(u32, Terms)>,
    entries: Vec<Entry>,
}

/// The profiles of one side. Several may share their pieces.
#[derive(Debug, Default)]
pub struct Profiles {
    /// 0 for the left side, and 1 for the right.
    pub side: usize,
    pub views: usize,
    pieces: Vec<Arc<Piece>>,
    /// Each sequence's piece, and its position there.
    places: Vec<(u32, u32)>,
}

/// One sequence's profile.
#[derive(Clone, Copy)]
pub struct Profile<'a> {
    start: u32,
    views: &'a [(u32, Terms)],
    entries: &'a [Entry],
}

impl<'a> Profile<'a> {
    /// How many entries it has, over all views.
    pub fn size(&self) -> usize {
        (self.views[self.views.len() - 1].0 - self.start) as usize
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.size() * size_of::<Entry>() + size_of_val(self.views)
    }

    /// The entries and terms of one view.
    #[inline]
    pub fn view(&self, view: usize) -> (&'a [Entry], &'a Terms) {
        let start = view
            .checked_sub(1)
            .map_or(self.start, |before| self.views[before].0);
        let (end, terms) = &self.views[view];
        (&self.entries[start as usize..*end as usize], terms)
    }
}

impl Piece {
    /// The profiles of sequences of `side` with these counts.
    pub fn new<'a>(
        counts: impl Iterator<Item = &'a Counts> + Clone,
        vocabularies: &[Vocabulary],
        side: usize,
    ) -> Result<Self> {
        let mut piece = Self::with_room(counts.clone().map(|each| each.tokens.len()).sum())?;
        let views = counts.clone().map(|each| each.ends.len()).sum();
        reserve(&mut piece.views, views)?;
        let mut values = Vec::new();
        for counts in counts {
            ensure(
                counts.views == vocabularies.len(),
                "each view needs a vocabulary",
            )?;
            for sequence in 0..counts.sequences() {
                for (view, vocabulary) in vocabularies.iter().enumerate() {
                    let terms =
                        piece.push(counts.of(sequence, view), vocabulary, side, &mut values);
                    piece.views.push((piece.entries.len() as u32, terms));
                }
            }
        }
        Ok(piece)
    }

    /// A piece with a copy of each of `profiles`.
    fn of<'a>(profiles: impl Iterator<Item = Profile<'a>> + Clone) -> Result<Self> {
        let mut piece = Self::with_room(profiles.clone().map(|profile| profile.size()).sum())?;
        for profile in profiles {
            for (entries, &terms) in (0..profile.views.len()).map(|view| profile.view(view)) {
                piece.append(entries.iter().copied(), terms);
            }
        }
        Ok(piece)
    }

    /// An empty piece that `append` may fill with so many entries.
    pub fn with_room(entries: usize) -> Result<Self> {
        ensure(u32::try_from(entries).is_ok(), TOO_LONG)?;
        let mut piece = Self::default();
        reserve(&mut piece.entries, entries)?;
        Ok(piece)
    }

    /// Adds the next view of a sequence.
    pub fn append(&mut self, entries: impl Iterator<Item = Entry>, terms: Terms) {
        self.entries.extend(entries);
        self.views.push((self.entries.len() as u32, terms));
    }

    fn push(
        &mut self,
        (tokens, counts): (&[u32], &[f64]),
        vocabulary: &Vocabulary,
        side: usize,
        values: &mut Vec<f64>,
    ) -> Terms {
        if tokens.is_empty() {
            return Terms::default();
        }
        let (mut square, mut with_means, mut events, mut distinct) = (0.0, [0.0; 2], 0.0, 0.0);
        values.clear();
        for (&token, &count) in tokens.iter().zip(counts) {
            let known = vocabulary.get(token);
            let value = vocabulary.damping.apply(count) * f64::from(known.weights[side]);
            values.push(value);
            square += value * value;
            with_means[0] += value * f64::from(known.means[0]);
            with_means[1] += value * f64::from(known.means[1]);
            events += count;
            distinct += count.min(1.0);
        }
        let scale = square.sqrt().recip();
        let entry = |(&token, value): (&u32, &f64)| {
            let steps = (value * scale * GRID + 0.5) as u32;
            (token, (f64::from(steps) / GRID) as f32)
        };
        self.entries
            .extend(tokens.iter().zip(values.iter()).map(entry));
        let products = vocabulary.products;
        let centring = |other: usize| {
            with_means[other] * scale - products[if other == side { side } else { 2 }] / 2.0
        };
        let spread = (1.0 - 2.0 * with_means[side] * scale + products[side]).max(0.0);
        let noise = NOISE * distinct / events + LEAST_DISTANCE;
        Terms {
            centring: [centring(0) as f32, centring(1) as f32],
            gain: (distinct.sqrt() / (spread + LEAST_SPREAD)).sqrt() as f32,
            noise: noise as f32,
            remoteness: ((spread + 2.0 * noise).ln() / 2.0) as f32,
        }
    }
}

impl Profiles {
    /// The sequences of these pieces, one after the other.
    pub fn new(side: usize, views: usize, pieces: Vec<Piece>) -> Result<Self> {
        ensure(side < 2 && views > 0, "profiles need a side and a view")?;
        let places = pieces.iter().zip(0..).flat_map(|(piece, number)| {
            (0..(piece.views.len() / views) as u32).map(move |at| (number, at))
        });
        Ok(Self {
            side,
            views,
            places: places.collect(),
            pieces: pieces.into_iter().map(Arc::new).collect(),
        })
    }

    /// The sequences at these positions among all those of `parts`. No profile is copied.
    ///
    /// A piece stays in memory for as long as one of its sequences is taken.
    pub fn joined(parts: &[&Self], positions: &[u32]) -> Result<Self> {
        let (side, views) = parts.first().map_or((0, 0), |part| (part.side, part.views));
        ensure(
            views > 0 && parts.iter().all(|p| (p.side, p.views) == (side, views)),
            "the profiles are not of one model and one side",
        )?;
        let (mut all_pieces, mut all_places) = (Vec::new(), Vec::new());
        for part in parts {
            let first = all_pieces.len();
            all_pieces.extend(&part.pieces);
            let moved = |&(piece, at): &(u32, u32)| (first + piece as usize, at);
            all_places.extend(part.places.iter().map(moved));
        }
        let (mut pieces, mut places) = (Vec::new(), Vec::with_capacity(positions.len()));
        let mut numbers = vec![None; all_pieces.len()];
        for &position in positions {
            let found = all_places.get(position as usize);
            let &(piece, at) = found.ok_or_else(|| Error::input("a position is past the end"))?;
            let number = *numbers[piece].get_or_insert_with(|| {
                pieces.push(Arc::clone(all_pieces[piece]));
                pieces.len() as u32 - 1
            });
            places.push((number, at));
        }
        Ok(Self {
            side,
            views,
            pieces,
            places,
        })
    }

    /// A copy that shares nothing, and so holds no profile besides its own.
    pub fn compacted(&self) -> Result<Self> {
        let pieces = ranges(0..self.sequences(), COPIED_TOGETHER)
            .map(|range| Piece::of(range.map(|at| self.get(at as u32))));
        Self::new(self.side, self.views, pieces.collect::<Result<_>>()?)
    }

    /// Each sequence's profile in turn.
    pub fn iter(&self) -> impl Iterator<Item = Profile<'_>> {
        (0..self.sequences() as u32).map(|at| self.get(at))
    }

    /// How many sequences there are.
    pub fn sequences(&self) -> usize {
        self.places.len()
    }

    /// The mean number of entries that a sequence has.
    pub fn mean_size(&self) -> f64 {
        let entries: usize = self.pieces.iter().map(|piece| piece.entries.len()).sum();
        entries as f64 / self.sequences().max(1) as f64
    }

    /// Brings some sequences' profiles into the cache. Reading them all at once overlaps the misses.
    pub fn fetch(&self, sequences: &[u32]) {
        const ENTRIES_PER_LINE: usize = 64 / size_of::<Entry>();
        let profiles = || sequences.iter().map(|&at| self.get(at));
        let mut seen = profiles().fold(0, |seen, profile| seen ^ profile.size() as u32);
        for profile in profiles() {
            let entries = &profile.entries[profile.start as usize..][..profile.size()];
            let firsts = entries.iter().step_by(ENTRIES_PER_LINE);
            seen = firsts.fold(seen, |seen, entry| seen ^ entry.0);
        }
        std::hint::black_box(seen);
    }

    /// One sequence's profile.
    #[inline]
    pub fn get(&self, sequence: u32) -> Profile<'_> {
        let (piece, at) = self.places[sequence as usize];
        let (piece, first) = (&self.pieces[piece as usize], at as usize * self.views);
        Profile {
            start: first
                .checked_sub(1)
                .map_or(0, |before| piece.views[before].0),
            views: &piece.views[first..first + self.views],
            entries: &piece.entries,
        }
    }
}
