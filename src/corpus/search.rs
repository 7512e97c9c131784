//! What is asked of two sides, wherever their profiles are.

use std::sync::{Arc, Mutex};

use super::{Askers, Corpus, SearchConfig};
use crate::error::{Result, collected};
use crate::model::evidence::Weights;
use crate::model::profiles::Profiles;
use crate::neighbours::{Neighbourhood, Neighbours};
use crate::run::{Run, lock};
use crate::trust::{Blocks, block_sizes};

/// Asks for the best partners in the side `among` of the rising `rows` of `side`.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub side: usize,
    pub among: usize,
    pub rows: &'a [u32],
    /// The places in each row's list, and in the list of each sequence of `among`.
    pub places: [usize; 2],
    /// Whether to pass by any index.
    pub exact: bool,
}

/// Answers queries about two sides. Two corpora do so on rayon's threads, and the Python package
/// has an executor for Dask.
pub trait Executor: Send + Sync {
    /// As [`Corpus::nearest`].
    fn nearest(&self, query: Query, run: &Run) -> Result<[Neighbours; 2]>;

    /// The evidence of some pairs of a left and a right sequence, whatever their blocks.
    fn evidence(&self, pairs: &[[u32; 2]], run: &Run) -> Result<Vec<f32>>;
}

impl Executor for [Corpus; 2] {
    fn nearest(&self, query: Query, run: &Run) -> Result<[Neighbours; 2]> {
        let (own, rows) = (&self[query.side], query.rows);
        let askers = Askers {
            profiles: &own.profiles,
            blocks: &collected(
                rows.iter()
                    .filter_map(|&at| own.blocks.get(at as usize).copied()),
            )?,
            rows,
        };
        self[query.among].nearest(askers, query.places, query.exact, run)
    }

    fn evidence(&self, pairs: &[[u32; 2]], run: &Run) -> Result<Vec<f32>> {
        self[1].pairing(&self[0].profiles).evidence(pairs, run)
    }
}

/// The search of two sides within their blocks.
pub struct Search {
    pub executor: Arc<dyn Executor>,
    pub blocks: [Vec<u32>; 2],
    /// Whether each block is searched through an index.
    pub indexed: Vec<bool>,
    config: SearchConfig,
    /// The longest lists across the sides that were asked for.
    found: Mutex<Option<Arc<[Neighbours; 2]>>>,
}

impl SearchConfig {
    /// Whether each block is to be searched through an index.
    pub fn indexed(&self, blocks: Blocks) -> Result<Vec<bool>> {
        let is_large = |&[n, m]: &[usize; 2]| !self.exact && n * m > self.exact_pairs * (n + m);
        collected(block_sizes(blocks)?.iter().map(is_large))
    }

    /// The corpora of two sides. Without `blocks`, all sequences are in one.
    pub fn corpora(
        &self,
        profiles: [Arc<Profiles>; 2],
        weights: &[Weights],
        blocks: Option<Blocks>,
    ) -> Result<[Corpus; 2]> {
        let one_block = profiles.each_ref().map(|side| vec![0; side.sequences()]);
        let blocks = blocks.unwrap_or([&one_block[0], &one_block[1]]);
        let (indexed, [left, right]) = (self.indexed(blocks)?, profiles);
        let corpus = |profiles, blocks| Corpus::new(profiles, weights, blocks, &indexed, self);
        Ok([corpus(left, blocks[0])?, corpus(right, blocks[1])?])
    }
}

impl Search {
    /// The search that `executor` runs within these `blocks`.
    pub fn new(executor: Arc<dyn Executor>, blocks: Blocks, config: &SearchConfig) -> Result<Self> {
        Ok(Self {
            executor,
            blocks: blocks.map(<[_]>::to_vec),
            indexed: config.indexed(blocks)?,
            config: config.clone(),
            found: Mutex::default(),
        })
    }

    /// The search of two corpora in this process.
    pub fn local(corpora: Arc<[Corpus; 2]>) -> Result<Self> {
        let [left, right] = &*corpora;
        Self::new(corpora.clone(), [&left.blocks, &right.blocks], &left.config)
    }

    /// The number of left and of right sequences.
    pub fn shape(&self) -> [usize; 2] {
        self.blocks.each_ref().map(Vec::len)
    }

