"""A model's search as jobs: each compares some sequences with one band of the other side."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._cluster import band as on_worker
from ssm_rs._cluster.band import Lists
from ssm_rs._cluster.bands import bands
from ssm_rs._cluster.jobs import Job, jobs_of
from ssm_rs._cluster.residents import Affinity, Line, Resident, Residents
from ssm_rs._cluster.shards import SentModel, Shards
from ssm_rs._data.arrays import Integers
from ssm_rs._data.events import Log
from ssm_rs._engine.settings import search_config

# Building a band takes about as long as searching it for this share of its number of sequences.
_BUILDING = 0.25


class ClusterProfiles:
    """The profiles of both sides on a cluster, with the bands that each worker has built."""

    def __init__(self, model: _core.Model, logs: Sequence[Log], runner: Runner) -> None:
        self.jobs, self.model, self.config = jobs_of(runner), model, search_config(runner.exact)
        self.sent = self.jobs.sent(SentModel(*model.encode(), self.config))
        self.sides = [Shards(log, side, model, self.sent, runner) for side, log in enumerate(logs)]
        self.residents: Residents = {}


@dataclass(frozen=True, eq=False)
class Band:
    """The rising positions of a band's `members`, and the rising numbers of their `blocks`."""

    members: Integers
    blocks: Integers
    indexed: bool
    resident: Resident


class DaskExecutor:
    """The core's `Executor` on a cluster.

    Attributes:
        indexed: Whether each block is searched through an index. The search sets it.
    """

    def __init__(self, profiles: ClusterProfiles, blocks: tuple[Integers, Integers]) -> None:
        self.profiles, self._sides, self._jobs = profiles, profiles.sides, profiles.jobs
        self.blocks, self.indexed = blocks, np.zeros(0, bool)
        self._bands: dict[int, list[Band]] = {}

    def evidence(self, left: Integers, right: Integers) -> NDArray[np.float32]:
        found, chunks = np.empty(len(left), np.float32), list(self._sides[0].chunks(left))

        def task(pairs: Integers) -> tuple[Any, ...]:
            sides = [self._sides[0].gathered(left[pairs]), self._sides[1].gathered(right[pairs])]
            return on_worker.evidence, sides, self.profiles.sent[0]

        for pairs, evidence in zip(chunks, self._jobs.map("Scoring", task, chunks), strict=True):
            found[pairs] = evidence
        return found

    def nearest(
        self, side: int, among: int, rows: Integers, places: list[int], exact: bool
    ) -> list[Lists]:
        top, back = places
        own, theirs = _blank(len(rows), top), _blank(len(self.blocks[among]), back)

        def task(band: Band) -> tuple[Any, ...]:
            # What an index finds is turned round here, which is less to send.
            return on_worker.nearest, [top, 0 if band.indexed and not exact else back], exact

        with self.answers(self.lines(side, among, rows, task)) as answers:
            for (band, at), (forward, backward) in answers:
                members, evidence = forward = _renumbered(forward, band.members)
                _core.offer_lists(own, at, forward)
                if backward[0].size:
                    _core.offer_lists(theirs, band.members, _renumbered(backward, rows[at]))
                elif back:
                    owners, ranks = np.nonzero(members >= 0)
                    turned = rows[at[owners], None].astype(np.int32), evidence[owners, ranks, None]
                    _core.offer_lists(theirs, members[owners, ranks].astype(np.int64), turned)
        return [own, theirs]

    def lines(
        self, side: int, among: int, rows: Integers, task: Callable[[Band], tuple[Any, ...]]
    ) -> list[Line]:
        """The jobs that compare `rows` of `side` with each band of `among` that has their blocks.

        `task` gives a function of `on_worker` and its last arguments. A job's tag is its band,
        and its places in `rows`.
        """
        shards, codes, lines = self._sides[side], self.blocks[side][rows], []

        def groups(band: Band) -> list[Integers]:
            """The places of the rows that ask this band: those outside it, and those in it."""
            asking = np.isin(codes, band.blocks, kind="table")
            inside = side == among and np.isin(rows, band.members, kind="table")
            return [np.flatnonzero(asking & ~np.array(inside)), np.flatnonzero(inside)]

        def arguments(band: Band, places: Integers, is_inside: bool) -> tuple[Any, ...]:
            function, *rest = task(band)
            chosen, blocks = rows[places], np.searchsorted(band.blocks, codes[places])
            asking = np.searchsorted(band.members, chosen) if is_inside else shards.gathered(chosen)
            return function, asking, blocks, *rest

        def jobs(band: Band) -> Iterator[Job]:
            for is_inside, group in zip((False, True), groups(band), strict=True):
                for chunk in shards.chunks(rows[group]):
                    places = group[chunk]
                    made = functools.partial(arguments, band, places, is_inside)
                    yield Job(made, (band, places))

        for band in self._bands_of(among):
            asking = groups(band)
            if count := sum(shards.chunk_count(rows[group]) for group in asking):
                worth = _BUILDING * len(band.members) * count / sum(map(len, asking))
                lines.append(Line(band.resident, jobs(band), count, worth))
        return lines

    def answers(self, lines: Sequence[Line]) -> AbstractContextManager[Iterator[Any]]:
        """The tag and the answer of each job."""
        dealer = Affinity(lines, self.profiles.residents, self._jobs.taken())
        return self._jobs.answers("Searching", sum(line.count for line in lines), dealer)

    def _bands_of(self, side: int) -> list[Band]:
        if side not in self._bands:
            sizes, config = self._sides[side].sizes, self.profiles.config
            found = bands(self.blocks[side], self.indexed, sizes, config)
            self._bands[side] = [self._band(side, members) for members in found]
        return self._bands[side]

    def _band(self, side: int, members: Integers) -> Band:
        shards, codes, model = self._sides[side], self.blocks[side], self.profiles.sent
        blocks = np.flatnonzero(np.bincount(codes[members]))
        is_indexed = bool(self.indexed[blocks[0]])

        def task(threads: int) -> tuple[Any, ...]:
            within = np.searchsorted(blocks, codes[members])
            return on_worker.Band, shards.gathered(members), model[0], within, is_indexed, threads

        # An index, or the tables of an exact search, take up to half as much as the profiles.
        size = int(1.5 * shards.sizes[members].sum())
        return Band(members, blocks, is_indexed, Resident(task, size))


def _blank(owners: int, places: int) -> Lists:
    return np.full((owners, places), -1, np.int32), np.full((owners, places), -np.inf, np.float32)


def _renumbered(lists: Lists, positions: Integers) -> Lists:
    """The lists with member j as `positions[j]`."""
    return np.where(lists[0] < 0, -1, positions[lists[0]]).astype(np.int32), lists[1]
