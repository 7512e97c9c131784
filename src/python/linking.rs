//! Comparing a model's profiles, learning its weights, and reasoning on the pairs found.

use std::sync::Arc;

use numpy::{
    PyArray1, PyReadonlyArray1 as Array, PyReadonlyArray2 as Matrix, PyReadwriteArray1,
    PyReadwriteArray2,
};
use pyo3::prelude::*;

use super::control::Control;
use super::scorer::Scorer;
use super::summaries::Profiles;
use crate::error::{Result, ensure, filled};
use crate::model::evidence::{Probe, Weights};
use crate::model::neighbours;
use crate::model::score::{ModelScore, score_of};
use crate::model::weights::{Examples, Ridge};
use crate::neighbours::{NONE, Neighbours, offer};
use crate::search::Edge;

type Column<'py, T> = Bound<'py, PyArray1<T>>;

/// The positions and the evidence in some lists, end to end. Free places hold −1 and −∞.
type ListArrays<'py> = (Column<'py, i32>, Column<'py, f32>);

fn list_arrays<'py>(py: Python<'py>, lists: Neighbours) -> ListArrays<'py> {
    let position = |&neighbour: &(f32, u32)| {
        if neighbour == NONE {
            -1
        } else {
            neighbour.1 as i32
        }
    };
    (
        PyArray1::from_iter(py, lists.neighbours.iter().map(position)),
        PyArray1::from_iter(py, lists.neighbours.iter().map(|neighbour| neighbour.0)),
    )
}

/// The profiles of one side, in which others look for partners.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Catalogue(neighbours::Catalogue);

impl Catalogue {
    fn cost(&self, pairs: usize) -> f64 {
        pairs as f64 * (20.0 + self.0.profiles.mean_size())
    }

    /// `width` numbers for each pair (rows[i], columns[i]), as `write` gives them.
    fn per_pair<'py>(
        &self,
        py: Python<'py>,
        (profiles, rows, columns): (&Profiles, Array<i64>, Array<i64>),
        width: usize,
        control: &Control,
        write: impl Fn(&mut Probe, (u32, u32), &mut [f32]) + Sync + Send,
    ) -> PyResult<Column<'py, f32>> {
        let (pairing, rows, columns) = (
            self.0.pairing(&profiles.0),
            rows.as_slice()?,
            columns.as_slice()?,
        );
        pairing.check()?;
        let within = |positions: &[i64], count: usize| {
            positions.iter().all(|at| (0..count as i64).contains(at))
        };
        ensure(
            rows.len() == columns.len()
                && within(rows, pairing.rows.sequences())
                && within(columns, pairing.columns.sequences()),
            "a position is past the end of its side",
        )?;
        let pairs: Vec<_> = rows
            .iter()
            .zip(columns)
            .map(|(&row, &column)| (row as u32, column as u32))
            .collect();
        let mut out = filled(0.0, pairs.len() * width)?;
        control.run(py, self.cost(pairs.len()), |run| {
            pairing.fill(&pairs, &mut out, run, write)
        })?;
        Ok(PyArray1::from_vec(py, out))
    }
}

#[pymethods]
impl Catalogue {
    /// The sequences of each part of a block are searched by themselves. By default it has one.
    #[new]
    #[pyo3(signature = (profiles, weights, blocks, indexed, parts=None))]
    fn new(
        profiles: &Profiles,
        weights: Vec<Weights>,
        blocks: Array<i64>,
        indexed: Array<bool>,
        parts: Option<Array<i64>>,
    ) -> PyResult<Self> {
        Ok(Self(neighbours::Catalogue::new(
            profiles.0.clone(),
            weights,
            blocks.as_slice()?,
            indexed.as_slice()?,
            parts.as_ref().map(|parts| parts.as_slice()).transpose()?,
        )?))
    }

