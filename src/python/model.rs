//! Fitting a model, storing it, and applying it to events.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix, PyReadwriteArray1};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use serde::de::DeserializeOwned;

use super::control::Control;
use super::events::EventArrays;
use super::profiles::Profiles;
use super::tallies::{PackedArrays, packed_arrays};
use crate::corpus::score::score_of;
use crate::correspondence::columns;
use crate::error::{Error, Result};
use crate::events::Events;
use crate::fit::{self, FitConfig};
use crate::linker::tallies::Packed;
use crate::model::evidence::Pairing;
use crate::model::{self};
use crate::trust::Problem;

/// A configuration from the JSON of those of its fields that are not the default.
pub fn configured<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|cause| Error::input(format!("bad settings: {cause}")))
}

/// For each left column, how unlike its values those of each right column are.
#[pyfunction]
pub fn column_distances(left: EventArrays, right: EventArrays) -> PyResult<Vec<Vec<f64>>> {
    Ok(columns::distances([&left.events()?, &right.events()?]))
}

/// The ids that a model is fitted on.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Sample(fit::Sample, FitConfig);

#[pymethods]
impl Sample {
    /// `known` holds the true pairs, and the false ones.
    #[new]
    fn new(
        lengths: [Array<u64>; 2],
        rows: [usize; 2],
        blocks: Option<[Array<u32>; 2]>,
        known: [Matrix<u32>; 2],
        config: &str,
    ) -> PyResult<Self> {
        let problem = Problem {
            lengths: [lengths[0].as_slice()?, lengths[1].as_slice()?],
            blocks: blocks.as_ref().map(super::both).transpose()?,
            true_pairs: known[0].as_slice()?.as_chunks().0,
            false_pairs: known[1].as_slice()?.as_chunks().0,
            ..Problem::default()
        };
        let config = configured(config)?;
        Ok(Self(fit::Sample::draw(&problem, rows, &config)?, config))
    }

    /// The rising positions of one side's ids, and how many events of each are needed at most.
    fn ids<'py>(&self, py: Python<'py>, side: bool) -> (Bound<'py, PyArray1<i64>>, usize) {
        let ids = self.0.ids[usize::from(side)]
            .iter()
            .map(|&id| i64::from(id));
        let longest = self.0.longest[usize::from(side)].min(u32::MAX as usize);
        (PyArray1::from_iter(py, ids), longest)
    }

    fn fit(
        &self,
        py: Python<'_>,
        left: EventArrays,
        right: Option<EventArrays>,
        control: &Control,
    ) -> PyResult<Model> {
        let (left, right) = (
            left.events()?,
            right.as_ref().map(EventArrays::events).transpose()?,
        );
        let fitted = control.run(py, f64::MAX, |run| {
            self.0.fit(&left, right.as_ref(), &self.1, run)
        })?;
        Ok(Model(fitted))
    }
}

/// A fitted model.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Model(pub model::Model);

impl Model {
    /// About the nanoseconds that counting these events takes.
    pub fn cost(&self, events: &Events) -> f64 {
        20.0 * ((events.rows() + events.ids()) * self.0.views.len()) as f64
    }
}

#[pymethods]
impl Model {
    /// The inverse of `encode`.
    #[new]
    fn new(header: &str, parts: Vec<PyBackedBytes>) -> PyResult<Self> {
        Ok(Self(model::Model::decode(header, &parts)?))
    }

    /// The JSON header and the binary parts.
    fn encode<'py>(&self, py: Python<'py>) -> PyResult<(String, Vec<Bound<'py, PyBytes>>)> {
        let (header, parts) = self.0.encode()?;
        Ok((
            header,
            parts.iter().map(|part| PyBytes::new(py, part)).collect(),
        ))
    }

    /// The model with the views at these positions.
    fn only(&self, views: Vec<usize>) -> Self {
        Self(self.0.only(&views))
    }

    /// The profiles of the left (0) or the right (1) side.
    fn profiles(
        &self,
        py: Python<'_>,
        events: EventArrays,
        side: usize,
        control: &Control,
    ) -> PyResult<Profiles> {
        let events = events.events()?;
        let made = control.run(py, self.cost(&events), |run| {
            self.0.profiles(&events, side, run)
        })?;
        Ok(Profiles(Arc::new(made)))
    }

    /// What `events` add to sequences with these `carries`, which move on past them.
    fn count<'py>(
        &self,
        py: Python<'py>,
        events: EventArrays,
        side: usize,
        mut carries: PyReadwriteArray1<f64>,
        control: &Control,
    ) -> PyResult<PackedArrays<'py>> {
        let (events, carries) = (events.events()?, carries.as_slice_mut()?);
        self.0.check(&events, side)?;
        let counter = self.0.counter(side);
        let packed = control.run(py, self.cost(&events), |run| {
            let mut packed = Packed::default();
            for counts in counter.resume(&events, carries, run)? {
                packed.extend(&counts)?;
            }
            Ok(packed)
        })?;
        Ok(packed_arrays(py, packed))
    }

    /// The share of a column's symbols that the model knows, if it has a view of them.
    fn familiarity(
        &self,
        events: EventArrays,
        side: usize,
        column: usize,
    ) -> PyResult<Option<f64>> {
        Ok(self.0.familiarity(&events.events()?, side, column)?)
    }

    /// How many numbers a carry has.
    fn carry_size(&self) -> usize {
        self.0.counter(0).new_carry().len()
    }

    /// The two features of each view of some pairs, end to end.
    fn features<'py>(
        &self,
        py: Python<'py>,
        sides: [PyRef<Profiles>; 2],
        pairs: Matrix<u32>,
        control: &Control,
    ) -> PyResult<Bound<'py, PyArray1<f32>>> {
        let (pairs, weights) = (pairs.as_slice()?.as_chunks().0, &self.0.weights);
        let [rows, columns] = sides.each_ref().map(|side| &*side.0);
        let cost = pairs.len() as f64 * (20.0 + rows.mean_size());
        let pairing = Pairing {
            rows,
            columns,
            weights,
        };
        Ok(PyArray1::from_vec(
            py,
            control.run(py, cost, |run| pairing.features(pairs, run))?,
        ))
    }

    /// Replaces each pair's evidence by its score.
    fn to_scores(&self, mut evidence: PyReadwriteArray1<f64>) -> PyResult<()> {
        let cells = evidence.as_slice_mut()?.iter_mut();
        cells.for_each(|cell| *cell = score_of(*cell - self.0.level));
        Ok(())
    }
}
