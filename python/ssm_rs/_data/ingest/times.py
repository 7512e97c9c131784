"""A time column, as keys that put the rows in order and, where they are real times, as instants."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs._base.errors import InputError, collected_warnings, warn
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.events import NO_TIME
from ssm_rs._data.ingest.dates import (
    CLOCK,
    DAY,
    FAMILIES,
    LOCAL,
    SECOND,
    ZONED,
    ParsedDates,
    Shapes,
    days_since_1970,
    parse_dates,
)
from ssm_rs._data.ingest.numbers import (
    Flags,
    as_floats,
    find_mark,
    is_no_value,
    is_number,
    is_numeric,
    spelt,
)
from ssm_rs._data.ingest.stores import Growing
from ssm_rs._data.ingest.time_layouts import layout_of
from ssm_rs._data.ingest.zones import offsets_at, offsets_on_clock
from ssm_rs._data.names import is_time_name
from ssm_rs._data.options import Dates, Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.table import TEXT, Batch, gaps_in

NUMBER = "a number"

_ORDERS: tuple[Dates, ...] = ("day-first", "month-first", "year-first")
_REMEDY = (
    "Write all times in one way, such as 2024-01-31T09:30:00 or seconds since an epoch, or give "
    "their pattern with time_format="
)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Numbers are taken for times since 1970 if they lie between these seconds: 1980 to 2100.
_EPOCH_SECONDS = (315_532_800, 4_102_444_800)
# So large a share may lie outside, as when a device's clock was reset.
_MOST_STRAYS = 0.02
# A spreadsheet counts days, and has this number for 1 January 1970.
_SPREADSHEET_1970 = 25_569
_SAMPLE, _FEW = 256, 16


@dataclass(frozen=True)
class Ticks:
    """A time for each row, as a whole part and a fraction, so that none loses a digit.

    Attributes:
        family: `NUMBER`, or one of `FAMILIES`, whose whole parts are microseconds.
        wholes: `NO_TIME` is a gap.
    """

    family: str
    wholes: Integers
    fractions: Floats | None = None
    utc_offsets: NDArray[np.int32] | None = None

    @property
    def is_dated(self) -> bool:
        return self.family in (LOCAL, ZONED)


class TimeReader:
    """Collects one column of times.

    Dates such as 01/02/24 are read in every order, until one turns up that rules an order out.

    Attributes:
        order: After `finish`, the order of day and month, if the dates showed one.
        is_ambiguous: Whether `finish` failed because they did not.
    """

    def __init__(self, name: str, options: Options) -> None:
        self.name, self._options = name, options
        # The orders share one array for as long as they agree.
        self._wholes = dict.fromkeys([options.dates] if options.dates else _ORDERS, Growing("i8"))
        self._fractions, self._offsets = Growing("f8"), Growing("i4")
        self._rows = 0
        self._family: str | None = None
        self._digits: int | None = None  # of a date without punctuation; 0 for other times
        self._doubts: dict[Dates, InputError] = {}
        self._unknown_zones: set[str] = set()
        self.order: Dates | None = None
        self.is_ambiguous = False

    def add(self, batch: Batch, column: pa.Array, gaps: Flags | None) -> None:
        readings = dict.fromkeys(self._wholes, Ticks(NUMBER, np.empty(0, np.int64)))
        if gaps is None:
            readings = self._read(batch, column)
        elif not gaps.all():
            readings = self._read(batch.filter(~gaps), column.filter(~gaps))
        stores, self._wholes = self._wholes, {}
        for order, ticks in readings.items():
            alike = [other for other in self._wholes if stores[other] is stores[order]]
            same = [other for other in alike if readings[other] is ticks]
            if same:
                self._wholes[order] = self._wholes[same[0]]
                continue
            self._wholes[order] = stores[order].copy(self._rows) if alike else stores[order]
            self._wholes[order].extend(_spread(ticks.wholes, gaps, NO_TIME))
        for store, values in (
            (self._fractions, ticks.fractions),
            (self._offsets, ticks.utc_offsets),
        ):
            if values is not None and values.any():
                store.pad(self._rows)
                store.extend(_spread(values, gaps, 0))
        self._rows += len(column)

    def finish(self) -> Ticks:
        """The times, with numbers that are plainly times turned into instants."""
        wholes = {order: store.array() for order, store in self._wholes.items()}
        # Few dates rule out a leading year. But a log seldom spans decades, as it does when its
        # days are taken for years, so that order stands only if it makes the period shorter.
        differ = len(set(map(id, self._wholes.values()))) > 1
        spans = {order: _span(each) for order, each in wholes.items() if differ}
        if "year-first" in spans and spans["year-first"] >= min(list(spans.values())[:-1]):
            del wholes["year-first"]
        first, *others = wholes
        self._wholes, self.order = {}, None if others else first
        for order in others:
            if differ and (wholes[order] != wholes[first]).any():
                self.is_ambiguous = True
                raise self._doubts.get(order) or self._doubts[first]
        for zone in sorted(self._unknown_zones)[:1]:
            warn(
                f"the time zone {shown(zone.upper())} in the column {shown(self.name)} is unknown "
                "or ambiguous, and is taken as UTC. Write its offset, such as +05:30, if the other "
                "side has another zone"
            )
        fractions, offsets = (
            s.pad(self._rows).release() if len(s) else None
            for s in (self._fractions, self._offsets)
        )
        ticks = Ticks(self._family or NUMBER, wholes[first], fractions, offsets)
        return _as_instants(ticks, self.name) if ticks.family == NUMBER else ticks

    def _read(self, batch: Batch, column: pa.Array) -> dict[Dates, Ticks]:
        column = self._digits_as_text(column)
        if column.type != TEXT:
            ticks = self._from_typed(batch, column)
        elif self._digits or (plain := self._from_plain_text(column)) is None:
            return self._from_dates(batch, column)
        else:
            ticks = plain
        self._check_family(batch, column, 0, ticks.family)
        if ticks.fractions is not None and not (finite := np.isfinite(ticks.fractions)).all():
            raise self._error(batch, column, int(finite.argmin()), f"is not a time. {_REMEDY}")
        return dict.fromkeys(self._wholes, ticks)

    def _digits_as_text(self, column: pa.Array) -> pa.Array:
        """Numbers such as 31012024 are dates if `dates` or `time_format` says how to read them."""
        options, is_integer = self._options, pa.types.is_integer(column.type)
        if options.time_format:
            return column.cast(TEXT) if is_integer else column
        if not (options.dates and (is_integer or column.type == TEXT)) or self._digits == 0:
            return column
        texts = column.cast(TEXT)
        if self._digits is None:
            self._digits = _digits_of_dates(texts, options.dates)
        return pc.ascii_lpad(texts, self._digits, "0") if self._digits else column

    def _from_typed(self, batch: Batch, column: pa.Array) -> Ticks:
        kind = column.type
        if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
            return _from_temporal(column)
        if not is_numeric(kind):
            raise self._error(batch, column, 0, f"is not a time. {_REMEDY}")
        with contextlib.suppress(pa.ArrowInvalid):
            return Ticks(NUMBER, column.cast(pa.int64()).to_numpy())
        return _split(as_floats(column, "."))

    def _from_plain_text(self, column: pa.Array) -> Ticks | None:
        """Numbers and ISO 8601 without a zone. A failed cast is slow, so try one value first."""
        first, pattern = column.slice(0, 1), self._options.time_format
        if pattern not in (None, "%s"):
            return None
        for kind in (pa.timestamp("us"), pa.int64()):
            with contextlib.suppress(pa.ArrowInvalid):
                first.cast(kind)
                wholes = column.cast(kind).view(pa.int64()).to_numpy()
                return Ticks(NUMBER if kind == pa.int64() else LOCAL, wholes)
        if not is_number(first, None)[0]:
            return None
        mark = self._options.decimal or find_mark([[column]], continental=False)
        return _split(as_floats(column, mark))

    def _from_dates(self, batch: Batch, column: pa.Array) -> dict[Dates, Ticks]:
        asked, pattern = self._options.dates, self._options.time_format
        parsed = parse_dates(column, self._wholes, asked=asked is not None, pattern=pattern)
        alive = {order: dates for order, dates in parsed.items() if dates.valid.all()}
        if not alive:
            row = max(int(dates.valid.argmin()) for dates in parsed.values())
            cause = f"is not a time. {_REMEDY}"
            if pattern:
                cause = f"does not fit the pattern {shown(pattern)}. Correct it, or time_format="
            elif _is_a_date(column.slice(row, 1)):
                cause = f"swaps day and month, against the other rows or dates=. {_REMEDY}"
            raise self._error(batch, column, row, cause)
        first = next(iter(alive.values()))
        for row in (0, int((first.families != first.families[0]).argmax())):
            self._check_family(batch, column, row, FAMILIES[first.families[row]])
        self._unknown_zones |= first.unknown_zones
        for order, dates in alive.items():
            if order not in self._doubts and (differ := dates.instants != first.instants).any():
                choices = " or ".join(f'dates="{each}"' for each in alive)
                cause = f"is ambiguous: no date in the column shows their order. Pass {choices}"
                self._doubts[order] = self._error(batch, column, int(differ.argmax()), cause)
        ticks = {id(dates): _ticks_of(dates) for dates in alive.values()}
        return {order: ticks[id(dates)] for order, dates in alive.items()}

    def _check_family(self, batch: Batch, column: pa.Array, row: int, family: str) -> None:
        self._family = self._family or family
        if family != self._family:
            cause = f"is {family}, but the first time is {self._family}. {_REMEDY}"
            raise self._error(batch, column, row, cause)

    def _error(self, batch: Batch, column: pa.Array, row: int, cause: str) -> InputError:
        value = shown(column[row].as_py())
        return batch.error(row, f"{value} in the column {shown(self.name)} {cause}")


def with_time_of_day(dates: Ticks, clocks: Ticks, names: list[str]) -> Ticks:
    """The sum of a column of dates and one of times of day, which may come in either order."""
    if dates.family == CLOCK:
        dates, clocks = clocks, dates
    if not dates.is_dated or clocks.family != CLOCK:
        raise InputError(
            f"{' and '.join(map(shown, names))} are not a date and a time of day, which is what "
            "two columns in order= must be. Name one column"
        )
    gaps = (dates.wholes == NO_TIME) | (clocks.wholes == NO_TIME)
    local = (
        dates.wholes
        if dates.utc_offsets is None
        else dates.wholes + SECOND * dates.utc_offsets.astype(np.int64)
    )
    offsets = dates.utc_offsets if clocks.utc_offsets is None else clocks.utc_offsets
    wholes = np.where(gaps, NO_TIME, dates.wholes - local % DAY + clocks.wholes)
    return Ticks(dates.family, wholes, clocks.fractions, offsets)


def time_gaps(column: pa.Array) -> Flags:
    """Which texts are what programs write where a time is missing."""
    return is_no_value(column) | spelt(column, r"NaT|0000-00-00(?: 00:00:00)?")


def looks_like_time(
    name: str, column: pa.Array, options: Options
) -> Literal["date", "clock"] | None:
    """What the first cells of a column plainly are: dates or time stamps, or times of day.

    Numbers, and dates that could be codes such as 10-11-12, need a name that says so.
    """
    kind, gaps = column.type, gaps_in(column)
    column = (column if gaps is None else column.filter(~gaps))[:_SAMPLE]
    if kind == TEXT:
        column = column.filter(~time_gaps(column))
    if not len(column) or pa.types.is_duration(kind):
        return None
    is_plain = pa.types.is_temporal(kind) or (kind == TEXT and _has_plain_layout(column))
    if not (is_plain or is_time_name(name) or (kind == TEXT and options.time_format)):
        return None
    # The cells at either end are tried apart, so that one bad cell does not hide a time column.
    ends = [column.slice(0, _FEW), column.slice(max(0, len(column) - _FEW))]
    are_numbers = is_number(column, None).all() if kind == TEXT else is_numeric(kind)
    for cells in [column] if are_numbers else ends:
        if ticks := _sampled_ticks(name, cells, options):
            return "date" if ticks.is_dated else "clock" if ticks.family == CLOCK else None
    return None


def sampled_instants(name: str, column: pa.Array, options: Options) -> Integers:
    """The instants of a column's first cells, with `NO_TIME` for those that cannot be read."""
    column = column[:_SAMPLE]
    gaps = np.asarray(column.is_null(nan_is_null=True))
    gaps = gaps | time_gaps(column) if column.type == TEXT else gaps
    ticks = None if gaps.all() else _sampled_ticks(name, column.filter(~gaps), options)
    return _spread(ticks.wholes, gaps, NO_TIME) if ticks else np.full(len(column), NO_TIME)


