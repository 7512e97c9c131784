//! A line of doubles with operators. Left to itself, the compiler vectorises a loop over lines
//! across them, with gathers and scatters.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;

use super::lanes::{Lanes, operators};

/// Rows scored side by side.
pub const LANES: usize = 32;

/// One value for each of those rows.
pub type Line = [f64; LANES];

/// A line in as many native vectors as it takes.
#[derive(Clone, Copy)]
pub struct Wide<S: Simd>(pub S, pub Line);

operators!(Wide: Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s);

impl<S: Simd> Wide<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        let mut line = [0.0; LANES];
        S::as_mut_simd_f64s(&mut line)
            .0
            .fill(simd.splat_f64s(value));
        Self(simd, line)
    }

    #[inline(always)]
    fn zip(mut self, other: Self, join: impl Fn(S, S::f64s, S::f64s) -> S::f64s) -> Self {
        let others = S::as_simd_f64s(&other.1).0;
        for (own, &other) in S::as_mut_simd_f64s(&mut self.1).0.iter_mut().zip(others) {
            *own = join(self.0, *own, other);
        }
        self
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, S::min_f64s)
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, S::max_f64s)
    }

    /// t·log t of each t ≥ 0.
    #[inline(always)]
    pub fn x_log_x(mut self) -> Self {
        let simd = self.0;
        const { assert!(LANES.is_multiple_of(4 * S::F64_LANES)) };
        for x in S::as_mut_simd_f64s(&mut self.1).0.as_chunks_mut::<4>().0 {
            let y = Lanes::x_log_x([
                Lanes(simd, x[0]),
                Lanes(simd, x[1]),
                Lanes(simd, x[2]),
                Lanes(simd, x[3]),
            ]);
            *x = [y[0].1, y[1].1, y[2].1, y[3].1];
        }
        self
    }

    /// The least lane.
    #[inline(always)]
    pub fn least(self) -> f64 {
        let vectors = S::as_simd_f64s(&self.1).0;
        let mut least = vectors[0];
        for &vector in &vectors[1..] {
            least = self.0.min_f64s(least, vector);
        }
        self.0.reduce_min_f64s(least)
    }
}
