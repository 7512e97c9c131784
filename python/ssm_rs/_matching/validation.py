"""Precision and recall on the known pairs, by two-fold cross-validation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssm_rs._engine.pairs import Pairs
from ssm_rs._results.record import LEAST_VALIDATED, Review
from ssm_rs._scores.trust.known import Known, Positions, pair_keys


def review(known: Known, pairs: Pairs, link: Callable[[Known], Positions]) -> Review:
    """What the known pairs say about the method that returned `pairs`.

    `link` runs that method on some of them. It is given each half in turn, and its links are
    judged by the other half. Precision is measured on the links that it lists, or whose left end it
    gives a partner. Going by either end would see a false link twice as often as a true one.
    """
    is_given = np.isin(pair_keys(pairs.left, pairs.right), pair_keys(*known.true))
    counts = len(known.true[0]), len(known.false[0])
    if counts[0] < LEAST_VALIDATED:
        return Review(*counts, is_given)
    correct = judged = 0
    folds = _folds(known)
    for given, held_out in (folds, folds[::-1]):
        links, side = link(given), known.many or 0
        keys = pair_keys(*links)
        is_judged = np.isin(links[side], held_out.true[side])
        is_judged |= np.isin(keys, pair_keys(*held_out.false))
        correct += int(np.isin(keys, pair_keys(*held_out.true)).sum())
        judged += int(is_judged.sum())
    return Review(*counts, is_given, correct, judged)


def _folds(known: Known) -> tuple[Known, Known]:
    """Two halves. A left id's pairs stay together, since its false ones hint at its true one."""
    random, partnered = np.random.default_rng(0), known.true[0]
    others = np.setdiff1d(known.false[0], partnered)
    first = np.append(random.permutation(partnered), random.permutation(others))[::2]

    def part(pairs: Positions, is_first: bool) -> Positions:
        kept = np.isin(pairs[0], first) == is_first
        return pairs[0][kept], pairs[1][kept]

    one, other = (
        replace(known, true=part(known.true, half), false=part(known.false, half))
        for half in (True, False)
    )
    return one, other
