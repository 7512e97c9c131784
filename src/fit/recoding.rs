//! Learns a dictionary for each column whose codes differ between the sides, and fits again with it.
//!
//! [`crate::correspondence::dictionary`] matches ids and symbols in turn. This gives it what is known
//! of each without the other. For ids that is the model so far. For symbols it is a model of the
//! transposed table, in which a symbol is the sequence of the events that hold it.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::FitConfig;
use super::sample::{Sample, Sides};
use super::trial::{mean, search};
use crate::correspondence::dictionary::{CERTAIN, DictionaryConfig, Prior};
use crate::correspondence::recoded::{Recoded, Symbol};
use crate::correspondence::{Conversion, Correspondence};
use crate::error::Result;
use crate::events::{ColumnKind, Events, Gathered};
use crate::model::Model;
use crate::model::evidence::Pairing;
use crate::run::Run;
use crate::trust::{Blocks, Problem, TrustConfig};

/// A member's closest so many are its candidates. From the third on they are taken for strangers.
const LISTED: usize = 12;

/// A model is calibrated only near its close strangers, so it takes at most this off the log odds.
const MOST_AGAINST: f64 = 3.0;

/// At most so many columns get a dictionary, as each takes a fit of its own.
const MOST_COLUMNS: usize = 3;

/// A symbol is described by the events of at most so many ids.
const MOST_USERS: usize = 200;

impl Sample {
    /// `model`, or a better one with dictionaries.
    pub(super) fn recode(
        &self,
        mut model: Model,
        sides: &Sides,
        config: &FitConfig,
        run: &Run,
    ) -> Result<Model> {
        let searched = [0, 1].map(|side| sides.events[side].first(sides.blocks[side].len()));
        if searched.iter().any(|side| side.ids() < config.drift_ids) {
            return Ok(model);
        }
        let events = searched.each_ref();
        let has_codes = |&at: &usize| {
            let column = events[0].columns[at];
            column.kind() != ColumnKind::Number
                && column.texts.is_none()
                && *model.correspondence.of(at) == Conversion::Same
        };
        let mut columns: Vec<usize> = (0..model.columns.len()).filter(has_codes).collect();
        columns.sort_by_key(|&at| events[0].columns[at].name);
        let recoded = |column| Some((column, Recoded::find(events, column)?));
        for (column, recoded) in columns.into_iter().filter_map(recoded).take(MOST_COLUMNS) {
            let blocks = Some([&sides.blocks[0][..], &sides.blocks[1]]);
            let ids = with_known(prior(&model, events, blocks, config, run)?, sides);
            // Symbols also come and go with time, so the links must first show that some stayed.
            let once = DictionaryConfig {
                rounds: 1,
                ..config.dictionary
            };
            if !recoded.is_whole && recoded.learn(&ids, &flat(&recoded), &once, run)?.is_none() {
                continue;
            }
            let symbols = match recoded.of_contacts {
                true => of_contacts(&recoded, events, &ids),
                false => transposed(&recoded, events, column, &model.correspondence, config, run)?,
            };
            if let Some(found) = recoded.learn(&ids, &symbols, &config.dictionary, run)? {
                let mut correspondence = model.correspondence.clone();
                correspondence.columns[column].1 = Conversion::Dictionary(found);
                model = self.fit_under(Some(correspondence), sides, config, run)?;
            } else if recoded.is_whole {
                model.correspondence.columns[column].1 = Conversion::Dictionary(recoded.nothing());
            }
        }
        Ok(model)
    }
}

/// The log odds of a pair of which nothing is known, if half of the members have a counterpart.
fn at_random(shape: [usize; 2]) -> f64 {
    -(shape[0].max(shape[1]) as f64).ln()
}

/// What `model` says of pairs: by how much they lead their ends' close strangers.
fn prior<'a>(
    model: &Model,
    sides: [&Events; 2],
    blocks: Option<Blocks<'a>>,
    config: &FitConfig,
    run: &'a Run,
) -> Result<Prior<'a>> {
    let profile = |side: usize| model.profiles(sides[side], side, run).map(Arc::new);
    let (profiles, weights) = ([profile(0)?, profile(1)?], model.weights.clone());
    let found = search(profiles.clone(), &weights, blocks, config)?;
    let (shape, lists) = (found.shape(), found.lists(LISTED, run)?);
    let listed = |side: usize, at: usize| lists[side].of(at).take(LISTED);
    let levels = [0, 1].map(|side| {
        let level = |at| match listed(side, at).count() {
            LISTED => mean(listed(side, at).skip(2).map(|its| its.0.into())),
            _ => model.level,
        };
        Vec::from_iter((0..shape[side]).map(level))
    });
    let mut candidates = Vec::new();
    for (side, at) in (0..2).flat_map(|side| (0..shape[side]).map(move |at| (side, at))) {
        let ends = |(_, other)| [[at as u32, other], [other, at as u32]][side];
        candidates.extend(listed(side, at).map(ends));
    }
    candidates.sort_unstable();
    candidates.dedup();
    let (even, floor) = (config.even_lead, at_random(shape) - MOST_AGAINST);
    let log_odds = move |pairs: &[[u32; 2]]| {
        let pairing = Pairing {
            rows: &profiles[0],
            columns: &profiles[1],
            weights: &weights,
        };
        let judge = |(ends, evidence): (&[u32; 2], f32)| {
            let [left, right] = ends.map(|end| end as usize);
            let lead = f64::from(evidence) - levels[0][left].midpoint(levels[1][right]);
            match blocks {
                Some(blocks) if blocks[0][left] != blocks[1][right] => f64::NEG_INFINITY,
                _ => (lead - even).max(floor),
            }
        };
        let evidence = pairing.evidence(pairs, run)?;
        Ok(pairs.iter().zip(evidence).map(judge).collect())
    };
    Ok(Prior {
        shape,
        candidates,
        log_odds: Box::new(log_odds),
    })
}

