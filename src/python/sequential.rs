//! A sequential test on a stream of symbols or measurements.

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use super::control::Control;
use crate::error::Error;
use crate::sequential::{
    self, Counts, Divergence, Embeddings, Pace, Plan, Point, Rule, Summaries, Test,
};

enum Either {
    Symbols(sequential::Stream<Counts>),
    Measurements(sequential::Stream<Embeddings>),
}

macro_rules! either {
    ($either:expr, $stream:ident => $body:expr) => {
        match $either {
            Either::Symbols($stream) => $body,
            Either::Measurements($stream) => $body,
        }
    };
}

/// A score: the name "gjs" or "js", or the bandwidth of MMD in each dimension.
#[derive(FromPyObject)]
enum Score {
    Named(String),
    Sigma(Vec<f64>),
}

/// Step, undecided pairs, candidate's score and rival's score.
type Row = (u64, u64, Option<f64>, Option<f64>);

/// Left positions, right positions, scores, and how many of the last pairs are tied.
type Pairs<'py> = (Column<'py, i64>, Column<'py, i64>, Column<'py, f64>, usize);
type Column<'py, T> = Bound<'py, PyArray1<T>>;

fn row(point: &Point) -> Row {
    (point.n, point.undecided, point.candidate, point.rival)
}

/// A sequential test with its queues of samples. Sequences are numbered left side first.
#[pyclass(module = "ssm_rs._core")]
pub struct Stream(Either);

#[pymethods]
impl Stream {
    #[new]
    #[pyo3(signature = (*, shape, score, k, thresholds, paces, steps, trace, blocks))]
    #[expect(clippy::too_many_arguments, reason = "Python names each one")]
    fn new(
        shape: (usize, usize),
        score: Score,
        k: Option<usize>,
        thresholds: (f64, f64),
        paces: [(u64, u64); 2],
        steps: (u64, Option<u64>),
        trace: usize,
        blocks: Option<(Vec<usize>, Vec<usize>)>,
    ) -> PyResult<Self> {
        let (low, high) = thresholds;
        let rule = k.map_or(Rule::Unknown { low, high }, |k| Rule::Known {
            k,
            threshold: low,
        });
        let paces = paces.map(|(numerator, denominator)| Pace {
            numerator,
            denominator,
        });
        let plan = Plan::new(shape, rule, paces.into(), steps.0)?;
        let mut plan = plan.until(steps.1.unwrap_or(u64::MAX)).traced(trace);
        if let Some((left, right)) = blocks {
            plan = plan.blocked(left, &right)?;
        }
        Ok(Self(match score {
            Score::Named(name) => {
                let divergence = match name.as_str() {
                    "gjs" => Divergence::Gjs,
                    "js" => Divergence::Js,
                    _ => return Err(Error::input(format!("no score is named {name:?}")).into()),
                };
                let counts = Counts::new(&plan, divergence);
                Either::Symbols(sequential::Stream::new(Test::new(plan, counts)?))
            }
            Score::Sigma(sigma) => {
                let embeddings = Embeddings::new(&plan, &sigma)?;
                Either::Measurements(sequential::Stream::new(Test::new(plan, embeddings)?))
            }
        }))
    }

    /// Queue every batch of values, or on an error, none.
    fn push(&mut self, batches: Vec<Batch<'_>>) -> PyResult<()> {
        either!(&mut self.0, stream => push(stream, &batches))
    }

    /// Go as far as the samples allow: whether the test has stopped, where it is, and its pairs.
    fn advance<'py>(
        &mut self,
        py: Python<'py>,
        control: &Control,
    ) -> PyResult<(bool, Row, Pairs<'py>)> {
        let (standing, stopping_time) = either!(&mut self.0, stream => {
            let standing = control.run(py, stream.cost(), |run| stream.advance(run))?;
            (standing, stream.test().stopping_time())
        });
        let pairs = standing.pairs.iter();
        let (left, right, scores): (Vec<_>, Vec<_>, Vec<_>) = pairs
            .map(|&(score, (left, right))| (i64::from(left), i64::from(right), score))
            .collect();
        let (left, right) = (left.into_pyarray(py), right.into_pyarray(py));
        let pairs = (left, right, scores.into_pyarray(py), standing.tied);
        Ok((stopping_time.is_some(), row(&standing.point), pairs))
    }

    /// The sequences that lack samples for the next step.
    fn waiting_for(&self) -> Vec<usize> {
        either!(&self.0, stream => stream.waiting_for())
    }

    /// The recorded steps.
    fn trace(&self) -> Vec<Row> {
        either!(&self.0, stream => stream.test().trace().iter().map(row).collect())
    }

    /// The most distinct symbols that one sequence has had so far.
    fn most_symbols(&self) -> usize {
        match &self.0 {
            Either::Symbols(stream) => stream.test().summaries().most_symbols(),
            Either::Measurements(_) => 0,
        }
    }

    /// The state, without the settings.
    fn encode(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        Ok(py.detach(|| either!(&self.0, stream => stream.encode()))?)
    }

    /// Take up a state that `encode` gave under the same settings.
    fn restore(&mut self, py: Python<'_>, state: &[u8]) -> PyResult<()> {
        Ok(py.detach(|| either!(&mut self.0, stream => stream.restore(state)))?)
    }
}

/// Sequences, the offsets of each one's values, and those values.
type Batch<'py> = (Vec<usize>, Vec<usize>, Bound<'py, PyAny>);

fn push<S: Summaries>(stream: &mut sequential::Stream<S>, batches: &[Batch]) -> PyResult<()>
where
    S::Value: Element,
{
    let arrays = batches.iter().map(|batch| batch.2.extract());
    let arrays: Vec<PyReadonlyArray1<S::Value>> = arrays.collect::<PyResult<_>>()?;
    let mut arrivals = Vec::new();
    for ((sequences, offsets, _), array) in batches.iter().zip(&arrays) {
        for (&sequence, ends) in sequences.iter().zip(offsets.windows(2)) {
            let values = array.as_slice()?.get(ends[0]..ends[1]);
            arrivals.push((sequence, values.ok_or_else(|| Error::input("bad offsets"))?));
        }
    }
    Ok(stream.push(&arrivals)?)
}
