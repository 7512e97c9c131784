"""A table of events, column by column: the form in which the model sees a database."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssm_rs._data.arrays import Floats, Integers, Unsigned
from ssm_rs._data.ragged import expanded, narrowed, offsets_of, ranges, row_totals

# "whole" is a `SymbolColumn` with quantities.
ColumnKind = Literal["symbol", "number", "whole"]
# Positions of rows, or a mask of them.
Rows = NDArray[Any]

# The instant of an event whose time is a gap.
NO_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True, eq=False)
class SymbolColumn:
    """A column of symbols.

    Attributes:
        codes: For each event, the position of its symbol in `symbols`. `len(symbols)` is a gap.
        quantities: For whole numbers that may be codes or amounts, the number that each symbol
            stands for, or NaN for a stray word such as `NA`. None where the symbols are known to be
            only names.
        is_text: Whether the symbols are free text, which a model splits into words.
    """

    name: str
    codes: Unsigned
    symbols: list[Any]
    quantities: Floats | None = None
    is_text: bool = False

    @property
    def kind(self) -> ColumnKind:
        return "symbol" if self.quantities is None else "whole"

    def gaps(self) -> int:
        """The number of rows without a value."""
        return int(np.count_nonzero(self.codes == len(self.symbols)))

    def at(self, rows: Rows) -> SymbolColumn:
        """These rows, with all the symbols."""
        return replace(self, codes=self.codes[rows])

    def without_unused(self) -> SymbolColumn:
        """The column with only the symbols that its rows have."""
        used, codes = np.unique(self.codes, return_inverse=True)
        used = used[used < len(self.symbols)]
        quantities = None if self.quantities is None else self.quantities[used]
        symbols = [self.symbols[code] for code in used.tolist()]
        return replace(self, codes=narrowed(codes), symbols=symbols, quantities=quantities)


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """A column of measurements, with one value for each event. NaN is a gap."""

    name: str
    values: Floats

    @property
    def kind(self) -> ColumnKind:
        return "number"

    def gaps(self) -> int:
        """The number of rows without a value."""
        return int(np.count_nonzero(np.isnan(self.values)))

    def at(self, rows: Rows) -> NumberColumn:
        return NumberColumn(self.name, self.values[rows])


Column = SymbolColumn | NumberColumn


@dataclass(frozen=True, eq=False)
class Times:
    """When each event happened.

    Attributes:
        instants: Microseconds since 1970 in UTC, or `NO_TIME`. A time without a zone counts as UTC.
        utc_offsets: The seconds by which each event's local clock is ahead of UTC, or None where
            all are 0.
    """

    name: str
    instants: Integers
    utc_offsets: NDArray[np.int32] | None = None

    def gaps(self) -> int:
        """The number of rows without a time."""
        return int(np.count_nonzero(self.instants == NO_TIME))

    def at(self, rows: Rows) -> Times:
        offsets = None if self.utc_offsets is None else self.utc_offsets[rows]
        return Times(self.name, self.instants[rows], offsets)


@dataclass(frozen=True, eq=False)
class Events:
    """The events of all sequences, end to end: sequence i owns `offsets[i]:offsets[i + 1]`.

    Attributes:
        times: None unless the table has real times. A counter that only gives the order is none.
        repeats: How often each row was observed, where that is not always once. Histograms share
            their counts, which have the narrowest unsigned type that holds them.
        ordered: Whether a sequence's rows are in the order in which they happened, with rows of
            unknown time last. Histograms are not: each row is one symbol, with its count in
            `repeats`.
        listed: Whether the user listed the columns in `value`. Two such lists pair by position.
    """

    offsets: Integers
    columns: tuple[Column, ...]
    times: Times | None = None
    repeats: NDArray[np.integer[Any]] | None = None
    ordered: bool = True
    listed: bool = False

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def rows(self) -> int:
        """The number of rows, over all sequences."""
        return int(self.offsets[-1])

    def lengths(self) -> Integers:
        """The number of observations in each sequence. With `repeats`, none may be empty."""
        if self.repeats is None:
            return np.diff(self.offsets)
        return row_totals(self.offsets, self.repeats)

    def gaps(self) -> list[int]:
        """The number of rows without a value in each column, and then of those without a time."""
        return [*(column.gaps() for column in self.columns), self.times.gaps() if self.times else 0]

    def at(self, offsets: Integers, rows: Rows) -> Events:
        """These rows, as the sequences that `offsets` marks out among them."""
        return replace(
            self,
            offsets=offsets,
            columns=tuple(column.at(rows) for column in self.columns),
            times=self.times and self.times.at(rows),
            repeats=None if self.repeats is None else self.repeats[rows],
        )

    def where(self, kept: NDArray[np.bool_]) -> Events:
        """The rows that a mask keeps. Every sequence keeps its place, even if it is left empty."""
        return self.at(offsets_of(kept)[self.offsets], kept)

    def take(self, sequences: ArrayLike) -> Events:
        """The sequences at these positions, in that order."""
        return self.at(*self.rows_of(sequences))

    def sample(self, sequences: Integers, longest: int | None = None) -> Events:
        """As in `Log`. It is to be used without the rest."""
        starts, stops = self.offsets[sequences], self.offsets[sequences + 1]
        if longest and self.ordered:
            stops = np.minimum(stops, starts + longest)
        elif len(sequences) == len(self):
            return self
        return self.at(*ranges(starts, stops)).trimmed()

    def trimmed(self) -> Events:
        """Without most unused symbols, of which a column of receipt numbers may have millions."""
        columns = (
            c.without_unused()
            if isinstance(c, SymbolColumn) and len(c.symbols) >= len(c.codes) // 4
            else c
            for c in self.columns
        )
        return replace(self, columns=tuple(columns))

    @property
    def excerpt(self) -> Events:
        return self

    def mapped(self, change: Callable[[Events], Events]) -> Events:
        return change(self)

    def rows_of(self, sequences: ArrayLike) -> tuple[Integers, Integers]:
        """The arguments of `at` that take these sequences."""
        positions = np.asarray(sequences, np.int64)
        return ranges(self.offsets[positions], self.offsets[positions + 1])

    def rows_between(self, starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
        """The offsets and the rows of observations `starts[i]:stops[i]` of each sequence i.

        A row with repeats is listed once for each of its observations in that range.
        """
        origins = offsets_of(self.lengths())[:-1]
        offsets, rows = ranges(origins + starts, origins + stops)
        if self.repeats is not None:
            rows = expanded(np.arange(self.rows), self.repeats)[rows]
        return offsets, rows

    def select(self, names: Iterable[str], *, timed: bool = True) -> Events:
        """The columns with these names, and the times if `timed`. No array is copied."""
        kept = set(names)
        columns = tuple(column for column in self.columns if column.name in kept)
        return replace(self, columns=columns, times=self.times if timed else None)


class Log(Protocol):
    """The events of one side, wherever they are: an `Events` here, or spread over a cluster."""

    def __len__(self) -> int: ...

    @property
    def rows(self) -> int:
        """The number of rows, over all sequences."""

    @property
    def excerpt(self) -> Events:
        """Rows that are at hand, and that show what kinds of values each column holds."""

    def sample(self, sequences: Integers, longest: int | None = None) -> Events:
        """The sequences at these rising positions, with their first `longest` rows if in order."""

    def mapped(self, change: Callable[[Events], Events]) -> Self:
        """The log after a `change` of columns, which treats each row by itself."""
