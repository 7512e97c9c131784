"""New events of one side, and the hashes by which a linker knows them again."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._data.arrays import Integers
from ssm_rs._data.contents import Contents
from ssm_rs._data.events import NO_TIME, Column, Events, NumberColumn
from ssm_rs._data.ids import id_key
from ssm_rs._data.precedent import Precedent, continued
from ssm_rs._data.symbol_keys import symbol_keys
from ssm_rs._scores.model.parameters import Parameters

SIDES = "left", "right"

Hashes = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class Batch:
    """A table as it was read.

    Saved linkers hold its hashes and digests, so the same events must always give the same.

    Attributes:
        events: Its events, with the model's columns.
        precedent: How it and the side's earlier tables were read.
    """

    side: int
    table: Contents
    events: Events
    precedent: Precedent | None

    @property
    def name(self) -> str:
        """What messages call it."""
        file = self.table.name
        return f"the new {SIDES[self.side]} events" + f" in {file!r}" * bool(file)

    @cached_property
    def instants(self) -> Integers:
        """Each event's time, even if the model uses none."""
        times = self.table.events.times
        return times.instants if times else np.full(self.events.rows, NO_TIME)

    @cached_property
    def owners(self) -> Integers:
        """The position of each event's id."""
        return np.arange(len(self.events)).repeat(np.diff(self.events.offsets))

    @cached_property
    def hashes(self) -> Hashes:
        """A hash of each event's time, values and count."""
        hashes = _mixed(self.instants.astype(np.uint64))
        for column in self.events.columns:
            cells = _cells(column)
            if isinstance(column, NumberColumn):  # 0 has two forms, and NaN has many
                cells = np.where(np.isnan(cells), np.inf, cells + 0.0).view(np.uint64)
            hashes = _mixed(hashes ^ cells)
        if self.events.repeats is not None:
            hashes += _mixed(self.events.repeats.astype(np.uint64) - np.uint64(1))
        return hashes

    @cached_property
    def digest(self) -> str:
        """A hash of all events, whatever their order and however their ids are spelt."""
        ids = symbol_keys(list(map(id_key, self.table.ids)))
        return f"{_mixed(ids[self.owners] ^ self.hashes).sum():016x}"

    def format_1_digest(self) -> str:
        """The digest that a state of format 1 has for it."""
        events, times = self.events, self.table.events.times
        arrays: list[Any] = [symbol_keys(list(self.table.ids)), events.offsets.astype(np.int64)]
        arrays += map(_cells, events.columns)
        arrays += [times.instants] if times else []
        arrays += [] if events.repeats is None else [events.repeats.astype(np.int64)]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        return digest.hexdigest()[:32]


def batch_of(
    table: Contents, side: int, parameters: Parameters, earlier: Precedent | None
) -> Batch:
    """The batch of a table, whose side's tables were read as in `earlier`."""
    precedent, events = continued(earlier, table.precedent), table.events
    # Columns that lack the model's names are paired by position, so they must not move.
    places = {name: place for place, name in enumerate(earlier["columns"] if earlier else ())}
    if not events.listed and all(column.name in places for column in events.columns):
        columns = sorted(events.columns, key=lambda column: places[column.name])
        events = replace(events, columns=tuple(columns))
    return Batch(side, table, parameters.conformed(events, side), precedent)


def _cells(column: Column) -> NDArray[Any]:
    if isinstance(column, NumberColumn):
        return column.values
    return np.append(symbol_keys(column.symbols), np.uint64(0))[column.codes]


def _mixed(words: Hashes) -> Hashes:
    """The finaliser of SplitMix64 (Steele, Lea and Flood), in place. It leaves 0 as it is."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    return words
