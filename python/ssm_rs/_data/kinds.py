"""The rules that tell symbols from measurements, shared by every constructor."""

from collections.abc import Mapping
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.limits import MAX_MAGNITUDE
from ssm_rs._data.arrays import Floats, Kind
from ssm_rs._data.symbols import shown

# Text is symbols, which a model also splits into words.
AskedKind = Kind | Literal["text"]
KindsOption = AskedKind | Literal["auto"] | Mapping[Any, AskedKind | Literal["auto"]]
KINDS = ("auto", "discrete", "continuous", "text")
# Among the kinds of single columns, the key of one that holds for all.
EVERY_COLUMN = "\0"

# More distinct words than this among integers are a coding scheme, not a slip.
_MOST_STRAY_WORDS = 5


def checked_kind(kind: Any) -> AskedKind | None:
    """The kind that the user asked for, or None for "auto"."""
    if not (isinstance(kind, str) and kind in KINDS):
        raise InputError(
            f'kind must be "auto", "discrete", "continuous" or "text", got {shown(kind)}'
        )
    return None if kind == "auto" else cast(AskedKind, kind)


def checked_kinds(kind: object) -> tuple[Kind | None, dict[str, AskedKind]]:
    """The kind that the user asked for a whole table, and those asked for single columns."""
    if isinstance(kind, Mapping):
        return None, {str(name): asked for name in kind if (asked := checked_kind(kind[name]))}
    asked = checked_kind(kind)
    return ("discrete", {EVERY_COLUMN: asked}) if asked == "text" else (asked, {})


def first_bad_measurement(values: Floats) -> int | None:
    """The flat position of the first value that is NaN, infinite or over the limit."""
    if values.size == 0 or (values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE):
        return None
    return int((np.abs(values) <= MAX_MAGNITUDE).argmin())


def measurement_rule() -> str:
    """What to tell a user whose value `first_bad_measurement` found."""
    return f"A measurement must be a finite number within ±{MAX_MAGNITUDE:g}: drop or replace it"


def warn_of_stray_words(
    where: str, symbols: list[Any], is_word: NDArray[np.bool_], counts: NDArray[Any]
) -> None:
    """Warn where a few words stand among integers: they may be marks for missing values."""
    words = np.flatnonzero(is_word)
    if 0 < len(words) <= _MOST_STRAY_WORDS and 2 * counts[words].sum() < counts.sum():
        warn(
            f"{', '.join(shown(symbols[word]) for word in words)} among the integers of {where} "
            f"({counts[words].sum():,} of {counts.sum():,} values) will count as a symbol like "
            'them. Remove what marks a missing value, or confirm with kind="discrete"'
        )
