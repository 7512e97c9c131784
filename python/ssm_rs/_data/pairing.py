"""Which column of one side is which of the other, and their conversion to one kind."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.columns import as_numbers, as_symbols, quantities_of, separated
from ssm_rs._data.contents import UNNAMED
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


AnyLog = TypeVar("AnyLog", bound=Log)


@dataclass(frozen=True)
class Arrangement:
    """Gives events the wanted columns.

    Attributes:
        columns: For each, the position that it comes from or None for gaps, its name and its kind.
        time: The name of the times, or None to leave them out.
    """

    columns: Sequence[tuple[int | None, str, ColumnKind]]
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


def paired(left: AnyLog, right: AnyLog) -> tuple[AnyLog, AnyLog]:
    """Both sides with the same columns: in the left's order, with its names, and of one kind.

    Columns that have no partner are left out with a warning, and so are times on one side only.
    """
    left = _untupled(left, [column.name for column in right.excerpt.columns])
    right = _untupled(right, [column.name for column in left.excerpt.columns])
    first, second = _arrangements(left.excerpt, right.excerpt)
    left, right = left.mapped(first), right.mapped(second)
    ours, theirs = left.excerpt, right.excerpt
    several = itertools.repeat(len(ours.columns) + bool(ours.times) > 1)
    columns = tuple(map(_respelt, ours.columns, theirs.columns, several))
    return left, replace(right, columns=columns) if isinstance(right, Events) else right


def _arrangements(left: Events, right: Events) -> tuple[Arrangement, Arrangement]:
    ours, theirs = left.columns, right.columns
    pairs = _pairs(
        [column.name for column in ours],
        [column.name for column in theirs],
        lambda i, j: _common_kind(ours[i], theirs[j]) is not None,
        by_position=left.listed and right.listed,
    )
    is_timed = left.times is not None and right.times is not None
    if not pairs and not (is_timed and not (ours and theirs)):
        raise InputError(
            f"the sides differ in kind or in dimension, and no column pairs with another: left has "
            f"{_described(ours)} and right has {_described(theirs)}. Name the columns in the same "
            'order with value=, or give both kind="discrete" or both kind="continuous"'
        )
    for side, events, columns, used in (
        ("left", left, ours, pairs),
        ("right", right, theirs, pairs.values()),
    ):
        if lone := [columns[place].name for place in _unused(columns, used)]:
            warn(
                f"the {side} side's {listed(lone)} pair{'s' * (len(lone) == 1)} with no column of "
                "the other side by name and kind, and will be left out. List the columns of both "
                "in the same order with value=, or name these with ignore="
            )
        if events.times and not is_timed:
            warn(
                f"only the {side} side has times ({shown(events.times.name)}), so they only order "
                "its rows. If the other side has them too, name that column with order="
            )
    first, second = [], []
    for i, j in sorted(pairs.items()):
        kind = _common_kind(ours[i], theirs[j])
        assert kind is not None
        first.append((i, ours[i].name, kind))
        second.append((j, ours[i].name, kind))
    time = left.times.name if left.times and right.times else None
    return Arrangement(first, time), Arrangement(second, time)


def conformed(log: AnyLog, columns: Sequence[tuple[str, ColumnKind]], timed: bool) -> AnyLog:
    """One side with exactly the columns that a model expects. An absent one is all gaps.

    If the model is `timed` and the side is not, its times stay None.
    """
    names = [name for name, _ in columns]
    log = _untupled(log, names)
    events = log.excerpt
    given = events.columns
    pairs = _pairs(
        names,
        [column.name for column in given],
        lambda i, j: columns[i][1] != "number" or _holds_numbers(given[j]),
        by_position=False,
        fits_unnamed=lambda i, j: _could_be(given[j], columns[i][1]),
    )
    if not pairs and (columns or not (timed and events.times)):
        raise InputError(
            f"the model was fitted on {listed(names) if names else 'times alone'}, and these data "
            f"have {_described(given)}. Give the columns the model's names, or fit a new model"
        )
    absent = [name for place, name in enumerate(names) if place not in pairs]
    if absent or (timed and not events.times):
        lacking = [listed(absent)] * bool(absent) + ["times"] * (timed and not events.times)
        warn(
            f"the model was fitted with {' and '.join(lacking)}, which these data lack, so it has "
            "less evidence than it expects. Add what is missing, or fit a new model"
        )
    wanted = [(pairs.get(place), *column) for place, column in enumerate(columns)]
    return log.mapped(Arrangement(wanted, events.times.name if timed and events.times else None))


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


def _pairs(
    ours: list[str],
    theirs: list[str],
    fits: Callable[[int, int], bool],
    *,
    by_position: bool,
    fits_unnamed: Callable[[int, int], bool] | None = None,
) -> dict[int, int]:
    """Pair by name, and those left over by position if they agree in number and kind."""
    named = pairs_by_name(ours, theirs)
    if by_position and len(ours) == len(theirs):
        warn_of_swapped_columns(ours, theirs)
        named = {place: place for place in range(len(ours))}
    pairs = {i: j for i, j in named.items() if fits(i, j)}
    rest = _unused(ours, named), _unused(theirs, named.values())
    if len(rest[0]) == len(rest[1]) and all(map(fits_unnamed or fits, *rest)):
        pairs.update(zip(*rest, strict=True))
    return pairs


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


def _could_be(column: Column, kind: ColumnKind) -> bool:
    """Whether another sample of a column of this kind may have been taken for `column`'s kind."""
    if isinstance(column, NumberColumn):
        return kind != "symbol" or not (column.values % 1 > 0).any()
    return kind != "number" or _holds_numbers(column)


def _common_kind(ours: Column, theirs: Column) -> ColumnKind | None:
    kinds = {ours.kind, theirs.kind}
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
        warn_of_spellings("symbol", ours.symbols, theirs.symbols, places, column)
        theirs = replace(theirs, symbols=[union[place] for place in places])
    return theirs


def _as(column: Column, kind: ColumnKind) -> Column:
    if kind == "number":
        return as_numbers(column)
    symbols = as_symbols(column)
    return replace(symbols, quantities=quantities_of(symbols) if kind == "whole" else None)


def _described(columns: Sequence[Column]) -> str:
    notes = [" (numbers)" if column.kind == "number" else " (symbols)" for column in columns]
    return listed([column.name for column in columns], notes)
