"""A table that this process has not read, since a cluster can do so or has done so."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import available_memory, check_memory
from ssm_rs._data.arrays import Kind
from ssm_rs._data.contents import Contents
from ssm_rs._data.events import Log
from ssm_rs._data.options import Options

# What one cell comes to, on both sides, while the tables are read and a model is applied to them.
_CELL_BYTES = 64


@dataclass(frozen=True, eq=False)
class Unread:
    """A Dask data frame or an absolute path, and how to read it.

    Attributes:
        load: Reads it in this process.
        outline: Once workers have read it, its ids, lengths and blocks. The columns have no rows.
        log: The events on those workers, for as long as the call lasts.
        cells: How many cells they read.
        is_unchanged: Whether `load` would still give the rows that they read.
    """

    source: Any
    options: Options
    kind: Kind | None
    load: Callable[[], Contents]
    outline: Contents | None = None
    log: Log | None = None
    cells: int = 0
    is_unchanged: Callable[[], bool] | None = None

    @property
    def is_at_hand(self) -> bool:
        """Whether this process can still read the rows, and has room to work on them all."""
        fits = self.cells * _CELL_BYTES <= available_memory()
        return fits and (self.is_unchanged is None or self.is_unchanged())

    def contents(self) -> Contents:
        """All that the table holds, which must be what the workers found."""
        remedy = "Take the rows of the ids of interest, and match those under the same score"
        check_memory("reading the cluster's table here", self.cells * _CELL_BYTES, remedy)
        if self.is_unchanged is None or self.is_unchanged():
            held, earlier = self.load(), self.outline
            if not earlier or (
                held.ids == earlier.ids and np.array_equal(held.lengths, earlier.lengths)
            ):
                return held
        raise InputError("the table has changed since the cluster read it. Match it again")


def is_dask_frame(given: object) -> bool:
    """Whether this is a Dask data frame, which it cannot be unless Dask is already loaded."""
    return isinstance(given, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))
