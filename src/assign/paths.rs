//! Mending a nearly optimal solution of a balanced problem, by one shortest path after another.
//!
//! A step costs a tenth of one of the forest in [`super::flow`], but nothing is kept from one path
//! to the next. So it is the faster where paths are found soon, and must give up where they are not.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::flow::{Graph, ROUNDING, Solution};
use crate::error::Result;
use crate::run::Run;

const NO_EDGE: usize = usize::MAX;

#[derive(Clone, Copy)]
struct Column {
    price: f64,
    /// From the root of the present search, and by which edge.
    distance: f64,
    reached_by: usize,
    /// The first of its edges that carry flow.
    used: usize,
}

/// Prices, and a flow on edges that are their row's cheapest at those prices.
pub struct Paths<'a> {
    graph: Graph<'a>,
    starts: Vec<usize>,
    columns: Vec<Column>,
    /// For an edge that carries flow, the next such edge of its column.
    next_used: Vec<usize>,
    flow: Vec<u32>,
    supply: Vec<u32>,
    demand: Vec<u32>,
    /// For each row, the last search that reached it, and by which edge.
    visits: Vec<(usize, usize)>,
    searches: usize,
    /// The columns that have a distance.
    touched: Vec<u32>,
    /// The bits of a distance, which order as it does, and a place in `touched`.
    queue: BinaryHeap<Reverse<(u64, u32)>>,
    /// The distance of the nearest column with demand, and that column.
    nearest: (f64, usize),
    /// How many edges have been looked at.
    work: usize,
}

impl<'a> Paths<'a> {
    /// Starts from any `prices`, and keeps what it can of the `flow` on each edge.
    pub fn new(graph: Graph<'a>, prices: &[f64], flow: &[u32]) -> Self {
        let column = |&price| Column {
            price,
            distance: f64::INFINITY,
            reached_by: NO_EDGE,
            used: NO_EDGE,
        };
        let mut paths = Self {
            graph,
            starts: graph.starts(),
            columns: prices.iter().map(column).collect(),
            next_used: vec![NO_EDGE; graph.edges.len()],
            flow: vec![0; graph.edges.len()],
            supply: graph.supply.to_vec(),
            demand: graph.demand.to_vec(),
            visits: vec![(0, NO_EDGE); graph.supply.len()],
            searches: 0,
            touched: Vec::new(),
            queue: BinaryHeap::new(),
            nearest: (f64::INFINITY, 0),
            work: 0,
        };
        let duals = paths.duals();
        for (edge, &amount) in flow.iter().enumerate().filter(|used| *used.1 > 0) {
            let (row, column) = paths.ends(edge);
            if paths.slack(edge, duals[row]) == 0.0 {
                paths.supply[row] -= amount;
                paths.demand[column] -= amount;
                paths.add_flow(edge, amount);
            }
        }
        paths
    }

    /// The optimum, or `None` if it takes more than `effort` visits to each edge.
    pub fn solve(&mut self, effort: usize, run: &Run) -> Result<Option<Solution>> {
        let most = effort.saturating_mul(self.graph.edges.len());
        for root in 0..self.supply.len() {
            while self.supply[root] > 0 {
                run.check()?;
                if self.work > most || !self.search(root) {
                    return Ok(None);
                }
                self.augment(root);
            }
        }
        Ok(Some(Solution {
            duals: self.duals(),
            prices: self.prices(),
            flow: std::mem::take(&mut self.flow),
            supply: std::mem::take(&mut self.supply),
            demand: std::mem::take(&mut self.demand),
            missing: 0,
            level: 0.0,
        }))
    }

    pub fn prices(&self) -> Vec<f64> {
        self.columns.iter().map(|column| column.price).collect()
    }

    fn duals(&self) -> Vec<f64> {
        (0..self.supply.len()).map(|row| self.dual(row)).collect()
    }

    fn dual(&self, row: usize) -> f64 {
        let values = (self.starts[row]..self.starts[row + 1]).map(|edge| self.value(edge));
        values.fold(f64::INFINITY, f64::min)
    }

    fn ends(&self, edge: usize) -> (usize, usize) {
        let edge = &self.graph.edges[edge];
        (edge.row as usize, edge.column as usize)
    }

