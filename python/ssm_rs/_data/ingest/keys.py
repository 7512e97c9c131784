"""The columns that say whose a row is: its id, and the id's block key."""

from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._base.errors import warn
from ssm_rs._data.arrays import Floats
from ssm_rs._data.ingest.inference import MOST_COMPARED, respelt
from ssm_rs._data.ingest.numbering import (
    Codes,
    Numbering,
    TupleNumbering,
    as_labels,
    places_of,
    ranks,
)
from ssm_rs._data.ingest.numbers import Flags, flags, spelt
from ssm_rs._data.symbols import shown, usual_form
from ssm_rs._data.tables.table import TEXT, Batch

_UNSET = np.iinfo(np.uint32).max
# `NA` is not among them: it is also Namibia, and North America.
_NULL_MARKS = [r"\N", "NULL", "null", "Null", "(null)", "<null>", "[NULL]", "None", "nan", "NaN"]
_NULL_MARKS += ["<NA>", "N/A", "n/a", "#N/A", "undefined"]
_ROUNDED = r"[1-9](?:[.,][0-9]+)?[eE]\+[0-9]{2}"
# One long id in ten ends in a zero by chance.
_ZEROED, _LEAST_ZEROED = r"[0-9]{15}0+", 3
_TOTALS = ("Total", "TOTAL", "Totals", "Grand Total", "Grand total", "Sum")


class BlockKeys:
    """The one block key of each id."""

    def __init__(self, name: str) -> None:
        self._numbering = Numbering(name)
        self._of_id: Codes = np.empty(0, np.uint32)

    def add(self, batch: Batch, ids: Codes, column: pa.Array) -> None:
        keys = self._numbering.encode(batch, column)
        if (lacking := int(ids.max()) + 1 - len(self._of_id)) > 0:
            more = np.full(max(lacking, len(self._of_id)), _UNSET, np.uint32)
            self._of_id = np.concatenate([self._of_id, more])
        unset = np.flatnonzero(self._of_id[ids] == _UNSET)
        new, first = np.unique(ids[unset], return_index=True)
        self._of_id[new] = keys[unset[first]]
        if (differs := self._of_id[ids] != keys).any():
            row = int(differs.argmax())
            raise batch.error(
                row,
                f"id {shown(batch.columns[0][row].as_py())} has a second block key, "
                f"{shown(column[row].as_py())}, in the column {shown(self._numbering.name)}. "
                "Give all the rows of an id the same key",
            )

    def finish(self, id_places: Codes) -> list[Any]:
        """The key of each id, with the ids at these places."""
        keys = as_labels(self._numbering.name, self._numbering.finish())
        return [keys[code] for code in self._of_id[id_places.argsort()].tolist()]


class Ids:
    """Numbers the ids, which are the values of one column or tuples of several."""

    def __init__(self, names: list[str]) -> None:
        self._numberings, self._tuples = list(map(Numbering, names)), TupleNumbering(len(names))

    def encode(self, batch: Batch, columns: list[pa.Array]) -> Codes:
        pairs = zip(self._numberings, columns, strict=True)
        return self._tuples.encode([numbering.encode(batch, cells) for numbering, cells in pairs])

    def finish(self) -> tuple[list[Any], Codes]:
        """The ids in rising order, and the place of each number among them."""
        values = [numbering.finish() for numbering in self._numberings]
        columns = list(
            zip(self._numberings, values, self._tuples.finish(len(values[0])), strict=True)
        )
        order = np.lexsort([ranks(distinct)[codes] for _, distinct, codes in reversed(columns)])
        labels = []
        for numbering, distinct, codes in columns:
            if distinct.type == TEXT:
                _warn_of_doubtful_ids(numbering.name, distinct)
            elif pa.types.is_floating(distinct.type):
                _warn_of_float_ids(numbering.name, distinct.to_numpy())
            labels.append(as_labels(numbering.name, distinct.take(codes[order])))
        ids = labels[0] if len(labels) == 1 else list(zip(*labels, strict=True))
        return ids, places_of(order)


