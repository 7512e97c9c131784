//! From the events of a table to their tokens, and what a model knows of those.

use std::ops::Range;
use std::sync::Mutex;

use numpy::{
    PyArray1, PyArray2, PyReadonlyArray1 as Array, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use super::control::Control;
use crate::error::{Error, Result, ensure};
use crate::model::channels::{Channel, Source, Transform};
use crate::model::views::{self, Counter, Part, Scratch, Shape, View};
use crate::model::vocabulary::{self, Token};
use crate::run::lock;

/// A piece of work holds sequences with about this many events in all, for each view.
const PIECE_EVENTS: usize = 1 << 16;

#[derive(FromPyObject)]
enum SourceArrays<'py> {
    Numbers(Array<'py, f64>),
    Codes8(Array<'py, u8>, Array<'py, f64>),
    Codes16(Array<'py, u16>, Array<'py, f64>),
    Codes32(Array<'py, u32>, Array<'py, f64>),
    Times(Array<'py, i64>, Option<Array<'py, i32>>),
}

fn source<'a>(arrays: &'a Option<SourceArrays>) -> PyResult<Source<'a>> {
    use SourceArrays::*;
    Ok(match arrays {
        None => Source::Constant,
        Some(Numbers(numbers)) => Source::Numbers(numbers.as_slice()?),
        Some(Codes8(codes, table)) => Source::Codes8(codes.as_slice()?, table.as_slice()?),
        Some(Codes16(codes, table)) => Source::Codes16(codes.as_slice()?, table.as_slice()?),
        Some(Codes32(codes, table)) => Source::Codes32(codes.as_slice()?, table.as_slice()?),
        Some(Times(instants, offsets)) => Source::Times(
            instants.as_slice()?,
            offsets
                .as_ref()
                .map(|offsets| offsets.as_slice())
                .transpose()?,
        ),
    })
}

/// A source, the name of a transform, and for ranks their scale.
type ChannelArrays<'py> = (
    Option<SourceArrays<'py>>,
    String,
    Option<(Array<'py, f64>, Array<'py, f64>)>,
);

fn channel<'a>((arrays, name, scale): &'a ChannelArrays) -> PyResult<Channel<'a>> {
    let transform = match (name.as_str(), scale) {
        ("identity", _) => Transform::Identity,
        ("rank", Some((values, ranks))) => Transform::Rank(values.as_slice()?, ranks.as_slice()?),
        ("step", _) => Transform::LogStep,
        ("run", _) => Transform::LogRun,
        _ => return Err(Error::input("a channel has an unknown transform").into()),
    };
    Ok(Channel {
        source: source(arrays)?,
        transform,
    })
}

/// The parts, each as channel, shape, width, period and lag, and whether to count per visit.
type ViewFields = (Vec<(usize, String, f64, u32, usize)>, bool);

fn view((parts, per_visit): &ViewFields) -> Result<View> {
    let part = |&(channel, ref shape, width, period, lag): &(usize, String, f64, u32, usize)| {
        let shape = match shape.as_str() {
            "exact" => Shape::Exact,
            "floor" => Shape::Floor,
            "linear" => Shape::Linear,
            _ => return Err(Error::input("a view has an unknown shape")),
        };
        Ok(Part {
            channel,
            shape,
            width,
            period,
            lag,
        })
    };
    Ok(View {
        parts: parts.iter().map(part).collect::<Result<_>>()?,
        per_visit: *per_visit,
    })
}

/// Some sequences of a table, and the views to take of them.
#[derive(FromPyObject)]
pub struct Reading<'py> {
    starts: Array<'py, i64>,
    stops: Array<'py, i64>,
    channels: Vec<ChannelArrays<'py>>,
    views: Vec<ViewFields>,
    times: Option<SourceArrays<'py>>,
    repeats: Option<Array<'py, i64>>,
}

impl Reading<'_> {
    pub fn views(&self) -> Result<Vec<View>> {
        self.views.iter().map(view).collect()
    }

    /// The counter of these `views`, and the events of each sequence.
    pub fn counter<'a>(&'a self, views: &'a [View]) -> PyResult<(Counter<'a>, Vec<Range<usize>>)> {
        let counter = Counter {
            channels: self.channels.iter().map(channel).collect::<PyResult<_>>()?,
            views,
            times: source(&self.times)?,
            repeats: self
                .repeats
                .as_ref()
                .map(|repeats| repeats.as_slice())
                .transpose()?,
        };
        let bounds = self.starts.as_slice()?.iter().zip(self.stops.as_slice()?);
        let sequences: Vec<Range<usize>> = bounds
            .map(|(&start, &stop)| start as usize..stop as usize)
            .collect();
        counter.check(&sequences)?;
        Ok((counter, sequences))
    }

    /// Counts the tokens piece by piece, and returns what `finish` makes of each piece's counts.
    pub fn count<T: Send>(
        &self,
        py: Python<'_>,
        control: &Control,
        finish: impl Fn(&mut views::Counts) -> Result<T> + Sync + Send,
    ) -> PyResult<Vec<T>> {
        let views = self.views()?;
        let (counter, sequences) = self.counter(&views)?;
        let work = sequences.iter().map(|range| range.len() + 1).sum::<usize>() * views.len();
        let size = (sequences.len() * PIECE_EVENTS / work.max(1)).max(1);
        control.run(py, 20.0 * work as f64, |run| {
            run.expect(sequences.len() as u64);
            // Fresh buffers would cost page faults where the allocator returns them, as Dask's does.
            let spare = Mutex::new(Vec::<(Scratch, views::Counts)>::new());
            run.each(sequences.chunks(size).collect(), |piece| {
                let (mut scratch, mut counts) = lock(&spare).pop().unwrap_or_default();
                counter.count(piece, &mut scratch, &mut counts, run)?;
                let made = finish(&mut counts);
                lock(&spare).push((scratch, counts));
                run.advance(piece.len() as u64);
                made
            })
        })
    }
}

