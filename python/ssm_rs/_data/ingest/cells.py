"""The checks that each row must pass: nothing missing, numbers finite, counts whole."""

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._base.errors import InputError, NoRowsError, warn
from ssm_rs._base.limits import MAX_DIMENSION, MAX_LENGTH, check_limit
from ssm_rs._data.arrays import Integers
from ssm_rs._data.counts import first_bad_count
from ssm_rs._data.ingest.numbers import Flags, as_floats, find_mark, is_no_value, is_number
from ssm_rs._data.kinds import measurement_rule
from ssm_rs._data.options import Mark, Missing
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.table import TEXT, Batch, gaps_in

# With a larger share of ids empty, they are more likely left out on purpose than lost.
_MOST_LOST_IDS = 0.3


class Gaps:
    """Refuses the rows that lack something, or drops and counts them."""

    def __init__(self, names: list[str], missing: Missing) -> None:
        self._names, self._drop = names, missing == "drop"
        self._seen = self.kept = 0
        self._example = ""

    def without(self, batch: Batch, places: Iterable[int]) -> Batch:
        """The rows in which none of the columns at `places` is empty, null or NaN."""
        self._seen += len(batch)
        self.kept += len(batch)
        found = enumerate(gaps_in(batch.columns[place]) for place in places)
        gaps = {place: lacking for place, lacking in found if lacking is not None}
        if not gaps:
            return batch
        lacking = np.logical_or.reduce(list(gaps.values()))
        if not self._drop:
            row = int(lacking.argmax())
            name = next(self._names[place] for place in gaps if gaps[place][row])
            remedy = 'Fill it in, or leave such rows out with missing="drop"'
            # Reports and pivot tables write each id once, in the first of its rows.
            if row > 0 and 0 in gaps and gaps[0][row] and gaps[0].mean() > _MOST_LOST_IDS:
                remedy = (
                    f"Nor do {gaps[0].mean():.0%} of the rows here. If an empty id stands for the "
                    'one above it, fill the ids down first: missing="drop" would lose those rows'
                )
            raise batch.error(
                row, f"the column {shown(name)} has no value (it is empty, null or NaN). {remedy}"
            )
        return self._dropping(batch, lacking)

    def without_words(self, batch: Batch, measured: Iterable[int]) -> Batch:
        """Also drop the rows with the likes of `n/a` in the columns at the places `measured`."""
        texts = [batch.columns[place] for place in measured if batch.columns[place].type == TEXT]
        if not texts:
            return batch
        return self._dropping(batch, np.logical_or.reduce(list(map(is_no_value, texts))))

    def absorb(self, other: "Gaps") -> None:
        """Add the counts of other rows of the same table."""
        self._seen, self.kept = self._seen + other._seen, self.kept + other.kept
        self._example = self._example or other._example

    def nothing_left(self) -> InputError:
        cause = "every row lacks a value" if self._seen else "the table is empty"
        return NoRowsError(f"{cause}: it needs at least 1 row of data")

    def report(self, source: str) -> None:
        if self.kept < self._seen:
            warn(
                f"dropped {self._seen - self.kept:,} of the {self._seen:,} rows of {source} for a "
                f"missing value, such as {self._example}"
            )

    def _dropping(self, batch: Batch, lacking: Flags) -> Batch:
        if not lacking.any():
            return batch
        self._example = self._example or batch.place(int(lacking.argmax()))
        self.kept -= int(lacking.sum())
        return batch.filter(~lacking)


def is_vector(column: pa.Array) -> bool:
    """Whether each cell is a list."""
    return hasattr(column.type, "value_field") and not pa.types.is_map(column.type)


def components(batch: Batch, name: str, column: pa.Array) -> Iterator[pa.Array]:
    """A column as it is, or one column for each place of its vectors."""
    if not is_vector(column):
        yield column
        return
    lengths = np.asarray(pc.list_value_length(column))
    size = int(lengths[0])
    check_limit("dimensions", size, MAX_DIMENSION, "Give one row an observation.")
    if size == 0 or (lengths != size).any():
        row = int((lengths != size).argmax())
        raise batch.error(
            row,
            f"the column {shown(name)} holds a list of {lengths[row]} values. A list is one "
            "observation, so all need the same length above 0; for a list of observations, "
            "give each a row, or leave the column out with ignore=",
        )
    flat = column.flatten()
    for place in range(size):
        yield flat.take(np.arange(place, len(flat), size))


def no_measurement(batch: Batch, row: int, name: str, column: pa.Array, mark: Mark) -> InputError:
    """Why a cell among measurements is not a finite number."""
    cell, rule = column.slice(row, 1), measurement_rule()
    is_unread = np.isnan(as_floats(cell, mark)[0]) and not pa.types.is_floating(cell.type)
    if cell.type == TEXT and is_no_value(cell)[0]:
        rule = 'That is not a number: fill it in, or leave such rows out with missing="drop"'
    elif cell.type == TEXT and is_unread and is_number(cell, None)[0]:
        rule = f"The decimal mark is taken to be {mark!r}: use one throughout, or pass decimal="
    elif is_unread:
        rule = 'That is not a number: correct it, or pass kind="discrete" for symbols'
    found = f"{shown(cell[0].as_py())} among the measurements of the column {shown(name)}"
    return batch.error(row, f"{found}. {rule}")


def repeat_counts(batch: Batch, name: str, column: pa.Array, mark: Mark | None) -> Integers:
    """The column as whole numbers from 0 to the limit."""
    counts = None
    if not pa.types.is_temporal(column.type):
        with contextlib.suppress(pa.ArrowException):
            column.slice(0, 1).cast(pa.int64())
            counts = np.asarray(column.cast(pa.int64()))
    if counts is None:
        counts = as_floats(column, mark or find_mark([[column]], continental=True))
    if (row := first_bad_count(counts)) is not None:
        raise batch.error(
            row,
            f"the count {shown(column[row].as_py())} in the column {shown(name)} is not a whole "
            f"number from 0 to {MAX_LENGTH:,}. Multiply frequencies by their sample size and round",
        )
    return counts.astype(np.int64)
