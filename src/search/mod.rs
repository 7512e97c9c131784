//! Finding the best pairs without scoring them all.
//!
//! Rows pass through stages of ever tighter and dearer lower bounds. In each, a row shortlists the
//! columns with the least bounds and scores those canonically. It is done once every column left
//! out has a bound beyond what the row has found. So bounds decide the cost, never the answer.

mod layout;
mod query;
mod scan;
mod screen;
mod tiles;

use std::sync::Mutex;

pub use query::{ALL, Best, Block, Edge, Item, Key, Query, Row, Rule, Search};
pub use scan::Bounds;
use scan::{Context, Scan};
use screen::Screen;
pub use tiles::Tiles;

use crate::error::Result;
use crate::run::{Run, lock};
use crate::score::{Additive, Score, Sketch};

/// Preparing a sequence for a stage costs about as much as this many canonical scores.
const SETUP_PAIRS: usize = 4;

/// A stage is tried on this many rows, and skipped unless it settles a third of them: the next one
/// costs at least three times as much.
const PROBE_ROWS: usize = 48;

/// The longest shortlist, beyond what the quota calls for.
const MOST_SPARE: usize = 512;

/// Searches in this process.
#[derive(Clone, Copy)]
pub struct Local<'a> {
    pub score: &'a dyn Score,
    /// For tests: a bit for each stage to use whatever it costs, with the shortest shortlists.
    pub forced: Option<u8>,
}

/// The bit of the tiles in [`Local::forced`]. The sketches have the bits below.
pub const TILES_BIT: u8 = 4;

#[derive(Clone, Copy)]
enum Stage<'a> {
    Sketch(&'a dyn Sketch),
    Tiles(&'a dyn Additive),
}

impl<'a> Stage<'a> {
    fn prepare(self, columns: &[Item], run: &Run) -> Result<Box<dyn Bounds + 'a>> {
        Ok(match self {
            Self::Sketch(sketch) => Box::new(Screen::new(sketch, columns, run)?),
            Self::Tiles(score) => {
                let sequences: Vec<u32> = columns.iter().map(|column| column.sequence).collect();
                Box::new(Tiles::new(score, &sequences, run)?)
            }
        })
    }
}

impl Search for Local<'_> {
    fn search(&self, Query { blocks, rule }: Query, run: &Run) -> Result<Vec<Edge>> {
        run.expect(
            blocks
                .iter()
                .map(|block| block.rows.len() as u64 * block.columns.len() as u64)
                .sum(),
        );
        let wanted = blocks
            .iter()
            .any(|block| self.pays(block.rows.len(), block.columns.len()));
        let sketches = if wanted {
            self.score.sketches(run)?
        } else {
            Vec::new()
        };
        let sketches = sketches
            .iter()
            .zip([1, 2])
            .map(|(sketch, bit)| (Stage::Sketch(&**sketch), bit));
        let tiles = self
            .score
            .additive()
            .map(|score| (Stage::Tiles(score), TILES_BIT));
        let allowed = sketches
            .chain(tiles)
            .filter(|(_, bit)| self.forced.is_none_or(|bits| bits & bit != 0));
        let stages: Vec<Stage> = allowed.map(|(stage, _)| stage).collect();

        let answer = Mutex::new(Best::new(rule.total, Key::LAST));
        let context = Context {
            score: self.score,
            columns: &[],
            rule: &rule,
            answer: &answer,
            run,
            spare: 0,
            last: true,
        };
        let (rows, columns): (Vec<_>, Vec<_>) = blocks
            .into_iter()
            .map(|block| (block.rows, block.columns))
            .unzip();
        let scans = rows
            .into_iter()
            .map(|rows| rows.iter().map(Scan::new).collect());
        let mut blocks: Vec<_> = scans
            .zip(&columns)
            .map(|(scans, columns)| (scans, Context { columns, ..context }))
            .collect();
        if let Some(&first) = stages.first().filter(|_| rule.total != ALL) {
            self.pilot(first, &mut blocks, &context)?;
        }
        run.each(blocks, |(scans, context)| {
            self.settle(scans, &stages, context)
        })?;
        let mut edges = lock(&answer).take(&rule);
        rule.sort(&mut edges);
        Ok(edges)
    }
}

