"""A column whose cells are JSON objects as text, read as one column for each key."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs import _core
from ssm_rs._base.errors import warn
from ssm_rs._data.arrays import Kind
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Mark, Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.json_lines import json_column
from ssm_rs._data.tables.table import NO_VALUE, TEXT, Batch, Batches, Table, text_offsets

# Objects with more keys than this use them as data, as a basket does its items.
_MOST_KEYS = 256


@dataclass(frozen=True)
class Unpacking:
    """Which columns of a table hold objects, and for each of their keys whether it holds lists."""

    keys: dict[int, dict[str, bool]]
    mark: Mark

    def __call__(self, table: Table) -> Table:
        """The table with the keys in place of those columns, under names such as `props.shop`."""
        return _Unpacked(table, self) if self.keys else table


def find_objects(table: Table, options: Options, kind: Kind | None) -> Unpacking:
    """Look for objects in the columns that may be values, unless they are to stay whole."""
    whole = [name for role, name in options.named if role != "value"]
    whole = list(map(name_key, [*whole, *options.kinds, *options.expected]))
    named = tuple(name_key(name) for _, name in options.named)
    columns = [
        column
        for column, key in enumerate(map(name_key, table.names))
        if key not in whole and column not in table.spare
        if any(name.startswith(f"{key}.") for name in named)
        or (kind != "discrete" and (options.value is None or key in named))
    ]
    head = table.head(columns)
    found = {column: _keys(table, column) for column in columns if _opens_object(head[column])}
    return Unpacking({at: keys for at, keys in found.items() if keys}, options.decimal or ".")


def _opens_object(cells: pa.Array) -> bool:
    if cells.type != TEXT or not pc.any(pc.starts_with(cells, "{")).as_py():
        return False
    return bool(pc.any(pc.match_substring_regex(cells, r'\A\{\s*"')).as_py())


def _keys(table: Table, column: int) -> dict[str, bool]:
    """The keys of all a column's objects. There are none if it is to stay whole."""
    keys: dict[str, bool | None] = {}
    parts: Iterable[pa.Array] = table.head([column]).values()
    with contextlib.ExitStack() as stack:
        if not table.is_read_once:
            batches = stack.enter_context(contextlib.closing(table.batches([column])))
            parts = (batch.columns[0] for batch in batches)
        for cells in parts:
            (lines, *_), found, _ = _core.json_keys(_as_lines(cells))
            for name, _, is_list, *_ in found:
                keys[name] = is_list if keys.get(name) is None else keys[name]
            if len(lines) != len(cells) or len(keys) > _MOST_KEYS:
                cause = "too many keys" if len(lines) == len(cells) else "other text too"
                warn(
                    f"the column {shown(table.names[column])} holds JSON objects, but {cause}, so "
                    'each cell counts as one symbol. Confirm that with kind="discrete"'
                )
                return {}
    return {name: is_list for name, is_list in keys.items() if is_list is not None}


def _as_lines(cells: pa.Array) -> bytes:
    """The cells end to end, with an empty object for a gap."""
    cells = cells.cast(TEXT).fill_null("")
    is_gap = pc.match_substring_regex(cells, rf"(?i)\A(?:{NO_VALUE}|\[\])\z")
    empty, end = pa.scalar("", TEXT), pa.scalar("\n", TEXT)
    lines = pc.binary_join_element_wise(pc.if_else(is_gap, "{}", cells), empty, end)
    return bytes(lines.buffers()[2][: text_offsets(lines)[-1]])


class _Unpacked(Table):
    def __init__(self, table: Table, unpacking: Unpacking) -> None:
        self._table, self._unpacking = table, unpacking
        self.is_continental, self.is_read_once = table.is_continental, table.is_read_once
        # For each column, that of `table` which it comes from, and its key there if it has one.
        self._sources: list[tuple[int, str | None]] = [
            (column, key)
            for column in range(len(table.names))
            for key in unpacking.keys.get(column, [None])
        ]
        self.names = [table.names[at] + f".{key}" * (key is not None) for at, key in self._sources]
        # Lists are seldom of one length, as vectors must be.
        self.spare = frozenset(
            place
            for place, (at, key) in enumerate(self._sources)
            if (at in table.spare if key is None else unpacking.keys[at][key])
        )

    def guesses(self) -> list[str]:
        columns = (f"JSON in {shown(self._table.names[at])}" for at in self._unpacking.keys)
        return [*self._table.guesses(), *columns]

    def batches(self, columns: list[int]) -> Batches:
        wanted, stored = [self._sources[column] for column in columns], self._stored(columns)
        with contextlib.closing(self._table.batches(stored)) as batches:
            for batch in batches:
                arrays: dict[tuple[int, str | None], pa.Array] = {}
                for column, cells in zip(stored, batch.columns, strict=True):
                    keys = [key for at, key in wanted if at == column and key is not None]
                    arrays[column, None] = cells
                    arrays |= self._values(batch, column, cells, keys) if keys else {}
                yield replace(batch, columns=[arrays[source] for source in wanted])

    def files(self, columns: list[int]) -> list[Table]:
        return list(map(self._unpacking, self._table.files(self._stored(columns))))

    def pieces(self, rows: int) -> list[tuple[Table, int]]:
        return [(self._unpacking(piece), count) for piece, count in self._table.pieces(rows)]

    def _stored(self, columns: list[int]) -> list[int]:
        return list(dict.fromkeys(self._sources[column][0] for column in columns))

    def _values(
        self, batch: Batch, column: int, cells: pa.Array, keys: list[str]
    ) -> dict[tuple[int, str | None], pa.Array]:
        chosen = [([key], self._unpacking.keys[column][key]) for key in keys]
        (lines, *_), found, fault = _core.json_cells(_as_lines(cells), chosen, self._unpacking.mark)
        if len(lines) != len(cells):
            raise batch.error(
                min(len(lines), len(cells) - 1),
                f"in the column {shown(self._table.names[column])}, "
                f"{fault or 'a cell is not one JSON object'}. Correct it, or keep the cells whole "
                'with kind="discrete"',
            )
        return {(column, key): json_column(*each) for key, each in zip(keys, found, strict=True)}
