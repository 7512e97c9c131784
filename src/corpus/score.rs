//! The model as a [`Score`], so that the exact selections and the assignment work with it.

use std::sync::{Arc, Mutex};

use super::sweep::Sweep;
use crate::error::Result;
use crate::model::evidence::{Pairing, Weights};
use crate::model::profiles::Profiles;
use crate::run::{Run, lock};
use crate::score::{Score, Sketch};
use crate::search::{Best, Block, Edge, Item, Key, Query, Rule, Search};

/// The score of a pair whose evidence is `excess` above the model's level: minus a smooth hinge.
///
/// Pairs far below the level all score nearly 0. So an assignment that must pair everyone gains
/// little by improving a hopeless pair, and does not give up a likely one for it.
#[inline]
pub fn score_of(excess: f64) -> f64 {
    let outer = (excess.abs() + (excess * excess + 4.0).sqrt()) / 2.0;
    if excess > 0.0 { -outer } else { -outer.recip() }
}

/// The profiles of a left and a right side under one model.
pub struct ModelScore {
    pub sides: [Arc<Profiles>; 2],
    pub weights: Vec<Weights>,
    /// The evidence that a sequence's best stranger typically reaches.
    pub level: f64,
}

impl ModelScore {
    /// The side of a sequence, and its position there.
    fn locate(&self, sequence: u32) -> (usize, u32) {
        let left = self.sides[0].sequences() as u32;
        sequence
            .checked_sub(left)
            .map_or((0, sequence), |position| (1, position))
    }

    /// The pairs whose rows are of this side.
    fn pairing(&self, side: usize) -> Pairing<'_> {
        Pairing {
            rows: &self.sides[side],
            columns: &self.sides[1 - side],
            weights: &self.weights,
        }
    }

    fn search_block(
        &self,
        block: &Block,
        rule: &Rule,
        answer: &Mutex<Best>,
        run: &Run,
    ) -> Result<()> {
        let Some(first) = block.rows.first() else {
            return Ok(());
        };
        let side = self.locate(first.item.sequence).0;
        let position = |item: &Item, side: usize| match self.locate(item.sequence) {
            (own, position) if own == side => Ok(position),
            _ => Err(crate::error::Error::input(
                "a model compares the left side with the right",
            )),
        };
        let columns = block
            .columns
            .iter()
            .map(|item| position(item, 1 - side))
            .collect::<Result<Vec<_>>>()?;
        let sweep = Sweep::new(self.pairing(side), block.rows.len(), &columns, run)?;
        run.each(run.pieces(block.rows.len(), 64), |piece| {
            let rows = &block.rows[piece];
            let positions = rows
                .iter()
                .map(|row| position(&row.item, side))
                .collect::<Result<Vec<_>>>()?;
            sweep.visit(&positions, run, |at, evidence| {
                let row = &rows[at];
                let mut best = Best::new(row.quota, Key::through(row.cut).min(lock(answer).cut));
                for (column, &evidence) in block.columns.iter().zip(evidence) {
                    let edge = row
                        .item
                        .edge(column, score_of(f64::from(evidence) - self.level));
                    if edge.value <= best.cut.0 {
                        best.add(edge, rule)?;
                    }
                }
                let mut answer = lock(answer);
                best.take(rule)
                    .into_iter()
                    .try_for_each(|edge| answer.add(edge, rule))
            })
        })?;
        Ok(())
    }
}

impl Score for ModelScore {
    fn sequences(&self) -> u32 {
        self.sides.iter().map(|side| side.sequences() as u32).sum()
    }

    fn pair(&self, a: u32, b: u32, _: &Run) -> Result<f64> {
        let ((_, row), (_, column)) = (self.locate(a.min(b)), self.locate(a.max(b)));
        Ok(score_of(
            f64::from(self.pairing(0).probe().evidence(row, column)) - self.level,
        ))
    }

    fn pair_cost(&self) -> f64 {
        200.0 + 3.0 * self.sides[0].mean_size()
    }

    fn identify(&self, sequence: u32, words: &mut Vec<u64>) {
        let (side, position) = self.locate(sequence);
        let profile = self.sides[side].get(position);
        for (entries, terms) in (0..self.weights.len()).map(|view| profile.view(view)) {
            let terms = [
                terms.centring[1 - side],
                terms.gain,
                terms.noise,
                terms.remoteness,
            ];
            words.extend(terms.map(|term| u64::from(term.to_bits())));
            let first = words.len();
            words.extend(
                entries
                    .iter()
                    .map(|&(token, value)| u64::from(token) << 32 | u64::from(value.to_bits())),
            );
            words[first..].sort_unstable();
        }
    }

    fn sketches(&self, _: &Run) -> Result<Vec<Box<dyn Sketch + '_>>> {
        Ok(Vec::new())
    }
}

impl Search for ModelScore {
    fn search(&self, Query { blocks, rule }: Query, run: &Run) -> Result<Vec<Edge>> {
        run.expect(
            blocks
                .iter()
                .map(|block| block.rows.len() as u64 * block.columns.len() as u64)
                .sum(),
        );
        let answer = Mutex::new(Best::new(rule.total, Key::LAST));
        run.map(blocks.len(), |block| {
            self.search_block(&blocks[block], &rule, &answer, run)
        })?;
        let mut edges = lock(&answer).take(&rule);
        rule.sort(&mut edges);
        Ok(edges)
    }
}
