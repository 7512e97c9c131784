//! Finds each sequence's best partners under a model: exactly, or through an index.
//!
//! A [`Corpus`] is one side, cut into segments that are searched one by one. An [`Executor`] puts
//! queries to two corpora, wherever those are. A [`Search`] decides what to ask of it, and selects
//! pairs from the answers.

pub mod cache;
mod cells;
mod config;
mod exact;
mod impacts;
mod index;
mod postings;
pub mod score;
mod search;
mod segment;
mod select;
mod sweep;

use std::sync::{Arc, Mutex};

pub use config::SearchConfig;
pub use search::{Executor, Query, Search};
use segment::Segment;

use crate::error::{Result, ensure};
use crate::model::evidence::{Pairing, Weights};
use crate::model::profiles::Profiles;
use crate::neighbours::Neighbours;
use crate::run::{Run, lock};

/// The position of a sequence that is no longer there.
pub const GONE: u32 = u32::MAX;

/// The sequences of one side, in which others look for partners.
pub struct Corpus {
    pub profiles: Arc<Profiles>,
    pub weights: Vec<Weights>,
    /// Each sequence's block.
    pub blocks: Vec<u32>,
    /// The segments of each block.
    segments: Vec<Vec<Segment>>,
    config: SearchConfig,
}

/// Some sequences that look for partners in a corpus.
#[derive(Clone, Copy)]
pub struct Askers<'a> {
    pub profiles: &'a Profiles,
    /// Their rising positions in `profiles`, and the block of each.
    pub rows: &'a [u32],
    pub blocks: &'a [u32],
}

/// The positions in `blocks` of the members of each of so many blocks.
fn grouped(blocks: &[u32], count: usize) -> Result<Vec<Vec<u32>>> {
    let mut members = vec![Vec::new(); count];
    for (&block, position) in blocks.iter().zip(0..) {
        ensure((block as usize) < count, "a block is out of range")?;
        crate::error::push(&mut members[block as usize], position)?;
    }
    Ok(members)
}

/// Cuts `members`, whose sizes `bytes` gives, into the fewest equal runs within `limit`.
pub fn split(members: &[u32], bytes: impl Fn(u32) -> u64, limit: u64) -> Vec<Vec<u32>> {
    let total: u64 = members.iter().map(|&member| bytes(member)).sum();
    let count = total.div_ceil(limit).max(1);
    let (mut runs, mut before) = (vec![Vec::new(); count as usize], 0u128);
    for &member in members {
        runs[(before * u128::from(count) / u128::from(total.max(1))) as usize].push(member);
        before += u128::from(bytes(member));
    }
    runs.retain(|run| !run.is_empty());
    runs
}

impl Corpus {
    /// A corpus of sequences in these `blocks`. `indexed` says which blocks get an index.
    pub fn new(
        profiles: Arc<Profiles>,
        weights: &[Weights],
        blocks: &[u32],
        indexed: &[bool],
        config: &SearchConfig,
    ) -> Result<Self> {
        ensure(
            blocks.len() == profiles.sequences(),
            "each sequence needs a block",
        )?;
        let segments = |(members, &indexed): (Vec<u32>, &bool)| {
            let bytes = |member| profiles.get(member).bytes() as u64;
            let runs = split(&members, bytes, config.segment_bytes).into_iter();
            runs.map(|run| Segment::new(run, indexed)).collect()
        };
        let members = grouped(blocks, indexed.len())?;
        let corpus = Self {
            segments: members.into_iter().zip(indexed).map(segments).collect(),
            weights: weights.to_vec(),
            blocks: blocks.to_vec(),
            config: config.clone(),
            profiles,
        };
        corpus.pairing(&corpus.profiles).check()?;
        Ok(corpus)
    }

