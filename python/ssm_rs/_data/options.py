"""The checked arguments of `read` and `Database.from_frame`."""

import codecs
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ssm_rs._base.checks import whole_number
from ssm_rs._base.errors import InputError
from ssm_rs._data.kinds import AskedKind
from ssm_rs._data.symbols import shown

Name = str | int  # pandas numbers the columns that it has no names for
Names = Name | Iterable[Name]
Missing = Literal["error", "drop"]
Dates = Literal["day-first", "month-first", "year-first"]
Mark = Literal[".", ","]

# The roles that several columns may share.
_LISTS = ("id", "order", "value", "ignore")


@dataclass(frozen=True)
class Options:
    """How to read a table. None leaves a choice to be guessed from the table itself.

    Attributes:
        expected: The kind of each column that a model was fitted on, or "time". A few rows can
            mislead a guess, so this settles what the other options leave open.
        precedent: How earlier tables were read, as precedent.py describes it.
    """

    id: Names | None = None
    value: Names | None = None
    order: Names | None = None
    count: Name | None = None
    block: Name | None = None
    keep_order: bool = True
    missing: Missing | None = None
    dates: Dates | None = None
    decimal: Mark | None = None
    separator: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int | None = None
    quoting: bool = True
    sheet: str | None = None
    threads: int | None = None
    ignore: Names | None = None
    time_format: str | None = None
    timezone: str | None = None
    table: str | None = None
    query: str | None = None
    kinds: Mapping[str, AskedKind] = field(default_factory=dict)
    expected: Mapping[str, str] = field(default_factory=dict)
    precedent: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for role in _LISTS:
            if (given := getattr(self, role)) is not None:
                many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
                many &= role == "ignore" or not isinstance(given, set)
                object.__setattr__(self, role, tuple(given) if many else (given,))
                if not getattr(self, role) and role != "ignore":
                    raise InputError(f"{role} names no column. Name at least one, or leave it out")
        for role, name in self.named:
            if not isinstance(name, str | numbers.Integral):
                raise InputError(f"{role} must be the name of a column, got {shown(name)}")
        self._check_choice("keep_order", True, False)
        self._check_choice("missing", None, "error", "drop")
        self._check_choice("dates", None, "day-first", "month-first", "year-first")
        self._check_choice("decimal", None, ".", ",")
        self._check_choice("header", None, True, False)
        self._check_choice("quoting", True, False)
        if self.time_format is not None and not (
            isinstance(self.time_format, str) and "%" in self.time_format
        ):
            raise InputError(
                'time_format must be a strptime pattern such as "%d/%m/%Y %H:%M", got '
                f"{shown(self.time_format)}"
            )
        for name in ("timezone", "table", "query"):
            text = getattr(self, name)
            if text is not None and not (isinstance(text, str) and text and "\0" not in text):
                raise InputError(f"{name} must be text, got {shown(text)}")
        if self.table and self.query:
            raise InputError("give either table= or query= for a database, not both")
        if self.skip is not None:
            whole_number("skip", self.skip, 0)
        if self.separator is not None and not _is_separator(self.separator):
            raise InputError(
                f'separator must be one ASCII character such as ";", got {shown(self.separator)}'
            )
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise InputError(
                f'encoding must be a name such as "utf-8" or "cp1252", got {shown(self.encoding)}'
            )

    @property
    def named(self) -> list[tuple[str, Any]]:
        """Each column that was named, after its role."""
        single = [(role, getattr(self, role)) for role in ("count", "block")]
        several = [(role, name) for role in _LISTS for name in getattr(self, role) or ()]
        return several + [pair for pair in single if pair[1] is not None]

    def _check_choice(self, name: str, *allowed: object) -> None:
        given = getattr(self, name)
        if not any(isinstance(given, type(each)) and given == each for each in allowed):
            choices = " or ".join(repr(each) for each in allowed if each is not None)
            raise InputError(f"{name} must be {choices}, got {shown(given)}")


def _is_separator(text: object) -> bool:
    return isinstance(text, str) and len(text) == 1 and text.isascii() and text not in '"\r\n\0'


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)  # refuses the codecs that are not for text
        codecs.getincrementaldecoder(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True
