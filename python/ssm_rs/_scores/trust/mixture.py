"""The probability of each candidate link. src/trust/ estimates it, from a first guess made here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ssm_rs import _core
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._scores.trust.known import pair_keys


@dataclass(frozen=True, eq=False)
class Problem:
    """The candidates and the decoys.

    Attributes:
        classes: The class of length of each left and each right sequence.
        prior: How much likelier each candidate is than the mean pair, given its block's size.
        decoy_weights: For each stratum, how many pairs across the sides a decoy stands for.
        drift: How much more alike the strangers of one side are than those across, in standing.
    """

    classes: tuple[Integers, Integers]
    left: Integers
    right: Integers
    standings: Floats
    prior: Floats
    decoy_standings: Floats
    decoy_strata: Integers
    decoy_weights: Floats
    drift: float


def probabilities_of(problem: Problem, control: _core.Control) -> Floats:
    """The probability that each candidate is a true pair."""
    sizes = [len(side) for side in problem.classes]
    ends = np.stack([problem.left, problem.right + sizes[0]], axis=1).astype(np.uint32)
    strata, probabilities = problem.decoy_strata, 0.9 * _first_choices(problem, sizes)
    weights = _core.judge(
        (sizes[0], np.concatenate(problem.classes).astype(np.uint32)),
        (ends, problem.standings, problem.prior),
        (problem.decoy_standings, strata.astype(np.uint32), problem.decoy_weights, problem.drift),
        probabilities,
        control,
    )
    return _allowing_for_swaps(problem, weights, probabilities)


def _first_choices(problem: Problem, sizes: list[int]) -> Floats:
    """1 for the candidates that both their ends put first, shared out among those that tie."""
    first = np.ones(len(problem.left), bool)
    for ends, size in zip((problem.left, problem.right), sizes, strict=True):
        best = np.full(size, -np.inf)
        np.maximum.at(best, ends, problem.standings)
        first &= problem.standings >= best[ends]
    ties = [np.bincount(ends, first)[ends] for ends in (problem.left, problem.right)]
    return np.asarray(first / np.maximum(*ties).clip(1))


def _allowing_for_swaps(problem: Problem, weights: Floats, probabilities: Floats) -> Floats:
    """Belief propagation is too sure of two links whose ends could as well be swapped.

    So no link is believed more than its exact odds against those swaps allow, and what it loses
    goes to the swapped pairs.
    """
    left, right = problem.left, problem.right
    links = np.flatnonzero(probabilities > 0.5)
    link_of = [np.full(len(side), -1) for side in problem.classes]
    link_of[0][left[links]] = link_of[1][right[links]] = links
    ours, theirs = link_of[0][left], link_of[1][right]
    crossing = np.flatnonzero((ours >= 0) & (theirs >= 0) & (ours != theirs))
    if not len(crossing):
        return probabilities
    ours, theirs = ours[crossing], theirs[crossing]
    keys = pair_keys(left[crossing], right[crossing])
    order, wanted = np.argsort(keys), pair_keys(left[theirs], right[ours])
    mirror = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    ratios = weights[crossing] / weights[ours] * weights[crossing[mirror]] / weights[theirs]
    ratios *= keys[mirror] == wanted
    against = np.bincount(ours, ratios, len(left))
    capped = np.minimum(probabilities, 1 / (1 + against))
    capped[crossing] += (probabilities - capped)[ours] * ratios / against[ours].clip(1e-300)
    return np.asarray(capped)
