//! Lists of neighbours that outlive a change, so that only the changed sequences are searched.
//!
//! Each list has a *floor*: every pair whose evidence is above it is in the list. A changed sequence
//! is struck from all lists and offered to them again, which keeps that true. A list is searched
//! anew only when too few of its places are above its floor.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use super::{Corpus, Executor, GONE, Query, Search};
use crate::error::{Result, collected, ensure, filled};
use crate::neighbours::{NONE, Neighbourhood, Neighbours};
use crate::run::{Run, lock};

/// The owners' side and the members' side of each set of lists.
pub const ENDS: [[usize; 2]; 4] = [[0, 1], [1, 0], [0, 0], [1, 1]];

/// The places beyond those that are needed let a list lose some members without a new search.
pub const SPARE_PLACES: usize = 4;

/// So few rows are compared with everyone, which costs less than building an index.
const FEW_ROWS: usize = 200;

/// A list and its floor for each sequence of one side. One that was never made has the floor +∞.
#[derive(Clone)]
pub struct FlooredLists {
    pub lists: Neighbours,
    pub floors: Vec<f32>,
}

/// What a search leaves for the next.
#[derive(Clone)]
pub struct Cache {
    /// For each sequence, twice the number of its block, plus 1 if that has an index.
    pub groups: [Vec<u32>; 2],
    /// The lists for each of [`ENDS`].
    pub sets: Vec<FlooredLists>,
}

/// A search that starts from the lists of an earlier one.
pub struct CachedSearch {
    pub search: Arc<Search>,
    corpora: Arc<[Corpus; 2]>,
    /// The cache, and for each set whether each list was made by this search.
    state: Mutex<(Cache, Vec<Vec<bool>>)>,
}

impl FlooredLists {
    fn blank(owners: usize, places: usize) -> Result<Self> {
        Ok(Self {
            lists: Neighbours::new(owners, places)?,
            floors: filled(f32::INFINITY, owners)?,
        })
    }

    fn list(&mut self, owner: usize) -> &mut [(f32, u32)] {
        &mut self.lists.neighbours[owner * self.lists.top..][..self.lists.top]
    }

    /// The lists of `origins`, with member j as `moved[j]`. [`GONE`] drops either.
    fn moved(&self, origins: &[u32], moved: &[u32]) -> Result<Self> {
        let mut new = Self::blank(origins.len(), self.lists.top)?;
        for (owner, &origin) in origins.iter().enumerate().filter(|its| *its.1 != GONE) {
            let members = self
                .lists
                .of(origin as usize)
                .map(|(x, old)| (x, moved[old as usize]));
            let members = members.filter(|member| member.1 != GONE);
            (new.list(owner).iter_mut().zip(members)).for_each(|(place, member)| *place = member);
            new.floors[owner] = self.floors[origin as usize];
        }
        Ok(new)
    }

    /// Merges each sequence's list of changed ones into its own.
    fn offer(&mut self, found: &Neighbours) {
        for (owner, floor) in self.floors.iter_mut().enumerate() {
            for neighbour in found.of(owner) {
                if neighbour.0 >= *floor {
                    *floor = floor.max(self.lists.offer(owner, neighbour));
                }
            }
        }
    }

    /// Whether the places of a list that are needed hold what a search would give.
    fn is_complete(&self, owner: usize) -> bool {
        let last = self.lists.neighbours[(owner + 1) * self.lists.top - SPARE_PLACES - 1];
        last.0 > self.floors[owner] || self.floors[owner] == NONE.0
    }
}

impl Cache {
    /// Fails unless the lists fit the sides.
    pub fn check(&self) -> Result<()> {
        let sizes = self.groups.each_ref().map(Vec::len);
        let fits = |(set, [side, among]): (&FlooredLists, [usize; 2])| {
            let is_member = |&(x, at): &(f32, u32)| x.is_finite() && (at as usize) < sizes[among];
            set.lists.top > SPARE_PLACES
                && set.lists.top == self.sets[0].lists.top
                && [set.floors.len(), set.lists.owners()] == [sizes[side]; 2]
                && set
                    .lists
                    .neighbours
                    .iter()
                    .all(|its| *its == NONE || is_member(its))
        };
        ensure(
            self.sets.len() == ENDS.len() && self.sets.iter().zip(ENDS).all(fits),
            "the lists do not fit their sides",
        )
    }

