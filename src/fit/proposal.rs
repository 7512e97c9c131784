//! The views that are worth trying on two tables. Fitting then decides which of them to keep.
//!
//! Each view has a priority, and the lower that is, the sooner it is tried. 0 marks the basic views.

use rand::RngExt;

use super::FitConfig;
use crate::correspondence::{Conversion, Correspondence};
use crate::events::{ColumnKind, Events};
use crate::model::Model;
use crate::model::channels::Scale;
use crate::model::views::{Channel, Filter, Kind, Part, Shape, View};

const MINUTE: f64 = 60.0;
const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;

type Ranked = Vec<(usize, View)>;

/// What decides the views of one column.
struct Facts {
    column: usize,
    distinct: usize,
    /// The part that gives each value a cell, if values recur.
    exact: Option<Part>,
    /// The channels of its ranks, if it has numbers worth ranking: pooled, and then each side's own
    /// if there is a drift.
    ranks: Vec<Channel>,
    /// The column in few enough cells to be combined with another.
    coarse: Part,
    /// The part that gives each word a cell, if it holds free text.
    words: Option<Part>,
    /// Whether it has many symbols, which come in runs, as the requests of one page load do.
    has_bursts: bool,
}

/// A model with views and scales, and nothing else yet. The order of the columns plays no part.
///
/// Without a `correspondence` both sides are one table, so it gets no views of coincidences.
pub fn propose(
    sides: [&Events; 2],
    correspondence: Option<Correspondence>,
    config: &FitConfig,
) -> Model {
    let (left, coinciding) = (sides[0], correspondence.is_some());
    let mut model = Model {
        columns: left
            .columns
            .iter()
            .map(|c| (c.name.into(), c.kind()))
            .collect(),
        time: left.times.map(|times| times.name.into()),
        correspondence: correspondence.unwrap_or_default(),
        ..Model::default()
    };
    let rows = sides.map(|side| described_rows(side, config));
    let mut columns: Vec<usize> = (0..left.columns.len()).collect();
    columns.sort_by_key(|&at| left.columns[at].name);
    let mut filters = Vec::new();
    columns.retain(|&column| {
        let &Conversion::Only(side) = model.correspondence.of(column) else {
            return true;
        };
        // It is the side with more events that has some without a counterpart.
        if sides[side].rows() * sides[1 - side].ids() > sides[1 - side].rows() * sides[side].ids() {
            filters.extend(filters_of(column, sides[side], &rows[side]));
        }
        false
    });
    let describe = |column| describe(column, sides, &rows, &mut model, config);
    let facts: Vec<Facts> = columns.into_iter().filter_map(describe).collect();

    let mut ranked = of_values(&facts);
    ranked.extend(of_pairs(&facts, config));
    if sides
        .iter()
        .all(|side| side.ordered && side.repeats.is_none())
    {
        ranked.extend(of_order(&facts));
    }
    ranked.extend(
        of_times(&facts, &filters, sides, model.correspondence.lag, config).unwrap_or_default(),
    );
    ranked.retain(|(_, view)| coinciding || !view.uses(Kind::Instant));
    ranked.sort_by_key(|(priority, _)| *priority);
    let basic = ranked.partition_point(|(priority, _)| *priority == 0);
    for (_, view) in ranked.into_iter().take(basic.max(config.most_views)) {
        if !model.views.contains(&view) {
            model.views.push(view);
        }
    }
    if model.views.is_empty() {
        model
            .views
            .push(View::of(&[Kind::Place.alone().cut(Shape::Exact, 1.0)]));
    }
    model
}

/// The rows that a side's columns are described from, each as often as it should count.
fn described_rows(events: &Events, config: &FitConfig) -> Vec<usize> {
    let rows: Vec<usize> = events.sequences.iter().cloned().flatten().collect();
    let Some(repeats) = &events.repeats else {
        let mut random = config.random(1);
        if rows.len() <= config.described_values {
            return rows;
        }
        let draw = |_| rows[random.random_range(0..rows.len())];
        return (0..config.described_values).map(draw).collect();
    };
    let total: f64 = rows.iter().map(|&row| repeats[row] as f64).sum();
    let (mut taken, mut seen) = (Vec::new(), 0.0);
    for row in rows {
        seen += repeats[row] as f64;
        taken.resize(
            (seen / total * config.described_values as f64).round() as usize,
            row,
        );
    }
    taken
}

