"""The paper's scores, GJS and MMD, and the Jensen–Shannon divergence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._base.checks import finite_number
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats, Integers, Kind
from ssm_rs._data.database import contents
from ssm_rs._engine.engine import Divergence, Engine, Kernel
from ssm_rs._scores.measurements import MeasurementComparison, require_two_samples, samples
from ssm_rs._scores.score import Comparison, Score, Stepwise, bandwidths, log_closeness
from ssm_rs._scores.symbols import SymbolComparison, histograms

PAPER_SIGMA = 0.5**0.5

# Between these ends, no score or bound overflows.
_N_RANGE = (1e-9, 1e18)
_SIGMA_RANGE = (1e-150, 1e150)

# The mean kernel within a sequence is estimated from this many pairs of observations a side.
_SPREAD_PAIRS = 4096


@dataclass(frozen=True)
class GJS(Score):
    """The paper's generalised Jensen–Shannon score for symbols: G/n.

    2G is the G-test statistic of the two sequences' counts.

    Args:
        n: The divisor. By default it is the mean length of the left sequences, or the n of
            databases from `Problem.sample`. `n=1` gives G itself.
    """

    __module__ = "ssm_rs"
    _kind = "discrete"

    n: float | None = None

    def __post_init__(self) -> None:
        if self.n is not None:
            object.__setattr__(self, "n", _within("n", self.n, _N_RANGE))

    def _fit(self, sides: Sides, runner: Runner) -> GJS:
        return GJS(self._divisor(sides))

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        engine = Engine(self._inputs(sides), runner, sides.blocks)
        return _GJSComparison(sides, engine, self._divisor(sides))

    def _stepwise(self) -> Stepwise:
        return Stepwise(GJS(), "gjs", self._kind, step_field="n")

    def _inputs(self, sides: Sides) -> Divergence:
        return Divergence(*histograms(sides), self._divisor(sides))

    def _divisor(self, sides: Sides) -> float:
        sampled = contents(sides.left).n or contents(sides.right).n
        return self.n or sampled or float(sides.left.lengths.mean())


class _GJSComparison(SymbolComparison):
    def __init__(self, sides: Sides, engine: Engine, n: float) -> None:
        super().__init__(sides, engine)
        self.n = n

    def closeness(self, left: Integers, right: Integers, scores: Floats) -> Floats:
        """G grows with the lengths by itself, and its sampling noise is of order 1."""
        return log_closeness(scores, 1 / self.n)

    def check_threshold(self, threshold: float) -> None:
        """A true pair's 2G is about χ² with one degree less than the symbols that the pair uses."""
        symbols = min(float(h.offsets[-1]) / (len(h.offsets) - 1) for h in histograms(self.sides))
        typical = (symbols - 1) / (2 * self.n)
        if typical > threshold:
            warn(
                f"a true pair scores about {typical:.2g} on sequences of this length, which is "
                f"above the threshold of {threshold:g}, so the test will miss most true pairs. "
                "Use longer sequences or a larger threshold"
            )


@dataclass(frozen=True)
class JS(Score):
    """The Jensen–Shannon divergence of two sequences' symbol frequencies, in nats.

    It lies between 0 and log 2, and is the square of SciPy's `jensenshannon` distance.
    """

    __module__ = "ssm_rs"
    _kind = "discrete"

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        return SymbolComparison(sides, Engine(self._inputs(sides), runner, sides.blocks))

    def _stepwise(self) -> Stepwise:
        return Stepwise(self, "js", self._kind)

    def _inputs(self, sides: Sides) -> Divergence:
        return Divergence(*histograms(sides), None)


@dataclass(frozen=True)
class MMD(Score):
    """The unbiased estimate of MMD² for measurements, with the kernel exp(−‖x − y‖²/(2σ²)).

    It can be negative, and needs two samples in every sequence.

    Args:
        sigma: The bandwidth in the data's units: one number, or one for each dimension.
    """

    __module__ = "ssm_rs"
    _kind = "continuous"

    sigma: float | Sequence[float] = PAPER_SIGMA

    def __post_init__(self) -> None:
        given = self.sigma.tolist() if hasattr(self.sigma, "tolist") else self.sigma
        if isinstance(given, Sequence) and not isinstance(given, str | bytes) and given:
            each = (_within(f"sigma[{axis}]", s, _SIGMA_RANGE) for axis, s in enumerate(given))
            object.__setattr__(self, "sigma", tuple(each))
        else:
            object.__setattr__(self, "sigma", _within("sigma", given, _SIGMA_RANGE))

    def _fit(self, sides: Sides, runner: Runner) -> MMD:
        bandwidths(self.sigma, samples(sides)[0].values.shape[1])
        require_two_samples(sides)
        return self

    def _compare(self, sides: Sides, runner: Runner) -> Comparison:
        return _MMDComparison(sides, self._inputs(sides), runner)

    def _stepwise(self) -> Stepwise:
        return Stepwise(self, "mmd", self._kind, sigma=self.sigma)

    def _inputs(self, sides: Sides) -> Kernel:
        left, right = samples(sides)
        return Kernel(left, right, np.array(bandwidths(self.sigma, left.values.shape[1])))


class _MMDComparison(MeasurementComparison):
    def __init__(self, sides: Sides, kernel: Kernel, runner: Runner) -> None:
        super().__init__(sides, Engine(kernel, runner, sides.blocks))
        self.kernel = kernel

    def closeness(self, left: Integers, right: Integers, scores: Floats) -> Floats:
        """Of the biased estimate of MMD², which unlike the unbiased one is a distance."""
        inverse = 1 / self.lengths[0][left] + 1 / self.lengths[1][right]
        noise = (self._spread + np.finfo(float).eps) / 4 * inverse
        return log_closeness(scores + self._spread * inverse, noise)

    @cached_property
    def _spread(self) -> float:
        """The mean of 1 − k(x, x′) within a sequence: the bias of MMD², times the length."""
        random, spreads = np.random.default_rng(0), []
        for side in (self.kernel.left, self.kernel.right):
            rows = random.integers(len(side.offsets) - 1, size=_SPREAD_PAIRS)
            x, y = side.values[
                random.integers(side.offsets[rows], side.offsets[rows + 1], (2, len(rows)))
            ]
            with np.errstate(over="ignore"):
                spreads.append(-np.expm1(-(((x - y) / self.kernel.sigma) ** 2).sum(axis=1) / 2))
        return float(np.mean(spreads))


ScoreOption = Score | Literal["gjs", "js", "mmd", "auto"] | None


def named_score(score: object) -> Score:
    """The score that `score` is or names. `recipe_for` takes None and "auto" too."""
    named: dict[str, type[Score]] = {"gjs": GJS, "js": JS, "mmd": MMD}
    if isinstance(score, Score):
        return score
    if isinstance(score, str) and score.lower() in named:
        return named[score.lower()]()
    raise InputError(
        'score must be "auto", "gjs", "js", "mmd" or an object such as ssm_rs.MMD(sigma=2), '
        f"got {score!r:.80}"
    )


def paper_score(kind: Kind) -> Score:
    """The score that the paper uses for this kind of data."""
    return GJS() if kind == "discrete" else MMD()


def _within(name: str, value: object, limits: tuple[float, float]) -> float:
    number = finite_number(name, value, positive=True)
    if not limits[0] <= number <= limits[1]:
        raise InputError(f"{name} must lie between {limits[0]:g} and {limits[1]:g}, got {value!r}")
    return number
