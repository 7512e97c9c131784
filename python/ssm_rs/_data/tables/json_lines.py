"""JSON objects as rows: one a line, or in an array.

Numbers keep their digits, as in any text file. PyArrow's reader would guess a type for each block,
take ids that look like dates for times, and not say on which line it failed.
"""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ssm_rs import _core
from ssm_rs._base.errors import InputError, NoRowsError
from ssm_rs._base.limits import MAX_COLUMNS, check_limit
from ssm_rs._data.arrays import Integers
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Options
from ssm_rs._data.tables.blocks import Parsed, parsed_blocks
from ssm_rs._data.tables.decoding import Lines
from ssm_rs._data.tables.numerals import MarkEvidence, declared_mark
from ssm_rs._data.tables.table import TEXT, Batch, Batches, Table, is_empty, text_column

T = TypeVar("T")

_REMEDY = 'Each row must be one object, such as {"id": "a", "value": 1.5}'


@dataclass
class _Key:
    """One column: the spellings of its key, and what the objects hold under them."""

    spellings: list[str]
    count: int = 0
    # None while every value was null.
    is_list: bool | None = None
    marks: MarkEvidence = field(default_factory=MarkEvidence)


class JsonLines(Table):
    """The columns are the keys of all the objects, in the order in which they first appear."""

    omits_gaps = True

    def __init__(self, lines: Lines, options: Options) -> None:
        self._lines, self._skip, self._threads = lines, options.skip or 0, options.threads
        self._keys = self._find_keys()
        if not self._keys:
            raise NoRowsError("the table is empty: it needs at least 1 row of data")
        self.names = [key.spellings[0] for key in self._keys]
        self.spare = frozenset(
            i for i, key in enumerate(self._keys) if i > 1 and key.is_list is None
        )
        self.marks = [key.marks for key in self._keys]
        self.decimal = declared_mark(self.marks, options.decimal)

    def batches(self, columns: list[int]) -> Batches:
        distinct = list(dict.fromkeys(columns))
        keys = [self._keys[column] for column in distinct]
        for key in keys:
            key.marks.check(self.decimal)
        chosen = [(key.spellings, bool(key.is_list)) for key in keys]
        blocks = self._parsed(lambda text: _core.json_cells(text, chosen, self.decimal or "."))
        with contextlib.closing(blocks):
            for lines, found in blocks:
                if len(lines):
                    arrays = dict(
                        zip(distinct, (json_column(*each) for each in found), strict=True)
                    )
                    yield Batch([arrays[column] for column in columns], lines)

    def _find_keys(self) -> list[_Key]:
        """A key may first appear in the last object, so this reads the whole file."""
        keys: dict[str, _Key] = {}
        rows = 0
        for lines, found in self._parsed(_core.json_keys):
            rows += len(lines)
            for name, count, is_list, has_point, texts in found:
                key = keys.setdefault(name, _Key([name]))
                key.count += count
                key.is_list = is_list if key.is_list is None else key.is_list
                key.marks.has_typed_fraction |= has_point
                if texts:
                    key.marks.add(pa.array(texts, TEXT))
            check_limit("keys", len(keys), MAX_COLUMNS, "Give one object an observation.")
        if rows == 1 and _holds_a_table(keys):
            raise InputError(
                f"the file is one JSON object that holds a whole table. {_REMEDY}, as pandas "
                'writes with to_json(orient="records", lines=True)'
            )
        return _merged(list(keys.values()), rows)

    def _parsed(
        self, read: Callable[[bytes], tuple[tuple[Integers, int, int], T, str | None]]
    ) -> Generator[tuple[Integers, T], None, None]:
        """The lines of each block's objects, and what `read` finds in them."""

        def parse(block: bytes, is_last: bool) -> Parsed[tuple[T, str | None]]:
            extent, found, fault = read(block)
            if is_last and not extent[1]:
                fault = fault or "this object does not end"
            return Parsed(*extent, (found, fault))

        blocks = self._lines.blocks(self._skip)
        with contextlib.closing(
            parsed_blocks(blocks, parse, 1 + self._skip, self._threads)
        ) as each:
            for line, parsed in each:
                found, fault = parsed.found
                if fault:
                    remedy = f". {_REMEDY}" * fault.startswith("this")  # and not one of its keys
                    raise InputError(f"line {line + parsed.used_lines}: {fault}{remedy}")
                yield line + parsed.row_lines, found


def _holds_a_table(keys: dict[str, _Key]) -> bool:
    """Whether the keys of a lone object are a grid of columns and rows, or hold only lists."""
    outer = {name.rpartition(".")[0] for name in keys}
    inner = {name.rpartition(".")[2] for name in keys}
    is_grid = "" not in outer and 1 < len(outer) < len(keys) == len(outer) * len(inner)
    return is_grid or (bool(keys) and all(key.is_list for key in keys.values()))


def _merged(keys: list[_Key], rows: int) -> list[_Key]:
    """Keys such as `shop` and `Shop` are one column, unless some object must have both."""
    columns: list[_Key] = []
    by_name: dict[str, _Key] = {}
    for key in keys:
        first = by_name.setdefault(name_key(key.spellings[0]), key)
        if first is key or first.count + key.count > rows:
            columns.append(key)
            continue
        first.spellings += key.spellings
        first.count += key.count
        first.is_list = key.is_list if first.is_list is None else first.is_list
        first.marks.merge(key.marks)
    return columns


def json_column(cells: Any, lists: Integers | None) -> pa.Array:
    """Text, or lists of text in which a gap is null."""
    texts = text_column(cells)
    if lists is None:
        return texts
    if (empty := is_empty(texts)).any():
        texts = texts.take(pa.array(np.arange(len(texts)), mask=empty))
    return pa.LargeListArray.from_arrays(lists, texts, mask=pa.array(lists[1:] == lists[:-1]))
