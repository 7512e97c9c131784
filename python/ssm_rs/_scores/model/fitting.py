"""Fetches the sample that the core asks for, and has it fit a model to that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Integers
from ssm_rs._data.core_events import CoreEvents, core_events, keys_of
from ssm_rs._data.events import Log
from ssm_rs._engine.settings import fit_config
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.trust.known import Known
from ssm_rs._scores.trust.neighbours import Blocks


def fit_parameters(
    logs: Sequence[Log],
    lengths: Sequence[Integers],
    blocks: Blocks | None,
    known: Known,
    runner: Runner,
    sides: Sides | None = None,
) -> Parameters:
    """The model of one or two sides with the same columns, whose ids have so many events.

    If the logs are those of `sides`, it also learns their contacts and the right side's names.
    """
    sample = _core.Sample(
        [lengths[side].astype(np.uint64) for side in (0, -1)],
        [logs[side].rows for side in (0, -1)],
        blocks and [side.astype(np.uint32) for side in blocks],
        [np.column_stack(pairs).astype(np.uint32) for pairs in (known.true, known.false)],
        fit_config(),
    )
    left, *right = (core_events(log.sample(*sample.ids(side > 0))) for side, log in enumerate(logs))
    if sides:
        left, right[0] = (
            replace(events, id_keys=keys_of([ids[at] for at in sample.ids(side > 0)[0].tolist()]))
            for side, (events, ids) in enumerate(zip((left, *right), sides.ids, strict=True))
        )
        right[0] = _renamed(right[0], *sides.paired[2:])
    with runner.stage("Fitting") as control:
        return Parameters(sample.fit(left, right[0] if right else None, control))


def _renamed(events: CoreEvents, names: list[str], time: str | None) -> CoreEvents:
    columns = [(name, *column[1:]) for name, column in zip(names, events.columns, strict=True)]
    times = (time, *events.times[1:]) if events.times and time is not None else events.times
    return replace(events, columns=columns, times=times)
