"""The value columns of a table, each read as symbols or as numbers, with or without gaps."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs._base.limits import MAX_MAGNITUDE
from ssm_rs._data.arrays import Floats, TableKind
from ssm_rs._data.columns import as_symbols, place_names
from ssm_rs._data.events import Column, NumberColumn, SymbolColumn
from ssm_rs._data.ingest import cells
from ssm_rs._data.ingest.inference import Cells, sample_of, warn_of_doubtful_symbols
from ssm_rs._data.ingest.numbering import (
    Codes,
    Numbering,
    TupleNumbering,
    as_labels,
    places_of,
    ranks,
)
from ssm_rs._data.ingest.numbers import Flags, as_floats, find_mark, flags, is_no_value
from ssm_rs._data.ingest.scheme import Scheme
from ssm_rs._data.ingest.stores import Growing
from ssm_rs._data.kinds import first_bad_measurement
from ssm_rs._data.options import Mark
from ssm_rs._data.ragged import CHUNK, gathered, narrowed
from ssm_rs._data.symbols import number_objects, shown, usual_form
from ssm_rs._data.tables.table import TEXT, Batch, gaps_in, is_empty

Arranged = Callable[[NDArray[Any]], NDArray[Any]]


class Values:
    """Reads the value columns. A column of lists counts as one column for each place.

    Attributes:
        mark: The decimal mark, which `late_decimals` may be the first to find.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self.mark = scheme, scheme.options.decimal
        self.allows_gaps = scheme.options.missing is None and len(scheme.roles.values) > 1
        # The rest has an entry for each place: its column, its name, and what reads and holds it.
        self._sources: list[int] = []
        self._names: list[str] = []
        self._readers: list[SymbolReader | None] = []
        self._stores: list[Growing] = []
        self._distinct: dict[int, Cells] = {}
        self._texts: set[int] = set()  # the columns whose cells are text

    def begin(self, batch: Batch, columns: list[pa.Array]) -> None:
        """Learn the places from the first batch."""
        places = list(self._places(batch, columns))
        self._sources, self._names = [p[0] for p in places], _distinct([p[1] for p in places])
        self._texts = {column for column, _, cells in places if cells.type == TEXT}
        for column, name in zip(self._sources, self._names, strict=True):
            is_number = column in self._scheme.numbers
            reader = SymbolReader(name, allows_gaps=self.allows_gaps)
            self._readers.append(None if is_number else reader)
            self._stores.append(Growing(np.float64 if is_number else np.uint8))
        self._tuples = TupleNumbering(len(places))

    def add(self, batch: Batch, columns: list[pa.Array]) -> None:
        """Keep a batch's values."""
        places = zip(
            self._parts(batch, columns), self._names, self._readers, self._stores, strict=True
        )
        for part, name, reader, store in places:
            if reader:
                store.extend(narrowed(reader.encode(batch, part)))
            else:
                mark = self.mark or "."
                store.extend(read_numbers(batch, name, part, mark, allows_gaps=self.allows_gaps))

    def encode(self, batch: Batch, columns: list[pa.Array]) -> Codes:
        """Number a batch's rows of symbols, without keeping them."""
        pairs = zip(self._readers, self._parts(batch, columns), strict=True)
        return self._tuples.encode(
            [reader.encode(batch, cells) for reader, cells in pairs if reader]
        )

    def bytes_per_row(self) -> int:
        return sum(4 if reader else 8 for reader in self._readers)

    def late_decimals(self) -> list[int]:
        """The columns that were read as symbols, and as a whole turn out to be measurements."""
        found = [(self._sources[place], cells) for place, cells in self._finished().items()]
        held = [
            (at, cells, cells.holds(self.mark))
            for at, cells in found
            if at not in self._scheme.kinds
        ]
        late = [(column, cells) for column, cells, its in held if its == "decimals"]
        if late and self.mark is None:
            numeric = [cells.values for _, cells, its in held if its != "words"]
            self.mark = find_mark([numeric], continental=self._scheme.is_continental)
        return [column for column, cells in late if cells.holds(self.mark) == "decimals"]

    def columns(self, arranged: Arranged, threads: int) -> tuple[Column, ...]:
        """What `add` kept, with its rows arranged."""
        columns: list[Column] = []
        for place, (name, store) in enumerate(zip(self._names, self._stores, strict=True)):
            if self._readers[place]:
                column = self._symbol_column(place)
                codes = arranged(gathered(column.codes, store.release(), threads))
                columns.append(replace(column, codes=codes))
            else:
                numbers = NumberColumn(name, arranged(store.release()))
                is_open = self._sources[place] not in {*self._scheme.kinds, *self._texts}
                columns.append(_whole_despite_gaps(numbers) if is_open else numbers)
        return tuple(columns)

    def tuples(self) -> tuple[list[SymbolColumn], Codes]:
        """The distinct rows that `encode` saw, in rising order, and the place of each number."""
        columns = list(map(self._symbol_column, range(len(self._names))))
        if len(columns) == 1:
            return columns, columns[0].codes.astype(np.uint32)
        parts = self._tuples.finish(0)
        codes = [column.codes[part] for column, part in zip(columns, parts, strict=True)]
        order = np.lexsort(codes[::-1])
        pairs = zip(columns, codes, strict=True)
        return [replace(column, codes=part[order]) for column, part in pairs], places_of(order)

    def can_join(self, times: list[pa.Array]) -> bool:
        """Whether a found time with these first cells may be joined with the values."""
        return (
            self.joint_kind("continuous" if self._scheme.numbers else "discrete", times) != "mixed"
        )

    def joint_kind(self, kind: TableKind, times: list[pa.Array]) -> TableKind:
        """The kind of the values, which is `kind` by themselves, together with a found time."""
        if self._scheme.kind == "discrete":
            return kind
        held = {sample_of("", cells).holds(self.mark) for cells in times}
        if kind == "discrete" and "decimals" not in held and self._scheme.kind is None:
            return kind
        is_numeric = kind == "continuous" or (
            kind == "discrete" and self._scheme.numeric == set(self._sources)
        )
        return "continuous" if is_numeric and "words" not in held else "mixed"

    def position(self, time: int) -> int:
        """The place of a found time column among all that the named scores take as values."""
        return sum(column < time for column in (*self._sources, *self._scheme.roles.time))

    def _places(self, batch: Batch, columns: list[pa.Array]) -> Iterator[tuple[int, str, pa.Array]]:
        for column, whole in zip(self._scheme.roles.values, columns, strict=True):
            name = self._scheme.names[column]
            if cells.is_vector(whole) and whole.null_count:
                row = int(flags(whole.is_null()).argmax())
                cause = f"the column {shown(name)} lacks a list"
                raise batch.error(row, f"{cause}. Fill it in, or leave the column out with ignore=")
            parts = list(cells.components(batch, name, whole))
            yield from zip(itertools.repeat(column), place_names(name, len(parts)), parts)

    def _parts(self, batch: Batch, columns: list[pa.Array]) -> list[pa.Array]:
        places = list(self._places(batch, columns))
        if [column for column, _, _ in places] != self._sources:
            cause = f"has {len(places)} values where the first had {len(self._sources)}"
            raise batch.error(0, f"this observation {cause}. Give all lists the same length")
        return [part for _, _, part in places]

    def _finished(self) -> dict[int, Cells]:
        if not self._distinct:
            readers = enumerate(self._readers)
            self._distinct = {place: reader.finish() for place, reader in readers if reader}
        return self._distinct

    def _symbol_column(self, place: int) -> SymbolColumn:
        """A place's symbols, with one row for each code of its reader."""
        distinct, kind = self._finished()[place], self._scheme.kinds.get(self._sources[place])
        is_open = kind is None
        is_whole = is_open and distinct.holds(self.mark) == "integers"
        # Beside measurements `NA` is a gap, as it is in them. Among symbols alone it is one more.
        marks_are_gaps = is_whole and self.allows_gaps and bool(self._scheme.numbers)
        if marks_are_gaps and distinct.values.type == TEXT:
            kept = ~is_no_value(distinct.values)
        else:
            kept = np.ones(len(distinct.values), bool)
        if is_open and kept.any():
            rest = replace(distinct, values=distinct.values.filter(kept), rows=distinct.rows[kept])
            warn_of_doubtful_symbols(rest, is_only_value=len(self._names) == 1)
        column = _sorted(distinct, kept, (self.mark or ".") if is_whole else None)
        return replace(column, is_text=kind == "text")


