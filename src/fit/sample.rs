//! Which ids a model is fitted on. That depends only on the sides' sizes, blocks and known pairs, so
//! a caller whose events lie elsewhere need fetch no others.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::{FxHashMap, FxHashSet};

use super::FitConfig;
use super::config::Budget;
use crate::error::{Result, collected, ensure};
use crate::events::Events;
use crate::trust::{Problem, TrustConfig, merge_small_blocks};

/// A pair that is known to be true or false.
pub type Verdict = ([u32; 2], bool);

/// Some ids of each side, in a random order in which blocks stay together and known pairs come first.
#[derive(Debug, Clone)]
pub struct Sample {
    /// Their rising positions.
    pub ids: [Vec<u32>; 2],
    /// How many events of each are needed at most.
    pub longest: [usize; 2],
    /// The number of ids of the whole sides.
    pub(super) population: [usize; 2],
    /// The places in `ids`, in the random order.
    order: [Vec<u32>; 2],
    /// How many of the first are searched for links.
    searched: [usize; 2],
    blocks: [Vec<u32>; 2],
    known: Vec<Verdict>,
}

/// The events of a sample in its order, without copies. The first so many are a sample too.
pub(super) struct Sides<'a> {
    pub events: [Events<'a>; 2],
    /// The blocks of the ids that are searched for links, which are the first.
    pub blocks: [Vec<u32>; 2],
    pub known: Vec<Verdict>,
}

impl FitConfig {
    /// A generator for one `purpose`, so that no step depends on how much another has drawn.
    pub(super) fn random(&self, purpose: u64) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(self.seed << 8 | purpose)
    }

    /// How many of so many `ids` with so many `rows` are within `budget`.
    pub(super) fn afford(&self, budget: Budget, ids: usize, rows: usize) -> usize {
        let by_rows = (budget.rows * ids / rows.max(1)).max(self.least_ids);
        ids.min(budget.ids).min(by_rows)
    }
}

impl Sample {
    /// The sample of the sides that `problem` describes, which have so many `rows`.
    pub fn draw(problem: &Problem, rows: [usize; 2], config: &FitConfig) -> Result<Self> {
        problem.check()?;
        let population = problem.shape();
        let decile = problem.lengths.map(|lengths| {
            let mut sorted = lengths.to_vec();
            *sorted.select_nth_unstable(lengths.len() * 9 / 10).1
        });
        let caps = decile.map(|length| length.max(1).saturating_mul(config.longest_factor));
        let rows = [0, 1].map(|side| {
            let capped = problem.lengths[side].iter().map(|&n| n.min(caps[side]));
            rows[side].min(capped.fold(0, u64::saturating_add) as usize)
        });
        let afford = |budget| [0, 1].map(|at| config.afford(budget, population[at], rows[at]));
        let searched = searched(
            population,
            afford(config.search),
            afford(config.examples),
            config,
        );

        let verdicts = [(problem.true_pairs, true), (problem.false_pairs, false)];
        let known = verdicts
            .iter()
            .flat_map(|&(pairs, is_true)| pairs.iter().map(move |&ends| (ends, is_true)));
        let known: Vec<Verdict> = known.collect();
        let mut random = config.random(0);
        let last_block = problem
            .blocks
            .iter()
            .flatten()
            .flat_map(|side| side.iter())
            .max();
        let mut turns = collected(0..=last_block.copied().unwrap_or(0))?;
        turns.shuffle(&mut random);
        let [mut ids, mut order, mut blocks]: [[Vec<u32>; 2]; 3] = Default::default();
        let mut longest = [0; 2];
        for side in 0..2 {
            let block = |id: u32| problem.blocks.map_or(0, |blocks| blocks[side][id as usize]);
            let key = |id| (1 + turns[block(id) as usize], random.random::<u32>(), id);
            let mut keys = collected((0..population[side] as u32).map(key))?;
            for (turn, (ends, _)) in known.iter().enumerate().rev() {
                keys[ends[side] as usize] = (0, turn as u32, ends[side]);
            }
            let size = searched[side].max(afford(config.vocabulary)[side]);
            keys.select_nth_unstable(size - 1);
            keys[..size].sort_unstable();
            let drawn = || keys[..size].iter().map(|key| key.2);
            ids[side] = drawn().collect();
            ids[side].sort_unstable();
            order[side] = drawn()
                .map(|id| ids[side].partition_point(|&other| other < id) as u32)
                .collect();
            blocks[side] = ids[side].iter().map(|&id| block(id)).collect();
            let lengths = drawn()
                .map(|id| problem.lengths[side][id as usize])
                .collect();
            longest[side] = common_cap(lengths, config.most_rows).min(caps[side]) as usize;
        }
        let place = |side: usize, id| ids[side].binary_search(&id).ok().map(|at| at as u32);
        let renumbered = |([left, right], is_true): Verdict| {
            Some(([place(0, left)?, place(1, right)?], is_true))
        };
        Ok(Self {
            known: known.into_iter().filter_map(renumbered).collect(),
            ids,
            longest,
            population,
            order,
            searched,
            blocks,
        })
    }

