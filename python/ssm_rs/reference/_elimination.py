"""The sequential test from an error level, with every open pair judged afresh at every look."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Floats
from ssm_rs._problems.guarantee import Guarantee
from ssm_rs._problems.pace import first_step, samples_at

Pair = tuple[int, int]
Sequences = list[NDArray[Any]]


@dataclass
class Elimination:
    """A test on two lists of sequences: of whole numbers, or with `sigma` of rows of measurements.

    Attributes:
        open: The pairs that are neither struck out nor accepted.
        read: How many observations of each left and of each right sequence have been read.
    """

    left: Sequences
    right: Sequences
    sigma: Floats | None
    paces: tuple[Fraction, Fraction]
    guarantee: Guarantee
    open: list[Pair]

    def __post_init__(self) -> None:
        self.accepted: list[Pair] = []
        self.wanted = self.guarantee.k
        self.step, self.stopped = 0, False
        self.read = [0] * len(self.left), [0] * len(self.right)

    def run(self, max_n: float) -> None:
        """Go on until the test stops, the data run out, or step `max_n`."""
        asked, measured = self.guarantee, self.sigma is not None
        error = asked.error / (1 if asked.separation is None else 2)
        ways = 2 if measured and asked.tolerance == 0 else 1
        strike = math.log(ways * (asked.k or min(len(self.left), len(self.right))) / error)
        accept = math.log(max(len(self.open), 1) / error)
        strikes = accepts = 0  # The looks at which each bound on the distance could be met.
        look = first_step(self.paces, "continuous" if measured else "discrete")
        while not self.stopped and self.step < max_n and self._read(self.step + 1):
            self.step += 1
            if self.step != look:
                continue
            look = int(min(look + 1 + look // 16, max_n))
            far = self._beyond(strike - math.log(_share(strikes, 16)))
            strikes += far <= self._diameter
            self.open = [pair for pair in self.open if not self._differ(pair, strike, far)]
            if asked.separation is not None:
                close = asked.separation - self._deviation(accept - math.log(_share(accepts, 16)))
                close -= 1e-5 * self._diameter if measured else 1e-12
                accepts += close >= 0
                self._accept([pair for pair in self.open if self._distance(pair) <= close])
            if self.wanted is not None:
                self.wanted = min(self.wanted, _largest_matching(self.open))
                doubt = self._beyond(1)
                self._accept([pair for pair in self._forced() if not self._differ(pair, 1, doubt)])
            self.stopped = not self.open
            if self.stopped and not asked.adaptive:
                self.accepted = [p for p in self.accepted if not self._differ(p, strike, far)]

    def _samples(self, pair: Pair) -> tuple[NDArray[Any], NDArray[Any]]:
        """What has been read of a pair's two sequences."""
        i, j = pair
        return self.left[i][: self.read[0][i]], self.right[j][: self.read[1][j]]

    def _read(self, step: int) -> bool:
        """Read the sequences that are needed up to `step`, unless one of them is too short."""
        needs = [
            (side, at, samples_at(self.paces[side], step))
            for side, sequences in enumerate((self.left, self.right))
            for at in range(len(sequences))
            if not self.guarantee.adaptive or any(pair[side] == at for pair in self.open)
        ]
        if any(len((self.left, self.right)[side][at]) < length for side, at, length in needs):
            return False
        for side, at, length in needs:
            self.read[side][at] = length
        return True

    def _accept(self, pairs: list[Pair]) -> None:
        for i, j in pairs:
            if (i, j) in self.open:
                self.accepted.append((i, j))
                self.wanted = None if self.wanted is None else self.wanted - 1
                self.open = [p for p in self.open if p[0] != i and p[1] != j and self.wanted != 0]

    def _forced(self) -> list[Pair]:
        """The open pairs that every answer needs, once some sequence has only one open pair."""
        if not any(1 in Counter(ends).values() for ends in zip(*self.open, strict=True)):
            return []
        without = ([other for other in self.open if other != pair] for pair in self.open)
        sizes = map(_largest_matching, without)
        return [p for p, size in zip(self.open, sizes, strict=True) if size < (self.wanted or 0)]

    @property
    def _diameter(self) -> float:
        return 1 if self.sigma is None else math.sqrt(2)

    def _deviation(self, level: float) -> float:
        """The deviation of a distance that has probability exp(−level), by McDiarmid's bound."""
        variance = sum(1 / samples_at(pace, self.step) for pace in self.paces) / 2
        return self._diameter * math.sqrt(variance * level)

    def _beyond(self, level: float) -> float:
        """The MMD that a true pair's samples pass with probability at most exp(−level)."""
        return self.guarantee.tolerance + self._deviation(1) + self._deviation(level)

    def _distance(self, pair: Pair) -> float:
        x, y = self._samples(pair)
        if self.sigma is None:
            a, b = _counts(x, y)
            return float(np.abs(a / len(x) - b / len(y)).sum() / 2)
        points = np.concatenate([x, y]) / self.sigma
        signs = np.repeat([1 / len(x), -1 / len(y)], [len(x), len(y)])
        kernel = np.exp(-np.square(points[:, None] - points).sum(axis=2) / 2)
        return math.sqrt(max(signs @ kernel @ signs, 0))

    def _differ(self, pair: Pair, level: float, far: float) -> bool:
        """Whether the counts give evidence of `level`, or measurements are `far` apart."""
        x, y = self._samples(pair)
        tolerance = self.guarantee.tolerance
        if self.sigma is not None:
            if self._distance(pair) >= far:
                return True
            if tolerance > 0:
                return False
            x, y = _cells(x / self.sigma), _cells(y / self.sigma)
        share = float(self.paces[0] / sum(self.paces))
        return log_evidence(*_counts(x, y), share, tolerance) >= level


