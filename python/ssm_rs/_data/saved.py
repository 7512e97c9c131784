"""The file that `Database.save` writes: Parquet with one row for each sequence.

Each list has an entry for each of the sequence's rows, in time order if `ordered`. Version 3 has
these columns, of which only `ssm_rs.id` and the values are always there:

    ssm_rs.id, block    The id and the block key, as JSON labels.
    times               int64 microseconds since 1970 in UTC. −2⁶³ is a gap.
    utc_offsets         The int32 seconds by which the local clock is ahead.
    counts              How often each row was observed.
    file_rows           The rows' places in the table, where a guessed time column reordered them.
    values_0, …         Unsigned positions in the column's `symbols`, with the length of that list
                        for a gap; or doubles, with NaN for a gap.
    time_cells_0, …     A guessed time column as the table had it, for the named scores.

The footer's key `ssm_rs.sha256` is `sha256:` and the digest of the whole file, taken with those 64
digits set to `0`. Its key `ssm_rs.database` is a JSON object:

    format_version      3.
    kind, ordered       The database's `kind`; whether the rows' order was kept.
    columns             For each its `name` and `kind` (`symbol`, `whole` or `number`); for the
                        first two its `symbols` as labels and `is_text`; for `whole`, `quantities`.
    time, time_cells    The time's name or null; the `name` of each list of cells, and its
                        `position` among the values.
    kind_inferred       Whether `kind` was "auto".
    listed, from_table  Whether `value` was given; whether the columns have a table's names.
    entries, n          The total length of the lists; the n of `Problem.sample`, or null.

Version 2 lacks `is_text`. Version 1 has `ssm_rs.id`, `counts`, `block` and one list, `values`:
positions in `symbols`, or one vector after another. Its object has `format_version`, `kind`,
`kind_inferred`, `ordered`, `dimension`, `entries`, `n`, `value_names` and `symbols`.

A label is a JSON string, number or boolean, an array for a tuple, or an object with one key:
`bytes` (in hexadecimal), `date`, `time`, `datetime`, `datetime64`, `timedelta` (days, seconds and
microseconds), `decimal`, `float` (an infinity) or `uuid`. Other types cannot be saved.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import MAX_MAGNITUDE, check_memory
from ssm_rs._data.arrays import Integers, Samples
from ssm_rs._data.contents import Contents, TimeCells, described, kind_of, of_codes, of_samples
from ssm_rs._data.counts import check_lengths, first_bad_count
from ssm_rs._data.events import Column, Events, NumberColumn, SymbolColumn, Times
from ssm_rs._data.kinds import first_bad_measurement
from ssm_rs._data.label_json import from_json, to_json
from ssm_rs._data.labels import checked_blocks, checked_ids, checked_symbols
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.tables.columnar import open_parquet, reading

FORMAT_VERSION = 3

_KEY = b"ssm_rs.database"
_ID = "ssm_rs.id"  # a second sign, so that a file whose footer is damaged is not read as a table
_DIGEST_KEY = "ssm_rs.sha256"
_DIGEST_PREFIX = b"sha256:"
_BLANK = b"0" * 64
_GROUP_ENTRIES = 2**22


def save(database: Contents, path: str) -> None:
    """Replace `path` with the database, in one step."""
    from pyarrow import parquet

    table, header = _table(database)
    sink = pa.BufferOutputStream()
    with parquet.ParquetWriter(sink, table.schema, compression="zstd") as out:
        entries = database.events.offsets * table.num_columns
        cuts = np.unique(entries.searchsorted(np.arange(0, entries[-1], _GROUP_ENTRIES)))
        cuts = cuts[cuts < len(table)]
        for start, stop in zip(cuts, [*cuts[1:], len(table)], strict=True):
            out.write_table(table.slice(start, stop - start))
        out.add_key_value_metadata({_KEY: json.dumps(header), _DIGEST_KEY: _DIGEST_PREFIX + _BLANK})
    content = sink.getvalue().to_pybytes()
    place = content.rfind(_DIGEST_PREFIX + _BLANK) + len(_DIGEST_PREFIX)
    with atomic_write(path) as stream:
        view = memoryview(content)
        for part in (view[:place], _digest(view, place), view[place + len(_BLANK) :]):
            stream.write(part)


def is_saved(path: str) -> bool:
    """Whether this is Parquet with the marks of a saved database."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        if file.read(5) != b"PAR1\x15":
            return False
    with reading("the Parquet file or saved database"):
        file = open_parquet(path)
        return _KEY in (file.metadata.metadata or {}) or _ID in file.schema_arrow.names


