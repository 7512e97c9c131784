//! Corrects all probabilities by the pairs whose answer is known.
//!
//! The answers fit a shift and a slope of the log odds (Platt scaling). That is sound if pairs were
//! chosen by their probability alone, as a review chooses them. A user who lists the pairs that are
//! known to be true has chosen by the answer. So answers may always lower a probability, and raise it
//! only as far as they look like a review.

use super::{LIKELY, TrustConfig};

/// Log odds are taken to be within this limit.
const LIMIT: f64 = 21.0;

/// The posterior is summed over a grid with so many points on each side of the prior's mean, which
/// reach `DEVIATIONS` of the prior's.
const POINTS: i32 = 16;
const DEVIATIONS: f64 = 3.0;

/// A known pair: its probability without the answers (0 if it was not found), and its answer.
pub type Answer = (f64, bool);

pub fn log_odds(chance: f64) -> f64 {
    (chance / (1.0 - chance).max(0.0)).ln().clamp(-LIMIT, LIMIT)
}

fn logistic(log_odds: f64) -> f64 {
    1.0 / (1.0 + (-log_odds).exp())
}

/// Corrects the `chances` of some pairs, which were `before` without the `answers`.
pub fn recalibrate(chances: &mut [f64], before: &[f64], answers: &[Answer], config: &TrustConfig) {
    let [false_left, true_left] = shares_unanswered(before, answers);
    // A list that only strikes out links, and few more than were expected to be false, is what remains
    // of checking many. It says nothing against the others.
    let doubts = before
        .iter()
        .filter(|&&chance| chance > LIKELY)
        .map(|chance| 1.0 - chance);
    let is_complaint = |&(chance, is_true): &Answer| chance > LIKELY && !is_true;
    if answers.iter().all(is_complaint)
        && answers.len() as f64 <= doubts.sum::<f64>() + config.complaints
    {
        return;
    }
    let ((shift, slope), is_review) = (
        fit(answers, config),
        chance_of_review(before, answers, config),
    );
    // A free choice that took most of the true links has left the false ones behind.
    let picked = (true_left.max(config.slips) / false_left.max(config.slips))
        .min(1.0)
        .ln();
    for chance in chances.iter_mut().filter(|chance| **chance > 0.0) {
        let stated = log_odds(*chance);
        let fitted = shift + slope * stated;
        *chance = is_review * logistic(fitted)
            + (1.0 - is_review) * logistic(fitted.min(stated + picked));
    }
}

/// The shares of the expected false and true links that the answers have not taken. They may be
/// negative.
fn shares_unanswered(before: &[f64], answers: &[Answer]) -> [f64; 2] {
    [false, true].map(|kind| {
        let likely = before.iter().filter(|&&chance| chance > LIKELY);
        let expected: f64 = likely
            .map(|&chance| if kind { chance } else { 1.0 - chance })
            .sum();
        let taken = answers
            .iter()
            .filter(|it| it.0 > LIKELY && it.1 == kind)
            .count();
        1.0 - taken as f64 / (expected + 1.0)
    })
}

/// The posterior means of the shift, and of the slope on a log scale.
fn fit(answers: &[Answer], config: &TrustConfig) -> (f64, f64) {
    // Answers at about the same log odds are counted together, so that many cost no more than few.
    const STEPS: f64 = 8.0;
    let mut counts = std::collections::BTreeMap::new();
    for &(chance, is_true) in answers.iter().filter(|answer| answer.0 > 0.0) {
        *counts
            .entry(((log_odds(chance) * STEPS).round() as i32, is_true))
            .or_insert(0.0) += 1.0;
    }
    let line = |a: f64, b: f64| {
        (
            a * config.shift_deviation,
            (b * config.slope_deviation).exp(),
        )
    };
    let axis = || (-POINTS..=POINTS).map(|at| DEVIATIONS * f64::from(at) / f64::from(POINTS));
    let grid = Vec::from_iter(
        axis()
            .flat_map(|a| axis().map(move |b| (a, b)))
            .map(|(a, b)| {
                let (shift, slope) = line(a, b);
                let likelihoods = counts.iter().map(|(&(step, is_true), count)| {
                    let yes = logistic(shift + slope * f64::from(step) / STEPS);
                    let given = if is_true { yes } else { 1.0 - yes };
                    count * (config.slips + (1.0 - 2.0 * config.slips) * given).ln()
                });
                (a, b, likelihoods.sum::<f64>() - (a * a + b * b) / 2.0)
            }),
    );
    let best = grid.iter().map(|it| it.2).fold(f64::NEG_INFINITY, f64::max);
    let (mut mean_a, mut mean_b, mut total) = (0.0, 0.0, 0.0);
    for (a, b, log_posterior) in grid {
        let weight = (log_posterior - best).exp();
        (mean_a, mean_b, total) = (mean_a + weight * a, mean_b + weight * b, total + weight);
    }
    line(mean_a / total, mean_b / total)
}

/// The chance that the answers are those of a review, against true pairs drawn at large.
///
/// A review asks about a pair in proportion to p²(1 − p), and some such pair is false.
fn chance_of_review(before: &[f64], answers: &[Answer], config: &TrustConfig) -> f64 {
    let interest = |chance: f64| chance * chance * (1.0 - chance).max(0.0);
    let of_true_pairs = before
        .iter()
        .map(|&chance| chance * interest(chance))
        .sum::<f64>()
        / before.iter().sum::<f64>();
    let is_telling = |chance: f64| interest(chance) > config.slips * of_true_pairs;
    if !answers
        .iter()
        .any(|&(chance, is_true)| !is_true && is_telling(chance))
    {
        return 0.0;
    }
    let ratios = answers
        .iter()
        .filter(|answer| answer.1)
        .map(|it| interest(it.0) / of_true_pairs);
    let evidence = ratios.map(|ratio| (config.strays + (1.0 - config.strays) * ratio).ln());
    logistic(config.review_odds.ln() + evidence.sum::<f64>())
}