/// `prior`, with the known pairs settled.
fn with_known<'a>(mut prior: Prior<'a>, sides: &Sides) -> Prior<'a> {
    let known: FxHashMap<[u32; 2], bool> = sides.known.iter().copied().collect();
    prior.candidates.extend(known.keys());
    prior.candidates.sort_unstable();
    let log_odds = move |pairs: &[[u32; 2]]| {
        let settled = |(ends, odds)| match known.get(ends) {
            Some(true) => 4.0 * CERTAIN,
            Some(false) => f64::NEG_INFINITY,
            None => odds,
        };
        let odds = (prior.log_odds)(pairs)?;
        Ok(pairs.iter().zip(odds).map(settled).collect())
    };
    Prior {
        log_odds: Box::new(log_odds),
        ..prior
    }
}

/// The prior of symbols of which nothing is known.
fn flat(recoded: &Recoded) -> Prior<'static> {
    let shape = recoded.symbols.each_ref().map(Vec::len);
    Prior {
        shape,
        candidates: Vec::new(),
        log_odds: Box::new(move |pairs| Ok(vec![at_random(shape); pairs.len()])),
    }
}

/// The prior of symbols that are ids: that of those `ids`.
fn of_contacts<'a>(recoded: &Recoded, sides: [&Events; 2], ids: &'a Prior) -> Prior<'a> {
    let places = |keys: &mut dyn Iterator<Item = f64>| -> FxHashMap<u64, u32> {
        keys.map(f64::to_bits).zip(0..).collect()
    };
    let keys = [0, 1].map(|side| Vec::from_iter(recoded.symbols[side].iter().map(|its| its.0)));
    let id_keys = sides.map(|side| &side.id_keys);
    let lookup = |from: &[f64], to: &[f64]| {
        let places = places(&mut to.iter().copied());
        Vec::from_iter(from.iter().map(|key| places.get(&key.to_bits()).copied()))
    };
    let to_ids = [0, 1].map(|side| lookup(&keys[side], id_keys[side]));
    let to_symbols = [0, 1].map(|side| lookup(id_keys[side], &keys[side]));
    let mapped = |table: &[Vec<Option<u32>>; 2], [left, right]: [u32; 2]| {
        Some([table[0][left as usize]?, table[1][right as usize]?])
    };
    let listed = ids.candidates.iter();
    let mut candidates: Vec<_> = listed
        .filter_map(|&ends| mapped(&to_symbols, ends))
        .collect();
    candidates.sort_unstable();
    let shape = keys.each_ref().map(Vec::len);
    let log_odds = move |pairs: &[[u32; 2]]| {
        let as_ids = || pairs.iter().map(|&ends| mapped(&to_ids, ends));
        let mut odds = (ids.log_odds)(&Vec::from_iter(as_ids().flatten()))?.into_iter();
        let next = |ends: Option<_>| ends.and_then(|_| odds.next()).unwrap_or(at_random(shape));
        Ok(as_ids().map(next).collect())
    };
    Prior {
        shape,
        candidates,
        log_odds: Box::new(log_odds),
    }
}

/// The prior of symbols by the other columns of the events that hold them.
fn transposed<'a>(
    recoded: &Recoded,
    sides: [&Events; 2],
    column: usize,
    correspondence: &Correspondence,
    config: &FitConfig,
    run: &'a Run,
) -> Result<Prior<'a>> {
    let gathered = [0, 1].map(|side| {
        let rows = |(_, users): &Symbol| {
            let mut rows: Vec<usize> = users.iter().take(MOST_USERS).map(|its| its.1).collect();
            rows.sort_by_key(|&row| sides[side].times.map(|times| times.instants[row]));
            rows
        };
        Gathered::new(sides[side], recoded.symbols[side].iter().map(rows))
    });
    let mut events = gathered.each_ref().map(Gathered::events);
    events
        .iter_mut()
        .for_each(|side| side.columns[column].clear());
    let lengths = events.each_ref().map(Events::lengths);
    let problem = Problem {
        lengths: [&lengths[0], &lengths[1]],
        ..Problem::default()
    };
    let sample = Sample::draw(&problem, events.each_ref().map(Events::rows), config)?;
    let [left, right] = [0, 1].map(|side| events[side].take(&sample.ids[side]));
    let sampled = sample.sides(&left, Some(&right), &TrustConfig::default())?;
    let model = sample.fit_under(Some(correspondence.clone()), &sampled, config, run)?;
    prior(&model, events.each_ref(), None, config, run)
}
