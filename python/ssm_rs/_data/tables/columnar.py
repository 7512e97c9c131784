"""Tables whose columns have types: frames, Arrow files, and Parquet files."""

import abc
import contextlib
import itertools
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from ssm_rs._base.errors import InputError
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.arrow_types import plain
from ssm_rs._data.tables.table import BATCH_ROWS, HEAD_ROWS, Batch, Batches, Table

_UNNAMED_INDEX = re.compile(r"__index_level_[0-9]+__")


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Report PyArrow's failures on `what` as bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{what} is cut short, damaged or not readable ({shown(cause)}). Write or copy it again"
        ) from None


def open_parquet(path: str | Path | pa.Buffer) -> Any:
    """A Parquet file that is read a little at a time, and checked where it has checksums."""
    from pyarrow import parquet

    # An open file, because PyArrow would take a name with a colon for an address.
    file = pa.BufferReader(path) if isinstance(path, pa.Buffer) else pa.OSFile(os.fsencode(path))
    return parquet.ParquetFile(
        file,
        buffer_size=2**20,
        pre_buffer=False,
        page_checksum_verification=True,
        thrift_string_size_limit=min(max(1, file.size()), 2**31 - 1),
    )


class Stream(Table):
    """Record batches that come once, from a frame. Those of its `head` are kept."""

    def __init__(self, reader: pa.RecordBatchReader, *, is_in_memory: bool) -> None:
        self.names, self.spare = _shown_names(reader.schema)
        self._places, self._rest = _shown_order(reader.schema), reader
        self._kept: list[pa.RecordBatch] = []
        rows = 0
        with reading("the table"):
            for batch in reader:
                self._kept.append(batch)
                if (rows := rows + len(batch)) >= HEAD_ROWS and not is_in_memory:
                    self.is_read_once = True
                    break

    def batches(self, columns: list[int]) -> Batches:
        places = [self._places[column] for column in columns]
        batches = itertools.chain(self._kept, self._rest if self.is_read_once else ())
        with reading("the table"):
            yield from _numbered((batch.select(places).columns for batch in batches), 0)


class _Frame(Table):
    """Only the chosen columns are converted, so the others may hold anything."""

    def __init__(self, frame: Any, names: Iterable[object]) -> None:
        self._frame, self.names = frame, list(map(str, names))
        self._converted: dict[int, Any] = {}

    def batches(self, columns: list[int]) -> Batches:
        for column in sorted(set(columns) - self._converted.keys()):
            try:
                self._converted[column] = self._column(column)
            except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
                raise InputError(
                    f"the column {shown(self.names[column])} does not hold values of one plain "
                    f"type ({shown(str(error))}). Convert it to text or to numbers, as with "
                    "astype(str), or leave it out with ignore="
                ) from None
        table = pa.table([self._converted[at] for at in columns], list(map(str, columns)))
        yield from _numbered((batch.columns for batch in table.to_batches()), 0)

    @abc.abstractmethod
    def _column(self, column: int) -> Any:
        """A column in Arrow."""


class PandasFrame(_Frame):
    """The named levels of the index come first."""

    def __init__(self, frame: Any) -> None:
        names = frame.index.names
        self._levels = [i for i, n in enumerate(names) if n is not None and n not in frame.columns]
        super().__init__(frame, (*(names[i] for i in self._levels), *frame.columns))

    def _column(self, column: int) -> Any:
        if column < len(self._levels):
            values = self._frame.index.get_level_values(self._levels[column])
        else:
            values = self._frame.iloc[:, column - len(self._levels)]
        kind = getattr(values.dtype, "categories", values).dtype
        if kind.name.startswith(("interval", "period")):
            values = values.astype("string")  # such as the bins of pandas.cut
        cells = pa.array(values, from_pandas=True)
        # Arrow has one zone for a column, and text keeps the local clock of each row.
        is_stamps = values.dtype == object and pa.types.is_timestamp(cells.type)
        if is_stamps and len({str(time.tzinfo) for time in values.dropna()}) > 1:
            return pa.array(values.astype("string"), from_pandas=True)
        return cells


class _PolarsFrame(_Frame):
    def _column(self, column: int) -> Any:
        values = self._frame.to_series(column)
        if str(values.dtype) == "Object":
            raise TypeError("Python objects")  # Arrow would get their addresses
        if str(values.dtype).endswith("Int128"):
            narrow = values.cast(int, strict=False)
            values = narrow if narrow.null_count() == values.null_count() else values.cast(str)
        return pa.chunked_array(values)


