//! The evidence that two sequences share a source: a weighted sum of two features for each view.

use super::profiles::{Profile, Profiles, Terms};
use super::table::Table;
use crate::error::{Result, ensure, filled};
use crate::run::Run;

/// The bytes of a probe's filter.
const FILTER: usize = 1 << 13;

/// The weights of one view's two features.
pub type Weights = [f32; 2];

/// The views that have some weight, with their weights.
pub fn weighted(weights: &[Weights]) -> impl Iterator<Item = (usize, Weights)> {
    let views = weights.iter().copied().enumerate();
    views.filter(|&(_, weights)| weights != [0.0; 2])
}

/// One end's terms, as they apply to pairs with the other side.
#[derive(Clone, Copy)]
pub struct End {
    pub centring: f32,
    pub gain: f32,
    pub noise: f32,
    pub remoteness: f32,
}

impl End {
    /// The terms against a sequence of the side `other`.
    #[inline]
    pub fn new(terms: &Terms, other: usize) -> Self {
        let Terms {
            centring,
            gain,
            noise,
            remoteness,
        } = *terms;
        Self {
            centring: centring[other],
            gain,
            noise,
            remoteness,
        }
    }
}

/// The features of two unit vectors with this dot product. Both are 0 if either has no token.
///
/// The *overlap* is their correlation, scaled up for sequences with many tokens. It suits views in
/// which partners share a few rare tokens. The *closeness* is minus the log of their distance,
/// relative to their distances from the mean. It suits views in which partners are nearly equal.
#[inline(always)]
pub fn features(dot: f64, a: End, b: End) -> [f32; 2] {
    let gain = a.gain * b.gain;
    let overlap = (dot as f32 - (a.centring + b.centring)) * gain;
    let distance = ((1.0 - dot) as f32).abs() + (a.noise + b.noise);
    let closeness = (a.remoteness + b.remoteness) - ln(distance);
    [overlap, if gain > 0.0 { closeness } else { 0.0 }]
}

/// One view's part of the evidence.
#[inline(always)]
pub fn weigh(features: [f32; 2], weights: Weights) -> f32 {
    features[0] * weights[0] + features[1] * weights[1]
}

/// The natural logarithm of a positive number, to about 10⁻⁷.
///
/// It is plain arithmetic, so that it vectorises and gives the same bits on every processor.
#[inline(always)]
pub fn ln(x: f32) -> f32 {
    // Split x into 2ᵉ·m with m between √½ and √2. Then ln m = 2·atanh((m − 1)/(m + 1)).
    let bits = x.to_bits() as i32;
    let exponent = bits.wrapping_sub(std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits(bits.wrapping_sub(exponent << 23) as u32);
    let t = (mantissa - 1.0) / (mantissa + 1.0);
    let square = t * t;
    let series = 2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0)));
    exponent as f32 * std::f32::consts::LN_2 + t * series
}

/// Two sets of profiles, and the weights by which they are compared. Both may be the same set.
#[derive(Clone, Copy)]
pub struct Pairing<'a> {
    pub rows: &'a Profiles,
    pub columns: &'a Profiles,
    pub weights: &'a [Weights],
}

/// Compares one row with any number of columns.
pub struct Probe<'a> {
    pairing: Pairing<'a>,
    row: Option<(u32, Profile<'a>)>,
    /// The row's entries, for each view.
    tables: Vec<Table<f32>>,
    /// A Bloom filter of the row's tokens, with a bit for every eighth view. Most tokens of a
    /// stranger fail it, which costs far less than a look-up.
    filter: Box<[u8; FILTER]>,
}

impl<'a> Pairing<'a> {
    /// Fails unless the two sets and the weights are of one model.
    pub fn check(&self) -> Result<()> {
        ensure(
            self.rows.views == self.weights.len()
                && self.columns.views == self.weights.len()
                && self
                    .weights
                    .as_flattened()
                    .iter()
                    .all(|weight| (0.0..1e12).contains(weight)),
            "the weights do not fit the views",
        )
    }

    /// The same pairs, seen from the other side. Each has the same evidence, to the bit.
    pub fn flipped(self) -> Self {
        Self {
            rows: self.columns,
            columns: self.rows,
            ..self
        }
    }

    /// Whether the rows and the columns are the same sequences.
    pub fn is_within(&self) -> bool {
        std::ptr::eq(self.rows, self.columns)
    }

