"""Whether the values of a column are symbols or measurements."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs._base.errors import warn
from ssm_rs._data.ingest.numbers import (
    as_floats,
    flags,
    has_fraction,
    is_no_value,
    is_number,
    is_numeric,
    spelt,
)
from ssm_rs._data.kinds import warn_of_stray_words
from ssm_rs._data.options import Mark
from ssm_rs._data.symbols import shown, usual_form
from ssm_rs._data.tables.table import TEXT, gaps_in

_DOUBTFUL_SHARE = 0.1
# In a larger alphabet a few words that look alike are as a rule different, and matter little.
MOST_COMPARED, _MOST_COMPARED_AMONG_SEVERAL = 10_000, 1_000
_MOST_RESPELT = 5
_CODES_SOUGHT = 16_384  # rows
# A terminal's colour codes, padding with NUL, and characters of no width.
_UNSEEN = re.compile(r"\x1b\[[0-9;]*m|[\0\u200b\ufeff]")
_EXPONENT = r"[-+]?[0-9.,]+[eE]\+?[0-9]+"
# Letters between spaces, with any punctuation. Free text has more of them than a name has.
_WORD, _LEAST_WORDS = re.compile(r"(?<!\S)[^\w\s]*[^\W\d_][^\d\s]*(?!\S)"), 4
_LEAST_TEXTS, _MOST_TEXTS = 20, 256
_WITH_UNIT = r"[-+]?[$€£¥]\s?[0-9][0-9.,]*|[-+]?[0-9][0-9,]*[.,][0-9]+\s?[^0-9]{1,8}"


@dataclass(frozen=True)
class Cells:
    """Values of one column, and the number of rows that each stands for."""

    name: str
    values: pa.Array
    rows: NDArray[Any]

    def holds(self, mark: Mark | None) -> Literal["decimals", "integers", "words"]:
        """Text is numbers if at least half of it is, marks for missing values aside."""
        kind = self.values.type
        if kind != TEXT:
            if pa.types.is_floating(kind) or (pa.types.is_decimal(kind) and kind.scale > 0):
                return "decimals"
            return "integers" if is_numeric(kind) or pa.types.is_boolean(kind) else "words"
        numbers = is_number(self.values, mark)
        if not numbers.all():
            words = ~numbers & ~is_no_value(self.values)
            if self.rows[numbers].sum() < self.rows[words].sum():
                return "words"
        values, rows = self.values.filter(numbers), self.rows[numbers]
        if not (decimals := has_fraction(values, mark)).any():
            return "integers"
        # Among whole numbers, the odd 12E3 or 1.2E+04 is a code, or one more of them.
        are_odd = 2 * rows[decimals].sum() < rows.sum()
        if are_odd and spelt(values := values.filter(decimals), _EXPONENT).all():
            return "decimals" if (as_floats(values, mark or ".") % 1 > 0).any() else "integers"
        return "decimals"

    def is_free_text(self) -> bool:
        """Whether most cells have several words, and few are repeated, as labels would be."""
        texts = self.values
        if texts.type != TEXT or len(texts) < _LEAST_TEXTS:
            return False
        spaced = texts.filter(pc.match_substring(texts, " "))
        if 2 * len(spaced) <= len(texts) or 2 * len(pc.unique(texts)) <= len(texts):
            return False
        cells = spaced[:_MOST_TEXTS].to_pylist()
        share = np.mean([len(_WORD.findall(cell)) >= _LEAST_WORDS for cell in cells])
        return bool(2 * share * len(spaced) > len(texts))

    def mostly(self, pattern: str) -> bool:
        if self.values.type != TEXT:
            return False
        return bool(2 * self.rows[spelt(self.values, pattern)].sum() > self.rows.sum())


def warn_of_doubtful_symbols(column: Cells, *, is_only_value: bool) -> None:
    """Warn where symbols look like damaged numbers, or like slips of the pen."""
    if column.values.type != TEXT:
        return
    if column.mostly(_WITH_UNIT):
        example = column.values.filter(spelt(column.values, _WITH_UNIT))[0].as_py()
        warn(
            f"the column {shown(column.name)} holds numbers with units, such as {shown(example)}, "
            'which will count as symbols. Remove the units, or confirm with kind="discrete"'
        )
    elif (words := ~is_number(column.values, None)).any() and not words.all():
        where = f"the column {shown(column.name)}"
        decimals = ~words & has_fraction(column.values, None)
        least = min(column.rows[decimals].sum(), column.rows[words].sum())
        if least > _DOUBTFUL_SHARE * column.rows.sum():
            warn(
                f"{where} holds decimals among more words, such as "
                f"{shown(column.values.filter(words)[0].as_py())}, and all will count as symbols. "
                'Correct the words, or confirm with kind="discrete"'
            )
        else:
            warn_of_stray_words(where, column.values.to_pylist(), words, column.rows)
    most = MOST_COMPARED if is_only_value else _MOST_COMPARED_AMONG_SEVERAL
    if len(column.values) <= most and (pair := respelt(column.values)):
        warn(
            f"{pair} in the column {shown(column.name)} will count as different symbols. Spell "
            'them one way, or confirm with kind="discrete"'
        )


def warn_of_codes(name: str, texts: pa.Array, mark: Mark) -> None:
    """Warn where decimals are spelt as only codes are, such as diagnoses or versions."""
    texts = pc.unique(texts[:_CODES_SOUGHT])
    texts = texts.filter(spelt(texts, rf"[0-9]+[{mark}][0-9]+"))
    padded = texts.filter(spelt(texts, "0[0-9].*"))
    zeroed = texts.filter(spelt(texts, rf"[0-9]+[{mark}][0-9]*[1-9]0+"))
    trimmed = pc.ascii_rtrim(zeroed, "0")
    if (twins := flags(pc.is_in(trimmed, texts))).any():
        row = int(twins.argmax())
        found = (
            f"{shown(trimmed[row].as_py())} and {shown(zeroed[row].as_py())}, which are one number"
        )
    elif len(padded):
        found = f"{shown(padded[0].as_py())}, with a leading zero"
    else:
        return
    warn(
        f"the column {shown(name)} is taken as measurements, but holds {found}. If these are "
        'codes, give the column kind="discrete"; if not, confirm with kind="continuous"'
    )


def respelt(texts: pa.Array) -> str | None:
    """Two of these distinct texts that are likely one word typed in two ways, in quotes."""
    if pc.all(pc.ascii_is_printable(texts)).as_py():
        words = pc.ascii_lower(pc.ascii_trim(texts, " ."))
        if len(pc.unique(words)) == len(texts):
            return None
    spellings: dict[str, set[str]] = {}
    for text in texts.to_pylist():
        word = unicodedata.normalize("NFKC", _UNSEEN.sub("", text)).casefold()
        if len(word := word.strip().removesuffix(".")) > 2:
            spellings.setdefault(word, set()).add(usual_form(text))
    alike = [sorted(group) for group in spellings.values() if len(group) > 1]
    # Many such groups are running text, or a code in which letter case has a meaning.
    return " and ".join(map(shown, alike[0][:2])) if 0 < len(alike) <= _MOST_RESPELT else None


def sample_of(name: str, values: pa.Array) -> Cells:
    """The first few thousand values of a column."""
    values = (values if (gaps := gaps_in(values)) is None else values.filter(~gaps))[:4096]
    return Cells(name, values, np.ones(len(values), np.int64))
