//! Pairs from lists of neighbours, and how far each stands out.

use super::TrustConfig;
use super::tails::Tails;
use crate::error::{Result, push};
use crate::neighbours::Neighbours;

/// A candidate link, or a decoy.
#[derive(Debug, Clone, Copy)]
pub struct Pair {
    /// The positions of its left and its right end. A decoy has both in one side.
    pub ends: [u32; 2],
    pub evidence: f32,
    /// How far it stands out from its ends' strangers: see [`super::tails`].
    pub standing: f64,
    /// Its evidence less that of the closest other pair of either end, or 0 without one.
    pub margin: f64,
}

/// The lists and the tails by which pairs are judged at their two ends. Either may be missing.
#[derive(Clone, Copy)]
pub(super) struct Rivals<'a> {
    pub lists: [Option<&'a Neighbours>; 2],
    pub tails: [Option<&'a Tails>; 2],
}

impl Rivals<'_> {
    /// Without any tails, standing is evidence.
    pub fn pair(&self, ends: [u32; 2], evidence: f32) -> Pair {
        let rival = |end: usize| self.list(ends, end).find(|it| it.1 != ends[1 - end]);
        let standing = self.mean(|tails, end| tails.each[ends[end] as usize].standing_of(evidence));
        let plain = if self.tails.iter().any(Option::is_some) {
            0.0
        } else {
            evidence.into()
        };
        Pair {
            ends,
            evidence,
            standing: standing.unwrap_or(plain),
            margin: lead(evidence, rival),
        }
    }

    /// What a pair is ranked by: its standing, and its margin if it is its ends' first choice.
    pub fn strength(&self, pair: &Pair) -> f64 {
        pair.standing + pair.margin.max(0.0) / self.scale(pair)
    }

    /// The strength that a pair would have if the pairs that beat it were not there.
    pub fn unbeaten_strength(&self, pair: &Pair, config: &TrustConfig) -> f64 {
        if pair.margin >= 0.0 {
            return self.strength(pair);
        }
        let displacement = match self.lists {
            [Some(_), Some(_)] => config.displacement,
            _ => config.one_sided_displacement,
        };
        let next = |end: usize| {
            let list = self.list(pair.ends, end);
            list.skip_while(|it| it.1 != pair.ends[1 - end]).nth(1)
        };
        pair.standing + lead(pair.evidence, next) / self.scale(pair) + displacement
    }

    fn list(&self, ends: [u32; 2], end: usize) -> impl Iterator<Item = (f32, u32)> {
        self.lists[end]
            .into_iter()
            .flat_map(move |lists| lists.of(ends[end] as usize))
    }

    fn scale(&self, pair: &Pair) -> f64 {
        self.mean(|tails, end| tails.each[pair.ends[end] as usize].scale)
            .unwrap_or(1.0)
    }

    /// The mean over the ends that have a tail, and a value that is not NaN.
    fn mean(&self, value: impl Fn(&Tails, usize) -> f64) -> Option<f64> {
        let at = |end: usize| Some(value(self.tails[end]?, end)).filter(|it| !it.is_nan());
        match [at(0), at(1)] {
            [Some(left), Some(right)] => Some((left + right) / 2.0),
            [left, right] => left.or(right),
        }
    }

    /// The pairs of `rows`, which are ids of the end `from`, that are among the first
    /// `config.mutual` in the lists of each end that has some.
    ///
    /// An index may find a pair from one end only. Across the sides the other end's list then gets it
    /// too. Lists that are `one_way` do not, so such a pair is listed twice, as if from both ends.
    pub fn choices(
        &self,
        from: usize,
        rows: impl Iterator<Item = u32>,
        one_way: bool,
        config: &TrustConfig,
    ) -> Result<Vec<Pair>> {
        let mut pairs = Vec::new();
        for row in rows {
            for (evidence, other) in self.list([row; 2], from).take(config.mutual) {
                let ends = if from == 0 {
                    [row, other]
                } else {
                    [other, row]
                };
                let last = || self.list(ends, 1 - from).nth(config.mutual - 1);
                let copies =
                    if self.lists[1 - from].is_none() || self.has(ends, 1 - from, config.mutual) {
                        1
                    } else {
                        2 * usize::from(one_way && last().is_none_or(|it| evidence > it.0))
                    };
                (0..copies).try_for_each(|_| push(&mut pairs, self.pair(ends, evidence)))?;
            }
        }
        Ok(pairs)
    }

    /// Whether a pair is in the first so many `places` of the list at one `end`.
    pub fn has(&self, ends: [u32; 2], end: usize, places: usize) -> bool {
        self.list(ends, end)
            .take(places)
            .any(|it| it.1 == ends[1 - end])
    }
}

/// How far `evidence` is above the higher of the neighbours that the two ends name, or 0 if none.
fn lead(evidence: f32, named: impl Fn(usize) -> Option<(f32, u32)>) -> f64 {
    let highest = (0..2).filter_map(named).map(|it| it.0).reduce(f32::max);
    highest.map_or(0.0, |other| f64::from(evidence) - f64::from(other))
}

/// The pairs of the left `rows` whose ends are among each other's first `config.mutual` choices.
pub fn mutual_choices(
    lists: [&Neighbours; 2],
    tails: [Option<&Tails>; 2],
    rows: impl Iterator<Item = u32>,
    one_way: bool,
    config: &TrustConfig,
) -> Result<Vec<Pair>> {
    let lists = lists.map(Some);
    Rivals { lists, tails }.choices(0, rows, one_way, config)
}
