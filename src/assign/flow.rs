//! The cheapest one-to-one pairs among given edges, with the dual variables that prove it.
//!
//! Identical sequences are one node with a supply or a demand, so this is a transportation problem.
//! It is solved by the primal–dual method, with every unmatched row growing its tree at once as a
//! `level` rises. The k-th pair is added at the level of its marginal cost, so one loop serves a
//! number of pairs and a threshold alike. Throughout, score + price(column) ≥ dual(row) on every
//! edge, with equality on those in use.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::error::Result;
use crate::run::Run;
use crate::search::{Edge, Key};

/// When to stop adding pairs.
#[derive(Debug, Clone, Copy)]
pub enum Goal {
    /// At this many.
    Pairs(usize),
    /// When the next would add more than this to the total.
    Threshold(f64),
}

/// An optimum over the edges that were given.
#[derive(Debug)]
pub struct Solution {
    /// How many pairs each edge carries.
    pub flow: Vec<u32>,
    /// What is left of each row's supply and each column's demand.
    pub supply: Vec<u32>,
    pub demand: Vec<u32>,
    /// How many pairs short of the goal the edges leave it. Then the level is infinite.
    pub missing: usize,
    /// The marginal cost of a pair: the dual of every row with supply left.
    pub level: f64,
    pub duals: Vec<f64>,
    pub prices: Vec<f64>,
}

/// Marks a root, which has no edge to a parent.
const ROOT: usize = usize::MAX;

/// A row or a column. In the forest, its dual or price rises with the level.
#[derive(Clone)]
struct Node {
    /// The dual or price, less the level while in the forest.
    offset: f64,
    /// In the forest, the edge to its parent.
    parent: Option<usize>,
}

impl Node {
    fn enter(&mut self, parent: usize, level: f64) {
        (self.offset, self.parent) = (self.offset - level, Some(parent));
    }

    fn leave(&mut self, level: f64) {
        if self.parent.take().is_some() {
            self.offset += level;
        }
    }
}

#[derive(Default)]
struct Inbox {
    /// Edges from the forest, by the level at which each would be tight at price 0. An offer is
    /// void once its row has left, which the row's count of visits shows.
    offers: BinaryHeap<Reverse<Key<(usize, u32)>>>,
    degree: usize,
    /// The level of this column's entry in the queue.
    due: Option<f64>,
    /// The edges that carry flow.
    used: Vec<usize>,
}

struct Forest<'a> {
    edges: &'a [Edge],
    starts: Vec<usize>,
    rows: Vec<Node>,
    visits: Vec<u32>,
    columns: Vec<Node>,
    inboxes: Vec<Inbox>,
    /// Columns by the level at which they are reached. On a tie, those with demand come first.
    queue: BinaryHeap<Reverse<Key<(bool, u32)>>>,
    level: f64,
    flow: Vec<u32>,
    supply: Vec<u32>,
    demand: Vec<u32>,
}

/// Solves over `edges`, which are sorted by row.
pub fn solve(
    edges: &[Edge],
    supply: &[u32],
    demand: &[u32],
    goal: Goal,
    run: &Run,
) -> Result<Solution> {
    let mut forest = Forest::new(edges, supply, demand);
    let (mut wanted, ceiling) = match goal {
        Goal::Pairs(pairs) => (pairs, f64::INFINITY),
        Goal::Threshold(threshold) => (usize::MAX, threshold),
    };
    while wanted > 0
        && let Some(Reverse(Key(level, (_, column)))) = forest.queue.pop()
        && level <= ceiling
    {
        run.check()?;
        wanted -= forest.reach(column as usize, level, wanted);
    }
    let level = if wanted > 0 { ceiling } else { forest.level };
    let values = |nodes: Vec<Node>| {
        let value = |mut node: Node| {
            node.leave(level);
            node.offset
        };
        nodes.into_iter().map(value).collect()
    };
    Ok(Solution {
        flow: forest.flow,
        supply: forest.supply,
        demand: forest.demand,
        missing: if ceiling.is_finite() { 0 } else { wanted },
        level,
        duals: values(forest.rows),
        prices: values(forest.columns),
    })
}

impl<'a> Forest<'a> {
    fn new(edges: &'a [Edge], supply: &[u32], demand: &[u32]) -> Self {
        let mut starts = vec![0; supply.len() + 1];
        let mut inboxes: Vec<Inbox> = demand.iter().map(|_| Inbox::default()).collect();
        for edge in edges {
            starts[edge.row as usize + 1] += 1;
            inboxes[edge.column as usize].degree += 1;
        }
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let node = |parent| Node {
            offset: 0.0,
            parent,
        };
        let mut forest = Self {
            edges,
            starts,
            rows: vec![node(Some(ROOT)); supply.len()],
            visits: vec![0; supply.len()],
            columns: vec![node(None); demand.len()],
            inboxes,
            queue: BinaryHeap::new(),
            level: f64::NEG_INFINITY,
            flow: vec![0; edges.len()],
            supply: supply.to_vec(),
            demand: demand.to_vec(),
        };
        for (index, edge) in edges.iter().enumerate() {
            forest.inboxes[edge.column as usize]
                .offers
                .push(Reverse(Key(edge.score, (index, 0))));
        }
        (0..demand.len()).for_each(|column| forest.schedule(column));
        forest
    }

    fn ends(&self, edge: usize) -> (usize, usize) {
        (
            self.edges[edge].row as usize,
            self.edges[edge].column as usize,
        )
    }

