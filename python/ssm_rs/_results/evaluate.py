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


@dataclass(frozen=True)
class Evaluation(Versioned):
    """Of the `returned` pairs, `correct` are among the `true` ones."""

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

    def __repr__(self) -> str:
        return (
            f"Evaluation(precision={self.precision:.4g}, recall={self.recall:.4g}, "
            f"correct={self.correct}, returned={self.returned}, true={self.true})"
        )


def judge(result: Result, truth: Any) -> tuple[Evaluation, NDArray[np.bool_]]:
    """The evaluation of a result, and which of its pairs are true."""
    indexes, width = (IdIndex(result.left_ids), IdIndex(result.right_ids)), len(result.right_ids)
    listed = read_pairs(truth, "truth", indexes)
    left, right = listed.positions(indexes, "count as missed")
    found = (left >= 0) & (right >= 0)
    present = np.unique((left * width + right)[found & listed.is_true])
    absent = listed.distinct(~found & listed.is_true)
    correct = np.isin(result.pairs.left * width + result.pairs.right, present)
    return Evaluation(int(correct.sum()), len(correct), len(present) + len(absent)), correct
