//! Runs core work without the GIL, while the calling thread watches for signals and reports.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::prelude::*;

use crate::error::{Error, Result};
use crate::run::{Run, pool};

/// Work shorter than this stays on the calling thread: a hand-off would cost more than it saves.
const INLINE_NANOSECONDS: f64 = 300_000.0;

const POLL: Duration = Duration::from_millis(50);

/// How a long call runs: on how many threads, and who hears of its progress.
///
/// With 0 threads it stays on the calling thread, deaf to signals, as a cluster's jobs do.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Control {
    threads: usize,
    progress: Option<Py<PyAny>>,
}

#[pymethods]
impl Control {
    #[new]
    #[pyo3(signature = (threads, progress=None))]
    fn new(threads: usize, progress: Option<Py<PyAny>>) -> Self {
        Self { threads, progress }
    }
}

impl Control {
    /// Runs `work`, which takes roughly `nanoseconds` on one thread.
    ///
    /// An exception from a signal handler or from the progress callback cancels it and is raised.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        nanoseconds: f64,
        work: impl FnOnce(&Run) -> Result<T> + Send,
    ) -> PyResult<T> {
        if self.threads == 0 || nanoseconds < INLINE_NANOSECONDS {
            let run = Run::serial();
            let value = py.detach(|| work(&run))?;
            return self.report(py, &run).map(|()| value);
        }
        let pool = pool(self.threads)?;
        let run = &Run::on(&pool);
        let outcome: PyResult<Result<T>> = py.detach(|| {
            let (sender, receiver) = channel();
            pool.in_place_scope(|scope| {
                scope.spawn(move |_| drop(sender.send(work(run))));
                loop {
                    match receiver.recv_timeout(POLL) {
                        Ok(outcome) => return Ok(outcome),
                        // The work panicked, and the scope is about to pass that on.
                        Err(RecvTimeoutError::Disconnected) => return Ok(Err(Error::Cancelled)),
                        Err(RecvTimeoutError::Timeout) => {}
                    }
                    Python::attach(|py| py.check_signals().and_then(|()| self.report(py, run)))
                        .inspect_err(|_| run.cancel())?;
                }
            })
        });
        let value = outcome??;
        self.report(py, run).map(|()| value)
    }

    fn report(&self, py: Python<'_>, run: &Run) -> PyResult<()> {
        match (&self.progress, run.progress()) {
            (Some(callback), (done, total)) if total > 0 => {
                callback.call1(py, (done, total)).map(drop)
            }
            _ => Ok(()),
        }
    }
}
