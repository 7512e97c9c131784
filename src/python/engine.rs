//! The engine's calls, with selections as NumPy arrays.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadwriteArray1};
use pyo3::prelude::*;

use super::cluster::Cluster;
use super::control::Control;
use super::scorer::Scorer;
use crate::assign::Goal;
use crate::engine::{self, Pair};
use crate::error::Result;
use crate::run::Run;
use crate::search::{Edge, Search};

type Column<'py, T> = Bound<'py, PyArray1<T>>;

/// The left and right positions, the scores and the tie flags.
pub type Selection<'py> = (
    Column<'py, i64>,
    Column<'py, i64>,
    Column<'py, f64>,
    Column<'py, bool>,
);

pub fn selection<'py>(py: Python<'py>, pairs: &[Pair]) -> Selection<'py> {
    (
        PyArray1::from_iter(py, pairs.iter().map(|pair| i64::from(pair.left))),
        PyArray1::from_iter(py, pairs.iter().map(|pair| i64::from(pair.right))),
        PyArray1::from_iter(py, pairs.iter().map(|pair| pair.score)),
        PyArray1::from_iter(py, pairs.iter().map(|pair| pair.tied)),
    )
}

type Both<'py, T> = Option<(Array<'py, T>, Array<'py, T>)>;

fn slices<'a, T: numpy::Element>(both: &'a Both<T>) -> PyResult<Option<[&'a [T]; 2]>> {
    both.as_ref()
        .map(|(left, right)| Ok([left.as_slice()?, right.as_slice()?]))
        .transpose()
}

/// Scoring, selection and assignment for two sides.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Engine(engine::Engine, Option<Arc<dyn Search + Send>>);

impl Engine {
    fn cost(&self, pairs: usize) -> f64 {
        pairs as f64 * self.0.local().score.pair_cost()
    }

    fn select<'py>(
        &self,
        py: Python<'py>,
        control: &Control,
        cluster: Option<Py<PyAny>>,
        work: impl FnOnce(&dyn Search, &Run) -> Result<Vec<Pair>> + Send,
    ) -> PyResult<Selection<'py>> {
        let pairs = match cluster {
            None => control.run(
                py,
                self.cost(self.0.shape().iter().product()),
                |run| match &self.1 {
                    Some(search) => work(&**search, run),
                    None => work(&self.0.local(), run),
                },
            )?,
            Some(cluster) => Cluster::new(py, cluster)?.run(py, control, work)?,
        };
        Ok(selection(py, &pairs))
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(
        scorer: &Scorer,
        blocks: Both<i64>,
        shifts: Both<f64>,
        forced: Option<u8>,
    ) -> PyResult<Self> {
        let (blocks, shifts) = (slices(&blocks)?, slices(&shifts)?);
        Ok(Self(
            engine::Engine::new(scorer.score.clone(), scorer.left, blocks, shifts, forced)?,
            scorer.search.clone(),
        ))
    }

    /// Writes every score to `out`, row by row.
    fn matrix(
        &self,
        py: Python<'_>,
        mut out: PyReadwriteArray1<f64>,
        control: &Control,
    ) -> PyResult<()> {
        let out = out.as_slice_mut()?;
        control.run(py, self.cost(out.len()), |run| self.0.matrix(out, run))
    }

    /// The scores of the pairs (left[i], right[i]).
    fn pairs<'py>(
        &self,
        py: Python<'py>,
        left: Array<i64>,
        right: Array<i64>,
        control: &Control,
    ) -> PyResult<Column<'py, f64>> {
        let (left, right) = (left.as_slice()?, right.as_slice()?);
        let scores = control.run(py, self.cost(left.len()), |run| {
            self.0.pairs(left, right, run)
        })?;
        Ok(PyArray1::from_vec(py, scores))
    }

    /// The `top` closest partners of each left sequence, or if `flipped` of each right one.
    fn nearest<'py>(
        &self,
        py: Python<'py>,
        top: usize,
        flipped: bool,
        control: &Control,
        cluster: Option<Py<PyAny>>,
    ) -> PyResult<Selection<'py>> {
        self.select(py, control, cluster, |search, run| {
            self.0.nearest(top, flipped, search, run)
        })
    }

    /// The `k` closest pairs.
    fn smallest<'py>(
        &self,
        py: Python<'py>,
        k: usize,
        control: &Control,
        cluster: Option<Py<PyAny>>,
    ) -> PyResult<Selection<'py>> {
        self.select(py, control, cluster, |search, run| {
            self.0.smallest(k, search, run)
        })
    }

    /// Every pair within `threshold`, if there are at most `limit`.
    fn within<'py>(
        &self,
        py: Python<'py>,
        threshold: f64,
        limit: usize,
        control: &Control,
        cluster: Option<Py<PyAny>>,
    ) -> PyResult<Selection<'py>> {
        self.select(py, control, cluster, |search, run| {
            self.0.within(threshold, limit, search, run)
        })
    }

    /// The best one-to-one pairs: `k` of them, those within `threshold`, or else all.
    fn assign<'py>(
        &self,
        py: Python<'py>,
        k: Option<usize>,
        threshold: Option<f64>,
        control: &Control,
        cluster: Option<Py<PyAny>>,
    ) -> PyResult<Selection<'py>> {
        let goal = k.map(Goal::Pairs).or(threshold.map(Goal::Threshold));
        self.select(py, control, cluster, |search, run| {
            self.0.assign(goal, search, run)
        })
    }
}

/// The one-to-one pairs of least total among the given ones, which are sorted by row: their
/// positions, and whether each won only by a tie.
#[pyfunction]
pub fn assign_pairs<'py>(
    py: Python<'py>,
    pairs: (Array<i64>, Array<i64>, Array<f64>),
    shape: (usize, usize),
    k: Option<usize>,
    control: &Control,
) -> PyResult<(Column<'py, i64>, Column<'py, bool>)> {
    let edge = |((&row, &column), &score): ((&i64, &i64), &f64)| Edge {
        row: row as u32,
        column: column as u32,
        score,
        value: score,
    };
    let edges: Vec<Edge> = pairs
        .0
        .as_slice()?
        .iter()
        .zip(pairs.1.as_slice()?)
        .zip(pairs.2.as_slice()?)
        .map(edge)
        .collect();
    let solve = |run: &crate::run::Run| -> Result<_> {
        crate::assign::on_edges(&edges, shape.0, shape.1, k, run)
    };
    let chosen = control.run(py, 200.0 * edges.len() as f64, solve)?;
    Ok((
        PyArray1::from_iter(py, chosen.iter().map(|&(edge, _)| edge as i64)),
        PyArray1::from_iter(py, chosen.iter().map(|&(_, tied)| tied)),
    ))
}