    /// Takes over the indexes of an `earlier` corpus, whose sequence i is now `moved[i]` or
    /// [`GONE`]. The sequences that those lack make a segment of their own.
    pub fn inherit(&mut self, earlier: &Self, moved: &[u32]) {
        let mut inherited = vec![Vec::new(); self.segments.len()];
        for segment in earlier.segments.iter().flatten() {
            let Some(kept) = segment.moved(moved) else {
                continue;
            };
            let blocks = || kept.members().map(|member| self.blocks[member as usize]);
            let block = blocks()
                .next()
                .filter(|&first| blocks().all(|its| its == first));
            if let Some(block) = block {
                inherited[block as usize].push(kept);
            }
        }
        let mut is_covered = vec![false; self.blocks.len()];
        for (own, mut kept) in self.segments.iter_mut().zip(inherited) {
            for member in kept.iter().flat_map(Segment::members) {
                is_covered[member as usize] = true;
            }
            let members = || own.iter().flat_map(Segment::members);
            let rest: Vec<u32> = members().filter(|&at| !is_covered[at as usize]).collect();
            let stale = rest.len().max(kept.iter().map(Segment::gone).sum());
            if own.iter().all(Segment::is_indexed)
                && stale as f64 <= self.config.most_stale * members().count() as f64
            {
                let indexed = rest.len() > 2 * self.config.exact_pairs;
                kept.extend((!rest.is_empty()).then(|| Segment::new(rest, indexed)));
                *own = kept;
            }
        }
    }

    /// The pairs of `rows` with these sequences.
    pub fn pairing<'a>(&'a self, rows: &'a Profiles) -> Pairing<'a> {
        Pairing {
            rows,
            columns: &self.profiles,
            weights: &self.weights,
        }
    }

    /// Whether a search would have to build an index first.
    pub fn lacks_index(&self) -> bool {
        self.segments.iter().flatten().any(Segment::lacks_index)
    }

    /// Builds every index now, and not when a search first needs it.
    pub fn build_indexes(&self, run: &Run) -> Result<()> {
        let segments = self.segments.iter().flatten().collect();
        run.each(segments, |segment| segment.index(self, run).map(drop))
            .map(drop)
    }

    /// The `top` best partners here of each asker. No sequence is its own partner.
    ///
    /// The second lists have `back` places for each sequence here: its best partners among the
    /// pairs that were compared. Those are all pairs where there is no index, or if `exact`.
    pub fn nearest(
        &self,
        askers: Askers,
        [top, back]: [usize; 2],
        exact: bool,
        run: &Run,
    ) -> Result<[Neighbours; 2]> {
        let (pairing, rows) = (self.pairing(askers.profiles), askers.rows);
        pairing.check()?;
        let count = askers.profiles.sequences();
        ensure(
            top > 0
                && rows.len() == askers.blocks.len()
                && rows.iter().all(|&row| (row as usize) < count),
            "the rows do not fit their side",
        )?;
        let asking = grouped(askers.blocks, self.segments.len())?;
        let searches: Vec<(&Vec<u32>, &Segment)> = (asking.iter().zip(&self.segments))
            .filter(|(places, _)| !places.is_empty())
            .flat_map(|(places, segments)| segments.iter().map(move |its| (places, its)))
            .collect();
        let pairs = |(places, segment): &(&Vec<u32>, &Segment)| places.len() * segment.size();
        run.expect(searches.iter().map(pairs).sum::<usize>() as u64);
        let forward = Mutex::new(Neighbours::new(rows.len(), top)?);
        let backward = Mutex::new(Neighbours::new(self.blocks.len(), back)?);
        run.each(searches, |(places, segment)| {
            let rows: Vec<u32> = places.iter().map(|&place| rows[place as usize]).collect();
            let index = if exact {
                None
            } else {
                segment.index(self, run)?
            };
            let found = if let Some(index) = index {
                let found = segment.through(&index, pairing, &rows, top, &index.config, run)?;
                let mut backward = lock(&backward);
                for (at, &row) in rows.iter().enumerate().filter(|_| back > 0) {
                    for (evidence, column) in found.of(at) {
                        backward.offer(column as usize, (evidence, row));
                    }
                }
                found
            } else {
                let columns: Vec<u32> = segment.members().collect();
                let [found, theirs] = exact::nearest(pairing, &rows, &columns, [top, back], run)?;
                lock(&backward).merge(&theirs, columns);
                found
            };
            lock(&forward).merge(&found, places.iter().copied());
            Ok(())
        })?;
        Ok([forward, backward].map(|lists| lists.into_inner().unwrap_or_else(|p| p.into_inner())))
    }

    /// Writes the evidence of every sequence of `profiles` with every one here, row by row.
    pub fn matrix(&self, profiles: &Profiles, out: &mut [f64], run: &Run) -> Result<()> {
        exact::matrix(self.pairing(profiles), out, run)
    }
}
