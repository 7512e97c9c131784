//! Fits a [`Model`] to two tables of events, or to one, without labels.
//!
//! 1. A [`Sample`] bounds the work and each id's influence. A small side is its own sample.
//! 2. `proposal` lists the views worth trying, and `trial` learns their vocabularies.
//! 3. `halves` learns weights under which the early events of an id find its late ones.
//! 4. `columns` checks each column against the links that are found without it.
//! 5. `links` corrects the weights on the likely links across the sides, in two folds.
//! 6. `pruning` drops the views that add little.
//! 7. `recoding` learns a dictionary where the sides' codes differ, and fits again with it.
//!
//! Both kinds of learning give `softmax` a `graph` of true pairs and their hard negatives.

mod columns;
mod config;
mod graph;
mod halves;
mod links;
mod proposal;
mod pruning;
mod recoding;
mod sample;
mod softmax;
mod trial;

pub use config::{Budget, FitConfig};
use graph::Graph;
use links::Links;
pub use sample::Sample;
use sample::Sides;
use trial::{Trial, learn_vocabularies};

use crate::correspondence::Correspondence;
use crate::error::{Result, ensure};
use crate::events::Events;
use crate::model::Model;
use crate::model::profiles::Profiles;
use crate::run::Run;
use crate::trust::{Problem, TrustConfig};

/// Weights, and the pairs on which they were last judged, with how far each is believed true.
struct Learnt {
    weights: Vec<f64>,
    examples: Option<(Graph, Vec<f64>)>,
    /// How far learning lifted the links that it learnt from above held-out ones.
    optimism: f64,
}

/// The model of two `sides` with the same columns, which `problem` describes.
pub fn fit(sides: [&Events; 2], problem: &Problem, config: &FitConfig, run: &Run) -> Result<Model> {
    sides.iter().try_for_each(|side| side.check())?;
    ensure(
        sides.map(Events::ids) == problem.shape(),
        "each id needs a length",
    )?;
    let sample = Sample::draw(problem, sides.map(Events::rows), config)?;
    let [left, right] = [0, 1].map(|side| sides[side].take(&sample.ids[side]));
    sample.fit(&left, Some(&right), config, run)
}

impl Sample {
    /// The model of the events of this sample's ids. Without a right side, it learns from halves alone.
    pub fn fit(
        &self,
        left: &Events,
        right: Option<&Events>,
        config: &FitConfig,
        run: &Run,
    ) -> Result<Model> {
        let sides = self.sides(left, right, &TrustConfig::default())?;
        let Some(right) = right else {
            return self.fit_under(None, &sides, config, run);
        };
        let kinds = |side: &Events| Vec::from_iter(side.columns.iter().map(|its| its.kind()));
        ensure(
            kinds(left) == kinds(right),
            "the sides differ in their columns",
        )?;
        let found = Correspondence::find(sides.events.each_ref());
        let model = self.fit_under(Some(found), &sides, config, run)?;
        self.recode(model, &sides, config, run)
    }

    /// The model of two sides that correspond in this way, or else of the left side alone.
    fn fit_under(
        &self,
        correspondence: Option<Correspondence>,
        sides: &Sides,
        config: &FitConfig,
        run: &Run,
    ) -> Result<Model> {
        let given = &sides.events[..1 + usize::from(correspondence.is_some())];
        let within = |budget| {
            let size = |side: &Events| config.afford(budget, side.ids(), side.rows());
            Vec::from_iter(given.iter().map(|side| side.first(size(side))))
        };
        let tried = within(config.trial);
        let model = proposal::propose([&tried[0], &tried[tried.len() - 1]], correspondence, config);
        let (mut trial, profiles) = Trial::new(model, &tried, config, run)?;
        let mut halves = trial.learn_from_halves(&tried)?;
        if halves.examples.is_some() {
            trial.drop_noise();
        }
        halves.weights = trial.scaled(&halves.weights)?;
        let learnt = match given {
            [_] => halves,
            _ => learn_from_links(&mut trial, halves, &tried, sides, profiles)?,
        };

        let mut model = finish(&trial, learnt, self.population)?;
        let counted = within(config.vocabulary);
        if counted
            .iter()
            .zip(&tried)
            .any(|(more, fewer)| more.ids() > fewer.ids())
        {
            learn_vocabularies(&mut model, &counted, run)?;
        }
        Ok(model)
    }
}

/// Weights with as few views as a search can do with. Views that `examples` cannot judge stay.
fn cheap(trial: &Trial, learnt: &Learnt, weights: &[f64], of_halves: bool) -> Result<Vec<f64>> {
    let Some(examples) = &learnt.examples else {
        return Ok(weights.to_vec());
    };
    let judged = trial.masked(weights, |view| !of_halves || trial.halves_judge(view));
    let pruned = trial.pruned(examples, &judged, 0.0)?;
    Ok((0..weights.len())
        .map(|at| pruned[at] + (weights[at] - judged[at]))
        .collect())
}

