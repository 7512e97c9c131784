//! Learns from the likely links across the sides what halves cannot know: drift, the number of
//! events, and coincidences in time.

use std::sync::Arc;

use super::Learnt;
use super::graph::{Graph, List, fitted_weights};
use super::sample::Sides;
use super::softmax::Ridge;
use super::trial::{Trial, lists, mean, search};
use crate::corpus::{GONE, Search};
use crate::error::Result;
use crate::model::profiles::Profiles;
use crate::trust::LIKELY;

/// The steps of the optimiser in each round.
const STEPS: usize = 15;

/// The shares of the way from the starting weights to the learnt ones that are tried in turn.
const STEPS_BACK: [f64; 5] = [1.0, 0.6, 0.35, 0.2, 0.1];

/// The sample in which links are sought, with the profiles in all views of the ids that needed them.
pub struct Links<'a> {
    pub sides: &'a Sides<'a>,
    profiles: [Profiles; 2],
    /// Each id's position in `profiles`, or [`GONE`].
    places: [Vec<u32>; 2],
}

/// A graph, and the left ids whose links may be learnt from. The others are there as rivals.
pub struct Examples {
    pub graph: Graph,
    asking: Vec<bool>,
}

impl<'a> Links<'a> {
    /// `profiles` are those of the first ids of each side.
    pub fn new(sides: &'a Sides<'a>, profiles: [Profiles; 2]) -> Self {
        let places = [0, 1].map(|side| {
            let mut places = Vec::from_iter(0..profiles[side].sequences() as u32);
            places.resize(sides.events[side].ids(), GONE);
            places
        });
        Self {
            sides,
            profiles,
            places,
        }
    }

    /// The features of some pairs in all views.
    pub fn features(&mut self, trial: &Trial, pairs: &[[u32; 2]]) -> Result<Vec<f32>> {
        for side in 0..2 {
            let (held, mut new) = (self.profiles[side].sequences(), Vec::new());
            for id in pairs.iter().map(|ends| ends[side]) {
                if self.places[side][id as usize] == GONE {
                    self.places[side][id as usize] = (held + new.len()) as u32;
                    new.push(id);
                }
            }
            let more =
                trial
                    .model
                    .profiles(&self.sides.events[side].take(&new), side, trial.run)?;
            let all = Vec::from_iter(0..(held + new.len()) as u32);
            self.profiles[side] = Profiles::joined(&[&self.profiles[side], &more], &all)?;
        }
        let placed = |ends: &[u32; 2]| [0, 1].map(|side| self.places[side][ends[side] as usize]);
        trial.features(
            self.profiles.each_ref(),
            &Vec::from_iter(pairs.iter().map(placed)),
        )
    }

    /// The search of the sample under `weights`, which should leave few views.
    pub fn search(&self, trial: &Trial, weights: &[f64]) -> Result<Found> {
        let (model, blocks) = (trial.reduced(weights, Vec::new()), &self.sides.blocks);
        let profile = |side: usize| {
            let events = self.sides.events[side].first(blocks[side].len());
            model.profiles(&events, side, trial.run).map(Arc::new)
        };
        let profiles = [profile(0)?, profile(1)?];
        Ok(Found {
            search: search(
                profiles.clone(),
                &model.weights,
                Some([&blocks[0], &blocks[1]]),
                trial.config,
            )?,
            weights: model.weights,
            profiles,
        })
    }

