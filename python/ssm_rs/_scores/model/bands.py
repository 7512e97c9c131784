"""Cuts a side into sets of sequences that are small enough to be searched together."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Integers
from ssm_rs._data.ragged import offsets_of

# One index covers about so many bytes of profiles at most. What it finds depends on what it covers,
# so this must be the same with and without a cluster.
_INDEX_BYTES = 2**31

# On a cluster, sequences that need no common index are searched in bands of about so many bytes.
_BAND_BYTES = 2**26


def index_parts(blocks: Integers, indexed: NDArray[np.bool_], sizes: Integers) -> Integers:
    """For each sequence, which of its block's indexes covers it. Nearly always there is one."""
    return _parts(blocks, sizes, np.where(indexed, _INDEX_BYTES, np.inf))


def bands(blocks: Integers, indexed: NDArray[np.bool_], sizes: Integers) -> list[Integers]:
    """The rising positions of each band: one part of a block, or whole blocks that are small.

    The blocks of a band either all have an index, or none has.
    """
    parts = _parts(blocks, sizes, np.where(indexed, _INDEX_BYTES, _BAND_BYTES))
    totals = np.bincount(blocks, sizes, len(indexed))
    is_small = totals <= _BAND_BYTES / 2
    numbers = np.arange(len(indexed)) + len(indexed) * 2
    for kind in (False, True):
        packed = is_small & (indexed == kind)
        numbers[packed] = 2 * (np.cumsum(totals[packed]) // _BAND_BYTES) + kind
    keys = numbers[blocks] << 32 | parts
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _parts(blocks: Integers, sizes: Integers, limits: NDArray[np.float64]) -> Integers:
    """Cut each block into the fewest equal runs of consecutive sequences within its limit."""
    totals = np.bincount(blocks, sizes, len(limits))
    counts, parts = np.ceil(totals / limits), np.zeros(len(blocks), np.int64)
    for block in np.flatnonzero(counts > 1):
        members = np.flatnonzero(blocks == block)
        parts[members] = offsets_of(sizes[members])[:-1] * counts[block] // totals[block]
    return parts