    /// A probe that has no row yet.
    pub fn probe(self) -> Probe<'a> {
        let tables = self.weights.iter().map(|_| Table::default()).collect();
        Probe {
            pairing: self,
            row: None,
            tables,
            filter: Box::new([0; FILTER]),
        }
    }

    /// The evidence of some pairs of a row and a column.
    pub fn evidence(self, pairs: &[[u32; 2]], run: &Run) -> Result<Vec<f32>> {
        self.fill(pairs, 1, run, |probe, [row, column], out| {
            out[0] = probe.evidence(row, column)
        })
    }

    /// The features of those pairs, end to end.
    pub fn features(self, pairs: &[[u32; 2]], run: &Run) -> Result<Vec<f32>> {
        self.fill(
            pairs,
            2 * self.weights.len(),
            run,
            |probe, [row, column], out| {
                let places = out.as_chunks_mut().0.iter_mut();
                (places.zip(probe.features(row, column))).for_each(|(place, two)| *place = two);
            },
        )
    }

    /// The `width` numbers that `write` gives for each pair. It is fastest for pairs sorted by row.
    fn fill(
        self,
        pairs: &[[u32; 2]],
        width: usize,
        run: &Run,
        write: impl Fn(&mut Probe, [u32; 2], &mut [f32]) + Sync,
    ) -> Result<Vec<f32>> {
        const PAIRS: usize = 1024;
        self.check()?;
        let sizes = [self.rows, self.columns].map(|side| side.sequences() as u32);
        ensure(
            pairs
                .iter()
                .all(|ends| ends[0] < sizes[0] && ends[1] < sizes[1]),
            "a position is past the end of its side",
        )?;
        let mut out = filled(0.0, pairs.len() * width)?;
        let pieces = pairs.chunks(PAIRS).zip(out.chunks_mut(PAIRS * width));
        run.each(pieces.collect(), |(pairs, out)| {
            let mut probe = self.probe();
            for (&pair, out) in pairs.iter().zip(out.chunks_mut(width)) {
                write(&mut probe, pair, out);
            }
            Ok(())
        })?;
        Ok(out)
    }
}

/// A token's place in a filter. Tables use its low bits.
#[inline]
fn slot(token: u32) -> usize {
    (token >> 16) as usize % FILTER
}

impl<'a> Probe<'a> {
    /// The features of each view of a pair.
    pub fn features(&mut self, row: u32, column: u32) -> impl Iterator<Item = [f32; 2]> {
        let pair = [self.load(row), self.pairing.columns.get(column)];
        (0..self.tables.len()).map(move |view| self.view_features(pair, view))
    }

    /// The evidence of a pair.
    #[inline]
    pub fn evidence(&mut self, row: u32, column: u32) -> f32 {
        let pair = [self.load(row), self.pairing.columns.get(column)];
        weighted(self.pairing.weights).fold(0.0, |sum, (view, weights)| {
            sum + weigh(self.view_features(pair, view), weights)
        })
    }

    #[inline]
    fn view_features(&self, [row, column]: [Profile; 2], view: usize) -> [f32; 2] {
        let (table, (entries, terms)) = (&self.tables[view], column.view(view));
        let (mut dot, mut passed) = (0.0, [0u8; 64]);
        for entries in entries.chunks(passed.len()) {
            let mut count = 0;
            for (at, &(token, _)) in entries.iter().enumerate() {
                passed[count % 64] = at as u8;
                count += usize::from(self.filter[slot(token)] >> (view % 8) & 1);
            }
            for &at in &passed[..count] {
                let (token, value) = entries[usize::from(at)];
                dot += f64::from(table.get(token)) * f64::from(value);
            }
        }
        let own = End::new(row.view(view).1, self.pairing.columns.side);
        features(dot, own, End::new(terms, self.pairing.rows.side))
    }

    fn load(&mut self, row: u32) -> Profile<'a> {
        if let Some((_, profile)) = self.row.filter(|loaded| loaded.0 == row) {
            return profile;
        }
        let profile = self.pairing.rows.get(row);
        self.filter.fill(0);
        for (view, table) in self.tables.iter_mut().enumerate() {
            table.clear();
            for &(token, value) in profile.view(view).0 {
                *table.entry(token) = value;
                self.filter[slot(token)] |= 1 << (view % 8);
            }
        }
        self.row.insert((row, profile)).1
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_logarithm_is_accurate() {
        for x in (0..2000).map(|step| 1e-7 * 1.01_f32.powi(step)) {
            assert!((super::ln(x) - x.ln()).abs() < 2e-6, "{x}");
        }
    }
}
