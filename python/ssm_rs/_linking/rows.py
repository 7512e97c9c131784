"""Rows of different lengths, one for each id."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Integers
from ssm_rs._data.ragged import offsets_of


class Rows(NamedTuple):
    """Row i is `values[offsets[i]:offsets[i + 1]]`."""

    values: NDArray[Any]
    offsets: Integers

    def take(self, positions: Integers) -> Rows:
        return self.spliced(self, positions, np.full(len(positions), -1))

    def spliced(self, other: Rows, ours: Integers, theirs: Integers) -> Rows:
        """Row i is that at `theirs[i]` of `other`, or if that is −1 the one at `ours[i]` here.

        Rows that stay neighbours are copied together.
        """
        if not len(ours):
            return no_rows(self.values.dtype)
        is_theirs, offsets = theirs >= 0, np.append(self.offsets, other.offsets)
        places = np.where(is_theirs, len(self.offsets) + theirs, ours)
        starts, stops = offsets[places], offsets[places + 1]
        firsts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        lasts = np.append(firsts[1:], len(places)) - 1
        runs = zip(is_theirs[firsts].tolist(), starts[firsts], stops[lasts], strict=True)
        pieces = [(other if its else self).values[start:stop] for its, start, stop in runs]
        return Rows(np.concatenate(pieces), offsets_of(stops - starts))


def no_rows(dtype: Any, count: int = 0) -> Rows:
    """So many empty rows."""
    return Rows(np.zeros(0, dtype), np.zeros(count + 1, np.int64))


def rows_at(array: NDArray[Any], positions: Integers, filler: float) -> NDArray[Any]:
    """These rows of an array, with `filler` for −1."""
    rows = np.full((len(positions), *array.shape[1:]), filler, array.dtype)
    rows[positions >= 0] = array[positions[positions >= 0]]
    return rows
