"""The pairs of ids that a user gives: as the truth, as known, or as a prior."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.ids import IdIndex

# The argument that the pairs were passed as.
Purpose = Literal["truth", "known", "prior"]
Indexes = tuple[IdIndex, IdIndex]


@dataclass(frozen=True, eq=False)
class IdPairs:
    """Pairs of a left and a right id, in the order given.

    Attributes:
        verdicts: Whether each pair is true, if the table has a column of answers. The rows that
            it leaves unanswered are not here.
        weights: The log₂ odds of each pair, if a prior has them. They may be infinite.
    """

    purpose: Purpose
    left: list[Any]
    right: list[Any]
    verdicts: NDArray[np.bool_] | None = None
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.left)

    @property
    def is_true(self) -> NDArray[np.bool_]:
        """The verdicts. Without any, every pair is true."""
        return np.ones(len(self), bool) if self.verdicts is None else self.verdicts

    def positions(self, indexes: Indexes, fate: str) -> tuple[Integers, Integers]:
        """Where the ends are, or −1. A warning says that pairs with an absent id meet `fate`."""
        ours, theirs = indexes
        left, right = ours.find_all(self.left), theirs.find_all(self.right)
        if absent := self.distinct((left < 0) | (right < 0)):
            swapped = all(None not in (ours.find(b), theirs.find(a)) for a, b in absent)
            remedy = "put the left ids first" if swapped else "check that the ids are spelt alike"
            warn(
                f"{'the truth' if self.purpose == 'truth' else self.purpose} has {len(absent):,} "
                f"pair{'s' * (len(absent) > 1)} with an id that is not in the data, first "
                f"{absent[0]!r:.80}. Such pairs {fate}; {remedy}"
            )
        return left, right

    def distinct(self, chosen: NDArray[np.bool_]) -> list[tuple[Any, Any]]:
        """The pairs that a mask chooses, each once."""
        rows = np.flatnonzero(chosen).tolist()
        return list(dict.fromkeys((self.left[row], self.right[row]) for row in rows))


def read_pairs(given: Any, purpose: Purpose, indexes: Indexes | None = None) -> IdPairs:
    """The pairs of a path, a frame, a mapping from left to right ids, or an iterable.

    With the `indexes` of both sides, a file's first row is data if it holds an id of each.
    """
    if isinstance(given, IdPairs):
        return given
    if isinstance(given, str | os.PathLike) or hasattr(given, "__arrow_c_stream__"):
        from ssm_rs._data.side_tables import table_pairs  # loads PyArrow

        return IdPairs(purpose, *table_pairs(given, purpose, indexes))
    expected = f"{purpose} must be (left id, right id) pairs, a two-column table or its path"
    if not isinstance(given, Iterable):
        raise InputError(f"{expected}, got {type(given).__name__}")
    pairs = IdPairs(purpose, [], [])
    for row, pair in enumerate(given.items() if isinstance(given, Mapping) else given):
        try:
            left, right = () if isinstance(pair, str | bytes) else pair  # type: ignore[misc]
            hash((left, right))
        except (TypeError, ValueError):
            raise InputError(f"{expected}, but item {row} is {pair!r:.80}") from None
        pairs.left.append(left)
        pairs.right.append(right)
    return pairs
