"""Cuts one table into an earlier and a later part, which stand for two releases of the data."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs._auditing.coarsening import windowed
from ssm_rs._base.errors import InputError
from ssm_rs._data.arrays import Integers, Samples
from ssm_rs._data.columns import as_numbers
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import Database, database_of
from ssm_rs._data.events import NO_TIME, Column, Events, NumberColumn, Times
from ssm_rs._data.names import is_time_name, name_key
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.symbols import listed, shown
from ssm_rs._scores.recipes import is_model, recipe_for
from ssm_rs._scores.score import kind_needed

Mask = NDArray[np.bool_]

DAY = 86_400 * 10**6

# One cut serves all sequences if it parts the first share of them, or the second share of those
# that can be parted at all. It is sought at these quantiles of the times. The first best one wins.
_MOST, _NEARLY_ALL = 0.5, 0.9
_CUTS = 0.5, 0.45, 0.55, 0.4, 0.6, 0.33, 0.67

# So many steps in one direction, or repeats with none apart, do not happen by chance.
_SORTED_STEPS = 20

# A value names a basket if it belongs to at most so many sequences on average: a game has two.
_BASKET_OWNERS = 2.5

# The names of columns that count baskets or periods, which may start anew for each sequence.
_COUNTER = re.compile(
    "(session|visit|basket|receipt|invoice|order|transaction|trip|game|round|trial|seq|sequence|"
    "step|week|month|year|period)(id|no|nr|num|number|index)?"
)


@dataclass(frozen=True, eq=False)
class Split:
    """The two parts of the sequences that have both.

    Attributes:
        description: How they were cut, in words.
        is_one_cut: Whether all were cut at one time. If not, the parts of a sequence adjoin and
            have related lengths, which two releases would not.
        cautions: What the user must know about how the data were read.
    """

    earlier: Database
    later: Database
    description: str
    is_one_cut: bool = False
    cautions: tuple[str, ...] = ()


def split_for(whole: Contents, score: object) -> Split:
    """The cut that suits the argument `score`. No row of `whole` may have repeats."""
    if is_model(score):
        return split_as_releases(whole)
    return _split_in_halves(whole, joined=kind_needed(recipe_for(score)) is not None)


def _split_in_halves(whole: Contents, *, joined: bool) -> Split:
    """Cut each sequence at its middle row. `joined` is for a score of one kind of value."""
    shortest = 2 if whole.kind == "discrete" else 4
    usable = _require_two(whole.lengths >= shortest, f"of {shortest} or more events")
    cautions = tuple(_joint_cautions(whole)) if joined or _has_plain_values(whole) else ()
    # A score for one kind of value takes a time that was only found as a value, in table order.
    if joined and whole.file_rows is not None:
        whole = whole.in_table_order()
    earlier, later = _shuffled(whole, whole, usable)
    earlier = earlier.between(0 * usable, earlier.lengths // 2)
    later = later.between(later.lengths // 2, later.lengths)
    description = "each sequence at its middle row"
    return Split(database_of(earlier), database_of(later), description, cautions=cautions)


def split_as_releases(whole: Contents) -> Split:
    """Cut between days, or else between time stamps, baskets or rows, and at one time if it can."""
    events, cautions = whole.events, []
    if events.times and (split := _split_in_time(whole, events.times)):
        return split
    if events.times:
        cautions.append(
            f"The ids do not span several times in {shown(events.times.name)}, so the rows "
            "of one visit were parted. If the id names a visit and not its owner, the audit says "
            "nothing about the owners: name the right column with id= (--id)."
        )
    units, how = np.arange(events.rows), "each id near its middle row"
    baskets, by_value = _ordering_columns(events)
    if by_value:
        cautions.append(
            f"Every id is sorted by value ({listed(by_value)}), not by time, so its rows "
            "were dealt out at random. That can overstate the risk, and hides any habit of order: "
            "name the time column with order= (--order)."
        )
        order = np.lexsort((np.random.default_rng(0).random(events.rows), _owners(events)))
        whole, how = _with_rows(whole, events.offsets, order), "each id's rows at random"
    elif baskets:
        name, units = baskets[0]
        how = f"each id near its middle, keeping the rows of one {shown(name)} together"
    shortest = 4 if whole.kind == "continuous" else 2
    long = whole.lengths >= shortest
    _require_two(long, f"of {shortest} or more events")
    early = _own_cuts(events, units) & long[_owners(events)]
    return Split(*_parts(whole, early), how, cautions=tuple(cautions))


def _split_in_time(whole: Contents, times: Times) -> Split | None:
    """None unless the times can part two sequences or more."""
    known, omitted = times.instants != NO_TIME, ""
    if 2 * np.count_nonzero(known) <= len(known):
        return None
    if gaps := times.gaps():
        whole = _with_rows(whole, offsets_of(known)[whole.events.offsets], known)
        times, omitted = times.at(known), f"; {gaps:,} rows without a time were left out"
    events, days = whole.events, windowed(times, "day").instants // DAY
    (first, last), stamps = _extremes(events, days), _extremes(events, times.instants)
    by_day, by_stamp = np.count_nonzero(first < last), np.count_nonzero(stamps[0] < stamps[1])
    if by_stamp < 2:
        return None
    # Days stay whole unless most sequences that could be parted last only a day.
    if keeps_days := by_day >= 2 and 2 * by_day >= by_stamp:
        units, partable = days, by_day
    else:
        units, partable, (first, last) = times.instants, by_stamp, stamps
    cuts = np.quantile(units, _CUTS, method="higher")
    parted = [np.count_nonzero((first < cut) & (cut <= last)) for cut in cuts]
    if max(parted) > min(_MOST * len(events), _NEARLY_ALL * partable):
        cut = int(cuts[np.argmax(parted)])
        when = np.datetime64(cut, "D") if keeps_days else np.datetime64(cut // 10**6, "s")
        how = f"all ids at {str(when).replace('T', ' ')}{omitted}"
        return Split(*_parts(whole, units < cut), how, is_one_cut=True)
    unit = "day" if keeps_days else "time stamp"
    how = f"each id near its middle {unit}, since no one time parts most of them{omitted}"
    return Split(*_parts(whole, _own_cuts(events, units)), how)


def _own_cuts(events: Events, units: Integers) -> Mask:
    """The rows before each sequence's own cut, which lies between two of its rising `units`."""
    owners = _owners(events)
    begins = _run_starts(units, owners)
    before = offsets_of(begins)[events.offsets]
    counts = np.diff(before)
    # Equally long parts would give each other away. Multiples of the golden ratio spread the cuts
    # evenly from 0.4 to 0.6, and still cut equal sequences alike.
    shares = 0.4 + 0.2 * (counts * (5**0.5 - 1) / 2 % 1)
    first_late = before[:-1] + np.rint(shares * counts).astype(np.int64)
    thresholds = units[begins][np.minimum(first_late, before[1:] - 1)]
    return np.asarray(units < thresholds[owners])


