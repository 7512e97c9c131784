"""A table's events in the form that the core borrows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.events import Column, Events, NumberColumn
from ssm_rs._data.ragged import contiguous, offsets_of
from ssm_rs._data.symbol_keys import symbol_keys


@dataclass(frozen=True, eq=False)
class CoreEvents:
    """The members of `EventArrays` in src/python/events.rs."""

    offsets: Integers
    columns: list[tuple[str, Any, Any]]
    times: tuple[str, Integers, Any] | None
    repeats: Integers | None
    ordered: bool
    id_keys: Floats | None = None


def core_events(events: Events, keyed: set[int] | None = None) -> CoreEvents:
    """`events` for the core. If `keyed` is given, only those columns' symbols are hashed."""
    columns = [
        (column.name, _values(column, keyed is None or at in keyed), _texts(column))
        for at, column in enumerate(events.columns)
    ]
    repeats = None if events.repeats is None else events.repeats.astype(np.int64, copy=False)
    offsets, repeats = contiguous(events.offsets.astype(np.int64, copy=False), repeats)
    times = None
    if clock := events.times:
        instants, utc_offsets = contiguous(clock.instants, clock.utc_offsets)
        times = clock.name, instants, utc_offsets
    return CoreEvents(offsets, columns, times, repeats, events.ordered)


def numbers_of(column: Column) -> Floats:
    """Each event's number in a column that has numbers, or NaN."""
    if isinstance(column, NumberColumn):
        return column.values
    assert column.quantities is not None
    return np.append(column.quantities, np.nan)[column.codes]


def keys_of(symbols: list[Any]) -> Floats:
    """53 bits of each symbol's hash, which a float holds exactly."""
    return (symbol_keys(symbols) >> np.uint64(11)).astype(np.float64)


def _texts(column: Column) -> Any:
    if isinstance(column, NumberColumn) or not column.is_text:
        return None
    texts = [str(symbol).encode(errors="replace") for symbol in column.symbols]
    sizes = np.fromiter(map(len, texts), np.int64, len(texts))
    return np.frombuffer(b"".join(texts), np.uint8), offsets_of(sizes)


def _values(column: Column, is_keyed: bool) -> Any:
    if isinstance(column, NumberColumn):
        return contiguous(column.values)[0]
    codes = column.codes.astype(np.uint32) if column.codes.itemsize > 4 else column.codes
    return contiguous(codes, keys_of(column.symbols if is_keyed else []), column.quantities)
