//! Finds that two columns hold the same quantity in different units.
//!
//! Only the units in common use are tried. A free factor would also fit a change of season or of
//! prices, which the views of each side's own ranks allow for already.

use serde::{Deserialize, Serialize};

/// Decimal prefixes and cents, minutes, hours and days, and binary prefixes.
const ROUND_FACTORS: [f64; 13] = [
    10.0,
    100.0,
    1e3,
    1e4,
    1e5,
    1e6,
    1e7,
    1e9,
    60.0,
    3600.0,
    86_400.0,
    6e4,
    1_048_576.0,
];

/// Kilometres in a mile and in a sea mile, pounds in a kilogram, centimetres in an inch, feet in a
/// metre, km/h in a m/s, litres in a US gallon, millimetres in an inch, and grams in an ounce.
const OTHER_FACTORS: [f64; 9] = [
    1.609_344, 1.852, 2.204_623, 2.54, 3.280_84, 3.6, 3.785_412, 25.4, 28.349_523,
];

/// Fahrenheit and kelvin from Celsius, as a factor and an offset.
const TEMPERATURES: [(f64, f64); 2] = [(1.8, 32.0), (1.0, 273.15)];

/// Columns that are closer than this, by the Kolmogorov-Smirnov distance, have one unit.
const SAME_UNIT: f64 = 0.15;

/// A round factor may leave this share of the distance. The others lie so close together that one
/// of them fits any drift roughly, so they must fit better.
const ROUND_FIT: f64 = 0.3;
const OTHER_FIT: f64 = 0.1;

/// Numbers with more decimal places than this are taken not to be rounded.
const MOST_DECIMALS: u8 = 6;

/// A right number is the left one times `factor`, plus `offset`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Unit {
    pub factor: f64,
    pub offset: f64,
    /// The decimal places of the left numbers. Rounding to them makes equal amounts equal.
    pub decimals: Option<u8>,
}

impl Unit {
    /// The unit of the right side's sorted numbers, if it clearly is not that of the left side's.
    pub fn between([left, right]: &[Vec<f64>; 2]) -> Option<Self> {
        let before = distance(left, right);
        // A few distinct values, such as flags, are codes rather than amounts.
        let is_varied = |side: &[f64]| side.chunk_by(|a, b| a == b).nth(3).is_some();
        if before < SAME_UNIT || !is_varied(left) || !is_varied(right) {
            return None;
        }
        let decimals = (0..=MOST_DECIMALS).find(|&n| left.iter().all(|&x| rounded(x, n) == x));
        let round = ROUND_FACTORS.map(|factor| ((factor, 0.0), ROUND_FIT));
        let others = OTHER_FACTORS.map(|factor| (factor, 0.0)).into_iter();
        let others = others
            .chain(TEMPERATURES)
            .chain([(-1.0, 0.0), (-100.0, 0.0)]);
        let tried = round.into_iter().chain(others.map(|its| (its, OTHER_FIT)));
        let both_ways = tried.flat_map(|((factor, offset), fit)| {
            [(factor, offset), (1.0 / factor, 0.0 - offset / factor)].map(|its| (its, fit))
        });
        let fitting = both_ways.filter_map(|((factor, offset), fit)| {
            let unit = Self {
                factor,
                offset,
                decimals,
            };
            let after = unit.distance(left, right);
            (after < fit * before).then_some((after, unit))
        });
        let best = fitting.min_by(|a, b| a.0.total_cmp(&b.0));
        let unit = best?.1;
        // Longer codes can look like a tenfold unit. Amounts that recur must then also be the same.
        let recur = 2 * left.chunk_by(|a, b| a == b).count() < left.len();
        let are_codes = recur && left.iter().chain(right).all(|x| x.fract() == 0.0);
        let is_known = |x: &&f64| {
            left.binary_search_by(|its| its.total_cmp(&unit.convert(**x)))
                .is_ok()
        };
        (!are_codes || 2 * right.iter().filter(is_known).count() > right.len()).then_some(unit)
    }

    /// A right number in the left side's unit.
    #[inline]
    pub fn convert(&self, number: f64) -> f64 {
        let number = (number - self.offset) / self.factor;
        self.decimals.map_or(number, |n| rounded(number, n))
    }

    /// The [`distance`] of sorted numbers once the right ones are converted.
    pub fn distance(&self, left: &[f64], right: &[f64]) -> f64 {
        let mut converted: Vec<f64> = right.iter().map(|&x| self.convert(x)).collect();
        if self.factor < 0.0 {
            converted.reverse();
        }
        distance(left, &converted)
    }

    pub(super) fn is_valid(&self) -> bool {
        (1e-12..1e12).contains(&self.factor.abs())
            && self.offset.abs() < 1e12
            && self.decimals <= Some(MOST_DECIMALS)
    }
}

fn rounded(number: f64, decimals: u8) -> f64 {
    let scale = f64::from(10_u32.pow(decimals.into()));
    (number * scale).round_ties_even() / scale
}

/// The Kolmogorov-Smirnov distance of two sorted samples: the widest gap between their cumulative
/// shares. It is 1 if either is empty.
pub fn distance(left: &[f64], right: &[f64]) -> f64 {
    let (mut i, mut j, mut widest) = (0, 0, 0.0_f64);
    while i < left.len() && j < right.len() {
        let next = left[i].min(right[j]);
        i += left[i..].iter().take_while(|&&x| x <= next).count();
        j += right[j..].iter().take_while(|&&x| x <= next).count();
        widest = widest.max((i as f64 / left.len() as f64 - j as f64 / right.len() as f64).abs());
    }
    if i + j == 0 { 1.0 } else { widest }
}
