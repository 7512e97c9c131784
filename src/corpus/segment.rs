//! Sequences of one block that are searched together, perhaps through an index.

use std::sync::{Arc, Mutex};

use super::index::Index;
use super::{Corpus, GONE, SearchConfig};
use crate::error::Result;
use crate::model::evidence::Pairing;
use crate::neighbours::{Neighbours, offer};
use crate::run::{Run, lock};

/// An index is checked with lists of about the usual length.
const CHECKED_PLACES: usize = 8;

/// An index never changes. When its sequences move or go, only `positions` does.
#[derive(Clone)]
pub struct Segment {
    /// Each member's position in the corpus, or [`GONE`].
    positions: Vec<u32>,
    /// If it is searched through an index, that index once it is built.
    index: Option<Arc<Mutex<Option<Arc<Index>>>>>,
}

impl Segment {
    pub fn new(positions: Vec<u32>, indexed: bool) -> Self {
        let index = indexed.then(Arc::default);
        Self { positions, index }
    }

    /// The segment with each position p as `moved[p]`, if it has an index worth keeping.
    pub fn moved(&self, moved: &[u32]) -> Option<Self> {
        let position = |&old: &u32| moved.get(old as usize).copied().unwrap_or(GONE);
        (self.is_indexed() && !self.lacks_index()).then(|| Self {
            positions: self.positions.iter().map(position).collect(),
            index: self.index.clone(),
        })
    }

    /// The positions of the members that are still there.
    pub fn members(&self) -> impl Iterator<Item = u32> {
        self.positions.iter().copied().filter(|&at| at != GONE)
    }

    /// How many members it was made with.
    pub fn size(&self) -> usize {
        self.positions.len()
    }

    /// How many of those are gone.
    pub fn gone(&self) -> usize {
        self.size() - self.members().count()
    }

    pub fn is_indexed(&self) -> bool {
        self.index.is_some()
    }

    pub fn lacks_index(&self) -> bool {
        self.index.as_ref().is_some_and(|slot| lock(slot).is_none())
    }

    /// The index, if it is to have one. The first call builds it.
    pub fn index(&self, corpus: &Corpus, run: &Run) -> Result<Option<Arc<Index>>> {
        let Some(slot) = &self.index else {
            return Ok(None);
        };
        // The lock is not held while building, since the building thread may steal other work.
        if let Some(index) = lock(slot).clone() {
            return Ok(Some(index));
        }
        let mut index = Index::new(
            &corpus.profiles,
            &corpus.weights,
            &self.positions,
            &corpus.config,
            run,
        )?;
        let needed = self.efforts_needed(&index, corpus, run)?;
        index.config.efforts.truncate(needed);
        Ok(Some(lock(slot).insert(Arc::new(index)).clone()))
    }

    /// How many of its efforts `index` needs to find most of its own sequences' closest neighbours.
    fn efforts_needed(&self, index: &Index, corpus: &Corpus, run: &Run) -> Result<usize> {
        let (config, pairing) = (&corpus.config, corpus.pairing(&corpus.profiles));
        let rows = Vec::from_iter(self.members().step_by(self.size().div_ceil(config.checked)));
        let closest = |count: usize| {
            let config = SearchConfig {
                efforts: config.efforts[..count].to_vec(),
                clear_lead: f32::INFINITY,
                ..config.clone()
            };
            self.through(index, pairing, &rows, CHECKED_PLACES, &config, run)
        };
        run.expect((config.efforts.len() * rows.len() * self.size()) as u64);
        let best = closest(config.efforts.len())?;
        for count in 1..config.efforts.len() {
            let found = closest(count)?;
            let is_found = |&at: &usize| found.of(at).next() == best.of(at).next();
            if (0..rows.len()).filter(is_found).count() as f64
                >= config.enough_recall * rows.len() as f64
            {
                return Ok(count);
            }
        }
        Ok(config.efforts.len())
    }

    /// The `top` best partners of each of `rows` among the candidates that `index` proposes.
    pub fn through(
        &self,
        index: &Index,
        pairing: Pairing,
        rows: &[u32],
        top: usize,
        config: &SearchConfig,
        run: &Run,
    ) -> Result<Neighbours> {
        let mut lists = Neighbours::new(rows.len(), top)?;
        let size = rows.len().div_ceil(8 * run.threads()).max(64);
        let pieces = rows
            .chunks(size)
            .zip(lists.neighbours.chunks_mut(size * top));
        run.each(pieces.collect(), |(rows, lists)| {
            let (mut probe, mut search) = (pairing.probe(), index.search()?);
            let mut scored = Vec::new();
            for (&row, list) in rows.iter().zip(lists.chunks_mut(top)) {
                run.check()?;
                search.ask(pairing.rows.get(row));
                scored.clear();
                scored.extend([GONE].into_iter().chain(pairing.is_within().then_some(row)));
                for effort in &config.efforts {
                    let first = scored.len();
                    for member in search.candidates(effort, top + effort.spare) {
                        let column = self.positions[member as usize];
                        if !scored.contains(&column) {
                            scored.push(column);
                        }
                    }
                    pairing.columns.fetch(&scored[first..]);
                    for &column in &scored[first..] {
                        offer(list, (probe.evidence(row, column), column));
                    }
                    if list[0].0 - list[top.min(2) - 1].0 > config.clear_lead {
                        break;
                    }
                }
                run.advance(self.size() as u64);
            }
            Ok(())
        })?;
        Ok(lists)
    }
}
