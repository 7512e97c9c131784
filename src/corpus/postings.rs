//! An inverted index of one view: for each token, the sequences that have it.

use rustc_hash::FxHashMap;

use crate::error::{Result, ensure, filled, reserve};
use crate::model::profiles::Profiles;

/// A sequence's position among those indexed, and its entry for the token.
pub type Posting = (u32, f32);

/// The postings of each token, by rising position.
pub struct Postings {
    /// Tokens are numbered in the order in which they first appear.
    numbers: FxHashMap<u32, u32>,
    starts: Vec<u32>,
    postings: Vec<Posting>,
}

impl Postings {
    /// The index of one view of these sequences.
    pub fn new(profiles: &Profiles, sequences: &[u32], view: usize) -> Result<Self> {
        let entries = |&sequence: &u32| profiles.get(sequence).view(view).0;
        let (mut numbers, mut starts, mut numbered) =
            (FxHashMap::default(), vec![0u32; 2], Vec::new());
        let total: usize = sequences.iter().map(|at| entries(at).len()).sum();
        ensure(
            u32::try_from(total).is_ok(),
            "a block has too many events. Use finer blocks",
        )?;
        reserve(&mut numbered, total)?;
        for &(token, _) in sequences.iter().flat_map(entries) {
            let next = starts.len() as u32 - 2;
            let number = *numbers.entry(token).or_insert(next);
            if number == next {
                starts.push(0);
            }
            starts[number as usize + 2] += 1;
            numbered.push(number);
        }
        for at in 2..starts.len() {
            starts[at] += starts[at - 1];
        }
        // While they are filled, `starts[number + 1]` moves from a list's start to its end.
        let (mut postings, mut numbered) = (filled((0, 0.0), total)?, numbered.into_iter());
        for (sequence, position) in sequences.iter().zip(0..) {
            for (&(_, value), number) in entries(sequence).iter().zip(&mut numbered) {
                let next = &mut starts[number as usize + 1];
                postings[*next as usize] = (position, value);
                *next += 1;
            }
        }
        Ok(Self {
            numbers,
            starts,
            postings,
        })
    }

    /// How many tokens there are.
    pub fn tokens(&self) -> usize {
        self.numbers.len()
    }

    /// A token's number, if some sequence has it.
    #[inline]
    pub fn number(&self, token: u32) -> Option<usize> {
        self.numbers.get(&token).map(|&number| number as usize)
    }

    /// The postings of the token with this number.
    #[inline]
    pub fn list(&self, number: usize) -> &[Posting] {
        &self.postings[self.starts[number] as usize..self.starts[number + 1] as usize]
    }
}
