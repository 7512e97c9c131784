"""The coarser forms of a column: wider windows of time, rounder numbers, and pooled symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ssm_rs._auditing.unicity import Field, keys_of
from ssm_rs._data.arrays import Integers
from ssm_rs._data.columns import as_numbers, as_symbols
from ssm_rs._data.events import NO_TIME, Column, NumberColumn, SymbolColumn, Times
from ssm_rs._data.names import is_id_name

POOLED = "other"

# Each window's NumPy unit, and how many of those it lasts.
_WINDOWS = {
    "second": ("s", 1),
    "minute": ("m", 1),
    "quarter of an hour": ("m", 15),
    "hour": ("h", 1),
    "quarter of a day": ("h", 6),
    "day": ("D", 1),
    "week": ("D", 7),
    "month": ("M", 1),
    "quarter of a year": ("M", 3),
    "year": ("Y", 1),
}

# A form is worth a try if it keeps this part of the detail, and this much less than the last one.
_LEAST_DETAIL, _LEAST_STEP = 0.05, 0.01

_Changes = Iterator[tuple[str, Callable[[], Field]]]


@dataclass(frozen=True)
class Form:
    """One way to release a column.

    Attributes:
        words: The change, or nothing for the column as it is.
        detail: The part of the column's entropy that it keeps.
        distinct: How many different cells it has.
        field: Makes the changed column. None drops it.
    """

    words: str
    detail: float
    distinct: int
    field: Callable[[], Field] | None


def forms_of(field: Field, lengths: Integers) -> list[Form]:
    """From dropping a column to leaving it as it is, by rising detail. The ids have `lengths`."""
    entropy, distinct = _entropy(field)
    forms = [Form("", 1.0, distinct, lambda: field)]
    if distinct == 1:
        return forms
    for words, changed in _changes(field, lengths):
        left, distinct = _entropy(changed())
        if _LEAST_DETAIL <= left / entropy <= forms[-1].detail - _LEAST_STEP:
            forms.append(Form(words, left / entropy, distinct, changed))
    return [Form("dropped", 0.0, 0, None), *forms[::-1]]


def windowed(times: Times, window: str) -> Times:
    """Each time moved back to the start of its window on its own clock, and left without a zone."""
    unit, width = _WINDOWS[window]
    steps = local_clock(times).astype(f"M8[{unit}]").view(np.int64)
    # 1970 began three days after a Monday.
    starts = steps - (steps + 3 * (window == "week")) % width
    instants = starts.view(f"M8[{unit}]").astype("M8[us]").view(np.int64)
    return Times(times.name, np.where(times.instants == NO_TIME, NO_TIME, instants))


def local_clock(times: Times) -> np.ndarray:
    """What each event's own clock showed, or NaT."""
    instants = times.instants.view("M8[us]")
    return instants if times.utc_offsets is None else instants + times.utc_offsets.astype("m8[s]")


def _entropy(field: Field) -> tuple[float, int]:
    """That of a random row's cell, and the number of different cells."""
    counts = np.unique(keys_of(field), return_counts=True)[1]
    shares = counts / counts.sum()
    return float(-(shares * np.log(shares)).sum()), len(counts)


def _changes(field: Field, lengths: Integers) -> _Changes:
    """The mildest come first."""
    if isinstance(field, Times):
        return ((f"cut to the {name}", partial(windowed, field, name)) for name in _WINDOWS)
    if isinstance(field, NumberColumn):
        return _roundings(field)
    is_amount = field.quantities is not None and not np.isnan(field.quantities).any()
    is_amount &= not is_id_name(field.name)
    return _roundings(field) if is_amount else _poolings(field, lengths)


def _roundings(column: Column) -> _Changes:
    values = as_numbers(column).values
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return
    largest = float(np.abs(distinct).max())
    # A float has 15 digits, and none near the end of its range.
    finest = max(float(np.diff(distinct).min()), 1e-15 * largest, 1e-290)
    for step in _round_numbers(finest, 2 * largest):
        yield f"rounded to multiples of {step:,.15g}", partial(_rounded, column, step)


def _rounded(column: Column, step: float) -> Column:
    multiples = np.rint(as_numbers(column).values / step) * step
    decimals = max(0, -math.floor(math.log10(step)))
    rounded = NumberColumn(column.name, multiples.round(decimals) + 0.0)
    if isinstance(column, NumberColumn):
        return rounded
    whole = as_symbols(rounded)
    return replace(whole, symbols=list(map(int, whole.symbols)))


def _poolings(column: SymbolColumn, lengths: Integers) -> _Changes:
    width, owners = len(column.symbols) + 1, np.arange(len(lengths)).repeat(lengths)
    holders = np.bincount(np.unique(owners * width + keys_of(column)) % width, minlength=width)
    for least in _round_numbers(1, len(lengths)):
        words = f"values that fewer than {least:,.0f} ids have become {POOLED!r}"
        yield words, partial(_pooled, column, np.flatnonzero(holders[:-1] >= least))


def _pooled(column: SymbolColumn, kept: Integers) -> SymbolColumn:
    codes = np.full(len(column.symbols) + 1, len(kept), np.uint32)
    codes[kept], codes[-1] = np.arange(len(kept)), len(kept) + 1
    symbols = [column.symbols[code] for code in kept.tolist()]
    return SymbolColumn(column.name, codes[column.codes], [*symbols, POOLED])


def _round_numbers(low: float, high: float) -> list[float]:
    """Those above `low` and up to `high` that are 1, 2 or 5 times a power of ten."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    numbers = (float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5))
    return [number for number in numbers if low < number <= high]