class Parquet(Table):
    """One Parquet file, or some of its row groups, the first of which begins with `first_row`."""

    def __init__(self, path: str, groups: list[int] | None = None, first_row: int = 1) -> None:
        self._path, self._groups, self._first_row = path, groups, first_row
        with reading("the Parquet file"):
            self._schema = open_parquet(path).schema_arrow
            self.names, self.spare = _shown_names(self._schema)

    def type_of(self, column: int) -> pa.DataType:
        return _plain_type(self._schema, column)

    def batches(self, columns: list[int]) -> Batches:
        names = [self.names[column] for column in columns]
        counts = Counter(self.names)
        if twice := [name for name in names if counts[name] > 1]:
            raise InputError(f"several columns are named {shown(twice[0])}. Rename all but one")
        with reading("the Parquet file"):
            yield from _numbered(self._read(names), self._first_row)

    def pieces(self, rows: int) -> list[tuple[Table, int]]:
        with reading("the Parquet file"):
            metadata = open_parquet(self._path).metadata
        pieces: list[tuple[Table, int]] = []
        groups, first, count = [], 1, 0
        for group in range(metadata.num_row_groups):
            groups.append(group)
            count += metadata.row_group(group).num_rows
            if count >= rows or group + 1 == metadata.num_row_groups:
                pieces.append((Parquet(self._path, groups, first), count))
                groups, first, count = [], first + count, 0
        return pieces

    def _read(self, names: list[str]) -> Iterator[list[pa.Array]]:
        file, rows = open_parquet(self._path), max(1, BATCH_ROWS * 8 // max(8, len(names)))
        groups: list[list[int] | None] = [self._groups]
        if any(pa.types.is_nested(self._schema.field(name).type) for name in names):
            # PyArrow cannot join the dictionaries of two row groups within a list.
            groups = [[group] for group in self._groups or range(file.num_row_groups)]
        for some in groups:
            for batch in file.iter_batches(rows, some, list(set(names)), use_threads=False):
                yield [batch[name] for name in names]


class ArrowFile(Table):
    """An Arrow file (Feather 2) or stream."""

    def __init__(self, path: str, *, is_stream: bool) -> None:
        self._path, self._is_stream = path, is_stream
        with reading("the Arrow file"):
            self._schema = self._open()[0]
            self.names, self.spare = _shown_names(self._schema)

    def type_of(self, column: int) -> pa.DataType:
        return _plain_type(self._schema, column)

    def batches(self, columns: list[int]) -> Batches:
        order = _shown_order(self._schema)
        places = [order[column] for column in columns]
        with reading("the Arrow file"):
            batches = map(_validated, self._open()[1])
            yield from _numbered((batch.select(places).columns for batch in batches), 1)

    def _open(self) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
        file = pa.OSFile(os.fsencode(self._path))
        options = pa.ipc.IpcReadOptions(use_threads=False)
        if self._is_stream:
            reader = pa.ipc.open_stream(file, options=options)
            return reader.schema, reader
        reader = pa.ipc.open_file(file, options=options)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))


def open_frame(frame: Any) -> Table:
    """Anything with the Arrow stream interface. Its rows are numbered from 0."""
    if (
        hasattr(frame, "iloc")
        and hasattr(frame, "columns")
        and hasattr(frame, "__arrow_c_stream__")
    ):
        return PandasFrame(frame)
    if hasattr(frame, "to_series") and hasattr(frame, "schema"):
        return _PolarsFrame(frame, frame.columns)
    if isinstance(frame, str | os.PathLike):
        remedy = "Open a file with ssm.read(path)"
    elif hasattr(frame, "collect") and not hasattr(frame, "__arrow_c_stream__"):
        remedy = "Call collect() on a lazy frame"
    else:
        remedy = "For a dict of columns use pyarrow.table; for sequences, Database.from_sequences"
        try:
            reader = pa.RecordBatchReader.from_stream(frame)
            return Stream(reader, is_in_memory=isinstance(frame, pa.Table))
        except (pa.ArrowException, TypeError) as error:
            if hasattr(frame, "__arrow_c_stream__"):
                remedy = f"PyArrow cannot take this one: {error}"
    raise InputError(
        "frame must be a table with the Arrow stream interface, as those of pandas, Polars, "
        f"PyArrow and DuckDB are, got {type(frame).__name__}. {remedy}"
    )


def _validated(batch: pa.RecordBatch) -> pa.RecordBatch:
    """An Arrow file's offsets are used as they are stored, so damage must be found first."""
    batch.validate(full=True)
    return batch


def _numbered(parts: Iterable[list[pa.Array]], first: int) -> Batches:
    for columns in parts:
        for start in range(0, len(columns[0]), BATCH_ROWS):
            some = [plain(column.slice(start, BATCH_ROWS)) for column in columns]
            yield Batch(some, range(first, first + len(some[0])), "row")
            first += len(some[0])


def _plain_type(schema: pa.Schema, column: int) -> pa.DataType:
    with reading("the table"):
        return plain(pa.nulls(0, schema.field(_shown_order(schema)[column]).type)).type


def _shown_order(schema: pa.Schema) -> list[int]:
    """pandas stores a named index last, though its users see it first."""
    try:
        index = json.loads((schema.metadata or {})[b"pandas"])["index_columns"]
        named = [name for name in schema.names if name in index]
    except (KeyError, TypeError, ValueError):
        named = []
    first = {name for name in named if not _UNNAMED_INDEX.fullmatch(name)}
    names = schema.names
    return sorted(range(len(names)), key=lambda place: names[place] not in first)


def _shown_names(schema: pa.Schema) -> tuple[list[str], frozenset[int]]:
    names = [schema.field(place).name for place in _shown_order(schema)]
    return names, frozenset(i for i, name in enumerate(names) if _UNNAMED_INDEX.fullmatch(name))
