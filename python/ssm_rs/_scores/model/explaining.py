"""The symbols, ranges and transitions that speak for and against a pair under a model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.columns import as_numbers
from ssm_rs._data.core_events import keys_of
from ssm_rs._data.events import NO_TIME, Column, Events, NumberColumn, SymbolColumn
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.symbols import number_objects, unite
from ssm_rs._scores.evidence import (
    ColumnView,
    EvidenceTable,
    MeasurementView,
    SymbolView,
    divergence_terms,
    evidence_from_shares,
    lead_over_rivals,
)
from ssm_rs._scores.measurements import shares_by_range
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.model.views import words_of

_HOURS = [f"{hour:02}:00 to {hour:02}:59" for hour in range(24)]
_WEEKDAYS = ["Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday"]

# A sequence's values in one column, or the codes of its symbols, and its share of events at each.
_Held = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class _Column:
    """One column of some sequences of each side. `symbols` is None for measurements."""

    name: str
    sides: tuple[list[_Held], list[_Held]]
    symbols: tuple[Sequence[Hashable], Sequence[Hashable]] | None

    def shares(self, dimension: int) -> tuple[list[Hashable], Floats, Floats]:
        """The features of each side's first sequence, and every sequence's share in them."""
        if self.symbols is None:
            return shares_by_range(*self.sides, dimension)
        used = [np.unique(side[0][0]).astype(int).tolist() for side in self.sides]
        features, _ = unite(
            *([own[c] for c in at] for own, at in zip(self.symbols, used, strict=True))
        )
        tables = []
        for symbols, side in zip(self.symbols, self.sides, strict=True):
            codes = np.unique(np.concatenate([values for values, _ in side])).astype(int)
            places = np.array(unite(features, [symbols[code] for code in codes.tolist()])[1], int)
            rows = [
                np.bincount(places[np.searchsorted(codes, values)], shares, len(features))
                for values, shares in side
            ]
            tables.append(np.array([row[: len(features)] for row in rows], float))
        return features, tables[0], tables[1]


def in_left_terms(left: Events, right: Events, model: Parameters) -> tuple[Events, Events]:
    """Both sides as the model compares them: in the left one's units, codes and clock."""
    pairs = []
    for ours, theirs, its in zip(left.columns, right.columns, model.counterparts, strict=True):
        if its.unit:
            ours, theirs = as_numbers(ours), as_numbers(theirs)
            theirs = replace(theirs, values=its.converted(theirs.values))
        elif its.dictionary and isinstance(ours, SymbolColumn) and isinstance(theirs, SymbolColumn):
            known = dict(zip(keys_of(ours.symbols).tolist(), ours.symbols, strict=True))
            keys = zip(
                its.translated(keys_of(theirs.symbols)).tolist(), theirs.symbols, strict=True
            )
            codes, symbols = number_objects([known.get(k, f"{own} (right)") for k, own in keys])
            theirs = SymbolColumn(ours.name, np.append(codes, len(symbols))[theirs.codes], symbols)
        pairs.append((ours, theirs))
    if times := right.times:
        earlier = times.instants - round(model.clock * 10**6)
        times = replace(times, instants=np.where(times.instants == NO_TIME, NO_TIME, earlier))
    return (
        replace(left, columns=tuple(pair[0] for pair in pairs)),
        replace(right, columns=tuple(pair[1] for pair in pairs), times=times),
    )


def evidence(
    events: tuple[Events, Events], left: Integers, right: Integers, model: Parameters
) -> EvidenceTable:
    """As `Comparison.evidence`.

    A column's values weigh in all as the views that count them do in the model, and its transitions
    as the views of their order.
    """
    of_order = np.array([v.uses("step") or any(p.lag for p in v.parts) for v in model.views])
    of_values, of_steps = (model.by_column(model.shares * its) for its in (~of_order, of_order))
    taken = events[0].take(left), events[1].take(right)
    columns = list(_columns(*taken))
    shares = [of_values.get(column.name, 0) for column in columns]
    names = [column.name for column in columns]
    for ours, theirs in zip(taken[0].columns, taken[1].columns, strict=True):
        if of_steps[ours.name] and (steps := _transitions(taken, ours, theirs)):
            columns.append(steps)
            shares.append(of_steps[ours.name])
    features: list[Hashable] = []
    owners, parts = [], [[np.zeros((len(left), 0)), np.zeros((len(right), 0)), np.zeros(0)]]
    for dimension, column in enumerate(columns):
        if len(column.sides[0][0][0]) + len(column.sides[1][0][0]):
            its, p, q = column.shares(dimension)
            weights = lead_over_rivals(divergence_terms, p, q)
            parts.append([p, q, weights * (shares[dimension] if any(shares) else 1)])
            features += its
            owners += [column.name] * len(its)
    p, q, weights = map(np.hstack, zip(*parts, strict=True))
    dimensions = [column.name for column in columns]
    return evidence_from_shares(features, p, q, weights, dimensions, owners * (len(names) > 1))


