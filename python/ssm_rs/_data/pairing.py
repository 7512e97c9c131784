"""Which column of one side is which of the other, and their conversion to one kind."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from ssm_rs import _core
from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.columns import as_numbers, as_symbols, quantities_of, separated
from ssm_rs._data.contents import UNNAMED
from ssm_rs._data.core_events import CoreEvents, core_events
from ssm_rs._data.events import (
    NO_TIME,
    Column,
    ColumnKind,
    Events,
    Log,
    NumberColumn,
    SymbolColumn,
    Times,
)
from ssm_rs._data.names import abbreviates, name_key
from ssm_rs._data.spellings import warn_of_spellings
from ssm_rs._data.symbol_keys import symbol_keys
from ssm_rs._data.symbols import listed, shown, unite

__all__ = ["AnyLog", "Arrangement", "conformed", "paired", "symbol_keys", "warn_of_swapped_columns"]

# More columns than this are places of a vector, whose names are not abbreviations.
_MOST_ABBREVIATED = 64

# Columns are paired by their values if each side has at most so many left over, and so many rows.
_MOST_BY_VALUES, _LEAST_ROWS = 16, 50
# The values are those of so many ids, with at most as many events of each.
_SAMPLED_IDS = 1000
# Columns within this distance of the core's are alike. To overrule their order, they must be closer
# by as much.
_ALIKE = 0.3

# "text" is a column of symbols that are free text.
WantedKind = ColumnKind | Literal["text"]

AnyLog = TypeVar("AnyLog", bound=Log)


@dataclass(frozen=True)
class Arrangement:
    """Gives events the wanted columns.

    Attributes:
        columns: For each, the position that it comes from or None for gaps, its name and its kind.
        time: The name of the times, or None to leave them out.
    """

    columns: Sequence[tuple[int | None, str, WantedKind]]
    time: str | None

    def __call__(self, events: Events) -> Events:
        nothing = SymbolColumn("", np.zeros(events.rows, np.uint8), [])
        columns = tuple(
            replace(_as(nothing if place is None else events.columns[place], kind), name=name)
            for place, name, kind in self.columns
        )
        if self.time is None:
            return replace(events, columns=columns, times=None)
        times = events.times or Times("", np.full(events.rows, NO_TIME), None)
        return replace(events, columns=columns, times=replace(times, name=self.time))


class Paired(NamedTuple, Generic[AnyLog]):
    """Two sides with the same columns, and the names that those had on the right."""

    left: AnyLog
    right: AnyLog
    right_names: list[str]
    right_time: str | None


def paired(left: AnyLog, right: AnyLog) -> Paired[AnyLog]:
    """Both sides with the same columns: in the left's order, with its names, and of one kind.

    Columns that have no partner are left out with a warning, and so are times on one side only. But
    if the sides have only times in common, each gets the other's columns as gaps.
    """
    left = _untupled(left, [column.name for column in right.excerpt.columns])
    right = _untupled(right, [column.name for column in left.excerpt.columns])
    given = right.excerpt
    first, second = _arrangements(left.excerpt, given)
    names = [name if j is None else given.columns[j].name for j, name, _ in second.columns]
    left, right = left.mapped(first), right.mapped(second)
    return Paired(left, respelt(left, right), names, given.times.name if given.times else None)


def respelt(left: AnyLog, right: AnyLog) -> AnyLog:
    """The right side, with the symbols that it shares with the left one spelt as there."""
    ours, theirs = left.excerpt, right.excerpt
    several = itertools.repeat(len(ours.columns) + bool(ours.times) > 1)
    columns = tuple(map(_respelt, ours.columns, theirs.columns, several))
    return replace(right, columns=columns) if isinstance(right, Events) else right


def _arrangements(left: Events, right: Events) -> tuple[Arrangement, Arrangement]:
    ours, theirs = left.columns, right.columns
    pairs = _pairs_of(left, right)
    is_timed = left.times is not None and right.times is not None
    if not (pairs or is_timed):
        raise InputError(
            f"the sides differ in kind or in dimension, and no column pairs with another: left has "
            f"{_described(ours)} and right has {_described(theirs)}. Name the columns in the same "
            'order with value=, or give both kind="discrete" or both kind="continuous"'
        )
    fate = "will be left out" if pairs else "can only say which events have a counterpart in time"
    for side, events, columns, used in (
        ("left", left, ours, pairs),
        ("right", right, theirs, pairs.values()),
    ):
        if lone := [columns[place].name for place in _unused(columns, used)]:
            warn(
                f"the {side} side's {listed(lone)} pair{'s' * (len(lone) == 1)} with no column of "
                f"the other side by name, kind or values, and {fate}. List the columns of both "
                "in the same order with value=, or name these with ignore="
            )
        if events.times and not is_timed:
            warn(
                f"only the {side} side has times ({shown(events.times.name)}), so they only order "
                "its rows. If the other side has them too, name that column with order="
            )
    wanted: list[tuple[int | None, int | None, str, WantedKind]] = []
    for i, j in sorted(pairs.items()):
        kind = _common_kind(ours[i], theirs[j])
        assert kind is not None
        wanted.append((i, j, ours[i].name, kind))
    time = left.times.name if left.times and right.times else None
    if not pairs:
        wanted += [(i, None, column.name, column.kind) for i, column in enumerate(ours)]
        taken = {time, *(column.name for column in ours)}
        wanted += [(None, j, c.name, c.kind) for j, c in enumerate(theirs) if c.name not in taken]
    first = [(i, name, kind) for i, _, name, kind in wanted]
    return Arrangement(first, time), Arrangement([each[1:] for each in wanted], time)


def _pairs_of(left: Events, right: Events) -> dict[int, int]:
    """Pair by name, then by values, and the rest by position if they agree in number and kind."""
    ours, theirs = ([column.name for column in side.columns] for side in (left, right))

    def fits(i: int, j: int) -> bool:
        return _common_kind(left.columns[i], right.columns[j]) is not None

    named = pairs_by_name(ours, theirs)
    if left.listed and right.listed and len(ours) == len(theirs):
        warn_of_swapped_columns(ours, theirs)
        named = {place: place for place in range(len(ours))}
    pairs = {i: j for i, j in named.items() if fits(i, j)}
    rest = _unused(ours, named), _unused(theirs, named.values())
    placed = _by_position(*rest, fits)
    is_open = all(rest) and len(placed) != 1 and max(map(len, rest)) <= _MOST_BY_VALUES
    if not is_open or min(left.rows, right.rows) < _LEAST_ROWS:
        return pairs | placed

    table = _core.column_distances(_sampled(left, rest[0]), _sampled(right, rest[1]))
    distance = dict(zip(itertools.product(*rest), itertools.chain(*table), strict=True))
    alike: dict[int, int] = {}
    for i, j in sorted(distance, key=distance.__getitem__):
        if distance[i, j] < _ALIKE and i not in alike and j not in alike.values() and fits(i, j):
            alike[i] = j
    if placed:
        alike |= _by_position(
            [i for i in rest[0] if i not in alike],
            [j for j in rest[1] if j not in alike.values()],
            fits,
        )
        gains = [distance[i, placed[i]] - distance[i, j] for i, j in alike.items()]
        if max(gains, default=0) < _ALIKE or sum(gains) < _ALIKE:
            return pairs | placed
    return pairs | alike


def _sampled(events: Events, places: list[int]) -> CoreEvents:
    some = np.unique(np.linspace(0, len(events) - 1, _SAMPLED_IDS).astype(np.int64))
    columns = tuple(events.columns[place] for place in places)
    return core_events(replace(events, columns=columns, times=None).sample(some, _SAMPLED_IDS))


def conformed(
    log: AnyLog,
    columns: Sequence[tuple[str, WantedKind]],
    timed: bool,
    names: Mapping[int, str] | None = None,
    is_foreign: Callable[[Events, int], bool] = lambda events, place: False,
) -> AnyLog:
    """One side with exactly the columns that a model expects. An absent one is all gaps.

    Args:
        timed: Whether the model has times. If the side has none, its times stay None.
        names: The positions of the columns that this side should have, and its names for them.
        is_foreign: Whether a column that only its position speaks for has other values than the
            model's. It is given the conformed events.
    """
    names = dict(enumerate(name for name, _ in columns)) if names is None else names
    places, wanted = list(names), list(names.values())
    log = _untupled(log, wanted)
    events = log.excerpt
    given, time = events.columns, events.times.name if timed and events.times else None

    def arrangement(pairs: dict[int, int]) -> Arrangement:
        sources = {places[i]: j for i, j in pairs.items()}
        return Arrangement([(sources.get(at), *each) for at, each in enumerate(columns)], time)

    kinds = [columns[place][1] for place in places]
    named = pairs_by_name(wanted, [column.name for column in given])
    pairs = {i: j for i, j in named.items() if kinds[i] != "number" or _holds_numbers(given[j])}
    rest = _unused(wanted, named), _unused(given, named.values())
    placed = _by_position(*rest, lambda i, j: _could_be(given[j], kinds[i]))
    if placed and (pairs or time) and events.rows >= _LEAST_ROWS:
        tried = arrangement(pairs | placed)(events)
        placed = {i: j for i, j in placed.items() if not is_foreign(tried, places[i])}
    pairs |= placed
    if not pairs and (wanted or not time):
        raise InputError(
            f"the model was fitted on {listed(wanted) if wanted else 'times alone'}, and these "
            f"data have {_described(given)}. Give the columns the model's names, or fit a new model"
        )
    absent = [name for place, name in enumerate(wanted) if place not in pairs]
    if absent or (timed and not events.times):
        lacking = [listed(absent)] * bool(absent) + ["times"] * (timed and not events.times)
        warn(
            f"the model was fitted with {' and '.join(lacking)}, which these data lack, so it has "
            "less evidence than it expects. Add what is missing, or fit a new model"
        )
    return log.mapped(arrangement(pairs))


def pairs_by_name(ours: list[str], theirs: list[str]) -> dict[int, int]:
    """Pair equal names, then those that differ only in case and spacing, then abbreviations."""
    pairs: dict[int, int] = {}
    for key in (str, name_key):
        free: dict[str, list[int]] = {}
        for j in _unused(theirs, pairs.values()):
            free.setdefault(key(theirs[j]), []).append(j)
        for i in _unused(ours, pairs):
            if partners := free.get(key(ours[i])):
                pairs[i] = partners.pop(0)
    rest = _unused(ours, pairs), _unused(theirs, pairs.values())
    if max(map(len, rest)) <= _MOST_ABBREVIATED:
        alike = [
            (i, j)
            for i in rest[0]
            for j in rest[1]
            if abbreviates(*sorted((ours[i], theirs[j]), key=len))
        ]
        for i, j in alike:
            if sum(i == other[0] or j == other[1] for other in alike) == 1:
                pairs[i] = j
    return pairs


def _by_position(
    ours: list[int], theirs: list[int], fits: Callable[[int, int], bool]
) -> dict[int, int]:
    """These columns in their order, if they agree in number and all fit."""
    agree = len(ours) == len(theirs) and all(map(fits, ours, theirs))
    return dict(zip(ours, theirs, strict=True)) if agree else {}


def warn_of_swapped_columns(ours: list[str], theirs: list[str]) -> None:
    """Warn if columns that are compared by position have each other's names."""
    if any(i != j for i, j in pairs_by_name(ours, theirs).items()):
        warn(
            f"the sides have the same value columns in different orders, {shown(ours)} and "
            f"{shown(theirs)}, and are compared by position. Name them in one order on both sides"
        )


