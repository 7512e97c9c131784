"""Warnings for two sides that spell the same symbols or block keys differently."""

import decimal
import re
import unicodedata
from collections.abc import Callable
from typing import Any

from ssm_rs._base.errors import warn
from ssm_rs._data.symbols import shown

# Unshared symbols that agree once respelt are no accident if they are this share of the unshared
# symbols of one side. Running text has far fewer, from words at the start of a sentence.
_TELLING_SHARE = 0.25
_MOST_COMPARED = 20_000


def _without_zeros(text: str) -> str:
    return re.sub(r"(?<![0-9.,])0+(?=[0-9])", "", text)


def _as_number(text: str) -> Any:
    try:
        # A float would make one number of neighbouring 64-bit codes.
        number = decimal.Decimal(text.replace(",", "."))
    except decimal.InvalidOperation:
        return text
    return number if number.is_finite() else text


def _without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _recoded(text: str) -> str:
    try:
        return text.encode("cp1252").decode()
    except UnicodeError:
        return text


_RESPELLINGS: tuple[tuple[str, Callable[[str], Any]], ...] = (
    ("spaces around the values", str.strip),
    ("letter case", lambda text: text.strip().casefold()),
    ("leading zeros, which a spreadsheet or a column of numbers drops", _without_zeros),
    ("numbers spelled differently, such as 1 against 1.0 or 01", _as_number),
    ("a file that was read in the wrong encoding", _recoded),
    ("accents", lambda text: _without_accents(text).casefold()),
    ("punctuation or spaces", lambda text: re.sub(r"(?!\A-)[\W_]+", "", text.casefold()) or text),
)


def warn_of_spellings(
    what: str, left: list[Any], right: list[Any], places: list[int], column: str | None = None
) -> None:
    """Warn if the sides share no symbol, or would share many more in another spelling.

    `places` is what `unite` gave for them. One `column` among several may well have nothing in
    common, as receipt numbers do, so only its spelling is warned of.
    """
    shared = set(places)
    ours = [symbol for place, symbol in enumerate(left) if place not in shared]
    theirs = [symbol for place, symbol in zip(places, right, strict=True) if place >= len(left)]
    if len(theirs) == len(right) and column is None:
        warn_of_nothing_shared(what, left, right)
    elif found := _respelling(
        ours, theirs, _TELLING_SHARE * min(len(ours), len(theirs), _MOST_COMPARED)
    ):
        cause, count, example = found
        where = f" of the column {shown(column)}" if column else ""
        warn(
            f"the two sides spell {count:,} {what}{'s' * (count > 1)}{where} differently, such as "
            f"{example}, and these count as different. The likely cause is {cause}. Spell them "
            "one way"
        )


def warn_of_nothing_shared(what: str, left: list[Any], right: list[Any]) -> None:
    found = _respelling(left, right, 1)
    cause = found[0] if found else "a wrong column on one side (or letter case, or 1 against 1.0)"
    examples = [", ".join(map(shown, side[:3])) for side in (left, right)]
    warn(
        f"the two sides have no {what} in common (left has {examples[0]}; right has "
        f"{examples[1]}). The likely cause is {cause}"
    )


def _respelling(left: list[Any], right: list[Any], least: float) -> tuple[str, int, str] | None:
    """The first cause that makes at least so many symbols agree, their number, and an example."""
    for cause, respelt in _RESPELLINGS if left and right else ():
        ours, theirs = (
            {_each_part(respelt, symbol): symbol for symbol in side[:_MOST_COMPARED]}
            for side in (left, right)
        )
        agreeing = [key for key in ours if key in theirs]
        if agreeing and len(agreeing) >= least:
            example = f"{shown(ours[agreeing[0]])} and {shown(theirs[agreeing[0]])}"
            return cause, len(agreeing), example
    return None


def _each_part(respelt: Callable[[str], Any], symbol: Any) -> Any:
    if isinstance(symbol, tuple):
        return tuple(respelt(str(part)) for part in symbol)
    return respelt(str(symbol))
