//! A permutation test of whether two ids' events could have come from one source.
//!
//! A pair's tokens are made once. Each shuffle then only says how much of each row goes to which
//! id, so the cost follows the rows and not the counts in them.

use std::iter::once;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::ResolveConfig;
use crate::error::{Result, collected, ensure_room, filled, push};
use crate::events::Events;
use crate::model::Model;
use crate::model::counting::Counts;
use crate::model::evidence::Pairing;
use crate::model::views::{Kind, View};
use crate::run::Run;

/// Up to so many equal observations are dealt one by one, and more by the normal approximation.
const DEALT_SINGLY: f64 = 64.0;

/// Keeps a feature that no shuffle changes from dividing by 0.
const TINY: f64 = 1e-6;

/// The probability that each pair has one source, by how far it falls short of its shuffles.
///
/// `circles` says whether the pairs lie among ids that stand out together.
pub fn homogeneous(
    events: &Events,
    pairs: &[[u32; 2]],
    circles: bool,
    model: &Model,
    config: &ResolveConfig,
    run: &Run,
) -> Result<Vec<f64>> {
    // A shuffle breaks up the order of events, so the views that depend on it are left out.
    let is_plain = |view: &View| {
        let ordered = [Kind::Step, Kind::Gap, Kind::Place, Kind::Instant];
        (view.parts.iter()).all(|part| part.lag == 0 && !ordered.contains(&part.channel.kind))
    };
    let plain = Vec::from_iter((0..model.views.len()).filter(|&at| is_plain(&model.views[at])));
    if plain.is_empty() {
        return filled(0.0, pairs.len());
    }
    let (model, width) = (model.only(&plain), 2 * plain.len());
    let tests = run.map(pairs.len(), |at| {
        let pool = Pool::new(events, pairs[at], &model)?;
        let mut random = Random::seed_from_u64(at as u64);
        let mut features = pool.features(&pool.as_found()?, &model)?;
        for _ in 0..config.shuffles {
            features.extend(pool.features(&pool.shuffled(&mut random)?, &model)?);
        }
        let [m, n] = pool.sizes;
        Ok((features, m * n / (m + n)))
    })?;

    // Every feature counts alike: the one that made a pair stand out says least about the rest.
    let spreads = Vec::from_iter((0..width).map(|feature| {
        let variance = |all: &[f32]| {
            moments(
                all[width + feature..]
                    .iter()
                    .step_by(width)
                    .map(|&x| x.into()),
            )
            .1
        };
        let sum: f64 = tests.iter().map(|test| variance(&test.0)).sum();
        (sum / tests.len() as f64).sqrt().max(TINY)
    }));
    let total = |deal: &[f32]| {
        deal.iter()
            .zip(&spreads)
            .map(|(&x, by)| f64::from(x) / by)
            .sum::<f64>()
    };
    let gaps = collected(tests.iter().map(|(features, _)| {
        let (mean, variance) = moments(features.chunks(width).skip(1).map(total));
        (mean - total(&features[..width]), variance)
    }))?;
    let pooled = gaps.iter().map(|gap| gap.1).sum::<f64>() / gaps.len() as f64;
    // The mean of the shuffles has an error of its own.
    let variance = |own: f64| (own + pooled) / 2.0 * (1.0 + 1.0 / config.shuffles as f64) + TINY;
    let shortfalls = gaps.iter().map(|&(gap, own)| gap / variance(own).sqrt());
    let likelihoods = likelihoods(shortfalls.zip(tests.iter().map(|test| test.1)), config)?;
    of_one_source(likelihoods, pairs, events.ids(), circles, config)
}

/// The mean and the sample variance.
fn moments(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    (
        mean,
        values.map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0),
    )
}

/// The events of two ids, in *units* that a shuffle deals out: visits, or rows where there are no times.
struct Pool {
    /// How many equal things each unit stands for. A visit is one.
    units: Vec<f64>,
    /// How many of the units are the first id's, and how many things each id has.
    firsts: usize,
    sizes: [f64; 2],
    /// The view, the token, the unit and the count of all that the ids count, in rising order.
    tokens: Vec<(u32, u32, u32, f64)>,
}

