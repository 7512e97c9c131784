//! The table readers' numbering of ids and symbols.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::intern;

/// Numbers byte strings by first appearance.
#[pyclass(module = "ssm_rs._core")]
#[derive(Default)]
pub struct Interner(intern::Interner);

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
        let (data, offsets) = std::mem::take(&mut self.0).into_parts();
        (data.into_pyarray(py), offsets.into_pyarray(py))
    }
}
