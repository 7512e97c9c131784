//! Nearly optimal prices for a balanced transportation problem, by push–relabel with cost scaling.
//!
//! They only shorten the exact solver's work, so nothing here decides a result.

use std::collections::VecDeque;

use super::flow::Graph;
use crate::error::Result;
use crate::run::Run;

/// Each phase works to a precision this many times finer than the one before.
const REFINEMENT: f64 = 6.0;
const FIRST_PHASES: usize = 7;
const LATER_PHASES: usize = 3;

/// An edge as seen from one of its ends. From a column it leads back, and at the opposite cost.
#[derive(Clone, Copy, Default)]
struct Arc {
    to: u32,
    edge: u32,
    cost: f64,
}

/// Heights of the nodes, rows first, at which no cycle of changes gains more than `step` an edge.
pub struct Scaling<'a> {
    graph: Graph<'a>,
    starts: Vec<usize>,
    arcs: Vec<Arc>,
    heights: Vec<f64>,
    step: f64,
    /// The largest score's size.
    scale: f64,
    /// How many phases the next refinement takes.
    phases: usize,
}

impl<'a> Scaling<'a> {
    /// The edges must allow every supply and demand to be met.
    pub fn new(graph: Graph<'a>) -> Self {
        let (starts, arcs) = adjacency(graph);
        let scores = || graph.edges.iter().map(|edge| edge.score);
        let (low, high) = (
            scores().fold(f64::INFINITY, f64::min),
            scores().fold(f64::NEG_INFINITY, f64::max),
        );
        let (heights, scale) = (vec![0.0; starts.len() - 1], low.abs().max(high.abs()));
        Self {
            graph,
            starts,
            arcs,
            heights,
            step: high - low,
            scale,
            phases: FIRST_PHASES,
        }
    }

    /// The price of each column, to a finer precision than the last time.
    pub fn refine(&mut self, run: &Run) -> Result<&[f64]> {
        for _ in 0..std::mem::replace(&mut self.phases, LATER_PHASES) {
            let largest = self
                .heights
                .iter()
                .fold(self.scale, |largest, height| height.max(largest));
            // A step that is lost in rounding would never end.
            if self.step > 1e-12 * largest {
                self.step /= REFINEMENT;
                self.phase(run)?;
            }
        }
        Ok(&self.heights[self.graph.supply.len()..])
    }

    fn phase(&mut self, run: &Run) -> Result<()> {
        let Self {
            graph,
            starts,
            arcs,
            heights,
            step,
            ..
        } = self;
        let (rows, step) = (graph.supply.len(), *step);
        let mut flow = vec![0u32; graph.edges.len()];
        let supplies = graph.supply.iter().map(|&supply| i64::from(supply));
        let mut excess: Vec<i64> = supplies
            .chain(graph.demand.iter().map(|&demand| -i64::from(demand)))
            .collect();
        let (mut active, mut next) = ((0..rows).collect::<VecDeque<_>>(), starts[1..].to_vec());
        while let Some(node) = active.pop_front() {
            run.check()?;
            while excess[node] > 0 {
                let room = |arc: &Arc| {
                    if node < rows {
                        graph.demand[arc.to as usize - rows]
                    } else {
                        flow[arc.edge as usize]
                    }
                };
                let via = |arc: &Arc| arc.cost + heights[arc.to as usize];
                let downhill = arcs[next[node]..starts[node + 1]]
                    .iter()
                    .position(|arc| via(arc) < heights[node] && room(arc) > 0);
                let Some(skipped) = downhill else {
                    let open = arcs[starts[node]..starts[node + 1]]
                        .iter()
                        .filter(|arc| room(arc) > 0);
                    heights[node] = open.map(via).fold(f64::INFINITY, f64::min) + step;
                    next[node] = starts[node];
                    continue;
                };
                let arc = arcs[next[node] + skipped];
                let (amount, to) = (excess[node].min(i64::from(room(&arc))), arc.to as usize);
                next[node] += skipped + usize::from(amount == i64::from(room(&arc)));
                let carried = &mut flow[arc.edge as usize];
                *carried = if node < rows {
                    *carried + amount as u32
                } else {
                    *carried - amount as u32
                };
                excess[node] -= amount;
                excess[to] += amount;
                if (1..=amount).contains(&excess[to]) {
                    active.push_back(to);
                }
            }
        }
        Ok(())
    }
}

/// The arcs of each node, rows first, and where they start.
fn adjacency(graph: Graph) -> (Vec<usize>, Vec<Arc>) {
    let (rows, mut starts) = (graph.supply.len() as u32, graph.starts());
    let mut back: Vec<u32> = (0..graph.edges.len() as u32).collect();
    back.sort_by_key(|&edge| graph.edges[edge as usize].column);
    let ends = (1..=graph.demand.len() as u32)
        .map(|column| back.partition_point(|&edge| graph.edges[edge as usize].column < column));
    starts.extend(ends.map(|end| graph.edges.len() + end));
    let forward = (0..).zip(graph.edges).map(|(edge, own)| Arc {
        to: rows + own.column,
        edge,
        cost: own.score,
    });
    let backward = back
        .iter()
        .map(|&edge| (edge, &graph.edges[edge as usize]))
        .map(|(edge, own)| Arc {
            to: own.row,
            edge,
            cost: -own.score,
        });
    (starts, forward.chain(backward).collect())
}