impl Pool {
    fn new(events: &Events, pair: [u32; 2], model: &Model) -> Result<Self> {
        let (mut units, mut tokens, mut firsts) = (Vec::new(), Vec::new(), 0);
        for id in pair.map(|id| id as usize) {
            firsts = units.len();
            let (rows, mut unit_of) = (events.sequences[id].clone(), Vec::new());
            for row in rows.clone() {
                match events.times.map(|times| times.instants) {
                    Some(times) if row > rows.start && times[row] == times[row - 1] => {}
                    Some(_) => push(&mut units, 1.0)?,
                    None => push(
                        &mut units,
                        events.repeats.as_ref().map_or(1.0, |all| all[row] as f64),
                    )?,
                }
                push(&mut unit_of, units.len() as u32 - 1)?;
            }
            let mut fitted = Ok(());
            model
                .counter(0)
                .trace(events, id, |view, row, token, count| {
                    if fitted.is_ok() {
                        fitted = push(
                            &mut tokens,
                            (view as u32, token, unit_of[row - rows.start], count),
                        );
                    }
                })?;
            fitted?;
        }
        tokens.sort_unstable_by_key(|&(view, token, unit, _)| (view, token, unit));
        let sizes = [&units[..firsts], &units[firsts..]].map(|own| own.iter().sum());
        Ok(Self {
            units,
            firsts,
            sizes,
            tokens,
        })
    }

    /// The part of each unit that the first id has.
    fn as_found(&self) -> Result<Vec<f64>> {
        collected((0..self.units.len()).map(|unit| f64::from(unit < self.firsts)))
    }

    /// The same after a deal that leaves each id as many things as it had.
    fn shuffled(&self, random: &mut Random) -> Result<Vec<f64>> {
        let (mut wanted, mut left) = (self.sizes[0], self.sizes[0] + self.sizes[1]);
        collected(self.units.iter().map(|&count| {
            let taken = hypergeometric(count, wanted, left, random);
            (wanted, left) = (wanted - taken, left - count);
            taken / count.max(1.0)
        }))
    }

    /// The features of the two ids, if the first has these `parts` of the units.
    fn features(&self, parts: &[f64], model: &Model) -> Result<Vec<f32>> {
        let views = model.views.len();
        ensure_room(2 * self.tokens.len() * size_of::<(u32, f64)>())?;
        let mut counts = Counts {
            views,
            ..Counts::default()
        };
        for is_first in [true, false] {
            let part = |unit: u32| {
                if is_first {
                    parts[unit as usize]
                } else {
                    1.0 - parts[unit as usize]
                }
            };
            let mut tokens = self
                .tokens
                .chunk_by(|a, b| (a.0, a.1) == (b.0, b.1))
                .peekable();
            for view in 0..views as u32 {
                while let Some(equal) = tokens.next_if(|equal| equal[0].0 == view) {
                    let count: f64 = equal
                        .iter()
                        .map(|&(.., unit, count)| count * part(unit))
                        .sum();
                    if count > 0.0 {
                        counts.tokens.push(equal[0].1);
                        counts.counts.push(count);
                    }
                }
                counts.ends.push(counts.tokens.len());
            }
        }
        let (run, weights) = (Run::serial(), &model.weights);
        let both = &model.profiles_of(&[&counts], 0, &run)?;
        Pairing {
            rows: both,
            columns: both,
            weights,
        }
        .features(&[[0, 1]], &run)
    }
}

