//! Lower bounds from a sketch, at the price of a single-precision matrix product.

use super::layout::Layout;
use super::query::Item;
use super::scan::{Bounds, Context, Scan};
use crate::error::Result;
use crate::run::Run;
use crate::score::Sketch;
use crate::simd::{Aligned, Columns, PANEL, STRIP, multiply, passing};

/// The dense features of the columns, and of the rows, that share the second-level cache.
const CHUNK_FEATURES: usize = 1 << 16;
const GROUP_FEATURES: usize = 1 << 16;

/// A strip's products with this many columns stay in the first-level cache.
const CHUNK_COLUMNS: usize = 256;

/// Rare features cost a visit for each chunk, so they call for wider ones.
const SPARSE_COLUMNS: usize = 2048;
const GROUP_ROWS: usize = 40 * STRIP;

/// Covers the rounding of the single-precision test, relative to the sizes of its terms.
const TEST_MARGIN: f64 = 8.0 * f32::EPSILON as f64;

/// Covers the rounding of the canonical score, relative to the bases.
const CANONICAL_MARGIN: f64 = 1e-14;

/// Columns made ready for one sketch.
pub struct Screen<'a> {
    sketch: &'a dyn Sketch,
    layout: Layout<f32>,
    /// Each column's base and weight.
    terms: Vec<(f64, f64)>,
    /// The bases, weights and lifts for the vector test, filled up to whole panels.
    rounded: [Aligned<f32>; 3],
    largest_base: f64,
    largest_lift: f64,
}

impl<'a> Screen<'a> {
    /// Prepares these columns.
    pub fn new(sketch: &'a dyn Sketch, columns: &[Item], run: &Run) -> Result<Self> {
        let sequences: Vec<u32> = columns.iter().map(|column| column.sequence).collect();
        let layout = Layout::new(
            &sequences,
            &|sequence, out| sketch.features(sequence, out),
            run,
        )?;
        let terms = run.map(columns.len(), |index| Ok(sketch.terms(sequences[index])))?;
        let padded = || Aligned::zeros(columns.len().next_multiple_of(PANEL));
        let [mut bases, mut weights, mut lifts] = [padded()?, padded()?, padded()?];
        lifts.fill(f32::NEG_INFINITY);
        let (mut largest_base, mut largest_lift) = (0.0_f64, 0.0_f64);
        for (index, (column, &(base, weight))) in columns.iter().zip(&terms).enumerate() {
            (bases[index], weights[index]) = (base as f32, weight as f32);
            lifts[index] = (column.shift - column.price) as f32;
            largest_base = largest_base.max(base.abs());
            largest_lift = largest_lift.max(column.shift.abs() + column.price.abs());
        }
        Ok(Self {
            sketch,
            layout,
            terms,
            rounded: [bases, weights, lifts],
            largest_base,
            largest_lift,
        })
    }

    /// Offers `scan` the columns from `first` on whose `dots` leave them a chance.
    fn test(
        &self,
        scan: &mut Scan,
        (base, weight): (f64, f64),
        first: usize,
        dots: &[f32],
        (bounds, found): &mut (Aligned<f32>, Vec<u32>),
        context: &Context,
    ) -> Result<()> {
        let [bases, weights, lifts] = self
            .rounded
            .each_ref()
            .map(|values| &values[first..][..dots.len()]);
        let (reach, shift) = (scan.reach().0, scan.item.shift);
        let sizes = weight * (base.abs() + self.largest_base)
            + self.largest_lift
            + reach.abs()
            + shift.abs();
        let cut = (reach + shift + TEST_MARGIN * sizes) as f32 + f32::MIN_POSITIVE;
        found.clear();
        passing(
            dots,
            Columns {
                bases,
                weights,
                lifts,
            },
            (base as f32, weight as f32),
            cut,
            bounds,
            found,
        );
        for &offset in &*found {
            let (column, dot) = (first + offset as usize, f64::from(dots[offset as usize]));
            let Some(&(other_base, other_weight)) = self.terms.get(column) else {
                continue;
            };
            // An exact bound lets the order of the columns settle a tie without scoring it.
            let apart = || {
                self.sketch
                    .apart(scan.item.sequence, context.columns[column].sequence)
            };
            let bound = (dot == 0.0).then(apart).flatten().unwrap_or_else(|| {
                let margin = CANONICAL_MARGIN * (base.abs() + other_base.abs());
                weight.min(other_weight) * (base + other_base - dot - margin)
            });
            scan.offer(column, bound, context)?;
        }
        Ok(())
    }
}

impl Bounds for Screen<'_> {
    fn group(&self) -> usize {
        (GROUP_FEATURES / self.layout.slots().max(1)).clamp(8 * STRIP, GROUP_ROWS) / STRIP * STRIP
    }

    fn cost(&self) -> f64 {
        0.5 + 0.025 * self.layout.slots() as f64
    }

    fn sweep(&self, scans: &mut [Scan], context: &Context) -> Result<()> {
        let size = self.layout.slots() * STRIP;
        let mut strips = Aligned::zeros(scans.len().div_ceil(STRIP) * size)?;
        let (mut features, mut rows) = (Vec::new(), Vec::new());
        for (row, scan) in scans.iter().enumerate() {
            features.clear();
            self.sketch.features(scan.item.sequence, &mut features);
            let place =
                |slot, value| strips[row / STRIP * size + slot * STRIP + row % STRIP] = value;
            rows.push((
                self.sketch.terms(scan.item.sequence),
                self.layout.split(&features, place),
            ));
        }
        let most = if rows.iter().all(|row| row.1.len() < 2) {
            CHUNK_COLUMNS
        } else {
            SPARSE_COLUMNS
        };
        let width =
            (CHUNK_FEATURES / self.layout.slots().max(1)).clamp(4 * PANEL, most) / PANEL * PANEL;
        let (mut dots, mut found) = (
            Aligned::zeros(STRIP * width)?,
            (Aligned::zeros(width)?, Vec::new()),
        );
        let mut chunk = 0..0;
        while chunk.end < self.rounded[0].len() {
            // Everything passes until a row has its first shortlist, so the chunks start short.
            chunk = chunk.end
                ..self.rounded[0]
                    .len()
                    .min(chunk.end + chunk.end.clamp(PANEL, width));
            context.run.check()?;
            let dots = &mut dots[..STRIP * chunk.len()];
            for (index, (scans, rows)) in scans
                .chunks_mut(STRIP)
                .zip(rows.chunks_mut(STRIP))
                .enumerate()
            {
                multiply(
                    &strips[index * size..][..size],
                    self.layout.panels(chunk.start / PANEL),
                    dots,
                );
                for ((scan, (terms, cursors)), dots) in
                    scans.iter_mut().zip(rows).zip(dots.chunks_mut(chunk.len()))
                {
                    for cursor in cursors {
                        let own = cursor.value;
                        cursor.advance(chunk.end, |column, value| {
                            dots[column - chunk.start] += own * value
                        });
                    }
                    self.test(scan, *terms, chunk.start, dots, &mut found, context)?;
                }
            }
        }
        Ok(())
    }
}
