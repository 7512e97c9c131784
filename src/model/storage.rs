//! A model as a JSON header and binary parts, for its file and its pickle.
//!
//! The header is [`Header`]. The parts are, for each scale in the header's order, its left
//! values, left ranks, right values and right ranks (`f64`); then for each view its rising tokens
//! (`u32`) and for each of those its left and right weight and mean (`f32`). All are little-endian.
//!
//! Format 2 added the correspondence, views of words, filters and logs of counts. Format 1 is format 2 without them.

use serde::{Deserialize, Serialize};

use super::Model;
use super::channels::Scale;
use super::counting::MOST_PARTS;
use super::views::{Channel, Kind, Part, View};
use super::vocabulary::{Token, Vocabulary};
use crate::correspondence::Correspondence;
use crate::error::{Error, Result, ensure};
use crate::events::ColumnKind;

const DAMAGED: &str = "the model's members do not fit together";

/// No weight, share or level of a fitted model comes near this.
const LARGEST: f64 = 1e12;

#[derive(Serialize, Deserialize)]
struct Header {
    columns: Vec<(String, ColumnKind)>,
    time: Option<String>,
    #[serde(default)]
    correspondence: Correspondence,
    views: Vec<View>,
    scales: Vec<Channel>,
    /// For each view, the weight of a token that its vocabulary lacks.
    unseen: Vec<f64>,
    weights: Vec<[f64; 2]>,
    shares: Vec<f64>,
    level: f64,
    optimism: f64,
}

impl Model {
    /// The header and the parts.
    pub fn encode(&self) -> Result<(String, Vec<Vec<u8>>)> {
        let vocabularies = || self.vocabularies.iter();
        let header = Header {
            columns: self.columns.clone(),
            time: self.time.clone(),
            correspondence: self.correspondence.clone(),
            views: self.views.clone(),
            scales: self.scales.iter().map(|(channel, _)| *channel).collect(),
            unseen: vocabularies().map(|each| each.unseen.into()).collect(),
            weights: self.weights.iter().map(|two| two.map(f64::from)).collect(),
            shares: self.shares.clone(),
            level: self.level,
            optimism: self.optimism,
        };
        let scales = self.scales.iter().flat_map(|(_, sides)| sides);
        let mut parts: Vec<Vec<u8>> = scales
            .flat_map(|scale| [&scale.values, &scale.ranks])
            .map(|numbers| numbers.iter().flat_map(|x| x.to_le_bytes()).collect())
            .collect();
        for vocabulary in vocabularies() {
            let tokens = vocabulary.sorted();
            let numbers = tokens.iter().flat_map(|(_, its)| [its.weights, its.means]);
            parts.push(tokens.iter().flat_map(|x| x.0.to_le_bytes()).collect());
            parts.push(numbers.flatten().flat_map(f32::to_le_bytes).collect());
        }
        let header = serde_json::to_string(&header).map_err(|_| Error::input(DAMAGED))?;
        Ok((header, parts))
    }

    /// The inverse of [`Model::encode`]. Anything that it cannot have given is an error.
    pub fn decode(header: &str, parts: &[impl AsRef<[u8]>]) -> Result<Self> {
        let header: Header = serde_json::from_str(header).map_err(|_| Error::input(DAMAGED))?;
        let (views, scales) = (header.views.len(), header.scales.len());
        let lengths = [&header.unseen, &header.shares].map(Vec::len);
        ensure(
            parts.len() == 4 * scales + 2 * views
                && lengths == [views; 2]
                && header.weights.len() == views,
            DAMAGED,
        )?;
        let (of_scales, of_views) = parts.split_at(4 * scales);
        let sides = |(&channel, four): (&Channel, &[_])| {
            Ok((channel, [scale(&four[..2])?, scale(&four[2..])?]))
        };
        let scales = header.scales.iter().zip(of_scales.chunks(4)).map(sides);
        let vocabularies = (header.views.iter().zip(&header.unseen))
            .zip(of_views.chunks(2))
            .map(|((view, &unseen), two)| vocabulary(view, unseen as f32, two));
        let narrowed = |two: &[f64; 2]| two.map(|weight| weight as f32);
        let model = Self {
            scales: scales.collect::<Result<_>>()?,
            vocabularies: vocabularies.collect::<Result<_>>()?,
            weights: header.weights.iter().map(narrowed).collect(),
            columns: header.columns,
            time: header.time,
            correspondence: header.correspondence,
            views: header.views,
            shares: header.shares,
            level: header.level,
            optimism: header.optimism,
        };
        let mut amounts = header.weights.as_flattened().iter().chain(&model.shares);
        ensure(
            views > 0
                && (model.time.is_some() || !model.columns.is_empty())
                && model.correspondence.is_valid(model.columns.len())
                && model.views.iter().all(|view| model.can_take(view))
                && amounts.all(|amount| (0.0..LARGEST).contains(amount))
                && model.level.abs() + model.optimism.abs() < LARGEST,
            DAMAGED,
        )?;
        Ok(model)
    }

