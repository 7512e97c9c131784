"""Finds each sequence's best partners under a model: exactly, or through an index."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._scores.model.bands import index_parts
from ssm_rs._scores.model.lists import as_lists, blank_lists, offer
from ssm_rs._scores.trust.blocks import block_sizes, one_block
from ssm_rs._scores.trust.neighbours import Blocks, Lists
from ssm_rs._scores.trust.tails import TOP

# A block is searched through an index if it has more pairs than this for each of its sequences.
# Two equal sides then have more than twice so many sequences each.
EXACT_PAIRS = 2500

# The index is checked on so many sequences. A first choice is clear if it leads by this evidence.
_CHECKED, _CLEAR = 128, 2

# The index is asked for the first of these numbers of candidates that finds this share of those.
_DEPTHS, _WANTED_RECALL = (TOP, 4 * TOP, 12 * TOP), 0.97

BothProfiles = tuple[_core.Profiles, _core.Profiles]


@dataclass(frozen=True, eq=False)
class Question:
    """Asks for the `depth` best partners in the side `among` of the rising `rows` of `side`.

    They are offered to `own`, which has a list for each of `rows`. `other` has one for each
    sequence of `among`, and is offered those pairs too, or all pairs where there is no index.
    """

    side: int
    among: int
    rows: Integers
    depth: int
    own: Lists
    other: Lists | None = None

    @property
    def back(self) -> int:
        """The places in each of the `other` lists."""
        return self.other.others.shape[1] if self.other else 0


class Search(abc.ABC):
    """What is asked of the profiles of two sides, wherever they are. It is a `Neighbourhood`.

    Attributes:
        indexed: Whether each block is searched through an index.
    """

    def __init__(self, shape: tuple[int, int], blocks: Blocks | None, runner: Runner) -> None:
        self.shape, self.blocks, self.runner = shape, blocks or one_block(shape), runner
        left, right = block_sizes(self.blocks)
        self.indexed = (left * right > EXACT_PAIRS * (left + right)) & (not runner.exact)
        self._found: tuple[Lists, Lists] | None = None
        self._depth = TOP

    @property
    def is_approximate(self) -> bool:
        return bool(self.indexed.any())

    def across(self, top: int) -> tuple[Lists, Lists]:
        """Lists with at least `top` places. They are kept for the next call."""
        if self._found is None or self._found[0].others.shape[1] < top:
            self._found = self._across(top)
        return self._found

    def within(self, side: int, rows: Integers, top: int) -> Lists:
        return self._lists(side, side, rows, top)

    def candidate_recall(self) -> float | None:
        """The share of a sample's clear first choices that the index finds, or None without one.

        A sequence without a partner has no clear first choice, and missing its best does no harm.
        """
        if not self.is_approximate:
            return None
        rows, best = self._first_choices
        return float(np.mean(self.across(TOP)[0].closeness[rows, 0] >= best))

    @abc.abstractmethod
    def evidence(self, left: ArrayLike, right: ArrayLike) -> NDArray[np.float32]:
        """The evidence of the pairs (left[i], right[i]), whatever their blocks."""

    @abc.abstractmethod
    def _answer(self, *questions: Question) -> None:
        """Fill the lists of these questions, in any order."""

    @abc.abstractmethod
    def _best_two(self, rows: Integers) -> NDArray[np.float32]:
        """The evidence of the two best partners of some left sequences, by exact search."""

    @cached_property
    def _first_choices(self) -> tuple[Integers, NDArray[np.float32]]:
        """Some left sequences with a clear first choice, and its evidence by exact search."""
        asking = np.flatnonzero(self.indexed[self.blocks[0]])
        rows = np.sort(np.random.default_rng(0).permutation(asking)[:_CHECKED])
        first, second = self._best_two(rows).T
        clear = first - second > _CLEAR
        return (rows[clear], first[clear]) if clear.any() else (rows, first)

    def _across(self, top: int) -> tuple[Lists, Lists]:
        if self.is_approximate:
            checked, best = self._first_choices
            for depth in _DEPTHS:
                self._depth = depth
                if np.mean(self._lists(0, 1, checked, 1).closeness[:, 0] >= best) >= _WANTED_RECALL:
                    break
        # An exact search needs the rows of one side only. The larger is better to share out.
        sides = (0, 1) if self.is_approximate else (int(self.shape[1] > self.shape[0]),)
        lists = blank_lists(self.shape[0], top), blank_lists(self.shape[1], top)
        depth = max(top, self._depth)
        self._answer(
            *(
                Question(at, 1 - at, np.arange(self.shape[at]), depth, lists[at], lists[1 - at])
                for at in sides
            )
        )
        return lists

    def _lists(self, side: int, among: int, rows: Integers, top: int) -> Lists:
        """The lists of `rows`, from as many candidates as the index was found to need."""
        lists = blank_lists(len(rows), top)
        self._answer(Question(side, among, rows, max(top, self._depth), lists))
        return lists


class ModelSearch(Search):
    """The search in this process, under one set of weights."""

    def __init__(
        self,
        profiles: BothProfiles,
        weights: NDArray[np.float32],
        blocks: Blocks | None,
        runner: Runner,
    ) -> None:
        super().__init__((len(profiles[0]), len(profiles[1])), blocks, runner)
        self.profiles, self.weights = profiles, weights
        self.catalogues = [
            _core.Catalogue(
                *(side, weights.tolist(), codes, self.indexed),
                index_parts(codes, self.indexed, side.sizes()),
            )
            for side, codes in zip(profiles, self.blocks, strict=True)
        ]

    def evidence(self, left: ArrayLike, right: ArrayLike) -> NDArray[np.float32]:
        with self.runner.stage("Scoring") as control:
            return self.catalogues[1].evidence(self.profiles[0], *_positions(left, right), control)

    def features(self, left: ArrayLike, right: ArrayLike) -> NDArray[np.float32]:
        """A row for each of those pairs, with the overlap and the closeness of each view."""
        with self.runner.stage("Scoring") as control:
            found = self.catalogues[1].features(self.profiles[0], *_positions(left, right), control)
        return found.reshape(-1, self.weights.size)

    def _answer(self, *questions: Question) -> None:
        for asked in questions:
            profiles, blocks = self.profiles[asked.side], self.blocks[asked.side][asked.rows]
            with self.runner.stage("Searching") as control:
                forward, backward = self.catalogues[asked.among].nearest(
                    profiles, asked.rows, blocks, (asked.depth, asked.back), control
                )
            offer(asked.own, as_lists(forward, len(asked.rows)))
            if asked.other:
                offer(asked.other, as_lists(backward, self.shape[asked.among]))
            del forward, backward

    def _best_two(self, rows: Integers) -> NDArray[np.float32]:
        few, blocks = _core.Profiles.joined(self.profiles[:1], rows), self.blocks[0][rows]
        with self.runner.stage("Checking") as control:
            return best_two(few, blocks, self.profiles[1], self.blocks[1], self.weights, control)


def best_two(
    few: _core.Profiles,
    their_blocks: Integers,
    many: _core.Profiles,
    blocks: Integers,
    weights: NDArray[np.float32],
    control: _core.Control,
) -> NDArray[np.float32]:
    """The evidence of the two best partners of each of a `few` sequences among `many`.

    The many are swept past the few, since laying out the larger set would cost more.
    """
    plain = np.zeros(max(their_blocks.max(), blocks.max()) + 1, bool)
    catalogue = _core.Catalogue(few, weights.tolist(), their_blocks, plain)
    _, (_, evidence) = catalogue.nearest(many, np.arange(len(many)), blocks, (1, 2), control)
    return evidence.reshape(-1, 2)


def _positions(left: ArrayLike, right: ArrayLike) -> tuple[Integers, Integers]:
    return np.ascontiguousarray(left, np.int64), np.ascontiguousarray(right, np.int64)