    /// Arranges the `events` of [`Sample::ids`].
    pub(super) fn sides<'a>(
        &self,
        left: &'a Events,
        right: Option<&'a Events>,
        trust: &TrustConfig,
    ) -> Result<Sides<'a>> {
        let mut places = [FxHashMap::default(), FxHashMap::default()];
        let mut blocks = [Vec::new(), Vec::new()];
        let mut arrange = |side: usize| {
            let Some(events) = [Some(left), right][side] else {
                return Ok(Events::default());
            };
            events.check()?;
            ensure(
                events.ids() == self.ids[side].len(),
                "the events are not the sample's",
            )?;
            let (mut seen, mut kept) = (FxHashSet::default(), Vec::new());
            for (turn, &at) in self.order[side].iter().enumerate() {
                let block = self.blocks[side][at as usize];
                if !seen.insert((block, events.digest(at as usize))) {
                    continue;
                }
                if turn < self.searched[side] {
                    places[side].insert(at, kept.len() as u32);
                    blocks[side].push(block);
                }
                kept.push(at);
            }
            let mut taken = events.take(&kept);
            for rows in taken.sequences.iter_mut().filter(|_| events.ordered) {
                rows.end = rows.end.min(rows.start.saturating_add(self.longest[side]));
            }
            Ok(taken)
        };
        let events = [arrange(0)?, arrange(1)?];
        let renumbered = |&([left, right], is_true): &Verdict| {
            Some(([*places[0].get(&left)?, *places[1].get(&right)?], is_true))
        };
        Ok(Sides {
            events,
            known: self.known.iter().filter_map(renumbered).collect(),
            blocks: merge_small_blocks([&blocks[0], &blocks[1]], trust)?.unwrap_or(blocks),
        })
    }
}

/// How many ids of each side to search. The shares f and g of two sides hold f·g of the true pairs.
fn searched(
    population: [usize; 2],
    wide: [usize; 2],
    least: [usize; 2],
    config: &FitConfig,
) -> [usize; 2] {
    let larger = usize::from(population[1] >= population[0]);
    let product = config.searched_pairs.min(least[0]).min(least[1]) * population[larger];
    let mut sizes = [0; 2];
    let for_pairs = product.div_ceil(wide[larger].max(product.isqrt()));
    sizes[1 - larger] = for_pairs.max(least[1 - larger]).min(population[1 - larger]);
    let for_pairs = product.div_ceil(sizes[1 - larger]);
    sizes[larger] = for_pairs.max(wide[larger]).min(population[larger]);
    sizes
}

/// The largest cap on `lengths` that keeps their sum within `total`.
fn common_cap(mut lengths: Vec<u64>, mut total: u64) -> u64 {
    lengths.sort_unstable();
    for (at, &length) in lengths.iter().enumerate() {
        let even = total / (lengths.len() - at) as u64;
        if length > even {
            return even.max(1);
        }
        total -= length;
    }
    u64::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_longest_are_capped() {
        assert_eq!(common_cap(vec![100, 2, 50], 42), 20);
        assert_eq!(common_cap(vec![3, 4], 7), u64::MAX);
    }

    #[test]
    fn a_sample_keeps_blocks_together_and_takes_the_known_pairs() {
        let (lengths, blocks) = ([5; 1000], Vec::from_iter((0..1000).map(|id| id / 20)));
        let problem = Problem {
            lengths: [&lengths; 2],
            blocks: Some([&blocks; 2]),
            ..Problem::default()
        };
        let few = Budget {
            ids: 100,
            rows: 1000,
        };
        let config = FitConfig {
            vocabulary: few,
            search: few,
            examples: few,
            searched_pairs: 10,
            ..FitConfig::default()
        };
        let sample = Sample::draw(&problem, [5000; 2], &config).unwrap();
        assert_eq!((sample.ids[0].len(), &sample.ids[0]), (100, &sample.ids[1]));
        let true_pairs = &[[999, 998]];
        let sample = Sample::draw(
            &Problem {
                true_pairs,
                ..problem
            },
            [5000; 2],
            &config,
        )
        .unwrap();
        assert_eq!(
            sample.known,
            [([99, 98 + u32::from(!sample.ids[1].contains(&999))], true)]
        );
    }
}
