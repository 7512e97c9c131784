"""How close each sequence's strangers come, estimated from the ones that come closest.

The upper tail of the strangers' closeness is taken to be exponential. Then k times the gap between
the k-th closest and the next has the tail's scale as its mean (Rényi, 1953), and a closeness can be
restated as its *standing*: minus the log of the share of strangers that reach it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._scores.trust.neighbours import Lists

# The length of the lists. Their first places may hold a partner and its twin, and are left out.
TOP, _SKIPPED = 12, 2

# A sequence's scale is the mean of its own estimate and everyone's, when its list is full.
_POOLED_GAPS = TOP - _SKIPPED - 1

# Where all strangers tie, a lead of this size counts as one unit.
LEAST_SCALE = 0.02


@dataclass(frozen=True, eq=False)
class Tails:
    """The tail of each sequence of one side. It is NaN for a sequence with too few neighbours.

    Attributes:
        level: The mean closeness in the list.
        standing: The standing at that level.
        scale: The closeness that adds 1 to the standing.
        pooled_scale: The same, over all sequences.
    """

    level: Floats
    standing: Floats
    scale: Floats
    pooled_scale: float


def tails_of(lists: Lists, rivals: ArrayLike) -> Tails:
    """The tails that `lists` show, each of which was chosen from so many `rivals`."""
    size = len(lists.others)
    counted, sums, log_ranks, gaps = np.zeros((4, size))
    for rank in range(_SKIPPED + 1, min(TOP, lists.others.shape[1]) + 1):
        present, closeness = lists.others[:, rank - 1] >= 0, lists.closeness[:, rank - 1]
        counted += present
        sums += np.where(present, closeness, 0)
        log_ranks += present * np.log(rank - 0.5)
        if rank > _SKIPPED + 1:
            gap = np.subtract(
                lists.closeness[:, rank - 2], closeness, np.zeros(size), where=present
            )
            gaps += (rank - 1) * gap
    spans = np.maximum(counted - 1, 0)
    pooled = max(float(gaps.sum() / max(spans.sum(), 1)), LEAST_SCALE)
    scale = (gaps + _POOLED_GAPS * pooled) / (spans + _POOLED_GAPS)
    with np.errstate(invalid="ignore", divide="ignore"):
        return Tails(sums / counted, np.log(rivals) - log_ranks / counted, scale, pooled)


def standings(closeness: Floats, ends: Sequence[tuple[Tails, Integers]]) -> Floats:
    """The mean standing of each pair at these `ends`: tails, and each pair's position in them."""
    each = np.array([(closeness - t.level[at]) / t.scale[at] + t.standing[at] for t, at in ends])
    return mean_of_ends(each)


def mean_of_ends(each: Floats) -> Floats:
    """The mean over the rows, one for each end, that are not NaN. It is 0 where all are."""
    known = ~np.isnan(each)
    return np.asarray(np.where(known, each, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