def load(path: str) -> Contents:
    """The database in a file for which `is_saved` holds."""
    check_memory("the saved database", os.path.getsize(path), "Use a machine with more memory.")
    with open(path, "rb") as stream:
        content = stream.read()
    with reading("the saved database"):
        file = open_parquet(pa.py_buffer(content))
        metadata = file.metadata.metadata or {}
        header = json.loads(metadata.get(_KEY, b"{}"))
        version = header.get("format_version") if isinstance(header, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"the saved database has format version {version}, and this ssm-rs reads up to "
                f"{FORMAT_VERSION}. Upgrade ssm-rs"
            )
        stated = metadata.get(_DIGEST_KEY.encode(), b"")
        place = content.rfind(stated) + len(_DIGEST_PREFIX)
        if stated != _DIGEST_PREFIX + _digest(memoryview(content), place):
            raise ValueError("its checksum does not match")
        try:
            check_memory("the saved database", 24 * header["entries"], "Use a larger machine.")
            table = file.read(use_threads=False)
            table.validate(full=True)
            return (
                _of_version_1(table, header) if version == 1 else _of_later_version(table, header)
            )
        except (ArithmeticError, LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"it is not laid out as its version says: {error}") from None


def _digest(content: memoryview, place: int) -> bytes:
    """The SHA-256 of the file with zeros where that is written."""
    digest = hashlib.sha256(content[:place])
    digest.update(_BLANK)
    digest.update(content[place + len(_BLANK) :])
    return digest.hexdigest().encode()


def _table(database: Contents) -> tuple[pa.Table, dict[str, Any]]:
    events, times = database.events, database.events.times
    by_row: dict[str, Any] = {
        "times": times and times.instants,
        "utc_offsets": times and times.utc_offsets,
        "counts": events.repeats,
        "file_rows": database.file_rows,
    }
    for place, column in enumerate(events.columns):
        by_row[f"values_{place}"] = (
            column.codes if isinstance(column, SymbolColumn) else column.values
        )
    by_row |= {f"time_cells_{place}": time.cells for place, time in enumerate(database.time_cells)}
    lists = {
        name: pa.LargeListArray.from_arrays(events.offsets, values)
        for name, values in by_row.items()
        if values is not None
    }
    blocks = {} if database.blocks is None else {"block": _json_column(database.blocks)}
    header = {
        "format_version": FORMAT_VERSION,
        "kind": database.kind,
        "kind_inferred": database.kind_inferred,
        "ordered": events.ordered,
        "listed": events.listed,
        "from_table": database.from_table,
        "entries": events.rows * len(lists),
        "n": None if database.n is None else int(database.n),
        "time": times and times.name,
        "columns": list(map(_description, events.columns)),
        "time_cells": [{"name": t.name, "position": t.position} for t in database.time_cells],
    }
    return pa.table({_ID: _json_column(database.ids), **lists, **blocks}), header


def _description(column: Column) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": column.name, "kind": column.kind}
    if isinstance(column, SymbolColumn):
        entry["symbols"] = list(map(to_json, column.symbols))
        entry["is_text"] = column.is_text
        if column.quantities is not None:
            entry["quantities"] = [None if x != x else x for x in column.quantities.tolist()]
    return entry


def _json_column(labels: Sequence[Any]) -> pa.Array:
    return pa.array([json.dumps(to_json(label)) for label in labels], pa.large_string())


def _of_later_version(table: pa.Table, header: dict[str, Any]) -> Contents:
    """A checksum says that a file is as it was written, not that it was written well."""
    offsets = _offsets(table.column(1))

    def rows(name: str, kinds: str) -> Any:
        """The entries of a column of lists, whose NumPy kind must be one of `kinds`."""
        return _entries(table[name], offsets, kinds) if name in table.column_names else None

    columns = tuple(
        _column(entry, _entries(table[f"values_{place}"], offsets, "uf"))
        for place, entry in enumerate(header["columns"])
    )
    times = None
    if header["time"] is not None:
        instants, zones = rows("times", "i"), rows("utc_offsets", "i")
        _require(instants.dtype == np.int64 and (zones is None or zones.dtype == np.int32))
        times = Times(str(header["time"]), instants, zones)
    time_cells = []
    for place, entry in enumerate(header["time_cells"]):
        lists = table[f"time_cells_{place}"]
        _require(np.array_equal(_offsets(lists), offsets) and type(entry["position"]) is int)
        _require(0 <= entry["position"] < 2**31)
        cells = pa.concat_arrays([chunk.flatten() for chunk in lists.chunks])
        _require(not pa.types.is_nested(cells.type))
        time_cells.append(TimeCells(str(entry["name"]), entry["position"], cells))
    kind = header["kind"]
    _require(kind in ("mixed", kind_of(columns)) or (kind == "continuous" and time_cells))
    _require(columns or time_cells or (times and kind == "mixed"))
    ids, counts = _checked_ids_and_counts(table, offsets, rows("counts", "iu"))
    events = Events(
        offsets, columns, times, counts, bool(header["ordered"]), bool(header["listed"])
    )
    bare = Contents(
        ids, events, kind, time_cells=tuple(time_cells), file_rows=rows("file_rows", "u")
    )
    flags = {name: bool(header[name]) for name in ("kind_inferred", "from_table")}
    return replace(_with_blocks_and_n(bare, table, header), **flags)  # type: ignore[arg-type]