def _ordering_columns(events: Events) -> tuple[list[tuple[str, Integers]], list[str]]:
    """Of the columns that the rows are in the order of, those of baskets and the others' names.

    A receipt number or an unrecognised time rises as time does, and does no harm. An export that is
    sorted by a value has parts with nothing in common, and would look safe. A column is taken for
    the first sort only beside another that is in no such order.
    Each basket column comes with a number for each row's basket, and the coarsest comes first.
    """
    owners, baskets, counters, by_value = _owners(events), [], [], []
    has_free_column = False
    for column in events.columns:
        values = _values(column)
        known = ~np.isnan(values)
        begins = _run_starts(np.nan_to_num(values, nan=np.inf), owners)
        distinct, codes = np.unique(values[known], return_inverse=True)
        held = len(np.unique(owners[known] * len(distinct) + codes))
        runs, rows = np.count_nonzero(begins & known), np.count_nonzero(known)
        steps = np.diff(values[known])[np.diff(owners[known]) == 0]
        is_grouped = runs == held >= 1.5 * len(events) and rows >= runs + _SORTED_STEPS
        is_monotone = np.count_nonzero(steps) >= _SORTED_STEPS and steps.min() * steps.max() >= 0
        if not is_grouped and not (is_monotone and column.kind != "symbol"):
            has_free_column |= len(distinct) > 1 and (column.kind != "symbol" or held < int(rows))
        elif _counts_time(column, owners_per_value=held / len(distinct)):
            counters.append(column.name)
            if is_grouped:
                baskets.append((runs, column.name, offsets_of(begins)[1:]))
        else:
            by_value.append(column.name)
    if not has_free_column:
        return [], by_value + counters
    baskets.sort(key=lambda basket: basket[:2])
    return [basket[1:] for basket in baskets], by_value


