"""Reading a database as the other kind, where its kind was only inferred."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Kind
from ssm_rs._data.columns import as_numbers, as_symbols, place_names, separated
from ssm_rs._data.contents import Contents, kind_of
from ssm_rs._data.events import Column, NumberColumn, SymbolColumn
from ssm_rs._data.kinds import EVERY_COLUMN, AskedKind
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Options
from ssm_rs._data.ragged import locate
from ssm_rs._data.symbols import shown


def as_kind(held: Contents, kind: Kind) -> Contents:
    """`held` with its symbols taken as numbers, or its numbers as symbols."""
    if held.kind == kind:
        return held
    held.require_joinable()
    return _converted(held.in_table_order(), kind)


def as_asked(saved: Contents, kind: Kind | None, options: Options) -> Contents:
    """A saved database has no columns to choose from, but the other options still apply."""
    if options.block is not None and saved.blocks is None:
        raise InputError("this database was saved without block keys. Read its table again")
    if kind not in (None, saved.kind) and not saved.kind_inferred:
        raise InputError(
            f'this database was saved as {saved.kind}, so it cannot have kind="{kind}". '
            "Read its table again"
        )
    if kind is not None:
        saved = replace(_converted(saved, kind), kind_inferred=False)
    saved = with_kinds(saved, options.kinds) if options.kinds else saved
    if options.timezone:
        warn("a saved database keeps the clock that it was read with, whatever timezone= says")
    if options.keep_order:
        return saved
    return replace(saved, events=replace(saved.events, ordered=False))


def with_kinds(held: Contents, kinds: Mapping[str, AskedKind]) -> Contents:
    """`held` with the columns of these names taken as these kinds."""
    kinds = {name_key(name): kind for name, kind in kinds.items()}
    asked = (kinds.get(name_key(c.name), kinds.get(EVERY_COLUMN)) for c in held.events.columns)
    pairs = zip(held.events.columns, asked, strict=True)
    return _with_columns(held, tuple(_column_as(held, c, kind) if kind else c for c, kind in pairs))


def _converted(held: Contents, kind: Kind) -> Contents:
    columns = held.events.columns
    if kind == "continuous" and len(columns) == 1 and isinstance(columns[0], SymbolColumn):
        first = columns[0].symbols[0]
        size = len(first) if isinstance(first, tuple) else 1
        columns = separated(columns[0], place_names(columns[0].name, size)) or columns
    return _with_columns(held, tuple(_column_as(held, column, kind) for column in columns))


def _with_columns(held: Contents, columns: tuple[Column, ...]) -> Contents:
    kind = kind_of(columns)
    if held.time_cells and kind != held.kind:
        held, kind = replace(held, time_cells=(), file_rows=None), "mixed"
    elif held.kind == "mixed" and held.events.times:
        kind = "mixed"  # the cells that the named scores would need were not kept
    events = replace(held.events, columns=columns)
    return replace(held, events=events, kind=kind, is_tally=held.is_tally and kind == "discrete")


def _column_as(held: Contents, column: Column, kind: AskedKind) -> Column:
    if kind != "continuous":
        return replace(as_symbols(column), quantities=None, is_text=kind == "text")
    if isinstance(column, NumberColumn):
        return column
    numbers = as_numbers(column)
    if (bad := np.isnan(numbers.values) & (column.codes != len(column.symbols))).any():
        row = int(bad.argmax())
        id, symbol = (
            held.ids[locate(held.events.offsets, row)[0]],
            column.symbols[column.codes[row]],
        )
        raise InputError(
            f"id {shown(id)} has the symbol {shown(symbol)}, which cannot be read as a "
            'measurement, so kind cannot be "continuous". Correct it, choose other columns with '
            'value=, or use a score for symbols ("gjs", "js")'
        )
    return numbers
