//! Asks a search for the candidate links across the sides, and for the decoys within each.

use super::blocks::{block_sizes, merge_small_blocks};
use super::decoys::Decoys;
use super::pairs::{Pair, Rivals};
use super::strata::Strata;
use super::tails::Tails;
use super::{Problem, TrustConfig};
use crate::error::{Result, collected, ensure, filled};
use crate::neighbours::{Neighbourhood, Neighbours};
use crate::run::Run;

/// All that the estimate takes from a search.
pub struct Survey {
    /// The blocks that links must lie in, their sizes, and the number of pairs within them.
    pub(super) blocks: [Vec<u32>; 2],
    sizes: Vec<[usize; 2]>,
    pub(super) possible_pairs: f64,
    /// The lists and the tails of each side whose ids have one partner at most.
    lists: [Option<Neighbours>; 2],
    tails: [Option<Tails>; 2],
    pub(super) candidates: Vec<Pair>,
    pub(super) strata: Strata,
    decoys: Vec<Decoys>,
    /// For each stratum, how many pairs across the sides a decoy stands for.
    pub(super) decoy_weights: Vec<f64>,
    /// How much the sides differ, beyond what is harmless.
    pub(super) drift: f64,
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
        let merged = merge_small_blocks([&blocks[0], &blocks[1]], config)?;
        let searched = merged.as_ref().unwrap_or(&blocks);
        let searched_sizes = block_sizes([&searched[0], &searched[1]])?;
        let in_block = |side: usize, id: usize| searched_sizes[searched[side][id] as usize];

        let mut lists = search.across(config.top, run)?.map(Some);
        let mut tails = [None, None];
        for (side, lists) in lists.iter().flatten().enumerate() {
            check(lists, shape[side], shape[1 - side])?;
            if shape[1 - side] >= config.least_rivals {
                tails[side] = Some(Tails::new(
                    lists,
                    |id| in_block(side, id)[1 - side],
                    config,
                )?);
            }
        }
        // A side of which many ids share a source holds true pairs, and gives no decoys.
        let has_tails = (0..2).any(|side| problem.is_exclusive(side) && tails[side].is_some());
        let least = if has_tails { config.least_rivals } else { 2 };
        let mut decoys = Vec::new();
        for side in (0..2).filter(|&side| shape[side] >= least && problem.many != Some(side)) {
            let rivals = |id| in_block(side, id)[side] - 1;
            decoys.push(Decoys::new(
                search,
                (side, rivals),
                &tails,
                problem,
                config,
                run,
            )?);
        }
        if let Some(side) = problem.many {
            (lists[1 - side], tails[1 - side]) = (None, None);
        }

