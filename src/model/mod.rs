//! The fitted model: a score for tables of events with any mix of columns.
//!
//! A *view* turns each event into a token, such as its shop, the cell that its amount falls in, or
//! its hour together with its shop. The steps from events to a score are:
//!
//! 1. [`channels`] derives one number for each event: a symbol's key, a rank, the time of day.
//! 2. [`counting`] makes the tokens of the [`views`] from those, and counts them for each sequence.
//! 3. [`vocabulary`] knows how common each token is, and [`profiles`] uses that to turn a
//!    sequence's counts into one unit vector for each view.
//! 4. [`evidence`] turns the dot products of two profiles into the pair's weighted evidence.
//!
//! [`crate::fit`] learns a model, and `docs/model.md` has the formulas.

pub mod channels;
pub mod counting;
pub mod evidence;
pub mod profiles;
mod storage;
pub mod table;
pub mod views;
pub mod vocabulary;
mod words;

use channels::Scale;
use counting::{Counter, Counts};
use evidence::Weights;
use profiles::{Piece, Profiles};
use views::{Channel, Kind, View};
use vocabulary::Vocabulary;

use crate::correspondence::Correspondence;
use crate::error::{Result, ensure};
use crate::events::{ColumnKind, Events};
use crate::run::Run;

/// The views of a model, what it knows of their tokens, and their weights.
#[derive(Debug, Clone, Default)]
pub struct Model {
    /// The name and the kind of each value column.
    pub columns: Vec<(String, ColumnKind)>,
    /// The name of the time column, if there is one.
    pub time: Option<String>,
    /// How the right side's events are put into the left side's terms.
    pub correspondence: Correspondence,
    pub views: Vec<View>,
    /// For each channel of ranks, its scale on the left and on the right side.
    pub scales: Vec<(Channel, [Scale; 2])>,
    pub vocabularies: Vec<Vocabulary>,
    pub weights: Vec<Weights>,
    /// Each view's share of the evidence that sets likely partners apart from strangers.
    pub shares: Vec<f64>,
    /// The evidence that about twenty strangers of a typical sequence reach.
    pub level: f64,
    /// What is taken off a link's standing, since fitting flatters the links that it learns from.
    pub optimism: f64,
}

impl Model {
    /// The counter of the left (0) or the right (1) side.
    pub fn counter(&self, side: usize) -> Counter<'_> {
        let correspondence = (side == 1).then_some(&self.correspondence);
        Counter::new(&self.views, correspondence, |channel| {
            let found = self.scales.iter().find(|(its, _)| *its == channel);
            found.map(|(_, scales)| &scales[side])
        })
    }

    /// Fails unless `events` have the model's columns, in its order.
    pub fn check(&self, events: &Events, side: usize) -> Result<()> {
        let kinds = events.columns.iter().map(|column| column.kind());
        ensure(
            side < 2 && kinds.eq(self.columns.iter().map(|column| column.1)),
            "the events do not have the model's columns",
        )?;
        events.check()
    }

    /// The profiles of the sequences of the left (0) or the right (1) side.
    pub fn profiles(&self, events: &Events, side: usize, run: &Run) -> Result<Profiles> {
        self.check(events, side)?;
        let piece =
            |counts: &mut Counts| Piece::new([&*counts].into_iter(), &self.vocabularies, side);
        let pieces = self.counter(side).pieces(events, run, piece)?;
        Profiles::new(side, self.views.len(), pieces)
    }

    /// The same from counts that are at hand.
    pub fn profiles_of(&self, counts: &[&Counts], side: usize, run: &Run) -> Result<Profiles> {
        const PIECE_SEQUENCES: usize = 128;
        let sequences: usize = counts.iter().map(|each| each.sequences()).sum();
        let size = (PIECE_SEQUENCES * counts.len() / sequences.max(1)).max(1);
        let piece = |some: &[&Counts]| Piece::new(some.iter().copied(), &self.vocabularies, side);
        let pieces = run.each(counts.chunks(size).collect(), piece)?;
        Profiles::new(side, self.views.len(), pieces)
    }

    /// The share of a column's symbols in `events` that the model knows, if it has a view of them.
    pub fn familiarity(&self, events: &Events, side: usize, column: usize) -> Result<Option<f64>> {
        const SEQUENCES: usize = 200;
        self.check(events, side)?;
        let is_plain = |view: &View| match view.parts[..] {
            [part] => [Kind::Symbol, Kind::Word]
                .map(|kind| kind.of(column))
                .contains(&part.channel),
            _ => false,
        };
        let Some(view) = self.views.iter().position(is_plain) else {
            return Ok(None);
        };
        let (model, mut counts) = (self.only(&[view]), [0.0; 2]);
        for sequence in 0..events.ids().min(SEQUENCES) {
            model
                .counter(side)
                .trace(events, sequence, |_, _, token, share| {
                    counts[usize::from(model.vocabularies[0].tokens.contains_key(&token))] += share
                })?;
        }
        let all = counts[0] + counts[1];
        Ok((all > 0.0).then(|| counts[1] / all))
    }

    /// The model with only the views at these positions.
    pub fn only(&self, kept: &[usize]) -> Self {
        fn pick<T: Clone>(all: &[T], kept: &[usize]) -> Vec<T> {
            kept.iter().filter_map(|&at| all.get(at).cloned()).collect()
        }
        let views = pick(&self.views, kept);
        let is_used = |(channel, _): &&(Channel, _)| {
            let mut parts = views.iter().flat_map(|view| &view.parts);
            parts.any(|part| part.channel == *channel)
        };
        Self {
            columns: self.columns.clone(),
            time: self.time.clone(),
            correspondence: self.correspondence.clone(),
            scales: self.scales.iter().filter(is_used).cloned().collect(),
            vocabularies: pick(&self.vocabularies, kept),
            weights: pick(&self.weights, kept),
            shares: pick(&self.shares, kept),
            views,
            ..*self
        }
    }
}