    /// `unchanged`, without the sequences whose lists no longer hold for another reason.
    ///
    /// Small blocks are searched in groups, which are joined and split as they grow. And ties are
    /// broken by position, so the sequences must keep their order.
    fn undisturbed(&self, groups: &[Vec<u32>; 2], unchanged: [&[u32]; 2]) -> [Vec<u32>; 2] {
        let staying = |side: usize| {
            let all = unchanged[side].iter().zip(&groups[side]);
            all.filter(|its| *its.0 != GONE)
        };
        let in_order = (0..2).all(|side| staying(side).is_sorted_by_key(|its| its.0));
        // Each group's one counterpart, or `GONE` if it has several.
        let (mut forward, mut backward) = (FxHashMap::default(), FxHashMap::default());
        for side in 0..2 {
            for (&origin, &new) in staying(side) {
                let old = self.groups[side][origin as usize];
                for (map, from, to) in [(&mut forward, old, new), (&mut backward, new, old)] {
                    let known = map.entry(from).or_insert(to);
                    *known = if *known == to { to } else { GONE };
                }
            }
        }
        let holds = |new: &u32| {
            let old = backward
                .get(new)
                .filter(|&old| forward.get(old) == Some(new));
            in_order && old.is_some_and(|old| old % 2 == new % 2)
        };
        [0, 1].map(|side| {
            let all = unchanged[side].iter().zip(&groups[side]);
            all.map(|(&origin, group)| if holds(group) { origin } else { GONE })
                .collect()
        })
    }
}

impl CachedSearch {
    /// The search of `corpora` with lists of `top` places. It leaves the `earlier` lists as they are.
    ///
    /// `unchanged` has each sequence's earlier position, or [`GONE`] if it is new or got events.
    /// `indexed` has each side's earlier corpus, if its indexes may be used again.
    pub fn new(
        mut corpora: [Corpus; 2],
        top: usize,
        earlier: Option<&Cache>,
        unchanged: [&[u32]; 2],
        indexed: [Option<&Corpus>; 2],
        run: &Run,
    ) -> Result<Self> {
        let blocks = corpora.each_ref().map(|corpus| &corpus.blocks[..]);
        let (has_index, shape) = (corpora[0].config.indexed(blocks)?, blocks.map(<[_]>::len));
        let group = |&block: &u32| 2 * block + u32::from(has_index[block as usize]);
        let groups = blocks.map(|blocks| Vec::from_iter(blocks.iter().map(group)));
        let blank = |[side, _]: [usize; 2]| FlooredLists::blank(shape[side], top + SPARE_PLACES);
        let mut sets = ENDS.into_iter().map(blank).collect::<Result<Vec<_>>>()?;
        let mut offering = Vec::new();
        if let Some(earlier) = earlier.filter(|its| its.sets[0].lists.top == top + SPARE_PLACES) {
            let fits = |side: usize| {
                let is_known = |&at: &u32| at == GONE || (at as usize) < earlier.groups[side].len();
                unchanged[side].len() == shape[side] && unchanged[side].iter().all(is_known)
            };
            ensure(fits(0) && fits(1), "the earlier positions do not fit")?;
            let origins = earlier.undisturbed(&groups, unchanged);
            let mut moved = earlier.groups.each_ref().map(|old| vec![GONE; old.len()]);
            let mut changed = [Vec::new(), Vec::new()];
            for side in 0..2 {
                for (&origin, at) in origins[side].iter().zip(0..) {
                    match moved[side].get_mut(origin as usize) {
                        Some(place) => *place = at,
                        None => changed[side].push(at),
                    }
                }
                indexed[side].inspect(|old| corpora[side].inherit(old, &moved[side]));
            }
            for (at, [side, among]) in ENDS.into_iter().enumerate() {
                let set = earlier.sets[at].moved(&origins[side], &moved[among])?;
                // Otherwise it takes fewer searches to make these lists again.
                if (0..shape[side]).filter(|&at| set.is_complete(at)).count() > changed[among].len()
                {
                    sets[at] = set;
                    offering.push((at, changed[among].clone()));
                }
            }
        }
        let corpora = Arc::new(corpora);
        let fresh = ENDS.map(|[side, _]| vec![false; shape[side]]).to_vec();
        let cached = Self {
            search: Arc::new(Search::local(corpora.clone())?),
            state: Mutex::new((Cache { groups, sets }, fresh)),
            corpora,
        };
        let mut offers = Vec::new();
        for (at, changed) in offering {
            let [side, among] = ENDS[at];
            offers.push((
                at,
                cached.renew([among, side], &changed, top + SPARE_PLACES, run)?,
            ));
        }
        for (at, found) in offers {
            lock(&cached.state).0.sets[at].offer(&found);
        }
        Ok(cached)
    }

