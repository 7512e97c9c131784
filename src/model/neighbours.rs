//! Each sequence's best partners: exactly, or among the candidates of an index.

use std::sync::{Arc, Mutex};

use super::evidence::{Pairing, Weights};
use super::index::Index;
use super::profiles::Profiles;
use super::sweep::Sweep;
use crate::error::{Result, ensure};
use crate::neighbours::{Neighbours, offer};
use crate::run::{Run, lock};

/// The sequences of one side, grouped by block, in which others look for partners.
pub struct Catalogue {
    pub profiles: Arc<Profiles>,
    pub weights: Vec<Weights>,
    /// The parts of each block.
    blocks: Vec<Vec<Part>>,
}

/// Sequences of one block that are searched together.
struct Part {
    members: Vec<u32>,
    /// If they are searched through an index, that index once it is built.
    index: Option<Mutex<Option<Arc<Index>>>>,
}

/// The positions in `blocks` of each block's members.
fn grouped(blocks: &[i64], count: usize) -> Result<Vec<Vec<u32>>> {
    let mut members = vec![Vec::new(); count];
    for (&block, position) in blocks.iter().zip(0..) {
        ensure(
            (0..count as i64).contains(&block),
            "a block is out of range",
        )?;
        members[block as usize].push(position);
    }
    Ok(members)
}

impl Catalogue {
    /// A catalogue of sequences in these `blocks`. `indexed` says for each block whether to search
    /// it through an index. Each of a block's `parts`, which are numbered from 0, has its own.
    pub fn new(
        profiles: Arc<Profiles>,
        weights: Vec<Weights>,
        blocks: &[i64],
        indexed: &[bool],
        parts: Option<&[i64]>,
    ) -> Result<Self> {
        let count = profiles.sequences();
        ensure(
            blocks.len() == count && parts.is_none_or(|parts| parts.len() == count),
            "each sequence needs a block",
        )?;
        let part_of = |member: &u32| parts.map_or(0, |parts| parts[*member as usize]);
        let split = |(mut members, &indexed): (Vec<u32>, &bool)| {
            members.sort_by_key(part_of);
            let part = |members: &[u32]| Part {
                members: members.to_vec(),
                index: indexed.then(Mutex::default),
            };
            let same = |a: &u32, b: &u32| part_of(a) == part_of(b);
            members.chunk_by(same).map(part).collect()
        };
        let members = grouped(blocks, indexed.len())?;
        let catalogue = Self {
            blocks: members.into_iter().zip(indexed).map(split).collect(),
            profiles,
            weights,
        };
        catalogue.pairing(&catalogue.profiles).check()?;
        Ok(catalogue)
    }

    /// The pairs of `rows` with these sequences.
    pub fn pairing<'a>(&'a self, rows: &'a Profiles) -> Pairing<'a> {
        Pairing {
            rows,
            columns: &self.profiles,
            weights: &self.weights,
        }
    }

    /// The `top` best partners here of each of `rows`, which are sequences of `profiles` in these
    /// `blocks`. No sequence is its own partner.
    ///
    /// The second lists have `back` places for each sequence here: its best partners among the
    /// pairs that were compared. Without an index those are all pairs.
    pub fn nearest(
        &self,
        profiles: &Profiles,
        rows: &[u32],
        blocks: &[i64],
        [top, back]: [usize; 2],
        run: &Run,
    ) -> Result<[Neighbours; 2]> {
        let pairing = self.pairing(profiles);
        pairing.check()?;
        ensure(
            top > 0
                && rows.len() == blocks.len()
                && rows
                    .iter()
                    .all(|&row| (row as usize) < profiles.sequences()),
            "the rows do not fit their side",
        )?;
        let asking = grouped(blocks, self.blocks.len())?;
        let searches: Vec<(&Vec<u32>, &Part)> = asking
            .iter()
            .zip(&self.blocks)
            .filter(|(places, _)| !places.is_empty())
            .flat_map(|(places, parts)| parts.iter().map(move |part| (places, part)))
            .collect();
        let pairs =
            |(places, part): &(&Vec<u32>, &Part)| places.len() as u64 * part.members.len() as u64;
        run.expect(searches.iter().map(pairs).sum());
        let lists = Mutex::new([
            Neighbours::new(rows.len(), top)?,
            Neighbours::new(self.profiles.sequences(), back)?,
        ]);
        run.each(searches, |(places, part)| {
            let columns = &part.members;
            let rows: Vec<u32> = places.iter().map(|&place| rows[place as usize]).collect();
            let found = match self.index(part, run)? {
                Some(index) => through_index(pairing, &index, &rows, columns, [top, back], run)?,
                None => exactly(pairing, &rows, columns, [top, back], run)?,
            };
            for ((found, owners), lists) in found
                .iter()
                .zip([places, columns])
                .zip(lock(&lists).iter_mut())
            {
                for (at, &owner) in owners.iter().enumerate() {
                    found
                        .of(at)
                        .for_each(|neighbour| _ = lists.offer(owner as usize, neighbour));
                }
            }
            Ok(())
        })?;
        Ok(lists
            .into_inner()
            .unwrap_or_else(|poisoned| poisoned.into_inner()))
    }

