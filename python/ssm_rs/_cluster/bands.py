"""Cuts a side into sets of sequences that are small enough to be searched together."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Integers

# Sequences that need no common index are searched in bands of about so many bytes. It must not
# exceed the search's `segment_bytes`, or a band would hold two segments of one block.
_BAND_BYTES = 2**26


def bands(
    blocks: Integers, indexed: NDArray[np.bool_], sizes: Integers, config: str
) -> list[Integers]:
    """The rising positions of each band: one segment of a block, or whole blocks that are small.

    The blocks of a band either all have an index, or none has.
    """
    totals = np.bincount(blocks, sizes, len(indexed))
    is_small = totals <= _BAND_BYTES / 2
    numbers = np.arange(len(indexed)) + len(indexed) * 2
    for kind in (False, True):
        packed = is_small & (indexed == kind)
        numbers[packed] = 2 * (np.cumsum(totals[packed]) // _BAND_BYTES) + kind
    order, found = np.argsort(numbers[blocks], kind="stable"), []
    for members in np.split(order, np.flatnonzero(np.diff(numbers[blocks][order])) + 1):
        if is_small[block := blocks[members[0]]]:
            found.append(members)
        else:
            limit = None if indexed[block] else _BAND_BYTES
            runs = _core.segments(members.astype(np.uint32), sizes.astype(np.int64), limit, config)
            found += [run.astype(np.int64) for run in runs]
    return found