    fn value(&self, edge: usize) -> f64 {
        self.graph.edges[edge].score + self.columns[self.ends(edge).1].price
    }

    /// How much dearer `edge` is than its row's `dual`. Rounding must not break a tie.
    #[inline]
    fn slack(&self, edge: usize, dual: f64) -> f64 {
        let (slack, score) = (self.value(edge) - dual, self.graph.edges[edge].score);
        let tied = slack <= ROUNDING * (dual.abs() + score.abs());
        if tied { 0.0 } else { slack }
    }

    /// Raises prices until tight edges lead from `root` to a column with demand, if any can.
    fn search(&mut self, root: usize) -> bool {
        self.searches += 1;
        self.nearest.0 = f64::INFINITY;
        self.visit(root, NO_EDGE, self.dual(root), 0.0);
        while let Some(Reverse((bits, place))) = self.queue.pop()
            && f64::from_bits(bits) < self.nearest.0
        {
            let Column { distance, used, .. } = self.columns[self.touched[place as usize] as usize];
            let mut edge = if distance.to_bits() == bits {
                used
            } else {
                NO_EDGE
            };
            while edge != NO_EDGE && distance < self.nearest.0 {
                let row = self.ends(edge).0;
                if self.visits[row].0 != self.searches {
                    self.visit(row, edge, self.value(edge), distance);
                }
                edge = self.next_used[edge];
            }
        }
        self.queue.clear();
        if self.nearest.0 == f64::INFINITY {
            return false;
        }
        for column in self.touched.drain(..) {
            let column = &mut self.columns[column as usize];
            column.price += (self.nearest.0 - column.distance).max(0.0);
            column.distance = f64::INFINITY;
        }
        true
    }

    /// Follows the edges of a `row` that is reached `by` an edge at this `distance`.
    fn visit(&mut self, row: usize, by: usize, dual: f64, distance: f64) {
        self.visits[row] = (self.searches, by);
        let edges = self.starts[row]..self.starts[row + 1];
        self.work += edges.len();
        for edge in edges {
            let (further, to) = (distance + self.slack(edge, dual), self.ends(edge).1);
            let column = &mut self.columns[to];
            if further < self.nearest.0.min(column.distance) {
                (column.distance, column.reached_by) = (further, edge);
                if self.demand[to] > 0 {
                    self.nearest = (further, to);
                } else {
                    let entry = (further.to_bits(), self.touched.len() as u32);
                    self.queue.push(Reverse(entry));
                }
                self.touched.push(to as u32);
            }
        }
    }

    /// Sends as many pairs as fit along the path that the last search found.
    fn augment(&mut self, root: usize) {
        let end = self.nearest.1;
        let (mut amount, mut column) = (self.supply[root].min(self.demand[end]), end);
        while let (_, Some(loss)) = self.step(column) {
            (amount, column) = (amount.min(self.flow[loss]), self.ends(loss).1);
        }
        self.supply[root] -= amount;
        self.demand[end] -= amount;
        column = end;
        loop {
            let (gain, loss) = self.step(column);
            self.add_flow(gain, amount);
            let Some(loss) = loss else { return };
            self.take_flow(loss, amount);
            column = self.ends(loss).1;
        }
    }

    /// The edge by which `column` was reached, and the one before that.
    fn step(&self, column: usize) -> (usize, Option<usize>) {
        let gain = self.columns[column].reached_by;
        let loss = self.visits[self.ends(gain).0].1;
        (gain, (loss != NO_EDGE).then_some(loss))
    }

    fn add_flow(&mut self, edge: usize, amount: u32) {
        if self.flow[edge] == 0 {
            let column = self.ends(edge).1;
            self.next_used[edge] = std::mem::replace(&mut self.columns[column].used, edge);
        }
        self.flow[edge] += amount;
    }

    fn take_flow(&mut self, edge: usize, amount: u32) {
        self.flow[edge] -= amount;
        if self.flow[edge] == 0 {
            let (column, after) = (self.ends(edge).1, self.next_used[edge]);
            let mut link = &mut self.columns[column].used;
            while *link != edge {
                let next = *link;
                link = &mut self.next_used[next];
            }
            *link = after;
        }
    }
}