def log_evidence(a: Floats, b: Floats, share: float, tolerance: float) -> float:
    """The log of the e-process of `docs/paper.md`, for counts `a` and `b`, and π = `share`."""
    from scipy.special import betaln, logsumexp

    left, right, smaller = a.sum(), b.sum(), min(share, 1 - share)
    total, terms = left + right, []
    for index in range(8):
        u, v = np.array([share, 1 - share]) * 4**index / (2 * smaller)
        likelihood = (betaln(u + a, v + b) - betaln(u, v)).sum()
        terms.append(likelihood - total * math.log1p(tolerance) - math.log(8))
    for index in range(16 if tolerance else 0):
        h = 0.8 * smaller / 2**index
        up, down = (a * math.log(w) + b * math.log(1 - w) for w in (share + h, share - h))
        likelihood = (np.logaddexp(up, down) - math.log(2)).sum()
        weight = math.log(_share(index, 4))
        terms.append(likelihood - total * math.log1p(2 * h * tolerance) + weight)
    mixture = float(logsumexp(terms)) - (math.log(2) if tolerance else 0)
    return float(mixture - left * math.log(left / total) - right * math.log(right / total))


def _share(index: int, half: int) -> float:
    return half / ((index + half) * (index + half + 1))


def _counts(x: NDArray[Any], y: NDArray[Any]) -> tuple[Floats, Floats]:
    width = int(max(x.max(), y.max())) + 1
    a, b = (np.bincount(side, minlength=width).astype(np.float64) for side in (x, y))
    return a, b


def _cells(points: Floats) -> NDArray[np.int64]:
    cells = np.zeros(len(points), np.int64)
    for places in np.floor(points).T:
        cells = (9 * cells + (places % 64).astype(np.int64)) % 64
    return cells


def _largest_matching(pairs: list[Pair]) -> int:
    from scipy.optimize import linear_sum_assignment

    joined = np.zeros(np.max([(0, 0), *pairs], axis=0) + 1)
    for pair in pairs:
        joined[pair] = 1
    return int(joined[linear_sum_assignment(joined, maximize=True)].sum())
