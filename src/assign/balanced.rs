//! Solving from prices that are nearly right.
//!
//! A spare row and a spare column take up what stays unmatched, and then any prices are a valid
//! start. They come from the last round, or from cost scaling where adding pairs by rising cost
//! keeps moving all the earlier ones. That happens when scores depend more on the two sequences'
//! own traits, such as their lengths, than on the pair.

use std::cell::LazyCell;

use super::flow::{self, Goal, Graph, Solution};
use super::paths::Paths;
use super::scaling::Scaling;
use crate::error::Result;
use crate::run::Run;
use crate::search::Edge;

/// Ordinary problems visit each edge fewer times than this.
const PLAIN_EFFORT: usize = 8;

/// Shortest paths make this many visits to an edge in the time that the forest makes one.
const PATH_VISITS: usize = 12;

/// An optimum on fewer edges, with its flow laid out for the present ones.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub prices: &'a [f64],
    pub flow: &'a [u32],
    pub level: f64,
}

/// The optimum, perhaps from one `before`. The edges must allow the goal.
///
/// Each start is slow on some kind of problem, so they take turns, with ever more effort.
pub fn solve(graph: Graph, goal: Goal, before: Option<Start>, run: &Run) -> Result<Solution> {
    let balanced = LazyCell::new(|| Balanced::new(graph, goal));
    let complete =
        matches!(goal, Goal::Pairs(pairs) if [graph.supply, graph.demand].map(total) == [pairs; 2]);
    let quick = match before.filter(|_| !graph.edges.is_empty()) {
        Some(start) => balanced.resume(start, run)?,
        None if complete => {
            balanced.solve_from(&vec![0.0; graph.demand.len()], &[], PLAIN_EFFORT, run)?
        }
        None => flow::solve(graph, goal, None, PLAIN_EFFORT, run)?,
    };
    if let Some(solution) = quick {
        return Ok(solution);
    }
    let (mut scaling, mut effort) = (Scaling::new(balanced.graph()), 2 * PLAIN_EFFORT);
    loop {
        effort = effort.saturating_mul(3);
        let found = match balanced.solve_from(scaling.refine(run)?, &[], effort, run)? {
            None => flow::solve(graph, goal, None, effort, run)?,
            found => found,
        };
        if let Some(solution) = found {
            return Ok(solution);
        }
    }
}

fn total(sizes: &[u32]) -> usize {
    sizes.iter().map(|&size| size as usize).sum()
}

/// A problem in which every supply and demand must be met.
struct Balanced<'a> {
    real: Graph<'a>,
    edges: Vec<Edge>,
    supply: Vec<u32>,
    demand: Vec<u32>,
    /// What a row pays for the spare column, and the spare row for any column.
    alone: f64,
    spare: f64,
    /// The threshold, or infinity.
    ceiling: f64,
}

impl<'a> Balanced<'a> {
    fn new(real: Graph<'a>, goal: Goal) -> Self {
        let (rows, columns) = (real.supply.len() as u32, real.demand.len() as u32);
        // A cost that every solution pays alike may be anything. This one keeps the range small.
        let spare = real
            .edges
            .iter()
            .map(|edge| edge.score)
            .fold(f64::INFINITY, f64::min);
        let (pairs, alone, ceiling) = match goal {
            Goal::Pairs(pairs) => (pairs as u32, spare, f64::INFINITY),
            Goal::Threshold(threshold) => (0, threshold, threshold),
        };
        let extended = |own: &[u32], other: &[u32]| {
            let rest = other.iter().sum::<u32>() - pairs;
            own.iter()
                .copied()
                .chain((rest > 0).then_some(rest))
                .collect::<Vec<_>>()
        };
        let (supply, demand) = (
            extended(real.supply, real.demand),
            extended(real.demand, real.supply),
        );
        let edge = |row, column, score| Edge {
            row,
            column,
            score,
            value: score,
        };
        let mut edges = real.edges.to_vec();
        if demand.len() > real.demand.len() {
            edges.extend((0..rows).map(|row| edge(row, columns, alone)));
            edges.sort_by_key(|edge| edge.row);
        }
        if supply.len() > real.supply.len() {
            // Under a threshold the two spares meet once for each real pair.
            edges.extend(
                (0..columns + u32::from(pairs == 0)).map(|column| edge(rows, column, spare)),
            );
        }
        Self {
            real,
            edges,
            supply,
            demand,
            alone,
            spare,
            ceiling,
        }
    }

