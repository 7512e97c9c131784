//! Proposes a few dozen candidates for a sequence, at a cost that hardly grows with the other side.
//!
//! Near a stranger's level the evidence is about one long dot product. A sequence's heaviest rare
//! tokens are looked up in [`ImpactLists`], of which only the heads are read. Its common tokens are
//! folded into a sketch of 64 bytes (the count sketch of Charikar, Chen and Farach-Colton), and
//! searched through [`Cells`]. What either finds is ranked by the parts that are known.

use super::cells::{COPIES, Cells, Dense, peak, rounded};
use super::config::{Effort, SearchConfig};
use super::impacts::{Batch, ImpactLists};
use super::postings::Posting;
use crate::error::{Result, filled};
use crate::model::evidence::{Weights, weighted};
use crate::model::profiles::{Profile, Profiles, Terms};
use crate::model::table::Table;
use crate::neighbours::{NONE, Neighbour};
use crate::run::Run;
use crate::simd::{Row64, dot_rows};

/// Which tokens are common, and the sketches' scale, are judged on about so many sequences.
const SAMPLE: usize = 1024;

/// A piece of work holds so many sequences at most.
const PIECE: usize = 8192;

/// One view of the indexed sequences.
struct ViewIndex {
    view: usize,
    weights: Weights,
    /// Each common token's place in the sketch, and its sign there. That of any other is 0.
    places: Table<(u8, i8)>,
    /// The sketch of the mean vector.
    mean: Dense,
}

/// An index of some sequences.
pub struct Index {
    /// Its efforts may be cut down to those that it needs.
    pub config: SearchConfig,
    views: Vec<ViewIndex>,
    rare: ImpactLists,
    sketches: Vec<Row64>,
    /// The value of 1 in `sketches`.
    unit: f32,
    cells: Cells,
    /// The common tokens' share in a sequence's evidence with itself, squared. They must carry most
    /// of that to single out a partner, so the cells get this share of their effort.
    common_share: f32,
}

