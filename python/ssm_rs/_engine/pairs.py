"""Selected pairs as arrays of positions, before any id is looked up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Pairs:
    """Positions in the two databases, sorted by (score, left, right).

    `tied` marks a pair that won only by a tie.
    """

    left: Integers
    right: Integers
    scores: Floats
    tied: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Confidence:
    """How far to trust links that were chosen at the false-link share `level`.

    `q_values` and `margins` have one entry for each returned link. The `candidate_` arrays cover
    every link that was considered, and `decoy_margins` the known false ones it was compared with.
    `note` says why little could be linked, where that is so, and `duplicates` what is odd about
    the sides, such as that one seems to hold some.
    """

    level: float
    q_values: Floats
    margins: Floats
    estimated_matches: float
    note: str | None
    candidate_margins: Floats
    candidate_q_values: Floats
    decoy_margins: Floats
    duplicates: str | None = None
