"""The exact selections and the exact assignment under a model, on a cluster."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.errors import InputError
from ssm_rs._cluster import band as on_worker
from ssm_rs._cluster.executor import DaskExecutor
from ssm_rs._engine.engine import check_output
from ssm_rs._engine.pairs import Pairs

# The members of a `Pairs`.
_Arrays = tuple[NDArray[Any], ...]


def selected(executor: DaskExecutor, method: str, *arguments: Any) -> Pairs:
    """What a `method` of the core's engine selects among all pairs."""
    if method == "assign":
        return _assigned(executor, *arguments)
    if method == "within":
        return Pairs(*_merged(executor, method, arguments, None))
    # One more than the k smallest shows whether the last won only by a tie.
    (k,) = arguments
    left, right, scores, _ = _merged(executor, method, (k + 1,), k + 1)
    if k > len(scores):
        pairs = "one pair is" if len(scores) == 1 else f"{len(scores)} pairs are"
        raise InputError(
            f"k is {k}, but within the blocks at most {pairs} possible. Lower k, or use coarser "
            "blocks"
        )
    return Pairs(left[:k], right[:k], scores[:k], np.isin(scores[:k], scores[k:]))


def _merged(executor: DaskExecutor, method: str, arguments: Any, most: int | None) -> _Arrays:
    """The first `most` of the pairs that `method` selects in each job."""
    rows = np.arange(len(executor.blocks[0]))
    lines = executor.lines(0, 1, rows, lambda _: (on_worker.selection, method, *arguments))
    parts: list[_Arrays] = [(rows[:0], rows[:0], np.zeros(0), np.zeros(0, bool))]
    count = 0
    with executor.answers(lines) as answers:
        for (band, places), (left, right, *rest) in answers:
            parts.append((places[left], band.members[right], *rest))
            if most:
                parts = [_united(parts, most)]
            else:
                check_output(count := count + len(left), "Ask for fewer pairs")
    return _united(parts, most)


def _assigned(executor: DaskExecutor, *rule: Any) -> Pairs:
    """Each round of the solver depends on all rows, so this is one job."""
    profiles = executor.profiles

    def task(_: object) -> tuple[Any, ...]:
        sides = [side.gathered(np.arange(len(side.sizes))) for side in profiles.sides]
        return on_worker.assignment, sides, profiles.sent[0], list(executor.blocks), list(rule)

    return Pairs(*profiles.jobs.map("Matching", task, [None])[0])


def _united(parts: list[_Arrays], most: int | None) -> _Arrays:
    """The first `most` pairs of several selections, in the order of `Pairs`."""
    left, right, scores, tied = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((right, left, scores))[:most]
    return left[order], right[order], scores[order], tied[order]
