//! Some pairs as a graph, and their probabilities when no node has two links.

use rustc_hash::FxHashMap;

use super::Problem;
use super::beliefs::Beliefs;
use super::pairs::Pair;
use crate::error::{Result, collected, ensure, ensure_room, filled};
use crate::run::Run;

/// The left ids are the first nodes, and the right ids the next. An id that may have many links is a
/// new node in each of its pairs.
pub struct Graph {
    pub ends: Vec<[u32; 2]>,
    pub nodes: usize,
}

impl Graph {
    pub fn new(pairs: &[Pair], problem: &Problem) -> Result<Self> {
        let [lefts, rights] = problem.shape();
        let nodes = lefts + rights + problem.many.map_or(0, |_| pairs.len());
        ensure(
            u32::try_from(nodes).is_ok(),
            "there are too many candidate links",
        )?;
        let ends = collected(pairs.iter().enumerate().map(|(at, pair)| {
            let mut ends = [pair.ends[0], pair.ends[1] + lefts as u32];
            if let Some(side) = problem.many {
                ends[1 - side] = (lefts + rights + at) as u32;
            }
            ends
        }))?;
        Ok(Self { ends, nodes })
    }

    /// The two nodes of each pair.
    #[inline]
    pub fn each(&self) -> impl Iterator<Item = [usize; 2]> {
        self.ends
            .iter()
            .map(|&[left, right]| [left as usize, right as usize])
    }

    /// For each node, the sum of its pairs' `values`.
    pub fn sums(&self, values: impl IntoIterator<Item = f64>) -> Result<Vec<f64>> {
        let mut sums = filled(0.0, self.nodes)?;
        for ([left, right], value) in self.each().zip(values) {
            sums[left] += value;
            sums[right] += value;
        }
        Ok(sums)
    }

    /// Each pair's probability, if a set of links is as likely as the product of its `weights`.
    pub fn probabilities(&self, weights: &[f64], steps: usize, run: &Run) -> Result<Vec<f64>> {
        let mut beliefs = Beliefs::new(&self.ends, self.nodes)?;
        let mut chances = collected(beliefs.propagate(weights, steps, run)?)?;
        self.allow_for_swaps(weights, &mut chances)?;
        // Propagation sums to at most 1 at the left nodes, but at the right only once it has settled.
        self.share_out(&mut chances)?;
        Ok(chances)
    }

    /// Lowers `chances` where those of a node sum to more than 1.
    pub fn share_out(&self, chances: &mut [f64]) -> Result<()> {
        let sums = self.sums(chances.iter().copied())?;
        for (chance, [left, right]) in chances.iter_mut().zip(self.each()) {
            *chance /= sums[left].max(sums[right]).max(1.0);
        }
        Ok(())
    }

    /// Belief propagation is too sure of two links whose ends could as well be swapped.
    ///
    /// So no link is believed more than its exact odds against those swaps allow, and what it loses
    /// goes to the swapped pairs.
    fn allow_for_swaps(&self, weights: &[f64], chances: &mut [f64]) -> Result<()> {
        let mut link_of = filled(None, self.nodes)?;
        for (at, ends) in self.each().enumerate().filter(|it| chances[it.0] > 0.5) {
            ends.iter().for_each(|&end| link_of[end] = Some(at));
        }
        let crossings = collected(self.each().enumerate().filter_map(|(at, [left, right])| {
            Some(((link_of[left]?, link_of[right]?), at))
                .filter(|((ours, theirs), _)| ours != theirs)
        }))?;
        let mut between = FxHashMap::default();
        ensure_room(size_of_val(&crossings[..]) * 2)?;
        between.extend(crossings.iter().copied());
        let swaps = collected(crossings.iter().filter_map(|&((ours, theirs), at)| {
            let mirror: usize = *between.get(&(theirs, ours))?;
            Some((
                ours,
                at,
                weights[at] / weights[ours] * weights[mirror] / weights[theirs],
            ))
        }))?;
        let mut against = filled(0.0, chances.len())?;
        swaps
            .iter()
            .for_each(|&(link, _, odds)| against[link] += odds);
        let excess = |(chance, odds): (&f64, &f64)| (chance - 1.0 / (1.0 + odds)).max(0.0);
        let lost = collected(chances.iter().zip(&against).map(excess))?;
        chances
            .iter_mut()
            .zip(&lost)
            .for_each(|(chance, lost)| *chance -= lost);
        for (link, at, odds) in swaps {
            chances[at] += lost[link] * odds / against[link].max(f64::MIN_POSITIVE);
        }
        Ok(())
    }
}
