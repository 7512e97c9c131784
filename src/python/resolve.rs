//! Grouping ids into entities.

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix};
use pyo3::prelude::*;

use super::control::Control;
use super::events::EventArrays;
use super::model::{Model, configured};
use crate::error::{collected, filled};
use crate::resolve::{Edge, Groups, ResolveConfig, duplicates, group, weigh_third_tables};

/// Each item's group, and its support.
type GroupArrays<'py> = (Bound<'py, PyArray1<u32>>, Bound<'py, PyArray1<f64>>);

fn arrays(py: Python<'_>, Groups { numbers, support }: Groups) -> GroupArrays<'_> {
    (
        PyArray1::from_vec(py, numbers),
        PyArray1::from_vec(py, support),
    )
}

/// The groups of duplicates within one table, and whether all pairs were compared.
#[pyfunction]
pub fn group_duplicates<'py>(
    py: Python<'py>,
    model: &Model,
    events: EventArrays,
    blocks: Option<Array<u32>>,
    fdr: f64,
    search: &str,
    control: &Control,
) -> PyResult<(GroupArrays<'py>, bool)> {
    let (events, search) = (events.events()?, configured(search)?);
    let blocks = blocks.as_ref().map(|codes| codes.as_slice()).transpose()?;
    let (groups, exact) = control.run(py, f64::MAX, |run| {
        let found = duplicates(
            &events,
            blocks,
            &model.0,
            &search,
            &ResolveConfig::default(),
            run,
        )?;
        let groups = group(&found.edges, &filled(1, events.ids())?, None, fdr, run)?;
        Ok((groups, found.exact))
    })?;
    Ok((arrays(py, groups), exact))
}

/// The groups of the items of several tables, from the probabilities of some pairs of them.
#[pyfunction]
pub fn group_tables<'py>(
    py: Python<'py>,
    pairs: Matrix<u32>,
    probabilities: Array<f64>,
    sizes: Array<u32>,
    tables: Array<u32>,
    fdr: f64,
    control: &Control,
) -> PyResult<GroupArrays<'py>> {
    let given = (pairs.as_slice()?.as_chunks().0.iter()).zip(probabilities.as_slice()?);
    let mut edges = collected(given.map(|(&ends, &probability)| Edge { ends, probability }))?;
    let (sizes, tables) = (sizes.as_slice()?, tables.as_slice()?);
    let groups = control.run(py, 1000.0 * edges.len() as f64, |run| {
        weigh_third_tables(&mut edges, tables, &ResolveConfig::default(), run)?;
        group(&edges, sizes, Some(tables), fdr, run)
    })?;
    Ok(arrays(py, groups))
}
