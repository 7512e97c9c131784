"""Brings all the rows of each id to one worker, by Dask's shuffle.

A task that reads some rows sorts them by the hash of their id, and packs those of each share into a
*parcel* in Arrow's format. Dask shuffles a frame with one row for each parcel. So no cell passes
through pandas, whose types would change some, and each row keeps the line that it came from.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import delayed

from ssm_rs import _core
from ssm_rs._base.errors import InputError, collected_warnings
from ssm_rs._data.ingest.scheme import Scheme
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.columnar import PandasFrame
from ssm_rs._data.tables.table import BATCH_ROWS, TEXT, Batch, Table, text_offsets

# A row's number has its piece's number above so many bits, and its line in that piece below.
_LINE_BITS = 40

# Tables with their numbers, which rise in the order of the rows.
Pieces = Sequence[tuple[int, Table]]


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs rows into parcels for so many `shares`, from about so many `rows` at a time.

    Attributes:
        columns: The columns to read, of which the first `ids` hold the id.
    """

    columns: list[int]
    ids: int
    shares: int
    rows: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        """Two calls must not share tasks, since each cancels its own."""
        return self.token

    def pack(self, pieces: Pieces, unit: str = "") -> pd.DataFrame:
        """The frame of the parcels of some pieces. `unit` goes before the place of each row."""
        shares, parcels = [], []
        with collected_warnings():  # They were issued when the table was cut into pieces.
            for table in _joined(self._tables(pieces, unit), self.rows):
                filled, packed = self._parcels(table)
                shares += filled
                parcels.append(packed)
        pa.default_memory_pool().release_unused()
        return _frame(shares, pieces[0][0], parcels)

    def _tables(self, pieces: Pieces, unit: str) -> Iterator[tuple[pa.Table, dict[int, str]]]:
        for number, piece in pieces:
            for batch in piece.batches(self.columns):
                lines = np.asarray(batch.numbers, np.int64) + (number << _LINE_BITS)
                names = list(map(str, range(len(self.columns) + 1)))
                yield pa.table([*batch.columns, lines], names), {number: f"{unit}{batch.unit}"}

    def _parcels(self, table: pa.Table) -> tuple[list[int], pa.Array]:
        """The shares that have rows in `table`, and their parcels."""
        hashes = sum(_hashes(table.column(at).combine_chunks()) for at in range(self.ids))
        shares = (hashes % np.uint64(self.shares)).astype(np.min_scalar_type(self.shares))
        table, starts = (
            table.take(np.argsort(shares, kind="stable")),
            offsets_of(np.bincount(shares)),
        )
        filled, sink, ends = np.flatnonzero(np.diff(starts)).tolist(), pa.BufferOutputStream(), [0]
        for share in filled:
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table[starts[share] : starts[share + 1]])
            ends.append(sink.tell())
        buffers = [None, pa.py_buffer(np.array(ends, np.int64)), sink.getvalue()]
        return filled, pa.Array.from_buffers(pa.large_binary(), len(filled), buffers)


def of_pieces(packer: Packer, groups: Sequence[Pieces]) -> Any:
    """The Dask frame of the parcels of files, with one task for each group of pieces."""
    # Dask would look through a list for its own objects, and hash what it finds.
    tasks = list(map(_Opaque, groups))
    return dd.from_map(_packed_pieces, tasks, args=[packer], meta=_frame())  # type: ignore[no-untyped-call]


def of_frame(packer: Packer, frame: Any, scheme: Scheme) -> Any:
    """The Dask frame of the parcels of a user's Dask frame, whose first rows gave this `scheme`."""
    options = {"meta": _frame(), "enforce_metadata": False, "clear_divisions": True}
    return frame.map_partitions(_packed_partition, packer, _Opaque(scheme), **options)


def shuffled(parcels: Any, shares: int, read: Callable[[list[Batch]], Any]) -> list[Any]:
    """For each share, the delayed result of `read` on its rows in the order of the table."""
    if shares == 1:
        frames = [parcels.to_delayed()]
    else:
        divisions = [*range(shares), shares]
        # A shuffle by tasks spills to disk as any result does. The buffers of the peer-to-peer one
        # are beyond the workers' control, and stall those that have little memory.
        parcels = parcels.set_index("share", divisions=divisions, shuffle_method="tasks")
        frames = [[frame] for frame in parcels.to_delayed()]
    assert len(frames) == shares
    return [delayed(_read, pure=False)(each, _Opaque(read)) for each in frames]


class _Opaque:
    def __init__(self, value: Any) -> None:
        self.value, self._token = value, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token


def _packed_pieces(pieces: _Opaque, packer: Packer) -> pd.DataFrame:
    return packer.pack(pieces.value)


