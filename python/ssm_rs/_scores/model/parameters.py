"""What a fitted model consists of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats
from ssm_rs._data.events import ColumnKind, Events
from ssm_rs._data.pairing import AnyLog, conformed
from ssm_rs._scores.model.reading import Scales, reading_of
from ssm_rs._scores.model.search import BothProfiles, ModelSearch
from ssm_rs._scores.model.views import View
from ssm_rs._scores.trust.neighbours import Blocks


@dataclass(frozen=True, eq=False)
class Parameters:
    """The views of a model, what it knows of their tokens, and their weights.

    Attributes:
        columns: The name and the kind of each value column.
        time: The name of the time column, if there is one.
        weights: A row for each view: the weights of its overlap and of its closeness.
        shares: Each view's share of the evidence that sets likely partners apart from strangers.
        level: The evidence that about twenty strangers of a typical sequence reach.
        optimism: How far fitting lifted the standings of the links that it learnt from.
    """

    columns: tuple[tuple[str, ColumnKind], ...]
    time: str | None
    views: tuple[View, ...]
    scales: Scales
    vocabularies: tuple[_core.Vocabulary, ...] = ()
    weights: NDArray[np.float32] = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    shares: Floats = field(default_factory=lambda: np.zeros(0))
    level: float = 0
    optimism: float = 0

    def only(self, kept: Sequence[int]) -> Parameters:
        """The model with the views at these positions."""
        views = tuple(self.views[at] for at in kept)
        used = {part.channel for view in views for part in view.parts}
        return replace(
            self,
            views=views,
            scales={channel: scale for channel, scale in self.scales.items() if channel in used},
            vocabularies=tuple(self.vocabularies[at] for at in kept),
            weights=self.weights[list(kept)],
            shares=self.shares[list(kept)],
        )

    def conformed(self, log: AnyLog) -> AnyLog:
        """A side with exactly the model's columns."""
        return conformed(log, self.columns, self.time is not None)

    def profiles(self, source: Events | _core.Counts, side: int, runner: Runner) -> _core.Profiles:
        """The profiles of sequences of the left (0) or the right (1) side."""
        given = (
            reading_of(source, self.views, self.scales, side)
            if isinstance(source, Events)
            else source
        )
        with runner.stage("Summarising") as control:
            return _core.Profiles(given, self.vocabularies, side, control)

    def both_profiles(
        self, sources: Sequence[Events | _core.Counts], runner: Runner
    ) -> BothProfiles:
        return self.profiles(sources[0], 0, runner), self.profiles(sources[1], 1, runner)

    def search(self, profiles: BothProfiles, blocks: Blocks | None, runner: Runner) -> ModelSearch:
        return ModelSearch(profiles, self.weights, blocks, runner)

    def by_column(self, amounts: Floats) -> dict[str, float]:
        """Sum an amount for each view by column. A view of two columns gives half to each."""
        names: dict[int | None, str] = {at: name for at, (name, _) in enumerate(self.columns)}
        totals = dict.fromkeys([*names.values(), *[self.time] * (self.time is not None)], 0.0)
        for view, amount in zip(self.views, amounts.tolist(), strict=True):
            # Without times, the number of events belongs to all columns alike.
            owners = [names.get(column, self.time) for column in view.columns]
            owners = list(totals) if None in owners else owners
            for name in owners:
                totals[name] += amount / len(owners)
        return {str(name): total for name, total in totals.items()}