    pub fn corpora(&self) -> &Arc<[Corpus; 2]> {
        &self.corpora
    }

    /// Hands the lists that are known by now to `read`.
    pub fn with_cache<T>(&self, read: impl FnOnce(&Cache) -> T) -> T {
        read(&lock(&self.state).0)
    }

    fn places(&self) -> usize {
        self.with_cache(|cache| cache.sets[0].lists.top)
    }

    /// Those of `rows` whose lists must be searched.
    fn lacking(&self, ends: [usize; 2], rows: impl Iterator<Item = u32>) -> Result<Vec<u32>> {
        let (cache, fresh) = &*lock(&self.state);
        let is_held = |row: usize| fresh[set(ends)][row] || cache.sets[set(ends)].is_complete(row);
        collected(rows.filter(|&row| !is_held(row as usize)))
    }

    fn put(&self, ends: [usize; 2], rows: &[u32], found: &Neighbours) {
        let (cache, fresh) = &mut *lock(&self.state);
        let lists = &mut cache.sets[set(ends)];
        for (&row, list) in rows.iter().zip(found.neighbours.chunks(found.top)) {
            let (row, list) = (row as usize, &list[..lists.lists.top]);
            lists.list(row).copy_from_slice(list);
            lists.floors[row] = list[list.len() - 1].0;
            fresh[set(ends)][row] = true;
        }
    }

    /// Makes the lists of `rows`. Returns everyone's `back` closest among those rows.
    fn renew(
        &self,
        [side, among]: [usize; 2],
        rows: &[u32],
        back: usize,
        run: &Run,
    ) -> Result<Neighbours> {
        let query = Query {
            side,
            among,
            rows,
            places: [self.places(), back],
            exact: rows.len() <= FEW_ROWS && self.corpora[among].lacks_index(),
        };
        let [own, theirs] = self.corpora.nearest(query, run)?;
        self.put([side, among], rows, &own);
        Ok(theirs)
    }

    /// The first `top` places of the lists of `rows`, which are searched where they lack.
    fn lists(&self, ends: [usize; 2], rows: &[u32], top: usize, run: &Run) -> Result<Neighbours> {
        ensure(
            top + SPARE_PLACES <= self.places(),
            "the kept lists are too short",
        )?;
        self.renew(ends, &self.lacking(ends, rows.iter().copied())?, 0, run)?;
        let mut found = Neighbours::new(rows.len(), top)?;
        let set = &mut lock(&self.state).0.sets[set(ends)];
        for (&row, list) in rows.iter().zip(found.neighbours.chunks_mut(top)) {
            list.copy_from_slice(&set.list(row as usize)[..top]);
        }
        Ok(found)
    }
}

/// The position in [`ENDS`].
fn set([side, among]: [usize; 2]) -> usize {
    side + 2 * usize::from(side == among)
}

impl Neighbourhood for CachedSearch {
    fn is_approximate(&self) -> bool {
        self.search.is_approximate()
    }

    fn across(&self, top: usize, run: &Run) -> Result<[Neighbours; 2]> {
        let everyone = self
            .search
            .shape()
            .map(|size| Vec::from_iter(0..size as u32));
        let lacking = |side: usize| self.lacking(ENDS[side], everyone[side].iter().copied());
        if [lacking(0)?, lacking(1)?] == everyone {
            let found = self.search.lists(self.places(), run)?;
            (0..2).for_each(|side| self.put(ENDS[side], &everyone[side], &found[side]));
        }
        let lists = |side: usize| self.lists(ENDS[side], &everyone[side], top, run);
        Ok([lists(0)?, lists(1)?])
    }

    fn within(&self, side: usize, rows: &[u32], top: usize, run: &Run) -> Result<Neighbours> {
        // Each update asks for another sample, and an index makes all its rows affordable at once.
        let Search {
            blocks, indexed, ..
        } = &*self.search;
        let all = (0..blocks[side].len() as u32)
            .filter(|&at| indexed[blocks[side][at as usize] as usize]);
        self.renew([side; 2], &self.lacking([side; 2], all)?, 0, run)?;
        self.lists([side; 2], rows, top, run)
    }
}