/// What one thread needs to search an index.
pub struct Search<'a> {
    index: &'a Index,
    /// The row's heaviest rare tokens, and its weight and the postings for each.
    tokens: Vec<(f32, u32)>,
    lists: Vec<(f32, &'a [Posting])>,
    /// The row's sketch, and the value of 1 in its dot products.
    query: [i8; 64],
    unit: f32,
    /// For each indexed sequence, the rare tokens' part of its dot product. It is 0 until found.
    sums: Vec<f32>,
    found: Vec<u32>,
    dots: Vec<i32>,
    /// Candidates, as keys that sort the best first.
    ranked: Vec<u64>,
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

/// A number that is lower the higher `estimate` is, with `position` in its low half.
#[inline]
fn ranking_key(estimate: f32, position: u32) -> u64 {
    let bits = estimate.to_bits();
    let falling = bits ^ (!(bits as i32 >> 31) as u32 >> 1);
    u64::from(falling) << 32 | u64::from(position)
}

impl Index {
    /// An index of these sequences, which are then known by their positions in `sequences`.
    pub fn new(
        profiles: &Profiles,
        weights: &[Weights],
        sequences: &[u32],
        config: &SearchConfig,
        run: &Run,
    ) -> Result<Self> {
        let sample = sequences.iter().step_by(sequences.len().div_ceil(SAMPLE));
        let sample: Vec<Profile> = sample.map(|&at| profiles.get(at)).collect();
        let mut index = Self {
            config: config.clone(),
            views: place_common_tokens(&sample, weights, config),
            rare: ImpactLists::default(),
            sketches: Vec::new(),
            unit: 1.0,
            cells: Cells::default(),
            common_share: 0.0,
        };
        let (mut peaks, mut common, mut rare, mut tokens) = (Vec::new(), 0.0, 1e-20, Vec::new());
        for &profile in &sample {
            let sketch = index.split(profile, &mut tokens);
            common += sketch.iter().map(|value| value * value).sum::<f32>();
            rare += tokens
                .iter()
                .map(|(weight, _)| weight * weight)
                .sum::<f32>();
            peaks.push(peak(&sketch));
        }
        peaks.sort_unstable_by(f32::total_cmp);
        index.unit = peaks[peaks.len() * 49 / 50] / 127.0;
        let pieces = run.each(run.pieces(sequences.len(), PIECE), |piece| {
            let (mut sketches, mut batch, mut tokens) = (Vec::new(), Batch::new(), Vec::new());
            for position in piece {
                let sketch = index.split(profiles.get(sequences[position]), &mut tokens);
                crate::error::push(
                    &mut sketches,
                    Row64(rounded(&sketch, index.unit.recip(), 127.0)),
                )?;
                for &(weight, token) in &tokens {
                    batch.push(token, position as u32, weight)?;
                }
            }
            Ok((sketches, batch))
        })?;
        let (sketches, batches): (Vec<_>, _) = pieces.into_iter().unzip();
        index.sketches = sketches.concat();
        let longest = config.efforts.iter().map(|effort| effort.postings).max();
        index.rare = ImpactLists::new(batches, longest.unwrap_or(0), run)?;
        let share = (common / (common + rare)).powi(2);
        if share >= config.least_common_share {
            (index.cells, index.common_share) = (Cells::new(&index.sketches, run)?, share);
        }
        Ok(index)
    }

    /// A search with scratch space of its own.
    pub fn search(&self) -> Result<Search<'_>> {
        Ok(Search {
            index: self,
            tokens: Vec::new(),
            lists: Vec::new(),
            query: [0; 64],
            unit: 0.0,
            sums: filled(0.0, self.sketches.len())?,
            found: Vec::new(),
            dots: Vec::new(),
            ranked: Vec::new(),
            probed: Vec::new(),
        })
    }

    /// The sketch of a sequence's common tokens. `rare` gets the heaviest others, with their weights.
    fn split(&self, profile: Profile, rare: &mut Vec<(f32, u32)>) -> Dense {
        let mut sketch = [0.0; 64];
        rare.clear();
        for view in &self.views {
            let (entries, terms) = profile.view(view.view);
            let scale = steepness(terms, view.weights);
            (sketch.iter_mut().zip(view.mean)).for_each(|(sum, mean)| *sum -= scale * mean);
            // Views may have the same tokens, which must not meet in one list.
            let salt = (view.view as u32).wrapping_mul(0x9E37_79B9);
            for &(token, value) in entries {
                match view.places.get(token) {
                    (_, 0) => rare.push((scale * value, token ^ salt)),
                    (place, sign) => {
                        sketch[usize::from(place) % 64] += scale * value * f32::from(sign)
                    }
                }
            }
        }
        let kept = (rare.len() / self.config.rare_one_in).max(self.config.least_rare);
        if kept < rare.len() {
            rare.select_nth_unstable_by_key(kept, |&(weight, token)| ranking_key(weight, token));
            rare.truncate(kept);
        }
        sketch
    }
}

/// Deals the common tokens out to the sketch's 64 places, so that the heaviest share none.
fn place_common_tokens(
    sample: &[Profile],
    weights: &[Weights],
    config: &SearchConfig,
) -> Vec<ViewIndex> {
    let (mut views, mut common, size) = (Vec::new(), Vec::new(), sample.len() as f64);
    for (view, weights) in weighted(weights) {
        let mut moments = Table::<[f64; 3]>::default();
        for &(token, value) in sample.iter().flat_map(|profile| profile.view(view).0) {
            let [count, sum, squares] = moments.entry(token);
            let value = f64::from(value);
            (*count, *sum, *squares) = (*count + 1.0, *sum + value, *squares + value * value);
        }
        for (token, [count, sum, squares]) in moments.drain() {
            if count * config.common_one_in >= size {
                let (mean, weight) = (sum / size, f64::from(weights[0] + weights[1]));
                common.push((
                    (squares / size - mean * mean) * weight,
                    views.len(),
                    token,
                    mean,
                ));
            }
        }
        let mut places = Table::default();
        places.clear();
        views.push(ViewIndex {
            view,
            weights,
            places,
            mean: [0.0; 64],
        });
    }
    common.sort_by(|a, b| b.0.total_cmp(&a.0));
    for ((_, at, token, mean), turn) in common.into_iter().zip(0u32..) {
        let is_even = turn
            .wrapping_mul(0x9E37_79B9)
            .count_ones()
            .is_multiple_of(2);
        let (place, sign) = (turn as usize % 64, if is_even { 1 } else { -1 });
        *views[at].places.entry(token) = (place as u8, sign);
        views[at].mean[place] += f32::from(sign) * mean as f32;
    }
    views
}

