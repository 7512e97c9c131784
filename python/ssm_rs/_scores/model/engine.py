"""The selections and the assignment under a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssm_rs import _core
from ssm_rs._base.cached import cached_property
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.executor import ClusterProfiles, DaskExecutor
from ssm_rs._cluster.selection import selected
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._engine.engine import Engine, check_output, empty_matrix
from ssm_rs._engine.pairs import Pairs
from ssm_rs._engine.settings import search_config
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.trust.neighbours import Blocks

# From this length on, lists are slow to keep sorted, and the exact selection needs none.
_LONG_LIST = 12


class ModelEngine(Engine):
    """An `Engine` that answers from a search's lists wherever those serve.

    Attributes:
        executor: What runs the search on a cluster, if it runs there.
    """

    def __init__(
        self,
        search: _core.Search,
        model: _core.Model,
        blocks: Blocks,
        runner: Runner,
        executor: DaskExecutor | None = None,
    ) -> None:
        self.search, self._model, self._runner, self.executor = search, model, runner, executor
        self.blocks, self.shape = blocks, (len(blocks[0]), len(blocks[1]))
        self.shifts = self.workers = None
        self.is_approximate = any(search.indexed)

    @cached_property
    def _core(self) -> _core.Engine:  # type: ignore[override]
        return _core.Engine(self.search.scorer(), self.blocks, None, None)

    def candidate_recall(self) -> float | None:
        """The share of a sample's clear first choices that the index finds, or None without one."""
        with self._runner.stage("Checking") as control:
            return self.search.candidate_recall(control)

    def matrix(self) -> Floats:
        scores = empty_matrix(self.shape)
        with self._runner.stage("Scoring") as control:
            self.search.matrix(scores.reshape(-1), control)
        self._model.to_scores(scores.reshape(-1))
        assert self.blocks
        if any(side.any() for side in self.blocks):
            scores[self.blocks[0][:, None] != self.blocks[1]] = np.inf
        return scores

    def pairs(self, left: ArrayLike, right: ArrayLike) -> Floats:
        with self._runner.stage("Scoring") as control:
            return self.search.scores(np.column_stack([left, right]).astype(np.uint32), control)

    def nearest(self, top: int, side: Literal["left", "right"] = "left") -> Pairs:
        own, other = self.shape if side == "left" else self.shape[::-1]
        top = min(top, other)
        if top >= _LONG_LIST and not (self.is_approximate or self.executor):
            return super().nearest(top, side)
        check_output(own * top, "Ask for a smaller top")
        with self._runner.stage("Searching") as control:
            return Pairs(*self.search.nearest(top, side == "right", control))

    def assign(self, *, k: int | None = None, threshold: float | None = None) -> Pairs:
        if not self.is_approximate:
            return super().assign(k=k, threshold=threshold)
        with self._runner.stage("Matching") as control:
            return Pairs(*self.search.assign(k, threshold, control))

    def _select(self, label: str, method: str, *arguments: Any) -> Pairs:
        if self.executor:
            return selected(self.executor, method, *arguments)
        return super()._select(label, method, *arguments)


def local_engine(
    parameters: Parameters, profiles: Sequence[_core.Profiles], blocks: Blocks, runner: Runner
) -> ModelEngine:
    """The engine of two sides' profiles in this process."""
    search = _core.Search(parameters.core, profiles, narrow(blocks), search_config(runner.exact))
    return ModelEngine(search, parameters.core, blocks, runner)


def cluster_engine(profiles: ClusterProfiles, blocks: Blocks, runner: Runner) -> ModelEngine:
    """The engine of two sides' profiles on a cluster. It gives the local one's bits."""
    executor = DaskExecutor(profiles, blocks)
    search = _core.Search.remote(profiles.model, executor, narrow(blocks), profiles.config)
    executor.indexed = np.array(search.indexed)
    return ModelEngine(search, profiles.model, blocks, runner, executor)


def narrow(arrays: Sequence[Integers]) -> list[NDArray[np.uint32]]:
    """Blocks or positions as the core takes them. −1 becomes its `GONE`."""
    return [array.astype(np.uint32) for array in arrays]
