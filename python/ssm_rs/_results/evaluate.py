"""Compare a result with the pairs that are known to be true."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.pickles import Versioned
from ssm_rs._data.id_pairs import read_pairs
from ssm_rs._data.ids import IdIndex
from ssm_rs._results.record import Result

IdPair = tuple[Hashable, Hashable]

# The chance that the precision lies beyond either end of its interval.
_TAIL = 0.025


@dataclass(frozen=True)
class Evaluation(Versioned):
    """Of the `returned` pairs, `correct` are among the `true` ones.

    If the truth has a column of verdicts, `returned` counts only the pairs that it answers.
    """

    __module__ = "ssm_rs"

    correct: int
    returned: int
    true: int

    @property
    def precision(self) -> float:
        """The share of the returned pairs that are true: 1 if none was returned."""
        return self.correct / self.returned if self.returned else 1.0

    @property
    def recall(self) -> float:
        """The share of the true pairs that were returned: 1 if there is none to find."""
        return self.correct / self.true if self.true else 1.0

    @property
    def interval(self) -> tuple[float, float]:
        """The exact binomial 95% interval of `precision` (Clopper and Pearson).

        It holds for all the returned pairs if those that were judged are a uniform sample.
        """
        from scipy.special import betaincinv

        right, wrong = self.correct, self.returned - self.correct
        low = float(betaincinv(right, wrong + 1, _TAIL)) if right else 0.0
        return low, float(betaincinv(right + 1, wrong, 1 - _TAIL)) if wrong else 1.0

    def __repr__(self) -> str:
        return (
            f"Evaluation(precision={self.precision:.4g}, recall={self.recall:.4g}, "
            f"correct={self.correct}, returned={self.returned}, true={self.true})"
        )


def judge(result: Result, truth: Any) -> tuple[Evaluation, NDArray[np.bool_] | None]:
    """The evaluation of a result, and which of its pairs are true, if the truth judges them all."""
    indexes, width = (IdIndex(result.left_ids), IdIndex(result.right_ids)), len(result.right_ids)
    listed = read_pairs(truth, "truth", indexes)
    left, right = listed.positions(indexes, "count as missed")
    found = (left >= 0) & (right >= 0)
    present = np.unique((left * width + right)[found & listed.is_true])
    absent = listed.distinct(~found & listed.is_true)
    returned = result.pairs.left * width + result.pairs.right
    correct, judged = np.isin(returned, present), result.count
    if listed.verdicts is not None:
        judged = int(np.isin(returned, (left * width + right)[found]).sum())
    evaluation = Evaluation(int(correct.sum()), judged, len(present) + len(absent))
    return evaluation, correct if judged == result.count else None