def _unused(items: Sequence[object], used: Iterable[int]) -> list[int]:
    return sorted(set(range(len(items))).difference(used))


def _untupled(log: AnyLog, names: list[str]) -> AnyLog:
    """Tuples from `from_sequences` are the rows of the other side's columns."""
    if isinstance(log, Events) and len(log.columns) == 1 and log.columns[0].name == UNNAMED:
        return replace(log, columns=separated(log.columns[0], names) or log.columns)
    return log


def _holds_numbers(column: Column) -> bool:
    return column.kind != "symbol" or not np.isnan(quantities_of(as_symbols(column))).any()


def _could_be(column: Column, kind: WantedKind) -> bool:
    """Whether another sample of a column of this kind may have been taken for `column`'s kind."""
    if isinstance(column, NumberColumn):
        return kind not in ("symbol", "text") or not (column.values % 1 > 0).any()
    return kind != "number" or _holds_numbers(column)


def _common_kind(ours: Column, theirs: Column) -> WantedKind | None:
    kinds = {ours.kind, theirs.kind}
    if all(isinstance(each, SymbolColumn) for each in (ours, theirs)) and any(
        each.is_text for each in map(as_symbols, (ours, theirs))
    ):
        return "text"
    if "number" not in kinds:
        return "symbol" if "symbol" in kinds else "whole"
    if _holds_numbers(ours) and _holds_numbers(theirs):
        return "number"
    return "symbol" if _could_be(ours, "symbol") and _could_be(theirs, "symbol") else None


def _respelt(ours: Column, theirs: Column, is_one_of_several: bool) -> Column:
    """The right column, with the symbols that it shares with the left one spelt as there."""
    if isinstance(ours, NumberColumn) or isinstance(theirs, NumberColumn):
        return theirs
    if ours.symbols and theirs.symbols and ours.symbols != theirs.symbols:
        union, places = unite(ours.symbols, theirs.symbols)
        column = ours.name if is_one_of_several else None
        if not ours.is_text:
            warn_of_spellings("symbol", ours.symbols, theirs.symbols, places, column)
        theirs = replace(theirs, symbols=[union[place] for place in places])
    return theirs


def _as(column: Column, kind: WantedKind) -> Column:
    if kind == "number":
        return as_numbers(column)
    symbols = as_symbols(column)
    quantities = quantities_of(symbols) if kind == "whole" else None
    return replace(symbols, quantities=quantities, is_text=symbols.is_text or kind == "text")


def _described(columns: Sequence[Column]) -> str:
    notes = [" (numbers)" if column.kind == "number" else " (symbols)" for column in columns]
    return listed([column.name for column in columns], notes)
