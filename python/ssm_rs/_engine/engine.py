"""The one door to the core's scoring, selection and assignment. It works on positions, not ids."""

from __future__ import annotations

import copy
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ssm_rs import _core
from ssm_rs._base.limits import available_memory, check_memory
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Histograms, Integers, Samples, Unsigned
from ssm_rs._data.ragged import contiguous
from ssm_rs._engine.pairs import Pairs

# What a returned pair takes at its peak: in the search, in the sort and in the result.
_PAIR_BYTES = 96

# An output of this many pairs fits anywhere, so it is not worth asking the system.
_FEW_PAIRS = 2**17

# Random pairs that are scored to estimate the size of a threshold's output.
_SAMPLED_PAIRS = 4096


@dataclass(frozen=True)
class Vectors:
    """Sparse rows laid out as `Histograms` are, each with a constant of its own in `bases`."""

    offsets: Integers
    columns: Unsigned
    values: Floats
    bases: Floats
    width: int


@dataclass(frozen=True)
class Divergence:
    """G/n of two histograms, or their Jensen–Shannon divergence where `n` is None."""

    left: Histograms
    right: Histograms
    n: float | None

    def scorer(self, control: _core.Control) -> _core.Scorer:
        left, right = (contiguous(h.offsets, h.columns, h.counts) for h in (self.left, self.right))
        return _core.Scorer.divergence(left, right, self.n, control)


@dataclass(frozen=True)
class Kernel:
    """MMD² with one σ for each dimension. `grid` overrides the cost model's choice of method."""

    left: Samples
    right: Samples
    sigma: Floats
    grid: bool | None = None

    def scorer(self, control: _core.Control) -> _core.Scorer:
        left, right = (
            contiguous(s.offsets, s.values.ravel(), s.repeats) for s in (self.left, self.right)
        )
        return _core.Scorer.kernel(left, right, self.sigma.tolist(), self.grid, control)


@dataclass(frozen=True)
class Product:
    """The sum of two vectors' bases, less their dot product."""

    left: Vectors
    right: Vectors

    def scorer(self, control: _core.Control) -> _core.Scorer:
        left, right = (
            contiguous(v.offsets, v.columns.astype(np.uint32, copy=False), v.values, v.bases)
            for v in (self.left, self.right)
        )
        return _core.Scorer.product(left, right, control)


Scoring = Divergence | Kernel | Product


class Workers(Protocol):
    """Other processes that answer the jobs of a search. `_cluster/named.py` has the one kind."""

    shards: list[int]
    bands: list[int]

    def run(self, jobs: Sequence[tuple[int, int, int, bytes]]) -> Generator[bytes | None]: ...


