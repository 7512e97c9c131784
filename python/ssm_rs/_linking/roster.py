"""What a linker holds of one side: a summary of each id."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.contents import Contents
from ssm_rs._data.events import NO_TIME, Events, NumberColumn
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.label_json import to_json
from ssm_rs._data.symbol_keys import symbol_keys
from ssm_rs._data.symbols import shown, symbol_key
from ssm_rs._linking.drift import check_drift
from ssm_rs._scores.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Roster:
    """The ids of one side, sorted as a table's are if they can be, with a row for each.

    Attributes:
        blocks: Each id's block key, if the side has them.
        latest: The instant of each id's last event, or `NO_TIME`.
        carries: What the views need of each id's last event, as src/model/counting.rs lays it out.
        batches: A digest of each batch that was counted.
        familiar: For each view, the largest share of a batch's tokens that the model knew.
    """

    ids: list[Any]
    blocks: list[Any] | None
    lengths: Integers
    latest: Integers
    carries: Floats
    tallies: _core.Tallies
    batches: tuple[str, ...]
    familiar: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """A side after a change.

    Attributes:
        origins: Each id's position before it, or −1 for a new id.
        unchanged: The same, but −1 also for an id that got events.
    """

    roster: Roster
    origins: Integers
    unchanged: Integers

    def profiles(
        self, parameters: Parameters, side: int, earlier: _core.Profiles | None, runner: Runner
    ) -> _core.Profiles:
        """The ids' profiles. Those of unchanged ids are taken from the `earlier` ones, if any."""
        places = np.full(len(self.unchanged), -1) if earlier is None else self.unchanged.copy()
        changed = np.flatnonzero(places < 0)
        with runner.stage("Summarising") as control:
            made = self.roster.tallies.profiles(parameters.core, side, changed, control)
        if earlier is None:
            return made
        places[changed] = len(earlier) + np.arange(len(changed))
        joined = _core.Profiles.joined([earlier, made], places.astype(np.uint32))
        # Without a copy, outdated and forgotten profiles would stay in memory.
        return joined if len(places) - len(changed) == len(earlier) else joined.compacted()


def empty_roster(parameters: Parameters) -> Roster:
    views, none, no_tokens = len(parameters.views), np.zeros(0, np.int64), np.zeros(0, np.uint32)
    tallies = _core.Tallies(views, no_tokens, no_tokens, np.zeros(0))
    carries = np.zeros((0, parameters.core.carry_size()))
    return Roster([], None, none, none, carries, tallies, (), np.zeros(views))


def as_it_is(roster: Roster) -> Step:
    return Step(roster, *[np.arange(len(roster.ids))] * 2)


def without(roster: Roster, ids: Sequence[Any], side: str) -> Step:
    """The side with all that it holds of these ids removed."""
    found = IdIndex(roster.ids).find_all(ids)
    if unknown := [id_ for id_, at in zip(ids, found.tolist(), strict=True) if at < 0]:
        warn(
            f"the {side} side has nothing to forget of {len(unknown):,} of these ids, such as "
            f"{shown(unknown[0])}"
        )
    kept = np.setdiff1d(np.arange(len(roster.ids)), found)
    rest = replace(
        roster,
        ids=[roster.ids[at] for at in kept.tolist()],
        blocks=roster.blocks and [roster.blocks[at] for at in kept.tolist()],
        lengths=roster.lengths[kept],
        latest=roster.latest[kept],
        carries=roster.carries[kept],
        tallies=roster.tallies.plus(roster.tallies, kept, np.full(len(kept), -1), _core.Control(0)),
    )
    return Step(rest, kept, kept)


