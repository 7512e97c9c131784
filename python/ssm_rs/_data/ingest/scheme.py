"""What a table's first rows decide about how all of it is read, whole or in parts."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from ssm_rs._base.errors import warn
from ssm_rs._base.limits import MAX_DIMENSION, check_limit
from ssm_rs._data.arrays import Kind
from ssm_rs._data.events import Column, Events, SymbolColumn
from ssm_rs._data.ingest.cells import is_vector
from ssm_rs._data.ingest.inference import sample_of, warn_of_codes
from ssm_rs._data.ingest.numbers import find_mark
from ssm_rs._data.ingest.roles import RoleFinder, Roles
from ssm_rs._data.kinds import EVERY_COLUMN, AskedKind
from ssm_rs._data.options import Dates, Mark, Options
from ssm_rs._data.precedent import Precedent, form_of, settings_of, with_roles
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.json_cells import Unpacking, find_objects
from ssm_rs._data.tables.table import TEXT, Table

_NOUNS = {"symbol": "symbols", "whole": "whole numbers", "number": "numbers"}


@dataclass(frozen=True)
class Scheme:
    """How to read the rows of a table. Columns are given by their positions in `names`.

    Attributes:
        source: What messages call the table.
        unpacking: What gives the stored table the columns `names`.
        options: With the decimal mark, once that is known.
        kind: That of the whole table, unless it is to be inferred.
        kinds: Those of the values that are not left to be inferred.
        numbers: The columns of measurements.
        numeric: Those, and the columns of whole numbers.
        given: The settings that were given rather than guessed.
        uses_time: False once a time column that was only found has proved unreadable.
    """

    source: str
    unpacking: Unpacking
    names: list[str]
    is_continental: bool
    roles: Roles
    options: Options
    kind: Kind | None
    kinds: Mapping[int, AskedKind]
    numbers: frozenset[int]
    numeric: frozenset[int]
    given: Mapping[str, Any]
    uses_time: bool = True

    def named(self, columns: Iterable[int]) -> list[str]:
        return [self.names[column] for column in columns]

    def with_numbers(self, columns: Iterable[int], mark: Mark | None) -> "Scheme":
        """The scheme once later rows have shown that these columns hold measurements too."""
        numbers, options = self.numbers.union(columns), replace(self.options, decimal=mark)
        return replace(self, options=options, numbers=numbers, numeric=self.numeric | numbers)

    def precedent(self, events: Events, dates: Dates | None) -> Precedent:
        """How the table was read. `dates` is the order of day and month, if the dates show it."""
        roles, options, used = self.roles, self.options, set(self.roles.used)
        named = {
            "id": roles.id,
            "order": [] if roles.time_is_found else roles.time,
            "count": roles.count,
            "block": roles.block,
            "value": [] if options.value is None else roles.values,
            "ignore": [column for column in range(len(self.names)) if column not in used],
        }
        kinds = dict(options.kinds)
        if self.kind or EVERY_COLUMN in kinds:
            kinds = {self.names[column]: kind for column, kind in self.kinds.items()}
        return {
            "columns": list(self.names),
            "time": self.names[roles.time[0]] if events.times else None,
            "roles": {role: self.named(columns) for role, columns in named.items() if columns},
            "kinds": kinds,
            "is_named": options.id is not None,
            "settings": {**({"dates": dates} if dates else {}), **self.given},
            "form": form_of(self.source),
        }

    def summary(self, table: Table, events: Events, gaps: list[int]) -> str:
        """What each column was taken for, given the table's `gaps`, and what was guessed."""
        roles, names = self.roles, self.named
        parts = [f"id {listed(names(roles.id))}"]
        if roles.time and (events.times or not roles.time_is_found):
            role = "time" if events.times else "order"
            parts.append(f"{role} {listed(names(roles.time))}{_note('', gaps[-1])}")
        if columns := events.columns:
            notes = map(_note, map(_noun, columns), gaps)
            parts.append(f"value {listed([column.name for column in columns], notes)}")
        others = {"count": roles.count, "block": roles.block, "row numbers": roles.row_numbers}
        parts += [f"{role} {listed(names(columns))}" for role, columns in others.items() if columns]
        guesses = [*table.guesses(), *["decimal commas"] * (self.options.decimal == ",")]
        return ", ".join(parts) + (f" ({', '.join(guesses)})" if guesses else "")


def scheme_of(
    table: Table, options: Options, kind: Kind | None, source: str
) -> tuple[Scheme, Table]:
    """The scheme, and the table that has its columns."""
    given, options = settings_of(options), with_roles(options, table.names)
    options = replace(options, decimal=options.decimal or table.decimal)
    unpacking = find_objects(table, options, kind)
    table = unpacking(table)
    finder = RoleFinder(table, options)
    roles = finder.roles()
    check_limit("dimensions", len(roles.values), MAX_DIMENSION, "Choose some with value=.")
    kinds = finder.kinds(roles.values, kind)
    head = {column: _flat(cells) for column, cells in table.head(roles.values).items()}
    samples = {
        at: sample_of(table.names[at], cells) for at, cells in head.items() if at not in kinds
    }
    kinds |= {column: "text" for column, sample in samples.items() if sample.is_free_text()}
    held = {at: sample.holds(options.decimal) for at, sample in samples.items() if at not in kinds}
    numbers = {column for column in kinds if kinds[column] == "continuous"}
    numeric = numbers | {column for column in held if held[column] != "words"}
    decimals = [column for column in held if held[column] == "decimals"]
    if (numbers or decimals) and options.decimal is None:
        texts = [column for column in sorted(numeric) if head[column].type == TEXT]
        options = replace(options, decimal=_decimal_mark(table, texts) if texts else None)
    mark = options.decimal or "."
    for column in decimals:
        name, its = table.names[column], samples[column].holds(mark)  # 1,234 may be whole
        if its == "decimals":
            numbers.add(column)
            if head[column].type == TEXT:
                warn_of_codes(name, head[column], mark)
        elif its == "words":
            warn(
                f"the decimal mark is taken to be {mark!r}, so the numbers in the column "
                f"{shown(name)} will count as symbols. Use one mark throughout, or confirm with "
                'kind="discrete"'
            )
    return Scheme(
        *(source, unpacking, table.names, table.is_continental, roles, options, kind, kinds),
        numbers=frozenset(numbers),
        numeric=frozenset(numeric),
        given=given,
    ), table


def _flat(cells: pa.Array) -> pa.Array:
    return cells.flatten() if is_vector(cells) else cells


def _decimal_mark(table: Table, texts: list[int]) -> Mark:
    """The table is read ahead for it, as a rule no further than its head."""
    with contextlib.closing(table.batches(texts)) as batches:
        rest = () if table.is_read_once else (batch.columns for batch in batches)
        parts = itertools.chain([table.head(texts).values()], rest)
        return find_mark((map(_flat, part) for part in parts), continental=table.is_continental)


def _noun(column: Column) -> str:
    return "text" if isinstance(column, SymbolColumn) and column.is_text else _NOUNS[column.kind]


def _note(noun: str, gaps: int) -> str:
    remarks = ", ".join(filter(None, (noun, f"{gaps:,} gap{'s' * (gaps > 1)}" * (gaps > 0))))
    return f" ({remarks})" if remarks else ""
