//! The profiles that a model compares: joining them and sending them elsewhere.

use std::sync::Arc;

use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1 as Array};
use pyo3::prelude::*;

use crate::error::ensure;
use crate::model::profiles::{self, Piece, Terms};

type Column<'py, T> = Bound<'py, PyArray1<T>>;

type Arrays<'py> = (
    usize,
    usize,
    Column<'py, u32>,
    Column<'py, f32>,
    Column<'py, u32>,
    Column<'py, f32>,
);

/// An array of so many values. NumPy allocates it, since it asks for huge pages, which fill faster.
fn column<T: Element>(
    py: Python<'_>,
    count: usize,
    values: impl Iterator<Item = T>,
) -> PyResult<Column<'_, T>> {
    let empty = py.import("numpy")?.getattr("empty")?;
    let array: Column<T> = empty.call1((count, T::get_dtype(py)))?.cast_into()?;
    let mut cells = array.readwrite();
    let cells = cells.as_slice_mut()?;
    values.enumerate().for_each(|(at, value)| cells[at] = value);
    Ok(array)
}

/// The profiles of the sequences of one side.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Profiles(pub Arc<profiles::Profiles>);

#[pymethods]
impl Profiles {
    /// The sequences at these positions among all those of `parts`, whose memory they share.
    #[staticmethod]
    fn joined(parts: Vec<PyRef<Profiles>>, positions: Array<u32>) -> PyResult<Self> {
        let parts: Vec<_> = parts.iter().map(|part| &*part.0).collect();
        let joined = profiles::Profiles::joined(&parts, positions.as_slice()?)?;
        Ok(Self(Arc::new(joined)))
    }

    /// A copy that shares no memory.
    fn compacted(&self, py: Python<'_>) -> PyResult<Self> {
        Ok(Self(Arc::new(py.detach(|| self.0.compacted())?)))
    }

    /// The bytes that each sequence's profile takes.
    fn sizes<'py>(&self, py: Python<'py>) -> Column<'py, i64> {
        PyArray1::from_iter(py, self.0.iter().map(|profile| profile.bytes() as i64))
    }

    /// The side, the number of views, the size and the terms of each view of each sequence, and
    /// the tokens and the values of all entries.
    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Arrays<'py>> {
        let views = || {
            let profiles = self.0.iter();
            profiles.flat_map(|profile| (0..self.0.views).map(move |view| profile.view(view)))
        };
        let entries = || views().flat_map(|(entries, _)| entries);
        let terms = views().flat_map(|(_, its)| {
            let [left, right] = its.centring;
            [left, right, its.gain, its.noise, its.remoteness]
        });
        let count = self.0.sequences() * self.0.views;
        let total = self.0.iter().map(|profile| profile.size()).sum();
        Ok((
            self.0.side,
            self.0.views,
            column(py, count, views().map(|(entries, _)| entries.len() as u32))?,
            column(py, 5 * count, terms)?,
            column(py, total, entries().map(|entry| entry.0))?,
            column(py, total, entries().map(|entry| entry.1))?,
        ))
    }

    /// The inverse of `arrays`.
    #[staticmethod]
    fn from_arrays(
        side: usize,
        views: usize,
        sizes: Array<u32>,
        terms: Array<f32>,
        tokens: Array<u32>,
        values: Array<f32>,
    ) -> PyResult<Self> {
        let (sizes, (terms, _)) = (sizes.as_slice()?, terms.as_slice()?.as_chunks());
        let (tokens, values) = (tokens.as_slice()?, values.as_slice()?);
        ensure(
            sizes.len().is_multiple_of(views)
                && sizes.len() == terms.len()
                && sizes.iter().map(|&size| size as usize).sum::<usize>() == tokens.len()
                && tokens.len() == values.len()
                && !tokens.contains(&0),
            "the profiles do not fit their entries",
        )?;
        let mut piece = Piece::with_room(tokens.len())?;
        let mut entries = tokens.iter().copied().zip(values.iter().copied());
        for (&size, &[left, right, gain, noise, remoteness]) in sizes.iter().zip(terms) {
            let terms = Terms {
                centring: [left, right],
                gain,
                noise,
                remoteness,
            };
            piece.append(entries.by_ref().take(size as usize), terms);
        }
        let profiles = profiles::Profiles::new(side, views, vec![piece])?;
        Ok(Self(Arc::new(profiles)))
    }

    fn __len__(&self) -> usize {
        self.0.sequences()
    }
}
