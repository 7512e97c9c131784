"""Sequences as unit vectors, whose dot product says how alike two are. See `src/profile/`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Histograms, Integers, Samples, Unsigned
from ssm_rs._data.ragged import contiguous, ranges
from ssm_rs._engine.engine import Engine, Product, Vectors
from ssm_rs._scores.neighbourhood import neighbours

MAX_CELLS = 2**20

# Up to this many columns, every two of them get a grid.
ALL_PAIRS = 4

# A sequence's hub level is its mean score with this many of its closest, among so many others.
_HUB_NEIGHBOURS, _HUB_SAMPLE = 10, 1024


def symbol_vectors(left: Histograms, right: Histograms, rarity: float, runner: Runner) -> Product:
    """One less the cosine of the counts' roots, with symbols that few sequences use weighted up."""
    rows = [(side.offsets, side.columns, side.counts.astype(np.float64)) for side in (left, right)]
    return _unit_vectors(rows, left.width, rarity, runner)


def cell_vectors(
    left: Samples, right: Samples, cells: Sequence[float], rarity: float, runner: Runner
) -> Product:
    """The same for ranks, which are counted in `cells[axis]` overlapping cells along each axis."""
    ranks = [contiguous(side.offsets, side.values.ravel(), side.repeats) for side in (left, right)]
    with runner.stage("Preparing") as control:
        rows, width = _core.count_cells(ranks, grids(len(cells)), cells, control)
    return _unit_vectors(rows, width, rarity, runner)


def grids(dimension: int) -> list[tuple[int, ...]]:
    """The columns of each grid. A grid in more than two dimensions would be nearly empty."""
    if dimension <= ALL_PAIRS:
        return list(itertools.combinations(range(dimension), min(dimension, 2)))
    return [(axis, (axis + 1) % dimension) for axis in range(dimension)]


def _unit_vectors(
    rows: Sequence[tuple[Integers, Unsigned, Floats]], width: int, rarity: float, runner: Runner
) -> Product:
    """The vectors of each side's offsets, columns and counts. The counts are overwritten."""
    sides = [
        contiguous(offsets, columns.astype(np.uint32, copy=False), counts)
        for offsets, columns, counts in rows
    ]
    with runner.stage("Preparing") as control:
        _core.to_unit_vectors(sides, width, rarity, control)
    left, right = (Vectors(*side, np.full(len(side[0]) - 1, 0.5), width) for side in rows)
    return Product(left, right)


def engine_for(
    scoring: Product, hubs: bool, runner: Runner, blocks: tuple[Integers, Integers] | None
) -> Engine:
    """An engine for `scoring`; with `hubs`, less half of each sequence's hub level.

    A hub is close to everything, as a long or a typical sequence is, and would be everyone's first
    choice. The levels come from a sample of the other side, so they cost a pass, not a search.
    """
    engine = Engine(scoring, runner, blocks)
    if not hubs:
        return engine
    local = Runner(runner.threads)
    lists = (
        neighbours(Engine(Product(own, _sample(other)), local), _HUB_NEIGHBOURS, "left")[1]
        for own, other in ((scoring.left, scoring.right), (scoring.right, scoring.left))
    )
    return engine.shifted(*(np.nanmean(scores, axis=1) / 2 for scores in lists))


def _sample(vectors: Vectors) -> Vectors:
    if len(vectors.bases) <= _HUB_SAMPLE:
        return vectors
    rows = np.random.default_rng(0).choice(len(vectors.bases), _HUB_SAMPLE, replace=False)
    offsets, entries = ranges(vectors.offsets[rows], vectors.offsets[rows + 1])
    return Vectors(
        offsets,
        vectors.columns[entries],
        vectors.values[entries],
        vectors.bases[rows],
        vectors.width,
    )