def is_null_mark(ids: pa.Array) -> Flags:
    """Which texts are what databases and programs write for a missing id."""
    return flags(pc.is_in(ids, pa.array(_NULL_MARKS, TEXT)))


def _rounded(ids: pa.Array) -> pa.Array:
    """The ids that look like long numbers which have lost their last digits.

    A spreadsheet keeps 15 digits, and shows an exponent or zeros. JavaScript keeps a float's 17.
    """
    long = ids.filter(spelt(ids, "[0-9]{16,21}"))[:MOST_COMPARED]
    longer = [int(id) for id in long.to_pylist() if len(id.strip()) > 17]
    are_floats = all(id in (int(float(id)), Decimal(repr(float(id)))) for id in longer)
    if len(longer) >= _LEAST_ZEROED and are_floats:
        return long
    if len(long) >= _LEAST_ZEROED and spelt(long, _ZEROED).all():
        return long
    return ids.filter(spelt(ids, _ROUNDED))


def _warn_of_float_ids(name: str, ids: Floats) -> None:
    """Floats skip integers from 2⁵³ on, and from 2²⁴ on if they had 32 bits on their way here."""
    with np.errstate(over="ignore"):
        long = ids[np.abs(ids) > 2**24]
        were_narrow = len(long) >= _LEAST_ZEROED and (long.astype(np.float32) == long).all()
    if were_narrow or (np.abs(long) > 2**53).any():
        warn(
            f"the ids in the column {shown(name)} are floats too long to keep all their digits, "
            f"such as {long[np.abs(long).argmax()]:.0f}, which makes one id of several. Load them "
            "as text or as integers"
        )


def _warn_of_doubtful_ids(name: str, ids: pa.Array) -> None:
    """`ids` are in order of first appearance."""
    if not name.isdecimal() and pc.index(ids, name).as_py() >= 0:
        warn(
            f"{shown(name)} is the name of the id column and also an id. Remove the repeated "
            "header, or pass header=False if the first row is data"
        )
    if (last := ids[-1].as_py()) in _TOTALS:
        warn(f"the last id, {shown(last)}, looks like a row of totals. If it is one, remove it")
    if (marks := is_null_mark(ids)).any():
        warn(
            f"{shown(ids.filter(marks)[0].as_py())} in the column {shown(name)} looks like a mark "
            "for a missing id, and all its rows will count as one sequence. If it is one, remove "
            'those rows, or leave them out with missing="drop"'
        )
    if len(ids) <= MOST_COMPARED and (pair := respelt(ids)):
        warn(
            f"the ids {pair} in the column {shown(name)} stay apart. If they are one id, spell it "
            "one way"
        )
    floats = ids.filter(pc.ends_with(ids, ".0"))
    if (
        len(floats)
        and (twins := flags(pc.is_in(pc.utf8_slice_codeunits(floats, 0, -2), ids))).any()
    ):
        id = floats.filter(twins)[0].as_py()
        warn(
            f"the ids {shown(id[:-2])} and {shown(id)} in the column {shown(name)} "
            "stay apart. If they are one id, spell it one way"
        )
    if len(rounded := _rounded(ids)):
        warn(
            f"the id {shown(rounded[0].as_py())} in the column {shown(name)} looks "
            "like a long number that a spreadsheet rounded, or a float did, which makes one id of "
            "several. Export the table again with the ids as text"
        )
    accented = ids.filter(pc.invert(pc.string_is_ascii(ids))).to_pylist()
    spellings: dict[str, str] = {}
    for id in accented:
        if (other := spellings.setdefault(usual_form(id), id)) != id:
            warn(
                f"the ids {id[:80]!a} and {other[:80]!a} look alike but store an accent or a space "
                "differently, and stay apart. If they are one id, spell it one way"
            )
            return
