//! The canonical scores of two histograms: what every returned score is computed by.
//!
//! Each is a sum of non-negative terms, so nothing cancels, and proportional counts give exactly 0.
//! The bits of the result do not depend on the order of the symbols, on which side is which, or
//! on the processor: the arithmetic is plain IEEE, and the terms are added as integers.

use std::cell::RefCell;
use std::f64::consts::LN_2;

use crate::simd::{ATANH, dispatch, nearest_power};

/// The most observations in one sequence: up to here doubles count exactly.
pub const MAX_TOTAL: u64 = 1 << 53;

/// G, half the G-test statistic, of two histograms whose counts sum to `totals`.
///
/// `counts` yields the two counts of each symbol. Symbols missing from a side may be left out.
pub fn g_statistic(counts: impl Iterator<Item = (u64, u64)>, totals: (u64, u64)) -> f64 {
    let (left, right) = (totals.0 as f64, totals.1 as f64);
    let (shared, unshared) = sum_shared(
        counts,
        totals,
        #[inline(always)]
        |a, b, cross| {
            let (share, excess) = ((a + b) / (left + right), cross / (left + right));
            deviance(a, share * left, excess) + deviance(b, share * right, -excess)
        },
    );
    let alone = |count: f64, own: f64, other: f64| {
        if count == 0.0 {
            0.0
        } else {
            count * log_ratio(own + other, own, other)
        }
    };
    shared + (alone(unshared.0, left, right) + alone(unshared.1, right, left))
}

/// The Jensen–Shannon divergence of the frequencies, in nats. Arguments as for [`g_statistic`].
pub fn jensen_shannon(counts: impl Iterator<Item = (u64, u64)>, totals: (u64, u64)) -> f64 {
    let (left, right) = (totals.0 as f64, totals.1 as f64);
    let (shared, unshared) = sum_shared(
        counts,
        totals,
        #[inline(always)]
        |a, b, cross| {
            let (p, q, excess) = (a / left, b / right, cross / (2.0 * left * right));
            deviance(p, 0.5 * (p + q), excess) + deviance(q, 0.5 * (p + q), -excess)
        },
    );
    (0.5 * (shared + LN_2 * (unshared.0 / left + unshared.1 / right))).min(LN_2)
}

/// Sums `term(a, b, aχ − bξ)` over the symbols on both sides, and counts each side's remainder.
#[inline(always)]
fn sum_shared(
    counts: impl Iterator<Item = (u64, u64)>,
    (left, right): (u64, u64),
    term: impl Fn(f64, f64, f64) -> f64,
) -> (f64, (f64, f64)) {
    thread_local!(static SCRATCH: RefCell<[Vec<f64>; 3]> = RefCell::default());
    SCRATCH.with_borrow_mut(|[lefts, rights, terms]| {
        let narrow = left
            .checked_mul(right)
            .is_some_and(|product| product < 1 << 63);
        let (mut unshared, mut length) = ((left, right), 0);
        for (a, b) in counts {
            if length >= terms.len() {
                for values in [&mut *lefts, &mut *rights, &mut *terms] {
                    values.resize(2 * length + 64, 0.0);
                }
            }
            lefts[length] = a as i64 as f64;
            rights[length] = b as i64 as f64;
            terms[length] = if narrow {
                ((a * right) as i64 - (b * left) as i64) as f64
            } else {
                (i128::from(a) * i128::from(right) - i128::from(b) * i128::from(left)) as f64
            };
            // Which symbols are shared is too irregular to branch on.
            let shared = u64::from(a.min(b) > 0);
            unshared = (unshared.0 - shared * a, unshared.1 - shared * b);
            length += shared as usize;
        }
        let terms = &mut terms[..length];
        let sum = dispatch(
            #[inline(always)]
            || {
                for ((out, &a), &b) in terms.iter_mut().zip(&*lefts).zip(&*rights) {
                    *out = term(a, b, *out);
                }
                sum_in_any_order(terms)
            },
        );
        (sum, (unshared.0 as f64, unshared.1 as f64))
    })
}

