//! Learns which right symbol is which left one, where the codes were replaced.
//!
//! Two ids are likely one source if they use symbols that are likely the same, and two symbols are
//! likely the same if ids that are likely one source use them. So one step, [`Level::update`], serves
//! for both, and they take turns (compare Narayanan and Shmatikov, 2009, and Artetxe, Labaka and
//! Agirre, 2018).
//!
//! Such a loop would confirm its own mistakes. As in belief propagation, a pair is therefore judged
//! by what the other level would believe without that pair. And the dictionary keeps only the
//! entries that stand without the link that speaks most for them.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::recoded::Recoded;
use crate::error::{Result, collected};
use crate::model::evidence::ln;
use crate::run::{Run, ranges};
use crate::trust::beliefs::Beliefs;

/// The rounds of belief propagation over one-to-one matchings.
const PROPAGATIONS: usize = 10;

/// Log odds are kept within this bound.
pub const CERTAIN: f64 = 25.0;

/// The tuned numbers of the loop.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DictionaryConfig {
    /// The chance that an id uses again on the other side, out of habit, a symbol that it has used.
    pub recurrence: f64,
    /// Each id or symbol brings so many candidates by the other level alone.
    pub candidates: usize,
    /// Pairs that are less likely than this are passed over. Many unlikely ones start the loop off.
    pub least_belief: f64,
    /// One step visits at most `step_visits` pairs of uses, those that say most. The loop ends after
    /// `most_visits` in all, after so many `rounds`, or when a round changes less than the share
    /// `settled` of the entries.
    pub step_visits: usize,
    pub most_visits: usize,
    pub rounds: usize,
    pub settled: f64,
    /// Beliefs can swing from round to round, so entries are chosen by a moving average, in which
    /// the latest round has this share.
    pub latest: f64,
    /// An entry must be this likely without the link that speaks most for it. A wrong entry costs
    /// little, as its symbol would otherwise match nothing.
    pub least_entry: f64,
    /// A dictionary is used if it translates this share of the uses. Sides without partners reach
    /// 0.05 by chance, and such a dictionary makes the strangers that it was learnt from stand out.
    pub least_covered: f64,
}

impl Default for DictionaryConfig {
    fn default() -> Self {
        Self {
            recurrence: 0.3,
            candidates: 24,
            least_belief: 0.003,
            step_visits: 20_000_000,
            most_visits: 60_000_000,
            rounds: 20,
            settled: 0.02,
            latest: 0.3,
            least_entry: 0.05,
            least_covered: 0.1,
        }
    }
}

/// Keys of right symbols, each with that of its left symbol.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Dictionary {
    /// In rising order.
    pub entries: Vec<[f64; 2]>,
    /// Whether a symbol without an entry is the left symbol with the same code.
    pub keeps_codes: bool,
    /// Whether the symbols are ids of their own side.
    pub of_contacts: bool,
}

impl Dictionary {
    /// The key of a right symbol in the left side's terms. Keys are not negative.
    #[inline]
    pub fn translate(&self, key: f64) -> f64 {
        match self.entries.binary_search_by(|its| its[0].total_cmp(&key)) {
            Ok(at) => self.entries[at][1],
            Err(_) if self.keeps_codes => key,
            Err(_) => -1.0 - key,
        }
    }
}

impl Recoded {
    /// A dictionary that changes no symbol, and only records that the codes differ.
    pub fn nothing(&self) -> Dictionary {
        Dictionary {
            entries: Vec::new(),
            keeps_codes: true,
            of_contacts: self.of_contacts,
        }
    }

