"""The best one-to-one pairs that include all the known true pairs and none of the false ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._engine.engine import Engine
from ssm_rs._engine.pairs import Pairs
from ssm_rs._scores.score import Comparison, Score, compare
from ssm_rs._scores.trust.blocks import block_sizes, one_block
from ssm_rs._scores.trust.known import Known, Positions, pair_keys
from ssm_rs._scores.trust.neighbours import Blocks

# To avoid a false pair, up to so many pairs are listed. Beyond that, unless `exact` is asked for,
# each sequence chooses among so many of its closest.
_MOST_LISTED, _CLOSEST = 2**22, 32

# A prior that is certain counts as so many bits, since infinite costs cannot be summed.
_MOST_BITS = 1000


def assign_around(
    known: Known,
    score: Score,
    comparison: Comparison,
    runner: Runner,
    *,
    k: int | None,
    threshold: float | None,
) -> tuple[Pairs, bool]:
    """As `Engine.assign`, where `k` counts the true pairs too, and whether no pair was overlooked.

    The ends of the true pairs are set aside in blocks that have no other side. If the best pairs
    of the rest hold no false one, they are the answer, and otherwise it is sought on a list.
    """
    engine, given = comparison.engine, len(known.true[0])
    blocks = comparison.sides.blocks or one_block(engine.shape)
    if given:
        blocks, unused = (blocks[0].copy(), blocks[1].copy()), len(block_sizes(blocks)[0])
        blocks[0][known.true[0]], blocks[1][known.true[1]] = unused, unused + 1
    possible = int(np.minimum(*block_sizes(blocks)).sum())
    if k is not None and not given <= k <= given + possible:
        raise InputError(
            f"k must be from {max(given, 1):,} to {given + possible:,}, got {k:,}: it counts the "
            f"{given:,} known true pairs too, which are always returned"
        )
    wanted = possible if k is None else k - given
    parts = [Pairs(*known.true, engine.pairs(*known.true), np.zeros(given, bool))]
    is_exact = True
    if wanted and known.listed is not None:
        found = _best_listed(known, score, comparison, runner, wanted, threshold)
    elif wanted:
        if given:
            shifts = engine.shifts
            engine = compare(score, replace(comparison.sides, blocks=blocks), runner).engine
            if shifts is not None:  # They depend on the blocks, and the scores must not change.
                engine.set_shifts(*shifts)
        found = engine.assign(k=None if k is None else wanted, threshold=threshold)
        if (is_false := known.excludes(found.left, found.right)).any():
            if threshold is not None and comparison.candidate_recall is None:
                within = engine.within(threshold)
                listed = within.left, within.right, within.scores
            else:
                listed, is_exact = _listed(engine, blocks, known, found, is_false, runner.exact)
            found = _best(engine.shape, listed, known, wanted, threshold, runner)
    if wanted:
        if k is not None and len(found.scores) < wanted:
            most = given + len(found.scores)
            raise InputError(f"k is {k:,}, but the given pairs allow only {most:,}: lower it")
        parts.append(found)
    left, right, scores, tied = (
        np.concatenate(members) for members in zip(*(vars(p).values() for p in parts), strict=True)
    )
    order = np.lexsort((right, left, scores))
    return Pairs(left[order], right[order], scores[order], tied[order]), is_exact


def _best_listed(
    known: Known,
    score: Score,
    comparison: Comparison,
    runner: Runner,
    count: int,
    threshold: float | None,
) -> Pairs:
    """The best pairs of a prior: by their scores, or under `k` by its weights and behaviour's."""
    assert known.listed is not None
    costs = comparison.engine.pairs(*known.listed)
    if known.weights is not None:
        costs[known.weights == -np.inf] = np.inf
        if threshold is None:
            behaviour = comparison.assess(score, runner).estimates(*known.listed)["match_weights"]
            total = known.weights.clip(max=_MOST_BITS) + behaviour
            costs = np.where(np.isfinite(costs), -total, np.inf)
    found = _best(comparison.engine.shape, (*known.listed, costs), known, count, threshold, runner)
    return replace(found, scores=comparison.engine.pairs(found.left, found.right))


def _listed(
    engine: Engine,
    blocks: Blocks,
    known: Known,
    found: Pairs,
    is_false: NDArray[np.bool_],
    exact: bool,
) -> tuple[tuple[Integers, Integers, Floats], bool]:
    """Pairs to choose from, with their scores, and whether they are sure to hold the best choice.

    Among n links, a sequence can always take one of its n closest allowed partners.
    """
    enough = len(found.scores) + int(np.bincount(known.false[0]).max())
    top = min(enough + 1, int(block_sizes(blocks)[1].max()))  # One more place reveals ties.
    if exact or top <= _CLOSEST or top * engine.shape[0] <= _MOST_LISTED:
        every = engine.nearest(top)
        return (every.left, every.right, every.scores), True
    parts = [found, engine.nearest(_CLOSEST), engine.nearest(_CLOSEST, "right")]
    swapped = _swaps(found, is_false, blocks)
    left = np.concatenate([*(part.left for part in parts), swapped[0]])
    right = np.concatenate([*(part.right for part in parts), swapped[1]])
    scores = np.concatenate([*(part.scores for part in parts), engine.pairs(*swapped)])
    return (left, right, scores), False


def _swaps(found: Pairs, is_false: NDArray[np.bool_], blocks: Blocks) -> Positions:
    """Pairs by which each false link can trade partners with a few others, so no link is lost."""
    order = np.argsort(blocks[0][found.left], kind="stable")
    turns = np.flatnonzero(is_false[order])[:, None]
    near = (turns + np.arange(-_CLOSEST, _CLOSEST + 1)) % len(order)
    ours, theirs = order[np.broadcast_to(turns, near.shape).ravel()], order[near.ravel()]
    return found.left[np.append(ours, theirs)], found.right[np.append(theirs, ours)]


def _best(
    shape: tuple[int, int],
    listed: tuple[Integers, Integers, Floats],
    known: Known,
    count: int,
    threshold: float | None,
    runner: Runner,
) -> Pairs:
    """The best allowed pairs on a list: those within `threshold`, or else up to `count`."""
    left, right, scores = listed
    allowed = np.isfinite(scores) & ~known.excludes(left, right)
    if threshold is not None:
        # Each left sequence gets a stand-in partner at the threshold, which means staying alone.
        rows = np.arange(shape[0])
        allowed = np.append(allowed & (scores <= threshold), np.ones(len(rows), bool))
        left, right = np.append(left, rows), np.append(right, shape[1] + rows)
        scores, count = np.append(scores, np.full(len(rows), threshold)), len(rows)
    kept = np.flatnonzero(allowed)[np.unique(pair_keys(left, right)[allowed], return_index=True)[1]]
    edges = left[kept], right[kept], scores[kept]
    with runner.stage("Matching") as control:
        at, tied = _core.assign_pairs(edges, (shape[0], sum(shape)), count, control)
    real = edges[1][at] < shape[1]
    return Pairs(edges[0][at[real]], edges[1][at[real]], edges[2][at[real]], tied[real])
