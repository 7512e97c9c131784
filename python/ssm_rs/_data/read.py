"""Read a file as a `Database`."""

from typing import Any

import numpy as np

from ssm_rs._data.database import Database


def read(path: Any, **options: Any) -> Database:
    """Read a CSV or Parquet table with one row an observation."""
    table, text = _table(path)
    database = from_table(table, text, **options)
    database._name = str(path)
    return database


def read_id_pairs(source: Any) -> list[tuple[Any, Any]]:
    """The first two columns of a file or a frame."""
    import pyarrow as pa

    table = pa.table(source) if hasattr(source, "__arrow_c_stream__") else _table(source)[0]
    return list(zip(table[0].to_pylist(), table[1].to_pylist(), strict=True))


def _table(path: Any) -> tuple[Any, bool]:
    from pyarrow import csv, parquet

    if str(path).endswith(".parquet"):
        return parquet.read_table(path), False
    types = dict.fromkeys(csv.open_csv(path).schema.names, "string")
    return csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types)), True


def from_table(
    table: Any,
    text: bool,
    *,
    id: Any = None,
    value: Any = None,
    kind: Any = "auto",
    order: Any = None,
    block: Any = None,
    keep_order: bool = True,
) -> Database:
    import pyarrow.compute as pc

    id = id or table.column_names[0]
    value = [value] if isinstance(value, str) else value
    value = value or [name for name in table.column_names if name not in (id, order, block)]
    table = table.sort_by([(name, "ascending") for name in (id, order) if name])
    columns = [table[name] for name in value]
    decimals = (pc.all(pc.match_substring_regex(c, r"^-?\d*\.?\d+$")).as_py() for c in columns)
    if text and kind != "discrete" and all(decimals):
        marked = any(pc.any(pc.match_substring(c, ".")).as_py() for c in columns)
        columns = [c.cast("double") if marked or kind == "continuous" else c for c in columns]
    values = np.column_stack([c.to_numpy() for c in columns])
    ids, starts = np.unique(table[id].to_numpy(), return_index=True)
    parts = np.split(values[:, 0] if len(columns) == 1 else values, starts[1:])
    keys = table[block].take(starts) if block else None
    return Database.from_sequences(parts, ids=ids, kind=kind, block=keys)
