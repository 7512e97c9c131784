//! Assignment without the matrix.
//!
//! It is solved on a few candidate edges. A search then checks the dual variables against all
//! pairs, the edges that break them join the candidates, and so on until none does. That proves
//! the solution optimal over all pairs.

use super::flow::{Goal, Solution, solve};
use super::ties::tied;
use crate::error::{Result, reserve};
use crate::run::Run;
use crate::score::Score;
use crate::search::{Block, Edge, Item, Query, Row, Rule, Search};

/// Scores that differ by less than this share of the largest dual count as equal.
const TOLERANCE: f64 = 1e-13;

/// How many edges a row gains in a round, at first and at most.
const FIRST_QUOTA: usize = 6;
const MOST_QUOTA: usize = 48;

/// Two sides, each of distinct sequences whose ranks count from 0.
pub struct Problem<'a> {
    /// The rows, then the columns.
    pub items: [&'a [Item]; 2],
    /// How many identical sequences each stands for.
    pub sizes: [Vec<u32>; 2],
    /// The ranks that may be paired with each other.
    pub blocks: Vec<[Vec<u32>; 2]>,
    pub goal: Goal,
    pub score: &'a dyn Score,
    pub search: &'a dyn Search,
    pub run: &'a Run,
}

/// An edge of the optimum.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    pub edge: Edge,
    /// How many pairs of its identical sequences are matched.
    pub pairs: u32,
    /// Whether another optimum does without it.
    pub tied: bool,
}

/// The edges found so far, sorted, and what is known of the others.
struct Candidates {
    edges: Vec<Edge>,
    /// For each row, a score that all its other edges reach, and whether one may equal it.
    horizons: Vec<(f64, bool)>,
}

impl Candidates {
    /// Adds the `edges` that are new, and returns those.
    fn add(&mut self, mut edges: Vec<Edge>) -> Result<Vec<Edge>> {
        let ends = |edge: &Edge| (edge.row, edge.column);
        edges.retain(|edge| self.edges.binary_search_by_key(&ends(edge), ends).is_err());
        edges.sort_unstable_by_key(ends);
        reserve(&mut self.edges, edges.len())?;
        self.edges.extend(&edges);
        self.edges.sort_by_key(ends);
        Ok(edges)
    }

    /// Whether a row with this `dual` may have a tight or broken edge that is not known.
    fn is_open(&self, row: usize, dual: f64, tolerance: f64) -> bool {
        let (horizon, reached) = self.horizons[row];
        dual > horizon + if reached { -tolerance } else { tolerance }
    }
}

