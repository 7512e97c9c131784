"""Where numbered rows pile up while a table is read: all of them, or only their tally."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Histograms, Integers
from ssm_rs._data.ingest.numbering import Codes
from ssm_rs._data.ragged import count_keys, narrowed, unsigned_type
from ssm_rs._limits import check_memory

_Counted = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]

_LEAST_PENDING = 2**20
_ROW_BITS = 33  # ids take the other 31


class Rows:
    """Every row, in the order read."""

    def __init__(self, remedy: str) -> None:
        self._ids: list[NDArray[Any]] = []
        self._values: list[NDArray[Any]] = []
        self._counts: list[Integers] = []
        self._rows = self._checked = 0
        self._remedy = remedy

    def add(self, ids: Codes, values: NDArray[Any], counts: Integers | None) -> None:
        self._ids.append(narrowed(ids))
        self._values.append(narrowed(values) if values.ndim == 1 else values)
        if counts is not None:
            self._counts.append(counts)
        self._rows += len(ids)
        if self._rows > 1.25 * self._checked:
            self._checked = self._rows
            size = self._rows * (20 + values[:1].nbytes + 8 * (counts is not None))
            check_memory(f"sorting the first {self._rows:,} rows", size, self._remedy)

    def grouped(
        self, id_places: Codes, by_time: NDArray[Any] | None
    ) -> tuple[Integers, NDArray[Any], Integers | None]:
        """The offsets, values and counts, by id and then by time. This empties the store."""
        ids = _joined(self._ids, narrowed(id_places))
        order = by_time
        if by_time is not None:
            ids = ids[by_time]
        if not (ids[1:] >= ids[:-1]).all():
            # With its row in the low bits each key is distinct, so the fastest sort is stable.
            keys = np.arange(len(ids), dtype=np.uint64)
            for first in range(0, len(ids), _LEAST_PENDING):
                part = slice(first, first + _LEAST_PENDING)
                keys[part] |= ids[part].astype(np.uint64) << _ROW_BITS
            keys.sort()
            starts = keys.searchsorted(np.arange(len(id_places), dtype=np.uint64) << _ROW_BITS)
            keys &= 2**_ROW_BITS - 1
            order = keys.view(np.int64) if by_time is None else by_time[keys.view(np.int64)]
        else:
            starts = ids.searchsorted(np.arange(len(id_places), dtype=ids.dtype))
        values, counts = _joined(self._values), _joined(self._counts) if self._counts else None
        if order is not None:
            values, counts = values.take(order, axis=0), None if counts is None else counts[order]
        return np.append(starts, len(ids)), values, counts


class Tally:
    """How often each id has each symbol. Its memory follows the distinct pairs, not the rows."""

    def __init__(self) -> None:
        self._held: list[_Counted] = []
        self._ids: list[NDArray[Any]] = []
        self._symbols: list[NDArray[Any]] = []
        self._counts: list[NDArray[Any]] = []
        self._pending = 0

    def add(self, ids: Codes, symbols: Codes, counts: Integers | None) -> None:
        self._ids.append(ids)
        self._symbols.append(symbols)
        if counts is not None:
            self._counts.append(counts)
        self._pending += len(ids)
        if self._pending >= _LEAST_PENDING:
            self._count_pending()
            # Merging only once the rest outgrows the first keeps the total work linear.
            if sum(len(ids) for ids, _, _ in self._held) > 4 * len(self._held[0][0]):
                self._held = [_counted(*self._taken())]

    def histograms(self, id_places: Codes, symbol_places: Codes) -> Histograms:
        """The tally with ids and symbols at these places. This empties the store."""
        self._count_pending()
        ids, symbols, counts = _counted(*self._taken(narrowed(id_places), narrowed(symbol_places)))
        starts = ids.searchsorted(np.arange(len(id_places), dtype=ids.dtype))
        return Histograms(np.append(starts, len(ids)), symbols, counts, int(symbols.max()) + 1)

    def _count_pending(self) -> None:
        if self._pending:
            counts = _joined(self._counts) if self._counts else None
            self._held.append(_counted(_joined(self._ids), _joined(self._symbols), counts))
            self._pending = 0

    def _taken(
        self, id_places: NDArray[Any] | None = None, symbol_places: NDArray[Any] | None = None
    ) -> _Counted:
        pairs = sum(len(ids) for ids, _, _ in self._held)
        check_memory(f"counting {pairs:,} pairs of id and symbol", 48 * pairs, "Split the table.")
        ids, symbols, counts = map(list, zip(*self._held, strict=True))
        self._held = []
        return _joined(ids, id_places), _joined(symbols, symbol_places), _joined(counts)


def _counted(ids: NDArray[Any], symbols: NDArray[Any], counts: NDArray[Any] | None) -> _Counted:
    """The distinct pairs in rising order, and the total count of each."""
    last_id, last_symbol = int(ids.max()), int(symbols.max())
    shift = last_symbol.bit_length()
    bound = (last_id + 1) << shift
    keys: NDArray[Any] = ids.astype(np.uint32 if bound < 2**32 else np.int64)
    keys <<= shift
    keys |= symbols
    keys, totals = count_keys(keys, bound, counts)
    symbols = (keys & (2**shift - 1)).astype(unsigned_type(last_symbol))
    keys >>= shift
    return keys.astype(unsigned_type(last_id)), symbols, narrowed(totals)


def _joined(parts: list[NDArray[Any]], places: NDArray[Any] | None = None) -> NDArray[Any]:
    """Concatenate `parts`, or what `places` has at them, and let go of them."""
    if places is not None:
        for index, part in enumerate(parts):
            parts[index] = places.take(part)
    joined = np.concatenate(parts)
    parts.clear()
    return joined