    /// Both sides' lists among the other, with at least `top` places. They are kept for later calls.
    pub fn lists(&self, top: usize, run: &Run) -> Result<Arc<[Neighbours; 2]>> {
        if let Some(found) = lock(&self.found)
            .clone()
            .filter(|found| found[0].top >= top)
        {
            return Ok(found);
        }
        let shape = self.shape();
        let ask = |side: usize| {
            let rows = collected(0..shape[side] as u32)?;
            self.ask(side, 1 - side, &rows, [top; 2], run)
        };
        // An exact search fills both sides' lists in one pass. The larger is better to share out.
        let first = usize::from(shape[1] > shape[0]);
        let mut lists = ask(first)?;
        if self.is_approximate() {
            let [theirs, ours] = ask(1 - first)?;
            lists[0].merge(&ours, 0..);
            lists[1].merge(&theirs, 0..);
        }
        lists.rotate_left(first);
        Ok(lock(&self.found).insert(Arc::new(lists)).clone())
    }

    /// The evidence of some pairs. Those that the lists hold are not scored again.
    pub fn evidence(&self, pairs: &[[u32; 2]], run: &Run) -> Result<Vec<f32>> {
        let found = lock(&self.found).clone();
        let listed = |ends: &[u32; 2]| {
            let in_list = |side: usize| {
                let (lists, owner) = (&found.as_ref()?[side], ends[side] as usize);
                let mut list = (owner < lists.owners()).then(|| lists.of(owner))?;
                list.find(|neighbour| neighbour.1 == ends[1 - side])
            };
            in_list(0)
                .or_else(|| in_list(1))
                .map(|neighbour| neighbour.0)
        };
        let lacking = collected(pairs.iter().copied().filter(|pair| listed(pair).is_none()))?;
        let mut scored = self.executor.evidence(&lacking, run)?.into_iter();
        collected(
            pairs
                .iter()
                .filter_map(|pair| listed(pair).or_else(|| scored.next())),
        )
    }

    /// The share of a sample's clear first choices that `lists`, those of the left side, begin with.
    /// `None` without an index.
    ///
    /// A sequence without a partner has no clear first choice, and missing its best does no harm.
    pub fn candidate_recall(&self, lists: &Neighbours, run: &Run) -> Result<Option<f64>> {
        let is_indexed = |&row: &u32| self.indexed[self.blocks[0][row as usize] as usize];
        let all = collected((0..self.shape()[0] as u32).filter(is_indexed))?;
        if all.is_empty() {
            return Ok(None);
        }
        let step = all.len().div_ceil(self.config.checked);
        let query = Query {
            side: 0,
            among: 1,
            rows: &collected(all.into_iter().step_by(step))?,
            places: [2, 0],
            exact: true,
        };
        let [exact, _] = self.executor.nearest(query, run)?;
        let mut checked: Vec<_> = query.rows.iter().zip(exact.neighbours.chunks(2)).collect();
        let is_clear =
            |(_, best): &(_, &[(f32, u32)])| best[0].0 - best[1].0 > self.config.clear_lead;
        if checked.iter().any(is_clear) {
            checked.retain(is_clear);
        }
        let first = |row: u32| lists.neighbours[row as usize * lists.top].0;
        let found = checked
            .iter()
            .filter(|&&(&row, best)| first(row) >= best[0].0);
        Ok(Some(found.count() as f64 / checked.len() as f64))
    }

    fn ask(
        &self,
        side: usize,
        among: usize,
        rows: &[u32],
        places: [usize; 2],
        run: &Run,
    ) -> Result<[Neighbours; 2]> {
        let query = Query {
            side,
            among,
            rows,
            places,
            exact: false,
        };
        self.executor.nearest(query, run)
    }
}

impl Neighbourhood for Search {
    fn is_approximate(&self) -> bool {
        self.indexed.contains(&true)
    }

    fn across(&self, top: usize, run: &Run) -> Result<[Neighbours; 2]> {
        let lists = self.lists(top, run)?;
        Ok([lists[0].cut(top)?, lists[1].cut(top)?])
    }

    fn within(&self, side: usize, rows: &[u32], top: usize, run: &Run) -> Result<Neighbours> {
        let [lists, _] = self.ask(side, side, rows, [top, 0], run)?;
        Ok(lists)
    }
}
