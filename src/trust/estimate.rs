//! From a survey to the probability of each pair.

use super::answers::{log_odds, recalibrate};
use super::candidates::{LIKELY, estimated_matches};
use super::graph::Graph;
use super::guesses::{add_other_pairs, guess_weights, with_guesses};
use super::pairs::Pair;
use super::prior::strangers_ahead;
use super::rounds::fit_weights;
use super::survey::Survey;
use super::{Candidates, Problem, TrustConfig};
use crate::error::{Result, collected, filled, reserve};
use crate::run::Run;

/// Some pairs with their weights, from which probabilities follow.
struct Weighted {
    pairs: Vec<Pair>,
    graph: Graph,
    weights: Vec<f64>,
    /// The weights of best guesses, if they are to be allowed for.
    guesses: Option<Vec<f64>>,
}

impl Weighted {
    /// The probabilities that the weights prove, and those with the best guesses, if only the pairs
    /// that are `open` can be linked.
    fn probabilities(
        &self,
        open: &dyn Fn([u32; 2]) -> bool,
        problem: &Problem,
        config: &TrustConfig,
        run: &Run,
    ) -> Result<[Vec<f64>; 2]> {
        let masked = |weights: &[f64]| {
            collected(
                self.pairs
                    .iter()
                    .zip(weights)
                    .map(|(it, weight)| weight * f64::from(open(it.ends))),
            )
        };
        // Only the first pairs have weights, so the others can be left out of the propagation.
        let weighted = Graph::new(&self.pairs[..self.weights.len()], problem)?;
        let mut proved = weighted.probabilities(&masked(&self.weights)?, config.steps, run)?;
        reserve(&mut proved, self.pairs.len() - self.weights.len())?;
        proved.resize(self.pairs.len(), 0.0);
        let all = match &self.guesses {
            Some(guesses) => with_guesses(
                &self.graph,
                &proved,
                &masked(guesses)?,
                problem,
                config,
                run,
            )?,
            None => collected(proved.iter().copied())?,
        };
        Ok([proved, all])
    }

    /// Where each of the `wanted` pairs is in `pairs`.
    fn places(&self, wanted: &[[u32; 2]]) -> Result<Vec<Option<usize>>> {
        let mut sorted = collected(self.pairs.iter().map(|pair| pair.ends).zip(0usize..))?;
        sorted.sort_unstable();
        collected(
            wanted
                .iter()
                .map(|ends| Some(sorted[sorted.binary_search_by_key(ends, |it| it.0).ok()?].1)),
        )
    }

    /// The `wanted` pairs from their `places`. Those without one are in no list.
    fn pairs_at(&self, wanted: &[[u32; 2]], places: &[Option<usize>]) -> Result<Vec<Pair>> {
        let unseen = |ends| Pair {
            ends,
            evidence: f32::NEG_INFINITY,
            standing: f64::NEG_INFINITY,
            margin: 0.0,
        };
        let found = |(&ends, at): (_, &Option<usize>)| at.map_or(unseen(ends), |at| self.pairs[at]);
        collected(wanted.iter().zip(places).map(found))
    }
}

