//! A test whose samples arrive over time, each sequence at its own speed, and its checkpoints.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::test::State;
use super::{Source, Standing, Summaries, Test};
use crate::error::{Error, Result, ensure, reserve};
use crate::run::Run;

/// The samples of one sequence from number `first` on, which the test may not have used yet.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Queue<V> {
    first: u64,
    values: Vec<V>,
}

#[derive(Debug)]
struct Queues<V> {
    queues: Vec<Queue<V>>,
    dimension: usize,
}

impl<V> Queues<V> {
    fn received(&self, sequence: usize) -> u64 {
        let queue = &self.queues[sequence];
        (queue.first).saturating_add((queue.values.len() / self.dimension) as u64)
    }
}

impl<V> Source<V> for Queues<V> {
    #[inline]
    fn samples(&mut self, sequence: usize, first: u64, count: usize) -> &[V] {
        let queue = &self.queues[sequence];
        &queue.values[(first - queue.first) as usize * self.dimension..][..count * self.dimension]
    }
}

fn are_samples<S: Summaries>(values: &[S::Value], dimension: usize) -> bool {
    values.len().is_multiple_of(dimension) && values.iter().all(|&value| S::accepts(value))
}

/// What a checkpoint holds: the test's state, and each sequence's unused values.
type Saved<S> = (State<S>, Vec<Vec<<S as Summaries>::Value>>);

/// A [`Test`] with a queue for each sequence that is ahead of the slowest.
#[derive(Debug)]
pub struct Stream<S: Summaries> {
    test: Test<S>,
    waiting: Queues<S::Value>,
}

impl<S: Summaries> Stream<S> {
    /// A stream for a test that has seen nothing.
    pub fn new(test: Test<S>) -> Self {
        let empty = Queue {
            first: 0,
            values: Vec::new(),
        };
        let waiting = Queues {
            queues: vec![empty; test.plan.sequences()],
            dimension: test.state.summaries.dimension(),
        };
        Self { test, waiting }
    }

    /// The test, as far as it has come.
    pub fn test(&self) -> &Test<S> {
        &self.test
    }

    /// Queues values for some sequences, each named once: for all of them, or on an error, none.
    pub fn push(&mut self, mut arrivals: Vec<(usize, Vec<S::Value>)>) -> Result<()> {
        let (plan, dimension) = (&self.test.plan, self.waiting.dimension);
        let last = self.test.stopping_time().unwrap_or(plan.last_step);
        for (sequence, values) in &mut arrivals {
            ensure(*sequence < plan.sequences(), "no such sequence")?;
            ensure(
                are_samples::<S>(values, dimension),
                "samples must be finite and of one dimension",
            )?;
            let room = (plan.pace(*sequence).samples(last))
                .saturating_sub(self.waiting.received(*sequence))
                .min((values.len() / dimension) as u64);
            values.truncate(room as usize * dimension);
            let queued = &mut self.waiting.queues[*sequence].values;
            reserve(queued, if queued.is_empty() { 0 } else { values.len() })?;
        }
        for (sequence, mut values) in arrivals {
            match &mut self.waiting.queues[sequence].values {
                queued if queued.is_empty() => *queued = values,
                queued => queued.append(&mut values),
            }
        }
        Ok(())
    }

    /// The last step for which every sequence has its samples.
    fn reach(&self) -> u64 {
        let plan = &self.test.plan;
        let reach = |sequence| plan.pace(sequence).reach(self.waiting.received(sequence));
        (0..plan.sequences())
            .map(reach)
            .fold(plan.last_step, u64::min)
    }

    /// The sequences that lack samples for the next step, if there is to be one.
    pub fn waiting_for(&self) -> Vec<usize> {
        let (plan, step) = (&self.test.plan, self.test.step());
        if self.test.state.stopped || step >= plan.last_step {
            return Vec::new();
        }
        let short = |&i: &usize| self.waiting.received(i) < plan.pace(i).samples(step + 1);
        (0..plan.sequences()).filter(short).collect()
    }

