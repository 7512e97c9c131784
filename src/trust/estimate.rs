//! From a survey to the probability of each candidate.

use rustc_hash::{FxHashMap, FxHashSet};

use super::blocks::block_sizes;
use super::candidates::LIKELY;
use super::rounds;
use super::strata::Strata;
use super::survey::{Survey, borrowed};
use super::{Candidates, Problem, TrustConfig};
use crate::error::{Result, collected, filled};
use crate::run::Run;

impl Survey {
    /// The second half of [`judge`](super::judge), which needs no search.
    pub fn judge(
        mut self,
        problem: &Problem,
        config: &TrustConfig,
        run: &Run,
    ) -> Result<Candidates> {
        let (shape, strata) = (problem.shape(), Strata::new(problem.lengths, config)?);
        let across = strata.count_pairs([0, 1], 0..shape[0] as u32, &self.blocks)?;
        let examined = |blocks| -> Result<Vec<f64>> {
            let mut total = vec![0.0; strata.count];
            for each in &self.decoys {
                let own = strata.count_pairs([each.side; 2], each.rows.iter().copied(), blocks)?;
                total.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
            }
            Ok(total)
        };
        let (mut seen, all): (_, f64) = (examined(&self.blocks)?, across.iter().sum());
        // Blocks that are too small to hold strangers borrow those of the blocks they were joined with.
        if seen.iter().sum::<f64>() < config.least_decoy_pairs * all {
            seen = examined(&self.searched)?;
        } else {
            for each in &mut self.decoys {
                let block = |end: u32| self.blocks[each.side][end as usize];
                each.pairs
                    .retain(|it| block(it.ends[0]) == block(it.ends[1]));
            }
        }

        let sizes = block_sizes(borrowed(&self.blocks))?;
        let possible: usize = sizes.iter().map(|size| size[0].min(size[1])).sum();
        let is_true: FxHashSet<_> = problem.true_pairs.iter().collect();
        let is_false: FxHashSet<_> = problem.false_pairs.iter().collect();
        let taken: [FxHashSet<u32>; 2] =
            [0, 1].map(|end| is_true.iter().map(|it| it[end]).collect());
        let is_open = |ends: &[u32; 2]| {
            !(is_false.contains(ends) || taken[0].contains(&ends[0]) || taken[1].contains(&ends[1]))
        };
        // Known pairs stay among the candidates with overwhelming odds, where they displace their
        // rivals and show how far true pairs stand out.
        let prior = |ends: [u32; 2]| {
            let [left, right] = sizes[self.blocks[0][ends[0] as usize] as usize];
            let chance = all / possible.max(1) as f64 / left.max(right) as f64;
            if is_true.contains(&ends) {
                1e6
            } else {
                f64::from(is_open(&ends)) * chance
            }
        };
        let pairs = &self.candidates;
        let ends = collected(
            pairs
                .iter()
                .map(|it| [it.ends[0], it.ends[1] + shape[0] as u32]),
        )?;
        let standings = collected(pairs.iter().map(|it| it.standing - problem.optimism))?;
        let decoys =
            || (self.decoys.iter()).flat_map(|each| each.pairs.iter().map(|it| (each.side, it)));
        let weight = |(across, &seen): (&f64, &f64)| if seen > 0.0 { across / seen } else { 0.0 };
        let drift = self.decoys.iter().map(|each| each.drift).reduce(f64::min);
        let count = shape[0] + shape[1];
        let mut probabilities = first_guess(&ends, &standings, count)?;
        if !pairs.is_empty() {
            let weights = rounds::Problem {
                lefts: shape[0],
                classes: &collected(strata.classes.iter().flatten().copied())?,
                ends: &ends,
                standings: &standings,
                prior: &collected(pairs.iter().map(|it| prior(it.ends)))?,
                decoy_standings: &collected(decoys().map(|(_, it)| it.standing))?,
                decoy_strata: &collected(
                    decoys().map(|(side, it)| strata.of([side; 2], it.ends) as u32),
                )?,
                decoy_weights: &Vec::from_iter(across.iter().zip(&seen).map(weight)),
                drift: drift.unwrap_or(0.0).max(0.0),
            }
            .solve(&mut probabilities, run)?;
            allow_for_swaps(&ends, count, &weights, &mut probabilities)?;
        }
        let open = || {
            pairs
                .iter()
                .zip(&probabilities)
                .filter(|(it, _)| is_open(&it.ends))
        };
        let likely = open().filter(|(_, chance)| **chance > LIKELY);
        Ok(Candidates {
            pairs: collected(open().map(|(it, _)| *it))?,
            probabilities: collected(open().map(|(_, chance)| chance.clamp(0.0, 1.0)))?,
            decoy_margins: collected(decoys().map(|(_, it)| it.margin).filter(|&it| it > 0.0))?,
            duplicates: self.duplicates(collected(likely.map(|(it, _)| it.standing))?, shape),
        })
    }

