//! The views on trial: their vocabularies, the units of their features, and their prior weights.
//!
//! Throughout fitting, features are in those units, and a view's two weights lie side by side.

use std::sync::Arc;

use rand::seq::index;

use super::FitConfig;
use super::graph::List;
use super::softmax::weighted_sums;
use crate::corpus::{Search, SearchConfig};
use crate::error::{Result, filled};
use crate::events::{ColumnKind, Events};
use crate::model::Model;
use crate::model::counting::Counts;
use crate::model::evidence::{Pairing, Weights};
use crate::model::profiles::Profiles;
use crate::model::views::{Kind, Shape, View};
use crate::model::vocabulary::{Sharing, Vocabulary};
use crate::run::Run;
use crate::trust::Blocks;

/// The closeness of two equal sequences in which no token recurs.
const PERFECT_CLOSENESS: f64 = 3.0;

/// A sequence's features with itself are averaged over so many.
const SELF_PAIRS: usize = 128;

/// A view is kept unless strangers would be expected to share at least so many of its tokens.
const LEAST_EXPECTED: f64 = 20.0;

/// How far a column looks like a name of its id, and not like behaviour.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Behaviour,
    /// An id has so few values that an export may have numbered them anew.
    Suspect,
    /// An id has one value, or values that no other has, so halves agree on it by construction.
    Key,
}

pub struct Trial<'a> {
    pub model: Model,
    pub config: &'a FitConfig,
    pub run: &'a Run,
    /// The mean number of distinct tokens that a sequence has in each view.
    pub sizes: Vec<f64>,
    /// Whether each view may still get weight.
    pub usable: Vec<bool>,
    pub roles: Vec<Role>,
    /// The features of the pairs of one sequence's halves, end to end, once those are known.
    pub true_halves: Vec<f32>,
    units: Vec<f64>,
    /// The features of some random pairs.
    strangers: Vec<f32>,
}

/// Learns the vocabularies of `model`, and returns each side's counts and how each view's tokens are
/// shared. Without a right side, the left one stands in for it.
pub fn learn_vocabularies(
    model: &mut Model,
    sides: &[Events],
    run: &Run,
) -> Result<(Vec<Vec<Counts>>, Vec<Sharing>)> {
    let keep = |counts: &mut Counts| Ok(std::mem::take(counts));
    let count = |(side, events)| model.counter(side).pieces(events, run, keep);
    let counts = sides
        .iter()
        .enumerate()
        .map(count)
        .collect::<Result<Vec<_>>>()?;
    let both = [&counts[0][..], counts.get(1).map_or(&[], |right| right)];
    let learnt = run.each(model.views.iter().enumerate().collect(), |(at, view)| {
        Vocabulary::learn(both, at, view)
    })?;
    let sharing;
    (model.vocabularies, sharing) = learnt.into_iter().unzip();
    Ok((counts, sharing))
}

impl<'a> Trial<'a> {
    /// The trial of the views of `model` on a sample of one or two sides, and the sample's profiles.
    pub fn new(
        mut model: Model,
        sides: &[Events],
        config: &'a FitConfig,
        run: &'a Run,
    ) -> Result<(Self, [Profiles; 2])> {
        let (counts, sharing) = learn_vocabularies(&mut model, sides, run)?;
        let compares = |shared: &Sharing| {
            let is_apart = shared.found < config.least_agreement * shared.expected;
            shared.distinct > 1 && !(is_apart && shared.expected > LEAST_EXPECTED)
        };
        let profile = |side: usize| {
            let pieces: Vec<&Counts> = counts[side % counts.len()].iter().collect();
            model.profiles_of(&pieces, side, run)
        };
        let profiles = [profile(0)?, profile(1)?];
        let pieces = || counts.iter().flatten();
        let tokens = |view| {
            pieces().flat_map(move |its| (0..its.sequences()).map(move |at| its.of(at, view)))
        };
        let size = |view| mean(tokens(view).map(|(tokens, _)| tokens.len() as f64));
        let mut roles = vec![Role::Behaviour; model.columns.len()];
        for (at, (view, shared)) in model.views.iter().zip(&sharing).enumerate() {
            if let Some(column) = numbering(view, &model) {
                let persistence = mean(tokens(at).filter_map(|(_, counts)| collision(counts)));
                let is_personal = shared.expected < config.personal * shared.distinct as f64;
                let role = match persistence {
                    x if x >= config.key_persistence => Role::Key,
                    x if x >= config.personal && is_personal && sides.len() > 1 => Role::Key,
                    x if x >= config.suspect_persistence => Role::Suspect,
                    _ => Role::Behaviour,
                };
                roles[column] = roles[column].max(role);
            }
        }
        let mut trial = Self {
            sizes: (0..model.views.len()).map(size).collect(),
            units: vec![1.0; 2 * model.views.len()],
            strangers: Vec::new(),
            true_halves: Vec::new(),
            model,
            config,
            run,
            usable: sharing.iter().map(compares).collect(),
            roles,
        };
        trial.measure_units(&profiles)?;
        Ok((trial, profiles))
    }

