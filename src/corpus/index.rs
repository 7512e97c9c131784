//! Proposes a few dozen candidates for a sequence, at a cost that hardly grows with the other side.
//!
//! Near a stranger's level the evidence is about one long dot product. Its rare tokens are looked up
//! in posting lists that are sorted by weight, of which only the heads are read. Its common tokens
//! are folded into a sketch of 64 bytes (the count sketch of Charikar, Chen and Farach-Colton), and
//! searched through [`Cells`]. What either finds is ranked by the parts that are known.

use super::cells::{COPIES, Cells, Dense, peak, rounded};
use super::postings::{Posting, Postings};
use crate::error::{Result, filled};
use crate::model::evidence::{Weights, weighted};
use crate::model::profiles::{Profile, Profiles, Terms};
use crate::neighbours::{NONE, Neighbour, offer};
use crate::run::{Run, ranges};
use crate::simd::{Row64, dot_rows};

/// A token is common if at least one sequence in so many has it.
const COMMON: usize = 24;

/// A search reads about so many postings, and so many members of cells if all tokens are common.
const POSTINGS: f32 = 1500.0;
const MEMBERS: f32 = 3000.0;

/// The sketches' scale and the common tokens' share are measured on about so many sequences.
const SAMPLE: usize = 1024;

/// One view of the indexed sequences.
struct ViewIndex {
    view: usize,
    weights: Weights,
    postings: Postings,
    /// For each token that is common, its place in the sketch and its sign there.
    places: Vec<Option<(u8, i8)>>,
    /// The number of each common token, and the mean and the variance of its entries.
    common: Vec<(usize, f64, f64)>,
    /// The sketch of the mean vector.
    mean: Dense,
}

/// An index of some sequences.
pub struct Index {
    views: Vec<ViewIndex>,
    sketches: Vec<Row64>,
    /// The value of 1 in `sketches`.
    unit: f32,
    cells: Cells,
    /// How many cells a search visits.
    probes: usize,
}

/// What one thread needs to search an index.
pub struct Search<'a> {
    index: &'a Index,
    /// The row's rare tokens: its weight for each, and their postings.
    rare: Vec<(f32, &'a [Posting])>,
    /// For each indexed sequence, the rare tokens' part of its dot product. It is 0 until found.
    sums: Vec<f32>,
    found: Vec<u32>,
    dots: Vec<i32>,
    best: Vec<Neighbour>,
    probed: Vec<Neighbour>,
}

/// The root of the slope of a view's evidence against its dot product, among strangers.
fn steepness(terms: &Terms, weights: Weights) -> f32 {
    let closeness = if terms.gain > 0.0 {
        (-2.0 * terms.remoteness).exp()
    } else {
        0.0
    };
    (weights[0] * terms.gain * terms.gain + weights[1] * closeness).sqrt()
}

impl Index {
    /// An index of these sequences, which are then known by their positions in `sequences`.
    pub fn new(
        profiles: &Profiles,
        weights: &[Weights],
        sequences: &[u32],
        run: &Run,
    ) -> Result<Self> {
        let views = run.each(weighted(weights).collect(), |(view, weights)| {
            ViewIndex::new(profiles, sequences, view, weights)
        })?;
        let mut index = Self {
            views,
            sketches: Vec::new(),
            unit: 1.0,
            cells: Cells::default(),
            probes: 0,
        };
        index.place_common_tokens();
        let (mut peaks, mut common, mut rare) = (Vec::new(), 0.0, 0.0);
        for &sequence in sequences.iter().step_by(sequences.len().div_ceil(SAMPLE)) {
            let sketch = index.split(profiles.get(sequence), |weight, _| rare += weight * weight);
            common += sketch.iter().map(|value| value * value).sum::<f32>();
            peaks.push(peak(&sketch));
        }
        peaks.sort_unstable_by(f32::total_cmp);
        index.unit = peaks[peaks.len() * 49 / 50] / 127.0;
        let sketches = run.each(ranges(0..sequences.len(), 1024).collect(), |piece| {
            let sketch = |&sequence: &u32| index.split(profiles.get(sequence), |_, _| {});
            let bytes = |sketch| Row64(rounded(&sketch, index.unit.recip(), 127.0));
            Ok(sequences[piece]
                .iter()
                .map(sketch)
                .map(bytes)
                .collect::<Vec<_>>())
        })?;
        index.sketches = sketches.concat();
        // The cells get effort by the square of the common tokens' share in a sequence's evidence
        // with itself, since those tokens must carry most of it to single out a partner.
        let members = MEMBERS * (common / (common + rare + 1e-20)).powi(2);
        if members >= MEMBERS / 8.0 {
            index.cells = Cells::new(&index.sketches, run)?;
            let size = COPIES * sequences.len() / index.cells.count();
            index.probes = (members as usize).div_ceil(size).max(4);
        }
        Ok(index)
    }

