"""What every score provides. A score goes through three stages.

1. A `Recipe` says how to get a score: `GJS()`, `"auto"`. It holds nothing from the data.
2. `fit` turns it into a `Score`, with whatever it learns from the data filled in: `GJS(n=87.5)`.
   That is what a result holds, and what users pass back to repeat a run.
3. `compare` applies a score to two databases. The `Comparison` has the engine that finds close
   pairs, and answers all that the rest of the package needs to know about those pairs.

Users see the classes of the first two stages, so their methods are private, and the functions at
the end of this module are the way to call them. No code outside `_scores` asks for a score's type.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ssm_rs._base.errors import InputError
from ssm_rs._base.pickles import Versioned
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.jobs import jobs_of
from ssm_rs._cluster.named import Cluster
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats, Integers, Kind
from ssm_rs._engine.engine import Engine
from ssm_rs._scores.evidence import ColumnView, EvidenceTable
from ssm_rs._scores.neighbourhood import EngineNeighbourhood
from ssm_rs._scores.trust.assessment import Assessment, assess
from ssm_rs._scores.trust.known import Known
from ssm_rs._scores.trust.neighbours import Blocks


class Recipe(abc.ABC):
    """A way to get a score for two databases."""

    # The kind that the values must be read as, or None to take each table as it is.
    _kind: ClassVar[Kind | None] = None

    @abc.abstractmethod
    def _fit(self, sides: Sides, runner: Runner) -> Score:
        """The score for these data, or an `InputError` if they do not suit it."""

    def _stepwise(self) -> Stepwise | None:
        """The score's form in a sequential test, if the core can update it as data arrive."""
        return None


class Score(Recipe, Versioned):
    """A measure of how far apart two sequences are. Smaller is closer.

    It is its own recipe: fitting a fitted score gives an equal one.
    """

    def _fit(self, sides: Sides, runner: Runner) -> Score:
        return self

    @abc.abstractmethod
    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        """This fitted score, applied to two databases."""


class Comparison(abc.ABC):
    """A score applied to two databases. Sequences are named by their positions in those.

    Attributes:
        sides: The two databases.
        engine: Scores, selects and assigns pairs.
    """

    # Whether results get probabilities under every rule, and not only under `fdr`.
    always_judged = False

    def __init__(self, sides: Sides, engine: Engine) -> None:
        self.sides, self.engine = sides, engine

    @property
    def lengths(self) -> tuple[Integers, Integers]:
        """The number of observations in each left sequence, and in each right one."""
        return self.sides.left.lengths, self.sides.right.lengths

    @property
    def candidate_recall(self) -> float | None:
        """The share of clear first choices that `nearest` finds, or None if it is exact."""
        return None

    def distribute(self, runner: Runner) -> None:
        """Let the engine search on the runner's Dask cluster."""
        self.engine.workers = Cluster(self.engine.scoring, self.engine.on_grid, jobs_of(runner))

    def assess(self, score: Score, runner: Runner, known: Known | None = None) -> Assessment:
        """The candidate links with their probabilities. `score` is the one that was applied."""

        def within(blocks: Blocks | None) -> EngineNeighbourhood:
            same = blocks is self.sides.blocks
            compared = self if same else compare(score, replace(self.sides, blocks=blocks), runner)
            return EngineNeighbourhood(compared, lambda sides: compare(score, sides, runner))

        return assess(within, self.lengths, self.sides.blocks, runner, known=known)

    def columns(self, left: Integers, right: Integers) -> list[dict[str, float]] | None:
        """Each column's signed part of the evidence of some pairs, if it has such parts."""
        return None

    def closeness(self, left: Integers, right: Integers, scores: Floats) -> Floats:
        """How alike the pairs (left[i], right[i]) are, given their `scores`. Larger is closer.

        It is on a log scale, so that differences compare between dense and sparse regions of the
        data, and it allows for length, so that two short sequences that agree by chance are not
        infinitely close. The arguments broadcast, and a score of NaN gives NaN.
        """
        return sampled_closeness(self.engine, self.lengths, left, right, scores)

    @abc.abstractmethod
    def evidence(self, left_rows: Integers, right_rows: Integers) -> EvidenceTable:
        """What speaks for and against the pair (left_rows[0], right_rows[0]).

        The other rows are a sample of its rivals, which shows what is common. It may be empty.
        """

    def views(self, left: int, right: int) -> list[ColumnView]:
        """The two sequences side by side, for the report to draw: one entry for each column."""
        return []

    def check_threshold(self, threshold: float) -> None:  # noqa: B027 (optional, so not abstract)
        """Warn if true pairs can be expected to score above the threshold of a fixed test."""


def sampled_closeness(
    engine: Engine,
    lengths: tuple[Integers, Integers],
    left: Integers,
    right: Integers,
    scores: Floats,
) -> Floats:
    """−log(d + (1/n + 1/m)/4), for a distance d between the frequencies of n and m observations.

    The second term is the order of d's sampling noise, below which a smaller d means nothing.
    """
    noise = (1 / lengths[0][left] + 1 / lengths[1][right]) / 4
    return log_closeness(engine.unshifted(left, right, scores), noise)


def log_closeness(distances: Floats, noise: Floats | float) -> Floats:
    """−log(distance + noise), where a negative distance counts as 0."""
    return np.asarray(-np.log(np.maximum(distances, 0) + noise))


@dataclass(frozen=True)
class Stepwise:
    """A score as a sequential test uses it.

    Attributes:
        score: The score, without any setting that the test overrides.
        name: What the core, the command and checkpoints call it.
        sigma: The kernel's bandwidth, for a score that has one.
        step_field: The score's field that the test sets to the current step, if any.
    """

    score: Score
    name: str
    kind: Kind
    sigma: float | Sequence[float] | None = None
    step_field: str | None = None

    def at_step(self, step: int) -> Score:
        """The score that gives the test's values at `step` when passed to `scores`."""
        score: Any = self.score
        return replace(score, **{self.step_field: step}) if step and self.step_field else self.score

    def for_core(self, dimension: int | None) -> str | list[float]:
        """The `score` argument of `_core.Stream`, for data of `dimension` if that is known yet."""
        return self.name if self.sigma is None else bandwidths(self.sigma, dimension)


def bandwidths(sigma: float | Sequence[float], dimension: int | None) -> list[float]:
    """One bandwidth for each dimension, from one number or several."""
    given = list(sigma) if isinstance(sigma, Sequence) else [sigma]
    if len(given) == 1:
        return given * (dimension or 1)
    if dimension not in (None, len(given)):
        raise InputError(
            f"sigma has {len(given)} values and the data have dimension {dimension}. "
            "Give one number, or one for each dimension"
        )
    return given


def kind_needed(recipe: Recipe) -> Kind | None:
    """The kind that a recipe needs its data in, if it needs one."""
    return recipe._kind  # noqa: SLF001


def stepwise_form(recipe: Recipe) -> Stepwise | None:
    """A recipe's form in a sequential test, if it has one."""
    return recipe._stepwise()  # noqa: SLF001


def fit(recipe: Recipe, sides: Sides, runner: Runner) -> Score:
    """The second stage: the score that `recipe` gives for these data."""
    return recipe._fit(sides, runner)  # noqa: SLF001


def compare(score: Score, sides: Sides, runner: Runner) -> Comparison:
    """The third stage: a fitted score applied to two databases.

    If the runner has a Dask client, the comparison's engine searches on that cluster.
    """
    comparison = score._compare(sides, runner)  # noqa: SLF001
    if runner.client is not None:
        comparison.distribute(runner)
    return comparison
