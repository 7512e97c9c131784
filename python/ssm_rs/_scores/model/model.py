"""`Model`: the score that `"auto"` fits, and its application to two databases."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.cached import cached_property
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.executor import ClusterProfiles
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Integers
from ssm_rs._data.database import Database, contents, log_of
from ssm_rs._data.events import Events
from ssm_rs._data.pairing import AnyLog, respelt
from ssm_rs._data.symbols import shown
from ssm_rs._scores.evidence import ColumnView, EvidenceTable
from ssm_rs._scores.model import explaining
from ssm_rs._scores.model.correspondence import ColumnPair, shifts_in_words
from ssm_rs._scores.model.engine import (
    ModelEngine,
    cluster_engine,
    local_engine,
)
from ssm_rs._scores.model.parameters import MODEL_FORMAT, Parameters
from ssm_rs._scores.score import Comparison, Score
from ssm_rs._scores.trust.assessment import Assessment, assess
from ssm_rs._scores.trust.blocks import one_block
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

    @property
    def pairing(self) -> list[ColumnPair]:
        """Each pair of columns: its `left` and `right` name, and `how` the right one differs."""
        own = self._parameters
        columns = zip(own.wanted, own.counterparts, strict=True)
        pairs = [ColumnPair(n, its.name, its.how(k)) for (n, k), its in columns if its.only is None]
        if own.time is not None and own.right_time is not None:
            pairs.append(ColumnPair(own.time, own.right_time, shifts_in_words(own.clock, own.lag)))
        return pairs

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `Model.load` opens. It replaces `path` in one step."""
        MODEL_FORMAT.write(path, self._parameters.header, *self._parameters.parts)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Open a file that `save` or `ssm-rs fit` wrote."""
        stored = MODEL_FORMAT.read(path)
        with MODEL_FORMAT.decoding(path):
            return model_of(Parameters.decoded(stored.header, stored.parts))

    def __repr__(self) -> str:
        weights = [f"{shown(name)} {share:.0%}" for name, share in self.weights.items()]
        more = ["…"] * (len(weights) > _SHOWN_COLUMNS)
        return f"<Model: {', '.join(weights[:_SHOWN_COLUMNS] + more)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(self._parameters.views)

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        return ModelComparison(self._parameters, sides, runner)

    def _state(self) -> dict[str, Any]:
        header, parts = self._parameters.header, self._parameters.parts
        return {"format": MODEL_FORMAT.version, "header": header, "parts": parts}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        MODEL_FORMAT.check_version("this pickle", state["format"])
        self._parameters = Parameters.decoded(state["header"], state["parts"])


def model_of(parameters: Parameters) -> Model:
    """The public wrapper of `parameters`."""
    model = object.__new__(Model)
    vars(model).update(_parameters=parameters)
    return model


def parameters_of(model: Model) -> Parameters:
    """What a model consists of."""
    return model._parameters  # noqa: SLF001


def conformed_events(parameters: Parameters, sides: Sides) -> list[Events]:
    """Both sides' events with exactly the model's columns."""
    return _conformed(parameters, sides, lambda side: contents(side).events, lambda: sides.events)


def _conformed(
    parameters: Parameters,
    sides: Sides,
    as_given: Callable[[Database], AnyLog],
    as_paired: Callable[[], tuple[AnyLog, AnyLog]],
) -> list[AnyLog]:
    if parameters.names(0) == parameters.names(1):
        return [parameters.conformed(log, side) for side, log in enumerate(as_paired())]
    # The model knows which column is which, and a few rows could suggest otherwise.
    left = parameters.conformed(as_given(sides.left), 0)
    return [left, respelt(left, parameters.conformed(as_given(sides.right), 1))]


class ModelComparison(Comparison):
    """A model applied to two databases. It explains pairs only where the runner has no client."""

    always_judged = True
    engine: ModelEngine

    def __init__(self, parameters: Parameters, sides: Sides, runner: Runner) -> None:
        self.parameters, self._runner = parameters, runner
        self._engine_in: Callable[[Blocks, Runner], ModelEngine]
        if runner.client is None:
            left, right = conformed_events(parameters, sides)
            self._events = left, right
            self._profiles = [
                parameters.profiles(*each, runner) for each in ((left, 0), (right, 1))
            ]
            self._engine_in = partial(local_engine, parameters, self._profiles)
        else:
            logs = _conformed(parameters, sides, log_of, lambda: sides.logs)
            self._engine_in = partial(
                cluster_engine, ClusterProfiles(parameters.core, logs, runner)
            )
        blocks = sides.blocks or one_block((len(sides.left), len(sides.right)))
        super().__init__(sides, self._engine_in(blocks, runner))

    @cached_property
    def candidate_recall(self) -> float | None:
        return self.engine.candidate_recall()

    @cached_property
    def _explained(self) -> tuple[Events, Events]:
        return explaining.in_left_terms(*self._events, self.parameters)

    def distribute(self, runner: Runner) -> None:
        """With a client, it searches there from the start."""

    def assess(self, score: Score, runner: Runner, known: Known | None = None) -> Assessment:
        def within(blocks: Blocks | None) -> _core.Search:
            is_own = blocks is None or blocks is self.sides.blocks
            engine = self.engine if is_own else self._engine_in(blocks, runner)  # type: ignore[arg-type]
            return engine.search

        optimism, blocks = self.parameters.optimism, self.sides.blocks
        return assess(within, self.lengths, blocks, runner, known=known, optimism=optimism)

    def columns(self, left: Integers, right: Integers) -> list[dict[str, float]]:
        parameters, pairs = self.parameters, np.column_stack([left, right])
        features = parameters.features(self._profiles, pairs, self._runner)
        return list(map(parameters.by_column, (features * parameters.weights).sum(axis=2)))

    def evidence(self, left_rows: Integers, right_rows: Integers) -> EvidenceTable:
        return explaining.evidence(self._explained, left_rows, right_rows, self.parameters)

    def views(self, left: int, right: int) -> list[ColumnView]:
        return explaining.views(self._explained, left, right)