/// How many of `count` things are among `wanted` that are drawn from `all`.
fn hypergeometric(count: f64, wanted: f64, all: f64, random: &mut Random) -> f64 {
    if count <= DEALT_SINGLY {
        return (0..count as u32).fold(0.0, |taken, before| {
            let chance = (wanted - taken) / (all - f64::from(before));
            taken + f64::from(random.random::<f64>() < chance)
        });
    }
    let share = wanted / all;
    let deviation = (count * share * (1.0 - share) * (all - count) / (all - 1.0)).sqrt();
    let taken = (count * share + deviation * random.sample::<f64, _>(StandardNormal)).round();
    taken
        .max(count + wanted - all)
        .max(0.0)
        .min(count.min(wanted))
}

/// Each pair's likelihoods of no difference and of each difference, end to end.
///
/// A pair is its shortfall in standard deviations, and its size mn / (m + n). The shortfall is about
/// its sources' difference times the root of its size, give or take 1.
fn likelihoods(
    pairs: impl Iterator<Item = (f64, f64)>,
    config: &ResolveConfig,
) -> Result<Vec<f64>> {
    let rising = (0..config.differences as i32)
        .map(|at| config.least_difference * config.difference_factor.powi(at));
    let differences = Vec::from_iter(once(0.0).chain(rising));
    let mut likelihoods = collected(pairs.flat_map(|(shortfall, size)| {
        differences.iter().map(move |difference| {
            let mean = size.sqrt() * difference;
            let variance = 1.0 + (config.difference_spread * mean).powi(2);
            -((shortfall - mean).powi(2) / variance + variance.ln()) / 2.0
        })
    }))?;
    for logs in likelihoods.chunks_mut(differences.len()) {
        let highest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        logs.iter_mut()
            .for_each(|log| *log = (*log - highest).exp());
    }
    Ok(likelihoods)
}

/// The posterior of no difference, in a mixture of the differences that is fitted to all pairs.
///
/// One pair says little. But in `circles` the pairs of an id tend to be all siblings or all
/// look-alikes, so there a pair's prior counts the mixture as one pair, beside the others of its ends.
fn of_one_source(
    likelihoods: Vec<f64>,
    pairs: &[[u32; 2]],
    ids: usize,
    circles: bool,
    config: &ResolveConfig,
) -> Result<Vec<f64>> {
    // The mixture's own prior is worth one pair, with even odds of one source.
    let width = 1 + config.differences;
    let mut prior = vec![0.5 / config.differences as f64; width];
    prior[0] = 0.5;
    let (mut posteriors, mut by_id) = (
        filled(0.0, likelihoods.len())?,
        filled(0.0_f64, ids * width)?,
    );
    let mut mixture = prior.clone();
    for _ in 0..config.mixture_rounds {
        let mut sums = prior.clone();
        let each = posteriors.chunks_mut(width).zip(likelihoods.chunks(width));
        for ((posterior, likelihood), ends) in each.zip(pairs) {
            let [a, b] = ends.map(|end| end as usize * width);
            for (at, own) in posterior.iter_mut().enumerate() {
                by_id[a + at] -= *own;
                by_id[b + at] -= *own;
                let others = (by_id[a + at] + by_id[b + at]).max(0.0);
                *own = likelihood[at] * (mixture[at] + if circles { others } else { 0.0 });
            }
            let total: f64 = posterior.iter().sum();
            for (at, own) in posterior.iter_mut().enumerate() {
                *own /= total;
                by_id[a + at] += *own;
                by_id[b + at] += *own;
                sums[at] += *own;
            }
        }
        mixture = Vec::from_iter(sums.iter().map(|sum| sum / (1 + pairs.len()) as f64));
    }
    collected(posteriors.into_iter().step_by(width))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_of_dealing_have_the_hypergeometric_moments() {
        let mut random = Random::seed_from_u64(0);
        for count in [40.0, 400.0] {
            let deal = |_| hypergeometric(count, 300.0, 1000.0, &mut random);
            let (mean, variance) = moments(Vec::from_iter((0..4000).map(deal)).into_iter());
            assert!((mean / (0.3 * count) - 1.0).abs() < 0.02);
            assert!((variance / (0.21 * count * (1000.0 - count) / 999.0) - 1.0).abs() < 0.1);
        }
    }
}
