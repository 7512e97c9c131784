//! A sequential test on a stream of symbols or measurements.

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1 as Array};
use pyo3::prelude::*;

use super::control::Control;
use crate::error::{Error, reserve};
use crate::sequential::{self, Counts, Divergence, Embeddings, Pace, Plan, Point, Rule, Test};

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
    fn push(&mut self, batches: &Bound<'_, PyAny>) -> PyResult<()> {
        match &mut self.0 {
            Either::Symbols(stream) => {
                let mut arrivals = Vec::new();
                for (sequences, offsets, symbols) in batches.extract::<Vec<Batch<Symbols>>>()? {
                    let (rows, out) = ((&sequences[..], &offsets[..]), &mut arrivals);
                    match &symbols {
                        Symbols::U8(places, table) => deal_symbols(rows, (places, table), out),
                        Symbols::U16(places, table) => deal_symbols(rows, (places, table), out),
                        Symbols::U32(places, table) => deal_symbols(rows, (places, table), out),
                    }?;
                }
                Ok(stream.push(arrivals)?)
            }
            Either::Measurements(stream) => {
                let mut arrivals = Vec::new();
                for (sequences, offsets, values) in batches.extract::<Vec<Batch<Array<f64>>>>()? {
                    deal(
                        (&sequences, &offsets),
                        values.as_slice()?,
                        |x| x,
                        &mut arrivals,
                    )?;
                }
                Ok(stream.push(arrivals)?)
            }
        }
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

/// Sequences, where each one's values start and end, and those values.
type Batch<V> = (Vec<usize>, Vec<usize>, V);

/// Positions in a table of symbols, in any of their widths, and that table.
#[derive(FromPyObject)]
enum Symbols<'py> {
    U8(Array<'py, u8>, Array<'py, u32>),
    U16(Array<'py, u16>, Array<'py, u32>),
    U32(Array<'py, u32>, Array<'py, u32>),
}

/// Gives each sequence its stretch of `values`, converted.
fn deal<T: Copy, V>(
    (sequences, offsets): (&[usize], &[usize]),
    values: &[T],
    convert: impl Fn(T) -> V,
    arrivals: &mut Vec<(usize, Vec<V>)>,
) -> PyResult<()> {
    for (&sequence, ends) in sequences.iter().zip(offsets.windows(2)) {
        let stretch = (values.get(ends[0]..ends[1])).ok_or_else(|| Error::input("bad offsets"))?;
        let mut own = Vec::new();
        reserve(&mut own, stretch.len())?;
        own.extend(stretch.iter().map(|&value| convert(value)));
        arrivals.push((sequence, own));
    }
    Ok(())
}

fn deal_symbols<T: Element + Copy + Into<u32>>(
    rows: (&[usize], &[usize]),
    (places, table): (&Array<T>, &Array<u32>),
    arrivals: &mut Vec<(usize, Vec<u32>)>,
) -> PyResult<()> {
    let table = table.as_slice()?;
    deal(
        rows,
        places.as_slice()?,
        |at| table[at.into() as usize],
        arrivals,
    )
}