def _counts_time(column: Column, owners_per_value: float) -> bool:
    """Whether a column that orders the rows does so as time would, by its name or its values."""
    if is_time_name(column.name) or _COUNTER.fullmatch(name_key(column.name)):
        return True
    return column.kind != "number" and owners_per_value <= _BASKET_OWNERS


def _values(column: Column) -> NDArray[np.float64]:
    """Each row's number, or else the code of its symbol. A gap is NaN."""
    if isinstance(column, NumberColumn) or column.kind == "whole":
        return as_numbers(column).values
    return np.where(column.codes < len(column.symbols), column.codes.astype(np.float64), np.nan)


def _owners(events: Events) -> Integers:
    return np.arange(len(events)).repeat(np.diff(events.offsets))


def _run_starts(values: NDArray[np.generic], owners: Integers) -> Mask:
    return np.append(True, (values[1:] != values[:-1]) | (owners[1:] != owners[:-1]))


def _extremes(events: Events, values: Integers) -> tuple[Integers, Integers]:
    """The least and the greatest value of each sequence that has rows."""
    starts = events.offsets[:-1][np.diff(events.offsets) > 0]
    return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)


def _with_rows(whole: Contents, offsets: Integers, rows: Integers | Mask) -> Contents:
    """These rows, as a model sees them: a time that was found is no value."""
    events = whole.events.at(offsets, rows)
    return replace(whole, events=events, time_cells=(), file_rows=None, n=None)


def _parts(whole: Contents, early: Mask) -> tuple[Database, Database]:
    """The rows in `early` and the others, of the sequences that have some of both."""
    offsets = whole.events.offsets
    first, second = (_with_rows(whole, offsets_of(m)[offsets], m) for m in (early, ~early))
    usable = _require_two((first.lengths > 0) & (second.lengths > 0), "that can be split")
    earlier, later = _shuffled(first, second, usable)
    return database_of(earlier), database_of(later)


def _shuffled(first: Contents, second: Contents, usable: Integers) -> tuple[Contents, Contents]:
    """Some sequences in two unrelated orders, so that no position tells which belong together."""
    random = np.random.default_rng(0)
    return first.take(random.permutation(usable)), second.take(random.permutation(usable))


def _require_two(usable: Mask, which: str) -> Integers:
    if (count := np.count_nonzero(usable)) < 2:
        raise InputError(
            f"an audit needs at least 2 ids {which}, and there are {count} among "
            f"{len(usable):,}: check that the id column is the right one"
        )
    return np.flatnonzero(usable)


def _has_plain_values(whole: Contents) -> bool:
    """Whether each row is one symbol or one vector, with no time or gap in it."""
    gaps = any(column.gaps() for column in whole.events.columns)
    return whole.kind != "mixed" and not whole.time_cells and not gaps


def _joint_cautions(whole: Contents) -> Iterator[str]:
    """The reasons why halves of combined symbols or of vectors would have nothing in common."""
    data, starts = whole.joint.data, np.cumsum(whole.lengths)[:-1]
    if isinstance(data, Samples):
        steps = np.delete(np.diff(data.values[:, 0]), data.offsets[1:-1] - 1)
        is_sorted = np.count_nonzero(steps) >= _SORTED_STEPS and steps.min() * steps.max() >= 0
    else:
        codes = whole.joint.codes()
        assert codes is not None
        changes = np.delete(codes[1:] != codes[:-1], starts - 1)
        runs, distinct = np.count_nonzero(changes) + len(whole), len(data.columns)
        is_sorted = runs == distinct >= 2 * len(whole) and len(codes) >= distinct + _SORTED_STEPS
        is_unique = len(np.unique(codes)) > max(0.9 * len(codes), _SORTED_STEPS)
        if is_unique and len(whole.value_names or ()) > 1:
            yield (
                "This score joins all columns into one symbol, and hardly any of those occurs "
                'twice, so the audit understates the risk: use score="auto", or choose the columns '
                "with value= (--value)."
            )
    if is_sorted:
        yield (
            "Every id is sorted by value, not by time, so its halves differ and the audit "
            "understates the risk: name the time column with order= (--order)."
        )