def _sampled_ticks(name: str, cells: pa.Array, options: Options) -> Ticks | None:
    """Cells without gaps, in the first order of day and month that fits them."""
    for order in [options.dates, *_ORDERS]:
        reader = TimeReader(name, replace(options, dates=order))
        with contextlib.suppress(InputError), collected_warnings():
            reader.add(Batch([cells], range(len(cells))), cells, None)
            return reader.finish()
    return None


def _has_plain_layout(texts: pa.Array) -> bool:
    """Whether most texts have a clock, or are whole dates with a long year or a month's name."""
    shapes = Shapes(texts)
    layouts = [layout_of(shape, "day-first", False) for shape in shapes.shapes]
    plain = [
        each
        if each
        and not shape.isdigit()
        and (each.width("hour") or (each.width("day") and (each.month or each.width("year") == 4)))
        else None
        for shape, each in zip(shapes.shapes, layouts, strict=True)
    ]
    return bool(shapes.without_layout(plain).mean() < 0.5)


def _is_a_date(text: pa.Array) -> bool:
    return any(dates.valid[0] for dates in parse_dates(text, _ORDERS, asked=True).values())


def _digits_of_dates(texts: pa.Array, order: Dates) -> int:
    """8 or 6 if these are dates of so many digits, less any leading 0, in this order; else 0."""
    for digits in (8, 6):
        if spelt(texts, f"[0-9]{{{digits - 1},{digits}}}").all():
            padded = pc.ascii_lpad(texts, digits, "0")
            return digits * bool(parse_dates(padded, [order], asked=True)[order].valid.all())
    return 0


