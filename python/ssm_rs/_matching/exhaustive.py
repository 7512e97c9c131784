"""The paper's baselines: the best of all one-to-one sets of K pairs."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import check_memory
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._engine.pairs import Pairs
from ssm_rs._matching.calls import checked_k, prepare, result
from ssm_rs._results.matches import Matches
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.score import compare
from ssm_rs.theory._exponents import check_hypotheses, count_hypotheses

_MOST_ENUMERATED = 10**9


def exhaustive_test(
    left: Any,
    right: Any,
    *,
    k: int,
    method: Literal["assignment", "enumeration"] = "assignment",
    score: ScoreOption = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Matches:
    """The one-to-one set of `k` pairs that a search through all such sets returns.

    For symbols that is the set of least total score. For measurements it is the set whose largest
    score is least, and among those the one of least total.

    Args:
        method: "assignment" solves the problem exactly at any size. "enumeration" goes through
            every set, and is refused beyond a billion of them.

    The other arguments are those of `fixed_test`.
    """
    if method not in ("assignment", "enumeration"):
        raise InputError(f'method must be "assignment" or "enumeration", got {method!r}')
    runner = Runner(threads, progress, exact=True)
    sides, chosen = prepare(left, right, score, runner)
    k, by_largest = checked_k(k, sides), sides.kind == "continuous"
    shape = len(sides.left), len(sides.right)
    if method == "enumeration":
        check_enumeration(*shape, k, 'method="assignment"')
    engine = compare(chosen, sides, runner).engine
    if method == "assignment" and not by_largest:
        pairs = engine.assign(k=k)
    else:
        size = 32 * shape[0] * shape[1]
        check_memory("the exhaustive test", size, "Use match, which minimises the total score")
        matrix = engine.matrix()
        with runner.stage("Searching") as control:
            found = _core.best_set(
                matrix.ravel(), shape[1], k, by_largest, method == "enumeration", control
            )
        pairs = _as_pairs(matrix, *np.array(found, np.int64).T)
    return result("exhaustive_test", {"k": k}, sides, chosen, pairs)


def check_enumeration(left: int, right: int, k: int, alternative: str) -> None:
    """Refuse an enumeration that would take more than seconds."""
    remedy = f"{alternative} gives the same answer at any size"
    check_hypotheses(count_hypotheses(left, right, k), _MOST_ENUMERATED, remedy)


def _as_pairs(matrix: Any, rows: Any, columns: Any) -> Pairs:
    """A pair is tied if a free sequence, or a swap with another pair, would score the same."""
    order = np.lexsort((columns, rows, matrix[rows, columns]))
    rows, columns = rows[order], columns[order]
    scores, crossed = matrix[rows, columns], matrix[np.ix_(rows, columns)]
    swapped = crossed + crossed.T == scores[:, None] + scores
    free_rows, free_columns = np.delete(matrix, rows, axis=0), np.delete(matrix, columns, axis=1)
    tied = (
        (swapped.sum(axis=1) > 1)
        | (free_rows[:, columns] == scores).any(axis=0)
        | (free_columns[rows] == scores[:, None]).any(axis=1)
        | np.isin(scores, np.delete(free_rows, columns, axis=1))
    )
    return Pairs(rows, columns, scores, tied)
