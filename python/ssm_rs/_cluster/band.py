"""What a worker does with a band: some sequences of one side, in which others look for partners."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._cluster.shards import SentModel, joined
from ssm_rs._data.arrays import Integers
from ssm_rs._data.ragged import contiguous

# The members and the evidence of some lists of neighbours.
Lists = tuple[NDArray[np.int32], NDArray[np.float32]]


class Band:
    """The profiles of a band with their `blocks`, numbered from 0, and any index of those."""

    def __init__(
        self, gathered: list[Any], model: SentModel, blocks: Integers, indexed: bool, threads: int
    ) -> None:
        self.profiles, (self.blocks,) = joined(gathered), contiguous(blocks)
        self.corpus = model.corpus(self.profiles, self.blocks, indexed)
        # The worker has no other job until this is done.
        self.corpus.build_indexes(_core.Control(threads if threads > 1 else 0))


def nearest(
    band: Band, asking: Any, blocks: Integers, places: list[int], exact: bool
) -> list[Lists]:
    """The lists of some sequences in these `blocks`, and the band's lists of them.

    `asking` is what `Shards.gathered` gave, or their positions in the band itself.
    """
    if isinstance(asking, np.ndarray):
        profiles, rows = band.profiles, asking
    else:
        profiles, rows = joined(asking), np.arange(len(blocks))
    askers = profiles, rows.astype(np.uint32), blocks.astype(np.uint32)
    return band.corpus.nearest(askers, places, exact, _core.Control(0))


def selection(band: Band, asking: list[Any], blocks: Integers, method: str, *arguments: Any) -> Any:
    """What a `method` of the core's engine selects among the pairs of left sequences with these."""
    if method == "smallest":
        arguments = (min(arguments[0], int(np.bincount(band.blocks)[blocks].sum())),)
    scorer = band.corpus.scorer(joined(asking))
    engine = _core.Engine(scorer, contiguous(blocks, band.blocks), None, None)
    return getattr(engine, method)(*arguments, _core.Control(0), None)


def assignment(sides: list[Any], model: SentModel, blocks: list[Integers], rule: list[Any]) -> Any:
    """The exact assignment of two whole sides."""
    left, right = map(joined, sides)
    scorer = model.corpus(right, blocks[1]).scorer(left)
    engine, (k, threshold) = _core.Engine(scorer, contiguous(*blocks), None, None), rule
    return engine.assign(k, threshold, _core.Control(0), None)


def evidence(sides: list[Any], model: SentModel) -> NDArray[np.float32]:
    """The evidence of each left sequence with the right one at its place."""
    left, right = map(joined, sides)
    pairs = np.arange(len(left), dtype=np.uint32).repeat(2).reshape(-1, 2)
    return model.corpus(right, np.zeros(len(right), np.int64)).evidence(
        left, pairs, _core.Control(0)
    )