    fn graph(&self) -> Graph<'_> {
        Graph {
            edges: &self.edges,
            supply: &self.supply,
            demand: &self.demand,
        }
    }

    fn is_real(&self, edge: &Edge) -> bool {
        (edge.row as usize) < self.real.supply.len()
            && (edge.column as usize) < self.real.demand.len()
    }

    /// What the `flow` on the real edges leaves of each supply and demand.
    fn left_by(&self, flow: &[u32]) -> (Vec<u32>, Vec<u32>) {
        let (mut supply, mut demand) = (self.real.supply.to_vec(), self.real.demand.to_vec());
        for (edge, flow) in self.real.edges.iter().zip(flow) {
            supply[edge.row as usize] -= flow;
            demand[edge.column as usize] -= flow;
        }
        (supply, demand)
    }

    fn resume(&self, start: Start, run: &Run) -> Result<Option<Solution>> {
        let mut prices = start.prices.to_vec();
        prices.resize(self.demand.len(), start.level - self.alone);
        let ((supply, demand), mut real) = (self.left_by(start.flow), start.flow.iter());
        let carried = |edge: &Edge| match (
            supply.get(edge.row as usize),
            demand.get(edge.column as usize),
        ) {
            (Some(_), Some(_)) => real.next().copied().unwrap_or(0),
            (Some(&left), None) | (None, Some(&left)) => left,
            (None, None) => start.flow.iter().sum(),
        };
        let flow: Vec<u32> = self.edges.iter().map(carried).collect();
        self.solve_from(&prices, &flow, PLAIN_EFFORT, run)
    }

    fn solve_from(
        &self,
        prices: &[f64],
        flow: &[u32],
        effort: usize,
        run: &Run,
    ) -> Result<Option<Solution>> {
        let mut paths = Paths::new(self.graph(), prices, flow);
        let whole = match paths.solve(effort.saturating_mul(PATH_VISITS), run)? {
            // Each path through a spare node visits all its edges, which the forest does only once.
            None if self.edges.len() > self.real.edges.len() => {
                self.grow_from(&paths.prices(), effort, run)?
            }
            found => found,
        };
        Ok(whole.map(|whole| self.without_spares(whole)))
    }

    fn grow_from(&self, prices: &[f64], effort: usize, run: &Run) -> Result<Option<Solution>> {
        let all = Goal::Pairs(total(&self.supply));
        flow::solve(self.graph(), all, Some(prices), effort, run)
    }

    fn without_spares(
        &self,
        Solution {
            flow,
            mut duals,
            mut prices,
            ..
        }: Solution,
    ) -> Solution {
        let (rows, columns) = (self.real.supply.len(), self.real.demand.len());
        // Unmatched columns have the least price, and unmatched rows the greatest dual.
        let lowest = prices[..columns]
            .iter()
            .copied()
            .fold(f64::INFINITY, f64::min);
        let highest = duals[..rows]
            .iter()
            .copied()
            .fold(f64::NEG_INFINITY, f64::max);
        let origin = duals.get(rows).map_or(lowest, |dual| dual - self.spare);
        let level = prices
            .get(columns)
            .map_or(highest, |price| self.alone + price)
            - origin;
        duals.truncate(rows);
        prices.truncate(columns);
        duals
            .iter_mut()
            .chain(&mut prices)
            .for_each(|value| *value -= origin);
        // With no pair at all, nothing ties the level down to the threshold.
        let level = level.min(self.ceiling);
        duals
            .iter_mut()
            .for_each(|dual| *dual = dual.min(self.ceiling));
        let flow: Vec<u32> = self
            .edges
            .iter()
            .zip(flow)
            .filter(|used| self.is_real(used.0))
            .map(|used| used.1)
            .collect();
        let (supply, demand) = self.left_by(&flow);
        Solution {
            flow,
            supply,
            demand,
            missing: 0,
            level,
            duals,
            prices,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Checks that the duals prove the solution optimal.
    fn assert_certified(graph: Graph, goal: Goal, found: &Solution) {
        for (edge, &flow) in graph.edges.iter().zip(&found.flow) {
            let slack =
                edge.score + found.prices[edge.column as usize] - found.duals[edge.row as usize];
            assert!(slack > -1e-9 && (flow == 0 || slack < 1e-9));
        }
        for (dual, &left) in found.duals.iter().zip(&found.supply) {
            assert!(found.level - dual > -1e-9 && (left == 0 || found.level - dual < 1e-9));
        }
        for (&price, &left) in found.prices.iter().zip(&found.demand) {
            assert!(price > -1e-9 && (left == 0 || price < 1e-9));
        }
        match goal {
            Goal::Pairs(pairs) => assert_eq!(found.flow.iter().sum::<u32>() as usize, pairs),
            Goal::Threshold(threshold) => assert!(
                found.level < threshold + 1e-9
                    && (found.level > threshold - 1e-9
                        || found.supply.iter().all(|&left| left == 0))
            ),
        }
    }

    #[test]
    fn every_route_ends_at_a_certified_optimum() {
        let (mut random, run) = (Xoshiro256PlusPlus::seed_from_u64(2), Run::serial());
        for _ in 0..500 {
            let mut sizes = || {
                (0..random.random_range(1..12))
                    .map(|_| random.random_range(1..4))
                    .collect::<Vec<u32>>()
            };
            let (supply, demand) = (sizes(), sizes());
            let ends = (0..supply.len() as u32)
                .flat_map(|row| (0..demand.len() as u32).map(move |column| (row, column)));
            let edge = |(row, column)| {
                let score = f64::from(random.random_range(-3..9) + (row * column) as i32) / 7.0;
                Edge {
                    row,
                    column,
                    score,
                    value: score,
                }
            };
            let edges: Vec<Edge> = ends.map(edge).collect();
            let graph = Graph {
                edges: &edges,
                supply: &supply,
                demand: &demand,
            };
            let most = supply.iter().sum::<u32>().min(demand.iter().sum()) as usize;
            let (some, threshold) = (
                random.random_range(1..=most),
                random.random_range(-1.0..4.0),
            );
            for goal in [
                Goal::Pairs(most),
                Goal::Pairs(some),
                Goal::Threshold(threshold),
            ] {
                let plain = flow::solve(graph, goal, None, usize::MAX, &run)
                    .unwrap()
                    .unwrap();
                assert_certified(graph, goal, &plain);
                let mut prices = plain.prices;
                for _ in 0..3 {
                    let start = Start {
                        prices: &prices,
                        flow: &plain.flow,
                        level: plain.level,
                    };
                    assert_certified(graph, goal, &solve(graph, goal, Some(start), &run).unwrap());
                    prices[random.random_range(..demand.len())] += random.random_range(-1.0..1.0);
                }
                assert_certified(graph, goal, &solve(graph, goal, None, &run).unwrap());
                let balanced = Balanced::new(graph, goal);
                prices.resize(balanced.demand.len(), 0.3);
                let grown = balanced.grow_from(&prices, usize::MAX, &run);
                assert_certified(
                    graph,
                    goal,
                    &balanced.without_spares(grown.unwrap().unwrap()),
                );
                let mut scaling = Scaling::new(balanced.graph());
                let scaled =
                    balanced.solve_from(scaling.refine(&run).unwrap(), &[], usize::MAX, &run);
                assert_certified(graph, goal, &scaled.unwrap().unwrap());
            }
        }
    }
}
