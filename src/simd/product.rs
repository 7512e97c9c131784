//! The single-precision matrix product behind pruning, and the test applied to its result.

use pulp::Simd;

use super::kernel;

/// Rows multiplied at once.
pub const STRIP: usize = 12;

/// Columns stored side by side.
pub const PANEL: usize = 32;

/// Multiplies `ROWS` rows of the strip by two vectors of the panel, all sums held in registers.
#[inline(always)]
fn block<S: Simd, const ROWS: usize>(
    simd: S,
    strip: &[[f32; STRIP]],
    panel: &[[f32; PANEL]],
    (row, column): (usize, usize),
    (out, stride): (&mut [f32], usize),
) {
    let columns = column..column + 2 * S::F32_LANES;
    let mut sums = [[simd.splat_f32s(0.0); 2]; ROWS];
    for (left, right) in strip.iter().zip(panel) {
        let right = S::as_simd_f32s(&right[columns.clone()]).0;
        for (sums, &left) in sums.iter_mut().zip(&left[row..row + ROWS]) {
            let left = simd.splat_f32s(left);
            sums[0] = simd.mul_add_e_f32s(left, right[0], sums[0]);
            sums[1] = simd.mul_add_e_f32s(left, right[1], sums[1]);
        }
    }
    for (offset, sums) in sums.iter().enumerate() {
        let target = S::as_mut_simd_f32s(&mut out[(row + offset) * stride..][columns.clone()]).0;
        (target[0], target[1]) = (sums[0], sums[1]);
    }
}

kernel! {
    /// Sets the `STRIP` rows of `out` to the products of `strip` with as many `panels` as fit.
    ///
    /// The strip has `STRIP` values for each feature, and each panel `PANEL` values.
    pub fn multiply<'a>(simd: S, strip: &'a [f32], panels: &'a [f32], out: &'a mut [f32]) -> () {
        let (strip, panels) = (strip.as_chunks::<STRIP>().0, panels.as_chunks::<PANEL>().0);
        let stride = out.len() / STRIP;
        for index in 0..stride / PANEL {
            let panel = &panels[index * strip.len()..][..strip.len()];
            let out = &mut out[index * PANEL..];
            for column in (0..PANEL).step_by(2 * S::F32_LANES) {
                if S::REGISTER_COUNT >= 32 {
                    block::<S, STRIP>(simd, strip, panel, (0, column), (out, stride));
                } else {
                    block::<S, { STRIP / 2 }>(simd, strip, panel, (0, column), (out, stride));
                    block::<S, { STRIP / 2 }>(simd, strip, panel, (STRIP / 2, column), (out, stride));
                }
            }
        }
    }
}

/// What the test needs of each column, for a whole number of panels.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    pub bases: &'a [f32],
    pub weights: &'a [f32],
    pub lifts: &'a [f32],
}

#[inline(always)]
fn bound<S: Simd>(simd: S, row: [S::f32s; 2], column: [S::f32s; 3], dot: S::f32s) -> S::f32s {
    let gap = simd.sub_f32s(simd.add_f32s(row[0], column[0]), dot);
    simd.sub_f32s(
        simd.mul_f32s(simd.min_f32s(row[1], column[1]), gap),
        column[2],
    )
}

kernel! {
    /// Appends each j with min(weight, weightⱼ)·(base + baseⱼ − dotⱼ) − liftⱼ ≤ cut to `found`.
    ///
    /// `bounds` is room for the left-hand sides.
    pub fn passing<'a>(
        simd: S, dots: &'a [f32], columns: Columns<'a>, row: (f32, f32), cut: f32,
        bounds: &'a mut [f32], found: &'a mut Vec<u32>,
    ) -> () {
        let (row, bounds) = ([simd.splat_f32s(row.0), simd.splat_f32s(row.1)], &mut bounds[..dots.len()]);
        let vectors = |values| S::as_simd_f32s(values).0;
        let terms = vectors(columns.bases).iter().zip(vectors(columns.weights)).zip(vectors(columns.lifts));
        let mut least = simd.splat_f32s(f32::INFINITY);
        for ((((&base, &weight), &lift), &dot), out) in terms.zip(vectors(dots)).zip(S::as_mut_simd_f32s(bounds).0) {
            *out = bound(simd, row, [base, weight, lift], dot);
            least = simd.min_f32s(least, *out);
        }
        // Few columns pass, so only the lanes that hold one are looked through.
        let mut lanes = 0u32;
        for (lane, &least) in pulp::bytemuck::cast_slice::<_, f32>(&[least]).iter().enumerate() {
            lanes |= u32::from(least <= cut) << lane;
        }
        while lanes != 0 {
            for index in (lanes.trailing_zeros() as usize..bounds.len()).step_by(S::F32_LANES) {
                if bounds[index] <= cut {
                    found.push(index as u32);
                }
            }
            lanes &= lanes - 1;
        }
    }
}
