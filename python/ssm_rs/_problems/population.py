"""The distributions of a problem, and what follows from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._base.limits import check_memory
from ssm_rs._data.arrays import Floats, Integers, Kind, Samples
from ssm_rs._data.contents import of_codes, of_samples
from ssm_rs._data.database import Database, database_of
from ssm_rs._problems.adapt import Distribution
from ssm_rs._problems.continuous import (
    Continuous,
    Empirical,
    Exponential,
    Normal,
    Uniform,
    core_form,
    draw,
)
from ssm_rs._problems.discrete import Discrete, tabulate
from ssm_rs._problems.pace import samples_at

# Parameters this close differ by rounding only, as 1 − 0.7 and 0.3 do.
_ROUNDING = 1e-15


class Population:
    """The private side of a `Problem`.

    Attributes:
        sources: The left distributions and then the right ones.
        rows: The number of left distributions.
        paces: α and β, exactly.
        pilot_lengths: If the distributions are a pilot's, the length of each of its sequences.
        tolerance: How far apart the two ends of a true pair may be.
        scores: The population score of every pair, once `theory` has worked them out.
    """

    def __init__(
        self,
        sources: list[Distribution],
        rows: int,
        paces: tuple[Fraction, Fraction],
        pilot_lengths: Integers | None,
    ) -> None:
        self.sources, self.rows, self.paces = sources, rows, paces
        self.pilot_lengths = pilot_lengths
        self.tolerance = 0.0
        self.scores: Floats | None = None

    @property
    def kind(self) -> Kind:
        return "discrete" if isinstance(self.sources[0], Discrete) else "continuous"

    @property
    def dimension(self) -> int:
        first = self.sources[0]
        return int(first.values.shape[1]) if isinstance(first, Empirical) else 1

    @property
    def symbols(self) -> list[Any]:
        """Of a discrete problem, the alphabet."""
        return self._tabulated[0]

    @property
    def table(self) -> Floats:
        """Of a discrete problem, a row of probabilities for each of the `sources`."""
        return self._tabulated[1]

    @cached_property
    def labels(self) -> NDArray[np.intp]:
        """For each of the `sources`, the position of the first that equals it."""
        return labels_of(self.sources)

    @property
    def equal(self) -> NDArray[np.bool_]:
        """Whether each left distribution (rows) equals each right one (columns)."""
        return np.asarray(np.equal.outer(*self.by_side(self.labels)))

    @cached_property
    def matched(self) -> NDArray[np.bool_]:
        """Which pairs are true. Unless there is a tolerance, they are the equal ones."""
        return self.equal

    def by_side(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Split an array with a row for each of the `sources` into the left and the right rows."""
        return rows[: self.rows], rows[self.rows :]

    def for_core(self) -> list[tuple[str, Floats]]:
        """The family and the parameters by which the core draws from each of the `sources`."""
        if self.kind == "discrete":
            return [("symbols", row) for row in self.table]
        return list(map(core_form, cast("list[Continuous]", self.sources)))

    def sample(self, n: int, seed: int | None) -> tuple[Database, Database]:
        """Carry out `Problem.sample`."""
        sides = self.by_side(np.arange(len(self.sources)))
        lengths = [samples_at(pace, n) for pace in self.paces]
        size = 24 * (len(sides[0]) * lengths[0] + len(sides[1]) * lengths[1])
        check_memory("the sample", size * self.dimension, "Use a smaller n")
        # A stream for each sequence, so that a longer sample continues a shorter one.
        generators = np.random.default_rng(seed).spawn(len(self.sources))
        left, right = (
            self._draw(side.tolist(), length, generators, n)
            for side, length in zip(sides, lengths, strict=True)
        )
        return left, right

    def _draw(
        self, rows: list[int], length: int, generators: Sequence[np.random.Generator], n: int
    ) -> Database:
        ids, offsets = range(len(rows)), np.arange(len(rows) + 1) * length
        if self.kind == "discrete":
            symbols, table = self._tabulated
            codes = [generators[row].choice(len(symbols), length, p=table[row]) for row in rows]
            return database_of(replace(of_codes(ids, offsets, np.concatenate(codes), symbols), n=n))
        sources = cast("list[Continuous]", self.sources)
        values = np.concatenate([draw(sources[row], generators[row], length) for row in rows])
        samples = Samples(offsets, values.reshape(len(values), -1))
        return database_of(replace(of_samples(ids, samples), n=n))

    @cached_property
    def _tabulated(self) -> tuple[list[Any], Floats]:
        return tabulate(cast("list[Discrete]", self.sources))


def labels_of(sources: Sequence[Distribution]) -> NDArray[np.intp]:
    """For each distribution, the position of the first that equals it."""
    if not isinstance(sources[0], Discrete):
        first: dict[object, int] = {}
        return np.array([first.setdefault(_key(each), at) for at, each in enumerate(sources)])
    table = tabulate(cast("list[Discrete]", sources))[1]
    # Equal rows have equal projections, which leaves few rows to compare in full.
    marks = table @ np.cos(np.arange(table.shape[1]))
    labels = np.arange(len(table))
    for at, row in enumerate(table):
        near = np.flatnonzero(np.abs(marks[:at] - marks[at]) <= 4 * _ROUNDING * len(row))
        same = near[np.abs(table[near] - row).max(axis=1) <= _ROUNDING]
        labels[at] = labels[same[0]] if same.size else at
    return labels


def _key(source: Distribution) -> object:
    if isinstance(source, Normal | Exponential | Uniform):
        return type(source), *(f"{value + 0.0:.15g}" for value in astuple(source))
    if isinstance(source, Empirical):
        rows, counts = np.unique(source.values, axis=0, return_counts=True)
        return rows.tobytes(), (counts / counts.sum()).tobytes()
    return source
