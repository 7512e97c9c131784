"""New observations, from what users give to what the core queues."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssm_rs._base.errors import InputError
from ssm_rs._data.arrays import Kind, Samples
from ssm_rs._data.contents import Contents
from ssm_rs._data.convert import as_kind
from ssm_rs._data.database import Database, contents, database_of
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.labels import checked_ids
from ssm_rs._data.ragged import expanded, offsets_of
from ssm_rs._data.symbols import shown, symbol_key, unite

SIDES = ("left", "right")


class Roster:
    """The ids of one side, which are fixed from the start."""

    def __init__(self, ids: Any) -> None:
        if isinstance(ids, Database):
            self.ids: Sequence[Hashable] = contents(ids).ids
        elif isinstance(ids, str | bytes) or not isinstance(ids, Sized | Iterator):
            raise InputError(f"ids must be a list with one entry a sequence, got {shown(ids)}")
        else:
            listed: Any = list(ids) if isinstance(ids, Iterator) else ids
            self.ids = checked_ids(listed, len(listed))
        self._index = IdIndex(self.ids)

    def __contains__(self, id_: Hashable) -> bool:
        return self._index.find(id_) is not None

    def positions(self, ids: Sequence[Hashable]) -> list[int]:
        """Where each of `ids` is. A file's "7" finds 7, and the reverse."""
        found: dict[int, Hashable] = {}
        for id_ in ids:
            position = self._index.find(id_)
            if position is None:
                examples = ", ".join(map(shown, self.ids[:3]))
                raise InputError(
                    f"id {shown(id_)} is not one of this side's ids ({examples}"
                    f"{', …' if len(self.ids) > 3 else ''}), which were fixed when the test "
                    "began. Leave its observations out, or start a test that has it"
                )
            if position in found:
                raise InputError(
                    f"ids {shown(found[position])} and {shown(id_)} name one sequence. Give it once"
                )
            found[position] = id_
        return list(found)


@dataclass(frozen=True)
class Arrival:
    """One side's new observations. Row i of `contents` continues the sequence `positions[i]`."""

    side: int
    positions: list[int]
    contents: Contents

    @property
    def dimension(self) -> int:
        data = self.contents.joint.data
        return data.values.shape[1] if isinstance(data, Samples) else 1

    @property
    def symbols(self) -> list[Any] | None:
        """What the numbers in `values` stand for, unless they are measurements."""
        return self.contents.joint.symbols

    @property
    def has_blocks(self) -> bool:
        return self.contents.blocks is not None

    def most_symbols(self) -> int:
        """The most distinct symbols in one row."""
        return int(np.diff(self.contents.joint.data.offsets).max())

    def offsets(self) -> list[int]:
        """Where each row's values start in `values`."""
        return (offsets_of(self.contents.lengths) * self.dimension).tolist()  # type: ignore[no-any-return]

    def values(self) -> NDArray[Any]:
        """Coordinates, or positions in the database's own symbols, observation by observation."""
        data, codes = self.contents.joint.data, self.contents.joint.codes()
        if isinstance(data, Samples):
            rows = data.values if data.repeats is None else expanded(data.values, data.repeats)
            return rows.reshape(-1)
        assert codes is not None
        return np.ascontiguousarray(codes)


def arrival(side: int, given: Any, roster: Roster, kind: Kind) -> Arrival | None:
    """What `update` was given for one side, or None if that holds no observation."""
    database = _database(given, roster, kind)
    if database is None:
        return None
    held = contents(database)
    if held.kind != kind and not held.kind_inferred:
        raise InputError(
            f'the test has kind="{kind}", but this database was made as {database.kind}. '
            "Make both with the same kind"
        )
    held.require_order("a sequential test")
    return Arrival(side, roster.positions(held.ids), as_kind(contents(database), kind))


def beginnings(database: Database, lengths: ArrayLike) -> Database:
    """The first observations of each sequence, in the order in which a test reads them."""
    return database_of(contents(database).in_table_order().between(0, lengths))


def _database(given: Any, roster: Roster, kind: Kind) -> Database | None:
    if given is None or isinstance(given, Database):
        return given
    if _is_empty(given):
        return None
    if hasattr(given, "columns") or hasattr(given, "schema"):
        return Database.from_frame(given, kind=kind)
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        if len(given) != len(roster.ids):
            raise InputError(
                f"a list or an array needs one sequence for each of the {len(roster.ids):,} ids, "
                f"got {len(given):,}. To update only some, give {{id: values}}"
            )
        if isinstance(given, np.ndarray) and given.ndim > 1 and given.size:
            return Database.from_sequences(given, ids=roster.ids, kind=kind)
        given = dict(zip(roster.ids, given, strict=True))
    if isinstance(given, Mapping):
        roster.positions([id_ for id_, values in given.items() if _is_empty(values)])
        given = {id_: values for id_, values in given.items() if not _is_empty(values)}
        if not given:
            return None
    return Database.from_sequences(given, kind=kind)


def _is_empty(values: object) -> bool:
    try:
        return isinstance(values, Sized) and len(values) == 0
    except TypeError:  # an array with no axes, or a sparse matrix
        return False


class SeenSymbols:
    """The symbols seen so far, numbered in order of arrival, and on which sides.

    The core keeps counts by these numbers, so unlike a database's they can never be sorted.
    """

    def __init__(self, symbols: list[Any], sides: list[int]) -> None:
        self.symbols = symbols
        self.sides = sides  # For each symbol: 1 for left, 2 for right, 3 for both.
        self._codes = {symbol_key(symbol): code for code, symbol in enumerate(symbols)}
        self._typed = _has_typed(symbols)
        if not len(self._codes) == len(symbols) == len(sides):
            raise ValueError("the symbols are not distinct")

    def codes(self, side: int, symbols: list[Any]) -> NDArray[np.uint32]:
        """The number of each of `symbols`, which are distinct. New ones get the next numbers."""
        keys = list(map(symbol_key, symbols))
        codes = [self._codes.get(key, -1) for key in keys]
        if -1 in codes:
            self._typed = self._typed or _has_typed(symbols)
            if self._typed:
                codes = unite(self.symbols, symbols)[1]
            known = len(self.symbols)
            for index, code in enumerate(codes):
                if not 0 <= code < known:
                    codes[index] = self._codes[keys[index]] = len(self.symbols)
                    self.symbols.append(symbols[index])
                    self.sides.append(0)
        for code in codes:
            self.sides[code] |= 1 << side
        return np.array(codes, np.uint32)

    def any_shared(self) -> bool:
        """Whether both sides have had some symbol."""
        return 3 in self.sides

    def of(self, side: int) -> list[Any]:
        """The symbols that one side has had."""
        return [s for s, sides in zip(self.symbols, self.sides, strict=True) if sides >> side & 1]


def _has_typed(symbols: list[Any]) -> bool:
    """Whether some symbol, such as a date, could be the same as a text that it does not equal."""
    return not set(map(type, symbols)) <= {int, str}
