"""Reads a table in *shares*, each of which holds all the rows of some ids.

Whatever a single pass decides from the first rows is decided once, from those same rows, and is a
`Scheme`. What only all the rows show, each share reports in its `Findings`. Those are then
reconciled, which may mean reading the shares again under another scheme.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssm_rs._base.errors import InputError, NoRowsError, collected_warnings, warn
from ssm_rs._data.arrays import Integers, TableKind
from ssm_rs._data.columns import number_of
from ssm_rs._data.events import Column, ColumnKind, Events, NumberColumn
from ssm_rs._data.ingest.build import Reading
from ssm_rs._data.ingest.cells import Gaps
from ssm_rs._data.ingest.scheme import Scheme
from ssm_rs._data.options import Dates, Mark
from ssm_rs._data.pairing import Arrangement
from ssm_rs._data.tables.table import Batch

# Two warnings say the same if they differ only in their counts and in the values that they quote.
_PARTICULARS = re.compile(r"""(?<!column )(?<!\w)('[^']*'|"[^"]*"|[0-9][0-9,]*)""")


@dataclass(eq=False)
class Findings:
    """What one share showed. Without an `excerpt` it had no rows.

    Attributes:
        dropped: Counts the rows that were left out.
        gaps: What `Events.gaps` gave.
        excerpt: Some rows as one sequence, with any that would rule out a kind for a column.
        late: The columns that were read as symbols, and turned out to hold decimals.
        mark: The decimal mark of those.
        lost_time: Whether a time column that was only found could not be read.
        has_order: Whether any row has a time, or a counter in its place.
        dates: The order of day and month, if its dates showed one.
        ambiguity: The error of a named time column whose dates did not.
    """

    dropped: Gaps
    warnings: list[str]
    ids: Sequence[Any] = ()
    blocks: list[Any] | None = None
    lengths: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    rows: int = 0
    kind: TableKind = "mixed"
    gaps: Sequence[int] = ()
    excerpt: Events | None = None
    late: Sequence[int] = ()
    mark: Mark | None = None
    lost_time: bool = False
    has_order: bool = False
    dates: Dates | None = None
    ambiguity: InputError | None = None


def read_share(scheme: Scheme, rows: list[Batch], shown: int) -> tuple[Events | None, Findings]:
    """The events in `rows`, which have the columns `roles.used`. So many rows are `shown`."""
    reading, roles = Reading(scheme), scheme.roles
    with collected_warnings() as warnings:
        try:
            reading.collect(iter(rows))
        except NoRowsError:
            return None, Findings(reading.gaps, warnings)
        late = reading.values.late_decimals()
        times = reading.timeline.readers if reading.timeline else ()
        try:
            held = reading.finish()
        except InputError as error:
            if roles.time_is_found or not any(each.is_ambiguous for each in times):
                raise
            return None, Findings(reading.gaps, warnings, ambiguity=error)
    events = held.events
    *gaps, untimed = events.gaps()
    return events, Findings(
        *(reading.gaps, warnings, held.ids, held.blocks, held.lengths, events.rows, held.kind),
        gaps=[*gaps, untimed if events.times else events.rows],
        excerpt=_excerpt(events, shown),
        late=late,
        mark=reading.values.mark,
        lost_time=bool(reading.timeline and reading.timeline.failure),
        has_order=bool(reading.timeline and not reading.timeline.is_blank),
        dates=next((each.order for each in times if each.order), None),
    )


def revised(scheme: Scheme, findings: Sequence[Findings]) -> Scheme | None:
    """The scheme under which the shares must be read again to agree with a single pass, if any.

    A column holds measurements if it does so in one share, and is not mostly words in the rest.
    The order of day and month that one share shows holds for all.
    """
    orders = list(dict.fromkeys(each.dates for each in findings if each.dates))
    is_unsettled = len(orders) > 1 or any(each.ambiguity or each.lost_time for each in findings)
    if orders and is_unsettled and not scheme.options.dates:
        return replace(scheme, options=replace(scheme.options, dates=orders[0]))
    for each in findings:
        if each.ambiguity:
            raise each.ambiguity
    filled = [each for each in findings if each.excerpt]
    late = {
        column
        for each in filled
        for column in each.late
        if _is_mostly_numeric(scheme, column, filled)
    }
    lost = [each for each in filled if each.lost_time]
    if not late and len(lost) in (0, len(filled)):
        return None
    for message in lost[0].warnings if lost else ():
        if message.startswith("the times in"):
            warn(message)
    if late:
        marks = {each.mark for each in filled if each.late}
        scheme = scheme.with_numbers(late, "," if "," in marks else ".")
    return replace(scheme, uses_time=not lost)


def reconciled(scheme: Scheme, findings: Sequence[Findings]) -> Arrangement:
    """What gives each share's columns the kinds of the whole table. It issues their warnings."""
    dropped = findings[0].dropped
    for each in findings[1:]:
        dropped.absorb(each.dropped)
    if not dropped.kept:
        raise dropped.nothing_left()
    dropped.report(scheme.source)
    warn_once_each([message for each in findings for message in each.warnings])
    excerpts = [(each.excerpt, each) for each in findings if each.excerpt]
    columns = []
    for place, column in enumerate(excerpts[0][0].columns):
        shares = [(rows.columns[place], each.rows - each.gaps[place]) for rows, each in excerpts]
        columns.append((place, column.name, _kind(shares)))
    times = [rows.times for rows, each in excerpts if each.has_order]
    return Arrangement(columns, times[0].name if times and times[0] and all(times) else None)


def warn_once_each(messages: Sequence[str]) -> None:
    """Issue one of each kind of the warnings that several workers collected."""
    distinct: dict[str, str] = {}
    for message in messages:
        distinct.setdefault(_PARTICULARS.sub("", message), message)
    for message in distinct.values():
        warn(message)


def _excerpt(events: Events, count: int) -> Events:
    spread = np.linspace(0, events.rows - 1, min(count, events.rows)).astype(np.int64)
    rows = np.union1d(spread, np.fromiter(_telling_rows(events.columns), np.int64))
    return events.at(np.array([0, len(rows)]), rows).trimmed()


def _telling_rows(columns: Sequence[Column]) -> Iterator[int]:
    """For each column, a row with a fraction among numbers or a word among symbols, if any has."""
    for column in columns:
        if isinstance(column, NumberColumn):
            yield int((column.values > np.floor(column.values)).argmax())
        else:
            numbers = enumerate(map(number_of, column.symbols))
            word = next((code for code, number in numbers if np.isnan(number)), 0)
            yield int((column.codes == word).argmax())


def _is_mostly_numeric(scheme: Scheme, column: int, filled: Sequence[Findings]) -> bool:
    lead = 0
    for each in filled:
        assert each.excerpt
        kinds = {its.name: its.kind for its in each.excerpt.columns}
        is_numeric = column in each.late or kinds.get(scheme.names[column]) != "symbol"
        lead += each.rows if is_numeric else -each.rows
    return lead >= 0


def _kind(shares: Sequence[tuple[Column, int]]) -> ColumnKind:
    """The kind of a column, given each share's excerpt of it and number of values."""
    kinds = {column.kind for column, _ in shares}
    if "number" in kinds:
        # Floats are whole numbers if they have a gap somewhere, and a fraction nowhere.
        numbers = (column.values for column, _ in shares if isinstance(column, NumberColumn))
        is_whole = len(kinds) > 1 and not any((values % 1 > 0).any() for values in numbers)
        return "whole" if is_whole else "number"
    lead = sum(count if column.kind == "whole" else -count for column, count in shares)
    return "whole" if lead >= 0 and "whole" in kinds else "symbol"