/// Adds non-negative terms in fixed point, 61 bits below the largest, so that order is irrelevant.
#[inline(always)]
fn sum_in_any_order(terms: &[f64]) -> f64 {
    // Non-negative doubles order as their bits do.
    let largest = f64::from_bits(
        terms
            .iter()
            .map(|term| term.abs().to_bits())
            .max()
            .unwrap_or(0),
    );
    if largest == 0.0 {
        return 0.0;
    }
    let scale = (1u64 << 61) as f64 / nearest_power(largest).0;
    // The halves are added apart, which a vector can do.
    let (mut high, mut low) = (0i64, 0i64);
    for whole in terms.iter().map(|term| (term * scale) as i64) {
        (high, low) = (high + (whole >> 31), low + (whole & 0x7FFF_FFFF));
    }
    (high as f64 * (1u64 << 31) as f64 + low as f64) / scale
}

/// Writes log(x/y) as k·log 2 + 2z + 2r, where z = tanh(z + r), and returns (k, z, r).
///
/// `excess` is x − y, known more exactly than the subtraction would give it.
#[inline(always)]
fn log_parts(x: f64, y: f64, excess: f64) -> (f64, f64, f64) {
    let (power, whole) = nearest_power(x / y);
    let z = if whole == 0.0 { excess } else { x - y * power } / (x + y * power);
    let series = ATANH[1..]
        .iter()
        .fold(ATANH[0], |value, next| value * (z * z) + next);
    (whole, z, z * (z * z) * series)
}

fn log_ratio(x: f64, y: f64, excess: f64) -> f64 {
    let (whole, z, rest) = log_parts(x, y, excess);
    whole * LN_2 + 2.0 * (z + rest)
}

/// x·log(x/y) − (x − y), which is never negative. Near x = y the linear parts cancel on paper.
#[inline(always)]
fn deviance(x: f64, y: f64, excess: f64) -> f64 {
    let (whole, z, rest) = log_parts(x, y, excess);
    let leading = if whole == 0.0 {
        excess * z
    } else {
        x * (whole * LN_2 + 2.0 * z) - excess
    };
    leading + 2.0 * x * rest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn both(left: &[u64], right: &[u64]) -> (f64, f64) {
        let counts = || left.iter().copied().zip(right.iter().copied());
        let totals = (left.iter().sum(), right.iter().sum());
        (
            g_statistic(counts(), totals),
            jensen_shannon(counts(), totals),
        )
    }

    #[test]
    fn g_meets_independent_values() {
        let tera = 1_000_000_000_000;
        for (left, right, expected) in [
            (&[3, 1, 0][..], &[1, 1, 2][..], 1.9095425048844386),
            (&[5, 0], &[0, 7], 8.150319191898308),
            (&[1, 0, 0], &[400, 300, 300], 0.915541605657305),
            (
                &[500_000_001, 499_999_999],
                &[500_000_000, 500_000_000],
                1e-9,
            ),
            (
                &[3 * tera, tera + 1_000_000],
                &[6 * tera, 2 * tera],
                0.2499998611111901,
            ),
        ] {
            assert!((both(left, right).0 / expected - 1.0).abs() < 1e-13);
        }
    }

    #[test]
    fn the_extremes_are_exact() {
        assert_eq!(both(&[2, 4, 6], &[1, 2, 3]), (0.0, 0.0));
        assert_eq!(both(&[3, 0], &[0, 5]).1, LN_2);
    }

    #[test]
    fn order_and_side_do_not_change_a_bit() {
        let score = both(&[9, 1, 30, 4, 0], &[2, 7, 11, 5, 3]);
        assert_eq!(score, both(&[4, 30, 0, 9, 1], &[5, 11, 3, 2, 7]));
        assert_eq!(score, both(&[2, 7, 11, 5, 3], &[9, 1, 30, 4, 0]));
    }
}
