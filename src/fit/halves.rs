//! True pairs for free: the early and the late events of one sequence.

use std::ops::Range;
use std::sync::Arc;

use rand_distr::{Binomial, Distribution};

use super::graph::{Graph, fitted_weights};
use super::softmax::Ridge;
use super::trial::{Role, Trial, lists, search};
use super::{FitConfig, Learnt};
use crate::error::Result;
use crate::events::Events;
use crate::model::views::{Kind, View};

/// The steps of the optimiser.
const STEPS: usize = 50;

/// The early and the late part of each sequence that can be parted.
///
/// The events of one day stay together, since they are more alike than those of two sides would be.
/// Where most sequences last a day at most, only those of one time stamp do. Counts without an order
/// are split at random.
fn split<'a>(events: &'a Events, config: &FitConfig) -> [Events<'a>; 2] {
    let mut parts = [events.with([]), events.with([])];
    if let Some(repeats) = &events.repeats {
        let (mut random, mut early) = (config.random(3), vec![0; repeats.len()]);
        for rows in &events.sequences {
            for row in rows.clone() {
                let coin = Binomial::new(repeats[row] as u64, 0.5);
                early[row] = coin.map_or(0, |coin| coin.sample(&mut random)) as i64;
            }
            let sum = |all: &[i64]| {
                all[rows.clone()]
                    .iter()
                    .map(|&n| i128::from(n))
                    .sum::<i128>()
            };
            if (1..sum(repeats)).contains(&sum(&early)) {
                parts
                    .iter_mut()
                    .for_each(|part| part.sequences.push(rows.clone()));
            }
        }
        let late = repeats.iter().zip(&early).map(|(all, early)| all - early);
        parts[1].repeats = Some(late.collect());
        parts[0].repeats = Some(early.into());
        return parts;
    }
    let starts = |unit: &dyn Fn(usize) -> i64| -> Vec<Vec<usize>> {
        let of_sequence = |rows: &Range<usize>| {
            let begins = |&row: &usize| row == rows.start || unit(row) != unit(row - 1);
            rows.clone().filter(begins).collect()
        };
        events.sequences.iter().map(of_sequence).collect()
    };
    let can_be_parted = |starts: &Vec<Vec<usize>>| {
        2 * starts.iter().filter(|its| its.len() > 1).count() >= starts.len()
    };
    let by_time = events.times.and_then(|times| {
        let days = Some(starts(&|row| (times.clock(row) / 86_400.0).floor() as i64));
        let stamps = || Some(starts(&|row| times.instants[row])).filter(can_be_parted);
        days.filter(can_be_parted).or_else(stamps)
    });
    let starts = by_time.unwrap_or_else(|| starts(&|row| row as i64));
    for (rows, starts) in events.sequences.iter().zip(starts) {
        // A unit is kept if its middle lies outside the gap.
        let kept = (starts.len() as f64 * (1.0 - config.halves_gap) / 2.0 - 0.5).ceil() as usize;
        if kept > 0 {
            parts[0].sequences.push(rows.start..starts[kept]);
            parts[1]
                .sequences
                .push(starts[starts.len() - kept]..rows.end);
        }
    }
    parts
}

