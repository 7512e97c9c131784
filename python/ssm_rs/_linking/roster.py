"""What a linker holds of one side: a summary of each id."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import InputError
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.contents import Contents
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.label_json import to_json
from ssm_rs._data.precedent import Precedent
from ssm_rs._data.symbols import shown, symbol_key
from ssm_rs._linking.batches import Batch
from ssm_rs._linking.drift import check_drift
from ssm_rs._linking.history import History, bare_history
from ssm_rs._linking.rows import Rows, no_rows, rows_at
from ssm_rs._scores.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Roster:
    """The ids of one side, sorted as a table's are if they can be, with a row for each.

    Attributes:
        blocks: Each id's block key, if the side has them.
        carries: What the views need of each id's last event, as src/model/counting.rs lays it out.
        tallies: The counts of each id's tokens, as src/linker/tallies.rs packs them.
        familiar: For each view, the largest share of a batch's tokens that the model knew.
        precedent: How the side's tables are read.
    """

    ids: list[Any]
    blocks: list[Any] | None
    lengths: Integers
    carries: Floats
    tallies: Rows
    history: History
    familiar: Floats
    precedent: Precedent | None

    @cached_property
    def index(self) -> IdIndex:
        return IdIndex(self.ids)

    def check_blocks(self, table: Contents) -> None:
        """Refuse a table unless it has block keys just if this side has."""
        if self.ids and (self.blocks is None) != (table.blocks is None):
            had = "no block keys" if self.blocks is None else "block keys"
            raise InputError(f"the earlier events had {had}. Give block= every time or never")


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

    def without(self, ids: Sequence[Any]) -> Step:
        """This change, and then the removal of all that is held of these ids."""
        old = self.roster
        if not ids or (found := old.index.find_all(ids)).max() < 0:
            return self
        kept = np.setdiff1d(np.arange(len(old.ids)), found)
        rest = replace(
            old,
            ids=_picked(old.ids, kept),
            blocks=old.blocks and _picked(old.blocks, kept),
            lengths=old.lengths[kept],
            carries=old.carries[kept],
            tallies=old.tallies.take(kept),
            history=old.history.take(kept),
        )
        return Step(rest, self.origins[kept], self.unchanged[kept])

    def profiles(
        self, parameters: Parameters, side: int, earlier: _core.Profiles | None, runner: Runner
    ) -> _core.Profiles:
        """The ids' profiles. Those of unchanged ids are taken from the `earlier` ones, if any."""
        places = np.full(len(self.unchanged), -1) if earlier is None else self.unchanged.copy()
        changed, tallies = np.flatnonzero(places < 0), self.roster.tallies
        with runner.stage("Summarising") as control:
            made = _core.tally_profiles(parameters.core, tallies, side > 0, changed, control)
        if earlier is None:
            return made
        places[changed] = len(earlier) + np.arange(len(changed))
        joined = _core.Profiles.joined([earlier, made], places.astype(np.uint32))
        # Without a copy, outdated and forgotten profiles would stay in memory.
        return joined if len(places) - len(changed) == len(earlier) else joined.compacted()


def empty_roster(parameters: Parameters) -> Roster:
    none, carries = np.zeros(0, np.int64), np.zeros((0, parameters.core.carry_size()))
    familiar = np.zeros(len(parameters.views))
    return Roster(
        [], None, none, carries, no_rows(np.uint8), bare_history((), none), familiar, None
    )


def as_it_is(roster: Roster) -> Step:
    return Step(roster, *[np.arange(len(roster.ids))] * 2)


def extended(roster: Roster, batch: Batch, parameters: Parameters, runner: Runner) -> Step:
    """The side with those events of `batch` added that it has not counted."""
    table, side, model = batch.table, batch.side, parameters.core
    found = roster.index.find_distinct(table.ids)
    if not (is_new := roster.history.unseen(batch, found)).any():
        return as_it_is(roster)
    _check_labels(roster, table, found)
    events, active = batch.events, np.arange(len(found))
    if not is_new.all():
        active = np.unique(batch.owners[is_new])
        events = events.where(is_new).take(active)
    carries = rows_at(roster.carries, found[active], np.nan)
    with runner.stage("Summarising") as control:
        counted = Rows(*model.count(parameters.for_core(events), side, carries.ravel(), control))
        summed = Rows(*_core.add_tallies(model, roster.tallies, found[active], counted, control))
    familiar = check_drift(events, counted, parameters, side, roster.familiar, batch.name)

    old, new = len(roster.ids), np.flatnonzero(found < 0)
    ids = roster.ids + _picked(table.ids, new)
    blocks = table.blocks and (roster.blocks or []) + _picked(table.blocks, new)
    try:
        order = np.array(sorted(range(len(ids)), key=ids.__getitem__))
    except TypeError:
        order = np.arange(len(ids))
    places, theirs = found.copy(), np.full(len(ids), -1)
    places[new] = np.arange(old, len(ids))
    theirs[places[active]] = np.arange(len(active))
    theirs, ours = theirs[order], np.where(order < old, order, -1)
    grown = Roster(
        _picked(ids, order),
        blocks and _picked(blocks, order),
        rows_at(roster.lengths, ours, 0) + rows_at(events.lengths().astype(np.int64), theirs, 0),
        np.concatenate([roster.carries, carries])[np.where(theirs < 0, ours, old + theirs)],
        roster.tallies.spliced(summed, ours, theirs),
        roster.history.extended(batch, is_new, found, ours, rows_at(active, theirs, -1)),
        familiar,
        batch.precedent,
    )
    return Step(grown, ours, np.where(theirs < 0, ours, -1))


def _picked(labels: Sequence[Any], positions: Integers) -> list[Any]:
    return list(map(labels.__getitem__, positions.tolist()))


def _check_labels(roster: Roster, table: Contents, found: Integers) -> None:
    """Refuse ids and block keys that could not be saved, or that contradict the earlier ones."""
    for labels in (table.ids, table.blocks or ()):
        if not set(map(type, labels)) <= {int, str}:
            list(map(to_json, labels))
    roster.check_blocks(table)
    if roster.blocks and table.blocks:
        for id_, key, at in zip(table.ids, table.blocks, found.tolist(), strict=True):
            if at >= 0 and symbol_key(key) != symbol_key(roster.blocks[at]):
                raise InputError(
                    f"id {shown(id_)} has the block key {shown(key)}, but had "
                    f"{shown(roster.blocks[at])}. To move it, forget it and add its events again"
                )
