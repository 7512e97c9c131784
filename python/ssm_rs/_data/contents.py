"""`Contents`: what a `Database` holds, with plain members for the rest of the package."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Histograms, Integers, Samples, TableKind, Unsigned
from ssm_rs._data.columns import number_columns, place_names, separated, whole_quantities
from ssm_rs._data.events import Column, Events, NumberColumn, SymbolColumn
from ssm_rs._data.joint import Joint, joined
from ssm_rs._data.ragged import narrowed, unsigned_type
from ssm_rs._data.symbols import listed, shown

# The name of the values that come from no table.
UNNAMED = "value"


@dataclass(frozen=True, eq=False)
class TimeCells:
    """A time column that was found rather than named, and so is a value to the named scores.

    Attributes:
        position: Its place among those values.
        cells: An Arrow array with each event's cell as the table had it.
    """

    name: str
    position: int
    cells: Any

    def column(self) -> SymbolColumn:
        encoded = self.cells.dictionary_encode()
        try:
            symbols = encoded.dictionary.to_pylist()
        except (ArithmeticError, LookupError, ValueError) as error:
            raise InputError(
                f"the column {shown(self.name)} holds a time that cannot be a symbol ({error}). "
                "Name it with order=, or choose the columns with value="
            ) from None
        order = sorted(range(len(symbols)), key=symbols.__getitem__)
        codes = narrowed(np.argsort(order))[encoded.indices.to_numpy()]
        return SymbolColumn(self.name, codes, [symbols[place] for place in order])


@dataclass(frozen=True, eq=False)
class Contents:
    """Sequences of events, with their ids.

    Attributes:
        kind: What the named scores take the values for. They cannot take "mixed" ones.
        blocks: The block key of each sequence.
        name: The file that it came from.
        kind_inferred: Whether a named score may take the values as the other kind.
        n: The n of `Problem.sample`.
        from_table: Whether the columns have the user's names.
        time_cells: The found time columns. A mixed table needs none.
        file_rows: Where a found time changed the order of the rows, each event's row in the table.
            The named scores keep the table's order unless `order` names the time.
        is_tally: Whether the events are one column of symbols, none twice in a sequence.
        id_names, block_name: The columns that the ids and the block keys were read from.
        precedent: How the table was read, as precedent.py describes it.
    """

    ids: Sequence[Any]
    events: Events
    kind: TableKind
    blocks: list[Any] | None = None
    name: str | None = None
    kind_inferred: bool = False
    n: int | None = None
    from_table: bool = False
    time_cells: tuple[TimeCells, ...] = ()
    file_rows: Unsigned | None = None
    is_tally: bool = False
    id_names: tuple[str, ...] = ()
    block_name: str | None = None
    precedent: Mapping[str, Any] | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def lengths(self) -> Integers:
        """The number of observations in each sequence."""
        lengths = self.events.lengths()
        lengths.flags.writeable = False
        return lengths

    @property
    def value_names(self) -> list[str] | None:
        """Of a table, the name of each place of the combined symbol or the vector."""
        names = [column.name for column in self.events.columns]
        for time in self.time_cells:
            names.insert(time.position, time.name)
        return names if self.from_table else None

    @cached_property
    def joint(self) -> Joint:
        """What the named scores see, or an `InputError` if the columns cannot be joined."""
        events = self.events
        if self.is_tally:
            (column,), counts = events.columns, events.repeats
            assert isinstance(column, SymbolColumn)
            assert counts is not None
            counts = counts if counts.dtype.kind == "u" else narrowed(counts)
            data = Histograms(events.offsets, column.codes, counts, len(column.symbols))  # type: ignore[arg-type]
            return Joint(events, data, column.symbols, column.codes)
        self.require_joinable()
        assert self.kind != "mixed"
        if self.kind == "discrete" and self.time_cells and events.columns:
            warn(
                f"the column {shown(self.time_cells[0].name)} holds times, which this score takes "
                "as part of each symbol. Name it with order=, or choose the columns with value="
            )
        return joined(self.in_table_order().events, self.kind)

    def require_joinable(self) -> None:
        """Refuse a table whose rows are neither combined symbols nor vectors."""
        columns, times = self.events.columns, self.events.times
        if self.kind == "mixed" and not columns:
            raise InputError("the table holds only times. Name them as its values with value=")
        if self.kind == "mixed":
            numbers = [column.name for column in columns if column.kind == "number"]
            others = [column.name for column in columns if column.kind == "symbol"]
            others += [times.name] if times else []
            others = others or [column.name for column in columns if column.kind == "whole"]
            raise InputError(
                f"the values mix measurements ({listed(numbers)}) with other things "
                f"({listed(others)}), which only the automatic score can use together. Choose the "
                'columns with value=, name a time column with order=, or pass kind="discrete" to '
                "take them together as one symbol"
            )
        lacking = [column.name for column in columns if column.gaps()]
        lacking += [time.name for time in self.time_cells if time.cells.null_count]
        if lacking:
            raise InputError(
                f"there are gaps in {listed(lacking)}, which only the automatic score allows. "
                'Choose other columns with value=, or leave such rows out with missing="drop"'
            )

    def in_table_order(self) -> Contents:
        """The table as if no time had been found: that is a value, and orders no rows."""
        if not self.time_cells and self.file_rows is None:
            return self
        self.require_joinable()
        columns: list[Column] = list(self.events.columns)
        for time in self.time_cells:
            columns.insert(time.position, time.column())
        events = replace(self.events, columns=tuple(columns), times=None)
        if self.file_rows is not None:
            owners = np.arange(len(self)).repeat(np.diff(events.offsets))
            events = events.at(events.offsets, np.lexsort((self.file_rows, owners)))
        return replace(self, events=events, time_cells=(), file_rows=None)

    def require_order(self, purpose: str) -> None:
        if not self.events.ordered:
            raise InputError(
                f"{purpose} needs observations in time order, which from_counts and "
                "keep_order=False do not keep. Read the data with keep_order=True"
            )

    def take(self, positions: ArrayLike) -> Contents:
        """The sequences at `positions`, in that order."""
        chosen = np.asarray(positions, np.int64).tolist()
        return replace(
            self._at(*self.events.rows_of(positions)),
            ids=[self.ids[position] for position in chosen],
            blocks=self.blocks and [self.blocks[position] for position in chosen],
        )

    def between(self, starts: ArrayLike, stops: ArrayLike) -> Contents:
        """Observations `starts[i]:stops[i]` of each sequence i; one number serves for all."""
        self.require_order("taking a range of time")
        first = np.minimum(np.asarray(starts, np.int64), self.lengths)
        last = np.minimum(np.asarray(stops, np.int64), self.lengths)
        if (empty := last <= first).any():
            raise InputError(f"id {shown(self.ids[int(empty.argmax())])} ends before that range")
        part = self._at(*self.events.rows_between(first, last))
        return replace(part, events=replace(part.events, repeats=None), n=None)

    def _at(self, offsets: Integers, rows: Integers) -> Contents:
        return replace(
            self,
            events=self.events.at(offsets, rows),
            time_cells=tuple(replace(t, cells=t.cells.take(rows)) for t in self.time_cells),
            file_rows=None if self.file_rows is None else self.file_rows[rows],
        )


def kind_of(columns: Sequence[Column]) -> TableKind:
    """Numbers make a vector of the whole numbers beside them, and are mixed with anything else."""
    if not any(isinstance(column, NumberColumn) for column in columns):
        return "discrete"
    quantities = (column.quantities for column in columns if isinstance(column, SymbolColumn))
    numeric = all(each is not None and not np.isnan(each).any() for each in quantities)
    return "continuous" if numeric else "mixed"


def of_events(ids: Sequence[Any], events: Events, blocks: list[Any] | None = None) -> Contents:
    """Contents with these events, of which every sequence needs at least one."""
    kind = kind_of(events.columns) if events.columns else "mixed"
    return Contents(ids, events, kind, blocks, kind_inferred=True, from_table=True)


def of_samples(ids: Sequence[Any], samples: Samples) -> Contents:
    columns = number_columns(place_names(UNNAMED, samples.values.shape[1]), samples.values)
    return Contents(ids, Events(samples.offsets, columns, repeats=samples.repeats), "continuous")


def of_codes(
    ids: Sequence[Any],
    offsets: Integers,
    codes: NDArray[Any],
    symbols: list[Any],
    repeats: Integers | None = None,
) -> Contents:
    """Sequence i is `codes[offsets[i]:offsets[i + 1]]`, as positions in `symbols`."""
    codes = codes.astype(unsigned_type(len(symbols) - 1), copy=False)
    column = SymbolColumn(UNNAMED, codes, symbols)
    return Contents(ids, Events(offsets, (column,), repeats=repeats), "discrete")


def of_histograms(ids: Sequence[Any], data: Histograms, symbols: list[Any]) -> Contents:
    column = SymbolColumn(UNNAMED, data.columns, symbols)
    events = Events(data.offsets, (column,), repeats=data.counts, ordered=False)
    return Contents(ids, events, "discrete", is_tally=True)


def described(
    bare: Contents, *, kind_inferred: bool, names: list[str] | None = None, ordered: bool = True
) -> Contents:
    """What an `of_` function made, with a column for each of `names`.

    Integers whose kind was only inferred may be codes or quantities, and get both readings.
    """
    columns = bare.events.columns
    if names and len(names) == len(columns):
        columns = tuple(replace(c, name=name) for c, name in zip(columns, names, strict=True))
    elif names:
        columns = separated(columns[0], names) or columns
    if kind_inferred:
        columns = tuple(
            replace(c, quantities=whole_quantities(c.symbols)) if isinstance(c, SymbolColumn) else c
            for c in columns
        )
    return replace(
        bare,
        events=replace(bare.events, columns=columns, ordered=ordered and bare.events.ordered),
        kind_inferred=kind_inferred,
        from_table=bool(names),
        is_tally=bare.is_tally and len(columns) == 1,
    )
