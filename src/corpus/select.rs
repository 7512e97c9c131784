//! Selects pairs from a search's lists. `level` is that of the model, which turns evidence into scores.

use super::Search;
use super::score::score_of;
use crate::assign::{Goal, on_edges};
use crate::engine::{Pair, check_k, ordered};
use crate::error::{Result, collected, filled};
use crate::neighbours::Neighbours;
use crate::run::Run;
use crate::search::Edge;

/// The pairs in the lists of `side`, each with its place and its evidence.
fn listed(lists: &Neighbours, side: usize) -> impl Iterator<Item = ([u32; 2], usize, f32)> {
    (0..lists.owners()).flat_map(move |owner| {
        lists
            .of(owner)
            .enumerate()
            .map(move |(place, (evidence, other))| {
                let mut ends = [other; 2];
                ends[side] = owner as u32;
                (ends, place, evidence)
            })
    })
}

fn edge([row, column]: [u32; 2], score: f64) -> Edge {
    Edge {
        row,
        column,
        score,
        value: score,
    }
}

impl Search {
    /// The scores of some pairs. Those across blocks get infinity.
    pub fn scores(&self, pairs: &[[u32; 2]], level: f64, run: &Run) -> Result<Vec<f64>> {
        let evidence = self.evidence(pairs, run)?;
        collected(pairs.iter().zip(evidence).map(|(ends, evidence)| {
            if self.blocks[0][ends[0] as usize] == self.blocks[1][ends[1] as usize] {
                score_of(f64::from(evidence) - level)
            } else {
                f64::INFINITY
            }
        }))
    }

    /// The `top` closest partners of each sequence of `side`, from lists of at least `places`.
    pub fn nearest(
        &self,
        side: usize,
        top: usize,
        places: usize,
        level: f64,
        run: &Run,
    ) -> Result<Vec<Pair>> {
        // One more place shows whether the last won only by a tie.
        let lists = &self.lists(places.max(top + 1), run)?[side];
        let pair = |(ends, _, evidence): ([u32; 2], _, f32)| Pair {
            left: ends[0],
            right: ends[1],
            score: score_of(f64::from(evidence) - level),
            tied: evidence == lists.neighbours[ends[side] as usize * lists.top + top].0,
        };
        let kept = listed(lists, side).filter(|&(_, place, _)| place < top);
        Ok(ordered(collected(kept.map(pair))?, false))
    }

    /// The one-to-one pairs that best meet `goal` among those in lists of so many `places`.
    ///
    /// What the goal needs beyond those is paired in the order of each block, and marked as tied.
    pub fn assign(
        &self,
        goal: Option<Goal>,
        places: usize,
        level: f64,
        run: &Run,
    ) -> Result<Vec<Pair>> {
        let (lists, [rows, columns]) = (self.lists(places, run)?, self.shape());
        let (unpaired, k) = match goal {
            Some(Goal::Threshold(threshold)) => (threshold, None),
            Some(Goal::Pairs(k)) => (0.0, Some(k)),
            None => (0.0, None),
        };
        let pairs = listed(&lists[0], 0).chain(listed(&lists[1], 1));
        let pairs = pairs
            .filter(|&(_, place, _)| place < places)
            .map(|(ends, _, evidence)| edge(ends, score_of(f64::from(evidence) - level)))
            .filter(|edge| edge.score <= unpaired);
        // Each row also gets a column of its own, which stands for staying unpaired.
        let alone = (0..rows as u32).map(|row| edge([row, columns as u32 + row], unpaired));
        let mut edges = collected(pairs.chain(alone))?;
        edges.sort_unstable_by_key(|edge| (edge.row, edge.column));
        edges.dedup_by_key(|edge| (edge.row, edge.column));
        let solve = |edges: &[Edge], k| -> Result<Vec<Pair>> {
            let chosen = on_edges(edges, rows, columns + rows, k, run)?;
            let pairs = chosen.into_iter().map(|(at, tied)| Pair {
                left: edges[at].row,
                right: edges[at].column,
                score: edges[at].score,
                tied,
            });
            collected(pairs.filter(|pair| (pair.right as usize) < columns))
        };
        let mut found = solve(&edges, None)?;
        if k.is_some_and(|k| k <= found.len()) {
            edges.retain(|edge| (edge.column as usize) < columns);
            found = solve(&edges, k)?;
        } else if !matches!(goal, Some(Goal::Threshold(_))) {
            let mut rest = self.left_over(&found)?;
            if let Some(k) = k {
                check_k(k, found.len() + rest.len())?;
                rest.truncate(k - found.len());
            }
            let scores = self.scores(&rest, level, run)?;
            found.extend(rest.iter().zip(scores).map(|(&[left, right], score)| Pair {
                left,
                right,
                score,
                tied: true,
            }));
        }
        Ok(ordered(found, false))
    }

    /// Pairs off the sequences that are not in `pairs`, in the order of each block.
    fn left_over(&self, pairs: &[Pair]) -> Result<Vec<[u32; 2]>> {
        let [rows, columns] = self.shape();
        let mut taken = [filled(false, rows)?, filled(false, columns)?];
        for pair in pairs {
            (taken[0][pair.left as usize], taken[1][pair.right as usize]) = (true, true);
        }
        let mut free = filled([Vec::new(), Vec::new()], self.indexed.len())?;
        for side in 0..2 {
            for (at, &block) in self.blocks[side].iter().enumerate() {
                free[block as usize][side].extend((!taken[side][at]).then_some(at as u32));
            }
        }
        let pairs = free
            .iter()
            .flat_map(|[ours, theirs]| ours.iter().zip(theirs));
        collected(pairs.map(|(&left, &right)| [left, right]))
    }
}