def extended(
    roster: Roster, batch: Contents, parameters: Parameters, side: int, runner: Runner
) -> Step:
    """The side with the events of `batch` added."""
    name = f"the new {('left', 'right')[side]} events" + f" in {batch.name!r}" * bool(batch.name)
    events = parameters.conformed(batch.events)
    found, batches = IdIndex(roster.ids).find_distinct(batch.ids), roster.batches
    # Without times or a file, equal batches may well be different events.
    if batch.name or batch.events.times:
        if (digest := _digest(batch.ids, replace(events, times=batch.events.times))) not in batches:
            batches += (digest,)
        elif (found >= 0).any():
            warn(f"{name} were added before, and are not counted again")
            return as_it_is(roster)
    _check_labels(roster, batch, found)
    latest = _latest(batch, _rows(roster.latest, found, NO_TIME), name)
    carries = _rows(roster.carries, found, np.nan)
    with runner.stage("Summarising") as control:
        given = parameters.for_core(events)
        counted = parameters.core.count(given, side, carries.reshape(-1), control)
    familiar = check_drift(events, counted, parameters, side, roster.familiar, name)

    old, new = len(roster.ids), np.flatnonzero(found < 0).tolist()
    ids = roster.ids + [batch.ids[at] for at in new]
    blocks = batch.blocks and (roster.blocks or []) + [batch.blocks[at] for at in new]
    try:
        order = sorted(range(len(ids)), key=ids.__getitem__)
    except TypeError:
        order = list(range(len(ids)))
    found[new] = np.arange(old, len(ids))
    theirs = np.full(len(ids), -1)
    theirs[found] = np.arange(len(found))
    ours = np.array(order)
    theirs, ours = theirs[ours], np.where(ours < old, ours, -1)
    unchanged = np.where(theirs < 0, ours, -1)
    stacked = np.where(theirs < 0, ours, old + theirs)
    grown = Roster(
        [ids[at] for at in order],
        blocks and [blocks[at] for at in order],
        _rows(roster.lengths, ours, 0) + _rows(batch.lengths.astype(np.int64), theirs, 0),
        np.concatenate([roster.latest, latest])[stacked],
        np.concatenate([roster.carries, carries])[stacked],
        roster.tallies.plus(counted, ours, theirs, _core.Control(runner.threads)),
        batches,
        familiar,
    )
    return Step(grown, ours, unchanged)


def _rows(array: NDArray[Any], positions: Integers, filler: float) -> NDArray[Any]:
    """These rows of `array`, with `filler` for −1."""
    rows = np.full((len(positions), *array.shape[1:]), filler, array.dtype)
    rows[positions >= 0] = array[positions[positions >= 0]]
    return rows


def _digest(ids: Sequence[Any], events: Events) -> str:
    """Saved linkers hold these, so the same events must always give the same."""
    arrays: list[Any] = [symbol_keys(list(ids)), events.offsets.astype(np.int64)]
    for column in events.columns:
        if isinstance(column, NumberColumn):
            arrays.append(column.values)
        else:
            arrays.append(np.append(symbol_keys(column.symbols), np.uint64(0))[column.codes])
    arrays += [events.times.instants] if events.times else []
    arrays += [] if events.repeats is None else [events.repeats.astype(np.int64)]
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()[:32]


def _check_labels(roster: Roster, batch: Contents, found: Integers) -> None:
    """Refuse ids and block keys that could not be saved, or that contradict the earlier ones."""
    for labels in (batch.ids, batch.blocks or ()):
        if not set(map(type, labels)) <= {int, str}:
            list(map(to_json, labels))
    if roster.ids and (roster.blocks is None) != (batch.blocks is None):
        had = "no block keys" if roster.blocks is None else "block keys"
        raise InputError(f"the earlier events had {had}. Give block= every time or never")
    if roster.blocks and batch.blocks:
        for id_, key, at in zip(batch.ids, batch.blocks, found.tolist(), strict=True):
            if at >= 0 and symbol_key(key) != symbol_key(roster.blocks[at]):
                raise InputError(
                    f"id {shown(id_)} has the block key {shown(key)}, but had "
                    f"{shown(roster.blocks[at])}. To move it, forget it and add its events again"
                )


def _latest(batch: Contents, before: Integers, name: str) -> Integers:
    """The last instant of each id of `batch`. Warns of those that go back behind `before`."""
    if (times := batch.events.times) is None:
        return before
    starts, never = batch.events.offsets[:-1], np.iinfo(np.int64).max
    first = np.minimum.reduceat(np.where(times.instants == NO_TIME, never, times.instants), starts)
    if len(late := np.flatnonzero(first < before)):
        warn(
            f"{name} go back in time for {len(late):,} of their ids, such as "
            f"{shown(batch.ids[late[0]])}. They are counted as if they came next, so links may "
            "differ a little from those of match. If the batches overlap, their common events now "
            "count twice: forget those ids and add their events again"
        )
    return np.maximum(before, np.maximum.reduceat(times.instants, starts))
