//! What a search is asked and what it answers. The answer is the same whichever path finds it.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, reserve};
use crate::run::Run;
use crate::score::Score;

/// Something that answers queries: this process, or a cluster.
pub trait Search: Sync {
    /// The edges that `query` asks for, ordered by row and then by [`Key`].
    fn search(&self, query: Query, run: &Run) -> Result<Vec<Edge>>;
}

/// A sequence as a search sees it.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Item {
    /// Its number in the score.
    pub sequence: u32,
    /// Its name in the answer, which also breaks ties.
    pub rank: u32,
    /// What is taken off each of its scores.
    pub shift: f64,
    /// What a column adds to a score to give the value by which pairs are ranked.
    pub price: f64,
}

impl Item {
    /// The edge from this row to `column`, if the two sequences score `raw`.
    #[inline]
    pub fn edge(&self, column: &Self, raw: f64) -> Edge {
        let score = raw - (self.shift + column.shift);
        Edge {
            row: self.rank,
            column: column.rank,
            score,
            value: score + column.price,
        }
    }

    /// The edge from this row to `column`, by the canonical score.
    pub fn score(&self, column: &Self, score: &dyn Score, run: &Run) -> Result<Edge> {
        Ok(self.edge(column, score.pair(self.sequence, column.sequence, run)?))
    }
}

/// An item that asks for its `quota` best columns among those of value at most `cut`.
///
/// Where the next best ties in value with the last of them, it gets that one too.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Row {
    pub item: Item,
    pub quota: usize,
    pub cut: f64,
}

/// The quota of a row that takes everything within its cut.
pub const ALL: usize = usize::MAX;

/// Rows, and the columns that they are compared with.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Block {
    pub rows: Vec<Row>,
    pub columns: Vec<Item>,
    /// Whether later queries may have the same sequences as columns.
    #[serde(skip)]
    pub again: bool,
}

/// What holds for a whole query.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Rule {
    /// The quota of all rows together. Unless it is [`ALL`], each row's own must be.
    pub total: usize,
    /// More edges than this are an error.
    pub limit: usize,
    /// Whether each row breaks ties in an order of its own, so that they do not all pick alike.
    pub scatter: bool,
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            total: ALL,
            limit: ALL,
            scatter: false,
        }
    }
}

/// One search.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Query {
    pub blocks: Vec<Block>,
    pub rule: Rule,
}

/// A scored pair of ranks.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    pub row: u32,
    pub column: u32,
    pub score: f64,
    pub value: f64,
}

/// A number that is never NaN, and what breaks its ties.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Key<T = u64>(pub f64, pub T);

impl<T: Ord> Eq for Key<T> {}

impl<T: Ord> PartialOrd for Key<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    /// Sorting calls this, and is several times faster if it has no branch.
    #[inline]
    fn lt(&self, other: &Self) -> bool {
        (self.0 < other.0) | ((self.0 == other.0) & (self.1 < other.1))
    }
}

impl<T: Ord> Ord for Key<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.0.partial_cmp(&other.0) {
            Some(Ordering::Equal) | None => self.1.cmp(&other.1),
            Some(order) => order,
        }
    }
}

impl Key {
    /// The key after every other.
    pub const LAST: Self = Self::through(f64::INFINITY);

    /// The last key of this value.
    pub const fn through(value: f64) -> Self {
        Self(value, u64::MAX)
    }
}

impl Rule {
    /// Where `edge` comes in the order of the answer.
    #[inline]
    pub fn key(&self, edge: &Edge) -> Key {
        let column = if self.scatter {
            edge.column
                .wrapping_sub(edge.row.wrapping_mul(0x2545_F491))
                .wrapping_mul(0x9E37_79B9)
        } else {
            edge.column
        };
        Key(edge.value, u64::from(edge.row) << 32 | u64::from(column))
    }

    /// Keeps the `quota` best `edges` and one that ties with them. No later key can join them.
    pub fn keep(&self, edges: &mut Vec<Edge>, quota: usize) -> Key {
        if edges.len() < quota {
            return Key::LAST;
        }
        let (_, last, rest) = edges.select_nth_unstable_by_key(quota - 1, |edge| self.key(edge));
        let value = last.value;
        let tie = rest
            .iter()
            .filter(|edge| edge.value == value)
            .min_by_key(|edge| self.key(edge))
            .copied();
        edges.truncate(quota);
        edges.extend(tie);
        tie.map_or(Key::through(value), |edge| self.key(&edge))
    }

    /// Puts `edges` in the order of the answer.
    pub fn sort(&self, edges: &mut [Edge]) {
        edges.sort_unstable_by_key(|edge| (edge.row, self.key(edge)));
    }

    /// Fails if `pairs` are more than the limit allows.
    pub fn admit(&self, pairs: usize) -> Result<()> {
        if pairs <= self.limit {
            return Ok(());
        }
        Err(Error::input(format!(
            "at least {pairs} pairs are within the threshold, and memory has room for {}. Lower \
             the threshold, or use k, nearest or match",
            self.limit
        )))
    }
}

/// The best edges so far, under a quota. Collectors of parts of a search merge by [`Best::add`].
#[derive(Debug)]
pub struct Best {
    edges: Vec<Edge>,
    quota: usize,
    /// The length at which to drop the surplus.
    full: usize,
    /// No edge with a later key belongs to the answer.
    pub cut: Key,
}

impl Best {
    /// An empty collector.
    pub fn new(quota: usize, cut: Key) -> Self {
        Self {
            edges: Vec::new(),
            quota,
            full: quota,
            cut,
        }
    }

    /// Takes in `edge`, if it can belong to the answer.
    pub fn add(&mut self, edge: Edge, rule: &Rule) -> Result<()> {
        if rule.key(&edge) <= self.cut {
            reserve(&mut self.edges, 1)?;
            self.edges.push(edge);
            if self.edges.len() >= self.full {
                self.trim(rule);
            }
        }
        rule.admit(self.edges.len())
    }

    /// Empties the collector, which keeps its cut.
    pub fn take(&mut self, rule: &Rule) -> Vec<Edge> {
        self.trim(rule);
        self.full = self.quota;
        std::mem::take(&mut self.edges)
    }

    fn trim(&mut self, rule: &Rule) {
        self.cut = self.cut.min(rule.keep(&mut self.edges, self.quota));
        self.full = self
            .quota
            .max(self.edges.len() + 1)
            .saturating_add(self.quota / 8);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn best(quota: usize, values: &[f64]) -> Vec<u32> {
        let (rule, mut best) = (Rule::default(), Best::new(quota, Key::LAST));
        for (column, &value) in values.iter().enumerate().rev() {
            best.add(
                Edge {
                    row: 0,
                    column: column as u32,
                    score: value,
                    value,
                },
                &rule,
            )
            .unwrap();
        }
        let mut edges = best.take(&rule);
        rule.sort(&mut edges);
        edges.iter().map(|edge| edge.column).collect()
    }

    #[test]
    fn ties_go_to_the_first_and_one_more_is_kept() {
        assert_eq!(best(2, &[3.0, 1.0, 2.0, 4.0]), [1, 2]);
        assert_eq!(best(2, &[2.0, 1.0, 2.0, 2.0, 2.0]), [1, 0, 2]);
    }
}
