//! Hands the jobs of a search to a Python object that has them run elsewhere.

use std::sync::Mutex;

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::control::Control;
use crate::cluster::{self, Remote};
use crate::error::{Error, Result};
use crate::run::{Run, lock};
use crate::search::Search;

/// A sequence of jobs: a shard of rows, the first shard of columns, the one past their last, and
/// the query.
#[pyclass(frozen, sequence, module = "ssm_rs._core")]
struct Jobs(cluster::Jobs);

#[pymethods]
impl Jobs {
    fn __len__(&self) -> usize {
        self.0.count()
    }

    fn __getitem__<'py>(
        &self,
        py: Python<'py>,
        number: usize,
    ) -> PyResult<(usize, usize, usize, Bound<'py, PyBytes>)> {
        let job = self.0.get(number).ok_or(PyIndexError::new_err(number))??;
        let query = PyBytes::new(py, &job.query);
        Ok((job.rows, job.columns.start, job.columns.end, query))
    }
}

/// A Python object with `shards` and `bands` as in [`Remote`], and a generator `run(jobs)`.
///
/// The generator yields each answer, and None now and then while it waits.
pub struct Cluster {
    object: Py<PyAny>,
    shards: Vec<u32>,
    bands: Vec<usize>,
}

impl Cluster {
    pub fn new(py: Python<'_>, object: Py<PyAny>) -> PyResult<Self> {
        let shards = object.getattr(py, "shards")?.extract(py)?;
        let bands = object.getattr(py, "bands")?.extract(py)?;
        Ok(Self {
            object,
            shards,
            bands,
        })
    }

    /// Runs `work` with a search on the cluster. An exception from there is raised as it is.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        control: &Control,
        work: impl FnOnce(&dyn Search, &Run) -> Result<T> + Send,
    ) -> PyResult<T> {
        let failure = Mutex::new(None);
        let submit = |jobs: cluster::Jobs,
                      merge: &mut (dyn FnMut(&[u8]) -> Result<()> + Send),
                      run: &Run| {
            Python::attach(|py| self.submit(py, jobs, merge, run)).map_err(|error| {
                *lock(&failure) = Some(error);
                Error::Cancelled
            })?
        };
        let remote = Remote {
            shards: &self.shards,
            bands: &self.bands,
            submit: &submit,
        };
        let outcome = control.run(py, f64::INFINITY, |run| work(&remote, run));
        lock(&failure).take().map_or(outcome, Err)
    }

    fn submit(
        &self,
        py: Python<'_>,
        jobs: cluster::Jobs,
        merge: &mut (dyn FnMut(&[u8]) -> Result<()> + Send),
        run: &Run,
    ) -> PyResult<Result<()>> {
        let answers = self.object.bind(py).call_method1("run", (Jobs(jobs),))?;
        for answer in answers.try_iter()? {
            let answer = answer?;
            let bytes: Option<&[u8]> = answer.extract()?;
            let merged = py.detach(|| run.check().and_then(|()| bytes.map_or(Ok(()), &mut *merge)));
            if merged.is_err() {
                answers.call_method0("close")?;
                return Ok(merged);
            }
        }
        Ok(Ok(()))
    }
}
