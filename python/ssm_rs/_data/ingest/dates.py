"""Dates and times of day as programs and people spell them.

Texts are read in bulk by the layout of their shape (see `time_layouts`). Those of a shape that is
not understood go one by one to dateutil, or to `strptime` if the user gave a pattern.
"""

import datetime as dt
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.ingest.numbers import Flags
from ssm_rs._data.ingest.time_layouts import (
    FIELDS,
    IMPOSSIBLE,
    ZONES,
    Layout,
    layout_by_pattern,
    layout_of,
)
from ssm_rs._data.ingest.zones import offsets_on_clock
from ssm_rs._data.options import Dates
from ssm_rs._data.ragged import gathered
from ssm_rs._data.tables.table import text_offsets

SECOND = 10**6
DAY = 86_400 * SECOND
LOCAL, ZONED, CLOCK = FAMILIES = (
    "a date with no time zone",
    "a date with a time zone",
    "a time of day",
)

# The day on which each month begins, from January of the year 0 to that of the year 10,000.
_MONTH_STARTS = (np.arange(12 * 10_000 + 1) - 12 * 1970).astype("M8[M]").astype("M8[D]").view("i8")
_EPOCH = dt.datetime(1970, 1, 1)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:T[0-9:.]{8,15})?")
_NUMERIC_DATE = re.compile(r"(?<![0-9:])([0-9]{4}|[0-9]{1,2})[-/.][0-9]{1,2}[-/.][0-9]")


@dataclass(frozen=True)
class ParsedDates:
    """What some texts say under one order of day, month and year.

    Attributes:
        instants: Microseconds since 1970 in UTC, or since midnight.
        fractions: What is left of a microsecond, if any text has that many digits.
        utc_offsets: In seconds.
        families: Positions in `FAMILIES`.
        valid: Which texts are times. The other members mean nothing for the rest.
        unknown_zones: Abbreviations that were taken as UTC.
    """

    instants: Integers
    fractions: Floats | None
    utc_offsets: NDArray[np.int32]
    families: NDArray[np.uint8]
    valid: Flags
    unknown_zones: set[str]


class Shapes:
    """Texts without nulls, grouped by their shape."""

    def __init__(self, texts: pa.Array) -> None:
        self.texts, offsets = texts, text_offsets(texts)
        self._data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
        self._offsets = offsets - offsets[0]
        digits, interner = self._data - np.uint8(ord("0")), _core.Interner()
        self._codes = interner.encode(self._data - digits * (digits < 10), self._offsets)
        data, ends = interner.finish()
        self.shapes = [shape.tobytes() for shape in np.split(data, ends[1:-1].astype(np.int64))]

    def read(self, layouts: list[Layout | None]) -> ParsedDates:
        """Read each text by the layout of its shape."""
        known = [layout or IMPOSSIBLE for layout in layouts]

        def of_rows(values: Iterable[Any], dtype: type = np.int32) -> NDArray[Any]:
            table: NDArray[Any] = np.array(list(values), dtype)
            return table[:1] if (table == table[0]).all() else gathered(table, self._codes)

        spans = np.array([layout.spans for layout in known], np.uint32).ravel()
        fields = _core.read_fields(self._data, self._offsets, self._codes, spans, len(FIELDS))
        year, month, day, hour, minute, second, digits, *zone = fields.reshape(len(FIELDS), -1)
        if (short := of_rows((each.width("year") == 2 for each in known), bool)).any():
            year += short * np.where(year < 69, 2000, 1900).astype(np.int32)  # as POSIX has it
        month += of_rows(each.month for each in known)
        day += of_rows(not each.width("day") for each in known)
        days, valid = days_since_1970(year, month, day)
        dated = of_rows((each.width("year") > 0 for each in known), bool)
        valid = (valid | ~dated) & of_rows((each != IMPOSSIBLE for each in known), bool)
        valid &= (hour <= 24) & (minute < 60) & (second <= 60) & (zone[0] < 24) & (zone[1] < 60)
        if (twelve := of_rows((each.half is not None for each in known), bool)).any():
            valid &= ~twelve | (hour <= 12)
            hour += 12 * (of_rows(each.half == "p" for each in known) - (twelve & (hour == 12)))
        seconds = days * dated * 86_400 + (3600 * hour + 60 * minute + second)
        offsets = of_rows(each.sign for each in known) * (3600 * zone[0] + 60 * zone[1])
        offsets += of_rows(3600 * ZONES.get(each.zone or "utc", 0) for each in known)
        for region in {each.region for each in known if each.region}:
            rows = valid & of_rows((each.region == region for each in known), bool)
            if (found := offsets_on_clock(seconds[rows], region)) is None:
                valid &= ~rows
            else:
                offsets[rows] = found
        nanoseconds = digits * of_rows(10 ** (9 - each.width("fraction")) for each in known)
        is_fine = any(each.width("fraction") > 6 for each in known)
        return ParsedDates(
            (seconds - offsets) * SECOND + nanoseconds // 1000,
            nanoseconds % 1000 / 1000 if is_fine else None,
            offsets,
            np.broadcast_to(of_rows(map(_family, known), np.uint8), len(valid)).copy(),
            valid,
            {each.zone for each in known if each.zone and each.zone not in ZONES},
        )

    def without_layout(self, layouts: list[Layout | None]) -> Flags:
        return gathered(np.array([layout is None for layout in layouts]), self._codes)


