//! A vector of doubles with operators, and its exponential and logarithm.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};
use std::ops::{Add, Div, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::{bytes_of_mut, cast_slice_mut};

/// Adding this rounds a double to an integer, which lands in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// (2ˣ − 1)/x on [−½, ½], highest power first: a Chebyshev fit, good to 1e-15.
const EXP2: [f64; 10] = [
    7.070977866508138e-09,
    1.0205905413765595e-07,
    1.3215451633221434e-06,
    1.5252672924850737e-05,
    0.00015403530424776529,
    0.0013333558200794592,
    0.009618129107618665,
    0.05550410866465167,
    0.24022650695910075,
    0.6931471805599462,
];

/// (atanh(z) − z)/z³ in powers of z², highest first, for |z| ≤ 0.172: good to 1e-18.
pub const ATANH: [f64; 8] = [
    0.06547208333262672,
    0.0663401307021437,
    0.07693133836441113,
    0.09090897562238377,
    0.11111111198276491,
    0.14285714285391105,
    0.20000000000000456,
    0.3333333333333333,
];

/// The exponent field of 2ᵏ, for the k that brings the positive `x`/2ᵏ into [√½, √2).
#[inline(always)]
fn nearest_exponent(bits: u64) -> u64 {
    (bits + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits())) >> 52
}

/// One native vector of doubles.
#[derive(Clone, Copy)]
pub struct Lanes<S: Simd>(pub S, pub S::f64s);

/// Gives a `$vector` operators with its own kind and with a number, from its `splat` and `zip`.
macro_rules! operators {
    ($vector:ident: $($name:ident $method:ident $lanewise:ident),*) => {$(
        impl<S: Simd> $name for $vector<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, S::$lanewise)
            }
        }
        impl<S: Simd> $name<f64> for $vector<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(self.0, other))
            }
        }
    )*};
}
pub(super) use operators;
operators!(Lanes: Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, simd.splat_f64s(value))
    }

    #[inline(always)]
    fn zip(self, other: Self, join: impl Fn(S, S::f64s, S::f64s) -> S::f64s) -> Self {
        Self(self.0, join(self.0, self.1, other.1))
    }

    /// `self * factor + term`, fused where the level can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, factor.1, term.1))
    }

    #[inline(always)]
    pub fn at_least(self, floor: f64) -> Self {
        Self(self.0, self.0.max_f64s(self.1, self.0.splat_f64s(floor)))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1)
    }

    /// `then` in the lanes where this is 0, and `otherwise` in the rest.
    #[inline(always)]
    pub fn if_zero(self, then: Self, otherwise: Self) -> Self {
        let zeros = self.0.equal_f64s(self.1, self.0.splat_f64s(0.0));
        Self(self.0, self.0.select_f64s(zeros, then.1, otherwise.1))
    }

    /// 2ᵏ and k, such that the positive normal x/2ᵏ lies in [√½, √2).
    #[inline(always)]
    pub fn nearest_power(self) -> (Self, Self) {
        let exponent = self.map_bits(nearest_exponent);
        (
            exponent.map_bits(|bits| bits << 52),
            exponent.map_bits(|bits| bits | ROUNDER.to_bits()) - (ROUNDER + 1023.0),
        )
    }

    /// Applies `change` to each lane's bits. The compiler turns the loop into vector instructions.
    #[inline(always)]
    fn map_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for bits in cast_slice_mut::<u8, u64>(bytes_of_mut(&mut self.1)) {
            *bits = change(*bits);
        }
        self
    }

    /// 2ˣ for |x| ≤ 1000, to 1e-15 relative and exactly 1 at 0.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        Self::exp2_each([self])[0]
    }

    /// The same for several vectors, in step, so that their long chains of products overlap.
    #[inline(always)]
    pub fn exp2_each<const N: usize>(mut x: [Self; N]) -> [Self; N] {
        let simd = x[0].0;
        let (mut powers, mut near) = (x, [Self::splat(simd, EXP2[0]); N]);
        for (x, power) in x.iter_mut().zip(&mut powers) {
            let biased = *x + (ROUNDER + 1023.0);
            *x = *x - (biased - (ROUNDER + 1023.0));
            *power = biased.map_bits(|bits| bits << 52);
        }
        for &coefficient in &EXP2[1..] {
            for (near, &x) in near.iter_mut().zip(&x) {
                *near = near.mul_add(x, Self::splat(simd, coefficient));
            }
        }
        for ((near, x), power) in near.iter_mut().zip(x).zip(powers) {
            *near = near.mul_add(x, Self::splat(simd, 1.0)) * power;
        }
        near
    }

    /// x·log x for x ≥ 0, of several vectors in step.
    #[inline(always)]
    pub fn x_log_x<const N: usize>(mut x: [Self; N]) -> [Self; N] {
        let simd = x[0].0;
        let (mut wholes, mut z, mut series) = (x, x, [Self::splat(simd, ATANH[0]); N]);
        for ((&x, whole), z) in x.iter().zip(&mut wholes).zip(&mut z) {
            let power;
            (power, *whole) = x.at_least(1e-100).nearest_power();
            *z = (x - power) / (x + power);
        }
        for &coefficient in &ATANH[1..] {
            for (series, &z) in series.iter_mut().zip(&z) {
                *series = series.mul_add(z * z, Self::splat(simd, coefficient));
            }
        }
        for (((x, whole), z), series) in x.iter_mut().zip(wholes).zip(z).zip(series) {
            let atanh = (z * z * z).mul_add(series, z);
            *x = whole.mul_add(Self::splat(simd, LN_2), atanh + atanh) * *x;
        }
        x
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp2_and_x_log_x_match_the_standard_library() {
        let lanes = |x| Lanes::splat(pulp::Scalar, x);
        for step in -4000..4000 {
            let x = f64::from(step) * 0.0123;
            assert!((lanes(x).exp2().sum() / x.exp2() - 1.0).abs() < 2e-15);
            let y = x.exp2();
            assert!(
                (Lanes::x_log_x([lanes(y)])[0].sum() - y * y.ln()).abs()
                    <= 1e-15 * (y * y.ln()).abs()
            );
        }
        assert_eq!(lanes(0.0).exp2().sum(), 1.0);
        assert_eq!(Lanes::x_log_x([lanes(0.0)])[0].sum(), 0.0);
    }
}