    /// The lists of `rows`, and those of the sequences here, with so many places each.
    fn nearest<'py>(
        &self,
        py: Python<'py>,
        profiles: &Profiles,
        rows: Array<i64>,
        blocks: Array<i64>,
        places: [usize; 2],
        control: &Control,
    ) -> PyResult<[ListArrays<'py>; 2]> {
        let rows: Vec<u32> = rows
            .as_slice()?
            .iter()
            .map(|&row| row.try_into().unwrap_or(u32::MAX))
            .collect();
        let (blocks, cost) = (
            blocks.as_slice()?,
            self.cost(rows.len() * self.0.profiles.sequences()),
        );
        let lists = control.run(py, cost, |run| {
            self.0.nearest(&profiles.0, &rows, blocks, places, run)
        })?;
        Ok(lists.map(|lists| list_arrays(py, lists)))
    }

    /// Writes the evidence of every pair to `out`, row by row.
    fn matrix(
        &self,
        py: Python<'_>,
        profiles: &Profiles,
        mut out: PyReadwriteArray1<f64>,
        control: &Control,
    ) -> PyResult<()> {
        let out = out.as_slice_mut()?;
        control.run(py, self.cost(out.len()), |run| {
            self.0.matrix(&profiles.0, out, run)
        })
    }

    /// The evidence of the pairs (rows[i], columns[i]).
    fn evidence<'py>(
        &self,
        py: Python<'py>,
        profiles: &Profiles,
        rows: Array<i64>,
        columns: Array<i64>,
        control: &Control,
    ) -> PyResult<Column<'py, f32>> {
        self.per_pair(
            py,
            (profiles, rows, columns),
            1,
            control,
            |probe, (row, column), out| out[0] = probe.evidence(row, column),
        )
    }

    /// The two features of each view of those pairs, end to end.
    fn features<'py>(
        &self,
        py: Python<'py>,
        profiles: &Profiles,
        rows: Array<i64>,
        columns: Array<i64>,
        control: &Control,
    ) -> PyResult<Column<'py, f32>> {
        self.per_pair(
            py,
            (profiles, rows, columns),
            2 * self.0.weights.len(),
            control,
            |probe, (row, column), out| {
                let places = out.as_chunks_mut().0.iter_mut();
                places
                    .zip(probe.features(row, column))
                    .for_each(|(place, features)| *place = features);
            },
        )
    }

    /// The scorer of the pairs of `left` with the sequences here, for the exact selections.
    fn scorer(&self, left: &Profiles, level: f64) -> PyResult<Scorer> {
        self.0.pairing(&left.0).check()?;
        let sides = [left.0.clone(), self.0.profiles.clone()];
        let score = Arc::new(ModelScore {
            sides,
            weights: self.0.weights.clone(),
            level,
        });
        Ok(Scorer::with_search(score, left.0.sequences() as u32))
    }

    fn __len__(&self) -> usize {
        self.0.profiles.sequences()
    }

    /// Builds the indexes now, and not when a search first needs them.
    fn prepare(&self, py: Python<'_>, control: &Control) -> PyResult<()> {
        control.run(py, self.cost(self.0.profiles.sequences()), |run| {
            self.0.prepare(run)
        })
    }
}

/// Offers the members of row i of `found` to the list `owners[i]` of `lists`, which keeps the best.
#[pyfunction]
pub fn offer_lists(
    mut lists: (PyReadwriteArray2<i32>, PyReadwriteArray2<f32>),
    owners: Array<i64>,
    found: (Matrix<i32>, Matrix<f32>),
) -> PyResult<()> {
    let (mut others, mut evidence) = (lists.0.as_array_mut(), lists.1.as_array_mut());
    let (owners, members, values) = (owners.as_array(), found.0.as_array(), found.1.as_array());
    let (count, top) = others.dim();
    ensure(
        top > 0
            && evidence.dim() == (count, top)
            && members.dim() == values.dim()
            && members.nrows() == owners.len()
            && owners.iter().all(|at| (0..count as i64).contains(at)),
        "the lists differ in shape",
    )?;
    let mut list = vec![NONE; top];
    for ((&owner, members), values) in owners.iter().zip(members.rows()).zip(values.rows()) {
        let (mut others, mut evidence) = (
            others.row_mut(owner as usize),
            evidence.row_mut(owner as usize),
        );
        if values.iter().all(|&value| value < evidence[top - 1]) {
            continue;
        }
        for (place, neighbour) in list.iter_mut().enumerate() {
            *neighbour = (evidence[place], others[place] as u32);
        }
        for (&value, &member) in values.iter().zip(&members) {
            offer(&mut list, (value, member as u32));
        }
        for (place, &(value, member)) in list.iter().enumerate() {
            (evidence[place], others[place]) = (value, member as i32);
        }
    }
    Ok(())
}

