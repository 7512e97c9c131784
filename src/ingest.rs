//! The per-row loops of reading a table: numbering its values, and sorting its rows.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::error::{Error, Result, ensure, filled, reserve};
use crate::run::Run;

/// The rows that one thread handles between two checks for cancellation.
const PIECE: usize = 1 << 18;

/// A string of under 16 bytes, padded with zeros, with its length in the last byte.
type Short = [u8; 16];

/// Numbers byte strings by first appearance, across any number of batches.
#[derive(Debug, Default)]
pub struct Interner {
    strings: Strings,
    /// Most ids and symbols are short, and are compared in the table with no further look-up.
    short: HashTable<(Short, u32)>,
    long: HashTable<u32>,
    /// Typed values of 8 bytes, or strings of fewer with their length in the last byte.
    words: HashTable<(u64, u32)>,
}

/// Strings end to end, as Arrow lays out a column of text.
#[derive(Debug)]
pub struct Strings {
    /// The bytes of all of them.
    pub bytes: Vec<u8>,
    /// Where each starts, and where the last one ends.
    pub offsets: Vec<usize>,
}

impl Interner {
    /// The code of each string `bytes[offsets[i]..offsets[i + 1]]`.
    pub fn encode(&mut self, bytes: &[u8], offsets: &[i64]) -> Result<Vec<u32>> {
        let mut codes = Vec::new();
        reserve(&mut codes, offsets.len().saturating_sub(1))?;
        for ends in offsets.windows(2) {
            let (start, text) = (ends[0] as usize, string_at(bytes, ends)?);
            codes.push(if text.len() < size_of::<u64>() {
                let padded = u128::from_le_bytes(shortened(&bytes[start..], text.len()));
                self.word_code(text, padded as u64 | (text.len() as u64) << 56)?
            } else if text.len() < size_of::<Short>() {
                self.short_code(text, shortened(&bytes[start..], text.len()))?
            } else {
                self.long_code(text)?
            });
        }
        Ok(codes)
    }

    /// The code of each word, which is stored as its 8 bytes. One interner takes either words
    /// or strings.
    pub fn encode_words(&mut self, words: &[u64]) -> Result<Vec<u32>> {
        let mut codes = Vec::new();
        reserve(&mut codes, words.len())?;
        for &word in words {
            codes.push(self.word_code(&word.to_ne_bytes(), word)?);
        }
        Ok(codes)
    }

    /// The distinct strings in the order of their codes.
    pub fn into_strings(self) -> Strings {
        self.strings
    }

    #[inline]
    fn word_code(&mut self, text: &[u8], word: u64) -> Result<u32> {
        let hash = FxBuildHasher.hash_one(word);
        if let Some(&(_, code)) = self.words.find(hash, |&(known, _)| known == word) {
            return Ok(code);
        }
        let code = self.strings.push(text)?;
        let rehash = |(word, _): &(u64, u32)| FxBuildHasher.hash_one(word);
        self.words.try_reserve(1, rehash).map_err(|_| too_many())?;
        self.words.insert_unique(hash, (word, code), rehash);
        Ok(code)
    }

    fn short_code(&mut self, text: &[u8], key: Short) -> Result<u32> {
        let hash = FxBuildHasher.hash_one(key);
        if let Some(&(_, code)) = self.short.find(hash, |(known, _)| *known == key) {
            return Ok(code);
        }
        let code = self.strings.push(text)?;
        let rehash = |(key, _): &(Short, u32)| FxBuildHasher.hash_one(key);
        self.short.try_reserve(1, rehash).map_err(|_| too_many())?;
        self.short.insert_unique(hash, (key, code), rehash);
        Ok(code)
    }

    fn long_code(&mut self, text: &[u8]) -> Result<u32> {
        let hash = FxBuildHasher.hash_one(text);
        if let Some(&code) = self.long.find(hash, |&code| self.strings.get(code) == text) {
            return Ok(code);
        }
        let code = self.strings.push(text)?;
        let rehash = |&code: &u32| FxBuildHasher.hash_one(self.strings.get(code));
        self.long.try_reserve(1, rehash).map_err(|_| too_many())?;
        self.long.insert_unique(hash, code, rehash);
        Ok(code)
    }
}

/// The first `length` of `bytes`. Masking a whole word is much faster than copying part of one.
fn shortened(bytes: &[u8], length: usize) -> Short {
    let word = bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = Short::default();
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    });
    let kept = u128::from_le_bytes(word) & ((1 << (8 * length)) - 1);
    (kept | (length as u128) << 120).to_le_bytes()
}

impl Default for Strings {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            offsets: vec![0],
        }
    }
}

impl Strings {
    fn get(&self, code: u32) -> &[u8] {
        &self.bytes[self.offsets[code as usize]..self.offsets[code as usize + 1]]
    }

    #[cold]
    fn push(&mut self, text: &[u8]) -> Result<u32> {
        let code = i32::try_from(self.offsets.len()).map_err(|_| too_many())? as u32 - 1;
        reserve(&mut self.bytes, text.len())?;
        reserve(&mut self.offsets, 1)?;
        self.bytes.extend_from_slice(text);
        self.offsets.push(self.bytes.len());
        Ok(code)
    }
}