def _distinct(names: list[str]) -> list[str]:
    """The names, with a number after each that is taken, as in `note` and `note.1`."""
    taken: dict[str, None] = {}
    for name in names:
        numbered = (f"{name}.{number}" for number in itertools.count(1))
        taken[next(each for each in itertools.chain([name], numbered) if each not in taken)] = None
    return list(taken)


class SymbolReader:
    """Numbers one column's symbols from 1 as they appear, with 0 for a gap."""

    def __init__(self, name: str, *, allows_gaps: bool) -> None:
        self.name, self._allows_gaps = name, allows_gaps
        self._numbering = Numbering(name)
        self._rows: NDArray[np.int64] = np.zeros(1, np.int64)

    def encode(self, batch: Batch, column: pa.Array) -> Codes:
        if not self._allows_gaps or (gaps := gaps_in(column)) is None:
            codes = self._numbering.encode(batch, column)
            codes += 1
        else:
            codes = np.zeros(len(column), np.uint32)
            if not gaps.all():
                codes[~gaps] = 1 + self._numbering.encode(batch.filter(~gaps), column.filter(~gaps))
        if column.type == TEXT:  # only text is judged by how many rows are numbers
            if (lacking := int(codes.max()) + 1 - len(self._rows)) > 0:
                self._rows = np.pad(self._rows, (0, max(lacking, len(self._rows))))
            np.add.at(self._rows, codes, 1)
        return codes

    def finish(self) -> Cells:
        """The distinct values. No more can be encoded after this."""
        values = self._numbering.finish()
        rows = self._rows[1:] if values.type == TEXT else np.ones(len(values), np.int64)
        return Cells(self.name, values, rows[: len(values)])


