//! Brings sequences up to a step, and only those that are about to be scored.
//!
//! Most looks concern one pair. The other sequences lag behind and catch up in long runs, so that
//! a look costs the same however many sequences there are.

use super::scene::Scene;
use super::{Pair, Plan, Source, Step, Summaries};
use crate::error::Result;
use crate::run::Run;

/// The most samples absorbed between two checks for cancellation.
const RUN: u64 = 2048;

/// Summaries on their way to the step `at`.
pub struct Stage<'a, S: Summaries> {
    pub plan: &'a Plan,
    pub summaries: &'a mut S,
    /// `None` where every sequence is there already.
    pub source: Option<&'a mut dyn Source<S::Value>>,
    pub at: Step,
    pub run: &'a Run,
    pub canonical: bool,
}

impl<S: Summaries> Stage<'_, S> {
    /// The scene in which any pair can be scored.
    pub fn whole(&mut self) -> Result<Scene<'_, S>> {
        if self.source.is_some() {
            (0..self.plan.sequences()).try_for_each(|sequence| self.bring(sequence))?;
            self.summaries.settle(self.run)?;
            self.source = None;
        }
        Ok(self.scene())
    }

    /// A scene in which `pairs` can be scored.
    pub fn with(&mut self, pairs: &[Pair]) -> Result<Scene<'_, S>> {
        if pairs.len() >= self.plan.sequences() || !self.summaries.may_lag() {
            return self.whole();
        }
        for &(left, right) in pairs {
            self.bring(left as usize)?;
            self.bring(self.plan.shape.0 + right as usize)?;
        }
        Ok(self.scene())
    }

    fn bring(&mut self, sequence: usize) -> Result<()> {
        let Some(source) = &mut self.source else {
            return Ok(());
        };
        let (left, right) = self.at.lengths;
        let goal = if sequence < self.plan.shape.0 {
            left
        } else {
            right
        };
        let mut length = self.summaries.length(sequence);
        while length < goal {
            self.run.check()?;
            let count = RUN.min(goal - length);
            (self.summaries).absorb(sequence, source.samples(sequence, length, count as usize))?;
            length += count;
        }
        Ok(())
    }

    fn scene(&self) -> Scene<'_, S> {
        Scene {
            plan: self.plan,
            summaries: self.summaries,
            at: self.at,
            run: self.run,
            canonical: self.canonical,
        }
    }
}