        // Under a large drift the decoys may as well be too weak as too strong.
        let drift = (mean_drift(&decoys, problem) - config.harmless_drift).max(0.0);
        for tails in tails.iter_mut().flatten() {
            tails.widen(1.0 + config.drift_scale * drift);
        }
        let strata = Strata::new(problem.lengths, config)?;
        let across = strata.count_pairs([0, 1], 0..shape[0] as u32, &blocks)?;
        let possible_pairs = across.iter().sum();
        let mut examined = pairs_examined(&decoys, &strata, &blocks)?;
        // Blocks that are too small to hold strangers borrow those of the blocks they were joined with.
        if examined.iter().sum::<f64>() < config.least_decoy_pairs * possible_pairs {
            examined = pairs_examined(&decoys, &strata, searched)?;
        } else {
            for each in &mut decoys {
                let block = |end: u32| blocks[each.side][end as usize];
                each.pairs
                    .retain(|(it, _)| block(it.ends[0]) == block(it.ends[1]));
            }
        }
        let caution = 1.0 + config.drift_weight * drift;
        let weight = |(across, &seen): (&f64, &f64)| {
            if seen > 0.0 {
                caution * across / seen
            } else {
                0.0
            }
        };
        let mut survey = Self {
            sizes: block_sizes([&blocks[0], &blocks[1]])?,
            decoy_weights: across.iter().zip(&examined).map(weight).collect(),
            candidates: Vec::new(),
            blocks,
            possible_pairs,
            lists,
            tails,
            strata,
            decoys,
            drift,
        };
        let from = problem.many.unwrap_or(0);
        let mut candidates = survey
            .rivals()
            .choices(from, 0..shape[from] as u32, false, config)?;
        candidates.retain(|pair| survey.share_block(pair.ends));
        survey.candidates = candidates;
        Ok(survey)
    }

    pub(super) fn rivals(&self) -> Rivals<'_> {
        Rivals {
            lists: self.lists.each_ref().map(Option::as_ref),
            tails: self.tails.each_ref().map(Option::as_ref),
        }
    }

    pub(super) fn share_block(&self, ends: [u32; 2]) -> bool {
        self.blocks[0][ends[0] as usize] == self.blocks[1][ends[1] as usize]
    }

    /// For each end of a pair, the number of ids that it could link to. An end with many links has
    /// its partner's number.
    pub(super) fn choices(&self, ends: [u32; 2]) -> [usize; 2] {
        let size = self.sizes[self.blocks[0][ends[0] as usize] as usize];
        [0, 1].map(|end| {
            if self.lists[end].is_some() {
                size[1 - end]
            } else {
                size[end]
            }
        })
    }

    /// How much likelier each candidate is than the mean pair, given the size of its block.
    pub(super) fn block_priors(&self) -> Result<Vec<f64>> {
        let most_links = |size: &[usize; 2]| {
            let exclusive = (0..2).filter(|&side| self.lists[side].is_some());
            exclusive
                .map(|side| size[side] * size[1 - side].min(1))
                .min()
                .unwrap_or(0)
        };
        let pairs_per_link =
            self.possible_pairs / self.sizes.iter().map(most_links).sum::<usize>() as f64;
        let choices = self.candidates.iter().map(|pair| self.choices(pair.ends));
        collected(choices.map(|[left, right]| pairs_per_link / left.max(right) as f64))
    }

    pub(super) fn decoy_strengths(&self, stratum: usize) -> impl Iterator<Item = f64> {
        self.decoys.iter().flat_map(move |each| {
            let own = each
                .pairs
                .iter()
                .filter(move |it| self.strata.of([each.side; 2], it.0.ends) == stratum);
            own.map(|it| it.1)
        })
    }

    /// The margins of the decoys that are first choices.
    pub(super) fn decoy_margins(&self) -> impl Iterator<Item = f64> {
        let all = self.decoys.iter().flat_map(|each| &each.pairs);
        all.map(|it| it.0.margin).filter(|&margin| margin > 0.0)
    }

    /// The least E-value that the decoys can vouch for.
    pub(super) fn least_e_value(&self, config: &TrustConfig) -> f64 {
        let rows: usize = self.decoys.iter().map(|each| each.rows.len()).sum();
        config.least_mean / rows.max(config.least_mean_rows) as f64
    }

    /// About how many ids of each side tie with a whole list of others of their side.
    pub(super) fn copies(&self) -> [usize; 2] {
        let mut counts = [0; 2];
        for each in &self.decoys {
            counts[each.side] = each.tied_rows * self.blocks[each.side].len() / each.rows.len();
        }
        counts
    }

    /// About how many ids of each side are in a decoy that stands as high as the median of `links`.
    pub(super) fn duplicates(&self, mut links: Vec<f64>) -> [usize; 2] {
        const LEAST_LINKS: usize = 10;
        // Hardly any stranger stands this far beyond the log of the number of pairs.
        const BEYOND_CHANCE: f64 = 5.0;
        let (mut counts, shape) = ([0; 2], self.blocks.each_ref().map(Vec::len));
        if links.len() >= LEAST_LINKS {
            let middle = links.len() / 2;
            let by_chance = (shape[0] as f64 * shape[1] as f64).ln() + BEYOND_CHANCE;
            let typical = links
                .select_nth_unstable_by(middle, f64::total_cmp)
                .1
                .max(by_chance);
            for each in &self.decoys {
                let of_rows = each.pairs.chunk_by(|a, b| a.0.ends[0] == b.0.ends[0]);
                let alike = of_rows.filter(|its| its.iter().any(|it| it.0.standing >= typical));
                counts[each.side] = alike.count() * shape[each.side] / each.rows.len();
            }
        }
        counts
    }
}

/// The geometric mean of the sides' drifts, so that one side with sound decoys counts for much.
fn mean_drift(decoys: &[Decoys], problem: &Problem) -> f64 {
    match decoys {
        [left, right] => (left.drift * right.drift).abs().sqrt(),
        // An id's many partners fill its list across, which passes for a negative drift.
        [only] if problem.many.is_some() => only.drift,
        [only] => only.drift.abs(),
        _ => 0.0,
    }
}

/// For each stratum, the number of same-side pairs within `blocks` that the decoys were chosen from.
fn pairs_examined(decoys: &[Decoys], strata: &Strata, blocks: &[Vec<u32>; 2]) -> Result<Vec<f64>> {
    let mut total = vec![0.0; strata.count];
    for each in decoys {
        let own = strata.count_pairs([each.side; 2], each.rows.iter().copied(), blocks)?;
        total.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
    }
    Ok(total)
}

/// Fails unless `lists` has one list for each of so many `owners`, of so many `others`.
pub(super) fn check(lists: &Neighbours, owners: usize, others: usize) -> Result<()> {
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