fn learn_from_links(
    trial: &mut Trial,
    mut halves: Learnt,
    tried: &[Events],
    sides: &Sides,
    profiles: [Profiles; 2],
) -> Result<Learnt> {
    let mut links = Links::new(sides, profiles);
    // The first search leaves out the suspect columns, so that its links can vouch for them.
    let unsuspected = loop {
        let weights = &halves.weights;
        let plain = trial.masked(weights, |view| trial.is_unsuspected(view));
        if plain.iter().all(|&weight| weight == 0.0) {
            break None;
        }
        let is_whole = plain == trial.masked(weights, |_| true);
        let plain = cheap(trial, &halves, &plain, true)?;
        let found = links.search(trial, &plain)?;
        let examples = links.examples(trial, &found)?;
        if !trial.drop_unsupported(weights, &mut links, (&found, &examples), &plain)? {
            break is_whole.then_some(examples);
        }
        halves = trial.learn_from_halves(tried)?;
    };
    let larger = usize::from(sides.blocks[1].len() > sides.blocks[0].len());
    let crowd = sides.events[larger].first(sides.blocks[larger].len());
    let start = trial.scaled(&halves.weights)?;
    let crowded = trial.learn_in_a_crowd(
        &crowd,
        larger,
        &start,
        &cheap(trial, &halves, &start, true)?,
    )?;
    let mut ready = unsuspected.filter(|examples| crowded.is_none() || examples.is_whole());
    let mut learnt = crowded.unwrap_or(halves);
    let start = trial.scaled(&learnt.weights)?;
    let mut folds = [start.clone(), start.clone()];
    for turn in 0..trial.config.searches {
        // Rivals that were found without a column seldom agree in it, which would make it seem to
        // suffice. So the first search serves here only if it left out none.
        let examples = match ready.take() {
            Some(examples) => examples,
            None => {
                let weights = cheap(trial, &learnt, &trial.scaled(&learnt.weights)?, turn == 0)?;
                links.examples(trial, &links.search(trial, &weights)?)?
            }
        };
        let is_whole = examples.is_whole();
        learnt = examples.learn(trial, sides, &start, &mut folds)?;
        // Links that were picked from many would be picked again, only more narrowly.
        if !is_whole {
            break;
        }
    }
    Ok(learnt)
}

/// The pruned model, scaled so that the tails of strangers' evidence have the scale 1.
fn finish(trial: &Trial, learnt: Learnt, population: [usize; 2]) -> Result<Model> {
    let everyone = (population[0] + population[1]) as f64;
    let (mut weights, mut scale, mut level) = (learnt.weights, 1.0, 0.0);
    let mut shares = weights.clone();
    if let Some(examples @ (graph, labels)) = &learnt.examples.filter(|its| !its.1.is_empty()) {
        weights = trial.pruned(examples, &weights, trial.config.most_tokens / everyone)?;
        let evidence = graph.evidence(&weights, trial.run)?;
        let (side, tails) = (
            usize::from(graph.shape[0] > graph.shape[1]),
            graph.tails(&evidence),
        );
        let mut levels: Vec<f64> = tails.levels[side]
            .iter()
            .copied()
            .filter(|x| !x.is_nan())
            .collect();
        if graph.shape[1 - side] >= trial.config.least_sequences && !levels.is_empty() {
            scale = tails.scales[side];
        } else {
            levels = evidence;
        }
        let middle = levels.len() / 2;
        // Among more sequences, the closest strangers come closer.
        let crowding = (everyone / (graph.shape[0] + graph.shape[1]) as f64).ln();
        level = *levels.select_nth_unstable_by(middle, f64::total_cmp).1 / scale - 1.0 + crowding;
        let mut carried = vec![0.0; weights.len()];
        for (pair, label) in labels.iter().enumerate().filter(|its| *its.1 > 0.0) {
            (carried.iter_mut().zip(graph.row(pair)))
                .for_each(|(sum, &x)| *sum += label * f64::from(x));
        }
        shares = carried
            .iter()
            .zip(&weights)
            .map(|(sum, weight)| sum.max(0.0) * weight)
            .collect();
        if shares.iter().all(|&share| share == 0.0) {
            shares.clone_from(&weights);
        }
    }
    let weights: Vec<f64> = weights.iter().map(|weight| weight / scale).collect();
    Ok(Model {
        level,
        optimism: learnt.optimism * trial.config.marginal_optimism,
        ..trial.reduced(
            &weights,
            shares.chunks(2).map(|two| two[0] + two[1]).collect(),
        )
    })
}
