//! One side's sequences, and their classes of identical ones.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::error::Result;
use crate::run::Run;
use crate::score::Score;
use crate::search::Item;

/// Sequences, each ranked by its place in the list, with the block that it belongs to.
#[derive(Debug, Default)]
pub struct Side {
    pub items: Vec<Item>,
    pub blocks: Vec<u32>,
}

/// The ranks on each side of every block that both sides have.
pub fn blocks(sides: [&Side; 2]) -> Vec<[Vec<u32>; 2]> {
    let count = sides[0]
        .blocks
        .iter()
        .max()
        .map_or(0, |&last| last as usize + 1);
    let mut blocks = vec![[Vec::new(), Vec::new()]; count];
    for (at, side) in sides.into_iter().enumerate() {
        for (rank, &block) in (0..).zip(&side.blocks) {
            if let Some(ranks) = blocks.get_mut(block as usize) {
                ranks[at].push(rank);
            }
        }
    }
    blocks.retain(|ranks| ranks.iter().all(|ranks| !ranks.is_empty()));
    blocks
}

/// A side with one sequence for each class of identical ones, so that their ties cost nothing.
///
/// Classes are ranked by their first members.
#[derive(Debug)]
pub struct Classes {
    pub distinct: Side,
    starts: Vec<u32>,
    members: Vec<u32>,
}

impl Classes {
    /// Joins the sequences of `side` that agree in content, shift and block.
    pub fn new(side: &Side, score: &dyn Score, run: &Run) -> Result<Self> {
        let identify = |position: usize, words: &mut Vec<u64>| {
            words.clear();
            words.extend([
                u64::from(side.blocks[position]),
                side.items[position].shift.to_bits(),
            ]);
            score.identify(side.items[position].sequence, words);
        };
        let hashes = run.each(run.pieces(side.items.len(), 4096), |piece| {
            let mut words = Vec::new();
            let hash = |position| {
                identify(position, &mut words);
                FxBuildHasher.hash_one(pulp::bytemuck::cast_slice::<u64, u8>(&words))
            };
            Ok(piece.map(hash).collect::<Vec<u64>>())
        })?;
        let (mut distinct, mut firsts, mut classes) = (Side::default(), Vec::new(), Vec::new());
        let (mut by_hash, mut own, mut other) = (FxHashMap::default(), Vec::new(), Vec::new());
        for (position, mut hash) in hashes.into_iter().flatten().enumerate() {
            run.check()?;
            let class = loop {
                let class = *by_hash.entry(hash).or_insert(firsts.len());
                let Some(&first) = firsts.get(class) else {
                    firsts.push(position);
                    distinct.items.push(Item {
                        rank: class as u32,
                        ..side.items[position]
                    });
                    distinct.blocks.push(side.blocks[position]);
                    break class;
                };
                identify(position, &mut own);
                identify(first, &mut other);
                if own == other {
                    break class;
                }
                hash = hash.wrapping_add(1);
            };
            classes.push(class);
        }
        let mut members: Vec<u32> = (0..classes.len() as u32).collect();
        members.sort_by_key(|&position| classes[position as usize]);
        let mut starts = vec![0; firsts.len() + 1];
        classes.iter().for_each(|class| starts[class + 1] += 1);
        (1..starts.len()).for_each(|class| starts[class] += starts[class - 1]);
        Ok(Self {
            distinct,
            starts,
            members,
        })
    }

    /// The rising positions of a class's sequences.
    pub fn members(&self, class: u32) -> &[u32] {
        &self.members
            [self.starts[class as usize] as usize..self.starts[class as usize + 1] as usize]
    }

    /// How many members each class has.
    pub fn sizes(&self) -> Vec<u32> {
        self.starts
            .windows(2)
            .map(|ends| ends[1] - ends[0])
            .collect()
    }
}