    fn measure_units(&mut self, [left, right]: &[Profiles; 2]) -> Result<()> {
        let (config, width) = (self.config, self.units.len());
        let (all, columns) = (left.sequences() * right.sequences(), right.sequences());
        let drawn = index::sample(&mut config.random(2), all, all.min(config.random_pairs));
        let ends = |pair: usize| [pair / columns, pair % columns].map(|end| end as u32);
        let mut pairs: Vec<_> = drawn.into_iter().map(ends).collect();
        pairs.sort_unstable();
        let strangers = self.features([left, right], &pairs)?;
        let own: Vec<_> = (0..left.sequences().min(SELF_PAIRS) as u32)
            .map(|at| [at; 2])
            .collect();
        let own = self.features([left, left], &own)?;
        for (at, unit) in self.units.iter_mut().enumerate() {
            let column = |rows: &[f32]| {
                Vec::from_iter(rows[at..].iter().step_by(width).map(|&x| f64::from(x)))
            };
            let tokens = self.sizes[at / 2].max(1.0);
            let perfect = [tokens.sqrt(), PERFECT_CLOSENESS][at % 2];
            let least = (mean(column(&own).into_iter()) / config.max_z)
                .max(perfect / tokens / config.max_z_per_token);
            *unit = deviation(&column(&strangers)).hypot(least) + 1e-6;
        }
        self.strangers = self.in_units(strangers);
        Ok(())
    }

    /// The features of some pairs of two sets of profiles, end to end.
    pub fn features(
        &self,
        [rows, columns]: [&Profiles; 2],
        pairs: &[[u32; 2]],
    ) -> Result<Vec<f32>> {
        let weights = &filled([1.0; 2], self.model.views.len())?;
        let pairing = Pairing {
            rows,
            columns,
            weights,
        };
        Ok(self.in_units(pairing.features(pairs, self.run)?))
    }

    fn in_units(&self, mut features: Vec<f32>) -> Vec<f32> {
        let factors: Vec<f32> = self.units.iter().map(|unit| unit.recip() as f32).collect();
        for row in features.chunks_mut(factors.len()) {
            (row.iter_mut().zip(&factors)).for_each(|(feature, factor)| *feature *= factor);
        }
        features
    }

    /// For each feature, whether its view is usable and passes `test`.
    ///
    /// A filter often leaves one event, and by its closeness one coincidence would be a perfect match.
    pub fn mask(&self, test: impl Fn(&View) -> bool) -> Vec<bool> {
        let views = self.model.views.iter().zip(&self.usable);
        views
            .map(|(view, &usable)| (usable && test(view), view.filter.is_none()))
            .flat_map(|(passes, is_whole)| [passes, passes && is_whole])
            .collect()
    }

    /// `weights`, with 0 for the views that are not usable or fail `test`.
    pub fn masked(&self, weights: &[f64], test: impl Fn(&View) -> bool) -> Vec<f64> {
        let kept = weights.iter().zip(self.mask(test));
        kept.map(|(&weight, kept)| if kept { weight } else { 0.0 })
            .collect()
    }

    /// Gives the views that pass `test` no weight from now on.
    pub fn drop_views(&mut self, test: impl Fn(&View) -> bool) {
        for (view, usable) in self.model.views.iter().zip(&mut self.usable) {
            *usable &= !test(view);
        }
    }

    /// The usable `weights`, scaled so that the evidence of random pairs has the usual spread.
    pub fn scaled(&self, weights: &[f64]) -> Result<Vec<f64>> {
        let weights = self.masked(weights, |_| true);
        let spread = deviation(&weighted_sums(&self.strangers, &weights, self.run)?);
        // Where random pairs hardly differ, no single weight may grow without bound.
        let least = 0.1 * weights.iter().copied().fold(1e-12, f64::max);
        let factor = self.config.spread / spread.max(least);
        Ok(weights.iter().map(|weight| weight * factor).collect())
    }

