//! The double-precision kernels behind whole tiles: build a table of lines, then add lines up.

use super::lanes::Lanes;
use super::{PANEL, kernel};

/// One value for each column of a panel.
pub type Line = [f64; PANEL];

/// One line of a table, and the factor with which a row adds it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Term {
    pub line: usize,
    pub factor: f64,
}

kernel! {
    /// Sets `lines[i]` to f(aᵢ + b) − f(aᵢ) − f(b) with f(t) = t·log t, given each aᵢ and f(aᵢ).
    pub fn entropy_lines<'a>(simd: S, left: &'a [(f64, f64)], right: &'a Line, lines: &'a mut [Line]) -> () {
        let mut own = *right;
        for value in S::as_mut_simd_f64s(&mut own).0 {
            *value = Lanes(simd, *value).x_log_x().1;
        }
        let (right, own) = (S::as_simd_f64s(right).0, S::as_simd_f64s(&own).0);
        for (line, &(a, f_a)) in lines.iter_mut().zip(left) {
            for ((out, &b), &f_b) in S::as_mut_simd_f64s(line).0.iter_mut().zip(right).zip(own) {
                *out = ((Lanes(simd, b) + a).x_log_x() - f_a - Lanes(simd, f_b)).1;
            }
        }
    }
}

kernel! {
    /// Adds to each of `sums` its terms' lines. Row i has the terms `ends[i − 1]..ends[i]`.
    pub fn add_lines<'a>(
        simd: S, table: &'a [Line], terms: &'a [Term], ends: &'a [usize], sums: &'a mut [Line],
    ) -> () {
        let mut start = 0;
        for (target, &end) in sums.iter_mut().zip(ends) {
            let mut sum = *target;
            for term in &terms[start..end] {
                let (factor, line) = (simd.splat_f64s(term.factor), S::as_simd_f64s(&table[term.line]).0);
                for (sum, &value) in S::as_mut_simd_f64s(&mut sum).0.iter_mut().zip(line) {
                    *sum = simd.mul_add_e_f64s(factor, value, *sum);
                }
            }
            *target = sum;
            start = end;
        }
    }
}

kernel! {
    /// The dot product of two slices of equal length.
    pub fn dot<'a>(simd: S, x: &'a [f64], y: &'a [f64]) -> f64 {
        let ((x, x_rest), (y, y_rest)) = (S::as_simd_f64s(x), S::as_simd_f64s(y));
        let mut sum = Lanes::splat(simd, 0.0);
        for (&x, &y) in x.iter().zip(y) {
            sum = Lanes(simd, x).mul_add(Lanes(simd, y), sum);
        }
        sum.sum() + x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f64>()
    }
}
