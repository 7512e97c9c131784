//! A search cut into jobs for other processes, and the merge of their answers.
//!
//! The sequences are cut into shards, which are shipped once. A job is the part of a query whose
//! rows lie in one shard and whose columns lie in one band of shards. Each answer is exact, so
//! the merged one is the local one.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result, ensure};
use crate::run::Run;
use crate::score::Score;
use crate::search::{Best, Block, Edge, Item, Key, Local, Query, Row, Rule, Search};

/// A query for a score that holds the shard `rows` followed by the shards `columns`.
pub struct Job {
    pub rows: usize,
    pub columns: Range<usize>,
    pub query: Vec<u8>,
}

/// The jobs of one query. Each repeats the columns of its band, so it is made only when asked for.
pub struct Jobs {
    rule: Rule,
    shards: Vec<u32>,
    bands: Vec<usize>,
    blocks: Vec<CutBlock>,
    /// For each job, its shard of rows, its band, and the blocks that have a part in both.
    jobs: Vec<((usize, usize), Vec<usize>)>,
}

/// A block's rows by shard, numbered as within it, and its columns by band.
#[derive(Default)]
struct CutBlock {
    rows: BTreeMap<usize, Vec<Row>>,
    columns: BTreeMap<usize, Vec<Item>>,
}

impl Jobs {
    /// How many there are.
    pub fn count(&self) -> usize {
        self.jobs.len()
    }

    /// The job with this number, if there is one.
    pub fn get(&self, number: usize) -> Option<Result<Job>> {
        let &((shard, band), ref blocks) = self.jobs.get(number)?;
        let size = self.shards[shard + 1] - self.shards[shard];
        let first = self.shards[self.bands[band]];
        let renumber = |column: &Item| Item {
            sequence: column.sequence - first + size,
            ..*column
        };
        let block = |&at: &usize| Block {
            rows: self.blocks[at].rows[&shard].clone(),
            columns: self.blocks[at].columns[&band]
                .iter()
                .map(renumber)
                .collect(),
            again: false,
        };
        let query = encode(&Query {
            blocks: blocks.iter().map(block).collect(),
            rule: self.rule,
        });
        Some(query.map(|query| Job {
            rows: shard,
            columns: self.bands[band]..self.bands[band + 1],
            query,
        }))
    }
}

/// Runs jobs somewhere else, by [`answer`], and hands over each answer as it comes.
pub type Submit<'a> =
    &'a (dyn Fn(Jobs, &mut (dyn FnMut(&[u8]) -> Result<()> + Send), &Run) -> Result<()> + Sync);

/// Searches on a cluster.
pub struct Remote<'a> {
    /// The first sequence of each shard, and the end of the last.
    pub shards: &'a [u32],
    /// The first shard of each band, and the end of the last. No band spans both sides.
    pub bands: &'a [usize],
    pub submit: Submit<'a>,
}

impl Remote<'_> {
    fn shard(&self, item: &Item) -> usize {
        self.shards.partition_point(|&start| start <= item.sequence) - 1
    }

    fn cut(&self, block: &Block) -> CutBlock {
        let mut cut = CutBlock::default();
        for row in &block.rows {
            let shard = self.shard(&row.item);
            let item = Item {
                sequence: row.item.sequence - self.shards[shard],
                ..row.item
            };
            cut.rows
                .entry(shard)
                .or_default()
                .push(Row { item, ..*row });
        }
        for column in &block.columns {
            let shard = self.shard(column);
            let band = self.bands.partition_point(|&first| first <= shard) - 1;
            cut.columns.entry(band).or_default().push(*column);
        }
        cut
    }

    fn jobs(&self, query: &Query) -> Jobs {
        let blocks: Vec<_> = query.blocks.iter().map(|block| self.cut(block)).collect();
        let mut jobs = BTreeMap::<_, Vec<_>>::new();
        for (at, block) in blocks.iter().enumerate() {
            for &shard in block.rows.keys() {
                for &band in block.columns.keys() {
                    jobs.entry((shard, band)).or_default().push(at);
                }
            }
        }
        Jobs {
            rule: query.rule,
            shards: self.shards.to_vec(),
            bands: self.bands.to_vec(),
            blocks,
            jobs: jobs.into_iter().collect(),
        }
    }
}

impl Search for Remote<'_> {
    fn search(&self, query: Query, run: &Run) -> Result<Vec<Edge>> {
        let (jobs, rule) = (self.jobs(&query), query.rule);
        let rows = query.blocks.iter().flat_map(|block| &block.rows);
        let mut rows: FxHashMap<u32, Best> = rows
            .map(|row| (row.item.rank, Best::new(row.quota, Key::LAST)))
            .collect();
        let columns = query.blocks.iter().flat_map(|block| &block.columns);
        let columns: FxHashSet<u32> = columns.map(|column| column.rank).collect();
        let (mut total, mut received) = (Best::new(rule.total, Key::LAST), 0);
        run.expect(jobs.count() as u64);
        let mut merge = |bytes: &[u8]| {
            let edges: Vec<Edge> = decode(bytes)?;
            let was_asked = |edge: &Edge| {
                let is_number = !(edge.score.is_nan() || edge.value.is_nan());
                is_number && rows.contains_key(&edge.row) && columns.contains(&edge.column)
            };
            ensure(
                edges.iter().all(was_asked),
                "a worker's answer does not fit its job",
            )?;
            received += edges.len();
            rule.admit(received)?;
            run.advance(1);
            edges
                .into_iter()
                .try_for_each(|edge| match rows.get_mut(&edge.row) {
                    Some(row) if rule.total == crate::search::ALL => row.add(edge, &rule),
                    _ => total.add(edge, &rule),
                })
        };
        (self.submit)(jobs, &mut merge, run)?;
        let mut edges = total.take(&rule);
        rows.into_values()
            .for_each(|mut row| edges.append(&mut row.take(&rule)));
        rule.sort(&mut edges);
        Ok(edges)
    }
}

/// A worker's part: the encoded answer to the encoded `query` of a [`Job`].
pub fn answer(score: &dyn Score, query: &[u8], run: &Run) -> Result<Vec<u8>> {
    let query: Query = decode(query)?;
    let fits = |block: &Block| {
        let mut items = block.rows.iter().map(|row| &row.item).chain(&block.columns);
        let is_sound = |item: &Item| {
            item.sequence < score.sequences() && item.shift.is_finite() && !item.price.is_nan()
        };
        items.all(is_sound)
            && block
                .rows
                .iter()
                .all(|row| row.quota > 0 && !row.cut.is_nan())
    };
    ensure(
        query.rule.total > 0 && query.blocks.iter().all(fits),
        "a job does not fit its data",
    )?;
    encode(&Local::new(score, None).search(query, run)?)
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value)
        .map_err(|cause| Error::input(format!("cannot encode a job: {cause}")))
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|cause| {
        Error::input(format!(
            "cannot decode a job ({cause}). Install one version of ssm-rs on every worker"
        ))
    })
}
