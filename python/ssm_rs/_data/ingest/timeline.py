"""The time of a table's events, from one column or from a date and a time of day."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Integers
from ssm_rs._data.events import NO_TIME, Times
from ssm_rs._data.ingest.numbering import Codes
from ssm_rs._data.ingest.numbers import Flags
from ssm_rs._data.ingest.times import Ticks, TimeReader, in_zone, time_gaps, with_time_of_day
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import listed
from ssm_rs._data.tables.table import TEXT, Batch, gaps_in


class Timeline:
    """Collects the times, sorts the rows by them, and gives them back in that order.

    A time that was found, not named, is given up with a warning where it cannot be read, since
    the user may not care about it. Its cells may also be kept as they are, for the named scores.
    """

    def __init__(
        self,
        names: list[str],
        options: Options,
        *,
        is_found: bool,
        allows_gaps: bool,
        keeps_cells: bool,
    ) -> None:
        self._names, self._is_found, self._zone = names, is_found, options.timezone
        self._readers = [TimeReader(name, options) for name in names]
        self.readers = tuple(self._readers)  # also once they have finished or given up
        self._cells: list[list[pa.Array]] = [[] for _ in names] if keeps_cells else []
        self._allows_gaps = allows_gaps
        self._ticks: Ticks | None = None
        self.failure: InputError | None = None
        self.is_blank = False  # whether every cell is a gap

    def add(self, batch: Batch, columns: list[pa.Array]) -> None:
        gaps = list(map(gaps_in, columns))
        for kept, column, lacking in zip(self._cells, columns, gaps, strict=False):
            column = column if lacking is None else pc.if_else(lacking, None, column)
            kept.append(pa.concat_arrays([column]))  # a copy, since a frame may change
        try:
            for reader, column, lacking in zip(self._readers, columns, gaps, strict=False):
                self._add(reader, batch, column, lacking)
        except InputError as error:
            self._give_up(error)

    def sort(self, offsets: Integers, order: Codes, threads: int) -> bool:
        """Sort each id's part of `order` by time, and return whether any row moved."""
        try:
            if not (parts := [reader.finish() for reader in self._readers]):
                return False
            ticks = (
                parts[0] if len(parts) == 1 else with_time_of_day(parts[0], parts[1], self._names)
            )
            self.is_blank = not ticks.is_dated and bool((ticks.wholes == NO_TIME).all())
            if self._is_found and not (ticks.is_dated or self.is_blank):
                raise InputError("some of its numbers are not in the range of a time")
        except InputError as error:
            self._give_up(error)
            return False
        if self._zone and ticks.is_dated:
            ticks = in_zone(ticks, self._zone)
        self._ticks, self._readers = ticks, []
        control = _core.Control(threads)
        return _core.sort_groups(control, offsets, order, ticks.wholes, ticks.fractions)

    def times(self, arranged: Callable[[NDArray[Any]], NDArray[Any]]) -> Times | None:
        """The sorted times, unless they are only a counter or times of day."""
        ticks, self._ticks = self._ticks, None
        if self.failure:
            warn(
                f"the times in {listed(self._names)} are not used: {self.failure}. To leave the "
                "column out, name it with ignore="
            )
        if ticks is None or not ticks.is_dated:
            return None
        offsets = None if ticks.utc_offsets is None else arranged(ticks.utc_offsets)
        return Times(" ".join(self._names), arranged(ticks.wholes), offsets)

    def cells(self, order: Codes) -> list[pa.Array]:
        """The cells that were kept, of these rows."""
        whole = [pa.concat_arrays(self._cells.pop(0)) for _ in range(len(self._cells))]
        return [cells.take(order) for cells in whole]

    def _add(self, reader: TimeReader, batch: Batch, column: pa.Array, gaps: Flags | None) -> None:
        """Looking for the likes of `NULL` is slow, so it waits until a cell is no time."""
        try:
            reader.add(batch, column, gaps)
        except InputError:
            if column.type != TEXT or not self._allows_gaps:
                raise
            reader.add(batch, column, time_gaps(column) | (False if gaps is None else gaps))

    def _give_up(self, error: InputError) -> None:
        if not self._is_found:
            raise error
        self.failure, self._readers = error, []
