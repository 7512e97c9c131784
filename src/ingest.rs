//! The per-row loops of reading a table: numbering its strings, and grouping its rows by id.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::error::{Error, Result, reserve};

/// A string of under 16 bytes, padded with zeros, with its length in the last byte.
type Short = [u8; 16];

/// Numbers byte strings by first appearance, across any number of batches.
#[derive(Debug, Default)]
pub struct Interner {
    strings: Strings,
    /// Most ids and symbols are short, and are compared in the table with no further look-up.
    short: HashTable<(Short, u32)>,
    long: HashTable<u32>,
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
            let (start, end) = (ends[0] as usize, ends[1] as usize);
            let Some(text) = bytes.get(start..end) else {
                return Err(Error::input("a column's offsets lie outside its data"));
            };
            codes.push(if text.len() < size_of::<Short>() {
                self.short_code(text, shortened(&bytes[start..], text.len()))?
            } else {
                self.long_code(text)?
            });
        }
        Ok(codes)
    }

    /// The distinct strings in the order of their codes.
    pub fn into_strings(self) -> Strings {
        self.strings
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

/// One step of a counting sort: each row takes the place `next[id]`, which then moves on by one.
pub fn next_places(ids: &[u32], next: &mut [i64]) -> Result<Vec<i64>> {
    let mut places = Vec::new();
    reserve(&mut places, ids.len())?;
    for &id in ids {
        let Some(place) = next.get_mut(id as usize) else {
            return Err(Error::input("a row's id has no place"));
        };
        places.push(*place);
        *place += 1;
    }
    Ok(places)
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
    fn the_rows_of_an_id_take_consecutive_places() {
        let mut next = [2, 0];
        assert_eq!(next_places(&[0, 1, 0, 1], &mut next), Ok(vec![2, 0, 3, 1]));
        assert_eq!(next, [4, 2]);
        assert!(next_places(&[2], &mut next).is_err());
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