fn sorted(numbers: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut numbers: Vec<f64> = numbers.filter(|x| !x.is_nan()).map(|x| x + 0.0).collect();
    numbers.sort_unstable_by(f64::total_cmp);
    numbers
}

/// What is known of a column, unless it has nothing to offer. Its scales go to the `model`.
fn describe(
    column: usize,
    sides: [&Events; 2],
    rows: &[Vec<usize>; 2],
    model: &mut Model,
    config: &FitConfig,
) -> Option<Facts> {
    // Whole numbers in other units are amounts, and those with a dictionary are codes.
    let kind = match model.correspondence.of(column) {
        Conversion::Unit(_) => ColumnKind::Number,
        Conversion::Dictionary(_) => ColumnKind::Symbol,
        _ => sides[0].columns[column].kind(),
    };
    let read = |side: usize, channel: Kind| {
        let its = sides[side].columns[column];
        let value = |&row: &usize| match (channel, kind) {
            (Kind::Symbol, _) => its.key(row),
            (_, ColumnKind::Symbol) => f64::NAN,
            _ => its.number(row),
        };
        let mut values: Vec<f64> = rows[side].iter().map(value).collect();
        if side == 1 {
            model
                .correspondence
                .convert(channel.of(column), &mut values);
        }
        values.into_iter()
    };
    let values = if kind == ColumnKind::Number {
        Kind::Number
    } else {
        Kind::Symbol
    };
    let keys = sorted(read(0, values).chain(read(1, values)));
    let distinct = keys.chunk_by(|a, b| a == b).count();
    let recurs = values == Kind::Symbol || 2 * distinct < keys.len();
    let exact = recurs.then(|| values.of(column).cut(Shape::Exact, 1.0));
    let is_text = kind == ColumnKind::Symbol && sides[0].columns[column].texts.is_some();
    let numbers = [0, 1].map(|side| sorted(read(side, Kind::Number)));
    let mut ranks = Vec::new();
    if numbers.iter().all(|side| !side.is_empty()) && !(exact.is_some() && distinct <= 3) {
        let both = scale(&sorted(numbers.concat().into_iter()), config);
        let rank = |side: &[f64], quarter: usize| {
            let above = both
                .values
                .partition_point(|&x| x < side[(side.len() - 1) * quarter / 4]);
            both.ranks[above.min(both.ranks.len() - 1)]
        };
        let gap = |quarter| (rank(&numbers[0], quarter) - rank(&numbers[1], quarter)).abs();
        let drifts = (1..4).any(|quarter| gap(quarter) > config.least_drift);
        let mut add = |kind: Kind, sides| {
            ranks.push(kind.of(column));
            model.scales.push((kind.of(column), sides));
        };
        add(Kind::Rank, [both.clone(), both]);
        if drifts && sides.iter().all(|side| side.ids() >= config.drift_ids) {
            add(Kind::OwnRank, numbers.map(|side| scale(&side, config)));
        }
    }
    let key = |row: usize| sides[0].columns[column].key(row);
    let runs = rows[0]
        .iter()
        .filter(|&&row| row > 0 && key(row) == key(row - 1));
    let has_runs = runs.count() as f64 > config.bursts * rows[0].len() as f64;
    let ranked = ranks.first().map(|&ranks| cut(ranks, 8));
    let coarse = if distinct > 32 {
        ranked.or(exact)
    } else {
        exact.or(ranked)
    }?;
    (distinct > 1).then_some(Facts {
        column,
        distinct,
        exact,
        ranks,
        coarse,
        has_bursts: has_runs && values == Kind::Symbol && distinct > 32,
        words: is_text.then(|| Kind::Word.of(column).cut(Shape::Exact, 1.0)),
    })
}

/// The kinds of events that a column of one side marks out, of which some may be the ones that have
/// counterparts: each of a few values, or else all that lack its usual value, such as 0.
fn filters_of(column: usize, events: &Events, rows: &[usize]) -> Vec<Filter> {
    const FEW: usize = 6;
    const USUAL: f64 = 0.3;
    let keys = sorted(rows.iter().map(|&row| events.columns[column].key(row)));
    let mut runs: Vec<&[f64]> = keys.chunk_by(|a, b| a == b).collect();
    let is_equal = runs.len() <= FEW;
    runs.retain(|run| {
        run.len() < keys.len() && (is_equal || run.len() as f64 > USUAL * keys.len() as f64)
    });
    runs.iter()
        .map(|run| Filter {
            column,
            key: run[0],
            is_equal,
        })
        .collect()
}

