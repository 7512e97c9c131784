"""Choose a score's settings by how many links they give on a pilot."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from ssm_rs._auto import cells
from ssm_rs._auto.pilot import Pilot, draw, take
from ssm_rs._auto.scales import Scale
from ssm_rs._auto.scores import Density, Profile
from ssm_rs._auto.vectors import engine_for, product
from ssm_rs._confidence.estimate import true_links
from ssm_rs._confidence.margins import measure
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Histograms, Samples
from ssm_rs._engine import Product
from ssm_rs._errors import logger
from ssm_rs._runner import Runner
from ssm_rs._scores import Score, require_two_samples, samples

S = TypeVar("S", Profile, Density)

# With fewer sequences a side, a difference between the sides' means is no sign of a drift.
_DRIFT_SEQUENCES = 20

# Up to this many columns each get a bandwidth of their own.
_OWN_BANDWIDTHS = 4

_LEAST_CELLS = 4


def choose(sides: Sides, runner: Runner) -> Score:
    """The score that links these two sides best, as far as the data alone can tell."""
    pilot, local = draw(sides), Runner(runner.threads)
    if sides.kind == "discrete":
        return _profile(pilot, local)
    require_two_samples(sides)
    return _density(*samples(sides), pilot, local)


class _Search(Generic[S]):
    """Keeps the best score so far. Each is tried once."""

    def __init__(
        self, start: S, inputs: Callable[[S], Product], pilot: Pilot, runner: Runner
    ) -> None:
        self.best: S = start
        self._inputs: Callable[[S], Product] = inputs
        self._pilot, self._runner = pilot, runner
        self._merits: dict[S, float] = {}

    def merit(self, score: S) -> float:
        """The mean of two counts of links: all mutual first choices, and those beyond chance."""
        if score not in self._merits:
            engine = engine_for(self._inputs(score), score.hubs, self._runner, self._pilot.blocks)
            margins = measure(engine, *self._pilot.lengths, self._runner)
            self._merits[score] = (len(margins.links) + true_links(margins)) / 2
            logger.debug("%r has merit %.1f", score, self._merits[score])
        return self._merits[score]

    def consider(self, scores: Iterable[S]) -> bool:
        """Move to the best of `scores` if it gains more than a link, and say whether it did."""
        rival = max(scores, key=self.merit, default=self.best)
        if better := self.merit(rival) > self.merit(self.best) + 1:
            self.best = rival
        return better


def _profile(pilot: Pilot, runner: Runner) -> Profile:
    left, right = pilot.left, pilot.right
    assert isinstance(left, Histograms)
    assert isinstance(right, Histograms)
    search = _Search(Profile(), lambda score: product(left, right, score.rarity), pilot, runner)
    search.consider(Profile(rarity) for rarity in (0, 1))
    search.consider([replace(search.best, hubs=False)])
    return search.best


def _density(left: Samples, right: Samples, pilot: Pilot, runner: Runner) -> Density:
    ours, theirs = pilot.left, pilot.right
    assert isinstance(ours, Samples)
    assert isinstance(theirs, Samples)

    @functools.cache
    def ranked(drift: bool) -> tuple[Scale, Samples, Samples]:
        scale = Scale(left, right, drift)
        return scale, scale.ranks(ours), scale.ranks(scale.aligned(theirs))

    scale, ranks, _ = ranked(False)
    start, finest = _resolutions(ranks)
    search = _Search(
        Density(_rounded(scale.spreads / start)),
        lambda score: score._product(*ranked(score.drift)),
        pilot,
        runner,
    )

    def scaled(*factors: float | np.ndarray) -> list[Density]:
        widths = (np.multiply(search.best.sigma, factor) for factor in factors)
        limits = scale.spreads / finest, scale.spreads
        return [replace(search.best, sigma=_rounded(np.clip(w, *limits))) for w in widths]

    def drifts() -> list[Density]:
        enough = min(map(len, pilot.lengths)) >= _DRIFT_SEQUENCES
        return [replace(search.best, drift=not search.best.drift)] if enough else []

    search.consider(drifts())
    search.consider(scaled(*4.0 ** np.arange(-10, 2)[::-1]))
    search.consider(scaled(2, 1 / 2))
    if 1 < len(scale.spreads) <= _OWN_BANDWIDTHS:
        for axis in np.eye(len(scale.spreads)):
            while search.consider(scaled(4**axis, 4**-axis)):
                pass
    search.consider(drifts())
    search.consider([replace(search.best, hubs=False)])
    return search.best


def _resolutions(ranks: Samples) -> tuple[int, int]:
    """The cells along an axis to start from, and the most that are worth trying.

    The start is the square-root rule for histograms, applied to the cells that a sequence really
    occupies, so it is as fine as the data are concentrated. The end is where finer cells separate
    few more of a sequence's observations.
    """
    rows = len(ranks.offsets) - 1
    few = take(ranks, np.arange(0, rows, math.ceil(rows / 100)), 50_000)
    assert isinstance(few, Samples)
    length, most = np.median(np.diff(few.offsets)), cells.occupied(few, cells.MAX_CELLS)
    start = None
    for along in (_LEAST_CELLS << doubling for doubling in range(15)):
        used = cells.occupied(few, along)
        if start is None and used >= min(math.sqrt(length), most):
            start = along
        if used >= 0.9 * most:
            break
    return start or along, along


def _rounded(widths: np.ndarray) -> float | tuple[float, ...]:
    """Three digits, so that the chosen score reads well and its text repeats the run."""
    short = tuple(float(f"{width:.3g}") for width in widths)
    return short if len(short) > 1 else short[0]