    /// The dictionary, unless it would cover too little. `ids` and `symbols` say what else is known
    /// of either's pairs.
    pub fn learn(
        &self,
        ids: &Prior,
        symbols: &Prior,
        config: &DictionaryConfig,
        run: &Run,
    ) -> Result<Option<Dictionary>> {
        let users = self.symbols.each_ref().map(|side| {
            Vec::from_iter(
                side.iter()
                    .map(|its| its.1.iter().map(|user| user.0).collect()),
            )
        });
        let used = [0, 1].map(|side| {
            let mut used = vec![Vec::new(); ids.shape[side]];
            for (symbol, (_, users)) in (0..).zip(&self.symbols[side]) {
                users
                    .iter()
                    .for_each(|user| used[user.0 as usize].push(symbol));
            }
            used
        });
        let level = |neighbours, prior| Level {
            neighbours,
            prior,
            pairs: Vec::new(),
        };
        let (mut links, mut entries) = (level(&used, ids), level(&users, symbols));
        let (mut held_out, mut visits) = (FxHashMap::<[u32; 2], f64>::default(), 0);
        for round in 1..=config.rounds {
            visits += links.update(&entries, config, run)?;
            let before = entries.likely();
            visits += entries.update(&links, config, run)?;
            let share = config.latest.max(1.0 / round as f64);
            held_out
                .values_mut()
                .for_each(|belief| *belief *= 1.0 - share);
            for pair in &entries.pairs {
                *held_out.entry(pair.ends).or_default() +=
                    share * chance(pair.odds / pair.strongest);
            }
            let after = entries.likely();
            let new = after
                .iter()
                .filter(|ends| before.binary_search(ends).is_err());
            if visits > config.most_visits
                || (new.count() as f64) < config.settled * after.len() as f64
            {
                break;
            }
        }
        let mut best = collected(
            held_out
                .into_iter()
                .filter(|its| its.1 > config.least_entry),
        )?;
        best.sort_by(|a, b| {
            a.0[1]
                .cmp(&b.0[1])
                .then(b.1.total_cmp(&a.1))
                .then(a.0.cmp(&b.0))
        });
        best.dedup_by_key(|(ends, _)| ends[1]);
        // Unlikely entries count only for what they are worth.
        let worth =
            |(ends, belief): &([u32; 2], f64)| belief * users[1][ends[1] as usize].len() as f64;
        let all: usize = users[1].iter().map(Vec::len).sum();
        let is_useful = best.iter().map(worth).sum::<f64>() >= config.least_covered * all as f64;
        let keys = |(ends, _): &([u32; 2], f64)| {
            [1, 0].map(|side| self.symbols[side][ends[side] as usize].0)
        };
        let mut entries: Vec<[f64; 2]> = best.iter().map(keys).collect();
        entries.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
        Ok(is_useful.then_some(Dictionary {
            entries,
            keeps_codes: self.keeps_codes,
            of_contacts: self.of_contacts,
        }))
    }
}

/// The log odds that some pairs, in rising order, are the same.
pub type LogOdds<'a> = Box<dyn Fn(&[[u32; 2]]) -> Result<Vec<f64>> + Sync + 'a>;

/// What is known of the pairs of one level without the other.
pub struct Prior<'a> {
    pub shape: [usize; 2],
    /// The likeliest pairs, in rising order.
    pub candidates: Vec<[u32; 2]>,
    pub log_odds: LogOdds<'a>,
}

/// A pair of ids or of symbols that may be the same.
struct Pair {
    ends: [u32; 2],
    odds: f64,
    /// The largest factor that one pair of the other level gave to those odds.
    strongest: f64,
}

/// The ids or the symbols.
struct Level<'a> {
    /// For each side and member, the members of the other level that it occurs with.
    neighbours: &'a [Vec<Vec<u32>>; 2],
    prior: &'a Prior<'a>,
    /// In rising order.
    pairs: Vec<Pair>,
}

fn chance(odds: f64) -> f64 {
    odds / (1.0 + odds)
}

/// The part of sorted `all` whose left end is `left`.
fn starting<T>(all: &[T], left: u32, end: impl Fn(&T) -> u32) -> &[T] {
    &all[all.partition_point(|its| end(its) < left)..all.partition_point(|its| end(its) <= left)]
}