fn too_many() -> Error {
    Error::input("too many distinct ids or symbols to hold in memory. Split the table")
}

fn string_at<'a>(bytes: &'a [u8], ends: &[i64]) -> Result<&'a [u8]> {
    let text = bytes.get(ends[0] as usize..ends[1] as usize);
    text.ok_or_else(|| Error::input("a column's offsets lie outside its data"))
}

/// A hash of each string: 64-bit FNV-1a, then SplitMix64's finaliser to mix the high bits down.
///
/// Saved models hold these values, so the function must never change.
pub fn stable_hashes(bytes: &[u8], offsets: &[i64]) -> Result<Vec<u64>> {
    let mut hashes = Vec::new();
    reserve(&mut hashes, offsets.len())?;
    for ends in offsets.windows(2) {
        hashes.push(stable_hash(string_at(bytes, ends)?));
    }
    Ok(hashes)
}

/// One of [`stable_hashes`].
#[inline]
pub fn stable_hash(bytes: &[u8]) -> u64 {
    let mut hash = 0xcbf2_9ce4_8422_2325_u64;
    for &byte in bytes {
        hash = (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    }
    hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ (hash >> 31)
}

/// Reads `fields` decimal numbers from fixed places in each string, into one row for each field.
///
/// String `i` has the layout `layouts[i]`, and `spans` holds the start and the end of every field
/// of every layout. The spans must hold digits; an empty one reads as 0.
pub fn read_fields(
    bytes: &[u8],
    offsets: &[i64],
    layouts: &[u32],
    spans: &[u32],
    fields: usize,
) -> Result<Vec<i32>> {
    let outside = || Error::input("a field lies outside its text");
    let mut numbers = filled(0, fields * layouts.len())?;
    for (row, (ends, &layout)) in offsets.windows(2).zip(layouts).enumerate() {
        let (text, first) = (string_at(bytes, ends)?, 2 * fields * layout as usize);
        let spans = spans.get(first..first + 2 * fields).ok_or_else(outside)?;
        for (field, span) in spans.chunks_exact(2).enumerate() {
            let digits = text.get(span[0] as usize..span[1] as usize);
            let digits = digits.ok_or_else(outside)?.iter();
            numbers[field * layouts.len() + row] = digits.fold(0_i32, |number, digit| {
                number.wrapping_mul(10).wrapping_add(i32::from(digit & 15))
            });
        }
    }
    Ok(numbers)
}

/// Counting sort of the rows by `places[ids[row]]`, which keeps the order of each id's rows.
///
/// Writes the sorted row numbers to `order`, and returns where each place's rows start and end.
pub fn group_rows(ids: &[u32], places: &[u32], order: &mut [u32]) -> Result<Vec<i64>> {
    let known = |&id: &u32| (id as usize) < places.len();
    let fits = ids.len() == order.len() && u32::try_from(ids.len()).is_ok();
    let sound = fits && ids.iter().chain(places).all(known);
    ensure(sound, "a row's id has no place")?;
    let mut next = filled(0_u32, places.len())?;
    for &id in ids {
        next[id as usize] += 1;
    }
    let mut offsets = filled(0_i64, places.len() + 1)?;
    for (&length, &place) in next.iter().zip(places) {
        offsets[place as usize + 1] += i64::from(length);
    }
    for place in 0..places.len() {
        offsets[place + 1] += offsets[place];
    }
    for (next, &place) in next.iter_mut().zip(places) {
        *next = offsets[place as usize] as u32;
    }
    for (row, &id) in ids.iter().enumerate() {
        order[next[id as usize] as usize] = row as u32;
        next[id as usize] += 1;
    }
    Ok(offsets)
}

/// Sorts each group of `order` by `times[row]`, then by `fractions[row]`, then by row.
///
/// `i64::MIN` is an unknown time, and goes last. Returns whether any row moved.
pub fn sort_groups(
    run: &Run,
    offsets: &[i64],
    order: &mut [u32],
    times: &[i64],
    fractions: Option<&[f64]>,
) -> Result<bool> {
    let rows = order.len();
    let sound = offsets.first() == Some(&0)
        && offsets.last() == Some(&(rows as i64))
        && offsets.is_sorted()
        && times.len() == rows
        && fractions.is_none_or(|fractions| fractions.len() == rows)
        && order.iter().all(|&row| (row as usize) < rows);
    ensure(sound, "the groups do not cover the rows")?;
    // Subtracting 1 wraps the unknown time around to the largest.
    let key = |row: u32| times[row as usize].wrapping_sub(1);
    if fractions.is_none() && (0..rows as u32).map(key).is_sorted() {
        return Ok(false);
    }
    let (mut pieces, mut rest, mut first) = (Vec::new(), order, 0);
    for last in 1..offsets.len() {
        let length = (offsets[last] - offsets[first]) as usize;
        if length >= PIECE || last + 1 == offsets.len() {
            let (piece, after) = rest.split_at_mut(length);
            pieces.push((&offsets[first..=last], piece));
            (rest, first) = (after, last);
        }
    }
    let moved = run.each(pieces, |(bounds, piece)| {
        let mut keyed = Vec::new();
        reserve(&mut keyed, piece.len())?;
        keyed.extend(piece.iter().map(|&row| (key(row), row)));
        for ends in bounds.windows(2) {
            let group = &mut keyed[(ends[0] - bounds[0]) as usize..(ends[1] - bounds[0]) as usize];
            match fractions {
                None => group.sort_unstable_by_key(|&(time, row)| {
                    (i128::from(time) << 32) | i128::from(row)
                }),
                // The bits of floats that are not negative rise with their values.
                Some(fractions) => group.sort_unstable_by_key(|&(time, row)| {
                    (time, fractions[row as usize].abs().to_bits(), row)
                }),
            }
        }
        let mut moved = false;
        for (place, (_, row)) in piece.iter_mut().zip(keyed) {
            moved |= std::mem::replace(place, row) != row;
        }
        Ok(moved)
    })?;
    Ok(moved.contains(&true))
}

/// `out[i] = values[indices[i]]`.
pub fn gather<T, I>(run: &Run, values: &[T], indices: &[I], out: &mut [T]) -> Result<()>
where
    T: Copy + Send + Sync,
    I: Copy + Sync + Into<u64>,
{
    ensure(indices.len() == out.len(), "each index needs a place")?;
    let pieces = out.chunks_mut(PIECE).zip(indices.chunks(PIECE)).collect();
    run.each(pieces, |(out, indices): (&mut [T], &[I])| {
        for (place, &index) in out.iter_mut().zip(indices) {
            let value = values.get(index.into() as usize);
            *place = *value.ok_or_else(|| Error::input("an index lies outside its column"))?;
        }
        Ok(())
    })
    .map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_carry_over_between_batches() {
        let mut interner = Interner::default();
        let first = interner.encode(b"007707", &[0, 3, 4, 4, 6]);
        assert_eq!(first, Ok(vec![0, 1, 2, 3]));
        assert_eq!(interner.encode(b"-07x7", &[1, 3, 4, 5]), Ok(vec![3, 4, 1]));
        let strings = interner.into_strings();
        assert_eq!(strings.bytes, b"007707x");
        assert_eq!(strings.offsets, [0, 3, 4, 4, 6, 7]);
    }

    #[test]
    fn strings_of_zeros_differ_by_their_length_alone() {
        let mut interner = Interner::default();
        for following in [vec![], vec![7; 20]] {
            for length in 0..40 {
                let bytes = [vec![0; length], following.clone()].concat();
                let codes = interner.encode(&bytes, &[0, length as i64]);
                assert_eq!(codes, Ok(vec![length as u32]));
            }
        }
    }

    #[test]
    fn rows_are_sorted_by_id_and_then_by_time_with_unknown_times_last() {
        let (mut order, run) = ([0; 5], Run::serial());
        let offsets = group_rows(&[0, 1, 0, 1, 0], &[1, 0], &mut order).unwrap();
        assert_eq!((&offsets[..], order), (&[0, 2, 5][..], [1, 3, 0, 2, 4]));
        let times = [i64::MIN, 7, 5, 7, -5];
        let moved = sort_groups(&run, &offsets, &mut order, &times, None);
        assert_eq!((moved, order), (Ok(true), [1, 3, 4, 2, 0]));
        let fractions = [0.0, 0.5, 0.0, 0.25, 0.0];
        sort_groups(&run, &offsets, &mut order, &times, Some(&fractions)).unwrap();
        assert_eq!(order, [3, 1, 4, 2, 0]);
        assert!(group_rows(&[2], &[1, 0], &mut [0]).is_err());
    }

    #[test]
    fn fields_are_read_where_each_layout_has_them() {
        let read = |spans| read_fields(b"9:3010:05", &[0, 4, 9], &[0, 1], spans, 2);
        assert_eq!(read(&[0, 1, 2, 4, 0, 2, 3, 5]), Ok(vec![9, 10, 30, 5]));
        assert!(read(&[0, 1, 2, 5, 0, 2, 3, 5]).is_err());
    }

    #[test]
    fn gathering_checks_its_indices() {
        let mut out = [0; 3];
        gather(&Run::serial(), &[5, 6], &[1_u8, 0, 1], &mut out).unwrap();
        assert_eq!(out, [6, 5, 6]);
        assert!(gather(&Run::serial(), &[5], &[1_u8, 0, 1], &mut out).is_err());
    }

    #[test]
    fn codes_survive_the_growth_of_the_table() {
        let bytes: Vec<u8> = (0..5000_u32).flat_map(u32::to_le_bytes).collect();
        let offsets: Vec<i64> = (0..=5000).map(|i| 4 * i).collect();
        let mut interner = Interner::default();
        for _ in 0..2 {
            assert_eq!(interner.encode(&bytes, &offsets), Ok((0..5000).collect()));
        }
    }

    #[test]
    fn offsets_outside_the_data_are_refused() {
        for offsets in [[0, 3], [-1, 1], [2, 1]] {
            assert!(Interner::default().encode(b"ab", &offsets).is_err());
        }
    }
}
