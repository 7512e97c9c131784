"""What every format's reader gives: named columns, in batches that know their lines."""

import abc
import contextlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import InputError

BATCH_ROWS = 2**17
# What is guessed about a table is guessed from so many rows, or in a wide one so many cells. A few
# hundred ids recur in them even if the table has a million.
HEAD_ROWS, _HEAD_CELLS, _LEAST_HEAD_ROWS = 2**15, 2**19, 256
TEXT = pa.large_string()
# What people and programs write where a number is missing, in any letter case.
NO_VALUE = r"|-+|\.|\?|#?n/?a|<na>|nan|null|none|\\n|missing"


@dataclass(frozen=True)
class Batch:
    """Some rows of the chosen columns, with the number by which a user finds each row.

    `unit` says what the numbers count. For rows from several files, it puts a number into words.
    """

    columns: list[pa.Array]
    numbers: range | NDArray[Any]
    unit: str | Callable[[int], str] = "line"

    def __len__(self) -> int:
        return len(self.numbers)

    def place(self, row: int) -> str:
        """Where a user finds a row."""
        number = int(self.numbers[row])
        return self.unit(number) if callable(self.unit) else f"{self.unit} {number}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def filter(self, kept: NDArray[np.bool_]) -> "Batch":
        mask, numbers = pa.array(kept), self.numbers
        if isinstance(numbers, range):
            numbers = np.arange(numbers.start, numbers.stop)
        return Batch([column.filter(mask) for column in self.columns], numbers[kept], self.unit)


Batches = Generator[Batch, None, None]


class Table(abc.ABC):
    """A file or a frame with one row an observation."""

    names: list[str]
    # Columns that are read only if they are named: row numbers, empty ones, partition keys.
    spare: frozenset[int] = frozenset()
    # Whether its first row is a header only by a guess.
    guesses_header: bool = False
    # Whether the rows after its `head` can be read only once.
    is_read_once: bool = False
    # Whether the dialect is one that goes with decimal commas.
    is_continental: bool = False
    # The decimal mark with which typed numbers are spelt. It holds for the whole table.
    decimal: Literal[".", ","] | None = None
    # For each column, the `MarkEvidence` from which that was chosen.
    marks: Sequence[Any] = ()
    # Whether a column that has no values is left out of the file, as a key of JSON is.
    omits_gaps: bool = False
    # Whether the first row looks like a header; None if its cells do not tell.
    header_vote: bool | None = True

    def guesses(self) -> list[str]:
        """What was guessed so far, where that is not the usual, in words for the user."""
        return []

    def type_of(self, column: int) -> pa.DataType | None:
        """The type of a column in the batches, if the file declares one."""
        return None

    @abc.abstractmethod
    def batches(self, columns: list[int]) -> Batches:
        """The rows of these columns. Text has the type `TEXT`."""

    @property
    def head_rows(self) -> int:
        """How many rows `head` gives, if there are as many."""
        return min(HEAD_ROWS, max(_HEAD_CELLS // len(self.names), _LEAST_HEAD_ROWS))

    def head(self, columns: list[int]) -> dict[int, pa.Array]:
        """The first rows of these columns. They are the same however the table is stored."""
        if lacking := [column for column in columns if column not in self._head]:
            parts: list[list[pa.Array]] = []
            rows = 0
            with contextlib.closing(self.batches(lacking)) as batches:
                for batch in batches:
                    parts.append([cells[: self.head_rows - rows] for cells in batch.columns])
                    if (rows := rows + len(batch)) >= self.head_rows:
                        break
            for place, column in enumerate(lacking):
                self._head[column] = _joined([part[place] for part in parts])
        return {column: self._head[column] for column in columns}

    @cached_property
    def _head(self) -> dict[int, pa.Array]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_head"}

    def files(self, columns: list[int]) -> list["Table"]:
        """A table for each of its files. Their batches of `columns` are in turn this one's."""
        return [self]

    def pieces(self, rows: int) -> list[tuple["Table", int]]:
        """Tables of about so many `rows` that hold this one's in turn, each with its own number.

        Another process can read each by itself. Finding them may take a pass over the file.
        """
        return [(self, sum(map(len, self.batches([0]))))]


def _joined(parts: list[pa.Array]) -> pa.Array:
    """Parts of another type than the first become gaps. Whoever reads the batches reports them."""
    kind = parts[0].type if parts else TEXT
    alike = [part if part.type == kind else pa.nulls(len(part), kind) for part in parts]
    return pa.concat_arrays(alike) if alike else pa.array([], kind)


def text_column(cells: tuple[NDArray[np.uint8], NDArray[np.int64]]) -> pa.Array:
    """A column of `TEXT` from the data and the offsets that a parser of the core gives."""
    data, offsets = cells
    return pa.Array.from_buffers(
        TEXT, len(offsets) - 1, [None, *map(pa.py_buffer, (offsets, data))]
    )


def text_offsets(column: pa.Array) -> NDArray[np.int64]:
    """Where each cell of a column of `TEXT` or large binary starts, and where the last one ends."""
    offsets = np.frombuffer(column.buffers()[1], np.int64, len(column) + 1, 8 * column.offset)
    return offsets if offsets.flags.aligned else offsets.copy()


def is_empty(column: pa.Array) -> NDArray[np.bool_]:
    """Which cells of such a column hold no bytes."""
    offsets = text_offsets(column)
    return np.asarray(offsets[1:] == offsets[:-1])


def gaps_in(column: pa.Array) -> NDArray[np.bool_] | None:
    """Which cells are empty, null or NaN, if any is."""
    found = None
    if column.null_count or pa.types.is_floating(column.type):
        found = np.asarray(column.is_null(nan_is_null=True))
    if column.type in (TEXT, pa.large_binary()):
        found = is_empty(column) if found is None else found | is_empty(column)
    return found if found is not None and found.any() else None