class Engine:
    """Two sides made ready for one score. Only `matrix` holds a score for every pair.

    Sequences whose `blocks` differ are never paired, and score infinity.

    Attributes:
        shifts: What `shifted` has taken off the scores of each left and each right sequence.
        on_grid: Whether the core computes MMD² on a grid, and not by direct sums.
        workers: Where the searches run. Until it is set, that is on the runner's threads.
    """

    # For tests: a bit for each stage of the search to use whatever it costs. 0 prunes nothing.
    forced_stages: int | None = None

    def __init__(
        self, scoring: Scoring, runner: Runner, blocks: tuple[Integers, Integers] | None = None
    ) -> None:
        self.scoring, self._runner, self.blocks = scoring, runner, blocks and contiguous(*blocks)
        self.shape = (len(scoring.left.offsets) - 1, len(scoring.right.offsets) - 1)
        with runner.stage("Preparing") as control:
            self._scorer = scoring.scorer(control)
        self.shifts: tuple[Floats, Floats] | None = None
        self._core = _core.Engine(self._scorer, self.blocks, None, self.forced_stages)
        self.on_grid = self._scorer.on_grid
        self.workers: Workers | None = None

    def shifted(self, left: ArrayLike, right: ArrayLike) -> Engine:
        """An engine whose score for (i, j) is this one's less `left[i] + right[j]`."""
        before = self.shifts or (np.zeros(self.shape[0]), np.zeros(self.shape[1]))
        engine = copy.copy(self)
        engine.set_shifts(before[0] + np.asarray(left), before[1] + np.asarray(right))
        return engine

    def set_shifts(self, left: Floats, right: Floats) -> None:
        """Replace this engine's own `shifts`."""
        self.shifts = left, right
        self._core = _core.Engine(self._scorer, self.blocks, self.shifts, self.forced_stages)

    def unshifted(self, left: Integers, right: Integers, scores: Floats) -> Floats:
        """The scores of the pairs (left[i], right[i]) as they were before any shift."""
        if self.shifts is None:
            return scores
        return np.asarray(scores + (self.shifts[0][left] + self.shifts[1][right]))

    def matrix(self) -> Floats:
        """Every pair's score, one row for each left sequence."""
        scores = empty_matrix(self.shape)
        with self._runner.stage("Scoring") as control:
            self._core.matrix(scores.reshape(-1), control)
        return scores

    def pairs(self, left: ArrayLike, right: ArrayLike) -> Floats:
        """The scores of the pairs (left[i], right[i])."""
        lefts, rights = contiguous(np.asarray(left, np.int64), np.asarray(right, np.int64))
        with self._runner.stage("Scoring") as control:
            return self._core.pairs(lefts, rights, control)

    def nearest(self, top: int, side: Literal["left", "right"] = "left") -> Pairs:
        """The `top` closest partners of each sequence of `side`."""
        own, other = self.shape if side == "left" else self.shape[::-1]
        top = min(top, other)
        check_output(own * top, "Ask for a smaller top")
        return self._select("Searching", "nearest", top, side == "right")

    def smallest(self, k: int) -> Pairs:
        """The `k` closest pairs."""
        check_output(k, "Ask for a smaller k")
        return self._select("Searching", "smallest", k)

    def within(self, threshold: float) -> Pairs:
        """Every pair that scores at most `threshold`."""
        limit = total = self.shape[0] * self.shape[1]
        if total > _FEW_PAIRS and total > (limit := available_memory() // _PAIR_BYTES):
            random = np.random.default_rng(0)
            sample = self.pairs(
                *(random.integers(size, size=_SAMPLED_PAIRS) for size in self.shape)
            )
            hits = np.count_nonzero(sample <= threshold)
            # Only a sure excess is refused here. The core counts the rest as it goes.
            if (hits - 5 * np.sqrt(hits)) * total > limit * _SAMPLED_PAIRS:
                check_output(
                    int(float(f"{hits / _SAMPLED_PAIRS * total:.2g}")),
                    "Lower the threshold, or use k, nearest or match",
                )
        return self._select("Searching", "within", threshold, limit)

    def assign(self, *, k: int | None = None, threshold: float | None = None) -> Pairs:
        """The best one-to-one pairs: `k` of them, those within `threshold`, or else all."""
        return self._select("Matching", "assign", k, threshold)

    def _select(self, label: str, method: str, *arguments: Any) -> Pairs:
        """What a `method` of the core's engine selects."""
        with self._runner.stage(label) as control:
            return Pairs(*getattr(self._core, method)(*arguments, control, self.workers))


def empty_matrix(shape: tuple[int, int]) -> Floats:
    """Room for every pair's score, or an error if there is none."""
    check_memory(
        f"a matrix of {shape[0]:,} × {shape[1]:,} scores",
        8 * shape[0] * shape[1],
        "Use nearest, match or fixed_test, which never hold the matrix",
    )
    return np.empty(shape)


def check_output(pairs: int, remedy: str) -> None:
    """Refuse a result of so many pairs if it would not fit in memory."""
    check_memory(f"a result of about {pairs:,} pairs", pairs * _PAIR_BYTES, remedy)
