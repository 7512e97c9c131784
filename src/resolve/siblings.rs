//! The candidate pairs within one table, where a source may have many ids.
//!
//! The other ids of a source, its *siblings*, head each other's lists. Taken for strangers, they
//! would hide each other. So the neighbours above the last wide gap in a list, if they agree on each
//! other, do not count towards its tail, nor as each other's rivals. Whether they are siblings or only
//! alike is settled later.

use super::ResolveConfig;
use crate::error::{Result, collected, filled, push};
use crate::neighbours::Neighbours;
use crate::trust::TrustConfig;
use crate::trust::tails::Tails;

/// Two ids that are among each other's first choices. The lower comes first.
#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    pub ends: [u32; 2],
    /// Minus the log of the number of strangers that an end expects to come as close.
    pub lead: f64,
    /// Its evidence less that of the closest rival of either end, in units of the tails' scale.
    pub margin: f64,
}

/// The candidates in `lists`, each of which was chosen from so many `rivals`.
///
/// With `circles`, they are the pairs among three or more ids that stand out together. Without, no id
/// is taken to have more siblings than a tail passes over.
pub fn candidates(
    lists: &Neighbours,
    rivals: impl Fn(usize) -> usize,
    circles: bool,
    config: &ResolveConfig,
) -> Result<Vec<Candidate>> {
    let (trust, count) = (&config.trust, lists.owners());
    let leading = if circles {
        leading(lists, config)?
    } else {
        filled(0, count)?
    };
    // A tail passes over the first few places in any case.
    let extra = |id: usize| leading[id].saturating_sub(trust.skipped);
    let mut strangers = Neighbours::new(count, trust.top)?;
    for (id, list) in strangers.neighbours.chunks_mut(trust.top).enumerate() {
        list.copy_from_slice(&lists.neighbours[id * lists.top + extra(id)..][..trust.top]);
    }
    let tails = Tails::new(&strangers, &rivals, trust)?;
    let choices = |id: usize| lists.of(id).take(trust.mutual + extra(id));

    let mut found = Vec::new();
    for first in 0..count {
        for (place, (evidence, second)) in choices(first).enumerate() {
            let back = choices(second as usize).position(|other| other.1 as usize == first);
            let Some(back) = back.filter(|_| first < second as usize) else {
                continue;
            };
            let ends = [(first, place), (second as usize, back)];
            if circles && ends.iter().any(|&(id, place)| leading[id] <= place.max(1)) {
                continue;
            }
            let rival = |(id, place): (usize, usize)| {
                let at = leading[id].max(usize::from(place == 0));
                lists.of(id).nth(at).map(|other| other.0)
            };
            let closest = ends.into_iter().filter_map(rival).reduce(f32::max);
            let standings = ends.map(|(id, _)| tails.each[id].standing_of(evidence));
            let standing = (standings[0] + standings[1]) / 2.0;
            let candidate = Candidate {
                ends: [first as u32, second],
                lead: if standing.is_nan() { 0.0 } else { standing } - (rivals(first) as f64).ln(),
                margin: closest.map_or(0.0, |rival| f64::from(evidence - rival))
                    / tails.pooled_scale,
            };
            push(&mut found, candidate)?;
        }
    }
    Ok(found)
}

/// For each id, how many neighbours at the head of its list may be its siblings.
fn leading(lists: &Neighbours, config: &ResolveConfig) -> Result<Vec<usize>> {
    let trust = &config.trust;
    let gap = config.sibling_gap * robust_scale(lists, trust)?;
    let above_gap = collected((0..lists.owners()).map(|id| {
        // Enough of the list must remain to show a tail.
        let room = (lists.of(id).count()).saturating_sub(trust.top - trust.skipped);
        let wide = gaps(lists, id).take(room).filter(|&(_, width)| width > gap);
        wide.last().map_or(0, |(rank, _)| rank)
    }))?;
    let others = |id: usize| {
        lists
            .of(id)
            .take(above_gap[id])
            .map(|other| other.1 as usize)
    };
    let circle = |id: usize| others(id).chain([id]);
    collected(above_gap.iter().enumerate().map(|(id, &count)| {
        let jaccard = |other: usize| {
            let common = circle(id)
                .filter(|own| circle(other).any(|its| its == *own))
                .count();
            common as f64 / (count + above_gap[other] + 2 - common) as f64
        };
        let agreed = others(id).map(jaccard).sum::<f64>() >= config.sibling_overlap * count as f64;
        if agreed { count } else { 0 }
    }))
}

/// Each rank of one list, from 1, with the fall of the evidence after it.
fn gaps(lists: &Neighbours, id: usize) -> impl Iterator<Item = (usize, f64)> {
    let falls = lists.of(id).zip(lists.of(id).skip(1));
    (1..).zip(falls.map(|(above, below)| f64::from(above.0 - below.0)))
}

/// The tails' scale, from the median of rank × gap, which siblings move little.
fn robust_scale(lists: &Neighbours, trust: &TrustConfig) -> Result<f64> {
    let all = (0..lists.owners()).flat_map(|id| gaps(lists, id));
    let mut spacings = collected(all.map(|(rank, gap)| rank as f32 * gap as f32))?;
    let middle = spacings.len() / 2;
    let median = (middle > 0).then(|| *spacings.select_nth_unstable_by(middle, f32::total_cmp).1);
    Ok((f64::from(median.unwrap_or(0.0)) / std::f64::consts::LN_2).max(trust.least_scale))
}
