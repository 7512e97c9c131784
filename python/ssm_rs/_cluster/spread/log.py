"""The events of one side, spread over the workers of a cluster."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssm_rs._base.errors import InputError
from ssm_rs._cluster.jobs import Held, JobLoop
from ssm_rs._data.arrays import Integers, Unsigned
from ssm_rs._data.concatenation import concatenated
from ssm_rs._data.events import Events
from ssm_rs._data.ragged import narrowed, offsets_of

Change = Callable[[Events], Events]


class Share:
    """What a worker keeps of some ids: their events, if they have any, and what reading showed.

    Both are kept pickled. Symbols and ids take a fifth of the room that way, Dask knows their size,
    and memory that it frees by spilling them goes back to the system. The events' arrays lie
    outside their pickle, so that using them copies none.
    """

    def __init__(self, events: Events | None, findings: object) -> None:
        buffers: list[pickle.PickleBuffer] = []
        self._events = pickle.dumps(events, 5, buffer_callback=buffers.append)
        self._arrays = [np.array(each.raw()) for each in buffers]
        self._findings = pickle.dumps(findings, 5)

    def __sizeof__(self) -> int:
        return sum(map(len, (self._events, self._findings, *self._arrays)))

    @property
    def events(self) -> Any:
        return pickle.loads(self._events, buffers=[each.data.toreadonly() for each in self._arrays])

    @property
    def findings(self) -> Any:
        return pickle.loads(self._findings)


@dataclass(frozen=True, eq=False)
class Placement:
    """Where each sequence of a side is: its share, and its row there. Rows rise with positions.

    Attributes:
        counts: The number of sequences in each share.
    """

    shares: Unsigned
    rows: Unsigned
    counts: Integers

    @classmethod
    def of(cls, counts: Integers, order: Integers) -> Placement:
        """`order` has each sequence's place among those of all the shares, end to end."""
        shares = np.arange(len(counts)).repeat(counts)[order]
        return cls(narrowed(shares), narrowed(order - offsets_of(counts)[shares]), counts)

    def split(self, positions: Integers) -> tuple[list[tuple[int, Integers]], Integers]:
        """The rows of `positions` in each share that has some, and their places among all those."""
        shares = self.shares[positions]
        order = np.argsort(shares, kind="stable")
        rows, offsets = (
            self.rows[positions[order]].astype(np.int64),
            offsets_of(np.bincount(shares)),
        )
        places = np.empty(len(order), np.int64)
        places[order] = np.arange(len(order))
        filled = np.flatnonzero(np.diff(offsets)).tolist()
        return [(at, rows[offsets[at] : offsets[at + 1]]) for at in filled], places


@dataclass(frozen=True, eq=False)
class SpreadLog:
    """A `Log` whose events are in shares on the workers.

    Attributes:
        shares: The future of each `Share`.
        sizes: The number of rows in each share.
        changes: What is done to the events of a share, each time that they are used.
    """

    jobs: JobLoop
    shares: Held
    placement: Placement
    sizes: list[int]
    excerpt: Events
    changes: tuple[Change, ...]

    def __len__(self) -> int:
        return len(self.placement.shares)

    @property
    def rows(self) -> int:
        return sum(self.sizes)

    def mapped(self, change: Change) -> SpreadLog:
        return replace(self, excerpt=change(self.excerpt), changes=(*self.changes, change))

    def sample(self, sequences: Integers, longest: int | None = None) -> Events:
        parts, places = self.placement.split(sequences)
        found = self.jobs.map("Sampling", lambda part: self.task(*part, _cut, longest), parts)
        return concatenated(found).take(places)

    def task(self, share: int, rows: Integers | None, *then: Any) -> tuple[Any, ...]:
        """A job's task: a function and its arguments, `then`, applied to a share or its `rows`."""
        expected = [int(self.placement.counts[share]), self.sizes[share]]
        return _applied, self.shares[share], expected, rows, list(self.changes), list(then)


def _applied(
    share: Share, expected: list[int], rows: Integers | None, changes: list[Change], then: list[Any]
) -> Any:
    events = share.events
    if events is None or [len(events), events.rows] != expected:
        raise InputError(
            "a part of the table was read again after a worker was lost, and had changed. Call "
            "again once the table is complete"
        )
    events = events if rows is None else events.take(rows).trimmed()
    return then[0](functools.reduce(lambda each, change: change(each), changes, events), *then[1:])


def _cut(events: Events, longest: int | None) -> Events:
    return events.sample(np.arange(len(events)), longest)