impl Search<'_> {
    /// Makes `profile` the sequence whose candidates are sought.
    pub fn ask(&mut self, profile: Profile) {
        let sketch = self.index.split(profile, &mut self.tokens);
        self.query = rounded(&sketch, 63.0 / peak(&sketch), 63.0);
        self.unit = self.index.unit * peak(&sketch) / 63.0;
        let list = |&(weight, token): &(f32, u32)| Some((weight, self.index.rare.get(token)?));
        self.lists.clear();
        self.lists.extend(self.tokens.iter().filter_map(list));
        // Reading the start of every list at once overlaps their cache misses.
        std::hint::black_box(self.lists.iter().fold(0, |all, (_, list)| all ^ list[0].0));
    }

    /// The positions of the `top` sequences that seem closest with this effort, in no order.
    pub fn candidates(&mut self, effort: &Effort, top: usize) -> impl Iterator<Item = u32> {
        let Self {
            index,
            sums,
            found,
            dots,
            ranked,
            probed,
            query,
            unit,
            ..
        } = self;
        let (mut count, budget) = (0, effort.postings as f32);
        let depth = depth(&self.lists, budget);
        for &(weight, list) in &self.lists {
            let head = &list[..list
                .len()
                .min((depth * weight * weight).min(budget) as usize)];
            let terms = head
                .iter()
                .map(|&(position, value)| (position, weight * value));
            gather(terms, sums, found, &mut count);
        }
        if count < top {
            let any = (0..sums.len().min(top) as u32).map(|position| (position, 0.0));
            gather(any, sums, found, &mut count);
        }
        dots.resize(count, 0);
        dot_rows(query, &index.sketches, &found[..count], dots);
        ranked.clear();
        ranked.extend(found.iter().zip(dots.iter()).map(|(&position, &dot)| {
            ranking_key(
                std::mem::take(&mut sums[position as usize]) + *unit * dot as f32,
                position,
            )
        }));
        let mut last = keep_best(ranked, top, 1);

        if index.common_share > 0.0 {
            // A sequence may be found by its rare tokens, and in each of its cells.
            let members = (effort.members as f32 * index.common_share) as usize;
            let size = COPIES * index.sketches.len() / index.cells.count();
            probed.resize(members.div_ceil(size).max(2), NONE);
            index.cells.nearest(query, dots, probed);
            for &(_, cell) in probed.iter().filter(|&&cell| cell != NONE) {
                let members = index.cells.scan(cell, query, dots);
                let keys = members
                    .iter()
                    .zip(dots.iter())
                    .map(|(&at, &dot)| ranking_key(*unit * dot as f32, at));
                ranked.extend(keys.filter(|&key| key < last));
                if ranked.len() > 2 * (1 + COPIES) * top {
                    last = keep_best(ranked, top, 1 + COPIES);
                }
            }
            keep_best(ranked, top, 1 + COPIES);
        }
        ranked.iter().map(|&key| key as u32)
    }
}

/// Keeps the `top` lowest keys of distinct positions, and returns the key that another must be below.
fn keep_best(keys: &mut Vec<u64>, top: usize, copies: usize) -> u64 {
    if keys.len() > copies * top {
        keys.select_nth_unstable(copies * top);
        keys.truncate(copies * top);
    }
    if copies > 1 {
        keys.sort_unstable_by_key(|key| key.rotate_left(32));
        keys.dedup_by_key(|key| *key as u32);
    }
    keys.sort_unstable();
    keys.truncate(top);
    keys.get(top - 1).copied().unwrap_or(u64::MAX)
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
/// to about `budget`. Newton's method approaches it from below.
fn depth(lists: &[(f32, &[Posting])], budget: f32) -> f32 {
    let mut depth = 0.0;
    for _ in 0..3 {
        let (mut read, mut slope) = (0.0, 1e-20);
        for &(weight, list) in lists {
            let wanted = depth * weight * weight;
            read += wanted.min(list.len() as f32);
            slope += f32::from(wanted < list.len() as f32) * weight * weight;
        }
        depth += (budget - read).max(0.0) / slope;
    }
    depth
}

#[cfg(test)]
mod tests {
    #[test]
    fn keys_sort_the_highest_estimate_first() {
        assert!(
            [9.0, 0.5, 0.0, -0.5, -9.0]
                .map(|x| super::ranking_key(x, 7))
                .is_sorted()
        );
    }
}
