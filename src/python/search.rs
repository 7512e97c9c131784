//! The search of two sides under a model: here, from kept lists, or through an executor in Python.

use std::sync::{Arc, Mutex};

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix, PyReadwriteArray1};
use pyo3::prelude::*;

use super::both;
use super::control::Control;
use super::corpus::{GivenLists, ListArrays, list_arrays, lists_of, scorer};
use super::engine::{Selection, selection};
use super::model::{Model, configured};
use super::profiles::Profiles;
use super::scorer::Scorer;
use crate::assign::Goal;
use crate::corpus::cache::{self, CachedSearch, FlooredLists};
use crate::corpus::{self, Corpus, Executor, Query, SearchConfig};
use crate::error::{Error, Result};
use crate::neighbours::{Neighbourhood, Neighbours};
use crate::run::{Run, lock};
use crate::trust::TrustConfig;

/// A Python object with the methods of [`Executor`].
struct Remote {
    executor: Py<PyAny>,
    /// The exception that ended a call. The core's errors cannot carry it.
    raised: Mutex<Option<PyErr>>,
}

impl Remote {
    fn call<T>(&self, call: impl FnOnce(&Bound<PyAny>) -> PyResult<T>) -> Result<T> {
        Python::attach(|py| call(self.executor.bind(py))).map_err(|raised| {
            *lock(&self.raised) = Some(raised);
            Error::Cancelled
        })
    }
}

impl Executor for Remote {
    fn nearest(&self, query: Query, _: &Run) -> Result<[Neighbours; 2]> {
        self.call(|executor| {
            let rows =
                PyArray1::from_iter(executor.py(), query.rows.iter().map(|&row| i64::from(row)));
            let arguments = (query.side, query.among, rows, query.places, query.exact);
            let [own, theirs]: [GivenLists; 2] =
                executor.call_method1("nearest", arguments)?.extract()?;
            Ok([lists_of(&own)?, lists_of(&theirs)?])
        })
    }

    fn evidence(&self, pairs: &[[u32; 2]], _: &Run) -> Result<Vec<f32>> {
        self.call(|executor| {
            let ends = |side: usize| {
                PyArray1::from_iter(executor.py(), pairs.iter().map(|its| i64::from(its[side])))
            };
            let found: Array<f32> = executor
                .call_method1("evidence", (ends(0), ends(1)))?
                .extract()?;
            Ok(found.as_slice()?.to_vec())
        })
    }
}

enum Place {
    Local(Arc<[Corpus; 2]>),
    Cached(CachedSearch),
    Remote(Arc<Remote>),
}

/// The lists that a search leaves for the next.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Cache(cache::Cache);

type CacheArrays<'py> = (
    [Bound<'py, PyArray1<u32>>; 2],
    Vec<(ListArrays<'py>, Bound<'py, PyArray1<f32>>)>,
);

#[pymethods]
impl Cache {
    /// The inverse of `arrays`.
    #[new]
    fn new(groups: [Array<u32>; 2], sets: Vec<(GivenLists, Array<f32>)>) -> PyResult<Self> {
        let set = |(lists, floors): &(GivenLists, Array<f32>)| {
            Ok(FlooredLists {
                lists: lists_of(lists)?,
                floors: floors.as_slice()?.to_vec(),
            })
        };
        let cache = cache::Cache {
            groups: both(&groups)?.map(<[_]>::to_vec),
            sets: sets.iter().map(set).collect::<PyResult<_>>()?,
        };
        cache.check()?;
        Ok(Self(cache))
    }

    /// Each side's groups, and each set's lists and floors.
    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<CacheArrays<'py>> {
        let set = |set: &FlooredLists| {
            Ok((
                list_arrays(py, &set.lists)?,
                PyArray1::from_slice(py, &set.floors),
            ))
        };
        Ok((
            self.0
                .groups
                .each_ref()
                .map(|side| PyArray1::from_slice(py, side)),
            self.0.sets.iter().map(set).collect::<PyResult<_>>()?,
        ))
    }
}

#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Search {
    search: Arc<corpus::Search>,
    place: Place,
    level: f64,
}

type Earlier<'py> = (
    Option<PyRef<'py, Cache>>,
    [Array<'py, u32>; 2],
    [Option<PyRef<'py, Search>>; 2],
);

/// Lists of this length serve the estimate of trust too, so one search does for both.
fn places() -> usize {
    TrustConfig::default().top
}

fn corpora(
    model: &Model,
    sides: [PyRef<Profiles>; 2],
    blocks: &[Array<u32>; 2],
    config: &str,
) -> PyResult<[Corpus; 2]> {
    let (profiles, config) = (
        sides.map(|side| side.0.clone()),
        configured::<SearchConfig>(config)?,
    );
    Ok(config.corpora(profiles, &model.0.weights, Some(both(blocks)?))?)
}

impl Search {
    /// Runs `work`. An executor in Python is called from this thread, which hears signals.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        control: &Control,
        work: impl FnOnce(&Run) -> Result<T> + Send,
    ) -> PyResult<T> {
        let Place::Remote(remote) = &self.place else {
            let [left, right] = self.search.shape();
            return control.run(py, 100.0 * (left * right) as f64, work);
        };
        py.detach(|| work(&Run::serial()))
            .map_err(|error| lock(&remote.raised).take().unwrap_or_else(|| error.into()))
    }

    pub fn neighbourhood(&self) -> &(dyn Neighbourhood + Sync) {
        match &self.place {
            Place::Cached(cached) => cached,
            _ => &*self.search,
        }
    }

    pub fn corpora(&self) -> Result<&[Corpus; 2]> {
        match &self.place {
            Place::Local(corpora) => Ok(corpora),
            Place::Cached(cached) => Ok(cached.corpora()),
            Place::Remote(_) => Err(Error::input("the profiles are on a cluster")),
        }
    }
}

