//! The counts that a linker keeps for each sequence.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1 as Array};
use pyo3::prelude::*;

use super::control::Control;
use super::model::Model;
use super::profiles::Profiles;
use crate::error::{Error, ensure, reserve};
use crate::model::counting::Counts;
use crate::model::table::Table;

/// The number of tokens in each view of each sequence, the tokens, and their counts.
type Arrays<'py> = (
    Bound<'py, PyArray1<u32>>,
    Bound<'py, PyArray1<u32>>,
    Bound<'py, PyArray1<f64>>,
);

/// The counts of some sequences. Those that do not change are shared with later `Tallies`.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Tallies(pub Vec<Arc<Counts>>);

impl Tallies {
    fn get(&self, position: i64) -> Option<&Arc<Counts>> {
        self.0.get(usize::try_from(position).ok()?)
    }

    fn entries(&self) -> usize {
        self.0.iter().map(|counts| counts.tokens.len()).sum()
    }
}

#[pymethods]
impl Tallies {
    /// The inverse of `arrays`.
    #[new]
    fn new(
        views: usize,
        sizes: Array<u32>,
        tokens: Array<u32>,
        counts: Array<f64>,
    ) -> PyResult<Self> {
        let (sizes, tokens, counts) = (sizes.as_slice()?, tokens.as_slice()?, counts.as_slice()?);
        ensure(
            views > 0
                && sizes.len().is_multiple_of(views)
                && sizes.iter().map(|&size| size as usize).sum::<usize>() == tokens.len()
                && tokens.len() == counts.len()
                && !tokens.contains(&0)
                && counts.iter().all(|count| (1e-9..1e30).contains(count)),
            "the counts do not fit their tokens",
        )?;
        let mut start = 0;
        let sequence = |sizes: &[u32]| {
            let (mut ends, mut end) = (Vec::with_capacity(views), 0);
            for &size in sizes {
                end += size as usize;
                ends.push(end);
            }
            let span = start..start + end;
            start += end;
            Arc::new(Counts {
                views,
                ends,
                tokens: tokens[span.clone()].to_vec(),
                counts: counts[span].to_vec(),
            })
        };
        Ok(Self(sizes.chunks(views).map(sequence).collect()))
    }

    /// Sequence i is the sum of `ours[i]` here and `theirs[i]` of `later`. −1 stands for nothing.
    fn plus(
        &self,
        py: Python<'_>,
        later: &Tallies,
        ours: Array<i64>,
        theirs: Array<i64>,
        control: &Control,
    ) -> PyResult<Self> {
        let (ours, theirs) = (ours.as_slice()?, theirs.as_slice()?);
        control.run(py, 20.0 * later.entries() as f64, |run| {
            let (mut table, mut sums) = (Table::default(), Vec::new());
            for (&ours, &theirs) in ours.iter().zip(theirs) {
                run.check()?;
                sums.push(match (self.get(ours), later.get(theirs)) {
                    (Some(ours), Some(theirs)) => Arc::new(ours.plus(theirs, &mut table)?),
                    (Some(only), None) | (None, Some(only)) => only.clone(),
                    (None, None) => return Err(Error::input("a sequence has no counts")),
                });
            }
            Ok(Self(sums))
        })
    }

    /// The profiles of the sequences at these positions.
    fn profiles(
        &self,
        py: Python<'_>,
        model: &Model,
        side: usize,
        positions: Array<i64>,
        control: &Control,
    ) -> PyResult<Profiles> {
        ensure(side < 2, "a side is 0 or 1")?;
        let chosen: Option<Vec<_>> = positions
            .as_slice()?
            .iter()
            .map(|&at| self.get(at).map(|counts| &**counts))
            .collect();
        let chosen = chosen.ok_or_else(|| Error::input("a sequence has no counts"))?;
        let entries: usize = chosen.iter().map(|counts| counts.tokens.len()).sum();
        let profiles = control.run(py, 20.0 * entries as f64, |run| {
            model.0.profiles_of(&chosen, side, run)
        })?;
        Ok(Profiles(Arc::new(profiles)))
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Arrays<'py>> {
        let (mut sizes, mut tokens, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        reserve(&mut tokens, self.entries())?;
        reserve(&mut counts, self.entries())?;
        for sequence in &self.0 {
            sizes.extend((0..sequence.views).map(|view| sequence.of(0, view).0.len() as u32));
            tokens.extend_from_slice(&sequence.tokens);
            counts.extend_from_slice(&sequence.counts);
        }
        Ok((
            PyArray1::from_vec(py, sizes),
            PyArray1::from_vec(py, tokens),
            PyArray1::from_vec(py, counts),
        ))
    }
}
