//! Look-ups in one side of a linker.

use numpy::{PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix};
use pyo3::prelude::*;

use super::control::Control;
use super::model::{Model, configured};
use super::profiles::Profiles;
use super::search::Search;
use crate::corpus::score::score_of;
use crate::linker::{self, Askers};

/// Some ids' profiles and blocks.
type Given<'py> = (PyRef<'py, Profiles>, Array<'py, u32>);

/// The positions of the askers and of their partners, and then the other members of each pair.
type FoundArrays<'py> = (
    [Bound<'py, PyArray1<i64>>; 2],
    Bound<'py, PyArray1<f64>>,
    Bound<'py, PyArray1<bool>>,
    Bound<'py, PyArray1<f64>>,
    Bound<'py, PyArray1<f64>>,
);

/// About how long one asker takes, in nanoseconds.
const ASKER_COST: f64 = 50_000.0;

fn askers<'a>(given: &'a Given) -> PyResult<Askers<'a>> {
    Ok(Askers {
        profiles: given.0.0.clone(),
        blocks: given.1.as_slice()?,
    })
}

#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Lookup {
    lookup: linker::Lookup,
    level: f64,
}

#[pymethods]
impl Lookup {
    /// As [`linker::Lookup::new`]. `earlier` is a search that has the held ids as one of its sides.
    #[new]
    fn new(
        model: &Model,
        sides: [Given; 2],
        labels: Option<(Matrix<u32>, Array<f64>)>,
        earlier: Option<&Search>,
        config: &str,
        control: Bound<Control>,
    ) -> PyResult<Self> {
        let (sides, config) = (
            [askers(&sides[0])?, askers(&sides[1])?],
            configured(config)?,
        );
        let sorted = |(pairs, chances): (Matrix<u32>, Array<f64>)| -> PyResult<_> {
            let pairs = pairs.as_slice()?.as_chunks::<2>().0.iter().copied();
            let mut labels = Vec::from_iter(pairs.zip(chances.as_slice()?.iter().copied()));
            labels.sort_unstable_by_key(|label| label.0);
            Ok(labels)
        };
        let labels = labels.map(sorted).transpose()?;
        let earlier = earlier.map(Search::corpora).transpose()?;
        let earlier = earlier.map(|corpora| &corpora[sides[1].profiles.side]);
        let lookup = control.get().run(control.py(), f64::MAX, |run| {
            linker::Lookup::new(
                sides,
                labels.as_deref(),
                &model.0.weights,
                earlier,
                &config,
                run,
            )
        })?;
        Ok(Self {
            lookup,
            level: model.0.level,
        })
    }

    #[getter]
    fn candidate_recall(&self) -> Option<f64> {
        self.lookup.candidate_recall
    }

    /// As [`linker::Lookup::find`].
    fn find<'py>(
        &self,
        py: Python<'py>,
        given: Given,
        top: usize,
        known: [Matrix<u32>; 2],
        control: &Control,
    ) -> PyResult<FoundArrays<'py>> {
        let askers = askers(&given)?;
        let known = [known[0].as_slice()?, known[1].as_slice()?].map(|it| it.as_chunks().0);
        let cost = ASKER_COST * askers.blocks.len() as f64;
        let found = control.run(py, cost, |run| self.lookup.find(&askers, top, known, run))?;
        let all = || found.iter();
        Ok((
            [0, 1].map(|end| PyArray1::from_iter(py, all().map(|it| it.ends[end].into()))),
            PyArray1::from_iter(
                py,
                all().map(|it| score_of(f64::from(it.evidence) - self.level)),
            ),
            PyArray1::from_iter(py, all().map(|it| it.tied)),
            PyArray1::from_iter(py, all().map(|it| it.probability)),
            PyArray1::from_iter(py, all().map(|it| it.match_weight)),
        ))
    }
}
