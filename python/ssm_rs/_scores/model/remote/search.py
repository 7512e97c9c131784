"""A model's search as jobs: each compares some sequences with one band of the other side."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._data.events import Log
from ssm_rs._data.ragged import CHUNK
from ssm_rs._engine.jobs import Held, Job, jobs_of
from ssm_rs._engine.residents import Affinity, Line, Resident, Residents
from ssm_rs._scores.model.bands import bands
from ssm_rs._scores.model.lists import offer, renumbered, turned_round
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.model.remote import band as on_worker
from ssm_rs._scores.model.remote.shards import Shards, copied
from ssm_rs._scores.model.search import Question, Search
from ssm_rs._scores.trust.neighbours import Blocks

# Building a band takes about as long as searching it for this share of its number of sequences.
_BUILDING = 0.25


class ClusterProfiles:
    """The profiles of both sides on a cluster, with the bands that each worker has built."""

    def __init__(self, parameters: Parameters, logs: tuple[Log, Log], runner: Runner) -> None:
        self.jobs, self.weights, self.runner = jobs_of(runner), parameters.weights, runner
        self.sides = [Shards(log, at, parameters, runner, self.jobs) for at, log in enumerate(logs)]
        self.residents: Residents = {}


@dataclass(frozen=True, eq=False)
class Band:
    """The rising positions of a band's `members`, and the rising numbers of their `blocks`."""

    members: Integers
    blocks: Integers
    indexed: bool
    resident: Resident


class ClusterSearch(Search):
    """The search on a cluster. It gives the lists of `ModelSearch`, to the bit."""

    def __init__(self, profiles: ClusterProfiles, blocks: Blocks | None) -> None:
        left, right = profiles.sides
        super().__init__((len(left.sizes), len(right.sizes)), blocks, profiles.runner)
        self.profiles, self._sides, self._jobs = profiles, profiles.sides, profiles.jobs
        self._bands: dict[tuple[int, bool], list[Band]] = {}

    def evidence(self, left: ArrayLike, right: ArrayLike) -> NDArray[np.float32]:
        ends = np.asarray(left, np.int64), np.asarray(right, np.int64)
        found = self._listed_evidence(*ends)
        lacking = np.flatnonzero(found == -np.inf)
        chunks = [lacking[chunk] for chunk in self._sides[0].chunks(ends[0][lacking])]

        def task(pairs: Integers) -> tuple[Any, ...]:
            sides = [side.gathered(its[pairs]) for side, its in zip(self._sides, ends, strict=True)]
            return on_worker.evidence, sides, self.profiles.weights

        for pairs, evidence in zip(chunks, self._jobs.map("Scoring", task, chunks), strict=True):
            found[pairs] = evidence
        return found

    def lines(
        self,
        side: int,
        among: int,
        rows: Integers,
        task: Callable[[Band], tuple[Any, ...]],
        *,
        exact: bool = False,
        tag: object = None,
    ) -> list[Line]:
        """The jobs that compare `rows` of `side` with each band of `among` that has their blocks.

        `task` gives a function of `on_worker` and its last arguments. A job's tag is `tag`, its
        band, and its places in `rows`.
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
                    yield Job(made, (tag, band, places))

        for band in self._bands_of(among, exact):
            asking = groups(band)
            if count := sum(shards.chunk_count(rows[group]) for group in asking):
                worth = _BUILDING * len(band.members) * count / sum(map(len, asking))
                lines.append(Line(band.resident, jobs(band), count, worth))
        return lines

    def answers(
        self, lines: Sequence[Line], later: Sequence[Resident] = ()
    ) -> AbstractContextManager[Iterator[Any]]:
        """The tag and the answer of each job. Spare workers build what is needed `later`."""
        dealer = Affinity(lines, self.profiles.residents, later, self._jobs.taken())
        return self._jobs.answers("Searching", sum(line.count for line in lines), dealer)

    def _answer(self, *questions: Question) -> None:
        lines = []
        for asked in questions:
            task = functools.partial(_nearest, asked)
            lines += self.lines(asked.side, asked.among, asked.rows, task, tag=asked)
        # An index is searched in both directions, so a worker that has none may start on either.
        sides = (0, 1) if self.is_approximate else ()
        later = [band.resident for side in sides for band in self._bands_of(side, exact=False)]
        with self.answers(lines, later) as answers:
            for (asked, band, places), (forward, backward) in answers:
                forward, rows = renumbered(forward, band.members), asked.rows[places]
                offer(asked.own, forward, places)
                if asked.other and backward:
                    offer(asked.other, renumbered(backward, rows), band.members)
                elif asked.other:
                    offer(asked.other, *turned_round(forward, rows))

    def _best_two(self, rows: Integers) -> NDArray[np.float32]:
        left, right = self._sides
        few = Held(lambda: [self._jobs.submit(copied, left.gathered(rows))])

        def task(members: Integers) -> tuple[Any, ...]:
            asking = few[0], self.blocks[0][rows]
            asked = right.gathered(members), self.blocks[1][members]
            return on_worker.first_choices, *asking, *asked, self.profiles.weights

        found = np.hstack(self._jobs.map("Checking", task, right.members()))
        return -np.sort(-found, axis=1)[:, :2]

    def _bands_of(self, side: int, exact: bool) -> list[Band]:
        key = side, exact or not self.is_approximate
        if key not in self._bands:
            indexed = self.indexed & (not exact)
            found = bands(self.blocks[side], indexed, self._sides[side].sizes)
            self._bands[key] = [self._band(side, members, indexed) for members in found]
        return self._bands[key]

    def _band(self, side: int, members: Integers, indexed: NDArray[np.bool_]) -> Band:
        shards, codes, weights = self._sides[side], self.blocks[side], self.profiles.weights
        blocks = np.flatnonzero(np.bincount(codes[members]))
        is_indexed = bool(indexed[blocks[0]])

        def task(threads: int) -> tuple[Any, ...]:
            within = np.searchsorted(blocks, codes[members])
            return on_worker.Band, shards.gathered(members), weights, within, is_indexed, threads

        # An index, or the tables of an exact search, take up to half as much as the profiles.
        size = int(1.5 * shards.sizes[members].sum())
        return Band(members, blocks, is_indexed, Resident(task, size))

    def _listed_evidence(self, left: Integers, right: Integers) -> NDArray[np.float32]:
        """The evidence of the pairs that the left sequences' lists hold, and −∞ for the others."""
        found = np.full(len(left), -np.inf, np.float32)
        for start in range(0, len(left), CHUNK) if self._found else ():
            lists, some = self.across(1)[0], slice(start, start + CHUNK)
            at, places = np.nonzero(lists.others[left[some]] == right[some, None])
            found[start + at] = lists.closeness[left[start + at], places]
        return found


def _nearest(asked: Question, band: Band) -> tuple[Any, ...]:
    return on_worker.nearest, asked.depth, 0 if band.indexed else asked.back
