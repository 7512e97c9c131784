//! The pairs at one step: each one's score, or else how long it is sure to stay above a level.

use super::{Pair, Plan, Step, Summaries};
use crate::error::Result;
use crate::run::Run;
use crate::simd::dispatch;

/// The growth between two sweeps over all pairs. A pair that is safe for that long is forgotten.
pub const SWEEP_GROWTH: f64 = 1.25;

/// Where the distance promises less growth than this, the score may promise more.
const AMPLE_GROWTH: f64 = 1.02;

/// Less work than this is not worth sharing between threads.
const SHARED_NANOSECONDS: f64 = 50_000.0;

/// What a look at one pair found.
#[derive(Debug, Clone, Copy)]
pub enum Verdict {
    /// The pair has this score, which is not above the level.
    Near(f64),
    /// The pair stays above the level until just before this step.
    Above(u64),
}

/// Summaries in which the sequences to be scored have reached the step `at`.
pub struct Scene<'a, S> {
    pub plan: &'a Plan,
    pub summaries: &'a S,
    pub at: Step,
    pub run: &'a Run,
    /// Whether every score must be canonical, not only those close to a threshold.
    pub canonical: bool,
}

impl<S: Summaries> Scene<'_, S> {
    fn sequences(&self, (left, right): Pair) -> (usize, usize) {
        (left as usize, self.plan.shape.0 + right as usize)
    }

    /// The score of `pair`, on the same side of each threshold as its canonical score.
    pub fn score(&self, pair: Pair) -> Result<f64> {
        let (summaries, sequences) = (self.summaries, self.sequences(pair));
        if !self.canonical {
            let score = summaries.score(sequences, &self.at, self.run)?;
            let (low, high) = self.plan.rule.band();
            if (score - low).abs().min((score - high).abs()) >= summaries.tolerance() {
                return Ok(score);
            }
        }
        summaries.canonical(sequences, &self.at, self.run)
    }

    /// Passes each of `pairs` to `found` with its verdict, but for those that are sure to stay
    /// above `level` beyond the next sweep.
    pub fn judge(
        &self,
        mut pairs: impl Iterator<Item = Pair>,
        level: f64,
        mut found: impl FnMut(Pair, Verdict),
    ) -> Result<()> {
        // Lengthening two sequences by a factor g takes a distance d to at least (1 + d)/g − 1.
        let shrink = 1.0 / (1.0 + self.summaries.radius(level, &self.at));
        dispatch(
            #[inline(always)]
            || {
                for pair in pairs.by_ref() {
                    self.run.check()?;
                    let distance =
                        (self.summaries).distance(self.sequences(pair), &self.at, self.run)?;
                    let growth = (1.0 + distance) * shrink;
                    if growth < SWEEP_GROWTH {
                        found(pair, self.verdict(pair, level, growth)?);
                    }
                }
                Ok(())
            },
        )
    }

    /// The verdict on a pair whose distance alone keeps it above `level` through `growth`.
    #[inline(never)]
    fn verdict(&self, pair: Pair, level: f64, mut growth: f64) -> Result<Verdict> {
        if growth < AMPLE_GROWTH {
            let score = self.score(pair)?;
            if score <= level {
                return Ok(Verdict::Near(score));
            }
            growth = growth.max((self.summaries).leeway(score, level, f64::INFINITY, &self.at));
        }
        Ok(Verdict::Above(self.plan.outgrown(&self.at, growth)))
    }

    /// [`Scene::judge`] on `count` groups of about `size` pairs, on all threads if that pays.
    pub fn judge_groups<I: Iterator<Item = Pair>>(
        &self,
        (count, size): (usize, usize),
        group: impl Fn(usize) -> I + Sync,
        level: f64,
        verdicts: &mut Vec<(Pair, Verdict)>,
    ) -> Result<()> {
        let judge = |groups: std::ops::Range<usize>, out: &mut Vec<_>| {
            groups.into_iter().try_for_each(|index| {
                self.judge(group(index), level, |pair, verdict| {
                    out.push((pair, verdict))
                })
            })
        };
        let threads = self.run.threads();
        if threads == 1
            || (count * size) as f64 * self.summaries.cost(&self.at) < SHARED_NANOSECONDS
        {
            return judge(0..count, verdicts);
        }
        let pieces = self.run.pieces(count, count.div_ceil(4 * threads));
        let parts = self.run.each(pieces, |piece| {
            let mut part = Vec::new();
            judge(piece, &mut part).map(|()| part)
        })?;
        verdicts.extend(parts.into_iter().flatten());
        Ok(())
    }
}
