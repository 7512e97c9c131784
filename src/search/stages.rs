//! The stages that a list of columns is searched in: which are worth their cost, and what each
//! has prepared.

use super::costs::Costs;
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

pub type Sketches<'a> = &'a [Box<dyn Sketch + 'a>];

/// The stages of one list of columns: the score's sketches by their index, and then the tiles.
/// Nothing here depends on the columns' prices.
pub struct Stages<'a> {
    score: &'a dyn Score,
    pub sequences: Vec<u32>,
    costs: Option<Costs>,
    forced: Option<u8>,
    layouts: Vec<Option<Layout>>,
    tiles: Option<Tiles<'a>>,
    /// For each sketch, the least quota at which it has not been worth its cost.
    failed_at: Vec<Option<usize>>,
}

/// A stage that is worth trying.
#[derive(Clone, Copy)]
pub struct Step {
    pub stage: usize,
    /// Roughly the nanoseconds that a pair takes, preparing included, if that is known beforehand.
    pub cost: Option<f64>,
}

impl<'a> Stages<'a> {
    /// Nothing is prepared until it is needed.
    pub fn new(
        score: &'a dyn Score,
        sketches: Sketches,
        sequences: Vec<u32>,
        forced: Option<u8>,
    ) -> Self {
        Self {
            score,
            costs: score
                .additive()
                .map(|additive| Costs::new(additive, &sequences)),
            sequences,
            forced,
            layouts: sketches.iter().map(|_| None).collect(),
            tiles: None,
            failed_at: vec![None; sketches.len()],
        }
    }

    /// The stages from `first` on that pay for this many `rows` with this `quota`, cheapest first.
    pub fn plan(&self, sketches: Sketches, first: usize, rows: usize, quota: usize) -> Vec<Step> {
        let (mut steps, pair) = (Vec::<Step>::new(), self.score.pair_cost());
        for stage in (first..sketches.len() + usize::from(self.costs.is_some())).rev() {
            let sketch = sketches.get(stage);
            let cost = self.costs.map(|costs| {
                let (cost, prepared) = match sketch {
                    Some(sketch) => (costs.product(sketch.width()), self.layouts[stage].is_some()),
                    None => (costs.tiles(rows), self.tiles.is_some()),
                };
                cost.pair
                    + if prepared {
                        0.0
                    } else {
                        cost.setup / rows as f64
                    }
            });
            let next = steps.last().and_then(|next| next.cost).unwrap_or(pair);
            // Sketches of full width waste about alike.
            let alike = sketch.is_some_and(|sketch| sketch.width() >= 1.0)
                && steps.last().is_some_and(|next| next.stage < sketches.len());
            let waste = if alike {
                0.0
            } else {
                WASTED_PAIRS * pair / self.sequences.len() as f64
            };
            let pays = |own: f64| next > sketch.map_or(own, |_| ADVANTAGE * own + waste);
            let failed = self.failed_at.get(stage).copied().flatten();
            let wanted = match self.forced {
                Some(bits) => bits & sketch.map_or(TILES_BIT, |_| 1 << stage) != 0,
                None => cost.is_none_or(pays) && failed.is_none_or(|failed| quota < failed),
            };
            steps.extend(wanted.then_some(Step { stage, cost }));
        }
        steps.reverse();
        steps
    }

    /// Calls `work` with the bounds of one `stage`, for the `columns` that these stages are of.
    pub fn with<T>(
        &mut self,
        stage: usize,
        sketches: Sketches,
        columns: &[Item],
        run: &Run,
        work: impl FnOnce(&dyn Bounds) -> Result<T>,
    ) -> Result<T> {
        let additive = self.score.additive().zip(self.costs);
        if let Some((additive, costs)) = additive.filter(|_| stage == sketches.len()) {
            return work(match &mut self.tiles {
                Some(tiles) => tiles,
                empty => empty.insert(Tiles::new(additive, &self.sequences, costs, run)?),
            });
        }
        let sketch = &*sketches[stage];
        let layout = match &mut self.layouts[stage] {
            Some(layout) => layout,
            empty => empty.insert(Layout::new(sketch, &self.sequences, run)?),
        };
        work(&Screen::new(sketch, layout, columns)?)
    }

    /// Frees a sketch's layout, and leaves it to rows that want fewer than `quota` columns.
    pub fn abandon(&mut self, stage: usize, quota: usize) {
        if stage < self.layouts.len() {
            (self.layouts[stage], self.failed_at[stage]) = (None, Some(quota));
        }
    }
}

/// The sequence of each of the `items`.
pub fn sequences(items: &[Item]) -> Vec<u32> {
    items.iter().map(|item| item.sequence).collect()
}