    /// Whether the model has the columns and the scales that `view` needs.
    fn can_take(&self, view: &View) -> bool {
        let can_read = |Channel { kind, column }| {
            let holds = column.map(|at| self.columns.get(at).map(|column| column.1));
            let fits = match kind {
                Kind::Symbol => matches!(holds, Some(Some(ColumnKind::Symbol | ColumnKind::Whole))),
                Kind::Word => holds == Some(Some(ColumnKind::Symbol)),
                Kind::Number | Kind::Rank | Kind::OwnRank | Kind::Step => {
                    matches!(holds, Some(Some(ColumnKind::Number | ColumnKind::Whole)))
                }
                _ => holds.is_none(),
            };
            let has_scale = self
                .scales
                .iter()
                .any(|each| each.0 == Channel { kind, column });
            fits && has_scale == matches!(kind, Kind::Rank | Kind::OwnRank)
        };
        let mut parts = view.parts.iter();
        let are_words = |first: &Part| {
            first.lag == 0
                && view.parts[1..]
                    .iter()
                    .all(|&next| next == Part { lag: 1, ..*first })
        };
        (1..=MOST_PARTS).contains(&view.parts.len())
            && (!view.uses(Kind::Word) || view.parts.len() <= 2 && are_words(&view.parts[0]))
            && view
                .filter
                .is_none_or(|filter| filter.column < self.columns.len())
            && parts.all(|part| part.width > 0.0 && can_read(part.channel))
    }
}

fn numbers<T, const SIZE: usize>(
    part: impl AsRef<[u8]>,
    read: fn([u8; SIZE]) -> T,
) -> Result<Vec<T>> {
    let (whole, rest) = part.as_ref().as_chunks();
    ensure(rest.is_empty(), DAMAGED)?;
    Ok(whole.iter().copied().map(read).collect())
}

fn scale(two: &[impl AsRef<[u8]>]) -> Result<Scale> {
    let values = numbers(&two[0], f64::from_le_bytes)?;
    let ranks = numbers(&two[1], f64::from_le_bytes)?;
    ensure(
        !values.is_empty()
            && values.len() == ranks.len()
            && values.iter().chain(&ranks).all(|x| x.is_finite())
            && values.is_sorted_by(|a, b| a < b),
        DAMAGED,
    )?;
    Ok(Scale { values, ranks })
}

fn vocabulary(view: &View, unseen: f32, two: &[impl AsRef<[u8]>]) -> Result<Vocabulary> {
    let tokens = numbers(&two[0], u32::from_le_bytes)?;
    let table = numbers(&two[1], f32::from_le_bytes)?;
    ensure(table.len() == 4 * tokens.len(), DAMAGED)?;
    let token = |&[a, b, c, d]: &[f32; 4]| Token {
        weights: [a, b],
        means: [c, d],
    };
    let rows = table.as_chunks().0.iter().map(token);
    Vocabulary::new(
        view,
        unseen,
        &tokens.into_iter().zip(rows).collect::<Vec<_>>(),
    )
}