/// Replaces each pair's evidence by its score under a model of this level.
#[pyfunction]
pub fn to_scores(mut evidence: PyReadwriteArray1<f64>, level: f64) -> PyResult<()> {
    evidence
        .as_slice_mut()?
        .iter_mut()
        .for_each(|cell| *cell = score_of(*cell - level));
    Ok(())
}

/// Features, ends and labels, as in [`Examples`].
type ExampleArrays<'py> = (Matrix<'py, f32>, Matrix<'py, u32>, Array<'py, f64>);

fn examples<'a>((features, ends, labels): &'a ExampleArrays) -> PyResult<Examples<'a>> {
    Ok(Examples {
        features: features.as_slice()?,
        ends: ends.as_slice()?.as_chunks().0,
        labels: labels.as_slice()?,
    })
}

/// The weights that best tell the labelled pairs from their rivals.
#[pyfunction]
pub fn fit_weights(
    py: Python<'_>,
    arrays: ExampleArrays,
    prior: Vec<f64>,
    pull: f64,
    start: Vec<f64>,
    steps: usize,
    control: &Control,
) -> PyResult<Vec<f64>> {
    let (examples, ridge) = (
        examples(&arrays)?,
        Ridge {
            prior: &prior,
            pull,
        },
    );
    control.run(py, (examples.features.len() * steps) as f64, |run| {
        examples.fit(&ridge, &start, steps, run)
    })
}

/// Each pair's weighted sum of features.
#[pyfunction]
pub fn weigh_features<'py>(
    py: Python<'py>,
    arrays: ExampleArrays,
    weights: Vec<f64>,
    control: &Control,
) -> PyResult<Column<'py, f64>> {
    let examples = examples(&arrays)?;
    let scores = control.run(py, examples.features.len() as f64, |run| {
        examples.scores(&weights, run)
    })?;
    Ok(PyArray1::from_vec(py, scores))
}

/// The one-to-one pairs of least total among the given ones, which are sorted by row: their
/// positions, and whether each won only by a tie.
#[pyfunction]
pub fn assign_pairs<'py>(
    py: Python<'py>,
    pairs: (Array<i64>, Array<i64>, Array<f64>),
    shape: (usize, usize),
    k: Option<usize>,
    control: &Control,
) -> PyResult<(Column<'py, i64>, Column<'py, bool>)> {
    let edge = |((&row, &column), &score): ((&i64, &i64), &f64)| Edge {
        row: row as u32,
        column: column as u32,
        score,
        value: score,
    };
    let edges: Vec<Edge> = pairs
        .0
        .as_slice()?
        .iter()
        .zip(pairs.1.as_slice()?)
        .zip(pairs.2.as_slice()?)
        .map(edge)
        .collect();
    let solve = |run: &crate::run::Run| -> Result<_> {
        crate::assign::on_edges(&edges, shape.0, shape.1, k, run)
    };
    let chosen = control.run(py, 200.0 * edges.len() as f64, solve)?;
    Ok((
        PyArray1::from_iter(py, chosen.iter().map(|&(edge, _)| edge as i64)),
        PyArray1::from_iter(py, chosen.iter().map(|&(_, tied)| tied)),
    ))
}
