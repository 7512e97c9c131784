//! The density of true pairs over the E-values: a mixture of exponentials, kept on a grid.

use super::TrustConfig;

/// E-values are rounded to so many steps for each factor e, and are taken to be within the limits.
const STEPS: f64 = 16.0;
const LIMITS: [f64; 2] = [1e-6, 1e8];

/// The cell of the grid that an E-value falls in.
#[inline]
pub fn cell_of(e_value: f64) -> usize {
    ((e_value.clamp(LIMITS[0], LIMITS[1]).ln() - LIMITS[0].ln()) * STEPS + 1.0) as usize
}

/// The density in one stratum.
#[derive(Clone)]
pub struct Density {
    /// For each cell, the density of each exponential.
    shapes: Vec<Vec<f64>>,
    /// The expected number of true pairs under each exponential, and what the prior adds to each.
    true_pairs: Vec<f64>,
    prior: f64,
    /// For each cell: the density, how much of that a certain pair there makes, and the prior's.
    cells: Vec<[f64; 3]>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Density {
    /// The start for one of so many `strata`, with true pairs at E-values from `least` to `reach`.
    pub fn new([least, reach]: [f64; 2], strata: usize, config: &TrustConfig) -> Self {
        let reach = reach.max(least);
        let count = (reach / least).log(config.mean_step).ceil().max(1.0) as usize;
        let means: Vec<f64> = (0..count)
            .map(|at| reach / config.mean_step.powi(at as i32))
            .collect();
        let at_cell = |cell: usize| {
            let e_value = (LIMITS[0].ln() + cell as f64 / STEPS).exp();
            let density = |mean: &f64| (-(e_value / mean).min(600.0)).exp() / mean;
            means.iter().map(density).collect()
        };
        let shapes: Vec<Vec<f64>> = (0..=cell_of(LIMITS[1])).map(at_cell).collect();
        let parts = (count * strata) as f64;
        let (true_pairs, prior) = (vec![reach / parts; count], config.prior_pairs / parts);
        let cell = |its: &Vec<f64>| [dot(its, &true_pairs), 0.0, prior * its.iter().sum::<f64>()];
        Self {
            cells: shapes.iter().map(cell).collect(),
            shapes,
            true_pairs,
            prior,
        }
    }

    /// The odds of a pair in this cell, without what its own probability has added to the density.
    #[inline]
    pub fn odds(&self, cell: usize, probability: f64) -> f64 {
        let [density, own, prior] = self.cells[cell];
        (density - probability * own).max(0.0) + prior
    }

    /// One step of expectation maximisation, from the cell and the probability of each candidate.
    pub fn refit(&mut self, candidates: impl Iterator<Item = (usize, f64)>) {
        let mut masses = vec![0.0; self.cells.len()];
        candidates.for_each(|(cell, probability)| masses[cell] += probability);
        let before: Vec<f64> = self.true_pairs.iter().map(|n| n + self.prior).collect();
        self.true_pairs.fill(0.0);
        for ((shapes, mass), [_, own, _]) in self.shapes.iter().zip(masses).zip(&mut self.cells) {
            let total = dot(shapes, &before);
            *own = 0.0;
            for ((shape, before), after) in shapes.iter().zip(&before).zip(&mut self.true_pairs) {
                let share = shape * before / total;
                *after += share * mass;
                *own += share * shape;
            }
        }
        for (shapes, [density, ..]) in self.shapes.iter().zip(&mut self.cells) {
            *density = dot(shapes, &self.true_pairs);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_gains_from_others_in_its_cell_and_not_from_itself() {
        let cell = cell_of(0.01);
        let odds = |pairs: usize| {
            let mut density = Density::new([1e-3, 50.0], 1, &TrustConfig::default());
            density.refit(std::iter::repeat_n((cell, 1.0), pairs));
            density.odds(cell, pairs.min(1) as f64)
        };
        assert!((odds(1) / odds(0) - 1.0).abs() < 1e-9);
        assert!(odds(10) > 10.0 * odds(1));
    }
}
