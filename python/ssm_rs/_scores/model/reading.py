"""Hands the core a table's events, with the views to take of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.events import Column, Events, NumberColumn
from ssm_rs._data.ragged import contiguous
from ssm_rs._data.symbol_keys import symbol_keys
from ssm_rs._scores.model.views import Channel, View

# Rising values of a column, and the share of its values that lie below each.
Scale = tuple[Floats, Floats]

# For each channel of ranks, its scale on the left and on the right side.
Scales = Mapping[Channel, tuple[Scale, Scale]]

_TRANSFORMS = {
    "rank": "rank",
    "own rank": "rank",
    "step": "step",
    "gap": "step",
    "place in visit": "run",
    "place": "run",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """The fields of the core's `Reading`: sequence i is the rows `starts[i]:stops[i]`."""

    starts: Integers
    stops: Integers
    channels: list[tuple[Any, str, Scale | None]]
    views: list[tuple[list[tuple[int, Any, float, int, int]], bool]]
    times: tuple[Integers, None] | None
    repeats: Integers | None


def reading_of(events: Events, views: Sequence[View], scales: Scales, side: int) -> Reading:
    """All sequences of `events`, which belong to the left (0) or the right (1) side."""
    used = list(dict.fromkeys(part.channel for view in views for part in view.parts))
    channels = [
        (
            _source(events, channel),
            _TRANSFORMS.get(channel.kind, "identity"),
            scales[channel][side] if channel in scales else None,
        )
        for channel in used
    ]
    fields = [
        (
            [(used.index(p.channel), p.shape, p.width, p.period, p.lag) for p in view.parts],
            view.per_visit,
        )
        for view in views
    ]
    repeats = None if events.repeats is None else events.repeats.astype(np.int64, copy=False)
    offsets, repeats = contiguous(events.offsets.astype(np.int64, copy=False), repeats)
    times = contiguous(events.times.instants, None) if events.times else None
    return Reading(offsets[:-1], offsets[1:], channels, fields, times, repeats)


def numbers_of(column: Column) -> Floats:
    """Each event's number in a column that has numbers, or NaN."""
    if isinstance(column, NumberColumn):
        return column.values
    assert column.quantities is not None
    return np.append(column.quantities, np.nan)[column.codes]


def keys_of(symbols: list[Any]) -> Floats:
    """53 bits of each symbol's hash, which a float holds exactly."""
    return (symbol_keys(symbols) >> np.uint64(11)).astype(np.float64)


def _source(events: Events, channel: Channel) -> Any:
    """The channel's raw numbers in one of the forms that the core reads."""
    if channel.kind == "place":
        return None
    if channel.column is None:
        if (times := events.times) is None:
            return np.zeros(events.rows, np.uint8), np.zeros(0)  # all gaps
        return contiguous(times.instants, times.utc_offsets if channel.kind == "clock" else None)
    column = events.columns[channel.column]
    if isinstance(column, NumberColumn):
        return contiguous(column.values)[0]
    table = keys_of(column.symbols) if channel.kind == "symbol" else column.quantities
    codes = column.codes.astype(np.uint32) if column.codes.itemsize > 4 else column.codes
    return contiguous(codes, table)
