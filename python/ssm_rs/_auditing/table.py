"""A table's events as Arrow columns again."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ssm_rs._auditing.coarsening import local_clock
from ssm_rs._auditing.unicity import Field
from ssm_rs._data.contents import Contents
from ssm_rs._data.events import NumberColumn, Times
from ssm_rs._data.options import Options
from ssm_rs._results.tables import id_column


def table_of(whole: Contents, fields: Sequence[Field]) -> tuple[pa.Table, Options]:
    """A row for each event, with its id, block key and `fields`, and the options that read it."""
    owners, cells = np.arange(len(whole)).repeat(whole.lengths), {}

    def add(name: str, keys: Sequence[object]) -> str:
        while name in cells or any(field.name == name for field in fields):
            name += "_"
        cells[name] = id_column(keys, owners)
        return name

    if len(whole.id_names) > 1:
        ids = list(map(add, whole.id_names, zip(*whole.ids, strict=True)))
    else:
        ids = [add((*whole.id_names, "id")[0], whole.ids)]
    block = None if whole.blocks is None else add(whole.block_name or "block", whole.blocks)
    cells |= {field.name: _cells(field) for field in fields}
    # A gap in the only column leaves no event.
    return pa.table(cells), Options(id=ids, block=block, missing=None if fields[1:] else "drop")


def _cells(field: Field) -> pa.Array:
    if isinstance(field, NumberColumn):
        return pa.array(field.values, from_pandas=True)
    if isinstance(field, Times):
        return _times(field)
    return id_column(field.symbols, pa.array(field.codes, mask=field.codes == len(field.symbols)))


def _times(times: Times) -> pa.Array:
    """Dates or time stamps. Times with zones become ISO text, since each may have another."""
    clock = local_clock(times)
    gaps, units = np.isnat(clock), ("D", "s", "us") if times.utc_offsets is None else ("s", "us")
    forms = (clock.astype(f"M8[{unit}]") for unit in units)
    clock = next(form for form in forms if ((form == clock) | gaps).all())
    if times.utc_offsets is None:
        return pa.array(clock, mask=gaps)
    offsets, places = np.unique(times.utc_offsets, return_inverse=True)
    zones = [f"{'+-'[s < 0]}{abs(s) // 3600:02}:{abs(s) // 60 % 60:02}" for s in offsets.tolist()]
    return pa.array(np.char.add(np.datetime_as_string(clock), np.array(zones)[places]), mask=gaps)
