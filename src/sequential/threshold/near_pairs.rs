//! Tracks the pairs that may score at or below a level.
//!
//! A pair that is above the level is not scored again until the first step at which it could have
//! come down to it. Until then it is *asleep*. A *sweep* judges every pair. Those sure to stay
//! above the level until the next sweep are not stored at all, so memory follows the number of
//! close pairs. Sweeps come at geometrically growing steps, so a distant pair is looked at O(log n)
//! times in n steps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::reader::Reader;
use super::scoring::{Finding, SWEEP_GROWTH};
use crate::error::{Error, Result, reserve};
use crate::run::ranges;
use crate::sequential::design::Pair;
use crate::sequential::summaries::Summaries;

/// About the most pairs judged at once, which bounds the findings held.
const BATCH: usize = 1 << 16;

/// Is called with each pair at or below the level, its score, and the level. It may lower the
/// level, since a pair that stays above one level also stays above a lower one.
pub trait Visit: FnMut(Pair, f64, &mut f64) -> Result<()> {}
impl<F: FnMut(Pair, f64, &mut f64) -> Result<()>> Visit for F {}

#[derive(Debug, Default)]
pub struct NearPairs {
    pub level: f64,
    /// Pairs that may be at or below the level and await judging, the likeliest to be above last.
    /// Each has its score when it was last judged, or infinity if that was above the level.
    awake: Vec<(Pair, f64)>,
    /// Pairs found at or below the level since the last [`NearPairs::begin`].
    near: Vec<(Pair, f64)>,
    /// Pairs above the level, by the step at which they wake.
    asleep: BinaryHeap<Reverse<(u64, Pair)>>,
    /// The step at which all the pairs that are in no list wake.
    sweep: u64,
    findings: Vec<(Pair, Finding)>,
}

impl NearPairs {
    /// A tracker that has judged no pair yet.
    pub fn new(level: f64) -> Self {
        Self {
            level,
            ..Self::default()
        }
    }

    /// Starts a look: what was near at the last one is in doubt again.
    pub fn begin(&mut self) {
        self.awake.append(&mut self.near);
    }

    /// Orders the pairs that await judging so that those that last scored highest come first.
    pub fn highest_first(&mut self) {
        self.awake.sort_by(|a, b| a.1.total_cmp(&b.1));
    }

    /// How many pairs await judging.
    pub fn awake(&self) -> usize {
        self.awake.len()
    }

    /// The most pairs that can be at or below the level, until [`NearPairs::next_wake`].
    pub fn possible(&self) -> usize {
        self.awake.len() + self.near.len()
    }

    /// The first step at which a pair wakes.
    pub fn next_wake(&self) -> u64 {
        (self.asleep.peek()).map_or(self.sweep, |&Reverse((step, _))| step)
    }

    /// Wakes the pairs that are due. If that is all of them, it judges them too.
    pub fn wake<S: Summaries>(
        &mut self,
        reader: &mut Reader<S>,
        visit: &mut impl Visit,
    ) -> Result<()> {
        if reader.at.n < self.sweep {
            while let Some(&Reverse((step, pair))) = self.asleep.peek()
                && step <= reader.at.n
            {
                self.asleep.pop();
                self.awake.push((pair, f64::INFINITY));
            }
            return Ok(());
        }
        self.awake.clear();
        self.near.clear();
        self.asleep.clear();
        self.sweep = reader.design.outgrown(&reader.at, SWEEP_GROWTH);
        let (design, (lefts, rights)) = (reader.design, reader.design.shape);
        for rows in ranges(0..lefts, (BATCH / rights).max(reader.run.threads())) {
            let row = |index| {
                let left = rows.start + index;
                (design.partners(left).iter()).map(move |&right| (left as u32, right))
            };
            reader.whole()?.judge_groups(
                (rows.len(), rights),
                row,
                self.level,
                &mut self.findings,
            )?;
            self.sort_findings(visit)?;
        }
        Ok(())
    }

    /// Judges up to `count` of the pairs that are awake.
    pub fn judge_awake<S: Summaries>(
        &mut self,
        reader: &mut Reader<S>,
        count: usize,
        visit: &mut impl Visit,
    ) -> Result<()> {
        let rest = self.awake.len().saturating_sub(count.min(BATCH));
        let pairs = &self.awake[rest..];
        let single = |index: usize| std::iter::once(pairs[index].0);
        reader
            .with(pairs.iter().map(|&(pair, _)| pair))?
            .judge_groups((pairs.len(), 1), single, self.level, &mut self.findings)?;
        self.awake.truncate(rest);
        self.sort_findings(visit)
    }

    /// Visits every pair that is at or below the level.
    pub fn review<S: Summaries>(
        &mut self,
        reader: &mut Reader<S>,
        visit: &mut impl Visit,
    ) -> Result<()> {
        self.begin();
        self.wake(reader, visit)?;
        while !self.awake.is_empty() {
            self.judge_awake(reader, BATCH, visit)?;
        }
        Ok(())
    }

    fn sort_findings(&mut self, visit: &mut impl Visit) -> Result<()> {
        reserve(&mut self.near, self.findings.len())?;
        self.asleep.try_reserve(self.findings.len()).map_err(|_| {
            let message =
                "out of memory: too many pairs are close. Match fewer sequences at a time";
            Error::OutOfMemory(message.into())
        })?;
        for (pair, finding) in self.findings.drain(..) {
            match finding {
                Finding::Near(score) => {
                    self.near.push((pair, score));
                    visit(pair, score, &mut self.level)?;
                }
                Finding::Above(step) if step < self.sweep => {
                    self.asleep.push(Reverse((step, pair)))
                }
                Finding::Above(_) => {}
            }
        }
        Ok(())
    }
}
