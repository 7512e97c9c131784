"""`Problem`: two lists of known distributions, and how fast each side gives samples."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._base.checks import finite_number, whole_number
from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import check_limit, check_memory
from ssm_rs._base.pickles import Versioned
from ssm_rs._data.arrays import Histograms, Integers, Kind
from ssm_rs._data.database import Database, contents
from ssm_rs._data.symbols import shown
from ssm_rs._problems.adapt import Distribution, adapt
from ssm_rs._problems.continuous import Empirical
from ssm_rs._problems.discrete import Categorical, Discrete
from ssm_rs._problems.pace import ratio
from ssm_rs._problems.paper import PROBLEMS
from ssm_rs._problems.population import Population, labels_of
from ssm_rs._scores.named import PAPER_SIGMA

MAX_DISTRIBUTIONS = 5000  # theory and simulation hold a number for every pair

_STORED = "left", "right", "alpha", "beta", "sigma", "_paces", "_pilot_lengths"


@dataclass(frozen=True, init=False)
class Problem(Versioned):
    """A matching problem whose distributions are known.

    Args:
        left: The distribution of each left sequence, all different: from `ssm_rs.distributions`,
            or frozen `scipy.stats` ones.
        right: Likewise. A left and a right sequence match when their distributions are equal.
        alpha: At sample size n a left sequence has ⌈alpha·n⌉ observations.
        beta: Likewise for a right sequence.
        sigma: The width of the kernel, for measurements. The default is the paper's.
    """

    __module__ = "ssm_rs"

    left: tuple[Any, ...]
    right: tuple[Any, ...]
    alpha: float
    beta: float
    sigma: float
    _pilot_lengths: Integers | None = field(default=None, compare=False)

    def __init__(
        self,
        left: Iterable[Any],
        right: Iterable[Any],
        alpha: float = 1,
        beta: float = 1,
        sigma: float = PAPER_SIGMA,
    ) -> None:
        vars(self).update(
            left=_listed("left", left),
            right=_listed("right", right),
            alpha=alpha,
            beta=beta,
            sigma=finite_number("sigma", sigma, positive=True),
        )
        vars(self).update(alpha=float(self._paces[0]), beta=float(self._paces[1]))
        if not 1e-100 <= self.sigma <= 1e100:
            raise InputError(f"sigma must lie between 1e-100 and 1e100, got {sigma!r}")
        known = self._population
        if len({isinstance(each, Discrete) for each in known.sources}) > 1:
            raise InputError(
                "a problem's distributions must be all discrete or all continuous, but these "
                "are of both kinds"
            )
        for side, labels in zip(("left", "right"), known.by_side(known.labels), strict=True):
            if twins := _twins(labels):
                raise InputError(
                    f"{side}[{twins[0]}] and {side}[{twins[1]}] are the same distribution, so no "
                    "test can tell them apart. Keep one of them"
                )

    @classmethod
    def named(cls, name: str) -> Problem:
        """One of the paper's problems: S1 to S3 (discrete), or C0 to C3 (continuous)."""
        if not isinstance(name, str) or name.upper() not in PROBLEMS:
            raise InputError(f"the paper's problems are {', '.join(PROBLEMS)}, not {name!r}")
        return cls(*PROBLEMS[name.upper()])

    @classmethod
    def from_pilot(
        cls, pilot: Any, *, alpha: float = 1, beta: float = 1, sigma: float = PAPER_SIGMA
    ) -> Problem:
        """The problem of linking two fresh samples of a pilot's sources, one source a sequence.

        Each sequence's observed distribution stands for the true one. That makes the sources look
        further apart than they are, so trust it only at sample sizes well below the pilot's.
        """
        pilot = pilot if isinstance(pilot, Database) else Database.from_sequences(pilot)
        check_limit("pilot sequences", len(pilot), MAX_DISTRIBUTIONS, "Plan on a sample of them")
        sources = _observed(pilot)
        if twins := _twins(labels_of(sources)):
            first, second = (shown(pilot.ids[at]) for at in twins)
            raise InputError(
                f"ids {first} and {second} have the same distribution in the pilot, so it cannot "
                "say how much data tells them apart. Collect more, or leave one of them out"
            )
        problem = cls(sources, sources, alpha, beta, sigma)
        vars(problem).update(_pilot_lengths=pilot.lengths)
        population(problem).pilot_lengths = pilot.lengths
        return problem

    @property
    def kind(self) -> Kind:
        """Whether the values are symbols ("discrete") or measurements ("continuous")."""
        return self._population.kind

    @property
    def matches(self) -> list[tuple[int, int]]:
        """The positions of the left and right sequences that share a distribution."""
        return [(i, j) for i, j in np.argwhere(self._population.matched).tolist()]

    def sample(self, n: int, seed: int | None = None) -> tuple[Database, Database]:
        """Draw the two databases at sample size `n`. Their ids are the positions 0, 1, …"""
        n = whole_number("n", n, 1)
        seed = None if seed is None else whole_number("seed", seed, 0)
        return self._population.sample(n, seed)

    def __repr__(self) -> str:
        return (
            f"<Problem: {len(self.left):,} × {len(self.right):,} {self.kind}, "
            f"{len(self.matches):,} matched, alpha={self.alpha:g}, beta={self.beta:g}>"
        )

    @cached_property
    def _population(self) -> Population:
        sides = (("left", self.left), ("right", self.right))
        sources = [adapt(f"{side}[{i}]", each) for side, row in sides for i, each in enumerate(row)]
        return Population(sources, len(self.left), self._paces, self._pilot_lengths)

    @cached_property
    def _paces(self) -> tuple[Fraction, Fraction]:
        return ratio("alpha", self.alpha), ratio("beta", self.beta)

    def _state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STORED}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        # Release 0.1.0 stored its caches too.
        vars(self).update({name: state[name] for name in _STORED if name in state})