    /// Roughly the most nanoseconds that [`Stream::advance`] can take.
    pub fn cost(&self) -> f64 {
        let (plan, from) = (&self.test.plan, self.test.plan.step(self.test.step()));
        let to = plan.step(self.reach());
        let samples = (to.lengths.0 + to.lengths.1 - from.lengths.0 - from.lengths.1) as f64;
        let (pairs, steps) = (plan.shape.0 * plan.shape.1, to.n - from.n + 1);
        let each = self.test.state.summaries.cost(&to);
        each * (pairs as f64 * steps as f64 + samples * plan.sequences() as f64)
    }

    /// Goes as far as the slowest sequence allows, and says where the test then stands.
    pub fn advance(&mut self, run: &Run) -> Result<Standing> {
        let reach = self.reach();
        let stopped = self.test.advance(&mut self.waiting, reach, run)?.is_some();
        for (sequence, queue) in self.waiting.queues.iter_mut().enumerate() {
            let length = self.test.state.summaries.length(sequence);
            let used = (length - queue.first) as usize * self.waiting.dimension;
            // Waiting until half is used keeps the copying linear in the samples.
            if stopped || 2 * used >= queue.values.len() {
                let rest = if stopped { &[] } else { &queue.values[used..] };
                (queue.values, queue.first) = (rest.to_vec(), length);
            }
        }
        self.test.standing(run)
    }
}

impl<S> Stream<S>
where
    S: Summaries + Serialize + DeserializeOwned,
    S::Value: Serialize + DeserializeOwned,
{
    /// All that the stream has learnt, without its plan.
    ///
    /// The bytes follow the fields of the types that derive `Serialize` in this module: a change
    /// to any of them is a new version of the checkpoint format.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let (summaries, dimension) = (&self.test.state.summaries, self.waiting.dimension);
        let unused = self.waiting.queues.iter().enumerate().map(|(i, queue)| {
            &queue.values[(summaries.length(i) - queue.first) as usize * dimension..]
        });
        postcard::to_stdvec(&(&self.test.state, unused.collect::<Vec<_>>()))
            .map_err(|cause| Error::input(format!("cannot encode the test: {cause}")))
    }

    /// Takes up what [`Stream::encode`] gave for the same plan. Any other bytes are an error, or
    /// else describe a state from which the test can go on.
    pub fn restore(&mut self, bytes: &[u8]) -> Result<()> {
        let damaged = || Error::input("its state is damaged");
        let ((state, unused), rest): (Saved<S>, _) =
            postcard::take_from_bytes(bytes).map_err(|_| damaged())?;
        let (plan, dimension) = (self.test.plan.clone(), self.waiting.dimension);
        if !(rest.is_empty()
            && state.summaries.can_replace(&self.test.state.summaries)
            && unused.len() == plan.sequences()
            && unused
                .iter()
                .all(|values| are_samples::<S>(values, dimension)))
        {
            return Err(damaged());
        }
        let queues = unused
            .into_iter()
            .enumerate()
            .map(|(sequence, values)| Queue {
                first: state.summaries.length(sequence),
                values,
            });
        let queues = queues.collect();
        let restored = Self {
            test: Test::resume(plan, state),
            waiting: Queues { queues, dimension },
        };
        if !restored.is_in_step() {
            return Err(damaged());
        }
        *self = restored;
        Ok(())
    }

    /// Whether the steps and the lengths agree. An interruption can leave sequences ahead.
    fn is_in_step(&self) -> bool {
        let (plan, state) = (&self.test.plan, &self.test.state);
        let goal = self.test.next_goal(self.reach());
        state.step <= goal
            && state.due >= plan.first_look
            && (!state.stopped || goal == state.due)
            && state.trace.points().len() <= plan.trace
            && (0..plan.sequences()).all(|sequence| {
                let samples = |n| plan.pace(sequence).samples(n);
                (samples(state.step)..=samples(goal)).contains(&state.summaries.length(sequence))
            })
    }
}