#[pymethods]
impl Search {
    #[new]
    fn new(
        model: &Model,
        sides: [PyRef<Profiles>; 2],
        blocks: [Array<u32>; 2],
        config: &str,
    ) -> PyResult<Self> {
        let corpora = Arc::new(corpora(model, sides, &blocks, config)?);
        Ok(Self {
            search: Arc::new(corpus::Search::local(corpora.clone())?),
            place: Place::Local(corpora),
            level: model.0.level,
        })
    }

    /// The search that `executor` runs.
    #[staticmethod]
    fn remote(
        model: &Model,
        executor: Py<PyAny>,
        blocks: [Array<u32>; 2],
        config: &str,
    ) -> PyResult<Self> {
        let remote = Arc::new(Remote {
            executor,
            raised: Mutex::default(),
        });
        Ok(Self {
            search: Arc::new(corpus::Search::new(
                remote.clone(),
                both(&blocks)?,
                &configured(config)?,
            )?),
            place: Place::Remote(remote),
            level: model.0.level,
        })
    }

    /// As [`CachedSearch::new`]. `earlier` has the lists, the unchanged positions, and for each side
    /// the search whose index may be used again.
    #[staticmethod]
    fn cached(
        model: &Model,
        sides: [PyRef<Profiles>; 2],
        blocks: [Array<u32>; 2],
        config: &str,
        earlier: Earlier,
        control: Bound<Control>,
    ) -> PyResult<Self> {
        let corpora = corpora(model, sides, &blocks, config)?;
        let (cache, unchanged) = (earlier.0.as_ref().map(|its| &its.0), both(&earlier.1)?);
        let indexed = [0, 1].map(|side| Some(&earlier.2[side].as_ref()?.corpora().ok()?[side]));
        let cached = control.get().run(control.py(), f64::MAX, |run| {
            CachedSearch::new(corpora, places(), cache, unchanged, indexed, run)
        })?;
        Ok(Self {
            search: cached.search.clone(),
            place: Place::Cached(cached),
            level: model.0.level,
        })
    }

    /// The lists of a cached search.
    fn cache(&self) -> Option<Cache> {
        let Place::Cached(cached) = &self.place else {
            return None;
        };
        Some(Cache(cached.with_cache(Clone::clone)))
    }

    /// Whether each block is searched through an index.
    #[getter]
    fn indexed(&self) -> Vec<bool> {
        self.search.indexed.clone()
    }

    fn candidate_recall(&self, py: Python<'_>, control: &Control) -> PyResult<Option<f64>> {
        if !self.search.is_approximate() {
            return Ok(None);
        }
        self.run(py, control, |run| {
            let [lists, _] = self.neighbourhood().across(places(), run)?;
            self.search.candidate_recall(&lists, run)
        })
    }

    /// The scores of some pairs.
    fn scores<'py>(
        &self,
        py: Python<'py>,
        pairs: Matrix<u32>,
        control: &Control,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let pairs = pairs.as_slice()?.as_chunks().0;
        Ok(PyArray1::from_vec(
            py,
            self.run(py, control, |run| {
                self.search.scores(pairs, self.level, run)
            })?,
        ))
    }

    /// The `top` closest partners of each left sequence, or if `flipped` of each right one.
    fn nearest<'py>(
        &self,
        py: Python<'py>,
        top: usize,
        flipped: bool,
        control: &Control,
    ) -> PyResult<Selection<'py>> {
        let find = |run: &Run| {
            self.search
                .nearest(flipped.into(), top, places(), self.level, run)
        };
        Ok(selection(py, &self.run(py, control, find)?))
    }

    /// The best one-to-one pairs in the lists: `k` of them, those within `threshold`, or else all.
    fn assign<'py>(
        &self,
        py: Python<'py>,
        k: Option<usize>,
        threshold: Option<f64>,
        control: &Control,
    ) -> PyResult<Selection<'py>> {
        let goal = k.map(Goal::Pairs).or(threshold.map(Goal::Threshold));
        Ok(selection(
            py,
            &self.run(py, control, |run| {
                self.search.assign(goal, places(), self.level, run)
            })?,
        ))
    }

    /// Writes the evidence of every pair to `out`, row by row.
    fn matrix(
        &self,
        py: Python<'_>,
        mut out: PyReadwriteArray1<f64>,
        control: &Control,
    ) -> PyResult<()> {
        let ([left, right], out) = (self.corpora()?, out.as_slice_mut()?);
        self.run(py, control, |run| right.matrix(&left.profiles, out, run))
    }

    /// The scorer for the exact selections.
    fn scorer(&self) -> PyResult<Scorer> {
        let [left, right] = self.corpora()?;
        scorer(&left.profiles, right, self.level)
    }
}