impl Local<'_> {
    /// Whether a stage can save more than preparing for it costs.
    fn pays(&self, rows: usize, columns: usize) -> bool {
        rows > 0 && (self.forced.is_some() || rows * columns > SETUP_PAIRS * (rows + columns))
    }

    /// Takes the rows of one block through the stages, and scores what is left pair by pair.
    fn settle(&self, mut scans: Vec<Scan>, stages: &[Stage], mut context: Context) -> Result<()> {
        for (index, stage) in stages.iter().enumerate() {
            if !self.pays(scans.len(), context.columns.len()) {
                break;
            }
            let bounds = stage.prepare(context.columns, context.run)?;
            context.last = index + 1 == stages.len();
            // Keeping and scoring a shortlist should cost less than the sweep that fills it.
            let affordable = context.columns.len() as f64 * bounds.cost() / self.score.pair_cost();
            context.spare = match self.forced {
                Some(_) => 1,
                None if context.last => MOST_SPARE,
                None => MOST_SPARE.min(6 + affordable as usize / if index == 0 { 8 } else { 2 }),
            };
            let mut failed = Vec::new();
            if !context.last && scans.len() > 8 * PROBE_ROWS {
                let stride = scans.len() / PROBE_ROWS;
                let probe = (0..PROBE_ROWS)
                    .rev()
                    .map(|index| scans.swap_remove(index * stride));
                failed = pass(probe.collect(), &*bounds, &context)?;
            }
            if 3 * failed.len() <= 2 * PROBE_ROWS {
                scans = pass(scans, &*bounds, &context)?;
            }
            scans.append(&mut failed);
        }
        context.run.each(scans, |mut scan| {
            scan.tighten(lock(context.answer).cut);
            (0..context.columns.len()).try_for_each(|column| scan.score(column, &context))?;
            scan.finish(&context)
        })?;
        Ok(())
    }

    /// Finds a cut for a quota on the total, by scoring each row's few most promising columns.
    ///
    /// Rows whose other columns are all beyond that cut are done, and leave `blocks`.
    fn pilot(
        &self,
        stage: Stage,
        blocks: &mut [(Vec<Scan>, Context)],
        whole: &Context,
    ) -> Result<()> {
        let rows: usize = blocks.iter().map(|block| block.0.len()).sum();
        let budget = whole.rule.total.div_ceil(rows.max(1)) + 1;
        let mut large: Vec<_> = blocks
            .iter_mut()
            .filter(|(scans, context)| self.pays(scans.len(), context.columns.len()))
            .collect();
        let samples = whole
            .run
            .each(large.iter_mut().collect(), |(scans, context)| {
                let context = Context {
                    spare: budget + 1,
                    last: false,
                    ..*context
                };
                let bounds = stage.prepare(context.columns, context.run)?;
                sweep(scans, &*bounds, &context, |scan| {
                    scan.sample(budget, &context)
                })
            })?;
        let mut all: Vec<Edge> = samples.iter().flatten().flatten().copied().collect();
        let cut = whole.rule.keep(&mut all, whole.rule.total);
        let mut answer = lock(whole.answer);
        answer.cut = cut;
        for ((scans, context), samples) in large.into_iter().zip(samples) {
            for (mut scan, edges) in std::mem::take(scans).into_iter().zip(samples) {
                scan.tighten(cut);
                if scan.is_complete() {
                    edges
                        .into_iter()
                        .try_for_each(|edge| answer.add(edge, whole.rule))?;
                } else {
                    whole.run.expect(context.columns.len() as u64);
                    scan.restart(whole.rule);
                    scans.push(scan);
                }
            }
        }
        Ok(())
    }
}

/// Sweeps the rows in groups, and calls `then` on each as soon as its group is through.
fn sweep<T: Send>(
    scans: &mut [Scan],
    bounds: &dyn Bounds,
    context: &Context,
    then: impl Fn(&mut Scan) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let size = context
        .run
        .pieces(scans.len(), bounds.group())
        .first()
        .map_or(1, |piece| piece.len());
    let groups = context.run.each(
        scans
            .chunks_mut(size.next_multiple_of(crate::simd::STRIP))
            .collect(),
        |group| {
            let cut = lock(context.answer).cut;
            group.iter_mut().for_each(|scan| scan.tighten(cut));
            bounds.sweep(group, context)?;
            // Scoring a shortlist can be most of the work, so idle threads share it.
            context.run.each(group.iter_mut().collect(), &then)
        },
    )?;
    Ok(groups.into_iter().flatten().collect())
}

/// Runs one stage, and returns the rows that it could not settle.
fn pass(mut scans: Vec<Scan>, bounds: &dyn Bounds, context: &Context) -> Result<Vec<Scan>> {
    let mut done = sweep(&mut scans, bounds, context, |scan| scan.finish(context))?.into_iter();
    scans.retain(|_| done.next() == Some(false));
    Ok(scans)
}
