//! Decoys: the pairs within one side that the procedure for candidates finds. They are strangers.

use rand::SeedableRng;
use rand::seq::index::sample;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pairs::{Pair, Rivals};
use super::survey::check;
use super::tails::Tails;
use super::{Problem, TrustConfig};
use crate::error::{Result, collected};
use crate::neighbours::{Neighbourhood, Neighbours};
use crate::run::Run;

/// The decoys of one side.
pub struct Decoys {
    pub side: usize,
    /// The ids that they were sought from.
    pub rows: Vec<u32>,
    /// Each with its strength, in the order of the rows.
    pub pairs: Vec<(Pair, f64)>,
    /// By how much those ids' strangers come closer within the side than across, in units of standing
    /// and beyond its standard error. It is 0 where the sides are exchangeable.
    pub drift: f64,
    /// How many of the rows have a full list in which all tie, as among copies.
    pub tied_rows: usize,
}

impl Decoys {
    /// `across` holds the tails across the sides, and `rivals` gives the others in an id's block.
    pub fn new(
        search: &dyn Neighbourhood,
        (side, rivals): (usize, impl Fn(usize) -> usize),
        across: &[Option<Tails>; 2],
        problem: &Problem,
        config: &TrustConfig,
        run: &Run,
    ) -> Result<Self> {
        let (rows, own) = lists_within(search, side, problem, config, run)?;
        let mut tails = Tails::new(&own, rivals, config)?;
        if let Some(across) = &across[side] {
            let by_index = config.index_narrowing * f64::from(search.is_approximate());
            let by_chance = config.noisy_ids / (config.noisy_ids + rows.len() as f64);
            let ratio = (across.pooled_scale / tails.pooled_scale).min(1.0);
            tails.widen(ratio.powf(by_index.max(by_chance)));
        }
        // A decoy is judged at as many of its ends as a candidate is.
        let with_tails = (0..2)
            .filter(|&end| problem.is_exclusive(end) && across[end].is_some())
            .count();
        let judged = Rivals {
            lists: [Some(&own), problem.many.is_none().then_some(&own)],
            tails: [0, 1].map(|end| (end < with_tails).then_some(&tails)),
        };
        let pairs = judged.choices(0, rows.iter().copied(), true, config)?;
        let is_tied = |row: usize| {
            let mut evidence = own.of(row).map(|it| it.0);
            evidence
                .next()
                .is_some_and(|first| evidence.nth(config.top - 2) == Some(first))
        };
        // A copy is closest to its copies, whether or not the sides differ.
        let distinct = collected(rows.iter().copied().filter(|&row| !is_tied(row as usize)))?;
        Ok(Self {
            side,
            tied_rows: rows.len() - distinct.len(),
            pairs: collected(pairs.iter().map(|pair| (*pair, judged.strength(pair))))?,
            drift: across[side]
                .as_ref()
                .map_or(0.0, |across| drift(&tails, across, &distinct, config)),
            rows,
        })
    }
}

/// A sample of a side, and lists that are filled for it and for its first choices.
fn lists_within(
    search: &dyn Neighbourhood,
    side: usize,
    problem: &Problem,
    config: &TrustConfig,
    run: &Run,
) -> Result<(Vec<u32>, Neighbours)> {
    let (shape, size) = (problem.shape(), problem.shape()[side]);
    let wanted = (config
        .decoy_rows
        .max((size as f64 * config.decoy_share) as usize))
    .min(config.least_decoy_rows.max(2 * shape[1 - side]));
    let mut rows = if size <= config.mutual * wanted {
        collected(0..size as u32)?
    } else {
        let chosen = sample(&mut Xoshiro256PlusPlus::seed_from_u64(0), size, wanted);
        collected(chosen.into_iter().map(|row| row as u32))?
    };
    rows.sort_unstable();
    let mut own = Neighbours::new(size, config.top)?;
    let fill = |own: &mut Neighbours, rows: &[u32]| {
        let found = search.within(side, rows, config.top, run)?;
        check(&found, rows.len(), size)?;
        for (at, &row) in rows.iter().enumerate() {
            let list = own.neighbours[row as usize * config.top..][..config.top].iter_mut();
            list.zip(found.of(at))
                .for_each(|(place, neighbour)| *place = neighbour);
        }
        Ok(())
    };
    fill(&mut own, &rows)?;
    let choices = rows
        .iter()
        .flat_map(|&row| own.of(row as usize).take(config.mutual));
    let mut chosen = collected(
        choices
            .map(|it| it.1)
            .filter(|it| rows.binary_search(it).is_err()),
    )?;
    chosen.sort_unstable();
    chosen.dedup();
    if !chosen.is_empty() && problem.many.is_none() {
        fill(&mut own, &chosen)?;
    }
    Ok((rows, own))
}

fn drift(within: &Tails, across: &Tails, rows: &[u32], config: &TrustConfig) -> f64 {
    let lead = |&row: &u32| {
        let (ours, theirs) = (within.each[row as usize], across.each[row as usize]);
        (ours.level - theirs.level) / across.pooled_scale + theirs.standing - ours.standing
    };
    let mut leads = Vec::from_iter(rows.iter().map(lead).filter(|lead| !lead.is_nan()));
    if leads.is_empty() {
        return 0.0;
    }
    leads.sort_by(f64::total_cmp);
    let count = leads.len() as f64;
    let mean = leads.iter().sum::<f64>() / count;
    let variance = leads.iter().map(|lead| (lead - mean).powi(2)).sum::<f64>() / count;
    // Neighbours share their lists, so there is about one independent id for each list.
    let (median, error) = (
        leads[leads.len() / 2],
        (variance * config.top as f64 / count).sqrt(),
    );
    (median.abs() - error).max(0.0).copysign(median)
}
