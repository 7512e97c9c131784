"""Numbers for the distinct values of a column, the same in every batch."""

import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import check_memory
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.table import TEXT, Batch, text_offsets

Codes = NDArray[np.uint32]

_BYTES_PER_LABEL = 100  # a Python object in a list


class Numbering:
    """Numbers values by first appearance. They are told apart by their bytes."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._interner = _core.Interner()
        self._type: Any = None

    def encode(self, batch: Batch, column: pa.Array) -> Codes:
        """The number of each value."""
        if column.null_count:  # only a place in a list can still be
            row = pc.index(column.is_null(), True).as_py()
            raise batch.error(row, f"a list in the column {shown(self.name)} has a gap. Fill it in")
        self._type = self._type or column.type
        if column.type != self._type:
            raise batch.error(
                0,
                f"the column {shown(self.name)} changes its type from {self._type} to "
                f"{column.type}. Write every part with the same types",
            )
        column = self._stored(batch, column)
        if column.type in (TEXT, pa.large_binary()):
            data = np.frombuffer(column.buffers()[2] or b"", np.uint8)
            return self._interner.encode(data, text_offsets(column))
        if column.type.byte_width == 8:
            words = np.frombuffer(column.buffers()[1], np.uint64, len(column), 8 * column.offset)
            return self._interner.encode_words(np.require(words, requirements="A"))
        ends = np.arange(column.offset, column.offset + len(column) + 1) * column.type.byte_width
        return self._interner.encode(np.frombuffer(column.buffers()[1], np.uint8), ends)

    def finish(self) -> pa.Array:
        """The value of each number."""
        if self._type is None:
            return pa.array([], TEXT)
        data, offsets = self._interner.finish()
        kind = getattr(self._type, "storage_type", self._type)
        stored = pa.uint8() if kind == pa.bool_() else kind
        if _is_variable(kind):
            stored = pa.large_binary()
        buffers = [offsets.astype(np.int64), data] if _is_variable(kind) else [data]
        values = pa.Array.from_buffers(
            stored, len(offsets) - 1, [None, *map(pa.py_buffer, buffers)]
        )
        try:
            values = values.cast(kind)
        except pa.ArrowInvalid:
            raise InputError(
                f"the column {shown(self.name)} holds text that is not UTF-8. Write the table again"
            ) from None
        return values if kind == self._type else self._type.wrap_array(values)

    def _stored(self, batch: Batch, column: pa.Array) -> pa.Array:
        """The column in a form in which equal values have equal bytes."""
        column = getattr(column, "storage", column)
        kind, types = column.type, pa.types
        if _is_variable(kind):
            return column if kind == TEXT else column.cast(pa.large_binary())
        if types.is_boolean(kind):
            return column.cast(pa.uint8())
        if types.is_floating(kind):
            if (row := pc.index(pc.is_finite(column), False).as_py()) >= 0:
                cause = f"holds {column[row]}, which cannot be an id or a symbol. Replace it"
                raise batch.error(row, f"the column {shown(self.name)} {cause}")
            return pc.add(column, pa.scalar(0, kind))  # -0.0 becomes 0.0
        if types.is_nested(kind) or types.is_interval(kind):
            raise InputError(
                f"the column {shown(self.name)} is of type {kind}, which cannot be an id or a "
                "symbol. Give one row an observation, or leave it out with ignore= or value="
            )
        return column


class TupleNumbering:
    """Numbers the rows of several columns of codes."""

    def __init__(self, width: int) -> None:
        self._interner, self._width = _core.Interner(), width

    def encode(self, columns: list[Codes]) -> Codes:
        if self._width == 1:
            return columns[0]
        rows = np.column_stack(columns)
        ends = np.arange(len(rows) + 1) * rows[0].nbytes
        return self._interner.encode(rows.reshape(-1).view(np.uint8), ends)

    def finish(self, count: int) -> Codes:
        """For each column, its code behind each number. The first column has `count` codes."""
        if self._width == 1:
            return np.arange(count, dtype=np.uint32)[None]
        return self._interner.finish()[0].view(np.uint32).reshape(-1, self._width).T


def ranks(values: pa.Array) -> Codes:
    """The place of each distinct value in rising order: text by code point, numbers by value."""
    return places_of(np.asarray(pc.sort_indices(getattr(values, "storage", values))))


def places_of(order: NDArray[Any]) -> Codes:
    """The inverse of a permutation."""
    places = np.empty(len(order), np.uint32)
    places[order] = np.arange(len(order), dtype=np.uint32)
    return places


def as_labels(name: str, values: pa.Array) -> list[Any]:
    """Python's objects for the values of a column."""
    what = f"the column {shown(name)}, with {len(values):,} distinct values,"
    check_memory(what, _BYTES_PER_LABEL * len(values) + values.nbytes, "Is it the right column?")
    try:
        if getattr(values.type, "unit", None) == "ns":
            # Python's times end at the microsecond, so finer ones become NumPy's.
            ticks = values.view(pa.int64()).fill_null(0).to_numpy()
            if (ticks % 1000).any():
                return list(
                    ticks.view("M8[ns]" if pa.types.is_timestamp(values.type) else "m8[ns]")
                )
        labels = list(values.to_pylist())
        return list(map(_unambiguous, labels)) if getattr(values.type, "tz", None) else labels
    except (ArithmeticError, LookupError, ValueError) as error:
        raise InputError(
            f"the column {shown(name)} holds a value that Python cannot ({error}). Cast it to text"
        ) from None


def _unambiguous(time: Any) -> Any:
    """Python compares times of one zone by their clocks, which repeat an hour when they go back."""
    if time is None or time.replace(fold=1 - time.fold).utcoffset() == time.utcoffset():
        return time
    return time.astimezone(datetime.timezone(time.utcoffset()))


def _is_variable(kind: pa.DataType) -> bool:
    return kind in (
        *(pa.string(), pa.large_string(), pa.string_view()),
        *(pa.binary(), pa.large_binary(), pa.binary_view()),
    )
