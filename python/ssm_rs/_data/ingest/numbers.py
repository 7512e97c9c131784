"""Numbers as tables hold them: typed, or spelt with a decimal point or a decimal comma."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Floats
from ssm_rs._data.options import Mark
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.numerals import numerals
from ssm_rs._data.tables.table import NO_VALUE, TEXT

Flags = NDArray[np.bool_]


def flags(booleans: pa.Array) -> Flags:
    """Arrow's booleans as NumPy's, with null as false."""
    return np.asarray(booleans.fill_null(False).to_numpy(zero_copy_only=False))


def spelt(texts: pa.Array, pattern: str) -> Flags:
    """Which texts, spaces around them aside, are all of `pattern`."""
    return flags(pc.match_substring_regex(texts, rf"\A\s*(?:{pattern})\s*\z"))


def is_number(texts: pa.Array, mark: Mark | None) -> Flags:
    """Which texts are numbers with this decimal mark, or with either."""
    found = numerals(texts, mark or ".").found
    return found if mark or found.all() else found | numerals(texts, ",").found


def has_fraction(numbers: pa.Array, mark: Mark | None) -> Flags:
    """Which numbers are written as quantities: with a decimal mark, an exponent or a currency."""
    found = numerals(numbers, mark or ".").quantities
    return found if mark or found.all() else found | numerals(numbers, ",").quantities


def is_no_value(texts: pa.Array) -> Flags:
    """Which texts are what people and programs write where a number is missing."""
    return spelt(texts, f"(?i){NO_VALUE}")


def is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    return any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal))


def find_mark(parts: Iterable[Iterable[pa.Array]], *, continental: bool) -> Mark:
    """The decimal mark, from the first column that gives it away in a table's successive `parts`.

    `1.234` is taken at face value, unless it stands among integers in a `continental` table.
    """
    comma = point = None
    has_integers = False
    for columns in parts:
        for texts in (column for column in columns if column.type == TEXT):
            as_point, as_comma = numerals(texts, "."), numerals(texts, ",")
            if (as_point.found != as_comma.found).any():
                return "." if as_point.found.sum() >= as_comma.found.sum() else ","
            # The reading that takes the mark for a decimal mark gives the smaller number.
            sizes = np.abs(as_point.values), np.abs(as_comma.values)
            has_integers |= bool((sizes[0] == sizes[1]).any())
            comma = comma or _first(texts, sizes[1] < sizes[0])
            point = point or _first(texts, sizes[0] < sizes[1])
        if point and not comma and not continental:
            break
    if text := comma or (continental and has_integers and point):
        raise InputError(
            f"{shown(text)} is ambiguous: its {'comma' if comma else 'point'} may mark decimals or "
            'thousands. Give the decimal mark with decimal="," or decimal=".", or take the values '
            'as symbols with kind="discrete"'
        )
    return "."


def _first(texts: pa.Array, chosen: Flags) -> str | None:
    return texts[int(chosen.argmax())].as_py() if chosen.any() else None


def as_floats(column: pa.Array, mark: Mark) -> Floats:
    """The numbers of a column, with NaN for whatever is not one."""
    if column.type == TEXT:
        found = numerals(column, mark)
        if len(found.currencies) > 1:
            warn(
                f"amounts in {' and '.join(map(shown, sorted(found.currencies)))} share a column, "
                "and only their numbers are compared. Convert them to one currency"
            )
        return found.values
    if pa.types.is_decimal(column.type):
        column = column.cast(TEXT)  # the direct cast is not correctly rounded
    elif not (is_numeric(column.type) or pa.types.is_boolean(column.type)):
        return np.full(len(column), np.nan)
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