impl Trial<'_> {
    /// Whether halves can judge a view. They agree perfectly on a key and on their length, and never
    /// coincide in time.
    pub fn halves_judge(&self, view: &View) -> bool {
        let is_key = |&column: &usize| self.roles[column] == Role::Key;
        !(view.uses(Kind::Instant)
            || view.uses(Kind::Place)
            || view.columns().iter().flatten().any(is_key))
    }

    /// Weights under which the early part of a sequence finds its late part.
    pub fn learn_from_halves(&mut self, sides: &[Events]) -> Result<Learnt> {
        let (config, run, prior) = (self.config, self.run, self.prior()?);
        let judged = self.masked(&prior, |view| self.halves_judge(view));
        let (mut graphs, mut true_features) = (Vec::new(), Vec::new());
        for (side, events) in sides.iter().enumerate() {
            let events = events.first(config.halved);
            let [early, late] = split(&events, config);
            if early.ids() < config.least_links {
                continue;
            }
            let profile = |part| self.model.profiles(part, side, run).map(Arc::new);
            let profiles = [profile(&early)?, profile(&late)?];
            let found = search(profiles.clone(), &self.raw(&judged), None, config)?;
            let graph = Graph::new(
                found.shape(),
                lists(&found, config.hard_negatives, run)?,
                (0..early.ids() as u32).map(|at| [at; 2]),
                |pairs| self.features([&profiles[0], &profiles[1]], pairs),
            )?;
            let labels: Vec<f64> = graph.pairs.iter().map(|[a, b]| f64::from(a == b)).collect();
            let own = (0..labels.len()).filter(|&pair| labels[pair] > 0.0);
            true_features.extend(own.flat_map(|pair| graph.row(pair)));
            // Fewer halves cannot teach weights, but can still check a column.
            graphs.extend((early.ids() >= config.least_sequences).then_some((graph, labels)));
        }
        let ridge = Ridge {
            prior: &prior,
            strength: config.halves_ridge,
        };
        let labelled: Vec<_> = graphs
            .iter()
            .map(|(graph, labels)| (graph, &labels[..]))
            .collect();
        let mask = self.mask(|view| self.halves_judge(view));
        let found = self.scaled(&fitted_weights(
            &labelled, &mask, &ridge, &prior, STEPS, run,
        )?)?;
        let blend = |(found, prior): (&f64, &f64)| prior + config.halves_share * (found - prior);
        self.true_halves = true_features;
        Ok(Learnt {
            weights: found.iter().zip(&prior).map(blend).collect(),
            examples: graphs.into_iter().next(),
            optimism: 0.0,
        })
    }

    /// Corrects `start` on halves whose rivals are the closest late parts of all these `events`,
    /// as the `cheap` weights find them. Among few, a coarse column such as the home store suffices.
    ///
    /// Only an early part whose own late part is among those closest is learnt from. The choice then
    /// depends on the features alone, and does not bias the softmax (McFadden, 1978). Rivals that
    /// were chosen for beating the true pair would drive all weights to 0.
    pub fn learn_in_a_crowd(
        &self,
        events: &Events,
        side: usize,
        start: &[f64],
        cheap: &[f64],
    ) -> Result<Option<Learnt>> {
        let (config, run, [early, late]) = (self.config, self.run, split(events, self.config));
        let judged = self.masked(cheap, |view| self.halves_judge(view));
        if early.ids() <= config.halved || judged.iter().all(|&weight| weight == 0.0) {
            return Ok(None);
        }
        let (model, early) = (
            self.reduced(&judged, Vec::new()),
            early.first(config.halved),
        );
        let profile = |part| model.profiles(part, side, run).map(Arc::new);
        let found = search(
            [profile(&early)?, profile(&late)?],
            &model.weights,
            None,
            config,
        )?;
        let mut listed = lists(&found, config.crowd_rivals, run)?;
        listed.retain(|list| list.side == 0 && list.pairs.contains(&[list.owner; 2]));
        if listed.len() < config.least_sequences {
            return Ok(None);
        }
        let graph = Graph::new(found.shape(), listed, [].into_iter(), |pairs| {
            let mut rivals = Vec::from_iter(pairs.iter().map(|ends| ends[1]));
            rivals.sort_unstable();
            rivals.dedup();
            let place =
                |&[left, right]: &[u32; 2]| [left, rivals.partition_point(|&at| at < right) as u32];
            let profile = |part| self.model.profiles(part, side, run);
            self.features(
                [&profile(&early)?, &profile(&late.take(&rivals))?],
                &Vec::from_iter(pairs.iter().map(place)),
            )
        })?;
        let labels: Vec<f64> = graph.pairs.iter().map(|[a, b]| f64::from(a == b)).collect();
        let ridge = Ridge {
            prior: start,
            strength: config.crowd_ridge,
        };
        let mask = self.mask(|view| self.halves_judge(view));
        let found = self.scaled(&fitted_weights(
            &[(&graph, &labels)],
            &mask,
            &ridge,
            start,
            STEPS,
            run,
        )?)?;
        // The closer the crowd is in size to the first halves, the less it has to add.
        let share = 1.0 - (config.halved as f64 / late.ids() as f64).powf(config.crowd_power);
        Ok(Some(Learnt {
            weights: found
                .iter()
                .zip(start)
                .map(|(to, from)| from + share * (to - from))
                .collect(),
            examples: Some((graph, labels)),
            optimism: 0.0,
        }))
    }
}
