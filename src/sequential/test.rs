//! The stopping loops.

use serde::{Deserialize, Serialize};

use super::stage::Stage;
use super::standing::survey;
use super::trace::Trace;
use super::watch::Watch;
use super::{Pair, Plan, Point, Rule, Source, Standing, Summaries};
use crate::error::{Result, ensure};
use crate::run::Run;

/// The most steps by which a sequence lags behind.
const STRIDE: u64 = 2048;

/// All that a checkpoint holds of a test. The rest only saves time, and is worked out again.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct State<S> {
    pub summaries: S,
    /// The step that every sequence has reached.
    pub step: u64,
    /// The first step at which the test could still stop.
    pub due: u64,
    /// Whether it has stopped there.
    pub stopped: bool,
    pub trace: Trace,
}

/// A sequential test under way.
///
/// After an error, such as a cancellation, [`Test::advance`] takes up where it left off.
#[derive(Debug)]
pub struct Test<S> {
    pub(super) plan: Plan,
    pub(super) state: State<S>,
    /// For the decision at each step.
    watch: Watch,
    /// For the standing, which may need pairs above the threshold too.
    wider: Watch,
    /// A pair last seen between the thresholds: while it stays there, no other pair matters.
    witness: Option<Pair>,
}

impl<S: Summaries> Test<S> {
    /// A test that has seen nothing. `summaries` must be empty, and made for `plan`.
    pub fn new(plan: Plan, summaries: S) -> Result<Self> {
        let (left, right) = plan.step(plan.first_look).lengths;
        ensure(
            left.min(right) >= summaries.fewest(),
            "the first look comes before the score is defined",
        )?;
        let state = State {
            summaries,
            step: 0,
            due: plan.first_look,
            stopped: false,
            trace: Trace::default(),
        };
        Ok(Self::resume(plan, state))
    }

    pub(super) fn resume(plan: Plan, state: State<S>) -> Self {
        let level = plan.rule.band().1;
        Self {
            plan,
            state,
            watch: Watch::new(level),
            wider: Watch::new(level),
            witness: None,
        }
    }

    /// The step reached so far.
    pub fn step(&self) -> u64 {
        self.state.step
    }

    /// The step at which the test stopped, if it has.
    pub fn stopping_time(&self) -> Option<u64> {
        let State { step, due, .. } = self.state;
        (self.state.stopped && step == due).then_some(step)
    }

    /// What is known of the sequences.
    pub fn summaries(&self) -> &S {
        &self.state.summaries
    }

    /// The deciding scores so far, if the plan asks for them.
    pub fn trace(&self) -> &[Point] {
        self.state.trace.points()
    }

    /// Goes on until the test stops, or up to step `reach`, and returns the stopping time.
    ///
    /// It reads no sample of `source` beyond the step at which it ends.
    pub fn advance(
        &mut self,
        source: &mut impl Source<S::Value>,
        reach: u64,
        run: &Run,
    ) -> Result<Option<u64>> {
        let (reach, mut reported) = (reach.min(self.plan.last_step), self.state.step);
        run.expect(reach.saturating_sub(reported));
        loop {
            run.check()?;
            let (step, goal) = (self.state.step, self.next_goal(reach));
            if step == self.state.trace.next(&self.plan) {
                let point = self.standing(run)?.point;
                self.state.trace.record(point, self.plan.trace);
            } else if goal == self.state.due && !self.state.stopped {
                self.look(source, run)?;
            } else if step < goal {
                self.stage(goal, Some(source), run).whole()?;
                self.state.step = goal;
            } else {
                return Ok(self.stopping_time());
            }
            run.advance(goal.saturating_sub(reported));
            reported = reported.max(goal);
        }
    }

    /// The pairs and their scores where [`Test::advance`] ended: the decision, if it has stopped.
    pub fn standing(&mut self, run: &Run) -> Result<Standing> {
        let mut wider = std::mem::replace(&mut self.wider, Watch::new(self.plan.rule.band().1));
        let standing = survey(&mut self.stage(self.state.step, None, run), &mut wider)?;
        self.wider = wider;
        Ok(standing)
    }

    /// The next step at which something must be done. No sequence is ever beyond it.
    pub(super) fn next_goal(&self, reach: u64) -> u64 {
        let traced = self.state.trace.next(&self.plan);
        let stride = self.state.step.saturating_add(STRIDE);
        self.state.due.min(traced).min(reach).min(stride)
    }

    fn stage<'a>(
        &'a mut self,
        n: u64,
        source: Option<&'a mut dyn Source<S::Value>>,
        run: &'a Run,
    ) -> Stage<'a, S> {
        Stage {
            plan: &self.plan,
            summaries: &mut self.state.summaries,
            source,
            at: self.plan.step(n),
            run,
            canonical: self.state.stopped && n == self.state.due,
        }
    }

    /// Applies the rule at the step that is due.
    fn look(&mut self, source: &mut dyn Source<S::Value>, run: &Run) -> Result<()> {
        // An interrupted look leaves its watch half updated, so the test then starts a new one.
        let mut watch = std::mem::replace(&mut self.watch, Watch::new(self.plan.rule.band().1));
        let mut witness = self.witness;
        let stage = &mut self.stage(self.state.due, Some(source), run);
        let due = match stage.plan.rule {
            Rule::Known { k, .. } => too_few_until(stage, &mut watch, k)?,
            Rule::Unknown { .. } => undecided_until(stage, &mut watch, &mut witness)?,
        };
        (self.watch, self.witness) = (watch, witness);
        match due {
            Some(due) => self.state.due = due,
            None => self.state.stopped = true,
        }
        Ok(())
    }
}

/// The step before which fewer than `k` pairs can be below the threshold; `None` if `k` are now.
///
/// Pairs that are below it need no watching: it is enough to show that the others are not.
fn too_few_until<S: Summaries>(
    stage: &mut Stage<S>,
    watch: &mut Watch,
    k: usize,
) -> Result<Option<u64>> {
    let ignore = &mut |_, _, _: &mut f64| Ok(());
    watch.begin();
    watch.wake(stage, ignore)?;
    while watch.possible() >= k {
        if watch.possible() - watch.awake() >= k {
            return Ok(None);
        }
        watch.sift(stage, watch.possible() + 1 - k, ignore)?;
    }
    Ok(Some(watch.next_wake()))
}

/// The step before which some pair is sure to lie between the thresholds; `None` if none does now.
fn undecided_until<S: Summaries>(
    stage: &mut Stage<S>,
    watch: &mut Watch,
    witness: &mut Option<Pair>,
) -> Result<Option<u64>> {
    let (low, high) = stage.plan.rule.band();
    let scored: Option<Result<_>> =
        witness.map(|pair| Ok((pair, stage.with(&[pair])?.score(pair)?)));
    let mut best = (scored.transpose()?).filter(|&(_, score)| low < score && score <= high);
    if best.is_none() {
        // The pair deepest inside the band is the likeliest to stay.
        let depth = |score: f64| (score - low).min(high - score);
        watch.review(stage, &mut |pair, score, _: &mut f64| {
            if score > low && best.is_none_or(|(_, other)| depth(score) > depth(other)) {
                best = Some((pair, score));
            }
            Ok(())
        })?;
    }
    *witness = best.map(|(pair, _)| pair);
    Ok(best.map(|(_, score)| {
        let growth = stage.summaries.leeway(score, low, high, &stage.at);
        stage.plan.outgrown(&stage.at, growth)
    }))
}
