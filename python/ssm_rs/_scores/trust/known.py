"""What the user knows of the links beforehand."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Floats, Integers

# The left and the right positions of some pairs.
Positions = tuple[Integers, Integers]


def _none() -> Positions:
    return np.zeros(0, np.int64), np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Known:
    """The `true` pairs, the `false` ones, and what else limits the links.

    Attributes:
        listed: The only other pairs that can be linked, sorted and distinct, if there is a prior.
        weights: Their log₂ odds, if it has them.
        many: The side, 0 for left, of which several ids may link to one id of the other.
    """

    true: Positions = field(default_factory=_none)
    false: Positions = field(default_factory=_none)
    listed: Positions | None = None
    weights: Floats | None = None
    many: int | None = None

    @property
    def pairs(self) -> Positions:
        """The true pairs, and then the false."""
        left, right = map(np.concatenate, zip(self.true, self.false, strict=True))
        return left, right

    def one_to_one(self) -> Known:
        """The known pairs for a model to learn from: with one true pair for each id."""
        if self.many is None:
            return self
        first = np.sort(np.unique(self.true[1 - self.many], return_index=True)[1])
        return Known((self.true[0][first], self.true[1][first]), self.false)

    def excludes(self, left: Integers, right: Integers) -> NDArray[np.bool_]:
        """Whether each pair is settled: it is known to be false, or an end has a known partner."""
        taken = np.isin(left, self.true[0]) | np.isin(right, self.true[1])
        return np.asarray(taken | np.isin(pair_keys(left, right), pair_keys(*self.false)))


def pair_keys(left: Integers, right: Integers) -> Integers:
    """One number for each pair, which sorts as the pairs do."""
    return np.asarray(left.astype(np.int64) << 32 | right)