    fn out(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// The edge by which the forest first reaches `column`, and at what level.
    fn best_offer(&mut self, column: usize) -> Option<(usize, f64)> {
        let offers = &mut self.inboxes[column].offers;
        while let Some(&Reverse(Key(level, (edge, visit)))) = offers.peek() {
            if self.visits[self.edges[edge].row as usize] == visit {
                return Some((edge, level + self.columns[column].offset));
            }
            offers.pop();
        }
        None
    }

    /// Queues a column outside the forest, unless it is queued early enough.
    fn schedule(&mut self, column: usize) {
        if self.columns[column].parent.is_none()
            && let Some((_, level)) = self.best_offer(column)
            && self.inboxes[column].due.is_none_or(|due| level < due)
        {
            self.inboxes[column].due = Some(level);
            self.queue.push(Reverse(Key(
                level,
                (self.demand[column] == 0, column as u32),
            )));
        }
    }

    /// Handles an entry of the queue, and returns how many pairs that added.
    fn reach(&mut self, column: usize, level: f64, wanted: usize) -> usize {
        if self.inboxes[column]
            .due
            .take_if(|due| *due == level)
            .is_none()
        {
            return 0;
        }
        let mut added = 0;
        if let Some((edge, _)) = self.best_offer(column).filter(|offer| offer.1 <= level) {
            self.level = self.level.max(level);
            if self.demand[column] > 0 {
                added = self.augment(edge, wanted);
            } else {
                self.columns[column].enter(edge, self.level);
                (0..self.inboxes[column].used.len())
                    .for_each(|at| self.adopt(self.inboxes[column].used[at]));
            }
        }
        self.schedule(column);
        added
    }

    /// Hangs the row of a used `edge` under its column, unless it is in the forest already.
    fn adopt(&mut self, edge: usize) {
        let row = self.ends(edge).0;
        if self.rows[row].parent.is_some() {
            return;
        }
        self.rows[row].enter(edge, self.level);
        for edge in self.out(row) {
            let (column, level) = (
                self.ends(edge).1,
                self.edges[edge].score - self.rows[row].offset,
            );
            let inbox = &mut self.inboxes[column];
            if inbox.offers.len() > 2 * inbox.degree {
                inbox.offers.retain(|Reverse(Key(_, (edge, visit)))| {
                    self.visits[self.edges[*edge].row as usize] == *visit
                });
            }
            inbox
                .offers
                .push(Reverse(Key(level, (edge, self.visits[row]))));
            if inbox
                .due
                .is_none_or(|due| level + self.columns[column].offset < due)
            {
                self.schedule(column);
            }
        }
    }

    /// Sends as many pairs as fit from a root, down its tree and along `last`. Returns how many.
    fn augment(&mut self, last: usize, wanted: usize) -> usize {
        let (mut gains, mut losses) = (vec![last], Vec::new());
        let (mut root, end) = self.ends(last);
        while let Some(up) = self.rows[root].parent.filter(|&up| up != ROOT)
            && let Some(further) = self.columns[self.ends(up).1].parent
        {
            losses.push(up);
            gains.push(further);
            root = self.ends(further).0;
        }
        let room = losses
            .iter()
            .map(|&edge| self.flow[edge])
            .fold(self.supply[root].min(self.demand[end]), u32::min);
        let amount = wanted.min(room as usize) as u32;
        let spent = losses
            .iter()
            .rfind(|&&edge| self.flow[edge] == amount)
            .map(|&edge| self.ends(edge).0);
        let broken = if self.supply[root] == amount {
            Some(root)
        } else {
            spent
        };
        let (rows, columns) = self.dissolve(broken);
        self.supply[root] -= amount;
        self.demand[end] -= amount;
        for edge in gains {
            if self.flow[edge] == 0 {
                self.inboxes[self.edges[edge].column as usize]
                    .used
                    .push(edge);
            }
            self.flow[edge] += amount;
        }
        for edge in losses {
            self.flow[edge] -= amount;
            if self.flow[edge] == 0 {
                self.inboxes[self.edges[edge].column as usize]
                    .used
                    .retain(|&used| used != edge);
            }
        }
        // A row that still sends to a column of the forest must go on rising with it.
        for row in rows {
            let holds = |&edge: &usize| {
                self.flow[edge] > 0 && self.columns[self.ends(edge).1].parent.is_some()
            };
            if let Some(edge) = self.out(row).find(holds) {
                self.adopt(edge);
            }
        }
        columns.into_iter().for_each(|column| self.schedule(column));
        amount as usize
    }

    /// Takes the row `top` and all below it out of the forest, and returns those rows and columns.
    fn dissolve(&mut self, top: Option<usize>) -> (Vec<usize>, Vec<usize>) {
        let (mut rows, mut columns, mut next) = (Vec::from_iter(top), Vec::new(), 0);
        while let Some(&row) = rows.get(next) {
            next += 1;
            self.rows[row].leave(self.level);
            self.visits[row] = self.visits[row].wrapping_add(1);
            for edge in self.out(row) {
                let column = self.ends(edge).1;
                if self.columns[column].parent == Some(edge) {
                    self.columns[column].leave(self.level);
                    columns.push(column);
                    let used = self.inboxes[column]
                        .used
                        .iter()
                        .map(|&edge| (edge, self.ends(edge).0));
                    rows.extend(
                        used.filter(|&(edge, row)| self.rows[row].parent == Some(edge))
                            .map(|child| child.1),
                    );
                }
            }
        }
        (rows, columns)
    }
}