    /// Writes the evidence of every sequence of `profiles` with every one here, row by row.
    pub fn matrix(&self, profiles: &Profiles, out: &mut [f64], run: &Run) -> Result<()> {
        let pairing = self.pairing(profiles);
        pairing.check()?;
        let [rows, columns] =
            [profiles, &self.profiles].map(|side| (0..side.sequences() as u32).collect::<Vec<_>>());
        ensure(
            !out.is_empty() && out.len() == rows.len() * columns.len(),
            "the matrix has the wrong size",
        )?;
        run.expect(out.len() as u64);
        let sweep = Sweep::new(pairing, rows.len(), &columns, run)?;
        run.each(
            rows.chunks(64)
                .zip(out.chunks_mut(64 * columns.len()))
                .collect(),
            |(rows, out)| {
                sweep.visit(rows, run, |at, evidence| {
                    let line = out[at * columns.len()..].iter_mut().zip(evidence);
                    line.for_each(|(cell, &evidence)| *cell = evidence.into());
                    Ok(())
                })
            },
        )?;
        Ok(())
    }

    /// Builds every index.
    pub fn prepare(&self, run: &Run) -> Result<()> {
        let parts = self.blocks.iter().flatten().collect();
        run.each(parts, |part| self.index(part, run)).map(drop)
    }

    fn index(&self, part: &Part, run: &Run) -> Result<Option<Arc<Index>>> {
        let Some(slot) = &part.index else {
            return Ok(None);
        };
        // The lock is not held while building, since the building thread may steal other work.
        if let Some(index) = lock(slot).clone() {
            return Ok(Some(index));
        }
        let index = Index::new(&self.profiles, &self.weights, &part.members, run)?;
        Ok(Some(lock(slot).insert(Arc::new(index)).clone()))
    }
}

fn exactly(
    pairing: Pairing,
    rows: &[u32],
    columns: &[u32],
    [top, back]: [usize; 2],
    run: &Run,
) -> Result<[Neighbours; 2]> {
    let sweep = Sweep::new(pairing, rows.len(), columns, run)?;
    let mut forward = Neighbours::new(rows.len(), top)?;
    let size = rows.len().div_ceil(2 * run.threads()).max(16);
    let pieces = rows
        .chunks(size)
        .zip(forward.neighbours.chunks_mut(size * top));
    let backward = Mutex::new(Neighbours::new(columns.len(), back)?);
    run.each(pieces.collect(), |(rows, lists)| {
        let mut own = Neighbours::new(columns.len(), back)?;
        let mut needed = vec![if back > 0 { f32::MIN } else { f32::INFINITY }; columns.len()];
        sweep.visit(rows, run, |at, evidence| {
            let (row, list, mut least) = (rows[at], &mut lists[at * top..][..top], f32::MIN);
            for (place, (&evidence, needed)) in evidence.iter().zip(&mut needed).enumerate() {
                if evidence >= least.min(*needed) && !(pairing.is_within() && columns[place] == row)
                {
                    least = offer(list, (evidence, columns[place]));
                    if evidence >= *needed {
                        *needed = own.offer(place, (evidence, row));
                    }
                }
            }
            Ok(())
        })?;
        let mut backward = lock(&backward);
        for place in 0..columns.len() {
            own.of(place)
                .for_each(|neighbour| _ = backward.offer(place, neighbour));
        }
        Ok(())
    })?;
    Ok([
        forward,
        backward
            .into_inner()
            .unwrap_or_else(|poisoned| poisoned.into_inner()),
    ])
}

fn through_index(
    pairing: Pairing,
    index: &Index,
    rows: &[u32],
    columns: &[u32],
    [top, back]: [usize; 2],
    run: &Run,
) -> Result<[Neighbours; 2]> {
    let (mut forward, mut backward) = (
        Neighbours::new(rows.len(), top)?,
        Neighbours::new(columns.len(), back)?,
    );
    let size = rows.len().div_ceil(8 * run.threads()).max(64);
    let pieces = rows
        .chunks(size)
        .zip(forward.neighbours.chunks_mut(size * top));
    run.each(pieces.collect(), |(rows, lists)| {
        let (mut probe, mut search) = (pairing.probe(), index.search()?);
        for (&row, list) in rows.iter().zip(lists.chunks_mut(top)) {
            run.check()?;
            for place in search.candidates(pairing.rows.get(row), top) {
                let column = columns[place as usize];
                if !(pairing.is_within() && column == row) {
                    offer(list, (probe.evidence(row, column), column));
                }
            }
            run.advance(columns.len() as u64);
        }
        Ok(())
    })?;
    for (at, &row) in rows.iter().enumerate().filter(|_| back > 0) {
        for (evidence, column) in forward.of(at) {
            backward.offer(
                columns.partition_point(|&other| other < column),
                (evidence, row),
            );
        }
    }
    Ok([forward, backward])
}
