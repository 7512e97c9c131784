//! The probabilities of candidate links.

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix, PyReadwriteArray1};
use pyo3::prelude::*;

use super::control::Control;
use crate::error::collected;
use crate::trust::beliefs::Beliefs;
use crate::trust::rounds::Problem;

type Column<'py> = Bound<'py, PyArray1<f64>>;

/// Each pair's probability of being matched, after so many rounds of belief propagation.
#[pyfunction]
pub fn propagate<'py>(
    py: Python<'py>,
    ends: Matrix<u32>,
    count: usize,
    weights: Array<f64>,
    rounds: usize,
    control: &Control,
) -> PyResult<Column<'py>> {
    let (ends, weights) = (ends.as_slice()?.as_chunks().0, weights.as_slice()?);
    let found = control.run(py, (10 * rounds * ends.len()) as f64, |run| {
        collected(Beliefs::new(ends, count)?.propagate(weights, rounds, run)?)
    })?;
    Ok(PyArray1::from_vec(py, found))
}

/// Solves a [`Problem`], whose members are given in their order.
#[pyfunction]
pub fn judge<'py>(
    py: Python<'py>,
    sequences: (usize, Array<u32>),
    candidates: (Matrix<u32>, Array<f64>, Array<f64>),
    decoys: (Array<f64>, Array<u32>, Array<f64>, f64),
    mut probabilities: PyReadwriteArray1<f64>,
    control: &Control,
) -> PyResult<Column<'py>> {
    let problem = Problem {
        lefts: sequences.0,
        classes: sequences.1.as_slice()?,
        ends: candidates.0.as_slice()?.as_chunks().0,
        standings: candidates.1.as_slice()?,
        prior: candidates.2.as_slice()?,
        decoy_standings: decoys.0.as_slice()?,
        decoy_strata: decoys.1.as_slice()?,
        decoy_weights: decoys.2.as_slice()?,
        drift: decoys.3,
    };
    let probabilities = probabilities.as_slice_mut()?;
    let cost = 2000.0 * problem.ends.len() as f64;
    let weights = control.run(py, cost, |run| problem.solve(probabilities, run))?;
    Ok(PyArray1::from_vec(py, weights))
}