impl Level<'_> {
    /// The pairs that are more likely than not, in rising order.
    fn likely(&self) -> Vec<[u32; 2]> {
        let likely = self.pairs.iter().filter(|pair| pair.odds > 1.0);
        likely.map(|pair| pair.ends).collect()
    }

    /// Finds this level's pairs anew from the other's, and returns how many uses it visited.
    ///
    /// An id uses a symbol by chance with the odds x = (its symbols) × (the symbol's ids) / (all
    /// uses). If both the ids and the symbols are the same, a use on one side also recurs on the
    /// other with the chance r. Each use that recurs thus has the likelihood ratio
    /// 1 + r / x, and each that does not counts against.
    fn update(&mut self, other: &Level, config: &DictionaryConfig, run: &Run) -> Result<usize> {
        let (own, theirs) = (self.neighbours, other.neighbours);
        let uses = own
            .each_ref()
            .map(|side| side.iter().map(Vec::len).sum::<usize>() as f64);
        let around = |pair: &Pair, side: usize| &theirs[side][pair.ends[side] as usize];
        let visits = |pair: &Pair| around(pair, 0).len() * around(pair, 1).len();
        let mut given: Vec<&Pair> = other.pairs.iter().collect();
        let cost = |pair: &Pair| visits(pair) as f64 / chance(pair.odds);
        given.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
        let mut total = 0;
        given.retain(|pair| {
            total += visits(pair);
            total <= config.step_visits
        });
        given.sort_by_key(|pair| pair.ends);
        // How many of each member's neighbours are expected to have a counterpart.
        let mut due = own.each_ref().map(|side| vec![0.0; side.len()]);
        for (pair, side) in given.iter().flat_map(|pair| [(pair, 0), (pair, 1)]) {
            for &member in around(pair, side) {
                due[side][member as usize] += chance(pair.odds);
            }
        }
        let miss = -f64::from(ln(1.0 - config.recurrence as f32));
        let gain = |belief: f64, rarity: f64| {
            f64::from(ln((1.0 + config.recurrence * belief * rarity) as f32)) + miss * belief
        };
        let per_use = Vec::from_iter(own[1].iter().map(|its| uses[1] / its.len() as f64));

        let pieces = ranges(0..own[0].len(), 128).collect();
        let found = run.each(pieces, |members: std::ops::Range<usize>| {
            // For each right member: the sum of its gains, the largest, and the belief so far.
            let mut sums = vec![[0.0_f64; 3]; own[1].len()];
            let (mut found, mut touched) = (Vec::new(), Vec::new());
            for left in members {
                let before = starting(&self.pairs, left as u32, |pair| pair.ends[0]);
                before
                    .iter()
                    .for_each(|pair| sums[pair.ends[1] as usize][2] = chance(pair.odds));
                let through = |&at: &u32| starting(&given, at, |pair| pair.ends[0]);
                for pair in own[0][left].iter().flat_map(through) {
                    let ours = uses[0] / (own[0][left].len() * around(pair, 0).len()) as f64;
                    let (belief, share) = (chance(pair.odds), 1.0 / around(pair, 1).len() as f64);
                    for &right in around(pair, 1) {
                        let [sum, largest, lent] = &mut sums[right as usize];
                        let rarity = ours.min(per_use[right as usize] * share);
                        let gained = match *lent {
                            0.0 => gain(belief, rarity),
                            lent => gain(chance(pair.odds / gain(lent, rarity).exp()), rarity),
                        };
                        touched.extend((*sum == 0.0).then_some(right));
                        (*sum, *largest) = (*sum + gained, largest.max(gained));
                    }
                }
                let ratio = |right: u32| {
                    sums[right as usize][0] - miss * due[0][left].min(due[1][right as usize])
                };
                if touched.len() > config.candidates {
                    touched.select_nth_unstable_by(config.candidates, |&a, &b| {
                        ratio(b).total_cmp(&ratio(a))
                    });
                }
                let listed = starting(&self.prior.candidates, left as u32, |ends| ends[0]);
                let mut chosen: Vec<u32> =
                    touched.iter().take(config.candidates).copied().collect();
                chosen.extend(listed.iter().map(|ends| ends[1]));
                chosen.sort_unstable();
                chosen.dedup();
                let judged = |right| ([left as u32, right], ratio(right), sums[right as usize][1]);
                found.extend(chosen.into_iter().map(judged));
                for right in touched
                    .drain(..)
                    .chain(before.iter().map(|pair| pair.ends[1]))
                {
                    sums[right as usize] = [0.0; 3];
                }
            }
            Ok(found)
        })?;

        let found = found.concat();
        let pairs = collected(found.iter().map(|its| its.0))?;
        let priors = (self.prior.log_odds)(&pairs)?;
        let weight = |(its, prior): (&(_, f64, _), f64)| (its.1 + prior).min(8.0 * CERTAIN).exp();
        let weights = collected(found.iter().zip(priors).map(weight))?;
        let ends = collected(pairs.iter().map(|&[a, b]| [a, b + own[0].len() as u32]))?;
        let mut beliefs = Beliefs::new(&ends, own[0].len() + own[1].len())?;
        let beliefs = beliefs.propagate(&weights, PROPAGATIONS, run)?;
        let likely = found
            .iter()
            .zip(beliefs)
            .filter(|its| its.1 > config.least_belief);
        self.pairs = collected(likely.map(|(&(ends, _, largest), belief)| Pair {
            ends,
            odds: belief / (1.0 - belief).max((-CERTAIN).exp()),
            strongest: largest.exp(),
        }))?;
        Ok(total.min(config.step_visits))
    }
}
