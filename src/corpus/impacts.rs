//! Posting lists of rare tokens, each with its heaviest postings first (impact order).

use rustc_hash::FxHashMap;

use super::postings::Posting;
use crate::error::{Result, collected, ensure, ensure_room, push};
use crate::run::Run;

/// Tokens are dealt to so many shards, which are sorted one by one, in the cache.
const SHARDS: usize = 256;

/// Postings on their way into the lists: for each shard, the token with the weight, and the position.
pub struct Batch(Vec<Vec<([u32; 2], u32)>>);

#[derive(Default)]
struct Shard {
    /// Where each token's list starts and ends.
    spans: FxHashMap<u32, [u32; 2]>,
    postings: Vec<Posting>,
}

#[derive(Default)]
pub struct ImpactLists(Vec<Shard>);

fn shard(token: u32) -> usize {
    token as usize % SHARDS
}

impl Batch {
    pub fn new() -> Self {
        Self(vec![Vec::new(); SHARDS])
    }

    /// Adds the posting of a token whose `weight` is positive.
    pub fn push(&mut self, token: u32, position: u32, weight: f32) -> Result<()> {
        push(
            &mut self.0[shard(token)],
            ([token, !weight.to_bits()], position),
        )
    }
}

impl ImpactLists {
    /// The lists of these postings, cut to their first `longest`.
    pub fn new(mut batches: Vec<Batch>, longest: usize, run: &Run) -> Result<Self> {
        let parts = |at: usize| {
            Vec::from_iter(batches.iter_mut().map(|its| std::mem::take(&mut its.0[at])))
        };
        let shards = run.each((0..SHARDS).map(parts).collect(), |parts| {
            let mut all = collected(parts.into_iter().flatten())?;
            ensure(
                u32::try_from(all.len()).is_ok(),
                "a block has too many events. Use finer blocks",
            )?;
            // The sort is stable, so equal weights stay in the order of their positions.
            all.sort_by_key(|&([token, weight], _)| u64::from(token) << 32 | u64::from(weight));
            let lists = || {
                all.chunk_by(|a, b| a.0[0] == b.0[0])
                    .map(|list| &list[..list.len().min(longest)])
            };
            ensure_room(32 * all.len())?;
            let mut shard = Shard::default();
            shard.spans.reserve(lists().count());
            shard.postings.reserve_exact(lists().map(<[_]>::len).sum());
            for list in lists() {
                let start = shard.postings.len() as u32;
                shard
                    .spans
                    .insert(list[0].0[0], [start, start + list.len() as u32]);
                let posting = |&([_, weight], position): &([u32; 2], u32)| {
                    (position, f32::from_bits(!weight))
                };
                shard.postings.extend(list.iter().map(posting));
            }
            Ok(shard)
        })?;
        Ok(Self(shards))
    }

    /// The list of a token, if some sequence has it.
    #[inline]
    pub fn get(&self, token: u32) -> Option<&[Posting]> {
        let shard = &self.0[shard(token)];
        let &[start, end] = shard.spans.get(&token)?;
        Some(&shard.postings[start as usize..end as usize])
    }
}
