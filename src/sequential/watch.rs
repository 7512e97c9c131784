//! Follows which pairs may score at or below a level, and lets the others sleep.
//!
//! A sweep judges every pair. Those sure to stay above the level until the next sweep are not
//! stored at all, so memory follows the number of close pairs. Sweeps come at geometrically
//! growing steps, so a distant pair is looked at O(log n) times in n steps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::scene::{SWEEP_GROWTH, Verdict};
use super::stage::Stage;
use super::{Pair, Summaries};
use crate::error::{Error, Result, reserve};
use crate::run::ranges;

/// About the most pairs judged at once, which bounds the verdicts held.
const BATCH: usize = 1 << 16;

/// Hears of each pair at or below the level. It may lower the level, which keeps all sleep sound.
pub trait Visit: FnMut(Pair, f64, &mut f64) -> Result<()> {}
impl<F: FnMut(Pair, f64, &mut f64) -> Result<()>> Visit for F {}

#[derive(Debug, Default)]
pub struct Watch {
    pub level: f64,
    /// Pairs that may be at or below the level and await judging, the likeliest to be above last.
    awake: Vec<Pair>,
    /// Pairs found at or below the level since the last [`Watch::begin`].
    near: Vec<Pair>,
    /// Pairs above the level, by the step at which they wake.
    asleep: BinaryHeap<Reverse<(u64, Pair)>>,
    /// The step at which all the pairs that are in no list wake.
    sweep: u64,
    verdicts: Vec<(Pair, Verdict)>,
}

impl Watch {
    /// A watch that knows nothing yet.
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

    /// How many pairs await judging.
    pub fn awake(&self) -> usize {
        self.awake.len()
    }

    /// The most pairs that can be at or below the level, until [`Watch::next_wake`].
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
        stage: &mut Stage<S>,
        visit: &mut impl Visit,
    ) -> Result<()> {
        if stage.at.n < self.sweep {
            while let Some(&Reverse((step, pair))) = self.asleep.peek()
                && step <= stage.at.n
            {
                self.asleep.pop();
                self.awake.push(pair);
            }
            return Ok(());
        }
        self.awake.clear();
        self.near.clear();
        self.asleep.clear();
        self.sweep = stage.plan.outgrown(&stage.at, SWEEP_GROWTH);
        let (plan, (lefts, rights)) = (stage.plan, stage.plan.shape);
        for rows in ranges(0..lefts, (BATCH / rights).max(stage.run.threads())) {
            let row = |index| {
                let left = rows.start + index;
                (plan.partners(left).iter()).map(move |&right| (left as u32, right))
            };
            stage.whole()?.judge_groups(
                (rows.len(), rights),
                row,
                self.level,
                &mut self.verdicts,
            )?;
            self.file(visit)?;
        }
        Ok(())
    }

    /// Judges up to `count` of the pairs that are awake.
    pub fn sift<S: Summaries>(
        &mut self,
        stage: &mut Stage<S>,
        count: usize,
        visit: &mut impl Visit,
    ) -> Result<()> {
        let rest = self.awake.len().saturating_sub(count.min(BATCH));
        let pairs = &self.awake[rest..];
        let single = |index: usize| std::iter::once(pairs[index]);
        stage.with(pairs)?.judge_groups(
            (pairs.len(), 1),
            single,
            self.level,
            &mut self.verdicts,
        )?;
        self.awake.truncate(rest);
        self.file(visit)
    }

    /// Visits every pair that is at or below the level.
    pub fn review<S: Summaries>(
        &mut self,
        stage: &mut Stage<S>,
        visit: &mut impl Visit,
    ) -> Result<()> {
        self.begin();
        self.wake(stage, visit)?;
        while !self.awake.is_empty() {
            self.sift(stage, BATCH, visit)?;
        }
        Ok(())
    }

    fn file(&mut self, visit: &mut impl Visit) -> Result<()> {
        reserve(&mut self.near, self.verdicts.len())?;
        self.asleep.try_reserve(self.verdicts.len()).map_err(|_| {
            Error::input("out of memory: too many pairs are close. Match fewer sequences at a time")
        })?;
        for (pair, verdict) in self.verdicts.drain(..) {
            match verdict {
                Verdict::Near(score) => {
                    self.near.push(pair);
                    visit(pair, score, &mut self.level)?;
                }
                Verdict::Above(step) if step < self.sweep => {
                    self.asleep.push(Reverse((step, pair)))
                }
                Verdict::Above(_) => {}
            }
        }
        Ok(())
    }
}
