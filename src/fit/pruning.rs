//! Drops the views that cost much and add little, and lets the others make up for them.
//!
//! Views go in the order of the squared error that their loss adds for each token saved, as in
//! Optimal Brain Surgeon (Hassibi and Stork, 1993).

use super::graph::{Graph, List};
use super::softmax::dot;
use super::trial::{Trial, mean};
use crate::error::Result;
use crate::trust::LIKELY;

/// A view costs as much as this many tokens before it has any.
const OVERHEAD: f64 = 8.0;

/// The evidence's variance is measured on about so many pairs.
const PAIRS: usize = 4096;

/// So many true halves count as links too. They keep what a sample with few partners cannot show.
const HALVES: usize = 16;

/// The work is cubic in the views, so among more than these only the lightest may go.
const MOST_VIEWS: usize = 96;

/// This share is added to each variance, so that views that are nearly equal trade no huge weights.
const RIDGE: f64 = 1e-3;

/// The weights of some features, and the inverse of the covariance of those that are left.
#[derive(Clone)]
struct Surgeon {
    weights: Vec<f64>,
    inverse: Vec<Vec<f64>>,
    is_left: Vec<bool>,
    /// The squared error so far.
    loss: f64,
}

impl Surgeon {
    /// Inverts `covariance` by Gauss-Jordan elimination, which needs no pivoting as it is positive.
    fn new(weights: Vec<f64>, mut covariance: Vec<Vec<f64>>) -> Self {
        for at in 0..weights.len() {
            let pivot = std::mem::replace(&mut covariance[at][at], 1.0);
            let line: Vec<f64> = covariance[at].iter().map(|x| x / pivot).collect();
            for row in &mut covariance {
                let factor = std::mem::take(&mut row[at]);
                (row.iter_mut().zip(&line)).for_each(|(cell, x)| *cell -= factor * x);
            }
            covariance[at] = line;
        }
        Self {
            is_left: vec![true; weights.len()],
            weights,
            inverse: covariance,
            loss: 0.0,
        }
    }

    /// The squared error that removing one or two features would add.
    fn error(&self, features: &[usize]) -> f64 {
        let (weights, inverse) = (&self.weights, &self.inverse);
        match *features {
            [i, j] => {
                let (a, b, c) = (inverse[i][i], inverse[i][j], inverse[j][j]);
                let (x, y) = (weights[i], weights[j]);
                (c * x * x - 2.0 * b * x * y + a * y * y) / (a * c - b * b)
            }
            _ => features
                .iter()
                .map(|&i| weights[i].powi(2) / inverse[i][i])
                .sum(),
        }
    }

    /// Removes a feature, and gives the others their least-squares weights.
    fn remove(&mut self, at: usize) {
        self.loss += self.error(&[at]);
        self.is_left[at] = false;
        let (line, weight) = (self.inverse[at].clone(), self.weights[at]);
        for other in (0..line.len()).filter(|&other| self.is_left[other]) {
            let factor = line[other] / line[at];
            self.weights[other] -= factor * weight;
            (self.inverse[other].iter_mut().zip(&line)).for_each(|(cell, x)| *cell -= factor * x);
        }
        self.weights[at] = 0.0;
    }
}

