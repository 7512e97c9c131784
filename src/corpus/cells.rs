//! Groups short dense vectors around centres, so that a search need look at only a few groups. This
//! is the inverted file of Jégou, Douze and Schmid (2011), with spherical k-means.

use crate::error::Result;
use crate::neighbours::{NONE, Neighbour, offer};
use crate::run::{Run, ranges};
use crate::simd::{Row64, dot_rows};

/// There is one centre for so many vectors, but no more than `MOST_CENTRES`.
const VECTORS_PER_CENTRE: usize = 128;
const MOST_CENTRES: usize = 2048;

/// The centres are fitted to this many vectors each, in so many rounds.
const SAMPLE_PER_CENTRE: usize = 16;
const ROUNDS: usize = 3;

/// Each vector is listed under this many of its nearest centres.
pub const COPIES: usize = 2;

/// Vectors that are all alike fall in one cell, which keeps only so many of them.
const MOST_MEMBERS: usize = 8192;

/// A vector before it is rounded to bytes.
pub type Dense = [f32; 64];

/// `vector` times `scale`, rounded to bytes within ±`limit`.
pub fn rounded(vector: &Dense, scale: f32, limit: f32) -> [i8; 64] {
    vector.map(|value| ((value * scale).clamp(-limit, limit) + 0.5f32.copysign(value)) as i8)
}

/// The size of a vector's largest entry.
pub fn peak(vector: &Dense) -> f32 {
    vector
        .iter()
        .fold(1e-20, |peak, value| value.abs().max(peak))
}

/// Centres, each with the positions of the vectors near it.
#[derive(Default)]
pub struct Cells {
    centres: Vec<Row64>,
    /// The members of each cell: their positions, and copies of their vectors that lie side by side.
    members: Vec<(Vec<u32>, Vec<Row64>)>,
    /// The numbers from 0, which pick all rows of a table in turn.
    numbers: Vec<u32>,
}

impl Cells {
    /// The cells of these vectors.
    pub fn new(vectors: &[Row64], run: &Run) -> Result<Self> {
        let count = (vectors.len() / VECTORS_PER_CENTRE).clamp(1, MOST_CENTRES);
        let spread = |size: usize| (0..size).map(move |at| vectors[at * vectors.len() / size]);
        let sample: Vec<Row64> = spread((count * SAMPLE_PER_CENTRE).min(vectors.len())).collect();
        let mut sums: Vec<Dense> = spread(count)
            .map(|vector| vector.0.map(f32::from))
            .collect();
        let mut cells = Self {
            numbers: (0..count.max(MOST_MEMBERS) as u32).collect(),
            ..Self::default()
        };
        for _ in 0..ROUNDS {
            cells.set_centres(&sums);
            // A centre that wins no vector stays where it is.
            sums.as_flattened_mut()
                .iter_mut()
                .for_each(|sum| *sum *= 1e-3);
            for (vector, [(_, cell)]) in sample.iter().zip(cells.assign(&sample, run)?) {
                let sum = &mut sums[cell as usize];
                sum.iter_mut()
                    .zip(vector.0)
                    .for_each(|(sum, value)| *sum += f32::from(value));
            }
        }
        cells.set_centres(&sums);
        cells.members = vec![Default::default(); count];
        for (nearest, position) in cells.assign::<COPIES>(vectors, run)?.into_iter().zip(0..) {
            for (_, cell) in nearest.into_iter().filter(|&cell| cell != NONE) {
                let (positions, copies) = &mut cells.members[cell as usize];
                if positions.len() < MOST_MEMBERS {
                    positions.push(position);
                    copies.push(vectors[position as usize]);
                }
            }
        }
        Ok(cells)
    }

    /// How many cells there are.
    pub fn count(&self) -> usize {
        self.centres.len()
    }

    /// The positions of a cell's members. `dots` gets their dot products with `query`.
    pub fn scan(&self, cell: u32, query: &[i8; 64], dots: &mut Vec<i32>) -> &[u32] {
        let (positions, copies) = &self.members[cell as usize];
        dots.resize(copies.len(), 0);
        dot_rows(query, copies, &self.numbers[..copies.len()], dots);
        positions
    }

    /// Fills `nearest` with the cells whose centres are closest to `query`. `dots` is scratch space.
    pub fn nearest(&self, query: &[i8; 64], dots: &mut Vec<i32>, nearest: &mut [Neighbour]) {
        dots.resize(self.count(), 0);
        dot_rows(query, &self.centres, &self.numbers[..self.count()], dots);
        nearest.fill(NONE);
        let mut least = i32::MIN;
        for (&dot, cell) in dots.iter().zip(0..) {
            if dot > least {
                least = offer(nearest, (dot as f32, cell)) as i32;
            }
        }
    }

    fn set_centres(&mut self, sums: &[Dense]) {
        let unit = |sum: &Dense| {
            let norm = sum
                .iter()
                .map(|value| value * value)
                .sum::<f32>()
                .sqrt()
                .max(1e-20);
            sum.map(|value| value / norm)
        };
        let units: Vec<Dense> = sums.iter().map(unit).collect();
        let scale = 127.0 / units.iter().map(peak).fold(0.0, f32::max);
        self.centres = units
            .iter()
            .map(|unit| Row64(rounded(unit, scale, 127.0)))
            .collect();
    }

    fn assign<const TOP: usize>(
        &self,
        vectors: &[Row64],
        run: &Run,
    ) -> Result<Vec<[Neighbour; TOP]>> {
        let pieces = run.each(ranges(0..vectors.len(), 1024).collect(), |piece| {
            let mut dots = Vec::new();
            let assign = |vector: &Row64| {
                let (vector, mut nearest) = (vector.0.map(f32::from), [NONE; TOP]);
                self.nearest(
                    &rounded(&vector, 63.0 / peak(&vector), 63.0),
                    &mut dots,
                    &mut nearest,
                );
                nearest
            };
            Ok(vectors[piece].iter().map(assign).collect::<Vec<_>>())
        })?;
        Ok(pieces.concat())
    }
}
