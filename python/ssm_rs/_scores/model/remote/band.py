"""What a worker does with a band: some sequences of one side, in which others look for partners."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Integers
from ssm_rs._data.ragged import contiguous
from ssm_rs._scores.model.lists import as_lists
from ssm_rs._scores.model.remote.shards import Shard, joined
from ssm_rs._scores.model.search import best_two
from ssm_rs._scores.trust.neighbours import Lists

Weights = NDArray[np.float32]


class Band:
    """The profiles of a band with their `blocks`, numbered from 0, and any index of those."""

    def __init__(
        self, gathered: list[Any], weights: Weights, blocks: Integers, indexed: bool, threads: int
    ) -> None:
        self.profiles, (self.blocks,) = joined(gathered), contiguous(blocks)
        flags = np.full(self.blocks.max() + 1, indexed)
        self.catalogue = _core.Catalogue(self.profiles, weights.tolist(), self.blocks, flags)
        # The worker has no other job until this is done.
        self.catalogue.prepare(_core.Control(threads if threads > 1 else 0))


def nearest(
    band: Band, asking: Any, blocks: Integers, top: int, back: int
) -> tuple[Lists, Lists | None]:
    """The lists of some sequences in these `blocks`, and with `back` places the band's of them.

    `asking` is what `Shards.gathered` gave, or their positions in the band itself.
    """
    if isinstance(asking, np.ndarray):
        profiles, rows = band.profiles, asking
    else:
        profiles, rows = joined(asking), np.arange(len(blocks))
    rows, blocks = contiguous(rows, blocks)
    own, other = band.catalogue.nearest(profiles, rows, blocks, (top, back), _core.Control(0))
    return as_lists(own, len(rows)), as_lists(other, len(band.blocks)) if back else None


def selection(
    band: Band, asking: list[Any], blocks: Integers, level: float, method: str, *arguments: Any
) -> Any:
    """What a `method` of the core's engine selects among the pairs of left sequences with these."""
    if method == "smallest":
        arguments = (min(arguments[0], int(np.bincount(band.blocks)[blocks].sum())),)
    scorer = band.catalogue.scorer(joined(asking), level)
    engine = _core.Engine(scorer, contiguous(blocks, band.blocks), None, None)
    return getattr(engine, method)(*arguments, _core.Control(0), None)


def assignment(
    sides: list[Any], weights: Weights, blocks: list[Integers], level: float, rule: list[Any]
) -> Any:
    """The exact assignment of two whole sides."""
    left, right = map(joined, sides)
    scorer = _catalogue(right, weights).scorer(left, level)
    engine, (k, threshold) = _core.Engine(scorer, contiguous(*blocks), None, None), rule
    return engine.assign(k, threshold, _core.Control(0), None)


def evidence(sides: list[Any], weights: Weights) -> NDArray[np.float32]:
    """The evidence of each left sequence with the right one at its place."""
    left, right = map(joined, sides)
    places = np.arange(len(left))
    return _catalogue(right, weights).evidence(left, places, places, _core.Control(0))


def first_choices(
    few: Shard, their_blocks: Integers, many: list[Any], blocks: Integers, weights: Weights
) -> NDArray[np.float32]:
    """As `best_two`."""
    their_blocks, blocks = contiguous(their_blocks, blocks)
    return best_two(few.profiles, their_blocks, joined(many), blocks, weights, _core.Control(0))


def _catalogue(profiles: _core.Profiles, weights: Weights) -> _core.Catalogue:
    blocks = np.zeros(len(profiles), np.int64)
    return _core.Catalogue(profiles, weights.tolist(), blocks, np.zeros(1, bool))