def _sorted(distinct: Cells, kept: Flags, mark: Mark | None) -> SymbolColumn:
    """The symbols in rising order, with one row for each code of their reader.

    Those that are not `kept` become gaps. With a `mark` they are whole numbers, or stray words.
    """
    values = distinct.values
    order = ranks(values).argsort()
    order = order[kept[order]]
    values = values.take(order)
    places: NDArray[Any]
    symbols, places = as_labels(distinct.name, values), np.arange(len(order))
    if values.type == TEXT and pc.all(pc.string_is_ascii(values)).as_py() is False:
        places, symbols = number_objects(list(map(usual_form, symbols)))
    quantities = None
    if mark and symbols:
        quantities, numbers = np.empty(len(symbols)), as_floats(values, mark)
        quantities[places] = np.where(np.abs(numbers) <= MAX_MAGNITUDE, numbers, np.nan)
        quantities = None if np.isnan(quantities).all() else quantities
    table = np.full(len(distinct.values) + 1, len(symbols))
    table[order + 1] = places
    return SymbolColumn(distinct.name, narrowed(table), symbols, quantities)


def _whole_despite_gaps(column: NumberColumn) -> Column:
    """pandas turns a column of integers into floats as soon as it has a gap."""
    values = column.values
    if (values[:CHUNK] % 1 > 0).any() or not column.gaps() or (values % 1 > 0).any():
        return column
    whole = as_symbols(column)
    return replace(whole, symbols=list(map(int, whole.symbols))) if whole.symbols else whole


def read_numbers(
    batch: Batch, name: str, column: pa.Array, mark: Mark, *, allows_gaps: bool
) -> Floats:
    """The column as measurements. A gap, which may be written as the likes of `NA`, is NaN."""
    if allows_gaps and column.type == TEXT and (empty := is_empty(column)).any():
        column = pc.if_else(empty, None, column)
    values = as_floats(column, mark)
    if first_bad_measurement(values) is None:
        return values
    bad = ~(np.abs(values) <= MAX_MAGNITUDE)
    if allows_gaps:
        rest = column.filter(bad)
        gaps = flags(rest.is_null(nan_is_null=True))
        bad[bad] = ~(gaps | is_no_value(rest) if rest.type == TEXT else gaps)
    if bad.any():
        raise cells.no_measurement(batch, int(bad.argmax()), name, column, mark)
    return values