def parse_dates(
    texts: pa.Array, orders: Iterable[Dates], *, asked: bool, pattern: str | None = None
) -> dict[Dates, ParsedDates]:
    """Read the texts in each order. Orders that read them alike share one result."""
    shapes, parsed, by_layouts = Shapes(texts), {}, dict[Any, ParsedDates]()
    for order in orders:
        layouts = [
            layout_by_pattern(shape, pattern) if pattern else layout_of(shape, order, asked)
            for shape in shapes.shapes
        ]
        key = (*layouts, order if None in layouts and not pattern else None)
        if key not in by_layouts:
            by_layouts[key] = dates = shapes.read(layouts)
            if (rest := ~dates.valid if pattern else shapes.without_layout(layouts)).any():
                _read_singly(texts.filter(rest), np.flatnonzero(rest), order, pattern, dates)
        parsed[order] = by_layouts[key]
    return parsed


def days_since_1970(
    year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]
) -> tuple[Integers, Flags]:
    """The number of each date, and whether that date exists."""
    months = 12 * year + month - 1
    days = _MONTH_STARTS.take(months, mode="clip") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (day >= 1)
    return days, exists & (days < _MONTH_STARTS.take(months + 1, mode="clip"))


def _family(layout: Layout) -> int:
    if not layout.width("year"):
        return FAMILIES.index(CLOCK)
    return FAMILIES.index(ZONED if layout.sign or layout.zone or layout.region else LOCAL)


def _read_singly(
    texts: pa.Array, rows: Integers, order: Dates, pattern: str | None, into: ParsedDates
) -> None:
    """Fill in these rows, up to the first that is no time."""
    known: dict[str, dt.datetime | None] = {}
    for row, text in zip(rows.tolist(), texts.to_pylist(), strict=True):
        try:
            if text not in known:
                known[text] = _by_strptime(text, pattern) if pattern else _by_dateutil(text, order)
            if (time := known[text]) is None:
                return
            offset = time.utcoffset() or dt.timedelta()
        except (ArithmeticError, ValueError, re.error, Warning):
            return
        since = time.replace(tzinfo=None) - _EPOCH - offset
        into.instants[row] = since // dt.timedelta(microseconds=1)
        into.utc_offsets[row] = offset.total_seconds()
        into.families[row] = FAMILIES.index(ZONED if time.tzinfo else LOCAL)
        into.valid[row] = True


def _by_strptime(text: str, pattern: str) -> dt.datetime:
    # A workbook's date cells come in ISO 8601, whatever the pattern of the text beside them.
    if _ISO.fullmatch(text) and not pattern.startswith("%Y-"):
        return dt.datetime.fromisoformat(text)
    with warnings.catch_warnings(action="ignore"):  # of patterns without a year
        return dt.datetime.strptime(text, pattern)


def _by_dateutil(text: str, order: Dates) -> dt.datetime | None:
    """dateutil fills in what a text lacks and swaps what does not fit. Neither is accepted."""
    from dateutil import parser

    numeric = _NUMERIC_DATE.search(text)
    if numeric and len(numeric[1]) == 4:
        order = "year-first"
    if re.search(r"[a-z][-+][0-9]", text, re.I) or text.strip().isdecimal():
        return None  # it reads GMT+1 as POSIX does, an hour behind, and any digits as a date
    first, second = (
        parser.parse(
            text,
            default=dt.datetime(year, month, month),
            dayfirst=order == "day-first",
            yearfirst=bool(numeric) and order == "year-first",
            tzinfos=_zone,
        )
        for year, month in ((2000, 1), (2004, 3))
    )
    leading = {"day-first": first.day, "month-first": first.month, "year-first": first.year}[order]
    return (
        first if first == second and not (numeric and (leading - int(numeric[1])) % 100) else None
    )


def _zone(name: str | None, offset: int | None) -> dt.tzinfo | None:
    if offset is None and name is not None:
        if name.lower() not in ZONES:
            raise ValueError(name)
        offset = int(3600 * ZONES[name.lower()])
    return None if offset is None else dt.timezone(dt.timedelta(seconds=offset))
