"""The probabilities of all candidate links. src/trust/ estimates them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._scores.trust.blocks import merged
from ssm_rs._scores.trust.known import Known, pair_keys
from ssm_rs._scores.trust.neighbours import Blocks, Lists, Neighbourhood


@dataclass(frozen=True, eq=False)
class Assessment:
    """The candidate links that `known` leaves open, as the core's `Candidates` describes them.

    Attributes:
        lengths: The number of events of each left and each right id.
        blocks: The blocks that links must lie in.
    """

    lengths: tuple[Integers, Integers]
    blocks: Blocks | None
    known: Known
    left: Integers
    right: Integers
    margins: Floats
    probabilities: Floats
    q_values: Floats
    estimated_matches: float
    decoy_margins: Floats
    duplicates: list[int]

    def probabilities_at(self, left: Integers, right: Integers) -> Floats:
        """The probabilities of any pairs. One that is no candidate gets 0."""
        keys = np.append(pair_keys(self.left, self.right), pair_keys(*self.known.true))
        values = np.append(self.probabilities, np.ones(len(self.known.true[0])))
        if not len(keys):
            return np.zeros(len(left))
        order, wanted = np.argsort(keys), pair_keys(left, right)
        at = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        return np.where(keys[at] == wanted, values[at], 0)


def assess(
    neighbourhood: Callable[[Blocks | None], Neighbourhood],
    lengths: tuple[Integers, Integers],
    blocks: Blocks | None,
    runner: Runner,
    *,
    known: Known | None = None,
    optimism: float = 0,
) -> Assessment:
    """Find the candidate links and judge them.

    Args:
        neighbourhood: Gives the score's neighbours within the blocks that it is passed.
        optimism: What to take off the candidates' standings, for a score that learnt from them.
    """
    known = known or Known()
    found = _core.judge(
        _AsArrays(neighbourhood(merged(blocks))),
        [side.astype(np.uint64) for side in lengths],
        blocks and [side.astype(np.uint32) for side in blocks],
        [np.column_stack(pairs).astype(np.uint32) for pairs in (known.true, known.false)],
        optimism,
        _core.Control(runner.threads),
    )
    return Assessment(lengths, blocks, known, **found)


class _AsArrays:
    """A `Neighbourhood` whose lists are the arrays that the core takes."""

    def __init__(self, search: Neighbourhood) -> None:
        self._search, self.is_approximate = search, search.is_approximate

    def across(self, top: int) -> list[tuple[NDArray[Any], ...]]:
        return [_arrays(lists) for lists in self._search.across(top)]

    def within(self, side: int, rows: Integers, top: int) -> tuple[NDArray[Any], ...]:
        return _arrays(self._search.within(side, rows, top))


def _arrays(lists: Lists) -> tuple[NDArray[Any], ...]:
    return np.asarray(lists.others, np.int32), np.asarray(lists.closeness, np.float32)
