"""Which columns of a table are the id, the time, the values, the counts and the block keys."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Kind
from ssm_rs._data.ingest.times import looks_like_time
from ssm_rs._data.names import is_id_name, is_index_name, is_owner_name, is_time_name, name_key
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.table import TEXT, Table

# The first rows of some columns, by position.
Sample = Mapping[int, pa.Array]

# A table with more columns is a wide vector, and is searched for its time by name and type alone.
_MOST_SEARCHED = 64
_SAMPLE_ROWS = 4096


@dataclass(frozen=True)
class Roles:
    """Positions among a table's columns. `count` and `block` have at most one each.

    Attributes:
        time: One column, or a date and a time of day.
        time_is_found: Whether that was not named by `order`.
        joined: What the named scores take as values: `values`, and a found time unless the user
            listed the values.
        row_numbers: A first column that only numbers the rows, and is left out.
    """

    id: list[int]
    time: list[int]
    values: list[int]
    count: list[int]
    block: list[int]
    time_is_found: bool
    joined: list[int]
    row_numbers: list[int]

    @property
    def used(self) -> list[int]:
        return [*self.id, *self.time, *self.values, *self.count, *self.block]


class RoleFinder:
    """Resolves the columns that the options name, and chooses among the others."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._options, self._names = table, options, table.names
        self._role_of: dict[int, str] = {}
        for role, name in options.named:
            for column in self._find(role, str(name)):
                if (other := self._role_of.get(column)) and not other == role == "ignore":
                    raise InputError(
                        f"the column {shown(name)} is named as both {other} and {role}. "
                        "Name each column once"
                    )
                self._role_of[column] = role
        self._kinds: dict[int, Kind] = {
            column: kind
            for name, kind in options.kinds.items()
            for column in self._find("kind", name)
        }
        expected = {name_key(name): kind for name, kind in options.expected.items()}
        self._expected = {
            column: expected[key]
            for column, key in enumerate(map(name_key, self._names if expected else ()))
            if key in expected
        }
        taken = self._role_of.keys() | table.spare
        self._free = [column for column in range(len(self._names)) if column not in taken]
        if len(self._named("order")) > 2:
            raise InputError("order takes one column, or a date and a time of day")
        if len(self._free) < (options.id is None) + (options.value is None):
            hint = ". If one column holds them all, pass separator=" * (len(self._names) == 1)
            raise InputError(
                "the table needs a column of ids and at least one of values besides any others "
                f"that are named, but has only {listed(self._names)}{hint * table.is_text}"
            )

    def kinds(self, kind: Kind | None) -> dict[int, Kind]:
        """The columns whose kind is given, or is a model's unless all are to be of one `kind`."""
        symbols = [column for column, its in self._expected.items() if its == "symbol" and not kind]
        return {**dict.fromkeys(symbols, "discrete"), **self._kinds}

    def candidates(self) -> list[int]:
        """The columns that may get a role."""
        named = [column for column, role in self._role_of.items() if role != "ignore"]
        is_open = self._options.id is None or self._options.value is None or self._seeks_time()
        return sorted(named + self._free * is_open)

    def roles(self, sample: Sample) -> Roles:
        """Of the columns that are not named, one is the id, one the time, and the rest values."""
        free, id, row_numbers = list(self._free), self._named("id"), []
        if not id:
            id = [self._id(sample)]
            if id[0] != free[0] and not self._time_kind(free[0], sample):
                row_numbers.append(free.pop(0))
            free.remove(id[0])
        found = self._time(free, sample) if self._seeks_time() else []
        listed = self._named("value")
        values = listed or [column for column in free if column not in found]
        time, count, block = map(self._named, ("order", "count", "block"))
        return Roles(
            id, time or found, values, count, block, bool(found), listed or free, row_numbers
        )

    def _named(self, role: str) -> list[int]:
        return [column for column, its in self._role_of.items() if its == role]

    def _seeks_time(self) -> bool:
        options = self._options
        return options.order is None and (options.keep_order or options.value is None)

    def _id(self, sample: Sample) -> int:
        names, (first, *others) = self._names, self._free
        is_time = self._time_kind(first, sample) is not None
        if self._options.value is None and len(others) < 2 and not is_time:
            return first  # the only other column holds the values
        unknown = [column for column in others if column not in self._expected]
        owners = [column for column in unknown if is_owner_name(names[column])]
        ids = [column for column in unknown if is_id_name(names[column])]
        plausible = [column for column in ids if column in owners]
        chosen = first
        if (ids or owners) and (is_time or _counts_rows(names[first], sample.get(first))):
            chosen = (plausible or owners or ids)[0]
            plausible = [
                c for c in ids if c != chosen and (c < chosen or c in plausible or not owners)
            ]
        elif is_time and len(others) > (self._options.value is None):
            plausible = others
        if plausible:
            warn(
                f"the column {shown(names[chosen])} is taken as the id, though "
                f"{shown(names[plausible[0]])} may be meant. Name the right one with id="
            )
        return chosen

    def _time(self, free: list[int], sample: Sample) -> list[int]:
        """The column of dates or time stamps, and a column of times of day that completes it."""
        kinds = {c: self._time_kind(c, sample) for c in free if c not in self._kinds}
        dates = [column for column, kind in kinds.items() if kind == "date"]
        dates = [column for column in dates if column in self._expected] or dates
        if not dates:
            return []
        # A date of birth or of signing up varies far less than the time of the events.
        variety = [len(pc.unique(sample[column].slice(0, _SAMPLE_ROWS))) for column in dates]
        date = next(c for c, count in zip(dates, variety, strict=True) if 2 * count > max(variety))
        clocks = [c for c, kind in kinds.items() if kind == "clock" and abs(c - date) == 1]
        clocks = [column for column in clocks if is_time_name(self._names[column])]
        return [date, *clocks[-1:]] if clocks and _are_whole_days(sample[date]) else [date]

    def _time_kind(self, column: int, sample: Sample) -> str | None:
        if column not in sample:
            return None
        if column in self._expected:
            return "date" if self._expected[column] == "time" else None
        name, cells = self._names[column], sample[column]
        is_wide = len(self._free) > _MOST_SEARCHED
        if is_wide and column > 1 and not (is_time_name(name) or pa.types.is_temporal(cells.type)):
            return None
        return looks_like_time(name, cells, self._options)

    def _find(self, role: str, name: str) -> list[int]:
        names, table = self._names, self._table
        found = [i for i, each in enumerate(names) if each == name]
        found = found or [i for i, each in enumerate(names) if name_key(each) == name_key(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {shown(name)}. Rename all but one")
        if not found and role in ("id", "order", "value", "ignore") and "," in name:
            return [column for part in name.split(",") for column in self._find(role, part)]
        if not found:
            guessed = f" (guessed: {', '.join(table.guesses())})" if table.guesses() else ""
            raise InputError(
                f"there is no column {shown(name)}{guessed}. Choose {role}= from {listed(names)}"
            )
        return found


def _counts_rows(name: str, cells: pa.Array | None) -> bool:
    """Whether a column holds integers that go up by 1, or distinct ones under an index's name."""
    is_index = is_index_name(name)
    if cells is None or (is_owner_name(name) and not is_index):
        return False
    if cells.type == TEXT or pa.types.is_integer(cells.type):
        with contextlib.suppress(pa.ArrowInvalid):
            numbers = cells.slice(0, _SAMPLE_ROWS).cast(pa.int64()).to_numpy()
            steps = np.diff(np.sort(numbers) if is_index else numbers)
            return len(steps) > 0 and bool((steps > 0).all() if is_index else (steps == 1).all())
    return False


def _are_whole_days(cells: pa.Array) -> bool:
    """Whether no cell shows a time of day other than midnight."""
    texts = cells.slice(0, _SAMPLE_ROWS).cast(TEXT)
    clocks = pc.match_substring(pc.replace_substring_regex(texts, r"[ T]0?0:00(:00)?\b.*", ""), ":")
    return not pc.any(clocks).as_py()
