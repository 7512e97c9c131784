"""Singling out: the attack of someone who knows a few whole events of a person."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._data.contents import Contents
from ssm_rs._data.events import Column, NumberColumn, Times
from ssm_rs._data.ragged import contiguous
from ssm_rs._data.symbols import number_objects

# A column of values, or the times.
Field = Column | Times

# The most events that the attacker knows, and how many a limit on the risk applies to.
MOST_KNOWN, LIMITED = 4, 2


def fields_of(whole: Contents) -> list[Field]:
    """What an event consists of."""
    events = whole.events
    return [events.times, *events.columns] if events.times else list(events.columns)


def unicity(
    whole: Contents, fields: Iterable[Field], runner: Runner, most: int = MOST_KNOWN
) -> dict[int, float]:
    """The share of the ids that are singled out by 1 to `most` events, each known in `fields`.

    The attacker knows an id's block key too. No row of `whole` may have repeats.
    """
    offsets, keys = whole.events.offsets.astype(np.int64), []
    for field in fields:
        keys.append(keys_of(field))
        if isinstance(field, Times) and field.utc_offsets is not None:
            keys.append(field.utc_offsets.astype(np.int64))
    if whole.blocks is not None:
        keys.append(number_objects(whole.blocks)[0].astype(np.int64).repeat(whole.lengths))
    with runner.stage("Singling out") as control:
        return dict(enumerate(_core.unicity(offsets, contiguous(*keys), most, control), 1))


def keys_of(field: Field) -> Integers:
    """A number for each row, which is equal where the cells are. All gaps are equal."""
    if isinstance(field, NumberColumn):
        # Adding zero turns −0 into 0.
        return np.where(np.isnan(field.values), np.nan, field.values + 0.0).view(np.int64)
    return field.instants if isinstance(field, Times) else field.codes.astype(np.int64)
