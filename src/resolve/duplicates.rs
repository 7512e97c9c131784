//! The probability that two ids of one table share a source.
//!
//! A match learns what strangers look like from the pairs within a side. Here those are the
//! candidates, so a pair needs one of two other footings, and gets the higher probability:
//!
//! 1. **It takes turns.** One id ends before the other begins, as when a card is renewed. Its decoys
//!    are the pairs that are active in the same period. Duplicates among those only add caution.
//! 2. **It is homogeneous.** It stands out from both ends' strangers further than their exponential
//!    tails explain, and its ids are as alike as two random parts of their pooled events. Neither is
//!    enough alone: neighbours stand out too, and ids without any habits are all homogeneous.

use std::sync::Arc;

use super::homogeneity::homogeneous;
use super::siblings::{Candidate, candidates};
use super::{Edge, ResolveConfig};
use crate::corpus::{Search, SearchConfig};
use crate::error::{Result, collected, ensure, filled, push, reserve};
use crate::events::{Events, NO_TIME};
use crate::model::Model;
use crate::neighbours::Neighbourhood;
use crate::run::Run;
use crate::trust::{block_sizes, merge_small_blocks};

/// The likely pairs of one table.
#[derive(Debug, Clone)]
pub struct Duplicates {
    pub edges: Vec<Edge>,
    /// Whether all pairs were compared.
    pub exact: bool,
}

/// The duplicates among `events`, which have the model's columns. They lie within any `blocks`.
pub fn duplicates(
    events: &Events,
    blocks: Option<&[u32]>,
    model: &Model,
    search: &SearchConfig,
    config: &ResolveConfig,
    run: &Run,
) -> Result<Duplicates> {
    let (trust, one_block) = (&config.trust, filled(0, events.ids())?);
    let blocks = blocks.unwrap_or(&one_block);
    ensure(blocks.len() == events.ids(), "each id needs a block")?;
    let merged = merge_small_blocks([blocks; 2], trust)?;
    let searched = merged.as_ref().map_or(blocks, |both| &both[0]);
    let profiles = Arc::new(model.profiles(events, 0, run)?);
    let corpora = search.corpora(
        [profiles.clone(), profiles],
        &model.weights,
        Some([searched; 2]),
    )?;
    let (search, sizes) = (
        Search::local(Arc::new(corpora))?,
        block_sizes([searched; 2])?,
    );
    let top = config.most_siblings + trust.top - trust.skipped;
    // Candidates and decoys come from the same lists, so what an index missed affects both alike.
    let lists = search.within(
        0,
        &collected(0..events.ids() as u32)?,
        top.max(trust.top),
        run,
    )?;
    let rivals = |id: usize| sizes[searched[id] as usize][0];
    let judged = |circles| {
        let mut found = candidates(&lists, rivals, circles, config)?;
        found.retain(|pair| blocks[pair.ends[0] as usize] == blocks[pair.ends[1] as usize]);
        probabilities(events, &found, circles, model, config, run)
    };
    // Strangers form circles far more rarely than pairs, so each kind is judged among its own.
    let (mut edges, circles) = (judged(false)?, judged(true)?);
    // A circle of look-alikes has a few likely pairs by chance, but seldom two for the same ids.
    let mut likely = filled(0, events.ids())?;
    for edge in circles.iter().filter(|edge| edge.probability > 0.5) {
        edge.ends.iter().for_each(|&end| likely[end as usize] += 1);
    }
    let is_borne_out = |edge: &&Edge| edge.ends.iter().all(|&end| likely[end as usize] > 1);
    reserve(&mut edges, circles.len())?;
    edges.extend(circles.iter().filter(is_borne_out));
    edges.sort_by(|a, b| (a.ends.cmp(&b.ends)).then(b.probability.total_cmp(&a.probability)));
    edges.dedup_by_key(|edge| edge.ends);
    Ok(Duplicates {
        edges,
        exact: !search.is_approximate(),
    })
}

/// The candidates with the higher probability of the two footings.
fn probabilities(
    events: &Events,
    found: &[Candidate],
    circles: bool,
    model: &Model,
    config: &ResolveConfig,
    run: &Run,
) -> Result<Vec<Edge>> {
    let (mut chances, standing_out) = (taking_turns(events, found)?, standing_out(found, config)?);
    let stands_out = |&at: &usize| standing_out[at] > 0.5 && found[at].lead > config.slight_lead;
    let tested = collected((0..found.len()).filter(stands_out))?;
    let pairs = collected(tested.iter().map(|&at| found[at].ends))?;
    for (at, alike) in tested
        .into_iter()
        .zip(homogeneous(events, &pairs, circles, model, config, run)?)
    {
        chances[at] = chances[at].max(standing_out[at] * alike);
    }
    let edge = |(&Candidate { ends, .. }, probability)| Edge { ends, probability };
    collected(found.iter().zip(chances).map(edge))
}

