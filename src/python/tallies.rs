//! The counts that a linker keeps for each id. Python holds their bytes and offsets.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1 as Array};
use pyo3::prelude::*;

use super::control::Control;
use super::model::Model;
use super::profiles::Profiles;
use crate::error::{collected, ensure};
use crate::linker::tallies::{Packed, Tallies};
use crate::model::counting::Counts;

type Given<'py> = (Array<'py, u8>, Array<'py, i64>);
pub type PackedArrays<'py> = (Bound<'py, PyArray1<u8>>, Bound<'py, PyArray1<i64>>);

/// The number of tokens in each view of each id, the tokens, and their counts.
type Unpacked<'py> = (
    Bound<'py, PyArray1<i64>>,
    Bound<'py, PyArray1<u32>>,
    Bound<'py, PyArray1<f64>>,
);

fn borrowed<'a>(model: &Model, given: &'a Given) -> PyResult<Tallies<'a>> {
    Ok(Tallies {
        views: model.0.views.len(),
        bytes: given.0.as_slice()?,
        offsets: given.1.as_slice()?,
    })
}

pub fn packed_arrays(py: Python<'_>, packed: Packed) -> PackedArrays<'_> {
    (
        PyArray1::from_vec(py, packed.bytes),
        PyArray1::from_vec(py, packed.offsets),
    )
}

/// The inverse of `unpack_tallies`.
#[pyfunction]
pub fn pack_tallies<'py>(
    py: Python<'py>,
    model: &Model,
    sizes: Array<i64>,
    tokens: Array<u32>,
    counts: Array<f64>,
) -> PyResult<PackedArrays<'py>> {
    let mut end = 0usize;
    let end_of = |&size: &i64| {
        end = end.saturating_add(size as usize);
        end
    };
    let counts = Counts {
        views: model.0.views.len(),
        ends: collected(sizes.as_slice()?.iter().map(end_of))?,
        tokens: collected(tokens.as_slice()?.iter().copied())?,
        counts: collected(counts.as_slice()?.iter().copied())?,
    };
    ensure(
        counts.ends.len().is_multiple_of(counts.views)
            && [counts.tokens.len(), counts.counts.len()] == [end; 2],
        "the counts do not fit their tokens",
    )?;
    let mut packed = Packed::default();
    packed.extend(&counts)?;
    Ok(packed_arrays(py, packed))
}

/// The counts of the ids at these positions.
#[pyfunction]
pub fn unpack_tallies<'py>(
    py: Python<'py>,
    model: &Model,
    tallies: Given,
    positions: Array<i64>,
) -> PyResult<Unpacked<'py>> {
    let counts = borrowed(model, &tallies)?.unpacked(positions.as_slice()?)?;
    let starts = std::iter::once(&0).chain(&counts.ends);
    let sizes = counts
        .ends
        .iter()
        .zip(starts)
        .map(|(end, start)| (end - start) as i64);
    Ok((
        PyArray1::from_iter(py, sizes),
        PyArray1::from_vec(py, counts.tokens),
        PyArray1::from_vec(py, counts.counts),
    ))
}

/// As [`Tallies::plus`].
#[pyfunction]
pub fn add_tallies<'py>(
    py: Python<'py>,
    model: &Model,
    tallies: Given,
    ours: Array<i64>,
    later: Given,
    control: &Control,
) -> PyResult<PackedArrays<'py>> {
    let (held, later) = (borrowed(model, &tallies)?, borrowed(model, &later)?);
    let (ours, cost) = (ours.as_slice()?, 4.0 * later.bytes.len() as f64);
    Ok(packed_arrays(
        py,
        control.run(py, cost, |run| held.plus(ours, later, run))?,
    ))
}

/// As [`Tallies::profiles`].
#[pyfunction]
pub fn tally_profiles(
    py: Python<'_>,
    model: &Model,
    tallies: Given,
    side: bool,
    positions: Array<i64>,
    control: &Control,
) -> PyResult<Profiles> {
    let (tallies, positions) = (borrowed(model, &tallies)?, positions.as_slice()?);
    let cost = 4.0 * (tallies.bytes.len() / tallies.offsets.len().max(1) * positions.len()) as f64;
    let made = control.run(py, cost, |run| {
        tallies.profiles(&model.0, side.into(), positions, run)
    })?;
    Ok(Profiles(Arc::new(made)))
}