def views(events: tuple[Events, Events], left: int, right: int) -> list[ColumnView]:
    """As `Comparison.views`, for the columns in which both sequences have a value."""
    columns = list(_columns(events[0].take([left]), events[1].take([right])))
    found: list[ColumnView] = []
    for column in columns:
        (ours,), (theirs,) = column.sides
        if not (len(ours[0]) and len(theirs[0])):
            continue
        if column.symbols is None:
            found.append(MeasurementView(column.name, ours, theirs))
        else:
            symbols, p, q = column.shares(0)
            found.append(SymbolView(symbols, p[0], q[0], column.name if len(columns) > 1 else None))
    return found


def _columns(a: Events, b: Events) -> Iterator[_Column]:
    """The value columns, and then the time as hours, or as weekdays if it has dates only."""
    for ours, theirs in zip(a.columns, b.columns, strict=True):
        if isinstance(ours, NumberColumn) and isinstance(theirs, NumberColumn):
            yield _Column(ours.name, (_held(a, ours.values), _held(b, theirs.values)), None)
        elif isinstance(ours, SymbolColumn) and isinstance(theirs, SymbolColumn):
            if ours.is_text:
                (a_held, a_words), (b_held, b_words) = _words(a, ours), _words(b, theirs)
                yield _Column(ours.name, (a_held, b_held), (a_words, b_words))
                continue
            x, y = (np.where(c.codes < len(c.symbols), c.codes, np.nan) for c in (ours, theirs))
            yield _Column(ours.name, (_held(a, x), _held(b, y)), (ours.symbols, theirs.symbols))
    if a.times and b.times:
        x, y = (
            np.where(times.instants == NO_TIME, np.nan, times.instants // 10**6)
            + (0 if times.utc_offsets is None else times.utc_offsets)
            for times in (a.times, b.times)
        )
        has_clock = (np.append(x, y) % 86_400 > 0).any()
        width, names = (3600, _HOURS) if has_clock else (86_400, _WEEKDAYS)
        x, y = (seconds // width % len(names) for seconds in (x, y))
        yield _Column(a.times.name, (_held(a, x), _held(b, y)), (names, names))


def _transitions(sides: tuple[Events, Events], ours: Column, theirs: Column) -> _Column | None:
    """Each symbol with the one before it, or the size of each step between numbers."""
    held, symbols = [], []
    for events, column in zip(sides, (ours, theirs), strict=True):
        if not events.ordered or (isinstance(column, SymbolColumn) and column.is_text):
            return None
        if isinstance(column, NumberColumn):
            values = np.abs(np.diff(column.values, prepend=np.nan))
        else:
            codes, known = column.codes.astype(np.int64), column.symbols
            steps, places = np.unique([np.roll(codes, 1), codes], axis=1, return_inverse=True)
            is_whole = (steps < len(known)).all(axis=0)
            values = np.where(is_whole, np.cumsum(is_whole) - 1, np.nan)[places.ravel()]
            symbols.append([f"{known[a]} → {known[b]}" for a, b in steps.T[is_whole].tolist()])
        values[events.offsets[:-1]] = np.nan
        held.append(_held(events, values))
    if symbols:
        return _Column(ours.name, (held[0], held[1]), (symbols[0], symbols[1]))
    return _Column(f"step of {ours.name}", (held[0], held[1]), None)


def _words(events: Events, column: SymbolColumn) -> tuple[list[_Held], list[Hashable]]:
    """As `_held` for the words of free text, and the words that its codes stand for."""
    texts = [*column.symbols, ""]
    cells = [words_of(str(texts[code])) for code in column.codes.tolist()]
    codes, words = number_objects([word for cell in cells for word in cell])
    sizes = np.array(list(map(len, cells)), np.int64)
    rows = np.arange(events.rows).repeat(sizes)
    return _held(events.at(offsets_of(sizes)[events.offsets], rows), codes.astype(float)), words


def _held(events: Events, values: Floats) -> list[_Held]:
    repeats = np.ones(events.rows) if events.repeats is None else events.repeats.astype(float)
    held = []
    for start, stop in zip(events.offsets[:-1], events.offsets[1:], strict=True):
        present = start + np.flatnonzero(~np.isnan(values[start:stop]))
        held.append((values[present], repeats[present] / max(repeats[present].sum(), 1)))
    return held
