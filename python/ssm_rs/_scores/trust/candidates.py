"""Candidate links across the sides, with their standings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._scores.trust.blocks import block_sizes
from ssm_rs._scores.trust.neighbours import Blocks, Lists, Neighbourhood
from ssm_rs._scores.trust.tails import TOP, Tails, standings, tails_of

# A candidate's ends are both among each other's first so many choices.
_MUTUAL = 4

# Fewer rivals than this show no tail. Where neither side has so many, closeness is used as it is.
_LEAST_RIVALS = 8


@dataclass(frozen=True, eq=False)
class Candidates:
    """Pairs whose ends are among each other's first few choices, sorted by their first end.

    Attributes:
        standing: How far each stands out from both ends' strangers.
        margin: Its closeness less that of the closest other pair of either end, or 0 without one.
    """

    first: Integers
    second: Integers
    closeness: Floats
    standing: Floats
    margin: Floats

    def where(self, kept: NDArray[np.bool_]) -> Candidates:
        return Candidates(**{name: values[kept] for name, values in vars(self).items()})


def across_only(neighbourhood: Neighbourhood, blocks: Blocks) -> Candidates:
    """The candidate links."""
    lists = neighbourhood.across(TOP)
    return _candidates(lists, _tails_across(lists, blocks), np.arange(len(blocks[0])))


def _tails_across(lists: tuple[Lists, Lists], blocks: Blocks) -> list[Tails | None]:
    sizes = block_sizes(blocks)
    return [
        tails_of(lists[side], sizes[1 - side][blocks[side]])
        if len(blocks[1 - side]) >= _LEAST_RIVALS
        else None
        for side in (0, 1)
    ]


def _candidates(
    lists: tuple[Lists, Lists], tails: list[Tails | None], rows: Integers, *, one_way: bool = False
) -> Candidates:
    """The mutual choices of `rows`, with their standings.

    An index may find a pair from one end only. Across the sides the other end's list then gets it
    too. Lists that are `one_way` do not, so such a pair is counted twice, as if from both ends.
    """
    others = lists[0].others[rows, :_MUTUAL]
    returned = (lists[1].others[:, :_MUTUAL][others] == rows[:, None, None]).any(axis=2)
    missed = lists[0].closeness[rows, :_MUTUAL] > lists[1].closeness[others, _MUTUAL - 1]
    copies = np.where(returned, 1, 2 * (missed & one_way)) * (others >= 0)
    at, rank = np.divmod(np.arange(copies.size).repeat(copies.ravel()), _MUTUAL)
    first, second = rows[at], others[at, rank].astype(np.int64)
    closeness = lists[0].closeness[first, rank].astype(float)
    rival = np.maximum(
        lists[0].closeness[first, (rank == 0).astype(int)],
        lists[1].closeness[second, (lists[1].others[second, 0] == first).astype(int)],
    )
    margin = np.where(rival > -np.inf, closeness - rival, 0)
    ends = [(tail, end) for tail, end in zip(tails, (first, second), strict=True) if tail]
    standing = standings(closeness, ends) if ends else closeness
    return Candidates(first, second, closeness, standing, margin)
