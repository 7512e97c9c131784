//! The stages that a list of columns is searched in: which are worth their cost, and what each
//! has prepared.

use super::layout::Layout;
use super::query::Item;
use super::scan::Bounds;
use super::screen::Screen;
use super::tiles::Tiles;
use crate::error::Result;
use crate::run::Run;
use crate::score::{Score, Sketch};

/// The bit of the tiles among forced stages. The sketches have the bits below.
pub const TILES_BIT: u8 = 8;

/// A sketch's loose bound costs a row about this many more canonical scores than the tiles do.
const WASTED_PAIRS: f64 = 4.0;

/// A sketch may fail, so it must be this many times cheaper than the next stage.
const ADVANTAGE: f64 = 1.5;

enum Source<'a> {
    /// One of the score's sketches, laid out when it is first needed.
    Sketch(usize, Option<Layout>),
    Tiles(Tiles<'a>),
}

/// One source of bounds. Nothing here depends on the columns' prices or on the rows.
pub struct Stage<'a> {
    source: Source<'a>,
    /// Roughly the nanoseconds that a pair takes, if that is known beforehand.
    pub cost: Option<f64>,
    /// Whether it leaves out so much that only a clear partner stands out.
    pub coarse: bool,
    /// The least quota at which it has not been worth its cost.
    failed_at: Option<usize>,
}

impl<'a> Stage<'a> {
    /// The stages that pay for these `columns`, or else those that are `forced`, cheapest first.
    pub fn plan(
        score: &'a dyn Score,
        sketches: &[Box<dyn Sketch + '_>],
        columns: &[u32],
        forced: Option<u8>,
    ) -> Result<Vec<Self>> {
        let allowed = |bit: u8| forced.is_none_or(|bits| bits & bit != 0);
        let stage = |source, cost, coarse| Self {
            source,
            cost,
            coarse,
            failed_at: None,
        };
        let (mut stages, mut costs) = (Vec::new(), None);
        if let Some(additive) = score.additive().filter(|_| allowed(TILES_BIT)) {
            let tiles = Tiles::new(additive, columns)?;
            costs = forced.is_none().then(|| tiles.costs());
            stages.push(stage(
                Source::Tiles(tiles),
                costs.map(|costs| costs.tile),
                false,
            ));
        }
        for (index, sketch) in sketches.iter().enumerate().rev() {
            let cost = costs.map(|costs| costs.product(sketch.width()));
            let pays = |(own, next): (f64, f64)| {
                (next - ADVANTAGE * own) * columns.len() as f64 > WASTED_PAIRS * score.pair_cost()
            };
            let next = stages.last().and_then(|next| next.cost);
            if allowed(1 << index) && cost.zip(next).is_none_or(pays) {
                stages.push(stage(
                    Source::Sketch(index, None),
                    cost,
                    sketch.width() < 1.0,
                ));
            }
        }
        stages.reverse();
        Ok(stages)
    }

    /// Calls `work` with the bounds, for the `columns` that this stage was planned for.
    pub fn with<T>(
        &mut self,
        sketches: &[Box<dyn Sketch + '_>],
        columns: &[Item],
        run: &Run,
        work: impl FnOnce(&dyn Bounds) -> Result<T>,
    ) -> Result<T> {
        match &mut self.source {
            Source::Sketch(index, layout) => {
                let sketch = &*sketches[*index];
                let layout = match layout {
                    Some(layout) => layout,
                    None => layout.insert(Layout::new(sketch, &sequences(columns), run)?),
                };
                work(&Screen::new(sketch, layout, columns)?)
            }
            Source::Tiles(tiles) => {
                tiles.complete(&sequences(columns), run)?;
                work(tiles)
            }
        }
    }

    /// Whether it may be worth its cost to rows with this `quota`.
    pub fn suits(&self, quota: usize) -> bool {
        self.failed_at.is_none_or(|failed| quota < failed)
    }

    /// Frees a sketch's layout, and leaves the stage to rows that want fewer than `quota` columns.
    pub fn abandon(&mut self, quota: usize) {
        self.failed_at = Some(quota);
        if let Source::Sketch(_, layout) = &mut self.source {
            *layout = None;
        }
    }
}

/// The sequence of each of the `items`.
pub fn sequences(items: &[Item]) -> Vec<u32> {
    items.iter().map(|item| item.sequence).collect()
}
