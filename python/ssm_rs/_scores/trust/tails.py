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

# A full list shows so many gaps.
_GAPS = TOP - _SKIPPED - 1

# Few lists show little of how tails differ. The prior is worth so many lists, and says that all
# ranks are alike and that a sequence's own gaps count as much as everyone's.
_PRIOR_LISTS = TOP

# Where all strangers tie, a lead of this size counts as one unit.
LEAST_SCALE = 0.02


@dataclass(frozen=True, eq=False)
class Tails:
    """The tail of each sequence of one side. It is NaN for a sequence with too few neighbours.

    Attributes:
        level: The mean closeness in the list.
        standing: The standing at that level.
        scale: The closeness that adds 1 to the standing.
        pooled_scale: The plain mean of all sequences' gaps.
    """

    level: Floats
    standing: Floats
    scale: Floats
    pooled_scale: float


def tails_of(lists: Lists, rivals: ArrayLike) -> Tails:
    """The tails that `lists` show, each of which was chosen from so many `rivals`."""
    size = len(lists.others)
    counted, sums, log_ranks, gaps, squares = np.zeros((5, size))
    by_rank = np.zeros((2, _GAPS))  # the sum of the gaps at each rank, and their number
    for rank in range(_SKIPPED + 1, min(TOP, lists.others.shape[1]) + 1):
        present, closeness = lists.others[:, rank - 1] >= 0, lists.closeness[:, rank - 1]
        counted += present
        sums += np.where(present, closeness, 0)
        log_ranks += present * np.log(rank - 0.5)
        if rank > _SKIPPED + 1:
            before = lists.closeness[:, rank - 2]
            gap = (rank - 1) * np.subtract(before, closeness, np.zeros(size), where=present)
            gaps += gap
            squares += gap**2
            by_rank[:, rank - _SKIPPED - 2] = gap.sum(), present.sum()
    spans = np.maximum(counted - 1, 0)
    mean = max(float(gaps.sum() / max(spans.sum(), 1)), LEAST_SCALE)
    # An exponential gap varies as much as its mean, so the ranks weigh by their inverse squares.
    # Then a few look-alikes, which widen the first gaps only, do not set the scale.
    means = (by_rank[0] + _PRIOR_LISTS * mean) / (by_rank[1] + _PRIOR_LISTS)
    typical = max(float((1 / means).sum() / (1 / means**2).sum()), LEAST_SCALE)
    trust = _credibility(gaps[spans == _GAPS], squares[spans == _GAPS])
    own, others = trust * gaps / mean, (1 - trust) * _GAPS
    scale = typical * (own + others) / (trust * spans + others)
    with np.errstate(invalid="ignore", divide="ignore"):
        return Tails(sums / counted, np.log(rivals) - log_ranks / counted, scale, mean)


def _credibility(sums: Floats, squares: Floats) -> float:
    """How far a full list's own scale counts beside everyone's, given the sums of its gaps.

    That is the share of the variance among the lists' mean gaps that the scatter of the gaps within
    each does not explain: the credibility factor of Bühlmann (1967).
    """
    count, found = len(sums), 0.0
    if count > 1 and (among := float(np.var(sums / _GAPS, ddof=1))) > 0:
        within = float(np.mean(squares - sums**2 / _GAPS)) / (_GAPS - 1)
        found = min(max(1 - within / _GAPS / among, 0), 1)
    return (count * found + _PRIOR_LISTS / 2) / (count + _PRIOR_LISTS)


def standings(closeness: Floats, ends: Sequence[tuple[Tails, Integers]]) -> Floats:
    """The mean standing of each pair at these `ends`: tails, and each pair's position in them."""
    each = np.array([(closeness - t.level[at]) / t.scale[at] + t.standing[at] for t, at in ends])
    return mean_of_ends(each)


def mean_of_ends(each: Floats) -> Floats:
    """The mean over the rows, one for each end, that are not NaN. It is 0 where all are."""
    known = ~np.isnan(each)
    return np.asarray(np.where(known, each, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