/// Some of the sorted values, and their ranks. Equal values share the middle of their ranks.
fn scale(sorted: &[f64], config: &FitConfig) -> Scale {
    let knot = |at: usize| sorted[at * (sorted.len() - 1) / (config.knots - 1)];
    let mut values: Vec<f64> = (0..config.knots).map(knot).collect();
    values.dedup();
    let rank = |&knot: &f64| {
        let ends = sorted.partition_point(|&x| x < knot) + sorted.partition_point(|&x| x <= knot);
        ends as f64 / (2 * sorted.len()) as f64
    };
    let ranks = values.iter().map(rank).collect();
    Scale { values, ranks }
}

/// Ranks in so many cells.
fn cut(ranks: Channel, cells: usize) -> Part {
    ranks.cut(Shape::Linear, 1.0 / cells as f64)
}

/// The local clock in so many cells of this width, which then repeat.
fn cycle(shape: Shape, width: f64, period: u16) -> Part {
    Part {
        period,
        ..Kind::Clock.alone().cut(shape, width)
    }
}

fn hours(cells: u16) -> Part {
    cycle(Shape::Linear, DAY / f64::from(cells), cells)
}

fn with_previous(part: Part) -> View {
    View::of(&[part, Part { lag: 1, ..part }])
}

fn of_values(facts: &[Facts]) -> Ranked {
    let mut ranked = Ranked::new();
    for column in facts {
        ranked.extend(column.words.map(|words| (2, with_previous(words))));
        for exact in column.words.into_iter().chain(column.exact) {
            let view = View::of(&[exact]);
            ranked.push((0, view.clone()));
            ranked.extend(column.has_bursts.then(|| {
                (
                    1,
                    View {
                        is_log: true,
                        ..view.clone()
                    },
                )
            }));
            ranked.push((
                2,
                View {
                    rarity: 1.0,
                    ..view.clone()
                },
            ));
            ranked.push((
                2,
                View {
                    offset: 0.0,
                    ..view
                },
            ));
        }
        for (drift, &ranks) in column.ranks.iter().enumerate() {
            for (priority, cells) in [(0, 8), (1, 2), (1, 32), (2, 128), (3, 1024), (4, 8192)] {
                if cells < column.distinct.max(9) && (drift == 0 || cells <= 32) {
                    ranked.push((priority + drift, View::of(&[cut(ranks, cells)])));
                }
            }
        }
    }
    ranked
}

/// Neighbouring columns come first, so that among many each is in some pair.
fn of_pairs(facts: &[Facts], config: &FitConfig) -> Ranked {
    let mut ranked = Ranked::new();
    let facts = &facts[..facts.len().min(config.most_views)];
    for (at, a) in facts.iter().enumerate() {
        for (between, b) in facts[at + 1..].iter().enumerate() {
            let far = if facts.len() > 4 { between.min(3) } else { 0 };
            let mut add =
                |priority, parts: [Part; 2]| ranked.push((priority + far, View::of(&parts)));
            let (Some(&a_own), Some(&b_own)) = (a.ranks.last(), b.ranks.last()) else {
                add(2, [a.coarse, b.coarse]);
                continue;
            };
            for (priority, cells) in [(1, 16), (2, 4), (2, 64), (3, 256), (3, 1024), (4, 4096)] {
                if cells <= 16 || 2 * cells < a.distinct.min(b.distinct) {
                    add(priority, [cut(a.ranks[0], cells), cut(b.ranks[0], cells)]);
                }
            }
            if a.ranks.len() + b.ranks.len() > 2 {
                add(3, [cut(a_own, 8), cut(b_own, 8)]);
            }
            if let (Some(a), Some(b)) = (a.exact, b.exact) {
                add(4, [a, b]);
            }
        }
    }
    ranked
}

fn of_order(facts: &[Facts]) -> Ranked {
    let mut ranked = vec![(1, View::of(&[Kind::Place.alone().cut(Shape::Linear, 1.0)]))];
    for column in facts {
        ranked.push((2, with_previous(column.coarse)));
        if let Some(&ranks) = column.ranks.first() {
            ranked.push((
                3,
                View::of(&[Kind::Step.of(column.column).cut(Shape::Linear, 1.0)]),
            ));
            ranked.extend((column.distinct > 64).then(|| (4, with_previous(cut(ranks, 32)))));
        }
    }
    ranked
}

