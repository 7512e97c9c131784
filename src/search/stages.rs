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
pub const TILES_BIT: u8 = 4;

/// A sketch's loose bound costs a row about this many more canonical scores than the tiles do.
const WASTED_PAIRS: f64 = 4.0;

/// A sketch may fail, so it must be this many times cheaper than the tiles.
const ADVANTAGE: f64 = 1.5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stage {
    /// One of the score's sketches.
    Sketch(usize),
    Tiles,
}

/// The stages of one list of columns. Nothing here depends on their prices or on the rows.
pub struct Stages<'a> {
    /// Those still to be tried, cheapest first.
    pub order: Vec<Stage>,
    pub sequences: Vec<u32>,
    layouts: Vec<Option<Layout>>,
    tiles: Option<Tiles<'a>>,
}

impl<'a> Stages<'a> {
    /// The stages that pay for these columns, or else those that are `forced`.
    pub fn new(
        score: &'a dyn Score,
        sketches: &[Box<dyn Sketch + '_>],
        sequences: Vec<u32>,
        forced: Option<u8>,
    ) -> Result<Self> {
        let allowed = |bit: u8| forced.is_none_or(|bits| bits & bit != 0);
        let additive = score.additive().filter(|_| allowed(TILES_BIT));
        let tiles = additive
            .map(|additive| Tiles::new(additive, &sequences))
            .transpose()?;
        let costs = tiles
            .as_ref()
            .filter(|_| forced.is_none())
            .map(Tiles::costs);
        let pays = |index: usize| {
            costs.is_none_or(|costs| {
                let saving = costs.tile - ADVANTAGE * sketches[index].width() * costs.product;
                saving * sequences.len() as f64 > WASTED_PAIRS * score.pair_cost()
            })
        };
        let order = (0..sketches.len())
            .filter(|&index| allowed(1 << index) && pays(index))
            .map(Stage::Sketch)
            .chain(tiles.is_some().then_some(Stage::Tiles));
        Ok(Self {
            order: order.collect(),
            layouts: sketches.iter().map(|_| None).collect(),
            sequences,
            tiles,
        })
    }

    /// Calls `work` with the bounds of one stage, for the `columns` that these stages are of.
    pub fn with<T>(
        &mut self,
        stage: Stage,
        sketches: &[Box<dyn Sketch + '_>],
        columns: &[Item],
        run: &Run,
        work: impl FnOnce(&dyn Bounds) -> Result<T>,
    ) -> Result<T> {
        match (stage, &mut self.tiles) {
            (Stage::Sketch(index), _) => {
                let sketch = &*sketches[index];
                let layout = match &mut self.layouts[index] {
                    Some(layout) => layout,
                    empty => empty.insert(Layout::new(sketch, &self.sequences, run)?),
                };
                work(&Screen::new(sketch, layout, columns)?)
            }
            (Stage::Tiles, Some(tiles)) => {
                tiles.complete(&self.sequences, run)?;
                work(tiles)
            }
            (Stage::Tiles, None) => unreachable!("the order has only stages that exist"),
        }
    }

    /// Roughly the nanoseconds that a pair takes in the stage after `stage`, if that is known.
    pub fn cost_after(&self, stage: Stage) -> Option<f64> {
        let next = self.order.iter().skip_while(|&&own| own != stage).nth(1)?;
        let tiles = self.tiles.as_ref().filter(|_| *next == Stage::Tiles)?;
        Some(tiles.cost())
    }

    /// Gives up on a sketch.
    pub fn abandon(&mut self, stage: Stage) {
        self.order.retain(|&kept| kept != stage);
        if let Stage::Sketch(index) = stage {
            self.layouts[index] = None;
        }
    }
}
