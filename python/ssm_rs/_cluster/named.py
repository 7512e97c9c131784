"""Runs the core's search jobs on a Dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._cluster.jobs import InTurn, Job, JobLoop
from ssm_rs._data.arrays import Histograms, Samples
from ssm_rs._engine.engine import Kernel, Scoring, Vectors

Shard = Histograms | Samples | Vectors
# A shard of rows, the first shard of columns and the one past their last, and the core's query.
Query = tuple[int, int, int, bytes]

# Each side is cut into this many shards for each worker thread, so that none waits long for the
# last job. A job prepares all its columns anew, which more shards would repeat too often.
_SHARDS_PER_THREAD = 3
_MOST_SHARD = 2**16

# A job's columns are a band of shards. Wide bands prune best, as most rows meet their partner.
_MOST_BAND = 2**20
_MOST_BAND_ENTRIES = 2**26


def shard_size(sequences: int, threads: int) -> int:
    """How many of a side's sequences make one job, on a cluster with so many threads."""
    return max(min(_MOST_SHARD, math.ceil(sequences / (_SHARDS_PER_THREAD * threads))), 1)


class Cluster:
    """The shards of two sides, each shipped to the workers when a job first needs it."""

    def __init__(self, scoring: Scoring, on_grid: bool, jobs: JobLoop) -> None:
        self._jobs, self._recipe = jobs, _recipe(scoring, on_grid)
        self._data: list[Shard] = []
        self.shards, self.bands = [0], [0]
        for side in (scoring.left, scoring.right):
            self._cut(side)
        self._sent = list(map(jobs.sent, self._data))

    def run(self, queries: Sequence[Query]) -> Generator[bytes | None]:
        """Yield the answer to each query as it comes, and None now and then while waiting."""
        jobs = (Job(functools.partial(self._task, queries, at)) for at in range(len(queries)))
        with contextlib.closing(self._jobs.run(InTurn(jobs))) as answers:
            yield from (answer and answer[1] for answer in answers)

    def _cut(self, side: Shard) -> None:
        rows = len(side.offsets) - 1
        size = shard_size(rows, self._jobs.workers.threads)
        entries = side.values.size if isinstance(side, Samples) else int(side.offsets[-1])
        bands = math.ceil(max(rows / _MOST_BAND, entries / _MOST_BAND_ENTRIES))
        first = len(self._data)
        for start in range(0, rows, size):
            self._data.append(_rows(side, start, min(rows, start + size)))
            self.shards.append(self.shards[-1] + min(size, rows - start))
        count = len(self._data) - first
        self.bands += sorted({first + math.ceil(count * (n + 1) / bands) for n in range(bands)})

    def _task(self, queries: Sequence[Query], at: int) -> tuple[Any, ...]:
        rows, first, last, query = queries[at]
        shards = [self._sent[index][0] for index in (rows, *range(first, last))]
        return _answer, self._recipe, self._jobs.send(query), *shards


@dataclasses.dataclass(frozen=True)
class _Recipe:
    """A scoring without its data."""

    kind: type[Scoring]
    settings: dict[str, Any]


def _recipe(scoring: Scoring, on_grid: bool) -> _Recipe:
    settings = {
        name: value for name, value in vars(scoring).items() if name not in ("left", "right")
    }
    if isinstance(scoring, Kernel):
        # The two methods differ in their last bits, so no worker may choose for itself.
        settings["grid"] = on_grid
    return _Recipe(type(scoring), settings)


def _answer(recipe: _Recipe, query: bytes, rows: Any, *columns: Any) -> bytes:
    """One job, on the worker's own thread."""
    control = _core.Control(0)
    scoring = recipe.kind(rows, _joined(columns), **recipe.settings)
    return scoring.scorer(control).answer(bytes(query), control)


def _arrays(data: Shard) -> list[str]:
    """The names of the arrays beside the offsets."""
    fields = vars(data).items()
    return [name for name, value in fields if name != "offsets" and isinstance(value, np.ndarray)]


def _rows(data: Shard, start: int, stop: int) -> Shard:
    entries = slice(data.offsets[start], data.offsets[stop])
    parts = {
        name: getattr(data, name)[slice(start, stop) if name == "bases" else entries]
        for name in _arrays(data)
    }
    return dataclasses.replace(
        data, offsets=data.offsets[start : stop + 1] - entries.start, **parts
    )


def _joined(shards: Sequence[Shard]) -> Any:
    starts = itertools.accumulate((shard.offsets[-1] for shard in shards), initial=0)
    ends = [shard.offsets[1:] + start for shard, start in zip(shards, starts, strict=False)]
    parts: dict[str, Any] = {
        name: np.concatenate([getattr(shard, name) for shard in shards])
        for name in _arrays(shards[0])
    }
    return dataclasses.replace(shards[0], offsets=np.concatenate([[0], *ends]), **parts)