def _column(entry: dict[str, Any], values: NDArray[Any]) -> Column:
    name = str(entry["name"])
    if entry["kind"] == "number":
        _require(values.dtype == np.float64 and not (np.abs(values) > MAX_MAGNITUDE).any())
        return NumberColumn(name, values)
    symbols = checked_symbols(map(from_json, entry["symbols"]), len(entry["symbols"]))
    _require(values.dtype.kind == "u" and values.itemsize <= 4 and values.max() <= len(symbols))
    if entry["kind"] == "symbol":
        return SymbolColumn(name, values, symbols, is_text=entry.get("is_text") is True)
    quantities = np.array(entry["quantities"], np.float64)
    _require(quantities.shape == (len(symbols),) and not (abs(quantities) > MAX_MAGNITUDE).any())
    return SymbolColumn(name, values, symbols, quantities)


def _of_version_1(table: pa.Table, header: dict[str, Any]) -> Contents:
    """Version 1 has one combined symbol or one vector for each row, and no times."""
    offsets, dimension, counts = _offsets(table["values"]), header["dimension"], None
    values = _entries(table["values"], offsets, "uf")
    _require(type(dimension) is int and dimension > 0 and not (offsets % dimension).any())
    offsets //= dimension
    if "counts" in table.column_names:
        counts = _entries(table["counts"], offsets, "iu")
    ids, counts = _checked_ids_and_counts(table, offsets, counts)
    if header["kind"] == "continuous":
        _require(values.dtype == np.float64 and first_bad_measurement(values) is None)
        bare = of_samples(ids, Samples(offsets, values.reshape(-1, dimension), counts))
    else:
        symbols = checked_symbols(map(from_json, header["symbols"]), len(header["symbols"]))
        _require(dimension == 1 and values.dtype.kind == "u" and values.max() < len(symbols))
        bare = of_codes(ids, offsets, values, symbols, counts)
    return described(
        _with_blocks_and_n(bare, table, header),
        kind_inferred=bool(header["kind_inferred"]),
        names=header["value_names"] and list(map(str, header["value_names"])),
        ordered=bool(header["ordered"]),
    )


def _checked_ids_and_counts(
    table: pa.Table, offsets: Integers, counts: NDArray[Any] | None
) -> tuple[Sequence[Any], Integers | None]:
    ids = checked_ids(_labels(table[_ID]), len(table))
    if counts is not None:
        _require(first_bad_count(counts) is None and counts.all())
        counts = counts.astype(np.int64)
    check_lengths(offsets, counts, ids)
    return ids, counts


def _with_blocks_and_n(bare: Contents, table: pa.Table, header: dict[str, Any]) -> Contents:
    _require(header["n"] is None or (type(header["n"]) is int and header["n"] > 0))
    blocks = _labels(table["block"]) if "block" in table.column_names else None
    return replace(bare, blocks=checked_blocks(blocks, bare.ids), n=header["n"])


def _labels(column: pa.ChunkedArray) -> list[Any]:
    return list(map(from_json, json.loads(f"[{','.join(column.to_pylist())}]")))


def _offsets(lists: pa.ChunkedArray) -> Integers:
    _require(not lists.null_count)
    return offsets_of(np.concatenate([chunk.value_lengths().to_numpy() for chunk in lists.chunks]))


def _entries(lists: pa.ChunkedArray, offsets: Integers, kinds: str) -> NDArray[Any]:
    """The entries of a column of lists with these offsets, whose NumPy kind is among `kinds`."""
    parts = [chunk.flatten() for chunk in lists.chunks]
    _require(np.array_equal(_offsets(lists), offsets) and not any(p.null_count for p in parts))
    entries: NDArray[Any] = np.concatenate([part.to_numpy() for part in parts])
    _require(entries.dtype.kind in kinds)
    return entries


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("its values are out of range")
