"""Dates and times of day as people and spreadsheets spell them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.ingest.numbers import Flags, flags
from ssm_rs._data.options import Dates

FAMILIES = ("a date with no time zone", "a date with a time zone", "a time of day")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_NTH = "(?:st|nd|rd|th)?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>\d{{4}}|\d\d?|{_MONTH}){_NTH}(?P<gap>[-/. ]) ?(?P<b>\d\d?|{_MONTH}){_NTH}"
    r"(?:[-/., ]+(?P<c>\d{4}|\d\d?))?"
)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"[ \x{202f}]?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_PATTERN = rf"\A\s*(?:{_DATE})?(?:(?:\A\s*|[t ,:_]+){_CLOCK})?\s*\z"


@dataclass(frozen=True)
class ParsedDates:
    """Seconds since 1970 under each order of day and month, and which texts allow that order."""

    seconds: dict[Dates, Integers]
    valid: dict[Dates, Flags]
    fractions: Floats
    families: Integers  # positions in FAMILIES


class _Parts:
    """The named groups of each text; a group that is absent is empty, and counts as 0."""

    def __init__(self, texts: pa.Array) -> None:
        self._found = pc.extract_regex(pc.ascii_lower(texts), _PATTERN)

    def text(self, name: str) -> pa.Array:
        return pc.struct_field(self._found, name).cast(pa.string()).fill_null("")

    def length(self, name: str) -> Integers:
        return np.asarray(pc.binary_length(self.text(name)))

    def equals(self, name: str, text: str) -> Flags:
        return flags(pc.equal(self.text(name), text))

    def number(self, name: str) -> Integers:
        text = self.text(name)
        return np.asarray(pc.if_else(pc.ascii_is_decimal(text), text, "0").cast(pa.int64()))

    def month(self, name: str) -> Integers:
        """The number of a month that is given by its name."""
        found = pc.index_in(pc.utf8_slice_codeunits(self.text(name), 0, 3), pa.array(_MONTHS))
        return np.asarray(found.fill_null(-1), np.int64) + 1


def parse_dates(texts: pa.Array, asked: Dates | None) -> ParsedDates:
    """Read each text both ways. Unless `asked` says otherwise, 01.02.2024 has its day first."""
    parts = _Parts(texts)
    clock, sound = _clock(parts)
    dated, zoned = parts.length("a") > 0, parts.length("utc") + parts.length("sign") > 0
    a, b, c = map(parts.number, "abc")
    a_month, b_month = map(parts.month, "ab")
    year_first, short_year = a > 31, parts.length("c") <= 2
    year = np.where(year_first, a, c + short_year * np.where(c < 69, 2000, 1900))
    whole = np.where(year_first, (parts.length("a") == 4) & short_year, parts.length("c") >= 2)
    if not asked:  # 24-01-31 may as well begin with its year
        whole &= year_first | ~short_year | ~parts.equals("gap", "-") | (b_month > 0)
    seconds: dict[Dates, Integers] = {}
    valid: dict[Dates, Flags] = {}
    way: Dates
    for way in ("day-first", "month-first"):
        day_first = (way == "day-first") | (parts.equals("gap", ".") & (not asked)) | (b_month > 0)
        day_first &= a_month == 0
        month = np.where(year_first | day_first, b + b_month, a + a_month)
        day = np.where(year_first, c + (parts.length("c") == 0), np.where(day_first, a, b))
        start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        date = start.astype("M8[D]") + (day - 1)
        exists = whole & (month >= 1) & (month <= 12) & (date.astype("M8[M]") == start)
        seconds[way] = dated * date.astype(np.int64) * 86_400 + clock
        valid[way] = sound & np.where(dated, exists, parts.length("hour") > 0)
    digits = pc.binary_join_element_wise("0.", parts.text("fraction"), "0", "")
    fractions = np.asarray(digits.cast(pa.float64()))
    return ParsedDates(seconds, valid, fractions, np.where(dated, zoned, 2))


def _clock(parts: _Parts) -> tuple[Integers, Flags]:
    """Seconds from midnight in UTC, and whether the time of day exists."""
    hour, minute, second = map(parts.number, ("hour", "minute", "second"))
    twelve_hours = parts.length("half") > 0
    sound = (hour <= np.where(twelve_hours, 12, 24)) & (minute < 60) & (second <= 60)
    hour = np.where(twelve_hours, hour % 12 + 12 * parts.equals("half", "pm"), hour)
    zone = 60 * parts.number("zone_hour") + parts.number("zone_minute")
    minutes = 60 * hour + minute - np.where(parts.equals("sign", "-"), -zone, zone)
    return 60 * minutes + second, sound
