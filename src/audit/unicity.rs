//! Unicity (de Montjoye and others, 2013): the share of ids that a few known events single out.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::holders::Holders;
use crate::data::spans;
use crate::error::{Result, collected};
use crate::run::Run;

/// How many sets of known events are tried, over all ids, for each size of set.
///
/// The standard error of a share is then at most 0.003. One try can take as long as there are ids,
/// so a fixed number of them keeps the count linear.
const DRAWS: usize = 1 << 15;

/// Ids that one task tries.
const IDS_AT_ONCE: usize = 256;

/// For 1 to `most` known events, the mean chance that no other id has them all.
///
/// Id i has the rows `offsets[i]..offsets[i + 1]`, and rows that agree in all `columns` are the
/// same event. The known events are drawn from an id's rows without replacement, and are all of
/// them if it has too few. The result is exact where all sets can be tried, as in a small table,
/// and otherwise comes from a seeded sample. It is the same on any number of threads.
///
/// ```
/// use ssm_rs::{audit::unicity, run::Run};
///
/// // Each of three ids has two of three events, and no two ids have the same two.
/// let shares = unicity(&[0, 2, 4, 6], &[&[7, 8, 8, 9, 7, 9]], 2, &Run::serial())?;
/// assert_eq!(shares, [0.0, 1.0]);
/// # Ok::<(), ssm_rs::error::Error>(())
/// ```
pub fn unicity(offsets: &[i64], columns: &[&[i64]], most: usize, run: &Run) -> Result<Vec<f64>> {
    let spans = spans(offsets, columns.first().map_or(0, |c| c.len()), 1)?;
    let holders = Holders::new(&spans, columns, run)?;
    let shared = collected(spans.iter().map(|s| holders.shared(s.clone()).count()))?;
    // More knowledge never singles out fewer, whatever a sample says.
    let mut highest = 0.0;
    let share = |size| {
        let hidden = hidden_ids(&holders, &spans, &shared, size, run)?;
        highest = (1.0 - hidden / spans.len() as f64).max(highest);
        Ok(highest)
    };
    (1..=most).map(share).collect()
}

/// The expected number of ids that `size` known events do not single out.
///
/// An event that no other id has singles its id out at once. The chance of drawing none of those
/// is hypergeometric, so only sets of the `shared` events need to be tried.
fn hidden_ids(
    holders: &Holders,
    spans: &[Range<usize>],
    shared: &[usize],
    size: usize,
    run: &Run,
) -> Result<f64> {
    let size_of = |id: usize| size.min(spans[id].len());
    let all_shared =
        |id: usize| binomial(shared[id], size_of(id)) / binomial(spans[id].len(), size_of(id));
    let mut tried = collected((0..spans.len()).filter(|&id| shared[id] >= size_of(id)))?;
    if tried.is_empty() {
        return Ok(0.0);
    }
    let at_most: f64 = tried.iter().map(|&id| all_shared(id)).sum();
    let (mut random, count) = (Xoshiro256PlusPlus::seed_from_u64(0), tried.len());
    tried.retain(|_| random.random_range(0..count) < DRAWS);
    let draws = DRAWS.div_ceil(tried.len());
    let sums = run.each(tried.chunks(IDS_AT_ONCE).collect(), |ids| {
        ids.iter().try_fold(0.0, |sum, &id| {
            let events = collected(holders.shared(spans[id].clone()))?;
            let hides = |known: &mut [u32]| !holders.single_out(id, known);
            Ok(sum + all_shared(id) * share_of_sets(events, size_of(id), draws, id, hides))
        })
    })?;
    let weight: f64 = tried.iter().map(|&id| all_shared(id)).sum();
    Ok(sums.iter().sum::<f64>() * (at_most / weight))
}

/// The share of the sets of `size` of the `events` that pass `test`: of all, or else of `draws`.
fn share_of_sets(
    mut events: Vec<u32>,
    size: usize,
    draws: usize,
    seed: usize,
    test: impl Fn(&mut [u32]) -> bool,
) -> f64 {
    let (count, sets) = (events.len(), binomial(events.len(), size));
    let mut passed = 0_u32;
    if sets > draws as f64 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed as u64);
        for _ in 0..draws {
            for at in 0..size {
                events.swap(at, random.random_range(at..count));
            }
            passed += u32::from(test(&mut events[..size]));
        }
        return f64::from(passed) / draws as f64;
    }
    let (mut places, mut set): (Vec<_>, _) = ((0..size).collect(), Vec::new());
    loop {
        set.clear();
        set.extend(places.iter().map(|&place| events[place]));
        passed += u32::from(test(&mut set));
        // The next set moves the last place that has room, and lines up the later ones behind it.
        let Some(moved) = (0..size).rfind(|&at| places[at] < count - size + at) else {
            return f64::from(passed) / sets;
        };
        let first = places[moved] + 1;
        for (place, next) in places[moved..].iter_mut().zip(first..) {
            *place = next;
        }
    }
}

/// The number of ways to choose `k` of `n` things, where `k` is at most `n`.
fn binomial(n: usize, k: usize) -> f64 {
    (0..k).fold(1.0, |ways, at| ways * (n - at) as f64 / (at + 1) as f64)
}