    /// Likely links in `found` with their rivals, as many as the budget allows.
    pub fn examples(&mut self, trial: &Trial, found: &Found) -> Result<Examples> {
        let (config, shape, known) = (trial.config, found.search.shape(), &self.sides.known);
        let room = [0, 1].map(|side| {
            let events = self.sides.events[side].first(shape[side]);
            config.afford(config.examples, events.ids(), events.rows())
        });
        let mut listed = lists(&found.search, config.hard_negatives, trial.run)?;
        let mut asking = shape.map(|size| vec![room == shape; size]);
        if room != shape {
            let mut taken = shape.map(|size| vec![false; size]);
            let (mut members, mut rest) = ([Vec::new(), Vec::new()], known.iter().map(|its| its.0));
            let mut likeliest = found.likely_links(trial)?.into_iter();
            while let Some(link) = rest.next().or_else(|| likeliest.next()) {
                let rivals = [link[0] as usize, shape[0] + link[1] as usize]
                    .map(|at| listed[at].pairs.iter().take(1 + config.brought_rivals));
                let pairs = || rivals.clone().into_iter().flatten().chain([&link]);
                let is_full = |side: usize| {
                    let is_new = |ends: &&[u32; 2]| !taken[side][ends[side] as usize];
                    members[side].len() >= room[side] && pairs().any(|ends| is_new(&ends))
                };
                if is_full(0) || is_full(1) {
                    break;
                }
                for side in 0..2 {
                    asking[side][link[side] as usize] = true;
                    for id in pairs().map(|ends| ends[side]) {
                        if !std::mem::replace(&mut taken[side][id as usize], true) {
                            members[side].push(id);
                        }
                    }
                }
            }
            listed = found.among(&members, trial)?;
            listed.retain(|list| asking[list.side][list.owner as usize]);
        }
        let [asking, _] = asking;
        let also = known
            .iter()
            .map(|its| its.0)
            .filter(|ends| asking[ends[0] as usize]);
        let graph = Graph::new(shape, listed, also, |pairs| self.features(trial, pairs))?;
        Ok(Examples { graph, asking })
    }
}

/// A search of the sample, with what it was made of.
pub struct Found {
    pub search: Search,
    profiles: [Arc<Profiles>; 2],
    weights: Vec<[f32; 2]>,
}

impl Found {
    /// The likely links in the sample's random order, and then the other pairs that have some label.
    ///
    /// The clearest would be no fair sample: they are long sequences, which any weights can link.
    fn likely_links(&self, trial: &Trial) -> Result<Vec<[u32; 2]>> {
        let (config, run) = (trial.config, trial.run);
        let listed = lists(&self.search, config.hard_negatives, run)?;
        let evidence = |pairs: &[[u32; 2]]| self.search.evidence(pairs, run);
        let graph = Graph::new(self.search.shape(), listed, [].into_iter(), evidence)?;
        let labels = graph.labels(
            &graph.leads(&graph.evidence(&[1.0], run)?),
            &[],
            config,
            run,
        )?;
        let mut links = Vec::from_iter(
            graph
                .pairs
                .into_iter()
                .zip(labels)
                .filter(|its| its.1 > 0.0),
        );
        links.sort_by(|a, b| b.1.min(LIKELY).total_cmp(&a.1.min(LIKELY)));
        Ok(links.into_iter().map(|(pair, _)| pair).collect())
    }

    /// The lists of some `members` of each side among each other.
    fn among(&self, members: &[Vec<u32>; 2], trial: &Trial) -> Result<Vec<List<[u32; 2]>>> {
        let id = |side: usize, at: u32| members[side][at as usize];
        let part =
            |side: usize| Profiles::joined(&[&self.profiles[side]], &members[side]).map(Arc::new);
        let blocks = [0, 1].map(|side| {
            let all = &self.search.blocks[side];
            Vec::from_iter(members[side].iter().map(|&id| all[id as usize]))
        });
        let found = search(
            [part(0)?, part(1)?],
            &self.weights,
            Some([&blocks[0], &blocks[1]]),
            trial.config,
        )?;
        let mut listed = lists(&found, trial.config.hard_negatives, trial.run)?;
        for list in &mut listed {
            list.owner = id(list.side, list.owner);
            list.pairs
                .iter_mut()
                .for_each(|ends| *ends = [id(0, ends[0]), id(1, ends[1])]);
        }
        Ok(listed)
    }
}

impl Examples {
    /// Whether they are of the whole sample.
    pub fn is_whole(&self) -> bool {
        !self.asking.contains(&false)
    }

