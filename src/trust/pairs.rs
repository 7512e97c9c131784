//! The pairs whose ends are among each other's first few choices.

use super::TrustConfig;
use super::tails::Tails;
use crate::error::{Result, push};
use crate::neighbours::Neighbours;

/// A candidate link, or a decoy.
#[derive(Debug, Clone, Copy)]
pub struct Pair {
    /// The positions of its left and its right end. A decoy has both in one side.
    pub ends: [u32; 2],
    pub evidence: f32,
    /// How far it stands out from both ends' strangers: see [`super::tails`].
    pub standing: f64,
    /// Its evidence less that of the closest other pair of either end, or 0 without one.
    pub margin: f64,
}

/// The mutual choices of `rows`, in their order. Without any tails, standing is evidence.
///
/// An index may find a pair from one end only. Across the sides the other end's list then gets it
/// too. Lists that are `one_way` do not, so such a pair is listed twice, as if from both ends.
pub fn mutual_choices(
    lists: [&Neighbours; 2],
    tails: [Option<&Tails>; 2],
    rows: impl Iterator<Item = u32>,
    one_way: bool,
    config: &TrustConfig,
) -> Result<Vec<Pair>> {
    let mut pairs = Vec::new();
    for first in rows {
        for (evidence, second) in lists[0].of(first as usize).take(config.mutual) {
            let (ends, back) = ([first, second], || lists[1].of(second as usize));
            let copies = if back().take(config.mutual).any(|other| other.1 == first) {
                1
            } else if one_way
                && back()
                    .nth(config.mutual - 1)
                    .is_none_or(|it| evidence > it.0)
            {
                2
            } else {
                continue;
            };
            let rival = (0..2)
                .filter_map(|end| {
                    let mut list = lists[end].of(ends[end] as usize);
                    list.find(|other| other.1 != ends[1 - end])
                })
                .map(|other| f64::from(other.0))
                .reduce(f64::max);
            let (sum, count) = (0..2)
                .filter_map(|end| Some(tails[end]?.each[ends[end] as usize].standing_of(evidence)))
                .filter(|standing| !standing.is_nan())
                .fold((0.0, 0.0), |(sum, count), it| (sum + it, count + 1.0));
            let pair = Pair {
                ends,
                evidence,
                standing: match tails {
                    [None, None] => evidence.into(),
                    _ => sum / f64::max(count, 1.0),
                },
                margin: rival.map_or(0.0, |rival| f64::from(evidence) - rival),
            };
            (0..copies).try_for_each(|_| push(&mut pairs, pair))?;
        }
    }
    Ok(pairs)
}
