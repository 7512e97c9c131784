//! The probabilities of candidate links.

use std::cell::Cell;

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::control::Control;
use super::model::configured;
use super::search::Search;
use crate::error::{Error, Result, collected};
use crate::neighbours::{NONE, Neighbourhood, Neighbours};
use crate::run::Run;
use crate::trust::{Candidates, Prior, Problem, Survey, TrustConfig, merge_small_blocks};

/// A prior's pairs, and their weights.
type Listed<'py> = (Matrix<'py, u32>, Option<Array<'py, f64>>);

/// A Python object with `is_approximate`, `across` and `within`, whose lists are pairs of matrices.
struct Adapter<'py> {
    search: Bound<'py, PyAny>,
    is_approximate: bool,
    /// The exception that ended a search. The core's errors cannot carry it.
    raised: Cell<Option<PyErr>>,
}

impl Adapter<'_> {
    fn keeping_exception<T>(&self, call: impl FnOnce() -> PyResult<T>) -> Result<T> {
        call().map_err(|raised| {
            self.raised.set(Some(raised));
            Error::Cancelled
        })
    }
}

fn neighbours_of(lists: &Bound<PyAny>, top: usize) -> PyResult<Neighbours> {
    let (others, evidence): (Matrix<i32>, Matrix<f32>) = lists.extract()?;
    let (others, evidence) = (others.as_array(), evidence.as_array());
    let mut lists = Neighbours::new(others.nrows(), top)?;
    let rows = others.rows().into_iter().zip(evidence.rows());
    for (list, (others, evidence)) in lists.neighbours.chunks_mut(top).zip(rows) {
        for (place, (&other, &evidence)) in list.iter_mut().zip(others.iter().zip(evidence)) {
            let is_listed = other >= 0 && evidence.is_finite();
            *place = if is_listed {
                (evidence, other as u32)
            } else {
                NONE
            };
        }
    }
    Ok(lists)
}

impl Neighbourhood for Adapter<'_> {
    fn is_approximate(&self) -> bool {
        self.is_approximate
    }

    fn across(&self, top: usize, _: &Run) -> Result<[Neighbours; 2]> {
        self.keeping_exception(|| {
            let both = self.search.call_method1("across", (top,))?;
            Ok([
                neighbours_of(&both.get_item(0)?, top)?,
                neighbours_of(&both.get_item(1)?, top)?,
            ])
        })
    }

    fn within(&self, side: usize, rows: &[u32], top: usize, _: &Run) -> Result<Neighbours> {
        let rows = PyArray1::from_iter(self.search.py(), rows.iter().map(|&row| i64::from(row)));
        self.keeping_exception(|| {
            neighbours_of(&self.search.call_method1("within", (side, rows, top))?, top)
        })
    }
}

/// The blocks to search in, or `None` if they are these.
#[pyfunction]
pub fn merge_blocks<'py>(
    py: Python<'py>,
    blocks: [Array<u32>; 2],
) -> PyResult<Option<[Bound<'py, PyArray1<u32>>; 2]>> {
    let blocks = [blocks[0].as_slice()?, blocks[1].as_slice()?];
    let merged = merge_small_blocks(blocks, &TrustConfig::default())?;
    Ok(merged.map(|sides| sides.map(|side| PyArray1::from_vec(py, side))))
}

/// [`crate::trust::judge`] on a [`Search`], or on a search in Python. `known` holds the true pairs, and the false ones.
#[pyfunction]
pub fn judge<'py>(
    search: Bound<'py, PyAny>,
    lengths: [Array<u64>; 2],
    blocks: Option<[Array<u32>; 2]>,
    known: [Matrix<u32>; 2],
    options: (Option<Listed>, Option<usize>, f64),
    config: &str,
    control: &Control,
) -> PyResult<Bound<'py, PyDict>> {
    let (prior, many, optimism) = options;
    let problem = Problem {
        lengths: [lengths[0].as_slice()?, lengths[1].as_slice()?],
        blocks: match &blocks {
            Some([left, right]) => Some([left.as_slice()?, right.as_slice()?]),
            None => None,
        },
        true_pairs: known[0].as_slice()?.as_chunks().0,
        false_pairs: known[1].as_slice()?.as_chunks().0,
        prior: match &prior {
            Some((pairs, weights)) => Some(Prior {
                pairs: pairs.as_slice()?.as_chunks().0,
                weights: weights.as_ref().map(Array::as_slice).transpose()?,
            }),
            None => None,
        },
        many,
        optimism,
    };
    let (py, config) = (search.py(), configured::<TrustConfig>(config)?);
    if let Ok(search) = search.cast::<Search>() {
        let search = search.get();
        let judge = |run: &Run| crate::trust::judge(search.neighbourhood(), &problem, &config, run);
        return candidate_arrays(py, search.run(py, control, judge)?);
    }
    let adapter = Adapter {
        is_approximate: search.getattr("is_approximate")?.is_truthy()?,
        search,
        raised: Cell::new(None),
    };
    // The search uses the pool itself, so it is asked from the calling thread.
    let survey = Survey::new(&adapter, &problem, &config, &Run::serial())
        .map_err(|error| adapter.raised.take().unwrap_or_else(|| error.into()))?;
    let cost = 4000.0 * problem.shape()[0] as f64;
    let found = control.run(py, cost, |run| survey.judge(&problem, &config, run))?;
    candidate_arrays(py, found)
}

/// The members of Python's `Assessment`.
fn candidate_arrays(py: Python<'_>, found: Candidates) -> PyResult<Bound<'_, PyDict>> {
    let (members, pairs) = (PyDict::new(py), || found.pairs.iter());
    for (side, name) in ["left", "right"].into_iter().enumerate() {
        let ends = collected(pairs().map(|pair| i64::from(pair.ends[side])))?;
        members.set_item(name, PyArray1::from_vec(py, ends))?;
    }
    members.set_item("estimated_matches", found.estimated_matches)?;
    members.set_item("drift", found.drift)?;
    members.set_item("least_weight", -TrustConfig::default().most_against)?;
    members.set_item("duplicates", found.duplicates)?;
    members.set_item("copies", found.copies)?;
    for (name, values) in [
        ("margins", collected(pairs().map(|pair| pair.margin))?),
        ("q_values", found.q_values()?),
        ("probabilities", found.probabilities),
        ("match_weights", found.match_weights),
        ("decoy_margins", found.decoy_margins),
    ] {
        members.set_item(name, PyArray1::from_vec(py, values))?;
    }
    Ok(members)
}
