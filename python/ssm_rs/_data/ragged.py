"""Operations on rows of unequal length that lie end to end in one array."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.limits import check_memory
from ssm_rs._data.arrays import Histograms, Integers, Unsigned

# Entries handled at a time: temporaries of this size stay in the cache.
CHUNK = 2**16

# Rows of this mean length are counted fastest one by one.
_LONG_ROW = 2**11


def unsigned_type(largest: int) -> np.dtype[Any]:
    """The narrowest unsigned type that holds `largest`."""
    return np.min_scalar_type(max(0, int(largest)))


def narrowed(values: NDArray[Any]) -> Unsigned:
    """Whole numbers that are not negative, in the narrowest type that holds them."""
    return values.astype(unsigned_type(values.max(initial=0)), copy=False)


def offsets_of(lengths: NDArray[Any] | list[int]) -> Integers:
    """Where each row starts, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:], dtype=np.int64)
    return offsets


def locate(offsets: Integers, entry: int) -> tuple[int, int]:
    """The row that holds an entry, and the entry's position in it."""
    row = int(np.searchsorted(offsets, entry, side="right")) - 1
    return row, int(entry - offsets[row])


def ranges(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Lay the ranges `starts[i]:stops[i]` end to end; return their offsets and their entries."""
    offsets = offsets_of(stops - starts)
    return offsets, np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], stops - starts)


def contiguous(*arrays: NDArray[Any] | None) -> Any:
    """Contiguous and aligned, as the core needs them. Arrays from a network may not be."""
    return tuple(None if array is None else np.require(array, None, ["C", "A"]) for array in arrays)


def gathered(values: NDArray[Any], indices: Unsigned, threads: int = 0) -> NDArray[Any]:
    """`values[indices]`, without NumPy's copy of the indices in 64 bits."""
    out, words = np.empty(len(indices), values.dtype), f"u{values.itemsize}"
    values, indices = contiguous(values, indices)
    _core.gather(_core.Control(threads), values.view(words), indices, out.view(words))
    return out


def expanded(values: NDArray[Any], repeats: NDArray[Any]) -> NDArray[Any]:
    """Each row of `values` as many times as `repeats` says."""
    size = int(repeats.sum(dtype=np.float64)) * values[:1].nbytes
    check_memory("writing out the repeat counts", size, "Use a call that needs no time order")
    return np.repeat(values, repeats.astype(np.int64, copy=False), axis=0)


def row_chunks(offsets: Integers) -> Iterator[Integers]:
    """Cut `offsets` into overlapping runs of whole rows, of about `CHUNK` entries each."""
    first, rows = 0, len(offsets) - 1
    while first < rows:
        last = min(rows, int(offsets.searchsorted(offsets[first] + CHUNK)))
        yield offsets[first : last + 1]
        first = last


def row_totals(offsets: Integers, counts: NDArray[Any]) -> Integers:
    """The sum of each row. No row may be empty."""
    return np.concatenate(
        [
            np.add.reduceat(counts[part[0] : part[-1]], part[:-1] - part[0], dtype=np.int64)
            for part in row_chunks(offsets)
        ]
    )


def run_starts(values: NDArray[Any]) -> Integers:
    """The positions at which a run of equal values begins."""
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first.nonzero()[0]


def count_codes(
    offsets: Integers, codes: NDArray[Any], width: int, repeats: NDArray[Any] | None = None
) -> Histograms:
    """Count the codes of each row, which are below `width`, each `repeats` times."""
    if repeats is None and codes.size >= max(16 * width, _LONG_ROW) * (len(offsets) - 1):
        rows = np.split(codes, offsets[1:-1])
        dense = np.array([np.bincount(row, minlength=width) for row in rows])
        used = dense.nonzero()
        places = used[1].astype(unsigned_type(width - 1))
        return Histograms(offsets_of((dense > 0).sum(1)), places, narrowed(dense[used]), width)
    sizes, columns, counts = [], [], []
    for part in row_chunks(offsets):
        entries, cells = slice(part[0], part[-1]), (len(part) - 1) * width
        key_type = np.int32 if cells < 2**31 else np.int64
        bases: NDArray[Any] = np.arange(0, cells + 1, width, dtype=key_type)
        keys = bases[:-1].repeat(part[1:] - part[:-1])
        np.add(keys, codes[entries], out=keys, casting="unsafe")
        keys, found = count_keys(keys, cells, None if repeats is None else repeats[entries])
        bounds = keys.searchsorted(bases)
        sizes.append(bounds[1:] - bounds[:-1])
        columns.append((keys - bases[:-1].repeat(sizes[-1])).astype(unsigned_type(width - 1)))
        counts.append(narrowed(found))
    return Histograms(
        offsets_of(np.concatenate(sizes)), np.concatenate(columns), np.concatenate(counts), width
    )


def count_keys(
    keys: NDArray[Any], bound: int, repeats: NDArray[Any] | None
) -> tuple[NDArray[Any], Integers]:
    """The distinct keys, which are below `bound`, in rising order, and how often each occurs."""
    if repeats is not None:
        keys, repeats = sorted_together(keys, bound, repeats)
        starts = run_starts(keys)
        if len(starts) == len(keys):
            return keys, repeats.astype(np.int64, copy=False)
        return keys[starts], np.add.reduceat(repeats, starts, dtype=np.int64)
    if bound <= len(keys):
        dense = np.bincount(keys, minlength=bound)
        present = (dense > 0).nonzero()[0]
        return present, dense[present]
    keys = np.sort(keys)
    starts = run_starts(keys)
    return keys[starts], np.diff(starts, append=len(keys))


def sorted_together(
    keys: NDArray[Any], bound: int, tags: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Sort keys from 0 to below `bound`, each with a whole number. Rising tags keep their order."""
    shift = int(tags.max()).bit_length()
    if bound << shift > 2**63:
        order = keys.argsort(kind="stable")
        return keys[order], tags[order]
    # Sorting values is several times faster than sorting positions.
    packed = keys.astype(np.int64)
    packed <<= shift
    np.bitwise_or(packed, tags, out=packed, dtype=np.int64, casting="unsafe")
    packed.sort()
    tags = packed & (2**shift - 1)
    packed >>= shift
    return packed, tags
