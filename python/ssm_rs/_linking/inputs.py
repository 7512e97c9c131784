"""The forms in which a linker and `resolve` take their arguments."""

from __future__ import annotations

import contextlib
import os
from typing import Any

from ssm_rs._base.checks import checked_path, finite_number
from ssm_rs._base.errors import InputError
from ssm_rs._data.database import Database
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Options
from ssm_rs._matching.inputs import opened


def as_database(given: Any, threads: int, score: object) -> Database:
    """Anything that `match` takes as a side."""
    given = opened(given, threads=threads, score=score)
    return given if isinstance(given, Database) else Database.from_sequences(given)


def checked_fdr(fdr: object) -> float:
    if not 0 < (share := finite_number("fdr", fdr)) < 1:
        raise InputError(f"fdr must be a share above 0 and below 1, such as 0.05, got {fdr!r}")
    return share


def named_columns(source: Any, *names: str) -> dict[str, list[Any]]:
    """The cells of those of these columns that a file or a frame has. An empty one is None."""
    from ssm_rs._data.source import open_source  # loads PyArrow
    from ssm_rs._data.tables.columnar import open_frame

    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            file = stack.enter_context(open_source(checked_path(source), Options(header=True)))
            table = stack.enter_context(file.table())
        else:
            table = open_frame(source)
        keys = list(map(name_key, table.names))
        places = {name: keys.index(name_key(name)) for name in names if name_key(name) in keys}
        cells: dict[str, list[Any]] = {name: [] for name in places}
        for batch in table.batches(list(places.values())) if places else ():
            for name, column in zip(places, batch.columns, strict=True):
                cells[name] += [None if cell == "" else cell for cell in column.to_pylist()]
    return cells
