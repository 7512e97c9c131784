"""`Model`: the score that `"auto"` fits, and its application to two databases."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.symbols import shown
from ssm_rs._scores.evidence import ColumnView, EvidenceTable
from ssm_rs._scores.model import explaining
from ssm_rs._scores.model.engine import ListEngine, ModelEngine
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.model.remote.engine import ClusterEngine
from ssm_rs._scores.model.remote.search import ClusterProfiles, ClusterSearch
from ssm_rs._scores.model.search import ModelSearch, Search
from ssm_rs._scores.model.storage import MODEL_FORMAT, decoded, encoded
from ssm_rs._scores.score import Comparison, Score
from ssm_rs._scores.trust.assessment import Assessment, assess
from ssm_rs._scores.trust.known import Known
from ssm_rs._scores.trust.neighbours import Blocks

_SHOWN_COLUMNS = 6


class Model(Score):
    """A score that was fitted to two tables, and uses all their columns, their times and order.

    Get one from `ssm_rs.fit`, from the `score` of a result, or from `Model.load`. Passed as
    `score=`, it learns nothing more, and a pair's score depends on those two sequences alone.
    Scores are negative: near 0 for strangers, and lower the more evidence a pair has.
    """

    __module__ = "ssm_rs"

    _parameters: Parameters

    def __init__(self) -> None:
        raise TypeError("a Model comes from ssm_rs.fit, the score of a result, or Model.load")

    @property
    def weights(self) -> dict[str, float]:
        """Each column's share of the evidence for likely links, largest first. They sum to 1."""
        amounts = self._parameters.by_column(self._parameters.shares)
        total = sum(amounts.values())
        ranked = sorted(amounts.items(), key=lambda item: (-item[1], item[0]))
        return {name: amount / total if total else 1 / len(ranked) for name, amount in ranked}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `Model.load` opens. It replaces `path` in one step. No id is in it."""
        header, parts = encoded(self._parameters)
        MODEL_FORMAT.write(path, header, *parts)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Open a file that `save` or `ssm-rs fit` wrote."""
        stored = MODEL_FORMAT.read(path)
        with MODEL_FORMAT.decoding(path):
            return model_of(decoded(stored.header, stored.parts))

    def __repr__(self) -> str:
        weights = [f"{shown(name)} {share:.0%}" for name, share in self.weights.items()]
        more = ["…"] * (len(weights) > _SHOWN_COLUMNS)
        return f"<Model: {', '.join(weights[:_SHOWN_COLUMNS] + more)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((self._parameters.columns, self._parameters.views))

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        applied = ModelComparison if runner.client is None else ClusterComparison
        return applied(self._parameters, sides, runner)

    def _state(self) -> dict[str, Any]:
        header, parts = encoded(self._parameters)
        return {"format": MODEL_FORMAT.version, "header": header, "parts": parts}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        MODEL_FORMAT.check_version("this pickle", state["format"])
        self._parameters = decoded(state["header"], state["parts"])


def model_of(parameters: Parameters) -> Model:
    """The public wrapper of `parameters`."""
    model = object.__new__(Model)
    vars(model).update(_parameters=parameters)
    return model


def parameters_of(model: Model) -> Parameters:
    """What a model consists of."""
    return model._parameters  # noqa: SLF001


class _Applied(Comparison):
    """A model applied to two databases. `search` gives their search within some blocks."""

    always_judged = True

    def __init__(
        self,
        parameters: Parameters,
        sides: Sides,
        search: Callable[[Blocks | None], Search],
        engine: type[ListEngine],
    ) -> None:
        self.parameters, self.search, self._search_in = parameters, search(sides.blocks), search
        super().__init__(sides, engine(self.search, parameters.level))

    @cached_property
    def candidate_recall(self) -> float | None:
        return self.search.candidate_recall()

    def assess(self, score: Score, runner: Runner, known: Known | None = None) -> Assessment:
        def within(blocks: Blocks | None) -> Search:
            return self.search if blocks is self.sides.blocks else self._search_in(blocks)

        optimism, blocks = self.parameters.optimism, self.sides.blocks
        return assess(within, self.lengths, blocks, runner, known=known, optimism=optimism)


class ModelComparison(_Applied):
    """A model applied in this process, where it can also explain a pair."""

    search: ModelSearch

    def __init__(self, parameters: Parameters, sides: Sides, runner: Runner) -> None:
        self.events = parameters.conformed(sides.events[0]), parameters.conformed(sides.events[1])
        profiles = parameters.both_profiles(self.events, runner)
        search = partial(parameters.search, profiles, runner=runner)
        super().__init__(parameters, sides, search, ModelEngine)

    def columns(self, left: Integers, right: Integers) -> list[dict[str, float]]:
        features = self.search.features(left, right).reshape(len(left), -1, 2)
        parts: Floats = (features * self.parameters.weights).sum(axis=2, dtype=np.float64)
        return [self.parameters.by_column(row) for row in parts]

    def evidence(self, left_rows: Integers, right_rows: Integers) -> EvidenceTable:
        shares = self.parameters.by_column(self.parameters.shares)
        return explaining.evidence(self.events, left_rows, right_rows, shares)

    def views(self, left: int, right: int) -> list[ColumnView]:
        return explaining.views(self.events, left, right)


class ClusterComparison(_Applied):
    """A model applied on the workers of a cluster."""

    def __init__(self, parameters: Parameters, sides: Sides, runner: Runner) -> None:
        logs = parameters.conformed(sides.logs[0]), parameters.conformed(sides.logs[1])
        search = partial(ClusterSearch, ClusterProfiles(parameters, logs, runner))
        super().__init__(parameters, sides, search, ClusterEngine)

    def distribute(self, runner: Runner) -> None:
        """It searches there from the start."""

    def evidence(self, left_rows: Integers, right_rows: Integers) -> EvidenceTable:
        raise AssertionError("pairs are explained without a client")
