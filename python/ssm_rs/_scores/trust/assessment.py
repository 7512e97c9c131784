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
from ssm_rs._engine.settings import trust_config
from ssm_rs._scores.trust.blocks import merged
from ssm_rs._scores.trust.known import Known, Positions, pair_keys
from ssm_rs._scores.trust.neighbours import Blocks, Lists, Neighbourhood


@dataclass(frozen=True, eq=False)
class OpenPairs:
    """The pairs that may be true and are not known, from which a review chooses."""

    left: Integers
    right: Integers
    probabilities: Floats
    margins: Floats

    def where(self, kept: NDArray[np.bool_]) -> OpenPairs:
        return OpenPairs(**{name: values[kept] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Assessment:
    """The pairs that may be true, as the core's `Candidates` describes them.

    Attributes:
        lengths: The number of events of each left and each right id.
        blocks: The blocks that links must lie in.
        least_weight: The match weight of any other pair.
    """

    lengths: tuple[Integers, Integers]
    blocks: Blocks | None
    known: Known
    left: Integers
    right: Integers
    margins: Floats
    probabilities: Floats
    q_values: Floats
    match_weights: Floats
    least_weight: float
    estimated_matches: float
    drift: float
    decoy_margins: Floats
    duplicates: list[int]
    copies: list[int]

    def estimates(self, left: Integers, right: Integers) -> dict[str, Any]:
        """What a `Result` with these pairs keeps of the assessment, by the names of its members."""
        keys, wanted = pair_keys(self.left, self.right), pair_keys(left, right)
        order = np.append(np.argsort(keys), len(keys))
        at = order[np.searchsorted(keys[order[:-1]], wanted)]
        at[np.append(keys, -1)[at] != wanted] = len(keys)
        is_given, is_open = np.isin(wanted, pair_keys(*self.known.true)), self.probabilities > 0
        found = OpenPairs(self.left, self.right, self.probabilities, self.margins)
        return {
            "probabilities": np.where(is_given, 1, np.append(self.probabilities, 0)[at]),
            "match_weights": np.append(self.match_weights, self.least_weight)[at],
            "open_pairs": found.where(is_open),
        }


def assess(
    neighbourhood: Callable[[Blocks | None], Neighbourhood | _core.Search],
    lengths: tuple[Integers, Integers],
    blocks: Blocks | None,
    runner: Runner,
    *,
    known: Known | None = None,
    optimism: float = 0,
) -> Assessment:
    """Find the candidate links and judge them.

    Args:
        neighbourhood: Gives the score's search within the blocks that it is passed.
        optimism: What to take off the candidates' standings, for a score that learnt from them.
    """
    known, search = known or Known(), neighbourhood(merged(blocks))
    is_native = isinstance(search, _core.Search)
    # A search in Python shows its own progress.
    with (runner if is_native else Runner(runner.threads)).stage("Searching") as control:
        found = _core.judge(
            search if isinstance(search, _core.Search) else _AsArrays(search),
            [side.astype(np.uint64) for side in lengths],
            blocks and [side.astype(np.uint32) for side in blocks],
            [_rows(known.true), _rows(known.false)],
            (known.listed and (_rows(known.listed), known.weights), known.many, optimism),
            trust_config(),
            control,
        )
    return Assessment(lengths, blocks, known, **found)


def _rows(pairs: Positions) -> NDArray[np.uint32]:
    return np.column_stack(pairs).astype(np.uint32)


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