impl Trial<'_> {
    /// Weights with fewer views that give nearly the same evidence on labelled `examples`. The mean
    /// number of tokens of a sequence should stay within `budget`.
    pub fn pruned(
        &self,
        (graph, labels): &(Graph, Vec<f64>),
        weights: &[f64],
        budget: f64,
    ) -> Result<Vec<f64>> {
        let cost = |view: usize| self.sizes[view] + OVERHEAD;
        let weight = |view: usize| weights[2 * view] + weights[2 * view + 1];
        let mut views: Vec<usize> = (0..self.sizes.len())
            .filter(|&view| weight(view) > 0.0)
            .collect();
        let mut total_cost: f64 = views.iter().map(|&view| cost(view)).sum();
        views.sort_by(|&a, &b| (weight(a) / cost(a)).total_cmp(&(weight(b) / cost(b))));
        views.truncate(MOST_VIEWS);
        let both = views.iter().flat_map(|view| [2 * view, 2 * view + 1]);
        let features: Vec<usize> = both.filter(|&at| weights[at] > 0.0).collect();
        let Some((covariance, variance)) = self.covariance(graph, labels, weights, &features)?
        else {
            return Ok(weights.to_vec());
        };
        let mut best = Surgeon::new(features.iter().map(|&at| weights[at]).collect(), covariance);
        let groups = |surgeon: &Surgeon| {
            let left: Vec<usize> = (0..features.len())
                .filter(|&at| surgeon.is_left[at])
                .collect();
            let same_view = |a: &usize, b: &usize| features[*a] / 2 == features[*b] / 2;
            Vec::from_iter(left.chunk_by(same_view).map(<[_]>::to_vec))
        };
        let cost_of = |group: &Vec<usize>| cost(features[group[0]] / 2);
        loop {
            self.run.check()?;
            let before = groups(&best);
            let rate = |group: &Vec<usize>| best.error(group) / cost_of(group);
            let Some(group) = before.iter().min_by(|a, b| rate(a).total_cmp(&rate(b))) else {
                break;
            };
            let mut trial = best.clone();
            group.iter().for_each(|&at| trial.remove(at));
            while let Some(negative) = trial.weights.iter().position(|&weight| weight < 0.0) {
                trial.remove(negative);
            }
            let allowed = if total_cost > budget {
                self.config.most_loss
            } else {
                self.config.free_loss
            };
            let is_fine = trial.loss <= allowed * variance;
            if !is_fine || before.len() == 1 {
                break;
            }
            total_cost -= before.iter().map(cost_of).sum::<f64>()
                - groups(&trial).iter().map(cost_of).sum::<f64>();
            best = trial;
        }
        let mut weights = weights.to_vec();
        (features.iter().zip(best.weights)).for_each(|(&at, weight)| weights[at] = weight);
        Ok(weights)
    }

    /// The second moments of some `features` in the two things that must be kept, and the evidence's:
    /// how close pairs rank, and how far links lead their best rivals.
    fn covariance(
        &self,
        graph: &Graph,
        labels: &[f64],
        weights: &[f64],
        features: &[usize],
    ) -> Result<Option<(Vec<Vec<f64>>, f64)>> {
        let evidence = graph.evidence(weights, self.run)?;
        let minus = |a: &[f32], b: &[f32]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b));
        let some = (0..labels.len()).step_by(labels.len().div_ceil(PAIRS).max(1));
        let rows: Vec<&[f32]> = some.map(|pair| graph.row(pair)).collect();
        let centre = |at: usize| mean(rows.iter().map(|row| row[at].into())) as f32;
        let centre: Vec<f32> = (0..weights.len()).map(centre).collect();
        let spreads: Vec<Vec<f32>> = rows.iter().map(|row| minus(row, &centre)).collect();

        let lead = |list: &List<usize>| {
            let (links, rivals): (Vec<usize>, _) =
                list.pairs.iter().partition(|&&pair| labels[pair] > LIKELY);
            let rival = rivals
                .into_iter()
                .max_by(|&a, &b| evidence[a].total_cmp(&evidence[b]))?;
            Some(minus(graph.row(*links.first()?), graph.row(rival)))
        };
        let mut leads: Vec<Vec<f32>> = graph.lists.iter().filter_map(lead).take(PAIRS).collect();
        leads.extend(
            self.true_halves
                .chunks(weights.len())
                .take(HALVES)
                .map(<[_]>::to_vec),
        );
        let narrow: Vec<f32> = weights.iter().map(|&weight| weight as f32).collect();
        let mut sizes: Vec<f32> = leads.iter().map(|lead| dot(lead, &narrow)).collect();
        sizes.sort_unstable_by(f32::total_cmp);
        // An error matters in proportion to the lead, but the narrowest must not outweigh all others.
        let least = sizes
            .get(sizes.len() / 4)
            .map_or(1.0, |size| size.max(1e-6));
        for lead in &mut leads {
            let size = dot(lead, &narrow).max(least);
            lead.iter_mut().for_each(|x| *x /= size);
        }

        let (mut covariance, mut total) = (vec![vec![0.0; features.len()]; features.len()], 0.0);
        for rows in [spreads, leads] {
            let variance: f64 = rows
                .iter()
                .map(|row| f64::from(dot(row, &narrow)).powi(2))
                .sum();
            if variance > 0.0 {
                total += 1.0;
                let column = |&at: &usize| Vec::from_iter(rows.iter().map(|row| row[at]));
                let columns: Vec<Vec<f32>> = features.iter().map(column).collect();
                let lower = self.run.map(columns.len(), |i| {
                    Ok(Vec::from_iter(
                        columns[..=i].iter().map(|other| dot(&columns[i], other)),
                    ))
                })?;
                for (i, row) in covariance.iter_mut().enumerate() {
                    for (j, cell) in row.iter_mut().enumerate() {
                        *cell += f64::from(lower[i.max(j)][i.min(j)]) / variance;
                    }
                }
            }
        }
        for (at, row) in covariance.iter_mut().enumerate() {
            row[at] += RIDGE * row[at] + 1e-12;
        }
        Ok((total > 0.0).then_some((covariance, total)))
    }
}
