"""The probability that two ids of one table share a source.

`match` learns what strangers look like from the pairs within a side. Here those are the candidates,
so a pair needs one of two other footings, and gets the higher probability:

1. **It takes turns.** One id ends before the other begins, as when a card is renewed. Its decoys
   are the pairs that are active in the same period. Duplicates among those only add caution.
2. **It is homogeneous.** It stands out from both ends' strangers further than their exponential
   tails explain, and its ids are as alike as two random parts of their pooled events. Neither is
   enough alone: neighbours stand out too, and ids without any habits are all homogeneous.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.events import NO_TIME, Events
from ssm_rs._linking.homogeneity import homogeneous
from ssm_rs._scores.model.engine import ModelNeighbourhood, local_engine
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.trust.blocks import merged, one_block
from ssm_rs._scores.trust.candidates import across_only
from ssm_rs._scores.trust.neighbours import Lists
from ssm_rs._scores.trust.tails import TOP, tails_of

# A lead is slight up to this size. So many more strangers are assumed to have one than are seen.
_SLIGHT, _PRIOR_STRANGERS = 2, 4


@dataclass(frozen=True, eq=False)
class Edges:
    """Pairs of positions with their probabilities, and whether all pairs were considered."""

    first: Integers
    second: Integers
    probabilities: Floats
    exact: bool


@dataclass(frozen=True, eq=False)
class _OwnLists:
    """A table's lists among its own ids, as a `Neighbourhood` of that table with itself."""

    lists: Lists
    # Candidates and decoys come from the same lists, so what an index missed affects both alike.
    is_approximate = False

    def across(self, top: int) -> tuple[Lists, Lists]:
        return self.lists, self.lists

    def within(self, side: int, rows: Integers, top: int) -> Lists:
        return Lists(self.lists.others[rows], self.lists.closeness[rows])


def duplicates(
    events: Events, blocks: Integers | None, parameters: Parameters, runner: Runner
) -> Edges:
    """The candidate pairs of one table, whose `events` have the model's columns."""
    profiles, size = parameters.profiles(events, 0, runner), len(events)
    searched = None if blocks is None else merged((blocks, blocks))
    searched = searched or one_block((size, size))
    search = ModelNeighbourhood(
        local_engine(parameters, [profiles] * 2, searched, runner).search, runner
    )
    lists, codes = search.within(0, np.arange(size), TOP), searched[0]
    found = across_only(_OwnLists(lists), searched)
    inside = True if blocks is None else blocks[found.first] == blocks[found.second]
    found = found.where((found.first < found.second) & inside)
    rivals = np.bincount(codes)[codes]
    leads = found.standing - np.log(rivals[found.first])
    # With exponential tails, the number of strangers with a lead beyond s falls as e^−s. Its level
    # comes from the pairs with a slight lead, which are all taken for strangers.
    slight = np.count_nonzero((leads > 0) & (leads <= _SLIGHT)) + _PRIOR_STRANGERS
    standing_out = _true_shares(leads, slight / -np.expm1(-_SLIGHT) * np.exp(-leads.clip(-30)))

    chances, tested = np.zeros(len(leads)), np.flatnonzero(standing_out > 0.5)
    if len(tested):
        pairs = found.first[tested], found.second[tested]
        chances[tested] = standing_out[tested] * homogeneous(events, pairs, parameters, runner)
    if events.times is not None:
        margins = found.margin / tails_of(lists, rivals).pooled_scale
        # A pair is strong if it leads both the tails and its closest rival.
        strengths = np.minimum(leads, 2 * margins) + margins.clip(max=leads.clip(0))
        chances = np.maximum(chances, _taking_turns(events, found.first, found.second, strengths))
    return Edges(found.first, found.second, chances, not search.is_approximate)


def _true_shares(strengths: Floats, strangers: Floats) -> Floats:
    """Each pair's probability, given how many `strangers` are expected to be at least as strong.

    The local false share is the slope of that number against the pair's rank, made to rise with the
    rank by isotonic regression.
    """
    from scipy.optimize import isotonic_regression

    shares, order = np.zeros(len(strengths)), np.argsort(-strengths, kind="stable")
    if len(order):
        shares[order] = 1 - isotonic_regression(np.diff(strangers[order], prepend=0)).x
    return shares.clip(0, 1)


def _taking_turns(events: Events, first: Integers, second: Integers, strengths: Floats) -> Floats:
    """The probabilities of the pairs that are apart in time, and 0 for the others."""
    assert events.times is not None
    instants, starts = events.times.instants, events.offsets[:-1]
    ends = np.maximum.reduceat(instants, starts)
    timed = ends != NO_TIME
    begins = instants[starts]
    judged = timed[first] & timed[second]
    apart = judged & ((ends[first] < begins[second]) | (ends[second] < begins[first]))
    all_apart = int(np.searchsorted(np.sort(ends[timed]), begins[timed]).sum())
    all_together = int(timed.sum()) * (int(timed.sum()) - 1) // 2 - all_apart
    chances = np.zeros(len(first))
    if all_together:
        decoys = np.sort(-strengths[judged & ~apart])
        # One decoy more than was seen keeps a table without duplicates from having any links.
        stronger = np.searchsorted(decoys, -strengths[apart], "right") + 1
        chances[apart] = _true_shares(strengths[apart], stronger * (all_apart / all_together))
    return chances