def _ticks_of(dates: ParsedDates) -> Ticks:
    return Ticks(FAMILIES[dates.families[0]], dates.instants, dates.fractions, dates.utc_offsets)


def _from_temporal(column: pa.Array) -> Ticks:
    kind = column.type
    ticks = column.view(pa.int64() if kind.bit_width == 64 else pa.int32()).to_numpy()
    unit = getattr(kind, "unit", "ms")
    wholes, fractions = ticks.astype(np.int64, copy=False), None
    if unit == "ns":
        wholes = ticks // 1000
        rest = ticks - 1000 * wholes
        fractions = rest / 1000 if rest.any() else None
    elif (scale := DAY if kind == pa.date32() else SECOND // _TICKS_PER_SECOND[unit]) > 1:
        limit = 2**62 // scale  # databases write an infinite date as the largest number
        wholes = wholes.clip(-limit, limit) * scale
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        return Ticks(CLOCK, wholes, fractions)
    zone = getattr(kind, "tz", None)
    if zone in (None, "UTC"):
        return Ticks(ZONED if zone else LOCAL, wholes, fractions)
    if (offsets := offsets_at(wholes // SECOND, zone)) is None:
        warn(
            f"the time zone {shown(zone)} is unknown here, so the hours of the day are those of "
            "UTC. Install a database of zones, as with pip install tzdata"
        )
    return Ticks(ZONED, wholes, fractions, offsets)


def in_zone(ticks: Ticks, zone: str) -> Ticks:
    """Dates with the clock of `zone`. Those without a zone are taken to be on that clock."""
    gaps = ticks.wholes == NO_TIME
    seconds = np.where(gaps, 0, ticks.wholes // SECOND)
    offsets = (offsets_at if ticks.family == ZONED else offsets_on_clock)(seconds, zone)
    if offsets is None:
        raise InputError(
            f'timezone must be a name such as "Asia/Tokyo" or an offset such as "+09:00", and '
            f"{shown(zone)} is unknown here. A database of names comes with pip install tzdata"
        )
    if ticks.family == ZONED:
        return replace(ticks, utc_offsets=offsets)
    instants = np.where(gaps, NO_TIME, ticks.wholes - SECOND * offsets.astype(np.int64))
    return Ticks(ZONED, instants, ticks.fractions, offsets)


def _split(numbers: Floats) -> Ticks:
    whole = np.floor(np.nan_to_num(numbers).clip(-(2.0**63) + 1024, 2.0**63 - 1024))
    return Ticks(NUMBER, whole.astype(np.int64), numbers - whole)


def _as_instants(numbers: Ticks, name: str) -> Ticks:
    """Numbers as dates, if they are in the range of one usual encoding. A counter stays as it is.

    Beside dates, 0 and −1 are what programs write for no time.
    """
    unset = (numbers.wholes == 0) | (numbers.wholes == -1)
    gaps = unset | (numbers.wholes == NO_TIME)
    wholes = numbers.wholes[~gaps] if gaps.any() else numbers.wholes
    if len(wholes) < max(1, int(unset.sum())):
        return numbers
    low, high = int(wholes.min()), int(wholes.max())
    units = [(0, SECOND / ticks) for ticks in _TICKS_PER_SECOND.values()]
    if is_time_name(name):
        units.append((_SPREADSHEET_1970, DAY))
    for origin, step in units:
        first, last = (origin + int(each * SECOND / step) for each in _EPOCH_SECONDS)
        if high < first or low >= last:
            continue
        strays = wholes[(wholes < first) | (wholes >= last)]
        if len(strays) > _MOST_STRAYS * len(wholes):
            continue
        if len(strays):
            warn(
                f"{len(strays):,} of the times in the column {shown(name)}, such as {strays[0]}, "
                "are not between 1980 and 2100 in the unit of the others, and count as gaps"
            )
            gaps |= (numbers.wholes < first) | (numbers.wholes >= last)
        if step < 1:
            instants, rest = np.divmod(numbers.wholes, 1000)
            fractions = rest / 1000
        else:
            instants, fractions = (numbers.wholes - origin) * int(step), None
            if numbers.fractions is not None:
                # Days are written with few digits, so that 9:30 may stand as 9:29:59.98.
                unit, fractions = (SECOND, numbers.fractions) if step == DAY else (1, None)
                instants += unit * np.rint(numbers.fractions * (step / unit)).astype(np.int64)
        instants[gaps] = NO_TIME
        return Ticks(LOCAL if step == DAY else ZONED, instants, fractions)
    for clock_digits in (0, 4, 6):  # 20240131, 202401310930 and 20240131093000
        scale = 10**clock_digits
        if low >= 1900_00_00 * scale and high < 2100_00_00 * scale and numbers.fractions is None:
            date, clock = np.divmod(wholes, scale)
            days, valid = days_since_1970(date // 10_000, date // 100 % 100, date % 100)
            clock *= 10**6 // scale
            hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
            if (valid & (hour < 24) & (minute < 60) & (second < 60)).all():
                instants = days * DAY + (3600 * hour + 60 * minute + second) * SECOND
                return Ticks(LOCAL, _spread(instants, gaps, NO_TIME))
    return numbers


def _spread(values: NDArray[Any], gaps: Flags | None, filler: int) -> NDArray[Any]:
    """The values of the rows that are no gaps, with `filler` between them."""
    if gaps is None:
        return values
    spread = np.full(len(gaps), filler, values.dtype)
    spread[~gaps] = values
    return spread


def _span(wholes: Integers) -> int:
    return int(wholes.max()) - int(wholes.min(initial=2**63 - 1, where=wholes != NO_TIME))