/// The tokens of each view of some sequences, with their counts.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Counts(pub Vec<views::Counts>);

#[pymethods]
impl Counts {
    #[new]
    fn new(py: Python<'_>, reading: Reading, control: &Control) -> PyResult<Self> {
        let keep = |counts: &mut views::Counts| Ok(std::mem::take(counts));
        Ok(Self(reading.count(py, control, keep)?))
    }

    /// The number of distinct tokens in each view, summed over the sequences.
    fn sizes(&self) -> Vec<usize> {
        let size = |view: usize| {
            let in_piece = |piece: &views::Counts| {
                (0..piece.sequences())
                    .map(|at| piece.of(at, view).0.len())
                    .sum::<usize>()
            };
            self.0.iter().map(in_piece).sum()
        };
        (0..self.0.first().map_or(0, |piece| piece.views))
            .map(size)
            .collect()
    }
}

/// What a model knows of one view's tokens.
#[pyclass(frozen, module = "ssm_rs._core")]
pub struct Vocabulary(pub vocabulary::Vocabulary);

type VocabularyArrays<'py> = (
    f64,
    f32,
    Bound<'py, PyArray1<u32>>,
    Bound<'py, PyArray2<f32>>,
);

#[pymethods]
impl Vocabulary {
    /// `table` has a row for each token: its left and right weight, and its left and right mean.
    #[new]
    fn new(
        offset: f64,
        unseen: f32,
        tokens: Array<u32>,
        table: PyReadonlyArray2<f32>,
    ) -> PyResult<Self> {
        ensure(
            table.shape() == [tokens.len(), 4],
            "each token needs four numbers",
        )?;
        let token = |&[a, b, c, d]: &[f32; 4]| Token {
            weights: [a, b],
            means: [c, d],
        };
        let rows = table.as_slice()?.as_chunks().0.iter().map(token);
        let tokens: Vec<_> = tokens.as_slice()?.iter().copied().zip(rows).collect();
        Ok(Self(vocabulary::Vocabulary::new(offset, unseen, &tokens)?))
    }

    /// A vocabulary for each view of the counts, given its offset and its power of rarity.
    #[staticmethod]
    fn learn(
        py: Python<'_>,
        left: &Counts,
        right: Option<&Counts>,
        settings: Vec<(f64, f64)>,
        control: &Control,
    ) -> PyResult<Vec<Self>> {
        let right = right.map_or(&[][..], |right| &right.0);
        let pieces = || left.0.iter().chain(right);
        ensure(
            pieces().all(|piece| piece.views == settings.len()),
            "each view needs its settings",
        )?;
        let entries: usize = pieces().map(|piece| piece.tokens.len()).sum();
        control.run(py, 30.0 * entries as f64, |run| {
            run.each(
                settings.iter().enumerate().collect(),
                |(view, &(offset, rarity))| {
                    vocabulary::Vocabulary::learn([&left.0, right], view, offset, rarity).map(Self)
                },
            )
        })
    }

    /// The constructor's arguments, with the tokens in rising order.
    fn arrays<'py>(&self, py: Python<'py>) -> VocabularyArrays<'py> {
        let mut tokens: Vec<_> = self.0.tokens.iter().collect();
        tokens.sort_unstable_by_key(|token| token.0);
        let number = |(row, at): (usize, usize)| {
            [tokens[row].1.weights, tokens[row].1.means][at / 2][at % 2]
        };
        let table = numpy::ndarray::Array2::from_shape_fn((tokens.len(), 4), number);
        let tokens = PyArray1::from_iter(py, tokens.iter().map(|token| *token.0));
        (
            self.0.offset,
            self.0.unseen,
            tokens,
            PyArray2::from_owned_array(py, table),
        )
    }

    fn __len__(&self) -> usize {
        self.0.tokens.len()
    }

    /// How alike the two sides use the tokens: the cosine of their mean vectors, or 0 if one is 0.
    fn agreement(&self) -> f64 {
        let [left, right, across] = self.0.products;
        across / (left * right).sqrt().max(1e-300)
    }
}