    /// How far each pair with this `evidence` is taken for a link.
    pub fn labels(&self, evidence: &[f64], trial: &Trial, sides: &Sides) -> Result<Vec<f64>> {
        let leads = self.graph.leads(evidence);
        let mut labels = self
            .graph
            .labels(&leads, &sides.known, trial.config, trial.run)?;
        for (label, ends) in labels.iter_mut().zip(&self.graph.pairs) {
            *label *= f64::from(self.asking[ends[0] as usize]);
        }
        Ok(labels)
    }

    /// Weights under which the likely links stand out further. They are pulled towards `start`.
    ///
    /// Learning from one's own links confirms them, true or not. So the left ids are dealt to two
    /// `folds`, each of which chooses its links and learns from them alone. A fold's links lead
    /// further under its own weights than under the other's, which never saw them. The result is the
    /// mean of the two, moved back towards `start` until what it keeps of that lift is small.
    pub fn learn(
        self,
        trial: &Trial,
        sides: &Sides,
        start: &[f64],
        folds: &mut [Vec<f64>; 2],
    ) -> Result<Learnt> {
        let (config, run, graph) = (trial.config, trial.run, &self.graph);
        // The sample is in a random order.
        let in_fold = |fold: usize, pair: usize| graph.pairs[pair][0] as usize % 2 == fold;
        let ridge = Ridge {
            prior: start,
            strength: if self.is_whole() {
                config.links_ridge
            } else {
                config.picked_ridge
            },
        };
        let is_ample = graph
            .shape
            .iter()
            .all(|&size| size >= config.least_sequences);
        let learns = is_ample || sides.known.iter().any(|its| its.1);
        for _ in (0..config.rounds).filter(|_| learns) {
            for (fold, weights) in folds.iter_mut().enumerate() {
                let mut labels = self.labels(&graph.evidence(weights, run)?, trial, sides)?;
                (0..labels.len()).for_each(|pair| labels[pair] *= f64::from(in_fold(fold, pair)));
                let labelled = [(graph, &labels[..])];
                *weights = fitted_weights(
                    &labelled,
                    &trial.mask(|_| true),
                    &ridge,
                    weights,
                    STEPS,
                    run,
                )?;
            }
        }
        let ends = [trial.scaled(&folds[0])?, trial.scaled(&folds[1])?];
        let before = graph.leads(&graph.evidence(start, run)?);
        for step in STEPS_BACK {
            let towards = |end: &Vec<f64>| {
                Vec::from_iter(
                    end.iter()
                        .zip(start)
                        .map(|(to, from)| from + step * (to - from)),
                )
            };
            let [first, second] = ends.each_ref().map(towards);
            let weights = Vec::from_iter(first.iter().zip(&second).map(|(a, b)| a.midpoint(*b)));
            let labels = self.labels(&graph.evidence(&weights, run)?, trial, sides)?;
            let links = (labels.iter().sum::<f64>() / 2.0).ceil() as usize;
            let leads = [
                graph.leads(&graph.evidence(&first, run)?),
                graph.leads(&graph.evidence(&second, run)?),
            ];
            let highest = |fold: usize, leads: &[f64]| {
                let own = (0..graph.pairs.len()).filter(|&pair| in_fold(fold, pair));
                let mut leads: Vec<f64> = own.map(|pair| leads[pair]).collect();
                leads.sort_unstable_by(|a, b| b.total_cmp(a));
                mean(leads.into_iter().take(links))
            };
            // The mean of the two sets of weights keeps half of this lift. But it counts twice when
            // a link is judged: above the strangers, and above the closest rival.
            let held_out = mean((0..2).map(|fold| highest(fold, &leads[1 - fold])));
            let optimism =
                (mean((0..2).map(|fold| highest(fold, &leads[fold]))) - held_out).max(0.0);
            let gain = (held_out - mean((0..2).map(|fold| highest(fold, &before)))).max(0.0);
            if optimism <= config.most_optimism + config.gain_share * gain {
                return Ok(Learnt {
                    weights,
                    examples: Some((self.graph, labels)),
                    optimism,
                });
            }
        }
        let labels = self.labels(&graph.evidence(start, run)?, trial, sides)?;
        Ok(Learnt {
            weights: start.to_vec(),
            examples: Some((self.graph, labels)),
            optimism: 0.0,
        })
    }
}
