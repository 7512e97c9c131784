//! From edges between classes of identical sequences to pairs of the sequences themselves.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::side::Classes;
use crate::assign::Link;
use crate::error::{Result, reserve};
use crate::search::{Edge, Key, Rule};

/// Two positions and their score.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pair {
    pub left: u32,
    pub right: u32,
    pub score: f64,
    /// Whether it won only by a tie.
    pub tied: bool,
}

/// Each row's `top` best columns, from the answer to a query with that quota.
pub fn nearest(edges: &[Edge], [rows, columns]: [&Classes; 2], top: usize) -> Result<Vec<Pair>> {
    let (mut pairs, mut best) = (Vec::new(), Vec::new());
    for edges in edges.chunk_by(|a, b| a.row == b.row) {
        best.clear();
        for edge in edges {
            if best
                .get(top)
                .is_some_and(|last: &Key<u32>| last.0 < edge.score)
            {
                break;
            }
            best.extend(
                columns
                    .members(edge.column)
                    .iter()
                    .take(top + 1)
                    .map(|&right| Key(edge.score, right)),
            );
        }
        best.sort_unstable();
        let runner_up = best.get(top).map(|next| next.0);
        best.truncate(top);
        for &left in rows.members(edges[0].row) {
            reserve(&mut pairs, best.len())?;
            pairs.extend(best.iter().map(|&Key(score, right)| Pair {
                left,
                right,
                score,
                tied: Some(score) == runner_up,
            }));
        }
    }
    Ok(pairs)
}

/// The `k` best pairs, from the answer to a query with that total.
pub fn smallest(edges: &[Edge], [rows, columns]: [&Classes; 2], k: usize) -> Result<Vec<Pair>> {
    let nth = |index: usize, at: usize| {
        let (lefts, rights) = (
            rows.members(edges[index].row),
            columns.members(edges[index].column),
        );
        Some(Reverse(Key(
            edges[index].score,
            (
                *lefts.get(at / rights.len())?,
                rights[at % rights.len()],
                index,
                at,
            ),
        )))
    };
    let mut queue: BinaryHeap<_> = (0..edges.len()).filter_map(|index| nth(index, 0)).collect();
    let mut pairs = Vec::new();
    reserve(&mut pairs, k)?;
    while pairs.len() < k
        && let Some(Reverse(Key(score, (left, right, index, at)))) = queue.pop()
    {
        pairs.push(Pair {
            left,
            right,
            score,
            tied: false,
        });
        queue.extend(nth(index, at + 1));
    }
    let runner_up = queue.peek().map(|next| next.0.0);
    pairs
        .iter_mut()
        .for_each(|pair| pair.tied = Some(pair.score) == runner_up);
    Ok(pairs)
}

/// Every pair of the `edges`.
pub fn all(edges: &[Edge], [rows, columns]: [&Classes; 2], rule: &Rule) -> Result<Vec<Pair>> {
    let count = edges
        .iter()
        .map(|edge| rows.members(edge.row).len() * columns.members(edge.column).len())
        .sum();
    rule.admit(count)?;
    let mut pairs = Vec::new();
    reserve(&mut pairs, count)?;
    for edge in edges {
        for &left in rows.members(edge.row) {
            pairs.extend(columns.members(edge.column).iter().map(|&right| Pair {
                left,
                right,
                score: edge.score,
                tied: false,
            }));
        }
    }
    Ok(pairs)
}

/// One-to-one pairs, in which the earlier members of a class get the better partners.
pub fn linked(mut links: Vec<Link>, classes: [&Classes; 2]) -> Vec<Pair> {
    links.sort_unstable_by_key(|link| Key(link.edge.score, (link.edge.row, link.edge.column)));
    let mut used = classes.map(|classes| vec![0; classes.distinct.items.len()]);
    let mut next = |side: usize, class: u32| {
        used[side][class as usize] += 1;
        classes[side].members(class)[used[side][class as usize] - 1]
    };
    let each = links
        .iter()
        .flat_map(|link| std::iter::repeat_n(link, link.pairs as usize));
    each.map(|&Link { edge, tied, .. }| Pair {
        left: next(0, edge.row),
        right: next(1, edge.column),
        score: edge.score,
        tied,
    })
    .collect()
}
