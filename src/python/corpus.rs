//! One side's corpus, as a cluster's worker holds it, and lists of neighbours as NumPy arrays.

use std::sync::Arc;

use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix,
    PyReadwriteArray2,
};
use pyo3::prelude::*;

use super::control::Control;
use super::model::{Model, configured};
use super::profiles::Profiles;
use super::scorer::Scorer;
use crate::corpus::score::ModelScore;
use crate::corpus::{self, Askers, SearchConfig};
use crate::error::{collected, ensure};
use crate::neighbours::{NONE, Neighbours, offer};

/// The positions and the evidence in some lists, a row for each. Free places hold −1 and −∞.
pub type ListArrays<'py> = (Bound<'py, PyArray2<i32>>, Bound<'py, PyArray2<f32>>);
pub type GivenLists<'py> = (Matrix<'py, i32>, Matrix<'py, f32>);

pub fn list_arrays<'py>(py: Python<'py>, lists: &Neighbours) -> PyResult<ListArrays<'py>> {
    let (shape, all) = ([lists.owners(), lists.top], || lists.neighbours.iter());
    Ok((
        PyArray1::from_vec(py, collected(all().map(|its| its.1 as i32))?).reshape(shape)?,
        PyArray1::from_vec(py, collected(all().map(|its| its.0))?).reshape(shape)?,
    ))
}

/// The inverse of [`list_arrays`].
pub fn lists_of((others, evidence): &GivenLists) -> PyResult<Neighbours> {
    let (others, evidence) = (others.as_array(), evidence.as_array());
    ensure(others.dim() == evidence.dim(), "the lists differ in shape")?;
    let neighbour = |(&other, &x): (&i32, &f32)| if other < 0 { NONE } else { (x, other as u32) };
    Ok(Neighbours {
        top: others.ncols(),
        neighbours: collected(others.iter().zip(&evidence).map(neighbour))?,
    })
}

/// Profiles in which others look for partners.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Corpus(corpus::Corpus, f64);

#[pymethods]
impl Corpus {
    /// `blocks` are numbered from 0. Either all of them are `indexed`, or none.
    #[new]
    fn new(
        model: &Model,
        profiles: &Profiles,
        blocks: Array<u32>,
        indexed: bool,
        config: &str,
    ) -> PyResult<Self> {
        let (blocks, config) = (blocks.as_slice()?, configured::<SearchConfig>(config)?);
        let indexed = vec![indexed; blocks.iter().max().map_or(0, |&last| last as usize + 1)];
        // The caller has cut the side into segments.
        let config = SearchConfig {
            segment_bytes: u64::MAX,
            ..config
        };
        let made = corpus::Corpus::new(
            profiles.0.clone(),
            &model.0.weights,
            blocks,
            &indexed,
            &config,
        )?;
        Ok(Self(made, model.0.level))
    }

    /// The lists of `rows`, and those of the sequences here, with so many places each.
    fn nearest<'py>(
        &self,
        py: Python<'py>,
        askers: (PyRef<Profiles>, Array<u32>, Array<u32>),
        places: [usize; 2],
        exact: bool,
        control: &Control,
    ) -> PyResult<[ListArrays<'py>; 2]> {
        let (profiles, rows, blocks) = askers;
        let askers = Askers {
            profiles: &profiles.0,
            rows: rows.as_slice()?,
            blocks: blocks.as_slice()?,
        };
        let [own, theirs] = control.run(py, f64::MAX, |run| {
            self.0.nearest(askers, places, exact, run)
        })?;
        Ok([list_arrays(py, &own)?, list_arrays(py, &theirs)?])
    }

    /// The evidence of some pairs of a sequence of `left` and one here.
    fn evidence<'py>(
        &self,
        py: Python<'py>,
        left: &Profiles,
        pairs: Matrix<u32>,
        control: &Control,
    ) -> PyResult<Bound<'py, PyArray1<f32>>> {
        let (pairing, pairs) = (self.0.pairing(&left.0), pairs.as_slice()?.as_chunks().0);
        Ok(PyArray1::from_vec(
            py,
            control.run(py, f64::MAX, |run| pairing.evidence(pairs, run))?,
        ))
    }

    /// The scorer of the pairs of `left` with the sequences here, for the exact selections.
    fn scorer(&self, left: &Profiles) -> PyResult<Scorer> {
        scorer(&left.0, &self.0, self.1)
    }

    fn build_indexes(&self, py: Python<'_>, control: &Control) -> PyResult<()> {
        control.run(py, f64::MAX, |run| self.0.build_indexes(run))
    }
}

pub fn scorer(
    left: &Arc<crate::model::profiles::Profiles>,
    right: &corpus::Corpus,
    level: f64,
) -> PyResult<Scorer> {
    right.pairing(left).check()?;
    let score = ModelScore {
        sides: [left.clone(), right.profiles.clone()],
        weights: right.weights.clone(),
        level,
    };
    Ok(Scorer::with_search(
        Arc::new(score),
        left.sequences() as u32,
    ))
}

/// The segments of one block's `members`, whose profiles have these `sizes`. `limit` is in bytes, and
/// by default that of an index.
#[pyfunction]
pub fn segments<'py>(
    py: Python<'py>,
    members: Array<u32>,
    sizes: Array<i64>,
    limit: Option<u64>,
    config: &str,
) -> PyResult<Vec<Bound<'py, PyArray1<u32>>>> {
    let (sizes, config) = (sizes.as_slice()?, configured::<SearchConfig>(config)?);
    let bytes = |member: u32| {
        sizes
            .get(member as usize)
            .map_or(1, |&size| size.max(1) as u64)
    };
    let runs = corpus::split(
        members.as_slice()?,
        bytes,
        limit.unwrap_or(config.segment_bytes),
    );
    Ok(runs
        .into_iter()
        .map(|run| PyArray1::from_vec(py, run))
        .collect())
}

/// Offers the members of row i of `found` to the list `owners[i]` of `lists`, which keeps the best.
#[pyfunction]
pub fn offer_lists(
    mut lists: (PyReadwriteArray2<i32>, PyReadwriteArray2<f32>),
    owners: Array<i64>,
    found: GivenLists,
) -> PyResult<()> {
    let (mut others, mut evidence) = (lists.0.as_array_mut(), lists.1.as_array_mut());
    let (owners, found, (count, top)) = (owners.as_array(), lists_of(&found)?, others.dim());
    ensure(
        top > 0
            && evidence.dim() == (count, top)
            && found.owners() == owners.len()
            && owners.iter().all(|at| (0..count as i64).contains(at)),
        "the lists differ in shape",
    )?;
    let mut list = vec![NONE; top];
    for (at, &owner) in owners.iter().enumerate() {
        let (mut others, mut evidence) = (
            others.row_mut(owner as usize),
            evidence.row_mut(owner as usize),
        );
        for (place, neighbour) in list.iter_mut().enumerate() {
            *neighbour = (evidence[place], others[place] as u32);
        }
        for &neighbour in &found.neighbours[at * found.top..][..found.top] {
            offer(&mut list, neighbour);
        }
        for (place, &(value, member)) in list.iter().enumerate() {
            (evidence[place], others[place]) = (value, member as i32);
        }
    }
    Ok(())
}
