//! The table readers' numbering and grouping of rows.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::ingest;

/// Numbers byte strings by first appearance.
#[pyclass(module = "ssm_rs._core")]
#[derive(Default)]
pub struct Interner(ingest::Interner);

#[pymethods]
impl Interner {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// The code of each string `data[offsets[i]:offsets[i + 1]]`.
    fn encode<'py>(
        &mut self,
        py: Python<'py>,
        data: PyReadonlyArray1<'py, u8>,
        offsets: PyReadonlyArray1<'py, i64>,
    ) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let (data, offsets) = (data.as_slice()?, offsets.as_slice()?);
        Ok(py.detach(|| self.0.encode(data, offsets))?.into_pyarray(py))
    }

    /// Hand over the data and offsets of the distinct strings, and start afresh.
    fn finish<'py>(
        &mut self,
        py: Python<'py>,
    ) -> (Bound<'py, PyArray1<u8>>, Bound<'py, PyArray1<usize>>) {
        let strings = std::mem::take(&mut self.0).into_strings();
        (
            strings.bytes.into_pyarray(py),
            strings.offsets.into_pyarray(py),
        )
    }
}

/// The place of each row, taken from `next[id]`, which then moves on by one.
#[pyfunction]
pub fn next_places<'py>(
    py: Python<'py>,
    ids: PyReadonlyArray1<'py, u32>,
    mut next: PyReadwriteArray1<'py, i64>,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (ids, next) = (ids.as_slice()?, next.as_slice_mut()?);
    Ok(py
        .detach(|| ingest::next_places(ids, next))?
        .into_pyarray(py))
}
