"""The symbols of a table: the values of one column, or of several taken together."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs._data.ingest.inference import Column
from ssm_rs._data.ingest.numbering import (
    Codes,
    Numbering,
    TupleNumbering,
    as_labels,
    places_of,
    ranks,
)
from ssm_rs._data.symbols import number_objects, usual_form
from ssm_rs._data.tables.table import TEXT, Batch


class Alphabet:
    """Numbers the symbols batch by batch, and sorts them at the end."""

    def __init__(self, names: list[str]) -> None:
        self._numberings = list(map(Numbering, names))
        self._tuples = TupleNumbering(len(names)) if len(names) > 1 else None
        self._rows: NDArray[np.int64] = np.zeros(0, np.int64)

    def encode(self, batch: Batch, columns: list[pa.Array]) -> Codes:
        parts = [n.encode(batch, c) for n, c in zip(self._numberings, columns, strict=True)]
        codes = self._tuples.encode(parts) if self._tuples else parts[0]
        if (lacking := int(codes.max()) + 1 - len(self._rows)) > 0:
            self._rows = np.pad(self._rows, (0, max(lacking, len(self._rows))))
        np.add.at(self._rows, codes, 1)
        return codes

    def columns(self, *, is_text: bool) -> list[Column]:
        """The distinct values of each column. No more can be encoded after this."""
        rows = np.trim_zeros(self._rows, "b")
        self._parts = self._tuples.finish().T if self._tuples else np.arange(len(rows))[None]
        return [
            Column(numbering.name, numbering.finish(), np.bincount(part, rows).astype(int), is_text)
            for numbering, part in zip(self._numberings, self._parts, strict=True)
        ]

    def sorted(self, columns: list[Column]) -> tuple[list[Any], Codes]:
        """The symbols of what `columns` gave in rising order, and the place of each number."""
        pairs = list(zip(columns, self._parts, strict=True))
        order = np.lexsort([ranks(column.values)[part] for column, part in reversed(pairs)])
        labels = [as_labels(column.name, column.values.take(part[order])) for column, part in pairs]
        symbols = list(zip(*labels, strict=True)) if self._tuples else labels[0]
        places = places_of(order)
        texts = (column.values for column in columns if column.values.type == TEXT)
        if not all(pc.all(pc.string_is_ascii(values)).as_py() for values in texts):
            merged, symbols = number_objects(list(map(usual_form, symbols)))
            places = merged.astype(np.uint32)[places]
        return symbols, places
