//! Learns the weights of the features from pairs that are believed to be true.
//!
//! Each such pair should beat the other pairs of its row, and those of its column, in a softmax (the
//! conditional logit of McFadden). A ridge penalty pulls the weights towards a prior, and none may
//! be negative. The problem is convex.

use crate::error::{Result, ensure};
use crate::run::{Run, ranges};
use crate::simd::dispatch;

/// Pairs are summed in pieces of this size, whatever the number of threads.
const PIECE: usize = 4096;

/// A step is accepted if it ends below the highest of so many earlier losses.
const MEMORY: usize = 8;

/// Pairs with their features, among which the true ones compete with their rivals.
pub struct Examples<'a> {
    /// A row of features for each pair.
    pub features: &'a [f32],
    /// Each pair's row and column, which are numbered together from 0.
    pub ends: &'a [[u32; 2]],
    /// How far each pair is believed to be true, from 0 to 1.
    pub labels: &'a [f64],
}

/// The penalty Σ strength·(weight − prior)².
pub struct Ridge<'a> {
    pub prior: &'a [f64],
    pub strength: f64,
}

impl Examples<'_> {
    /// The weights of least loss, sought from `start` in at most `steps` steps.
    ///
    /// This is the spectral projected gradient method of Birgin, Martínez and Raydan (2000).
    pub fn fit(&self, ridge: &Ridge, start: &[f64], steps: usize, run: &Run) -> Result<Vec<f64>> {
        ensure(
            ridge.prior.len() == start.len() && ridge.strength > 0.0,
            "each weight needs a prior",
        )?;
        let objective = |weights: &[f64]| -> Result<(f64, Vec<f64>)> {
            let (mut loss, slopes) = self.loss(&weighted_sums(self.features, weights, run)?);
            let mut gradient = self.gradient(&slopes, weights.len(), run)?;
            for ((slope, weight), prior) in gradient.iter_mut().zip(weights).zip(ridge.prior) {
                loss += ridge.strength * (weight - prior).powi(2);
                *slope += 2.0 * ridge.strength * (weight - prior);
            }
            Ok((loss, gradient))
        };
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let minus = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
        let mut weights = start.to_vec();
        let (loss, mut gradient) = objective(&weights)?;
        let (mut losses, mut length) = (
            vec![loss],
            0.1 / (dot(&gradient, &gradient).sqrt() + 2.0 * ridge.strength),
        );
        for _ in 0..steps {
            let step = |(weight, slope): (&f64, &f64)| (weight - length * slope).max(0.0);
            let next: Vec<f64> = weights.iter().zip(&gradient).map(step).collect();
            let moved = minus(&next, &weights);
            if dot(&moved, &moved) <= 1e-9 * dot(&weights, &weights) {
                break;
            }
            let (loss, next_gradient) = objective(&next)?;
            let highest = losses
                .iter()
                .rev()
                .take(MEMORY)
                .copied()
                .fold(f64::MIN, f64::max);
            if loss <= highest + 1e-4 * dot(&gradient, &moved) {
                let curvature =
                    dot(&moved, &minus(&next_gradient, &gradient)) / dot(&moved, &moved);
                length = curvature.max(2.0 * ridge.strength).recip();
                (weights, gradient) = (next, next_gradient);
                losses.push(loss);
            } else {
                length /= 4.0;
            }
        }
        Ok(weights)
    }

    /// The loss of these scores, and its derivative with respect to each.
    fn loss(&self, scores: &[f64]) -> (f64, Vec<f64>) {
        let count = self
            .ends
            .as_flattened()
            .iter()
            .max()
            .map_or(0, |&last| last as usize + 1);
        let (mut highest, mut sums, mut belief) =
            (vec![f64::MIN; count], vec![0.0; count], vec![0.0; count]);
        let pairs = || {
            self.ends
                .iter()
                .map(|ends| ends.map(|end| end as usize))
                .zip(scores)
        };
        let mut loss = 0.0;
        for ((ends, &score), label) in pairs().zip(self.labels) {
            loss -= 2.0 * label * score;
            for end in ends {
                highest[end] = highest[end].max(score);
                belief[end] += label;
            }
        }
        let power = |(ends, score): ([usize; 2], &f64)| {
            ends.map(|end| {
                let power = if belief[end] > 0.0 {
                    f64::from(((score - highest[end]) as f32).exp())
                } else {
                    0.0
                };
                sums[end] += power;
                power
            })
        };
        let powers: Vec<[f64; 2]> = pairs().map(power).collect();
        for end in (0..count).filter(|&end| sums[end] > 0.0) {
            loss += belief[end] * (highest[end] + sums[end].ln());
            belief[end] /= sums[end];
        }
        let slope = |(((ends, _), powers), label): ((([usize; 2], _), &[f64; 2]), &f64)| {
            belief[ends[0]] * powers[0] + belief[ends[1]] * powers[1] - 2.0 * label
        };
        (
            loss,
            pairs().zip(&powers).zip(self.labels).map(slope).collect(),
        )
    }

    /// The sum of the pairs' features, each times its slope.
    fn gradient(&self, slopes: &[f64], width: usize, run: &Run) -> Result<Vec<f64>> {
        let pieces = run.each(ranges(0..slopes.len(), PIECE).collect(), |piece| {
            let mut sums = vec![0.0f32; width];
            dispatch(
                #[inline(always)]
                || {
                    for pair in piece.clone().filter(|&pair| slopes[pair].abs() > 1e-6) {
                        let (row, slope) =
                            (&self.features[pair * width..][..width], slopes[pair] as f32);
                        sums.iter_mut()
                            .zip(row)
                            .for_each(|(sum, feature)| *sum += slope * feature);
                    }
                },
            );
            Ok(sums)
        })?;
        Ok((0..width)
            .map(|at| pieces.iter().map(|sums| f64::from(sums[at])).sum())
            .collect())
    }
}

/// The weighted sum of each row of `features`.
pub fn weighted_sums(features: &[f32], weights: &[f64], run: &Run) -> Result<Vec<f64>> {
    let weights: Vec<f32> = weights.iter().map(|&weight| weight as f32).collect();
    let pieces = run.each(features.chunks(PIECE * weights.len()).collect(), |piece| {
        let mut sums = Vec::with_capacity(PIECE);
        dispatch(
            #[inline(always)]
            || {
                for row in piece.chunks(weights.len()) {
                    sums.push(f64::from(dot(row, &weights)));
                }
            },
        );
        Ok(sums)
    })?;
    Ok(pieces.concat())
}

/// A dot product, summed in eight lanes so that it vectorises.
#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    lanes.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}