    /// About how many ids of each side are in a decoy that stands as high as the median of `links`.
    fn duplicates(&self, mut links: Vec<f64>, shape: [usize; 2]) -> [usize; 2] {
        const LEAST_LINKS: usize = 10;
        // Hardly any stranger stands this far beyond the log of the number of pairs.
        const BEYOND_CHANCE: f64 = 5.0;
        let mut counts = [0; 2];
        if links.len() >= LEAST_LINKS {
            let middle = links.len() / 2;
            let by_chance = (shape[0] as f64 * shape[1] as f64).ln() + BEYOND_CHANCE;
            let typical = links
                .select_nth_unstable_by(middle, f64::total_cmp)
                .1
                .max(by_chance);
            for each in &self.decoys {
                let of_rows = each.pairs.chunk_by(|a, b| a.ends[0] == b.ends[0]);
                let alike = of_rows.filter(|its| its.iter().any(|it| it.standing >= typical));
                counts[each.side] = alike.count() * shape[each.side] / each.rows.len();
            }
        }
        counts
    }
}

/// 0.9 for the candidates that both their ends put first, shared out among those that tie.
fn first_guess(ends: &[[u32; 2]], standings: &[f64], count: usize) -> Result<Vec<f64>> {
    let (mut best, mut ties) = (filled(f64::NEG_INFINITY, count)?, filled(0.0f64, count)?);
    let pairs = || {
        ends.iter()
            .map(|ends| ends.map(|end| end as usize))
            .zip(standings)
    };
    for (ends, &standing) in pairs() {
        ends.iter()
            .for_each(|&end| best[end] = best[end].max(standing));
    }
    let first = |[left, right]: [usize; 2], it: f64| f64::from(it >= best[left].max(best[right]));
    for (ends, &standing) in pairs() {
        ends.iter()
            .for_each(|&end| ties[end] += first(ends, standing));
    }
    collected(
        pairs()
            .map(|(ends, &it)| 0.9 * first(ends, it) / ties[ends[0]].max(ties[ends[1]]).max(1.0)),
    )
}

/// Belief propagation is too sure of two links whose ends could as well be swapped.
///
/// So no link is believed more than its exact odds against those swaps allow, and what it loses goes
/// to the swapped pairs.
fn allow_for_swaps(
    ends: &[[u32; 2]],
    count: usize,
    weights: &[f64],
    chances: &mut [f64],
) -> Result<()> {
    let mut link_of = filled(None, count)?;
    for at in (0..ends.len()).filter(|&at| chances[at] > 0.5) {
        ends[at]
            .iter()
            .for_each(|&end| link_of[end as usize] = Some(at));
    }
    let crossing = |at: usize| match ends[at].map(|end| link_of[end as usize]) {
        [Some(ours), Some(theirs)] if ours != theirs => Some(((ours, theirs), at)),
        _ => None,
    };
    let crossings = collected((0..ends.len()).filter_map(crossing))?;
    let between: FxHashMap<_, _> = crossings.iter().copied().collect();
    let swaps = collected(crossings.iter().filter_map(|&((ours, theirs), at)| {
        let mirror = *between.get(&(theirs, ours))?;
        Some((
            ours,
            at,
            weights[at] / weights[ours] * weights[mirror] / weights[theirs],
        ))
    }))?;
    let mut against = filled(0.0, ends.len())?;
    swaps
        .iter()
        .for_each(|&(link, _, odds)| against[link] += odds);
    let lost = collected(
        chances
            .iter()
            .zip(&against)
            .map(|(it, odds)| (it - 1.0 / (1.0 + odds)).max(0.0)),
    )?;
    chances
        .iter_mut()
        .zip(&lost)
        .for_each(|(chance, lost)| *chance -= lost);
    for (link, at, odds) in swaps {
        chances[at] += lost[link] * odds / against[link].max(f64::MIN_POSITIVE);
    }
    Ok(())
}
