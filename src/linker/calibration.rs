//! The chance that each member of one list is its owner's partner, from that list alone.
//!
//! It is a conditional logit (McFadden, 1974) with the alternative of no partner. A member's log odds
//! against that are linear in its *surprise*: minus the log of the number of strangers that are
//! expected to come as close. The two coefficients have a cautious prior, and are fitted to the
//! probabilities that [`trust`](crate::trust) gives the ids that a linker holds.

use super::LookupConfig;

/// Newton's method takes so many steps, each of at most 1 in either coefficient.
const STEPS: usize = 30;

/// The members of one list.
pub struct Choices {
    pub surprises: Vec<f64>,
    /// The probability of each, to learn from.
    pub labels: Vec<f64>,
}

/// The intercept and the slope of the log odds.
#[derive(Debug, Clone, Copy)]
pub struct Calibration([f64; 2]);

impl Calibration {
    /// The mode of the posterior.
    pub fn fit(lists: &[Choices], config: &LookupConfig) -> Self {
        let mut fitted = Self(config.prior_means);
        let precisions = config.prior_deviations.map(|it| it.powi(-2));
        for _ in 0..STEPS {
            let mut gradient =
                [0, 1].map(|at| precisions[at] * (config.prior_means[at] - fitted.0[at]));
            let mut curvature = [precisions[0], 0.0, precisions[1]];
            for list in lists {
                let (chances, mut moments) = (fitted.probabilities(&list.surprises), [0.0; 3]);
                for ((chance, label), x) in chances.iter().zip(&list.labels).zip(&list.surprises) {
                    gradient[0] += label - chance;
                    gradient[1] += (label - chance) * x;
                    moments[0] += chance;
                    moments[1] += chance * x;
                    moments[2] += chance * x * x;
                }
                curvature[0] += moments[0] * (1.0 - moments[0]);
                curvature[1] += moments[1] * (1.0 - moments[0]);
                curvature[2] += moments[2] - moments[1] * moments[1];
            }
            let ([a, b, c], [g, h]) = (curvature, gradient);
            let step = [c * g - b * h, a * h - b * g].map(|it| it / (a * c - b * b));
            let length = step[0].abs().max(step[1].abs()).max(1.0);
            (0..2).for_each(|at| fitted.0[at] += step[at] / length);
            // A closer member is never the less likely.
            fitted.0[1] = fitted.0[1].max(0.0);
        }
        fitted
    }

    /// The log odds of a member against no partner.
    pub fn log_odds(&self, surprise: f64) -> f64 {
        self.0[0] + self.0[1] * surprise
    }

    /// The probabilities of the members of one list. What they lack of 1 is that of no partner.
    pub fn probabilities(&self, surprises: &[f64]) -> Vec<f64> {
        let log_odds = surprises.iter().map(|&it| self.log_odds(it));
        let most = log_odds.clone().fold(0.0, f64::max);
        let mut odds = Vec::from_iter(log_odds.map(|it| (it - most).exp()));
        let total = odds.iter().sum::<f64>() + (-most).exp();
        odds.iter_mut().for_each(|it| *it /= total);
        odds
    }
}