impl Survey {
    /// The second half of [`judge`](super::judge), which needs no search.
    pub fn judge(self, problem: &Problem, config: &TrustConfig, run: &Run) -> Result<Candidates> {
        let mut found = self.weigh_behaviour(problem, config, run)?;
        let [mut proved, mut chances] = found.probabilities(&|_| true, problem, config, run)?;
        let links = found.pairs.iter().zip(&proved).filter(|it| *it.1 > LIKELY);
        let duplicates = self.duplicates(collected(links.map(|it| it.0.standing))?);
        let mut match_weights = self.match_weights(&chances, config)?;

        if let Some(prior) = problem.prior {
            let places = found.places(prior.pairs)?;
            let least = -config.most_against;
            match_weights = collected(
                places
                    .iter()
                    .map(|at| at.map_or(least, |at| match_weights[at])),
            )?;
            let ahead = strangers_ahead(&chances, &proved)?;
            let e_values = collected(places.iter().map(|at| at.map(|at| ahead[at])))?;
            let pairs = found.pairs_at(prior.pairs, &places)?;
            found = Weighted {
                graph: Graph::new(&pairs, problem)?,
                weights: prior.fit_weights(
                    &pairs,
                    (&e_values, ahead.len()),
                    &self,
                    problem,
                    config,
                    run,
                )?,
                pairs,
                guesses: None,
            };
            [proved, chances] = found.probabilities(&|_| true, problem, config, run)?;
        }

        let known = collected(
            problem
                .true_pairs
                .iter()
                .chain(problem.false_pairs)
                .copied(),
        )?;
        let mut is_kept = filled(false, chances.len())?;
        if !known.is_empty() {
            let (before, places) = (chances, found.places(&known)?);
            let answer = |(row, at): (usize, &Option<usize>)| {
                (
                    at.map_or(0.0, |at| before[at]),
                    row < problem.true_pairs.len(),
                )
            };
            let answers = collected(places.iter().enumerate().map(answer))?;
            [proved, chances] =
                found.probabilities(&problem.open_pairs()?, problem, config, run)?;
            recalibrate(&mut chances, &before, &answers, config);
            found.graph.share_out(&mut chances)?;
            places
                .into_iter()
                .flatten()
                .for_each(|at| is_kept[at] = true);
        }

        // A guess that is no link does not count as a pair that was found.
        let counted = chances
            .iter()
            .zip(&proved)
            .map(|(&it, &proved)| if it > LIKELY { it } else { it.min(proved) });
        // Unlikely pairs are left out, unless they are candidates or their weight may be asked for.
        for (at, is_kept) in is_kept.iter_mut().enumerate() {
            let is_candidate = problem.prior.is_none() && at < found.weights.len();
            *is_kept |= is_candidate
                || chances[at] >= config.least_probability
                || problem.prior.is_some() && match_weights[at] > 0.0;
        }
        let kept = || (0..is_kept.len()).filter(|&at| is_kept[at]);
        Ok(Candidates {
            pairs: collected(kept().map(|at| found.pairs[at]))?,
            probabilities: collected(kept().map(|at| chances[at].clamp(0.0, 1.0)))?,
            match_weights: collected(kept().map(|at| match_weights[at]))?,
            estimated_matches: estimated_matches(collected(counted)?),
            decoy_margins: collected(self.decoy_margins())?,
            duplicates,
            copies: self.copies(),
            drift: self.drift,
        })
    }

    /// The candidates with their fitted weights, and after them the other pairs worth a guess.
    fn weigh_behaviour(
        &self,
        problem: &Problem,
        config: &TrustConfig,
        run: &Run,
    ) -> Result<Weighted> {
        let graph = Graph::new(&self.candidates, problem)?;
        let (weights, chances) = fit_weights(self, &graph, problem, config, run)?;
        // An answer can free the ends of a link, so only the others take theirs.
        let is_open = problem.open_pairs()?;
        let linked = graph.sums(
            self.candidates
                .iter()
                .zip(chances)
                .map(|(it, chance)| chance * f64::from(is_open(it.ends))),
        )?;
        let lefts = problem.shape()[0];
        let are_open = |[left, right]: [u32; 2]| {
            linked[left as usize].max(linked[lefts + right as usize]) < 1.0 - config.least_open
        };
        let mut pairs = collected(self.candidates.iter().copied())?;
        add_other_pairs(self, are_open, config, &mut pairs)?;
        Ok(Weighted {
            graph: Graph::new(&pairs, problem)?,
            guesses: Some(guess_weights(self, &pairs, config)?),
            pairs,
            weights,
        })
    }

    /// By how many bits each of `chances` has moved from the odds of a pair drawn at random.
    fn match_weights(&self, chances: &[f64], config: &TrustConfig) -> Result<Vec<f64>> {
        let true_pairs = chances.iter().sum::<f64>() + config.prior_pairs;
        let at_random = log_odds(true_pairs / (self.possible_pairs + 2.0 * config.prior_pairs));
        let bits = |&chance: &f64| (log_odds(chance) - at_random) / std::f64::consts::LN_2;
        collected(
            chances
                .iter()
                .map(|chance| bits(chance).max(-config.most_against)),
        )
    }
}
