//! Numbers byte strings by first appearance, across any number of batches.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::error::{Error, Result, reserve};

/// The distinct strings seen so far, end to end, as Arrow lays out a column of text.
#[derive(Debug)]
pub struct Interner {
    bytes: Vec<u8>,
    offsets: Vec<usize>,
    codes: HashTable<u32>,
}

impl Default for Interner {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            offsets: vec![0],
            codes: HashTable::new(),
        }
    }
}

impl Interner {
    /// The code of each string `bytes[offsets[i]..offsets[i + 1]]`.
    pub fn encode(&mut self, bytes: &[u8], offsets: &[i64]) -> Result<Vec<u32>> {
        let mut codes = Vec::new();
        reserve(&mut codes, offsets.len().saturating_sub(1))?;
        for ends in offsets.windows(2) {
            let text = bytes
                .get(ends[0] as usize..ends[1] as usize)
                .ok_or_else(|| Error::input("a column's offsets lie outside its data"))?;
            let hash = FxBuildHasher.hash_one(text);
            let known = self.codes.find(hash, |&code| {
                entry(&self.bytes, &self.offsets, code) == text
            });
            codes.push(match known {
                Some(&code) => code,
                None => self.insert(text, hash)?,
            });
        }
        Ok(codes)
    }

    /// The strings in the order of their codes, in the layout that [`Self::encode`] takes.
    pub fn into_parts(self) -> (Vec<u8>, Vec<usize>) {
        (self.bytes, self.offsets)
    }

    #[cold]
    fn insert(&mut self, text: &[u8], hash: u64) -> Result<u32> {
        let too_many = || Error::input("too many distinct values to hold. Split the table");
        let code = i32::try_from(self.codes.len()).map_err(|_| too_many())? as u32;
        reserve(&mut self.bytes, text.len())?;
        reserve(&mut self.offsets, 1)?;
        let rehash = |&code: &u32| FxBuildHasher.hash_one(entry(&self.bytes, &self.offsets, code));
        self.codes.try_reserve(1, rehash).map_err(|_| too_many())?;
        self.codes.insert_unique(hash, code, rehash);
        self.bytes.extend_from_slice(text);
        self.offsets.push(self.bytes.len());
        Ok(code)
    }
}

fn entry<'a>(bytes: &'a [u8], offsets: &[usize], code: u32) -> &'a [u8] {
    &bytes[offsets[code as usize]..offsets[code as usize + 1]]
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
        let parts = (b"007707x".to_vec(), vec![0, 3, 4, 4, 6, 7]);
        assert_eq!(interner.into_parts(), parts);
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
