//! Nearly optimal prices for a balanced transportation problem, by push–relabel with cost scaling.
//!
//! They only shorten the exact solver's work, so nothing here decides a result.

use std::collections::VecDeque;

use super::flow::Graph;
use crate::error::Result;
use crate::run::Run;

/// Each phase works to a precision this many times finer than the one before.
const REFINEMENT: f64 = 6.0;
const PHASES: usize = 7;

/// An edge as seen from one of its ends. From a column it leads back, and at the opposite cost.
#[derive(Clone, Copy, Default)]
struct Arc {
    to: u32,
    edge: u32,
    cost: f64,
}

/// The price of each column. The edges must allow every supply and demand to be met.
pub fn prices(graph: Graph, run: &Run) -> Result<Vec<f64>> {
    let rows = graph.supply.len();
    let (starts, arcs) = adjacency(graph);
    let scores = || graph.edges.iter().map(|edge| edge.score);
    let (low, high) = (
        scores().fold(f64::INFINITY, f64::min),
        scores().fold(f64::NEG_INFINITY, f64::max),
    );
    let (mut heights, mut step) = (vec![0.0; starts.len() - 1], high - low);
    for _ in 0..PHASES {
        step /= REFINEMENT;
        if step <= 1e-9 * low.abs().max(high.abs()) {
            break;
        }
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
    }
    Ok(heights.split_off(rows))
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
