//! The counts of each id's tokens, packed into bytes that are the same in memory and in a file.
//!
//! Saved linkers hold these bytes, so their layout must never change. An id has for each view, in
//! little-endian order: four times the number of its tokens plus the number of a [`Width`] (32 bits),
//! the tokens (32 bits each), and their counts.

use crate::error::{Error, Result, ensure, push, reserve};
use crate::model::Model;
use crate::model::counting::Counts;
use crate::model::profiles::Profiles;
use crate::model::table::Table;
use crate::run::Run;

/// A piece of work holds so many ids.
const PIECE: usize = 128;

const DAMAGED: &str = "the linker's counts are damaged. Restore its state from a copy";

/// How the counts of one view are stored. Each view has the first that is exact for it.
#[derive(Clone, Copy)]
enum Width {
    Byte,
    /// 16 bits, in 64ths: an event is shared between two cells in such steps.
    Fixed,
    Single,
    Double,
}

const WIDTHS: [Width; 4] = [Width::Byte, Width::Fixed, Width::Single, Width::Double];

impl Width {
    fn holds(self, count: f64) -> bool {
        match self {
            Self::Byte => f64::from(count as u8) == count,
            Self::Fixed => f64::from((count * 64.0) as u16) == count * 64.0,
            Self::Single => f64::from(count as f32) == count,
            Self::Double => true,
        }
    }

    fn write(self, counts: &[f64], out: &mut Vec<u8>) {
        let all = counts.iter();
        match self {
            Self::Byte => out.extend(all.map(|&it| it as u8)),
            Self::Fixed => out.extend(all.flat_map(|it| ((it * 64.0) as u16).to_le_bytes())),
            Self::Single => out.extend(all.flat_map(|&it| (it as f32).to_le_bytes())),
            Self::Double => out.extend(all.flat_map(|it| it.to_le_bytes())),
        }
    }

    fn read(self, bytes: &[u8], out: &mut Vec<f64>) {
        match self {
            Self::Byte => out.extend(bytes.iter().map(|&it| f64::from(it))),
            Self::Fixed => {
                out.extend(words(bytes).map(|it| f64::from(u16::from_le_bytes(it)) / 64.0))
            }
            Self::Single => out.extend(words(bytes).map(|it| f64::from(f32::from_le_bytes(it)))),
            Self::Double => out.extend(words(bytes).map(f64::from_le_bytes)),
        }
    }
}

fn words<const N: usize>(bytes: &[u8]) -> impl Iterator<Item = [u8; N]> {
    bytes.as_chunks().0.iter().copied()
}

/// Some packed ids: the bytes of id i begin at `offsets[i]`.
#[derive(Debug)]
pub struct Packed {
    pub bytes: Vec<u8>,
    pub offsets: Vec<i64>,
}

impl Default for Packed {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            offsets: vec![0],
        }
    }
}

impl Packed {
    /// Adds every sequence of `counts`.
    pub fn extend(&mut self, counts: &Counts) -> Result<()> {
        for sequence in 0..counts.sequences() {
            for (tokens, counts) in (0..counts.views).map(|view| counts.of(sequence, view)) {
                let is_exact = |width: &Width| counts.iter().all(|&count| width.holds(count));
                let width = WIDTHS.into_iter().find(is_exact).unwrap_or(Width::Double);
                let head = u32::try_from(4 * tokens.len() + width as usize)
                    .map_err(|_| Error::input("an id has too many distinct events"))?;
                reserve(&mut self.bytes, 4 + 12 * tokens.len())?;
                self.bytes.extend(head.to_le_bytes());
                self.bytes
                    .extend(tokens.iter().flat_map(|token| token.to_le_bytes()));
                width.write(counts, &mut self.bytes);
            }
            push(&mut self.offsets, self.bytes.len() as i64)?;
        }
        Ok(())
    }
}

/// A borrowed [`Packed`] of a model with so many `views`. Its bytes are checked as they are read.
#[derive(Clone, Copy)]
pub struct Tallies<'a> {
    pub views: usize,
    pub bytes: &'a [u8],
    pub offsets: &'a [i64],
}

impl Tallies<'_> {
    /// The counts of the ids at these positions.
    pub fn unpacked(&self, positions: &[i64]) -> Result<Counts> {
        let mut counts = Counts {
            views: self.views,
            ..Counts::default()
        };
        let rows = || positions.iter().filter_map(|&at| self.row(at));
        ensure(rows().count() == positions.len(), DAMAGED)?;
        // A token takes at least five bytes.
        let most = rows().map(<[_]>::len).sum::<usize>() / 5;
        reserve(&mut counts.tokens, most)?;
        reserve(&mut counts.counts, most)?;
        reserve(&mut counts.ends, positions.len() * self.views)?;
        let is_whole = rows().all(|row| unpack(row, &mut counts).is_some());
        let are_counts =
            (counts.counts.iter()).fold(true, |all, it| all & (1e-9..1e30).contains(it));
        ensure(
            is_whole && are_counts && !counts.tokens.contains(&0),
            DAMAGED,
        )?;
        Ok(counts)
    }

    /// Id i is the sum of the id at `ours[i]` here, if that is not −1, and id i of `later`.
    pub fn plus(&self, ours: &[i64], later: Tallies, run: &Run) -> Result<Packed> {
        let (mut table, mut sums) = (Table::default(), Packed::default());
        for (&ours, theirs) in ours.iter().zip(0..) {
            run.check()?;
            let added = later.unpacked(&[theirs])?;
            sums.extend(&if ours < 0 {
                added
            } else {
                self.unpacked(&[ours])?.plus(&added, &mut table)?
            })?;
        }
        Ok(sums)
    }

    /// The profiles of the ids at these positions, as ids of `side`.
    pub fn profiles(
        &self,
        model: &Model,
        side: usize,
        positions: &[i64],
        run: &Run,
    ) -> Result<Profiles> {
        let piece = |some: &[i64]| {
            run.check()?;
            model.profiles_of(&[&self.unpacked(some)?], side, &Run::serial())
        };
        let pieces = run.each(positions.chunks(PIECE).collect(), piece)?;
        if pieces.is_empty() {
            return model.profiles_of(&[], side, run);
        }
        let all = Vec::from_iter(0..positions.len() as u32);
        Profiles::joined(&Vec::from_iter(&pieces), &all)
    }

    fn row(&self, position: i64) -> Option<&[u8]> {
        let ends = self.offsets.get(usize::try_from(position).ok()?..)?;
        let [start, stop] = ends.first_chunk()?.map(|end| end as usize);
        self.bytes.get(start..stop)
    }
}

/// Appends one id to `out`, unless its bytes are too few or too many.
fn unpack(mut row: &[u8], out: &mut Counts) -> Option<()> {
    for _ in 0..out.views {
        let head = u32::from_le_bytes(*row.split_off(..4)?.first_chunk()?) as usize;
        let (size, width) = (head / 4, WIDTHS[head % 4]);
        let tokens = words(row.split_off(..4 * size)?);
        out.tokens.extend(tokens.map(u32::from_le_bytes));
        width.read(row.split_off(..size << width as usize)?, &mut out.counts);
        out.ends.push(out.tokens.len());
    }
    row.is_empty().then_some(())
}
