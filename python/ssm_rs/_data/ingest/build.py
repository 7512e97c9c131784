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
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.limits import MAX_DIMENSION, MAX_OBSERVATIONS, check_limit, check_memory
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers, Kind
from ssm_rs._data.contents import Contents, TimeCells, kind_of
from ssm_rs._data.counts import check_lengths
from ssm_rs._data.events import Column, Events, SymbolColumn
from ssm_rs._data.ingest import cells
from ssm_rs._data.ingest.keys import BlockKeys, Ids, is_null_mark
from ssm_rs._data.ingest.numbering import Codes
from ssm_rs._data.ingest.roles import RoleFinder, Roles
from ssm_rs._data.ingest.stores import Growing, Tally
from ssm_rs._data.ingest.timeline import Timeline
from ssm_rs._data.ingest.values import Values
from ssm_rs._data.names import is_count_name
from ssm_rs._data.options import Options
from ssm_rs._data.ragged import gathered
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.blocks import started
from ssm_rs._data.tables.json_cells import Unpacking, find_objects
from ssm_rs._data.tables.table import TEXT, Batch, Table

_NOUNS = {"symbol": "symbols", "whole": "whole numbers", "number": "numbers"}
_MANY_ROWS = 2**22
# In a batch of this many rows the values are read on a second thread, beside the times.
_LEAST_SHARED_ROWS = 8192
_MAX_ROWS = 2**32 - 1  # the sort numbers them in 32 bits


def build(table: Table, options: Options, kind: Kind | None, source: str) -> tuple[Contents, str]:
    """The contents of a table, and how it was read, in words. With no `kind`, that is inferred."""
    try:
        table, roles, _ = opened(table, options, kind)
        late: list[int] = []
        for _ in range(2):
            values = Values(table, roles, options, kind, roles.kinds, numbers=late)
            reading = Reading(table, roles, options, values, source)
            # A reader's threads must not outlive an error.
            with contextlib.closing(table.batches(roles.used)) as batches:
                reading.collect(batches)
            late = values.late_decimals()
            if late and table.is_read_once:
                warn(
                    f"the decimals in {listed([table.names[at] for at in late])} begin too far "
                    'down a stream, and count as symbols. Give the column kind="continuous"'
                )
            if not late or table.is_read_once:
                break
        reading.gaps.report(source)
        contents = replace(reading.finish(), kind_inferred=kind is None, from_table=True)
        ids, block = ([table.names[column] for column in role] for role in (roles.id, roles.block))
        contents = replace(contents, id_names=tuple(ids), block_name=block[0] if block else None)
    except MemoryError:
        raise InputError(
            "the table does not fit in memory. Split it, or read symbols with keep_order=False"
        ) from None
    return contents, reading.summary(contents.events, contents.events.gaps())


def opened(table: Table, options: Options, kind: Kind | None) -> tuple[Table, Roles, Unpacking]:
    """The table with the keys of any JSON as columns, their roles, and what gave those columns."""
    unpacking = find_objects(table, options, kind)
    table = unpacking(table)
    return table, RoleFinder(table, options).roles(kind), unpacking


