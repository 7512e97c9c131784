"""Puts the events of several tables with the same columns end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssm_rs._data.events import Column, Events, NumberColumn, SymbolColumn, Times
from ssm_rs._data.ragged import offsets_of, unsigned_type


def concatenated(parts: Sequence[Events]) -> Events:
    """The sequences of each part in turn. The parts must agree in the kinds of their columns."""
    first = parts[0]
    times = [part.times for part in parts if part.times]
    repeats = [part.repeats for part in parts if part.repeats is not None]
    return replace(
        first,
        offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        columns=tuple(map(_column, zip(*(part.columns for part in parts), strict=True))),
        times=_times(times) if times else None,
        repeats=np.concatenate(repeats) if repeats else None,
    )


def _column(parts: Sequence[Any]) -> Column:
    if isinstance(parts[0], NumberColumn):
        return NumberColumn(parts[0].name, np.concatenate([part.values for part in parts]))
    code_of: dict[Any, int] = {}
    tables = [[code_of.setdefault(each, len(code_of)) for each in part.symbols] for part in parts]
    quantities = None if parts[0].quantities is None else np.empty(len(code_of))
    codes = []
    for part, table in zip(parts, tables, strict=True):
        codes.append(np.array([*table, len(code_of)], unsigned_type(len(code_of)))[part.codes])
        if quantities is not None:
            quantities[table] = part.quantities
    return SymbolColumn(
        parts[0].name, np.concatenate(codes), list(code_of), quantities, parts[0].is_text
    )


def _times(parts: Sequence[Times]) -> Times:
    instants = np.concatenate([part.instants for part in parts])
    if all(part.utc_offsets is None for part in parts):
        return Times(parts[0].name, instants, None)
    offsets = [
        np.zeros(len(part.instants), np.int32) if part.utc_offsets is None else part.utc_offsets
        for part in parts
    ]
    return Times(parts[0].name, instants, np.concatenate(offsets))
