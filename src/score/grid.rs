//! The grid on which the Gaussian kernel becomes a dot product.
//!
//! The kernel is the integral of two narrower bells, and the trapezoid rule on it converges
//! geometrically. With nodes t = j·h and φⱼ(x) = exp(−(x − t)²/σ²)·√(h/(σ·√(π/2))),
//! Σⱼ φⱼ(x)·φⱼ(y) is within 1e-14 of k(x, y) for h ≤ 0.38σ.

use std::f64::consts::{FRAC_PI_2, LN_2, LOG2_E};
use std::sync::OnceLock;

pub use crate::simd::NODES;
use crate::simd::{POWERS, Points, bell_sum, series_sum};

/// Nodes below a coordinate's own cell that it still touches.
const BELOW: usize = NODES / 2 - 1;

/// Beyond this many steps from 0, neighbouring doubles are over a hundred σ apart.
const LAST_CELL: f64 = (1u64 << 62) as f64;

/// From this many points in a cell on, their moments are cheaper than their bells.
const CROWDED: usize = 5;

/// The grid along one coordinate.
#[derive(Debug, Clone)]
pub struct Axis {
    step: f64,
    scale: f64,
    height: f64,
    nodes: [f64; NODES],
    series: OnceLock<Box<[[f64; NODES]; POWERS]>>,
}

impl Axis {
    /// The grid for a kernel of width `sigma`.
    pub fn new(sigma: f64) -> Self {
        // With six significant bits, a step times a cell's number is exact up to cell 2⁴⁷.
        let step = f64::from_bits((0.38 * sigma).to_bits() >> 47 << 47);
        let scale = LOG2_E.sqrt() / sigma;
        let height = (step / (sigma * FRAC_PI_2.sqrt())).sqrt();
        let nodes = std::array::from_fn(|node| (node as f64 - BELOW as f64) * step * scale);
        Self {
            step,
            scale,
            height,
            nodes,
            series: OnceLock::new(),
        }
    }

    /// The first node that `x` touches, and its offset for [`Axis::spread`].
    #[inline]
    pub fn locate(&self, x: f64) -> (i128, f64) {
        let steps = x / self.step;
        let (cell, offset) = if steps.abs() < (1u64 << 46) as f64 {
            let cell = steps as i64 - i64::from(steps < 0.0);
            (i128::from(cell), x - cell as f64 * self.step)
        } else if steps.abs() < LAST_CELL {
            let rest = (-steps.floor()).mul_add(self.step, x);
            let more = (rest / self.step).floor();
            (
                steps.floor() as i128 + more as i128,
                rest - more * self.step,
            )
        } else {
            // Such a value is near nothing but itself, so it gets nodes of its own.
            let own = i128::from(x.abs().to_bits()) * 2 * NODES as i128 + 2 * LAST_CELL as i128;
            (if x < 0.0 { -own } else { own }, 0.0)
        };
        (cell - BELOW as i128, offset * self.scale)
    }

    /// How many of the rising `values` share the cell of the first, which lies at `offset` in it.
    pub fn same_cell(&self, offset: f64, mut values: impl Iterator<Item = f64>) -> usize {
        let (first, room) = (
            values.next().unwrap_or(0.0),
            self.step - offset / self.scale,
        );
        1 + values.take_while(|value| value - first < room).count()
    }

    /// Σ weight·φⱼ for `values` in the cell of the first, which lies at `offset` in it.
    ///
    /// The values are overwritten.
    pub fn spread(&self, offset: f64, values: &mut [f64], weights: &[f64]) -> [f64; NODES] {
        let first = values[0];
        values
            .iter_mut()
            .for_each(|value| *value = offset + (*value - first) * self.scale);
        if values.len() < CROWDED {
            return self.bells(values, weights);
        }
        let centre = 0.5 * self.step * self.scale;
        // The Hermite recurrence gives the series of 2^(−(t − gap)²) in t.
        let series = self.series.get_or_init(|| {
            let mut series = Box::new([[0.0; NODES]; POWERS]);
            for (at, node) in self.nodes.iter().enumerate() {
                let gap = node - centre;
                let (mut before, mut term) = (0.0, self.height * (-gap * gap).exp2());
                for (power, line) in (1..).zip(series.iter_mut()) {
                    line[at] = term;
                    (before, term) = (term, 2.0 * LN_2 * (gap * term - before) / f64::from(power));
                }
            }
            series
        });
        series_sum(Points { values, weights }, centre, series)
    }

    fn bells(&self, offsets: &[f64], weights: &[f64]) -> [f64; NODES] {
        bell_sum(
            Points {
                values: offsets,
                weights,
            },
            &self.nodes,
        )
        .map(|sum| sum * self.height)
    }

    /// The first node that `x` touches, and φⱼ(x) from there on.
    pub fn place(&self, x: f64) -> (i128, [f64; NODES]) {
        let (first, offset) = self.locate(x);
        (first, self.bells(&[offset], &[1.0]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_dot_product_is_the_kernel_at_any_distance_from_zero() {
        for (sigma, origin) in [
            (0.7, 0.0),
            (1.3, -5.0),
            (1e-3, 1e12),
            (1.0, 3e15),
            (0.5, -1e300),
        ] {
            let axis = Axis::new(sigma);
            for gap in 0..200 {
                let (x, y) = (
                    origin - 0.3 * sigma,
                    origin + f64::from(gap) * 0.061 * sigma,
                );
                let ((first, left), (second, right)) = (axis.place(x), axis.place(y));
                let shifted = left.iter().skip((second - first) as usize);
                let dot: f64 = shifted.zip(right).map(|(a, b)| a * b).sum();
                assert!((dot - (-0.5 * ((x - y) / sigma).powi(2)).exp()).abs() < 1e-14);
            }
        }
    }
}