class Reading:
    """The rows of a table as they pile up. A batch has the columns of `Roles.used`."""

    def __init__(
        self, table: Table, roles: Roles, options: Options, values: Values, source: str
    ) -> None:
        check_limit("dimensions", len(roles.values), MAX_DIMENSION, "Choose some with value=.")
        self._table, self._roles, self._options, self._source = table, roles, options, source
        self._place = {column: place for place, column in enumerate(roles.used)}
        self._values, self._threads = values, Runner(options.threads).threads
        optional = set(roles.time if roles.time_is_found else ())
        if options.missing is not None:
            optional -= set(roles.joined)
        elif values.allows_gaps:
            optional |= {*roles.values, *roles.time}
        self._required = [column for column in roles.used if column not in optional]
        self.gaps = cells.Gaps(self._names(self._required), options.missing or "error")
        self._ids = Ids(self._names(roles.id))
        self._blocks = BlockKeys(*self._names(roles.block)) if roles.block else None
        self.timeline: Timeline | None = None
        self._tally: Tally | None = None
        self._id_codes, self._repeats = Growing(np.uint32), Growing(np.int64)
        self._observations, self._checked_rows = 0.0, 0

    def begin(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """Let the first rows decide what the values are. Returns the rows that lack nothing."""
        complete = filter(len, map(self._complete, batches))
        if (first := next(complete, None)) is None:
            raise self.gaps.nothing_left()
        self._values.begin(first, self._cells(first, self._roles.values))
        return itertools.chain([first], complete)

    def collect(self, batches: Iterator[Batch], *, uses_time: bool = True) -> None:
        complete, roles, values = self.begin(batches), self._roles, self._values
        first = next(complete)
        if not (self._options.keep_order or roles.time_is_found or values.number_columns):
            self._tally = Tally()
        elif roles.time and uses_time:
            times = self._cells(first, roles.time)
            is_joined = roles.time[0] in roles.joined and values.can_join(times)
            self.timeline = Timeline(
                self._names(roles.time),
                self._options,
                is_found=roles.time_is_found,
                allows_gaps=roles.time_is_found or roles.time[0] not in self._required,
                keeps_cells=is_joined,
            )
        with ThreadPoolExecutor(1) as helper:
            for batch in itertools.chain([first], complete):
                self._add(self._without_words(batch), helper)
        if not self.gaps.kept:
            raise self.gaps.nothing_left()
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
        return replace(contents, events=events, blocks=blocks)

    def summary(self, events: Events, gaps: list[int]) -> str:
        """What each column was taken for, given the table's `gaps`, and what was guessed."""
        roles, names = self._roles, self._names
        parts = [f"id {listed(names(roles.id))}"]
        if roles.time and (events.times or not roles.time_is_found):
            role = "time" if events.times else "order"
            parts.append(f"{role} {listed(names(roles.time))}{_note('', gaps[-1])}")
        if columns := events.columns:
            notes = map(_note, map(_noun, columns), gaps)
            parts.append(f"value {listed([column.name for column in columns], notes)}")
        others = {"count": roles.count, "block": roles.block, "row numbers": roles.row_numbers}
        parts += [f"{role} {listed(names(columns))}" for role, columns in others.items() if columns]
        guesses = [*self._table.guesses(), *["decimal commas"] * (self._values.mark == ",")]
        return ", ".join(parts) + (f" ({', '.join(guesses)})" if guesses else "")

    def _names(self, columns: list[int]) -> list[str]:
        return [self._table.names[column] for column in columns]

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
        return self.gaps.without(batch, map(self._place.__getitem__, self._required))

    def _without_words(self, batch: Batch) -> Batch:
        """Where rows may be dropped, also drop those with the likes of `n/a` for a measurement."""
        is_dropping = self._options.missing == "drop" and self._values.number_columns
        for column in self._values.numeric_columns if is_dropping else ():
            place = self._place[column]
            batch = self.gaps.without_words(batch, range(place, place + 1))
        return batch

    def _add(self, batch: Batch, helper: Executor) -> None:
        if not batch:
            return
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
                ids, self._values.encode(batch, self._cells(batch, roles.values)), counts
            )
            return
        self._id_codes.extend(ids)
        if counts is not None:
            self._repeats.extend(counts)
        add_values: Callable[[], None]
        add_values = partial(self._values.add, batch, self._cells(batch, roles.values))
        if self.timeline:
            if self._threads > 1 and len(batch) >= _LEAST_SHARED_ROWS:
                add_values = started(helper, add_values).result
            self.timeline.add(batch, self._cells(batch, roles.time))
        add_values()
        if (rows := len(self._id_codes)) > 1.25 * self._checked_rows:
            self._checked_rows = rows
            remedy = "Split the table, or read symbols with keep_order=False."
            size = rows * (12 + self._values.bytes_per_row() // 4)
            check_memory(f"sorting the first {rows:,} rows", size, remedy)

    def _counts(self, batch: Batch) -> Integers | None:
        if not self._roles.count:
            return None
        (name,), (column,) = self._names(self._roles.count), self._cells(batch, self._roles.count)
        counts = cells.repeat_counts(batch, name, column, self._values.mark)
        self._observations += counts.sum(dtype=np.float64)
        total = int(self._observations)
        check_limit("observations", total, MAX_OBSERVATIONS, "Scale the counts down.")
        return counts

    def _from_tally(self, ids: list[Any], id_places: Codes) -> Contents:
        assert self._tally
        symbols, places = self._values.tuples()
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
        columns = self._values.columns(arranged, self._threads)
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
        kind = self._values.joint_kind(contents.kind, found) if found else "mixed"
        if kind == "mixed":
            return replace(contents, kind=kind)
        time_cells = [
            TimeCells(self._table.names[column], self._values.position(column), cells)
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
                f"no column of {self._source} was found to hold times, so {given[0]}= has no "
                "effect. Name the column with order="
            )
        if options.value is None and not roles.count and not roles.time and len(events.columns) > 1:
            for column in events.columns:
                if column.kind == "whole" and is_count_name(column.name):
                    warn(
                        f"the column {shown(column.name)} is taken as a value. If it says how "
                        "often each row was observed, name it with count="
                    )


def _noun(column: Column) -> str:
    return "text" if isinstance(column, SymbolColumn) and column.is_text else _NOUNS[column.kind]


def _note(noun: str, gaps: int) -> str:
    remarks = ", ".join(filter(None, (noun, f"{gaps:,} gap{'s' * (gaps > 1)}" * (gaps > 0))))
    return f" ({remarks})" if remarks else ""
