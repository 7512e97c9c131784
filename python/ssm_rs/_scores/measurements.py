"""What the named scores for vectors of measurements have in common."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import InputError
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats, Integers, Samples
from ssm_rs._data.database import contents
from ssm_rs._data.symbols import shown
from ssm_rs._scores.evidence import (
    ColumnView,
    EvidenceTable,
    MeasurementView,
    ValueRange,
    divergence_terms,
    evidence_from_shares,
    lead_over_rivals,
)
from ssm_rs._scores.score import Comparison

_RANGES = 8  # for each dimension


def samples(sides: Sides) -> tuple[Samples, Samples]:
    """The data of two continuous sides."""
    assert isinstance(sides.left_data, Samples)
    assert isinstance(sides.right_data, Samples)
    return sides.left_data, sides.right_data


def require_two_samples(sides: Sides) -> None:
    """Refuse a sequence that is too short for MMD²."""
    for side, database in (("left", sides.left), ("right", sides.right)):
        if (short := database.lengths < 2).any():
            others = f" (as have {short.sum() - 1:,} more)" if short.sum() > 1 else ""
            raise InputError(
                f"{side}: id {shown(database.ids[int(short.argmax())])} has one sample{others}, "
                "and MMD needs two in every sequence. Drop the sequences that are too short"
            )


class MeasurementComparison(Comparison):
    """Explains a pair by cutting each dimension into ranges, and weighing those as symbols."""

    @cached_property
    def compared(self) -> tuple[Samples, Samples]:
        """The two sides' measurements as the score sees them, in the left side's units."""
        return samples(self.sides)

    def evidence(self, left_rows: Integers, right_rows: Integers) -> EvidenceTable:
        names = self._names()
        features: list[Hashable] = []
        lefts, rights = [], []
        for dimension in range(len(names)):
            left = [_values(self.compared[0], row, dimension) for row in left_rows]
            right = [_values(self.compared[1], row, dimension) for row in right_rows]
            ranges, ours, theirs = shares_by_range(left, right, dimension)
            features += ranges
            lefts.append(ours)
            rights.append(theirs)
        p, q = np.hstack(lefts), np.hstack(rights)
        return evidence_from_shares(features, p, q, lead_over_rivals(divergence_terms, p, q), names)

    def views(self, left: int, right: int) -> list[ColumnView]:
        views: list[ColumnView] = []
        for dimension, name in enumerate(self._names()):
            ours = _values(self.compared[0], left, dimension)
            theirs = _values(self.compared[1], right, dimension)
            given = _values(samples(self.sides)[1], right, dimension)
            views.append(MeasurementView(name, ours, theirs, bool((theirs[0] != given[0]).any())))
        return views

    def _names(self) -> list[str]:
        """What to call each dimension."""
        if names := contents(self.sides.left).value_names:
            return names
        count = samples(self.sides)[0].values.shape[1]
        return ["value"] if count == 1 else [f"value[{dimension}]" for dimension in range(count)]


def shares_by_range(
    left: list[tuple[Floats, Floats]], right: list[tuple[Floats, Floats]], dimension: int
) -> tuple[list[Hashable], Floats, Floats]:
    """Ranges that cover each side's first sequence, and every sequence's share in each range.

    A sequence is given as its values, and the share of its observations at each.
    """
    pooled = np.concatenate([left[0][0], right[0][0]])
    edges = _edges(pooled)
    numbers = np.digitize(pooled, edges[:-1]) - 1
    held = (pooled[numbers == number] for number in range(len(edges) - 1))
    ours, theirs = (
        np.array([np.histogram(x, edges, weights=share)[0] for x, share in side], float)
        for side in (left, right)
    )
    return [ValueRange(dimension, float(x.min()), float(x.max())) for x in held], ours, theirs


def _values(data: Samples, row: int, dimension: int) -> tuple[Floats, Floats]:
    """A sequence's values in one dimension, and the share of its observations at each."""
    span = slice(data.offsets[row], data.offsets[row + 1])
    values = data.values[span, dimension]
    repeats = np.ones(len(values)) if data.repeats is None else data.repeats[span]
    return values, repeats / repeats.sum()


def _edges(values: Floats) -> Floats:
    """Edges of ranges with about equally many values.

    A very common value gets a range to itself, and no range spans a wide gap between values.
    """
    distinct = np.unique(values)
    wide = np.diff(distinct) > 2 * np.ptp(distinct) / _RANGES
    cuts = np.quantile(values, np.arange(_RANGES) / _RANGES, method="inverted_cdf")
    starts, times = np.unique(cuts, return_counts=True)
    after = [values[values > start].min(initial=values.max()) for start in starts[times > 1]]
    return np.append(np.unique([*starts, *after, *distinct[1:][wide]]), values.max())