def population(problem: Problem) -> Population:
    """A problem's distributions in the form that theory and simulation use."""
    return problem._population


def with_true_pairs(problem: Problem, matched: NDArray[np.bool_], tolerance: float) -> Problem:
    """A copy of `problem` whose true pairs are those `matched`, each within `tolerance`."""
    twin, drifted = copy.copy(problem), copy.copy(population(problem))
    drifted.matched, drifted.tolerance = matched, tolerance
    vars(twin).update(_population=drifted)
    return twin


def checked_problem(problem: object) -> Problem:
    """`problem` itself, if it is one."""
    if not isinstance(problem, Problem):
        raise InputError(
            f'problem must be a Problem, such as Problem.named("S1"), got {problem!r:.80}'
        )
    return problem


def _listed(side: str, given: Iterable[Any]) -> tuple[Any, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else ()
    if not listed:
        raise InputError(f"{side} must be a list of one or more distributions, got {given!r}")
    check_limit(f"{side} distributions", len(listed), MAX_DISTRIBUTIONS, "Use a sample of them")
    return listed


def _twins(labels: NDArray[np.intp]) -> tuple[int, int] | None:
    """The first two positions with one label."""
    first: dict[int, int] = {}
    for at, label in enumerate(labels.tolist()):
        if first.setdefault(label, at) != at:
            return first[label], at
    return None


def _observed(pilot: Database) -> list[Distribution]:
    data = contents(pilot).joint.data
    if isinstance(data, Histograms):
        check_memory("the pilot's table", 96 * len(pilot) * data.width, "Merge rare symbols")
        table = np.zeros((len(pilot), data.width))
        table[np.repeat(np.arange(len(pilot)), np.diff(data.offsets)), data.columns] = data.counts
        return [Categorical(row / row.sum()) for row in table]
    if pilot.lengths.min() < 2:
        short = shown(pilot.ids[int(pilot.lengths.argmin())])
        raise InputError(f"id {short} has one observation, and MMD needs two. Leave it out")
    size = int(pilot.lengths.sum(dtype=np.float64)) * data.values[:1].nbytes
    check_memory("writing out the pilot's repeat counts", size, "Plan on a sample of it")
    values = data.values if data.repeats is None else np.repeat(data.values, data.repeats, axis=0)
    return [Empirical(rows) for rows in np.split(values, np.cumsum(pilot.lengths)[:-1])]