    /// A search with scratch space of its own.
    pub fn search(&self) -> Result<Search<'_>> {
        let sums = filled(0.0, self.sketches.len())?;
        Ok(Search {
            index: self,
            rare: Vec::new(),
            sums,
            found: Vec::new(),
            dots: Vec::new(),
            best: Vec::new(),
            probed: Vec::new(),
        })
    }

    /// Deals the common tokens out to the sketch's 64 places, so that the heaviest share none.
    fn place_common_tokens(&mut self) {
        let mut common = Vec::new();
        for (at, view) in self.views.iter().enumerate() {
            let weight = f64::from(view.weights[0] + view.weights[1]);
            for &(number, mean, variance) in &view.common {
                common.push((variance * weight, at, number, mean));
            }
        }
        common.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (turn, (_, at, number, mean)) in common.into_iter().enumerate() {
            let sign = if (turn as u32)
                .wrapping_mul(0x9E37_79B9)
                .count_ones()
                .is_multiple_of(2)
            {
                1
            } else {
                -1
            };
            self.views[at].places[number] = Some(((turn % 64) as u8, sign));
            self.views[at].mean[turn % 64] += f32::from(sign) * mean as f32;
        }
    }

    /// The sketch of a sequence's common tokens. `rare` gets the weight and postings of each other.
    fn split<'a>(&'a self, profile: Profile, mut rare: impl FnMut(f32, &'a [Posting])) -> Dense {
        let mut sketch = [0.0; 64];
        for view in &self.views {
            let (entries, terms) = profile.view(view.view);
            let scale = steepness(terms, view.weights);
            sketch
                .iter_mut()
                .zip(view.mean)
                .for_each(|(sum, mean)| *sum -= scale * mean);
            for &(token, value) in entries {
                let Some(number) = view.postings.number(token) else {
                    continue;
                };
                match view.places[number] {
                    Some((place, sign)) => {
                        sketch[usize::from(place)] += scale * value * f32::from(sign)
                    }
                    None => rare(scale * value, view.postings.list(number)),
                }
            }
        }
        sketch
    }
}

impl ViewIndex {
    fn new(profiles: &Profiles, sequences: &[u32], view: usize, weights: Weights) -> Result<Self> {
        let mut postings = Postings::new(profiles, sequences, view)?;
        let scales: Vec<f32> = sequences
            .iter()
            .map(|&at| steepness(profiles.get(at).view(view).1, weights))
            .collect();
        let (mut places, mut common) = (vec![None; postings.tokens()], Vec::new());
        for (number, place) in places.iter_mut().enumerate() {
            let list = postings.list_mut(number);
            if list.len() * COMMON >= sequences.len() {
                let values = || list.iter().map(|posting| f64::from(posting.1));
                let mean = values().sum::<f64>() / sequences.len() as f64;
                let square = values().map(|x| x * x).sum::<f64>() / sequences.len() as f64;
                common.push((number, mean, square - mean * mean));
                *place = Some((0, 0));
                continue;
            }
            list.iter_mut()
                .for_each(|(position, value)| *value *= scales[*position as usize]);
            let heaviest =
                |posting: &Posting| u64::from(!posting.1.to_bits()) << 32 | u64::from(posting.0);
            let head = list.len().min(POSTINGS as usize);
            if head < list.len() {
                list.select_nth_unstable_by_key(head, heaviest);
            }
            list[..head].sort_unstable_by_key(heaviest);
        }
        // A search reads only the heads of the rare tokens' lists.
        postings.truncate(|number| places[number].map_or(POSTINGS as usize, |_| 0));
        Ok(Self {
            view,
            weights,
            postings,
            places,
            common,
            mean: [0.0; 64],
        })
    }
}

