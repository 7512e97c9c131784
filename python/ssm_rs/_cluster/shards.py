"""The profiles of one side, in shards on the workers, and how a job gets those that it needs."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.cached import cached_property
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.jobs import Held, jobs_of
from ssm_rs._cluster.spread.log import Placement, SpreadLog
from ssm_rs._data.arrays import Integers
from ssm_rs._data.core_events import core_events
from ssm_rs._data.events import Events, Log
from ssm_rs._data.ragged import contiguous, narrowed, offsets_of

# A job takes at most so many sequences, or about so many bytes of their profiles.
_JOB_SEQUENCES, _JOB_BYTES = 2**13, 2**25

# Each thread gets about so many jobs, so that none waits long for the last.
_JOBS_PER_THREAD = 3

# A job that needs at least this part of a shard fetches all of it.
_WHOLE = 0.25


class Shard:
    """Profiles in a form that Dask can weigh, send and spill."""

    def __init__(self, profiles: _core.Profiles) -> None:
        self.profiles = profiles

    def __sizeof__(self) -> int:
        return int(self.profiles.sizes().sum())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, self.profiles.arrays()


class Shards:
    """One side's profiles. Events that the workers hold are summarised there.

    Attributes:
        sizes: The bytes of each sequence's profile.
    """

    def __init__(self, log: Log, side: int, model: _core.Model, sent: Held, runner: Runner):
        jobs = jobs_of(runner)
        # Jobs are counted before they are made, so this must not follow the cluster's size.
        self._jobs, self._least_jobs = jobs, _JOBS_PER_THREAD * jobs.workers.threads
        if isinstance(log, SpreadLog):
            self._summarise(log, side, sent)
        else:
            assert isinstance(log, Events)
            with runner.stage("Summarising") as control:
                self._send(model.profiles(core_events(log), side, control))

    def gathered(self, positions: Integers) -> list[Any]:
        """For a job's task: the argument from which `joined` gets the profiles at `positions`."""
        parts, places = self._placement.split(positions)
        sources = []
        for at, rows in parts:
            shard, count = self._held[at][0], self._placement.counts[at]
            if len(rows) < _WHOLE * count:
                # The worker that has the shard does this before its own jobs.
                sources.append([self._jobs.submit(_taken, shard, rows, priority=1), None])
            else:
                is_all = len(rows) == count and bool((np.diff(rows) == 1).all())
                sources.append([shard, None if is_all else rows])
        return [sources, places]

    def chunks(self, positions: Integers) -> Iterator[Integers]:
        """Split `positions` into jobs that each need few shards. Yields rising places in it."""
        order = np.argsort(self._placement.shares[positions], kind="stable")
        count = self.chunk_count(positions)
        return map(np.sort, np.array_split(order, count) if count else ())

    def chunk_count(self, positions: Integers) -> int:
        """Into how many jobs `chunks` splits these positions."""
        wanted = max(len(positions) / _JOB_SEQUENCES, self.sizes[positions].sum() / _JOB_BYTES)
        return min(max(math.ceil(wanted), self._least_jobs), len(positions))

    def _summarise(self, log: SpreadLog, side: int, model: Held) -> None:
        jobs = self._jobs

        def start(at: int) -> list[Any]:
            return [jobs.submit(*log.task(at, None, _summarised, model[0], side))]

        self._placement = placement = log.placement
        self._held = held = [Held(functools.partial(start, at)) for at in range(len(log.sizes))]
        filled = np.flatnonzero(placement.counts).tolist()
        sizes = np.concatenate(jobs.map("Summarising", lambda at: (_sizes, held[at][0]), filled))
        self.sizes = sizes[offsets_of(placement.counts)[placement.shares] + placement.rows]

    def _send(self, profiles: _core.Profiles) -> None:
        self.sizes, everyone = narrowed(profiles.sizes()), np.arange(len(profiles))
        parts = np.array_split(everyone, self.chunk_count(everyone))
        self._placement = Placement.of(np.array(list(map(len, parts))), everyone)
        self._held = [
            self._jobs.sent(Shard(_core.Profiles.joined([profiles], part.astype(np.uint32))))
            for part in parts
        ]


def joined(gathered: list[Any]) -> _core.Profiles:
    """On a worker: the profiles that `Shards.gathered` stands for."""
    sources, places = gathered
    parts = [shard if rows is None else _taken(shard, rows) for shard, rows in sources]
    return _core.Profiles.joined([part.profiles for part in parts], places.astype(np.uint32))


class SentModel:
    """A model and the search's settings on their way to the workers. Each decodes it once."""

    def __init__(self, header: str, parts: list[bytes], config: str) -> None:
        self._stored, self._config = (header, parts), config

    def __reduce__(self) -> tuple[Any, ...]:
        return SentModel, (*self._stored, self._config)

    @cached_property
    def model(self) -> _core.Model:
        return _core.Model(*self._stored)

    def corpus(
        self, profiles: _core.Profiles, blocks: Integers, indexed: bool = False
    ) -> _core.Corpus:
        return _core.Corpus(self.model, profiles, blocks.astype(np.uint32), indexed, self._config)


def _summarised(events: Events, sent: SentModel, side: int) -> Shard:
    return Shard(sent.model.profiles(core_events(events), side, _core.Control(0)))


def _sizes(shard: Shard) -> Any:
    return narrowed(shard.profiles.sizes())


def _taken(shard: Shard, rows: Integers) -> Shard:
    return Shard(_core.Profiles.joined([shard.profiles], rows.astype(np.uint32)).compacted())


def _restored(side: int, views: int, *arrays: Any) -> Shard:
    return Shard(_core.Profiles.from_arrays(side, views, *contiguous(*arrays)))
