"""`Profile` for symbols and `Density` for measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._base.checks import finite_number
from ssm_rs._base.errors import InputError
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats, Integers, Samples
from ssm_rs._engine.engine import Engine, Product
from ssm_rs._scores.evidence import lead_over_rivals
from ssm_rs._scores.measurements import MeasurementComparison, samples
from ssm_rs._scores.named import MMD
from ssm_rs._scores.profile.scales import Scale
from ssm_rs._scores.profile.vectors import MAX_CELLS, cell_vectors, engine_for, symbol_vectors
from ssm_rs._scores.score import Comparison, Score, fit
from ssm_rs._scores.symbols import SymbolComparison, dense_rows, histograms

RARITY = 0.5
_MAX_RARITY = 4


@dataclass(frozen=True)
class Profile(Score):
    """One less the cosine between the roots of two sequences' symbol counts.

    Its weights and hub levels come from the two databases, so a pair's score depends on the other
    sequences.

    Args:
        rarity: How much more a symbol counts when few sequences use it: the power of its inverse
            document frequency, from 0 to 4.
        hubs: Whether to take off the level at which each sequence is close to everything. Scores
            can then be negative.
    """

    __module__ = "ssm_rs"
    _kind = "discrete"

    rarity: float = RARITY
    hubs: bool = True

    def __post_init__(self) -> None:
        if not 0 <= (rarity := finite_number("rarity", self.rarity)) <= _MAX_RARITY:
            raise InputError(f"rarity must lie between 0 and {_MAX_RARITY}, got {self.rarity!r}")
        object.__setattr__(self, "rarity", rarity)
        _check_flag("hubs", self.hubs)

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        vectors = symbol_vectors(*histograms(sides), self.rarity, runner)
        engine = engine_for(vectors, self.hubs, runner, sides.blocks)
        return _ProfileComparison(sides, engine, vectors)


class _ProfileComparison(SymbolComparison):
    def __init__(self, sides: Sides, engine: Engine, vectors: Product) -> None:
        super().__init__(sides, engine)
        self.vectors = vectors

    def weights(self, left_rows: Integers, right_rows: Integers, columns: Integers) -> Floats:
        """One less the cosine of two unit vectors is half the sum of their squared differences."""
        x, y = (
            dense_rows(side.offsets, side.columns, side.values, rows, columns)
            for side, rows in ((self.vectors.left, left_rows), (self.vectors.right, right_rows))
        )
        return lead_over_rivals(lambda a, b: (a - b) ** 2, x, y)


@dataclass(frozen=True)
class Density(Score):
    """`Profile` for measurements, which it ranks and counts in overlapping cells.

    Args:
        sigma: The mean width of a cell in the data's units: one number, or one for each
            dimension. Cells are narrower where values are dense, and wider where they are sparse.
        drift: Whether to give each column of the right side the left side's mean and deviation.
        hubs: As in `Profile`.
    """

    __module__ = "ssm_rs"
    _kind = "continuous"

    sigma: float | Sequence[float]
    drift: bool = False
    hubs: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", MMD(self.sigma).sigma)
        _check_flag("drift", self.drift)
        _check_flag("hubs", self.hubs)

    def _fit(self, sides: Sides, runner: Runner) -> Density:
        fit(MMD(self.sigma), sides, runner)  # It asks the same of the data.
        return self

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        left, right = samples(sides)
        scale = Scale(left, right, self.drift)
        ranks = scale.ranks(left), scale.ranks(scale.aligned(right))
        vectors = density_vectors(self, scale, *ranks, runner)
        engine = engine_for(vectors, self.hubs, runner, sides.blocks)
        return _DensityComparison(sides, engine, scale)


class _DensityComparison(MeasurementComparison):
    def __init__(self, sides: Sides, engine: Engine, scale: Scale) -> None:
        super().__init__(sides, engine)
        self.scale = scale

    @cached_property
    def compared(self) -> tuple[Samples, Samples]:
        left, right = samples(self.sides)
        return left, self.scale.aligned(right)


def density_vectors(
    score: Density, scale: Scale, left: Samples, right: Samples, runner: Runner
) -> Product:
    """The vectors that `score` compares, from the two sides' ranks."""
    along = np.clip(scale.spreads / score.sigma, 1, MAX_CELLS).tolist()
    return cell_vectors(left, right, along, RARITY, runner)


def _check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, got {value!r}")