    /// Views of the same columns say much the same, so they share a weight in quadrature.
    ///
    /// The number of events gets none: it counts only once the links across the sides speak for it.
    pub fn prior(&self) -> Result<Vec<f64>> {
        let (views, minor) = (&self.model.views, self.config.minor_weight);
        let groups: Vec<_> = views
            .iter()
            .map(|view| (view.columns(), view.uses(Kind::Instant)))
            .collect();
        let weigh = |(view, group): (&View, _)| {
            let mut weight = (groups.iter().filter(|&other| other == group).count() as f64)
                .sqrt()
                .recip();
            if view.uses(Kind::Place) {
                weight = 0.0;
            } else if view.parts.iter().any(|part| part.lag > 0) {
                weight *= minor;
            }
            [weight, weight * minor]
        };
        self.scaled(&Vec::from_iter(views.iter().zip(&groups).flat_map(weigh)))
    }

    /// `weights` as they apply to the features that a model computes.
    pub fn raw(&self, weights: &[f64]) -> Vec<Weights> {
        let raw = |at: usize| (weights[at] / self.units[at]) as f32;
        (0..self.sizes.len())
            .map(|view| [raw(2 * view), raw(2 * view + 1)])
            .collect()
    }

    /// The model with these weights and shares, and only the views that have weight, but at least one.
    pub fn reduced(&self, weights: &[f64], shares: Vec<f64>) -> Model {
        let weights = self.raw(weights);
        let used: Vec<usize> = (0..weights.len())
            .filter(|&at| weights[at] != [0.0; 2])
            .collect();
        let whole = Model {
            weights,
            shares,
            ..self.model.clone()
        };
        whole.only(if used.is_empty() { &[0] } else { &used })
    }
}

/// The search of two sets of profiles under these weights.
pub fn search(
    profiles: [Arc<Profiles>; 2],
    weights: &[Weights],
    blocks: Option<Blocks>,
    config: &FitConfig,
) -> Result<Search> {
    let mut searching = SearchConfig {
        exact_pairs: config.exact_pairs,
        ..SearchConfig::default()
    };
    searching.efforts.truncate(config.efforts);
    Search::local(Arc::new(searching.corpora(profiles, weights, blocks)?))
}

/// Every sequence's list of its `top` closest in `search`.
pub fn lists(search: &Search, top: usize, run: &Run) -> Result<Vec<List<[u32; 2]>>> {
    let found = search.lists(top, run)?;
    let list = |side: usize, owner: u32| {
        let pair = |(_, other)| {
            if side == 0 {
                [owner, other]
            } else {
                [other, owner]
            }
        };
        let pairs = found[side].of(owner as usize).take(top).map(pair).collect();
        List { side, owner, pairs }
    };
    let of_side =
        |side: usize| (0..found[side].owners() as u32).map(move |owner| list(side, owner));
    Ok(of_side(0).chain(of_side(1)).collect())
}

/// The column of a view that would show a numbering of ids: its values as they are, or narrow ranges
/// of whole numbers, as for the numbers of rows.
fn numbering(view: &View, model: &Model) -> Option<usize> {
    let [part] = view.parts[..] else { return None };
    let column = part.channel.column?;
    let is_whole = model.columns[column].1 == ColumnKind::Whole;
    let is_narrow = part.channel.kind == Kind::Rank && part.width <= 1.0 / 32.0;
    (part.shape == Shape::Exact || is_whole && is_narrow).then_some(column)
}

/// The chance that two of a sequence's events have the same token, if it has two.
fn collision(counts: &[f64]) -> Option<f64> {
    let (total, squares) = counts
        .iter()
        .fold((0.0, 0.0), |(a, b), count| (a + count, b + count * count));
    (total >= 2.0).then(|| (squares - total) / (total * total - total))
}

/// The mean, or 0 if there are no numbers.
pub fn mean(numbers: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = numbers.fold((0.0, 0.0_f64), |(sum, count), x| (sum + x, count + 1.0));
    sum / count.max(1.0)
}

/// The standard deviation.
pub fn deviation(numbers: &[f64]) -> f64 {
    let centre = mean(numbers.iter().copied());
    mean(numbers.iter().map(|x| (x - centre).powi(2))).sqrt()
}
