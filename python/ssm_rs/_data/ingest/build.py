"""One pass over a table's batches, ending in the contents of a `Database`."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs import _core
from ssm_rs._base.errors import InputError, OutOfMemoryError, warn
from ssm_rs._base.limits import MAX_OBSERVATIONS, check_limit, check_memory
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers, Kind
from ssm_rs._data.contents import Contents, TimeCells, kind_of
from ssm_rs._data.counts import check_lengths
from ssm_rs._data.events import Events
from ssm_rs._data.ingest import cells
from ssm_rs._data.ingest.keys import BlockKeys, Ids, is_null_mark
from ssm_rs._data.ingest.numbering import Codes
from ssm_rs._data.ingest.scheme import Scheme, scheme_of
from ssm_rs._data.ingest.stores import Growing, Tally
from ssm_rs._data.ingest.timeline import Timeline
from ssm_rs._data.ingest.values import Values
from ssm_rs._data.names import is_count_name
from ssm_rs._data.options import Options
from ssm_rs._data.ragged import gathered
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.blocks import started
from ssm_rs._data.tables.table import TEXT, Batch, Table

_MANY_ROWS = 2**22
# In a batch of this many rows the values are read on a second thread, beside the times.
_LEAST_SHARED_ROWS = 8192
_MAX_ROWS = 2**32 - 1  # the sort numbers them in 32 bits


def build(table: Table, options: Options, kind: Kind | None, source: str) -> tuple[Contents, str]:
    """The contents of a table, and how it was read, in words. With no `kind`, that is inferred."""
    try:
        scheme, table = scheme_of(table, options, kind, source)
        reading = _read(scheme, table)
        if (late := reading.values.late_decimals()) and table.is_read_once:
            warn(
                f"the decimals in {listed(scheme.named(late))} begin too far down a stream, and "
                'count as symbols. Give the column kind="continuous"'
            )
        elif late:
            scheme = scheme.with_numbers(late, reading.values.mark)
            del reading
            reading = _read(scheme, table)
        reading.gaps.report(source)
        contents = reading.finish()
    except MemoryError:
        raise OutOfMemoryError(
            "the table does not fit in memory. Split it, or read symbols with keep_order=False"
        ) from None
    return contents, scheme.summary(table, contents.events, contents.events.gaps())


def _read(scheme: Scheme, table: Table) -> "Reading":
    reading = Reading(scheme)
    # A reader's threads must not outlive an error.
    with contextlib.closing(table.batches(scheme.roles.used)) as batches:
        reading.collect(batches)
    return reading


class Reading:
    """The rows of a table, or all those of some ids, as they pile up.

    A batch has the columns of `Roles.used`.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._roles, self._options = scheme, scheme.roles, scheme.options
        roles, options = scheme.roles, scheme.options
        self._place = {column: place for place, column in enumerate(roles.used)}
        self.values, self._threads = Values(scheme), Runner(options.threads).threads
        optional = set(roles.time if roles.time_is_found else ())
        if options.missing is not None:
            optional -= set(roles.joined)
        elif self.values.allows_gaps:
            optional |= {*roles.values, *roles.time}
        self._required = [column for column in roles.used if column not in optional]
        self.gaps = cells.Gaps(self._scheme.named(self._required), options.missing or "error")
        self._ids = Ids(self._scheme.named(roles.id))
        self._blocks = BlockKeys(*self._scheme.named(roles.block)) if roles.block else None
        self.timeline: Timeline | None = None
        self._tally: Tally | None = None
        self._id_codes, self._repeats = Growing(np.uint32), Growing(np.int64)
        self._observations, self._checked_rows = 0.0, 0

    def collect(self, batches: Iterator[Batch]) -> None:
        roles, values = self._roles, self.values
        complete = filter(len, map(self._complete, batches))
        if (first := next(complete, None)) is None:
            raise self.gaps.nothing_left()
        values.begin(first, self._cells(first, roles.values))
        if not (self._options.keep_order or roles.time_is_found or self._scheme.numbers):
            self._tally = Tally()
        elif roles.time and self._scheme.uses_time:
            times = self._cells(first, roles.time)
            is_joined = roles.time[0] in roles.joined and values.can_join(times)
            self.timeline = Timeline(
                self._scheme.named(roles.time),
                self._options,
                is_found=roles.time_is_found,
                allows_gaps=roles.time_is_found or roles.time[0] not in self._required,
                keeps_cells=is_joined,
            )
        with ThreadPoolExecutor(1) as helper:
            for batch in itertools.chain([first], complete):
                self._add(batch, helper)
        if roles.count and not self._observations:
            raise InputError("every count is 0. Every sequence needs an observation")

    def finish(self) -> Contents:
        ids, id_places = self._ids.finish()
        contents = (
            self._from_tally(ids, id_places) if self._tally else self._from_rows(ids, id_places)
        )
        events = replace(contents.events, listed=self._options.value is not None)
        check_lengths(events.offsets, events.repeats, ids)
        self._advise(events)
        blocks = self._blocks.finish(id_places) if self._blocks else None
        orders = (reader.order for reader in self.timeline.readers) if self.timeline else ()
        return replace(
            contents,
            events=events,
            precedent=self._scheme.precedent(events, next(filter(None, orders), None)),
            blocks=blocks,
            kind_inferred=self._scheme.kind is None,
            from_table=True,
            id_names=tuple(self._scheme.named(self._roles.id)),
            block_name=next(iter(self._scheme.named(self._roles.block)), None),
        )

    def _cells(self, batch: Batch, columns: list[int]) -> list[pa.Array]:
        return [batch.columns[self._place[column]] for column in columns]

    def _complete(self, batch: Batch) -> Batch:
        """Refuse or drop the rows that lack something other than what may be a gap."""
        if self._options.missing == "drop":
            columns = list(batch.columns)
            for place, ids in enumerate(columns[: len(self._roles.id)]):
                if ids.type == TEXT and (marks := is_null_mark(ids)).any():
                    columns[place] = pc.if_else(marks, None, ids)
            batch = replace(batch, columns=columns)
        batch = self.gaps.without(batch, map(self._place.__getitem__, self._required))
        if self._options.missing == "drop" and self._scheme.numbers:
            return self.gaps.without_words(
                batch, map(self._place.__getitem__, self._scheme.numeric)
            )
        return batch

    def _add(self, batch: Batch, helper: Executor) -> None:
        roles = self._roles
        ids, counts = self._ids.encode(batch, self._cells(batch, roles.id)), self._counts(batch)
        if self._blocks:
            self._blocks.add(batch, ids, *self._cells(batch, roles.block))
        if counts is not None and not (seen := counts > 0).all():
            if not seen.any():
                return
            batch, ids, counts = batch.filter(seen), ids[seen], counts[seen]
        if self._tally:
            self._tally.add(
                ids, self.values.encode(batch, self._cells(batch, roles.values)), counts
            )
            return
        self._id_codes.extend(ids)
        if counts is not None:
            self._repeats.extend(counts)
        add_values: Callable[[], None]
        add_values = partial(self.values.add, batch, self._cells(batch, roles.values))
        if self.timeline:
            if self._threads > 1 and len(batch) >= _LEAST_SHARED_ROWS:
                add_values = started(helper, add_values).result
            self.timeline.add(batch, self._cells(batch, roles.time))
        add_values()
        if (rows := len(self._id_codes)) > 1.25 * self._checked_rows:
            self._checked_rows = rows
            remedy = "Split the table, or read symbols with keep_order=False."
            size = rows * (12 + self.values.bytes_per_row() // 4)
            check_memory(f"sorting the first {rows:,} rows", size, remedy)

    def _counts(self, batch: Batch) -> Integers | None:
        if not self._roles.count:
            return None
        (name,), (column,) = (
            self._scheme.named(self._roles.count),
            self._cells(batch, self._roles.count),
        )
        counts = cells.repeat_counts(batch, name, column, self.values.mark)
        self._observations += counts.sum(dtype=np.float64)
        total = int(self._observations)
        check_limit("observations", total, MAX_OBSERVATIONS, "Scale the counts down.")
        return counts

    def _from_tally(self, ids: list[Any], id_places: Codes) -> Contents:
        assert self._tally
        symbols, places = self.values.tuples()
        data = self._tally.histograms(id_places, places)
        columns = tuple(
            replace(c, codes=gathered(c.codes, data.columns) if len(symbols) > 1 else data.columns)
            for c in symbols
        )
        events = Events(data.offsets, columns, repeats=data.counts, ordered=False)
        return Contents(ids, events, "discrete", is_tally=len(columns) == 1)

    def _from_rows(self, ids: list[Any], id_places: Codes) -> Contents:
        """Sort the rows by id and time, one column after another, letting go of each."""
        rows, roles, timeline = len(self._id_codes), self._roles, self.timeline
        check_limit("rows", rows, _MAX_ROWS, "Split the table, or use keep_order=False.")
        if rows > _MANY_ROWS:
            pa.default_memory_pool().release_unused()  # what the batches left behind
        order = np.empty(rows, np.uint32)
        offsets = _core.group_rows(self._id_codes.release(), id_places, order)
        moved = timeline is not None and timeline.sort(offsets, order, self._threads)
        is_sorted = bool((order[1:] > order[:-1]).all())

        def arranged(values: Any) -> Any:
            return values if is_sorted else gathered(values, order, self._threads)

        times = timeline.times(arranged) if timeline else None
        columns = self.values.columns(arranged, self._threads)
        repeats = arranged(self._repeats.release()) if roles.count else None
        events = Events(offsets, columns, times, repeats, self._options.keep_order)
        contents = Contents(ids, events, kind_of(columns))
        if timeline is None or not roles.time_is_found:
            return contents
        if roles.time[0] in roles.joined:
            contents = self._with_time_cells(contents, timeline, order)
        return (
            replace(contents, file_rows=order) if moved and contents.kind != "mixed" else contents
        )

    def _with_time_cells(self, contents: Contents, timeline: Timeline, order: Codes) -> Contents:
        """The named scores take a found time as one more value."""
        roles, found = self._roles, timeline.cells(order)
        kind = self.values.joint_kind(contents.kind, found) if found else "mixed"
        if kind == "mixed":
            return replace(contents, kind=kind)
        time_cells = [
            TimeCells(self._scheme.names[column], self.values.position(column), cells)
            for column, cells in sorted(
                zip(roles.time, found, strict=True), key=lambda pair: pair[0]
            )
        ]
        return replace(contents, kind=kind, time_cells=tuple(time_cells))

    def _advise(self, events: Events) -> None:
        options, roles = self._options, self._roles
        given = [name for name in ("time_format", "dates", "timezone") if getattr(options, name)]
        if given and not roles.time and options.keep_order:
            warn(
                f"no column of {self._scheme.source} was found to hold times, so {given[0]}= has "
                "no effect. Name the column with order="
            )
        if options.value is None and not roles.count and not roles.time and len(events.columns) > 1:
            for column in events.columns:
                if column.kind == "whole" and is_count_name(column.name):
                    warn(
                        f"the column {shown(column.name)} is taken as a value. If it says how "
                        "often each row was observed, name it with count="
                    )
