"""Distributions of measurements: how to draw from each, and how a Gaussian blurs it."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._base.checks import finite_number
from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import MAX_MAGNITUDE
from ssm_rs._data.arrays import Floats

# The core draws from a SciPy distribution by interpolating its quantiles at these log-odds.
_LOG_ODDS_REACH, _KNOTS = 30.0, 2**14 + 1


class Continuous(abc.ABC):
    """A distribution of numbers or vectors."""

    @abc.abstractmethod
    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        """`size` independent observations."""

    @abc.abstractmethod
    def _core_form(self) -> tuple[str, Floats]:
        """The name and the parameters by which the core draws from it."""


class Univariate(Continuous):
    """A distribution of numbers that has a density."""

    @abc.abstractmethod
    def _quantiles(self, levels: Floats) -> Floats:
        """The inverse of the distribution function."""

    @abc.abstractmethod
    def _blurred(self, at: Floats, width: float, order: int) -> Floats:
        """E exp(−(X − t)²/width²) for each t in `at`; by `order` nodes a piece if not exact."""


def draw(distribution: Continuous, generator: np.random.Generator, size: int) -> Floats:
    """`size` independent observations."""
    return distribution._draw(generator, size)


def core_form(distribution: Continuous) -> tuple[str, Floats]:
    """The family and the parameters by which the core draws from a distribution."""
    return distribution._core_form()


def quantiles(distributions: Sequence[Univariate], levels: Floats) -> Floats:
    """A row for each distribution, with its quantiles at `levels`."""
    return np.array([each._quantiles(levels) for each in distributions])


def blurred(distributions: Sequence[Univariate], at: Floats, width: float, order: int) -> Floats:
    """A row for each distribution, with its convolution with a Gaussian at the points `at`."""
    return np.array([each._blurred(at, width, order) for each in distributions])


def _store(owner: object, name: str, *, positive: bool = False) -> None:
    value = finite_number(name, getattr(owner, name), positive=positive)
    if abs(value) > MAX_MAGNITUDE / 1000:
        raise InputError(f"{name} is too large at {value:g}. Use larger units")
    object.__setattr__(owner, name, value)


@dataclass(frozen=True)
class Normal(Univariate):
    """The normal distribution. The second parameter is the variance, not the deviation."""

    __module__ = "ssm_rs.distributions"

    mean: float
    variance: float

    def __post_init__(self) -> None:
        _store(self, "mean")
        _store(self, "variance", positive=True)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.normal(self.mean, math.sqrt(self.variance), size)

    def _core_form(self) -> tuple[str, Floats]:
        return "normal", np.array([self.mean, math.sqrt(self.variance)])

    def _quantiles(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return self.mean + math.sqrt(self.variance) * ndtri(levels)

    def _blurred(self, at: Floats, width: float, order: int) -> Floats:
        spread = math.hypot(width, math.sqrt(2 * self.variance))
        return width / spread * np.exp(-np.square((at - self.mean) / spread))


@dataclass(frozen=True)
class Exponential(Univariate):
    """The exponential distribution. The parameter is the mean, not the rate."""

    __module__ = "ssm_rs.distributions"

    mean: float

    def __post_init__(self) -> None:
        _store(self, "mean", positive=True)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.exponential(self.mean, size)

    def _core_form(self) -> tuple[str, Floats]:
        return "exponential", np.array([self.mean])

    def _quantiles(self, levels: Floats) -> Floats:
        return -self.mean * np.log1p(-levels)

    def _blurred(self, at: Floats, width: float, order: int) -> Floats:
        from scipy.special import erfc, erfcx

        half, t = width / (2 * self.mean), at / width
        # Two forms of exp(half² − 2·half·t)·erfc(half − t), each used where it cannot overflow.
        before = np.exp(-t * t) * erfcx(np.maximum(half - t, 0))
        after = np.exp(np.minimum(half * (half - 2 * t), 0)) * erfc(half - t)
        return math.sqrt(math.pi) * half * np.where(t < half, before, after)


@dataclass(frozen=True)
class Uniform(Univariate):
    """The uniform distribution from `low` to `high`."""

    __module__ = "ssm_rs.distributions"

    low: float
    high: float

    def __post_init__(self) -> None:
        _store(self, "low")
        _store(self, "high")
        if self.low >= self.high:
            raise InputError(f"low must be below high, got {self.low:g} and {self.high:g}")

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.uniform(self.low, self.high, size)

    def _core_form(self) -> tuple[str, Floats]:
        return "uniform", np.array([self.low, self.high])

    def _quantiles(self, levels: Floats) -> Floats:
        return self.low + (self.high - self.low) * levels

    def _blurred(self, at: Floats, width: float, order: int) -> Floats:
        from scipy.special import erf

        span = (self.high - self.low) / width
        if span < 1e-3:
            # The difference below would cancel, and two moments are exact to span⁴.
            middle = (at - (self.low + self.high) / 2) / width
            return np.exp(-middle * middle) * (1 + (2 * middle * middle - 1) * span * span / 12)
        mass: Floats = erf((self.high - at) / width) - erf((self.low - at) / width)
        return math.sqrt(math.pi) / (2 * span) * mass


@dataclass(frozen=True)
class ScipyDensity(Univariate):
    """A frozen continuous distribution of SciPy's. Equal `key`s mean equal distributions."""

    frozen: Any = field(compare=False)
    key: tuple[Any, ...]

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.frozen.rvs(size=size, random_state=generator), np.float64)

    @cached_property
    def _knots(self) -> Floats:
        odds = np.linspace(-_LOG_ODDS_REACH, _LOG_ODDS_REACH, _KNOTS)
        return self._quantiles(1 / (1 + np.exp(-odds)))

    def _core_form(self) -> tuple[str, Floats]:
        return "quantiles", np.concatenate([[_LOG_ODDS_REACH], self._knots])

    def _quantiles(self, levels: Floats) -> Floats:
        values = np.asarray(self.frozen.ppf(levels), np.float64)
        if np.isnan(values).any():
            raise InputError(
                f"SciPy cannot compute the quantiles of {self.frozen.dist.name}. "
                "Draw a large sample from it and use Problem.from_pilot"
            )
        return values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)

    def _blurred(self, at: Floats, width: float, order: int) -> Floats:
        # Integrating over probability makes a narrow or an unbounded density harmless. The line is
        # cut into cells that neighbouring t share, and the tanh-sinh rule copes with their ends.
        centre = float(self.frozen.median())
        own = np.floor((at - centre) / width)[:, None] + np.arange(-6, 7)
        cells, which = np.unique(own, return_inverse=True)
        low, high = (self.frozen.cdf(centre + width * (cells + end))[:, None] for end in (0, 1))
        steps, step = np.linspace(-3, 3, 2 * order + 1, retstep=True)
        stretched = math.pi / 2 * np.sinh(steps)
        weights = step * math.pi / 4 * np.cosh(steps) / np.cosh(stretched) ** 2
        points = self._quantiles(np.minimum(low + (high - low) / (1 + np.exp(-2 * stretched)), 1))
        total = np.zeros(len(at))
        for cell in which.reshape(own.shape).T:
            gaps = np.minimum(np.abs(points[cell] - at[:, None]), 30 * width) / width
            total += (high - low)[cell, 0] * (np.exp(-gaps * gaps) @ weights)
        return total


@dataclass(frozen=True, eq=False)
class Empirical(Continuous):
    """Each of a pilot's observations, one a row, with equal probability."""

    values: Floats

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self.values[generator.integers(len(self.values), size=size)]

    def _core_form(self) -> tuple[str, Floats]:
        return "rows", self.values.ravel()

    def __repr__(self) -> str:
        return f"<{len(self.values):,} observations>"
