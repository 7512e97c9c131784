//! Asks a search for the candidate links across the sides, and for the decoys within each.

use rand::SeedableRng;
use rand::seq::index::sample;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::blocks::{Blocks, block_sizes, merge_small_blocks};
use super::pairs::{Pair, mutual_choices};
use super::tails::Tails;
use super::{Problem, TrustConfig};
use crate::error::{Result, collected, ensure, filled};
use crate::neighbours::{Neighbourhood, Neighbours};
use crate::run::Run;

/// The mutual choices within one side, which are taken for strangers.
pub struct Decoys {
    pub side: usize,
    /// The ids that they were sought from.
    pub rows: Vec<u32>,
    pub pairs: Vec<Pair>,
    /// By how much those ids' strangers come closer within the side than across, in units of
    /// standing and less its standard error. It is 0 where the sides are exchangeable.
    pub drift: f64,
}

/// All that the estimate takes from a search.
pub struct Survey {
    /// The blocks that links must lie in, and those that were searched.
    pub(super) blocks: [Vec<u32>; 2],
    pub(super) searched: [Vec<u32>; 2],
    pub(super) candidates: Vec<Pair>,
    pub(super) decoys: Vec<Decoys>,
}

/// Borrows the blocks of both sides.
pub(super) fn borrowed(blocks: &[Vec<u32>; 2]) -> Blocks<'_> {
    [&blocks[0], &blocks[1]]
}

impl Survey {
    /// The first half of [`judge`](super::judge), which makes all the calls to `search`.
    pub fn new(
        search: &dyn Neighbourhood,
        problem: &Problem,
        config: &TrustConfig,
        run: &Run,
    ) -> Result<Self> {
        problem.check()?;
        let shape = problem.shape();
        let codes = |side: usize| match problem.blocks {
            Some(blocks) => collected(blocks[side].iter().copied()),
            None => filled(0, shape[side]),
        };
        let blocks = [codes(0)?, codes(1)?];
        let searched = match merge_small_blocks(borrowed(&blocks), config)? {
            Some(merged) => merged,
            None => [codes(0)?, codes(1)?],
        };
        let sizes = block_sizes(borrowed(&searched))?;
        let in_block = |side: usize, id: usize| sizes[searched[side][id] as usize];

        let lists = search.across(config.top, run)?;
        let tails_across = |side: usize| {
            check(&lists[side], shape[side], shape[1 - side])?;
            let rivals = |id| in_block(side, id)[1 - side];
            (shape[1 - side] >= config.least_rivals)
                .then(|| Tails::new(&lists[side], rivals, config))
                .transpose()
        };
        let tails = [tails_across(0)?, tails_across(1)?];
        let (tails, lefts) = (tails.each_ref().map(Option::as_ref), 0..shape[0] as u32);
        let mut candidates = mutual_choices(lists.each_ref(), tails, lefts, false, config)?;
        candidates.retain(|it| blocks[0][it.ends[0] as usize] == blocks[1][it.ends[1] as usize]);
        drop(lists);

        let (with_tails, mut decoys) = (tails.iter().flatten().count(), Vec::new());
        let least = if with_tails > 0 {
            config.least_rivals
        } else {
            2
        };
        for side in (0..2).filter(|&side| shape[side] >= least) {
            let (rows, own) = lists_within(search, side, shape, config, run)?;
            let mut tail = Tails::new(&own, |id| in_block(side, id)[side] - 1, config)?;
            if let (true, Some(across)) = (search.is_approximate(), tails[side]) {
                // Lists that were filled from one end only have wider gaps, and would flatter links.
                // Half of that difference, on a log scale, made the counts agree in simulation.
                let factor = (across.pooled_scale / tail.pooled_scale).min(1.0).sqrt();
                tail.each.iter_mut().for_each(|it| it.scale *= factor);
            }
            // A decoy is judged at as many of its ends as a candidate is.
            let ends = [0, 1].map(|end| (end < with_tails).then_some(&tail));
            let pairs = mutual_choices([&own; 2], ends, rows.iter().copied(), true, config)?;
            let drift = tails[side].map_or(0.0, |across| drift(&tail, across, &rows, config));
            decoys.push(Decoys {
                side,
                rows,
                pairs,
                drift,
            });
        }
        Ok(Self {
            blocks,
            searched,
            candidates,
            decoys,
        })
    }
}

fn check(lists: &Neighbours, owners: usize, others: usize) -> Result<()> {
    let is_listed = |owner| {
        lists
            .of(owner)
            .all(|it| (it.1 as usize) < others && it.0.is_finite())
    };
    ensure(
        lists.top > 0 && lists.neighbours.len() == owners * lists.top && (0..owners).all(is_listed),
        "the lists of neighbours do not fit their sides",
    )
}

/// A sample of a side, and lists that are filled for it and for its first choices.
fn lists_within(
    search: &dyn Neighbourhood,
    side: usize,
    shape: [usize; 2],
    config: &TrustConfig,
    run: &Run,
) -> Result<(Vec<u32>, Neighbours)> {
    let size = shape[side];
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
    if !chosen.is_empty() {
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
    leads[leads.len() / 2] - (variance * config.top as f64 / count).sqrt()
}