impl Search<'_> {
    /// The positions of the `top` sequences that seem closest to `profile`, the closest first.
    pub fn candidates(&mut self, profile: Profile, top: usize) -> impl Iterator<Item = u32> {
        let Self {
            index,
            rare,
            sums,
            found,
            dots,
            best,
            probed,
        } = self;
        rare.clear();
        let sketch = index.split(profile, |weight, list| rare.push((weight, list)));
        let query = rounded(&sketch, 63.0 / peak(&sketch), 63.0);
        let unit = index.unit * peak(&sketch) / 63.0;

        let mut count = 0;
        let depth = depth(rare);
        // Reading the start of every list at once overlaps their cache misses.
        let starts = rare.iter().filter_map(|(_, list)| list.first());
        std::hint::black_box(starts.fold(0, |all, posting| all ^ posting.0));
        for &(weight, list) in rare.iter() {
            let head = &list[..list
                .len()
                .min((depth * weight * weight).min(POSTINGS) as usize)];
            gather(
                head.iter()
                    .map(|&(position, value)| (position, weight * value)),
                sums,
                found,
                &mut count,
            );
        }
        if index.probes == 0 && count < top {
            let any = (0..sums.len().min(top) as u32).map(|position| (position, 0.0));
            gather(any, sums, found, &mut count);
        }

        dots.resize(count, 0);
        dot_rows(&query, &index.sketches, &found[..count], dots);
        best.clear();
        best.resize(top, NONE);
        let mut least = f32::MIN;
        for (&position, &dot) in found.iter().zip(dots.iter()) {
            let estimate = std::mem::take(&mut sums[position as usize]) + unit * dot as f32;
            if estimate > least {
                least = offer(best, (estimate, position));
            }
        }

        if index.probes > 0 {
            probed.resize(index.probes, NONE);
            index.cells.nearest(&query, dots, probed);
            for &(_, cell) in probed.iter().filter(|&&cell| cell != NONE) {
                let (members, mut needed) =
                    (index.cells.scan(cell, &query, dots), (least / unit) as i32);
                for (&position, &dot) in members.iter().zip(dots.iter()) {
                    if dot > needed {
                        least = offer(best, (unit * dot as f32, position));
                        needed = (least / unit) as i32;
                    }
                }
            }
        }
        best.iter()
            .take_while(|&&best| best != NONE)
            .map(|best| best.1)
    }
}

/// Adds each term to its position's sum, and lists the positions that are new after the first
/// `count` in `found`.
#[inline]
fn gather(
    terms: impl ExactSizeIterator<Item = (u32, f32)>,
    sums: &mut [f32],
    found: &mut Vec<u32>,
    count: &mut usize,
) {
    let mut next = *count;
    if found.len() < next + terms.len() {
        found.resize(next + terms.len(), 0);
    }
    for (position, term) in terms {
        let sum = &mut sums[position as usize];
        found[next] = position;
        next += usize::from(*sum == 0.0);
        *sum += term + 1e-20;
    }
    *count = next;
}

/// The factor c for which reading c·weight² postings of each list, or all of a shorter one, comes
/// to about `POSTINGS`. Newton's method approaches it from below.
fn depth(lists: &[(f32, &[Posting])]) -> f32 {
    let mut depth = 0.0;
    for _ in 0..3 {
        let (mut read, mut slope) = (0.0, 1e-20);
        for &(weight, list) in lists {
            let wanted = depth * weight * weight;
            read += wanted.min(list.len() as f32);
            slope += if wanted < list.len() as f32 {
                weight * weight
            } else {
                0.0
            };
        }
        depth += (POSTINGS - read).max(0.0) / slope;
    }
    depth
}