/// The right side's instants are `lag` seconds ahead.
fn of_times(
    facts: &[Facts],
    filters: &[Filter],
    sides: [&Events; 2],
    lag: f64,
    config: &FitConfig,
) -> Option<Ranked> {
    let seconds = |side: &Events| {
        let (times, rows) = (side.times?, side.sequences.iter().cloned().flatten());
        let known: Vec<f64> = rows
            .map(|row| times.seconds(row))
            .filter(|x| !x.is_nan())
            .collect();
        let span =
            known.iter().copied().reduce(f64::min)?..known.iter().copied().reduce(f64::max)?;
        Some((known, span))
    };
    let [(left, ours), (right, theirs)] = [seconds(sides[0])?, seconds(sides[1])?];
    let is_dated = |side: &[f64]| side.iter().all(|second| (second - side[0]) % DAY == 0.0);
    // Dates on one side and times of day on the other have only the day in common.
    let by_day = is_dated(&left) != is_dated(&right);
    let all = [left, right].concat();
    let per_visit = |part| View {
        per_visit: true,
        ..View::of(&[part])
    };
    let of_kind = |kind: Kind, width| View::of(&[kind.alone().cut(Shape::Linear, width)]);
    let mut ranked = vec![
        (0, of_kind(Kind::Gap, 1.0)),
        (3, of_kind(Kind::Gap, 1.0 / 8.0)),
        (1, per_visit(cycle(Shape::Floor, DAY, 7))),
    ];
    let shared_stamps = all.windows(2).filter(|two| two[0] == two[1]).count();
    if shared_stamps as f64 > config.shared_stamps * all.len() as f64 {
        ranked.push((1, of_kind(Kind::PlaceInVisit, 1.0)));
    }
    let has_clock = !by_day && !is_dated(&all);
    if has_clock {
        ranked.push((0, per_visit(hours(24))));
        ranked.push((2, per_visit(hours(6))));
        ranked.push((2, per_visit(cycle(Shape::Linear, 3.0 * HOUR, 56))));
        // Machines report, and jobs run, at fixed seconds of the minute or minutes of the hour.
        ranked.extend([1.0, MINUTE].map(|width| (3, per_visit(cycle(Shape::Floor, width, 60)))));
        for column in facts {
            ranked.push((2, View::of(&[column.coarse, hours(12)])));
            let own = column.ranks.last();
            ranked.extend(own.map(|&ranks| (3, View::of(&[cut(ranks, 4), hours(48)]))));
        }
    }
    // Where the sides cover one period, events that coincide are evidence.
    let shared = ours.end.min(theirs.end - lag) - ours.start.max(theirs.start - lag);
    let rooted = |view| View {
        offset: 0.0,
        ..view
    };
    for width in [MINUTE, 30.0 * MINUTE, 12.0 * HOUR, 8.0 * DAY, 128.0 * DAY] {
        if 2.0 * width < shared && (has_clock || width >= 12.0 * HOUR) {
            let window = match by_day && width < DAY {
                true => Kind::Instant.alone().cut(Shape::Floor, DAY),
                false => Kind::Instant.alone().cut(Shape::Linear, width),
            };
            ranked.push((1, rooted(per_visit(window))));
            for &filter in filters.iter().filter(|_| width <= 12.0 * HOUR) {
                let filter = Some(filter);
                ranked.push((
                    2,
                    rooted(View {
                        filter,
                        ..View::of(&[window])
                    }),
                ));
            }
            for column in facts.iter().filter(|_| width <= 12.0 * HOUR) {
                let value = column.exact.unwrap_or(column.coarse);
                ranked.push((2, rooted(View::of(&[window, value]))));
            }
        }
    }
    // Two measurements may be a position, and a sparse side's are then near the other's at the time.
    for two in facts.windows(2).filter(|_| has_clock && shared > HOUR) {
        let (Some(&a), Some(&b)) = (two[0].ranks.first(), two[1].ranks.first()) else {
            continue;
        };
        for &(minutes, cells) in &config.traces {
            if 2 * cells < two[0].distinct.min(two[1].distinct) {
                let window = Kind::Instant.alone().cut(Shape::Linear, minutes * MINUTE);
                ranked.push((2, rooted(View::of(&[window, cut(a, cells), cut(b, cells)]))));
            }
        }
    }
    Some(ranked)
}