def _packed_partition(
    frame: Any, packer: Packer, scheme: _Opaque, partition_info: Any = None
) -> pd.DataFrame:
    number, names = partition_info["number"], scheme.value.names
    table = scheme.value.unpacking(PandasFrame(frame))
    if not len(frame):
        return _frame()
    if table.names != names:
        wanted = [names[column] for column in packer.columns]
        for name in wanted:
            if table.names.count(name) != 1:
                raise InputError(
                    f"partition {number} does not have one column named {shown(name)}. Give every "
                    "partition the same columns"
                )
        packer = replace(packer, columns=list(map(table.names.index, wanted)))
    return packer.pack([(number, table)], f"partition {number}, ")


def _frame(shares: Sequence[int] = (), turn: int = 0, parcels: Sequence[pa.Array] = ()) -> Any:
    """`turn` and `step` are the order of one share's parcels."""
    columns = {"share": shares, "turn": [turn] * len(shares), "step": range(len(shares))}
    frame = pd.DataFrame(columns, dtype=np.int64)
    packed = pa.chunked_array(parcels, pa.large_binary())
    return frame.assign(parcel=pd.arrays.ArrowExtensionArray(packed))


def _joined(tables: Iterable[tuple[pa.Table, dict[int, str]]], rows: int) -> Iterator[pa.Table]:
    """Consecutive tables of one schema, joined. Their metadata hold the units of their pieces."""
    for _, alike in itertools.groupby(tables, lambda each: each[0].schema):
        held: list[pa.Table] = []
        units: dict[int, str] = {}
        for table, unit in itertools.chain(alike, [(None, {})]):
            if held and (table is None or sum(map(len, held)) >= rows):
                yield pa.concat_tables(held).replace_schema_metadata({"units": json.dumps(units)})
                held, units = [], {}
            held.append(table)
            units |= unit


def _hashes(column: pa.Array) -> Any:
    """Equal for equal values, even if they are integers in one partition and floats in another."""
    column = getattr(column, "storage", column)
    if pa.types.is_floating(column.type):
        with contextlib.suppress(pa.ArrowInvalid):  # As text, a large float would get an exponent.
            column = column.cast(pa.int64())
    if column.type not in (TEXT, pa.large_binary()):
        try:
            is_bytes = pa.types.is_fixed_size_binary(column.type)
            column = column.cast(pa.large_binary() if is_bytes else TEXT)
        except pa.ArrowException:
            return np.zeros(len(column), np.uint64)  # Reading will refuse these as ids.
    data = np.frombuffer(column.buffers()[2] or b"", np.uint8)
    return _core.stable_hashes(data, text_offsets(column))


def _read(frames: list[Any], read: _Opaque) -> Any:
    found = read.value(_unpacked(pd.concat(frames)))
    # Dask would count what Arrow keeps for later against the worker's limit, and cannot spill it.
    pa.default_memory_pool().release_unused()
    return found


def _buffers(column: pa.ChunkedArray) -> list[pa.Buffer]:
    """The bytes of each value. Unlike a scalar's, they are no copy."""
    return [
        chunk.buffers()[2][start:stop]
        for chunk in column.chunks
        for start, stop in itertools.pairwise(text_offsets(chunk).tolist())
    ]


def _untyped_gaps(tables: list[pa.Table]) -> Iterator[pa.Table]:
    """A column of nothing but gaps has whichever type pandas gave it, so that type is dropped."""
    filled = [[column.null_count < len(column) for column in table.columns] for table in tables]
    somewhere = np.any(filled, axis=0)
    for table, its in zip(tables, filled, strict=True):
        for at in np.flatnonzero(somewhere & ~np.array(its)).tolist():
            table = table.set_column(at, table.column_names[at], pa.nulls(len(table)))
        yield table


def _unpacked(frame: Any) -> list[Batch]:
    order = np.lexsort((frame["step"], frame["turn"])).tolist()
    parcels = _buffers(pa.chunked_array(frame["parcel"]))
    tables = [pa.ipc.open_stream(parcels[at]).read_all() for at in order]
    if not tables:
        return []
    units = {
        int(number): unit
        for table in tables
        for number, unit in json.loads(table.schema.metadata[b"units"]).items()
    }
    try:
        table = pa.concat_tables(_untyped_gaps(tables), promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(
            f"a column changes its type from one part to another ({shown(str(error))}). Give "
            "every part the same types"
        ) from None

    def place(number: int) -> str:
        piece, line = divmod(number, 1 << _LINE_BITS)
        return f"{units[piece]} {line}"

    batches = []
    for start in range(0, len(table), BATCH_ROWS):
        *columns, lines = (c.combine_chunks() for c in table.slice(start, BATCH_ROWS).columns)
        batches.append(Batch(columns, lines.to_numpy(), place))
    return batches
