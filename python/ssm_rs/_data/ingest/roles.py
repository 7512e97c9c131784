"""Which columns of a table are the id, the time, the values, the counts and the block keys."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Kind
from ssm_rs._data.ingest.cells import is_vector
from ssm_rs._data.ingest.guesses import IdChoice, Sampled, choose_time
from ssm_rs._data.ingest.times import looks_like_time
from ssm_rs._data.kinds import EVERY_COLUMN, AskedKind
from ssm_rs._data.names import is_id_name, is_owner_name, is_time_name, name_key
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.table import TEXT, Table

# The first rows of some columns, by position.
Sample = Mapping[int, Sampled]

# A table with more columns is a wide vector, and is searched beyond them by names and types alone.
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
        self._kinds: dict[int, AskedKind] = {
            column: kind
            for name, kind in options.kinds.items()
            if name != EVERY_COLUMN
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
                f"that are named, but has only {listed(self._names)}{hint * table.guesses_header}"
            )

    def roles(self) -> Roles:
        """Of the columns that are not named, one is the id, one the time, and the rest values."""
        options, id, row_numbers = self._options, self._named("id"), []
        seeks_time = options.order is None and (options.keep_order or options.value is None)
        sample = self._sample([*id, *self._free] if not id or seeks_time else [])
        kinds = {
            column: self._time_kind(sample[column]) for column in self._free if column in sample
        }
        free = list(self._free)
        if not id:
            id = [self._id(sample, kinds)]
            if id[0] != free[0] and not kinds[free[0]] and not sample[free[0]].recurs:
                row_numbers += [free.pop(0)] if free[0] not in self._expected else []
            free.remove(id[0])
        kinds = {c: its for c, its in kinds.items() if c in free and c not in self._kinds}
        found = self._time(sample, kinds, id[0]) if seeks_time else []
        listed = self._named("value")
        values = listed or [column for column in free if column not in found]
        values = values if listed or options.missing else self._without_lists(values)
        time, count, block = map(self._named, ("order", "count", "block"))
        return Roles(
            id, time or found, values, count, block, bool(found), listed or free, row_numbers
        )

    def kinds(self, values: list[int], kind: Kind | None) -> dict[int, AskedKind]:
        """The kinds of those `values` that have one: given alone, as a model's, or for all."""
        kinds: dict[int, AskedKind] = {}
        for column in values:
            expected = self._expected.get(column)
            if self._options.kinds.get(EVERY_COLUMN) or expected == "text":
                kinds[column] = "text"
            elif kind or expected == "symbol":
                kinds[column] = kind or "discrete"
        return kinds | {column: self._kinds[column] for column in values if column in self._kinds}

    def _named(self, role: str) -> list[int]:
        return [column for column, its in self._role_of.items() if its == role]

    def _without_lists(self, values: list[int]) -> list[int]:
        """Lists of many lengths, such as tags, are no vectors. Other values can do without them."""
        lists = [column for column, cells in self._table.head(values).items() if _is_ragged(cells)]
        if not 0 < len(lists) < len(values):
            return values
        warn(
            f"the lists in {listed([self._names[column] for column in lists])} differ in length, "
            "and are left out. Give each item a row, or confirm with ignore="
        )
        return [column for column in values if column not in lists]

    def _sample(self, columns: list[int]) -> dict[int, Sampled]:
        try:
            head = self._table.head(columns)
        except InputError:
            # Beside listed values, a column that cannot be read is merely not the time or the id.
            if self._options.value is None:
                raise
            head = dict.fromkeys(columns, pa.array([], TEXT))
        return {at: Sampled(at, self._names[at], cells) for at, cells in head.items()}

    def _id(self, sample: Sample, kinds: Mapping[int, str | None]) -> int:
        first, *others = (sample[column] for column in self._free)
        values = [each for each in (first, *others) if not kinds[each.position]]
        if len(self._free) > _MOST_SEARCHED:
            values = [
                each
                for each in values
                if each.position < _MOST_SEARCHED
                or is_id_name(each.name)
                or is_owner_name(each.name)
            ]
        is_taken = first.position in self._expected and not is_owner_name(first.name, or_id=False)
        if self._options.value is None and len(others) < 2 and first in values and not is_taken:
            return first.position  # the only other column holds the values
        rivals = [c for c in values if c is not first and c.position not in self._expected]
        named_times = self._sample(self._named("order")[:1]).values()
        dates = [*named_times, *(sample[at] for at, kind in kinds.items() if kind == "date")]
        choice = IdChoice(first, rivals, values, dates, len(first.cells) < self._table.head_rows)
        return choice.choose(is_taken=is_taken).position

    def _time(self, sample: Sample, kinds: Mapping[int, str | None], id: int) -> list[int]:
        """The column of dates or time stamps, and a column of times of day that completes it."""
        dates = [column for column, kind in kinds.items() if kind == "date"]
        dates = [column for column in dates if column in self._expected] or dates
        if not dates:
            return []
        date = choose_time([sample[column] for column in dates], sample[id], self._options).position
        clocks = [c for c, kind in kinds.items() if kind == "clock" and abs(c - date) == 1]
        clocks = [column for column in clocks if is_time_name(self._names[column])]
        return [date, *clocks[-1:]] if clocks and _are_whole_days(sample[date].cells) else [date]

    def _time_kind(self, sampled: Sampled) -> str | None:
        column, name, cells = sampled.position, sampled.name, sampled.cells
        if column in self._expected:
            return "date" if self._expected[column] == "time" else None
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
        if not found and role in ("value", "ignore"):  # the keys of a JSON object
            keys = enumerate(map(name_key, names))
            found = [i for i, key in keys if key.startswith(f"{name_key(name)}.")]
            found = [i for i in found if i not in table.spare]
        if not found and role in ("id", "order", "value", "ignore") and "," in name:
            return [column for part in name.split(",") for column in self._find(role, part)]
        if not found:
            guessed = f" (guessed: {', '.join(table.guesses())})" if table.guesses() else ""
            raise InputError(
                f"there is no column {shown(name)}{guessed}. Choose {role}= from {listed(names)}"
            )
        return found


def _is_ragged(cells: pa.Array) -> bool:
    """Whether these are lists, of which over a tenth lack the commonest length. Fewer are slips."""
    if not (is_vector(cells) and len(cells)):
        return False
    lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
    return bool(np.bincount(lengths)[1:].max(initial=0) < 0.9 * len(cells))


def _are_whole_days(cells: pa.Array) -> bool:
    """Whether no cell shows a time of day other than midnight."""
    texts = cells.slice(0, _SAMPLE_ROWS).cast(TEXT)
    clocks = pc.match_substring(pc.replace_substring_regex(texts, r"[ T]0?0:00(:00)?\b.*", ""), ":")
    return not pc.any(clocks).as_py()
