//! From the probabilities of pairs to groups, by average linkage.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::take;

use rustc_hash::FxHashMap;

use super::{Edge, check};
use crate::error::{Result, collected, ensure, ensure_room, filled};
use crate::run::Run;

/// Two groups are joined only if the pairs between them are more likely true than not.
const LIKELY: f64 = 0.5 + 1e-6;

/// About what an edge takes in the maps and the queue.
const EDGE_BYTES: usize = 128;

/// The outcome of [`group`], with an entry for each item.
#[derive(Debug, Clone, PartialEq)]
pub struct Groups {
    /// Its group. They are numbered from 0, in the order of their first members.
    pub numbers: Vec<u32>,
    /// Its mean probability with the other members of its group, or 1 without any.
    pub support: Vec<f64>,
}

/// A group while it grows.
#[derive(Default)]
struct Cluster {
    ids: f64,
    /// The tables of its items, in rising order.
    tables: Vec<u32>,
    /// The expected number of true pairs of ids with each other group.
    true_pairs: FxHashMap<u32, f64>,
}

/// Joins the two groups with the highest mean probability between them, again and again.
///
/// A pair that is no edge counts as 0, so one edge never joins groups that have other members.
/// Joining stops before the expected false share of the pairs put together would pass `fdr`.
/// Item i stands for `sizes[i]` ids. With `tables`, a group has at most one item of each.
pub fn group(
    edges: &[Edge],
    sizes: &[u32],
    tables: Option<&[u32]>,
    fdr: f64,
    run: &Run,
) -> Result<Groups> {
    check(edges, sizes.len())?;
    ensure(
        tables.is_none_or(|tables| tables.len() == sizes.len()) && !sizes.contains(&0),
        "each item needs a table and an id",
    )?;
    ensure_room(EDGE_BYTES * (edges.len() + sizes.len()))?;
    let mut clusters = collected(sizes.iter().enumerate().map(|(item, &size)| Cluster {
        ids: size.into(),
        tables: Vec::from_iter(tables.map(|tables| tables[item])),
        ..Cluster::default()
    }))?;
    let mean = |clusters: &[Cluster], [a, b]: [u32; 2]| {
        let [ours, theirs] = [a, b].map(|at| &clusters[at as usize]);
        let expected = ours.true_pairs.get(&b);
        expected.map_or(0.0, |expected| expected / (ours.ids * theirs.ids))
    };
    // Positive floats are in the order of their bits.
    let entry = |clusters: &[Cluster], [a, b]: [u32; 2]| {
        let mean = mean(clusters, [a, b]);
        (mean > LIKELY).then(|| (mean.to_bits(), Reverse([a.min(b), a.max(b)])))
    };
    let mut queue = BinaryHeap::new();
    for &Edge { ends, probability } in edges.iter().filter(|edge| edge.probability > 0.0) {
        let pairs = clusters[ends[0] as usize].ids * clusters[ends[1] as usize].ids;
        for [own, other] in [ends, [ends[1], ends[0]]] {
            (clusters[own as usize].true_pairs).insert(other, probability * pairs);
        }
        queue.extend(entry(&clusters, ends));
    }

    let mut parents = collected(0..sizes.len() as u32)?;
    let (mut together, mut false_pairs) = (0.0, 0.0);
    while let Some(queued @ (bits, Reverse([a, b]))) = queue.pop() {
        run.check()?;
        let [ours, theirs] = [a, b].map(|at| &clusters[at as usize]);
        let is_shared = |table| ours.tables.binary_search(table).is_ok();
        if entry(&clusters, [a, b]) != Some(queued) || theirs.tables.iter().any(is_shared) {
            continue;
        }
        together += ours.ids * theirs.ids;
        false_pairs += ours.ids * theirs.ids * (1.0 - f64::from_bits(bits));
        if false_pairs > fdr * together {
            break;
        }
        parents[b as usize] = a;
        join(&mut clusters, a, b);
        let others = clusters[a as usize].true_pairs.keys();
        queue.extend(others.filter_map(|&other| entry(&clusters, [a, other])));
    }
    numbered(parents, edges)
}

/// Moves the group `b` into the group `a`.
fn join(clusters: &mut [Cluster], a: u32, b: u32) {
    let gone = take(&mut clusters[b as usize]);
    for (other, expected) in gone.true_pairs {
        clusters[other as usize].true_pairs.remove(&b);
        if other != a {
            *clusters[a as usize].true_pairs.entry(other).or_default() += expected;
            *clusters[other as usize].true_pairs.entry(a).or_default() += expected;
        }
    }
    let kept = &mut clusters[a as usize];
    kept.ids += gone.ids;
    kept.tables.extend(gone.tables);
    kept.tables.sort();
}

/// The groups of a forest in which no item comes before its parent.
fn numbered(mut numbers: Vec<u32>, edges: &[Edge]) -> Result<Groups> {
    let (mut members, mut count) = (filled(0.0, numbers.len())?, 0);
    for item in 0..numbers.len() {
        let parent = numbers[item] as usize;
        numbers[item] = if parent == item {
            count
        } else {
            numbers[parent]
        };
        count += u32::from(parent == item);
        members[numbers[item] as usize] += 1.0;
    }
    let alone = |&number: &u32| f64::from(members[number as usize] == 1.0);
    let mut support = collected(numbers.iter().map(alone))?;
    for &Edge { ends, probability } in edges {
        let [ours, theirs] = ends.map(|end| numbers[end as usize] as usize);
        for end in ends.into_iter().filter(|_| ours == theirs) {
            let sum = support[end as usize] + probability / (members[ours] - 1.0);
            support[end as usize] = sum.min(1.0);
        }
    }
    Ok(Groups { numbers, support })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grouped(edges: &[(u32, u32, f64)], tables: Option<&[u32]>, fdr: f64) -> Groups {
        let edge = |&(a, b, probability): &_| Edge {
            ends: [a, b],
            probability,
        };
        let edges = Vec::from_iter(edges.iter().map(edge));
        group(&edges, &[1; 4], tables, fdr, &Run::serial()).unwrap()
    }

    #[test]
    fn one_link_chains_no_groups() {
        let chain = [(0, 1, 1.0), (1, 2, 0.99), (2, 3, 1.0)];
        assert_eq!(grouped(&chain[..2], None, 0.5).numbers, [0, 0, 1, 2]);
        assert_eq!(grouped(&chain, None, 0.5).numbers, [0, 0, 1, 1]);
    }

    #[test]
    fn tables_and_the_false_share_bound_a_group() {
        let triangle = [(0, 1, 1.0), (1, 3, 0.75), (0, 3, 0.5)];
        let all = grouped(&triangle, None, 0.3);
        assert_eq!(all.numbers, [0, 0, 1, 0]);
        assert_eq!(all.support, [0.75, 0.875, 1.0, 0.625]);
        assert_eq!(grouped(&triangle, None, 0.2).numbers, [0, 0, 1, 2]);
        let apart = grouped(&triangle, Some(&[0, 1, 1, 1]), 0.3);
        assert_eq!(apart.numbers, [0, 0, 1, 2]);
    }
}
