//! The double-precision kernels behind whole tiles: build a table of lines, then add lines up.

use super::lanes::Lanes;
use super::{PANEL, kernel};

/// One value for each column of a panel.
pub type Line = [f64; PANEL];

/// The lines of a table that each row adds: row i has the entries `ends[i − 1]..ends[i]`.
#[derive(Debug, Default)]
pub struct Terms {
    pub lines: Vec<u16>,
    /// The factor of each line, or nothing if they are all 1.
    pub factors: Vec<f64>,
    pub ends: Vec<usize>,
}

/// f(a + b) − `less` − `own` for each b of `right`, with f(t) = t·log t.
#[inline(always)]
fn entropy_line<S: pulp::Simd>(
    simd: S,
    (a, less): (f64, f64),
    right: &Line,
    own: &Line,
    out: &mut Line,
) {
    let fours = |line| S::as_simd_f64s(line).0.as_chunks::<4>().0;
    let out = S::as_mut_simd_f64s(out).0.as_chunks_mut::<4>().0;
    for ((out, b), own) in out.iter_mut().zip(fours(right)).zip(fours(own)) {
        let sums = [
            Lanes(simd, b[0]) + a,
            Lanes(simd, b[1]) + a,
            Lanes(simd, b[2]) + a,
            Lanes(simd, b[3]) + a,
        ];
        for ((out, value), &own) in out.iter_mut().zip(Lanes::x_log_x(sums)).zip(own) {
            *out = (value - less - Lanes(simd, own)).1;
        }
    }
}

kernel! {
    /// Sets `lines[i]` to f(aᵢ + b) − f(aᵢ) − f(b) with f(t) = t·log t, given each aᵢ and f(aᵢ).
    pub fn entropy_lines<'a>(simd: S, left: &'a [(f64, f64)], right: &'a Line, lines: &'a mut [Line]) -> () {
        let mut own = [0.0; PANEL];
        entropy_line(simd, (0.0, 0.0), right, &[0.0; PANEL], &mut own);
        for (line, &left) in lines.iter_mut().zip(left) {
            entropy_line(simd, left, right, &own, line);
        }
    }
}

kernel! {
    /// Adds to each of `sums` its lines of the `table`.
    pub fn add_lines<'a>(simd: S, table: &'a [Line], terms: &'a Terms, sums: &'a mut [Line]) -> () {
        let mut start = 0;
        for (target, &end) in sums.iter_mut().zip(&terms.ends) {
            let mut sum = *target;
            for (index, &line) in (start..).zip(&terms.lines[start..end]) {
                let factor = simd.splat_f64s(terms.factors.get(index).map_or(1.0, |factor| *factor));
                let line = S::as_simd_f64s(&table[usize::from(line)]).0;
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
