"""Which column holds the ids and which the times, by what a table's first rows show.

A wrong id gives links that look fine and mean nothing. So the first column gives way only where
both its values and the names speak for another, and any doubt is a warning that names the others.
"""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import warn
from ssm_rs._data import names
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.events import NO_TIME
from ssm_rs._data.ingest.dates import DAY
from ssm_rs._data.ingest.numbers import as_floats, spelt
from ssm_rs._data.ingest.times import sampled_instants
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.table import TEXT, gaps_in

# Fewer rows than this show nothing, and only the names are judged.
_LEAST_ROWS = 20
# Up to so many values are more likely kinds of event than ids. Words may be more than codes.
_HANDFUL, _HANDFUL_OF_WORDS = 12, 64
# The share of pairs of rows from which something counts as the rule, despite a few slips.
_NEARLY_ALL = 0.95
# Rows resemble each other if they agree in a column so many deviations more often than by chance.
_LEAST_Z = 5
# Measurements agree if they fall in the same one of so many quantiles.
_BINS = 16
# So many cells, evenly spread, show whether a column holds measurements.
_TRIED = 128
_MOST_NAMED = 3


@dataclass(eq=False)
class Sampled:
    """The first rows of the column at `position`."""

    position: int
    name: str
    cells: pa.Array

    @cached_property
    def fractions(self) -> Floats | None:
        """The numbers, if most have a fraction, which no id has."""
        some = self.cells[:: len(self.cells) // _TRIED + 1]
        for mark in (".", ","):
            numbers = as_floats(some, mark)
            if 2 * np.sum(numbers > np.floor(numbers)) > len(numbers):
                return as_floats(self.cells, mark)
        return None

    @cached_property
    def codes(self) -> Integers:
        """A number for each value or bin, and −1 for a gap or for what cannot be compared."""
        if (numbers := self.fractions) is not None:
            edges = np.nanquantile(numbers, np.arange(1, _BINS) / _BINS)
            return np.asarray(edges.searchsorted(numbers), np.int64)
        codes = np.full(len(self.cells), -1)
        with contextlib.suppress(pa.ArrowException):
            encoded = getattr(self.cells, "storage", self.cells).dictionary_encode()
            codes[:] = encoded.indices.fill_null(-1)
        return codes if (gaps := gaps_in(self.cells)) is None else np.where(gaps, -1, codes)

    @cached_property
    def counts(self) -> Integers:
        """How many rows have each value."""
        counts = np.bincount(self.codes[self.codes >= 0])
        return counts[counts > 0]

    @cached_property
    def pairs(self) -> tuple[Integers, Integers]:
        """Random pairs of rows that have the same value here."""
        rows = np.random.default_rng(0).permutation(np.flatnonzero(self.codes >= 0))
        rows = rows[self.codes[rows].argsort(kind="stable")]
        same = self.codes[rows[1:]] == self.codes[rows[:-1]]
        return rows[1:][same], rows[:-1][same]

    @property
    def recurs(self) -> bool:
        return bool(self.counts.max(initial=0) > 1)

    @property
    def is_handful(self) -> bool:
        """Whether a few values take turns. A few long runs are the start of a sorted table."""
        distinct = len(self.counts)
        if distinct > _HANDFUL_OF_WORDS or np.count_nonzero(np.diff(self.codes)) <= distinct:
            return False
        are_words = self.cells.type == TEXT and spelt(self.cells, r"\D*").mean() > 0.5
        return bool(distinct <= _HANDFUL or are_words)

    @property
    def chance(self) -> float:
        """How often two random rows agree."""
        rows = len(self.codes)
        return float(np.sum(self.counts * (self.counts - 1.0)) / max(rows * (rows - 1), 1))

    def agreement(self, other: "Sampled") -> float:
        """How often two rows with one value here agree in `other`."""
        first, second = (other.codes[rows] for rows in self.pairs)
        return float(np.count_nonzero((first == second) & (first >= 0)) / max(len(first), 1))

    def predicts(self, other: "Sampled") -> bool:
        """Whether rows with one value here resemble each other in `other`."""
        count, chance = len(self.pairs[0]), other.chance
        excess = count * (self.agreement(other) - chance)
        return bool(excess > _LEAST_Z * np.sqrt(1 + count * chance * (1 - chance)))

    def counts_rows(self) -> bool:
        """Whether it holds integers that go up by 1, or distinct ones under an index's name."""
        is_index = names.is_index_name(self.name)
        if names.is_owner_name(self.name) and not is_index:
            return False
        if self.cells.type == TEXT or pa.types.is_integer(self.cells.type):
            with contextlib.suppress(pa.ArrowInvalid):
                self.cells[:1].cast(pa.int64())  # a failed cast of them all is slow
                numbers = self.cells.cast(pa.int64()).to_numpy()
                steps = np.diff(np.sort(numbers) if is_index else numbers)
                return len(steps) > 0 and bool((steps > 0 if is_index else steps == 1).all())
        return False


@dataclass(eq=False)
class IdChoice:
    """Weighs the first free column against the others.

    Attributes:
        others: Those that may be the id.
        values: Those that hold no times.
        dates: Those that hold dates or time stamps.
        is_whole: Whether the table has no rows beyond these.
    """

    first: Sampled
    others: Sequence[Sampled]
    values: Sequence[Sampled]
    dates: Sequence[Sampled]
    is_whole: bool

    def choose(self, *, is_taken: bool) -> Sampled:
        """The column of ids. The first `is_taken` if it is known to hold a model's values."""
        has_owner = any(names.is_owner_name(column.name) for column in self.others)
        has_owner &= not names.is_owner_name(self.first.name)
        cannot_be = is_taken or self.first not in self.values or self.first.counts_rows()
        cannot_be |= has_owner and self.first.fractions is not None
        chosen, rivals = self._after_first(is_taken) if cannot_be else self._against_first()
        owners = [
            c for c in self.others if names.is_owner_name(c.name) and names.is_id_name(c.name)
        ]
        if doubts := [c.name for c in dict.fromkeys(rivals + owners) if c is not chosen]:
            warn(
                f"the column {shown(chosen.name)} is taken as the id, though "
                f"{' or '.join(map(shown, doubts[:_MOST_NAMED]))} may be meant. Name the right one "
                "with id="
            )
        return chosen

    def _after_first(self, is_taken: bool) -> tuple[Sampled, list[Sampled]]:
        """The id and its rivals, where the first column holds times, row numbers or amounts."""
        owners = [c for c in self.others if names.is_owner_name(c.name)]
        owners = sorted(_ids_first(owners), key=lambda column: not self._fits(column, named=True))
        ids = [c for c in self.others if names.is_id_name(c.name)]
        if owners:
            earlier = [c for c in ids if c.position < owners[0].position]
            return owners[0], earlier + list(filter(self._fits, owners))
        shown_by_values = self._shown_by_values()
        if self.first in self.values and not (ids or is_taken):
            return self._of_single_rows(shown_by_values)
        rivals = ids + shown_by_values + [*self.others, self.first] * is_taken
        if rivals:
            return rivals[0], rivals
        return self.first, list(self.others) if len(self.values) > 1 else []

    def _against_first(self) -> tuple[Sampled, list[Sampled]]:
        """The id and its rivals, where the first column may well be it."""
        first = self.first
        is_event = names.is_event_name(first.name)
        if names.is_owner_name(first.name, or_id=False):
            return first, []
        owners = [column for column in self.others if names.is_owner_name(column.name)]
        if len(first.cells) < _LEAST_ROWS:
            return first, [c for c in owners if is_event or (c.recurs and not first.recurs)]
        owners = _ids_first(column for column in owners if self._fits(column, named=True))
        if not first.recurs:
            return (owners[0], owners) if owners else self._of_single_rows(self._shown_by_values())
        if names.is_owner_name(first.name):
            return first, owners if owners and self._is_episode(first) else []
        if self._is_episode(first):
            rivals = self._around_first(owners)
        elif first.is_handful or is_event:
            rivals = owners + self._shown_by_values()
            rivals = [c for c in rivals if len(c.counts) > len(first.counts)]
        else:
            rivals = []
        return (rivals[0], rivals) if rivals and is_event else (first, rivals + owners)

    def _around_first(self, owners: list[Sampled]) -> list[Sampled]:
        """The columns that stay the same throughout each transaction, as its customer does."""
        found = owners + list(filter(self._fits, self.others))
        return [c for c in found if self.first.agreement(c) >= _NEARLY_ALL * np.mean(c.codes >= 0)]

    def _of_single_rows(self, rivals: list[Sampled]) -> tuple[Sampled, list[Sampled]]:
        """Ids that do not recur here may yet do so further down, as in a panel that is sorted."""
        return (rivals[0] if rivals and self.dates and self.is_whole else self.first), rivals

    def _shown_by_values(self) -> list[Sampled]:
        """The columns that fit, and whose rows resemble each other.

        Those named as ids lead, and then those whose rows most often share a time, as in a visit.
        """
        found = [
            column
            for column in filter(self._fits, self.others)
            if names.is_id_name(column.name)
            or any(column.predicts(c) for c in self.values if c is not column)
        ]
        return _ids_first(sorted(found, key=lambda c: -sum(map(c.agreement, self.dates))))

    def _fits(self, column: Sampled, *, named: bool = False) -> bool:
        """An id recurs over time. It is not one of a handful of values, unless `named` as an id."""
        if len(column.cells) < _LEAST_ROWS or column.fractions is not None or not column.recurs:
            return False
        are_many = len(column.counts) > _HANDFUL or (named and names.is_id_name(column.name))
        return are_many and not self._is_episode(column)

    def _is_episode(self, column: Sampled) -> bool:
        """Whether all the rows of a value have one time, as those of a transaction do."""
        times = [date for date in self.dates if date.chance < 1 / 2]
        return bool(times) and all(column.agreement(date) >= _NEARLY_ALL for date in times)


def _ids_first(columns: Iterable[Sampled]) -> list[Sampled]:
    return sorted(columns, key=lambda column: not names.is_id_name(column.name))


def choose_time(dates: Sequence[Sampled], id: Sampled, options: Options) -> Sampled:
    """Of several columns of dates, the one that says when the events happened."""
    if len(dates) == 1:
        return dates[0]
    # A date of birth or of signing up varies far less than the time of the events.
    most = max(len(date.counts) for date in dates)
    varied = [date for date in dates if 2 * len(date.counts) > most] or list(dates)
    if id.recurs:
        changing = [d for d in dates if id.agreement(d) < _NEARLY_ALL * np.mean(d.codes >= 0) ** 2]
    else:
        changing = varied
    chosen = next((date for date in varied if date in changing), varied[0])
    earlier = [d for d in changing if d is not chosen and _precedes(d, chosen, options)]
    if names.is_receipt_time_name(chosen.name):
        own = [date for date in earlier if not names.is_receipt_time_name(date.name)]
        if own:
            return choose_time(own, id, options)
    if earlier:
        warn(
            f"the column {shown(chosen.name)} is taken as the time, though the events may have "
            f"happened earlier, at {listed([date.name for date in earlier[:_MOST_NAMED]])}. Name "
            "the right one with order="
        )
    return chosen


def _precedes(first: Sampled, second: Sampled, options: Options) -> bool:
    """Whether times come before others, and are not merely their days or in another zone."""
    ours, theirs = (sampled_instants(each.name, each.cells, options) for each in (first, second))
    both = (ours != NO_TIME) & (theirs != NO_TIME)
    ours, theirs = ours[both], theirs[both]
    if 2 * len(ours) <= len(both) or np.mean(ours <= theirs) < _NEARLY_ALL:
        return False
    if names.is_receipt_time_name(second.name):
        return bool((ours < theirs).any())
    return bool(len(np.unique(theirs - ours)) > 2 and (ours != theirs // DAY * DAY).any())