/// The probability that each pair is closer than strangers come.
fn standing_out(pairs: &[Candidate], config: &ResolveConfig) -> Result<Vec<f64>> {
    // With exponential tails, the number of strangers with a lead beyond s falls as e^−s. Its level
    // comes from the pairs with a slight lead.
    let leads = collected(pairs.iter().map(|pair| pair.lead))?;
    let slight = leads
        .iter()
        .filter(|&&lead| lead > 0.0 && lead <= config.slight_lead);
    let level = (slight.count() as f64 + config.prior_strangers) / -(-config.slight_lead).exp_m1();
    true_shares(&leads, |lead| level * (-lead).exp().min(f32::MAX.into()))
}

/// The probabilities of the pairs that are apart in time, and 0 for the others.
fn taking_turns(events: &Events, pairs: &[Candidate]) -> Result<Vec<f64>> {
    let spans = collected(events.sequences.iter().map(|rows| {
        let known = events.times?.instants[rows.clone()].iter().copied();
        let known = known.filter(|&instant| instant != NO_TIME);
        known.clone().min().zip(known.max())
    }))?;
    let mut lasts = collected(spans.iter().flatten().map(|span| span.1))?;
    lasts.sort_unstable();
    let ended_before = |span: &(i64, i64)| lasts.partition_point(|&last| last < span.0);
    let all_apart: usize = spans.iter().flatten().map(ended_before).sum();
    let all_together = lasts.len() * lasts.len().saturating_sub(1) / 2 - all_apart;
    let mut chances = filled(0.0, pairs.len())?;
    if all_together == 0 {
        return Ok(chances);
    }
    let (mut places, mut strengths, mut decoys) = (Vec::new(), Vec::new(), Vec::new());
    for (at, &Candidate { ends, lead, margin }) in pairs.iter().enumerate() {
        // A pair is strong if it leads both the tails and its closest rival.
        let strength = lead.min(2.0 * margin) + margin.min(lead.max(0.0));
        match ends.map(|end| spans[end as usize]) {
            [Some(a), Some(b)] if a.1 < b.0 || b.1 < a.0 => {
                push(&mut places, at)?;
                push(&mut strengths, strength)?;
            }
            [Some(_), Some(_)] => push(&mut decoys, strength)?,
            _ => {}
        }
    }
    decoys.sort_unstable_by(|a, b| b.total_cmp(a));
    let strangers = |strength| {
        // One decoy more than was seen keeps a table without duplicates from having any links.
        let stronger = decoys.partition_point(|&decoy| decoy >= strength) + 1;
        stronger as f64 * all_apart as f64 / all_together as f64
    };
    for (at, share) in places.into_iter().zip(true_shares(&strengths, strangers)?) {
        chances[at] = share;
    }
    Ok(chances)
}

/// Each pair's probability, given how many `strangers` are expected to be at least as strong.
///
/// The local false share is the slope of that number against the pair's rank, made to rise with the
/// rank by pooling adjacent violators.
fn true_shares(strengths: &[f64], strangers: impl Fn(f64) -> f64) -> Result<Vec<f64>> {
    let mut order = collected(0..strengths.len())?;
    order.sort_by(|&a, &b| strengths[b].total_cmp(&strengths[a]));
    // Each pool of ranks has so many strangers among so many pairs.
    let (mut pools, mut before) = (Vec::<(f64, usize)>::new(), 0.0);
    for &at in &order {
        let so_far = strangers(strengths[at]);
        let mut pool = (so_far - before, 1);
        while let Some(last) = pools.pop_if(|last| last.0 * pool.1 as f64 >= pool.0 * last.1 as f64)
        {
            pool = (pool.0 + last.0, pool.1 + last.1);
        }
        push(&mut pools, pool)?;
        before = so_far;
    }
    let (mut shares, mut ranked) = (filled(0.0, order.len())?, order.into_iter());
    for (strangers, pairs) in pools {
        for at in ranked.by_ref().take(pairs) {
            shares[at] = (1.0 - strangers / pairs as f64).clamp(0.0, 1.0);
        }
    }
    Ok(shares)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_lone_stranger_is_shared_among_the_stronger_ranks() {
        let strangers = |strength: f64| if strength > 1.0 { 1.0 } else { 5.0 };
        let shares = super::true_shares(&[9.0, 0.0, 7.0, 8.0, 6.0], strangers).unwrap();
        assert_eq!(shares, [0.75, 0.0, 0.75, 0.75, 0.75]);
    }
}