impl Problem<'_> {
    /// The optimum.
    pub fn solve(&self) -> Result<Vec<Link>> {
        let unknown = vec![(f64::NEG_INFINITY, true); self.items[0].len()];
        let mut known = Candidates {
            edges: Vec::new(),
            horizons: unknown,
        };
        self.add_nearest(&mut known, 1, |_| true)?;
        let mut solution = self.solve_on(&known)?;
        if solution.missing > 0 {
            solution = self.make_feasible(&mut known, solution)?;
        }
        for round in 0.. {
            let quota = MOST_QUOTA.min(FIRST_QUOTA + 2 * round);
            let Solution { duals, prices, .. } = &solution;
            let tolerance = tolerance(&solution);
            let open: Vec<bool> = (0..duals.len())
                .map(|row| known.is_open(row, duals[row], tolerance))
                .collect();
            let cut = |row: usize| open[row].then(|| duals[row] + tolerance);
            let found = known.add(self.ask(0, quota, cut, |column| Some(prices[column]))?)?;
            let broken = found
                .iter()
                .filter(|edge| edge.value < duals[edge.row as usize] - tolerance)
                .count();
            if std::env::var_os("SSM_TRACE").is_some() {
                eprintln!(
                    "round {round} open {} broken {broken} edges {} level {} t {:?}",
                    open.iter().filter(|o| **o).count(),
                    known.edges.len(),
                    solution.level,
                    std::time::SystemTime::now()
                        .duration_since(std::time::UNIX_EPOCH)
                        .unwrap()
                        .as_millis()
                        % 1000000
                );
            }
            if broken == 0 {
                if !found.is_empty() {
                    solution.flow = carried_over(&known.edges, &found, solution.flow);
                }
                break;
            }
            let rows = open.iter().filter(|&&open| open).count();
            if broken > rows * quota / 4 {
                self.spread(&mut known, &solution, &open, quota)?;
            }
            solution = self.solve_on(&known)?;
        }
        let single = |edge: &Edge| {
            self.sizes[0][edge.row as usize] == 1 && self.sizes[1][edge.column as usize] == 1
        };
        let tied = tied(
            &known.edges,
            &solution,
            self.goal,
            tolerance(&solution),
            single,
        );
        let links = known.edges.into_iter().zip(solution.flow).zip(tied);
        Ok(links
            .filter(|link| link.0.1 > 0)
            .map(|((edge, pairs), tied)| Link { edge, pairs, tied })
            .collect())
    }

    fn solve_on(&self, known: &Candidates) -> Result<Solution> {
        solve(
            &known.edges,
            &self.sizes[0],
            &self.sizes[1],
            self.goal,
            self.run,
        )
    }

    /// A row that stands for many sequences needs that many more partners.
    fn quota(&self, side: usize, rank: usize, quota: usize) -> usize {
        quota + self.sizes[side][rank] as usize - 1
    }

    fn ceiling(&self) -> f64 {
        match self.goal {
            Goal::Pairs(_) => f64::INFINITY,
            Goal::Threshold(threshold) => threshold,
        }
    }

    /// The best edges of each item of `side` that has a `cut`, to the others that have a `price`.
    fn ask(
        &self,
        side: usize,
        quota: usize,
        cut: impl Fn(usize) -> Option<f64>,
        price: impl Fn(usize) -> Option<f64>,
    ) -> Result<Vec<Edge>> {
        let row = |rank: usize| {
            Some(Row {
                item: self.items[side][rank],
                quota: self.quota(side, rank, quota),
                cut: cut(rank)?,
            })
        };
        let column = |rank: usize| {
            Some(Item {
                price: price(rank)?,
                ..self.items[1 - side][rank]
            })
        };
        let block = |ranks: &[Vec<u32>; 2]| {
            let rows: Vec<Row> = ranks[side]
                .iter()
                .filter_map(|&rank| row(rank as usize))
                .collect();
            let others = if rows.is_empty() {
                &[][..]
            } else {
                &ranks[1 - side]
            };
            let columns: Vec<Item> = others
                .iter()
                .filter_map(|&rank| column(rank as usize))
                .collect();
            (!columns.is_empty()).then_some(Block { rows, columns })
        };
        let blocks = self.blocks.iter().filter_map(block).collect();
        let mut edges = self.search.search(
            Query {
                blocks,
                rule: Rule {
                    scatter: true,
                    ..Rule::default()
                },
            },
            self.run,
        )?;
        edges.retain(|edge| edge.score <= self.ceiling());
        if side == 1 {
            edges
                .iter_mut()
                .for_each(|edge| (edge.row, edge.column) = (edge.column, edge.row));
        }
        Ok(edges)
    }

    /// Adds the nearest columns of the `chosen` rows, which moves their horizons out.
    fn add_nearest(
        &self,
        known: &mut Candidates,
        quota: usize,
        chosen: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let edges = self.ask(
            0,
            quota,
            |row| chosen(row).then(|| self.ceiling()),
            |_| Some(0.0),
        )?;
        for (row, horizon) in known.horizons.iter_mut().enumerate() {
            if chosen(row) {
                *horizon = (f64::INFINITY, false);
            }
        }
        for edges in edges.chunk_by(|a, b| a.row == b.row) {
            let (row, last) = (edges[0].row as usize, edges[edges.len() - 1].score);
            let quota = self.quota(0, row, quota);
            if edges.len() >= quota {
                known.horizons[row] = (last, edges.len() > quota);
            }
        }
        known.add(edges).map(drop)
    }

    /// Adds edges until they allow as many pairs as the goal asks for.
    fn make_feasible(&self, known: &mut Candidates, solution: Solution) -> Result<Solution> {
        let open: Vec<bool> = solution
            .duals
            .iter()
            .enumerate()
            .map(|(row, &dual)| known.is_open(row, dual, 0.0))
            .collect();
        self.add_nearest(known, FIRST_QUOTA, |row| open[row])?;
        let (mut solution, mut before) = (self.solve_on(known)?, usize::MAX);
        while solution.missing > 0 {
            let Solution {
                supply,
                demand,
                missing,
                ..
            } = &solution;
            if std::env::var_os("SSM_TRACE").is_some() {
                eprintln!("missing {missing}");
            }
            let edges = if *missing < before / 4 * 3 {
                let cut = |row: usize| (supply[row] > 0).then_some(f64::INFINITY);
                self.ask(0, FIRST_QUOTA, cut, |column| {
                    (demand[column] > 0).then_some(0.0)
                })?
            } else {
                self.any_pairs(&solution)?
            };
            before = *missing;
            known.add(edges)?;
            solution = self.solve_on(known)?;
        }
        Ok(solution)
    }

    /// Pairs off the rows and columns that are left over, in order.
    fn any_pairs(&self, solution: &Solution) -> Result<Vec<Edge>> {
        fn each<'a>(ranks: &'a [u32], left: &'a [u32]) -> impl Iterator<Item = usize> + 'a {
            ranks
                .iter()
                .flat_map(|&rank| std::iter::repeat_n(rank as usize, left[rank as usize] as usize))
        }
        let pairs = self.blocks.iter().flat_map(|[rows, columns]| {
            each(rows, &solution.supply).zip(each(columns, &solution.demand))
        });
        let mut pairs: Vec<_> = pairs.take(solution.missing).collect();
        pairs.dedup();
        self.run.map(pairs.len(), |index| {
            self.items[0][pairs[index].0].score(
                &self.items[1][pairs[index].1],
                self.score,
                self.run,
            )
        })
    }

    /// Adds edges for a round in which most rows would otherwise pick the same few columns.
    ///
    /// Each column names its best rows, and is priced so that it breaks no edge. At those prices
    /// no column is a bargain to every row, so the rows' next choices differ.
    fn spread(
        &self,
        known: &mut Candidates,
        solution: &Solution,
        open: &[bool],
        quota: usize,
    ) -> Result<()> {
        let Solution { duals, prices, .. } = solution;
        let edges = self.ask(
            1,
            2,
            |column| Some(-prices[column]),
            |row| open[row].then(|| -duals[row]),
        )?;
        let mut raised = prices.clone();
        for edge in &edges {
            raised[edge.column as usize] = raised[edge.column as usize].max(-edge.value);
        }
        known.add(edges)?;
        let cut = |row: usize| open[row].then_some(f64::INFINITY);
        known
            .add(self.ask(0, quota, cut, |column| Some(raised[column]))?)
            .map(drop)
    }
}

fn tolerance(solution: &Solution) -> f64 {
    let matched = solution
        .duals
        .iter()
        .zip(&solution.supply)
        .filter(|row| *row.1 == 0)
        .map(|row| row.0);
    TOLERANCE
        * matched
            .chain(&solution.prices)
            .fold(0.0, |largest, value| value.abs().max(largest))
}

/// The `flow` on the other edges, laid out for `edges` that now include the unused `added`.
fn carried_over(edges: &[Edge], added: &[Edge], flow: Vec<u32>) -> Vec<u32> {
    let (mut added, mut flow) = (added.iter().peekable(), flow.into_iter());
    let carried = |edge| {
        if added.next_if_eq(&edge).is_some() {
            0
        } else {
            flow.next().unwrap_or(0)
        }
    };
    edges.iter().map(carried).collect()
}
