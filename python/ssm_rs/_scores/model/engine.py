"""The selections and the assignment under a model."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.ragged import offsets_of
from ssm_rs._engine.engine import Engine, check_output, empty_matrix
from ssm_rs._engine.pairs import Pairs
from ssm_rs._scores.model.search import ModelSearch, Search
from ssm_rs._scores.trust.known import pair_keys
from ssm_rs._scores.trust.neighbours import Lists
from ssm_rs._scores.trust.tails import TOP


class ListEngine(Engine):
    """An `Engine` that answers from a search's lists wherever those serve."""

    def __init__(self, search: Search, level: float) -> None:
        self._search, self._level = search, level
        self._runner, self.shape, self.blocks = search.runner, search.shape, search.blocks
        self.shifts = self.workers = None

    def pairs(self, left: ArrayLike, right: ArrayLike) -> Floats:
        left, right = np.asarray(left, np.int64), np.asarray(right, np.int64)
        scores, blocks = self._scores(self._search.evidence(left, right)), self._search.blocks
        scores[blocks[0][left] != blocks[1][right]] = np.inf
        return scores

    def nearest(self, top: int, side: Literal["left", "right"] = "left") -> Pairs:
        at = int(side == "right")
        top = min(top, self.shape[1 - at])
        check_output(self.shape[at] * top, "Ask for a smaller top")
        # One more place shows whether the last won only by a tie.
        lists = self._search.across(max(top + 1, TOP))[at]
        owners, ranks = np.nonzero(lists.others[:, :top] >= 0)
        ends = owners, lists.others[owners, ranks].astype(np.int64)
        evidence = lists.closeness[owners, ranks]
        tied = evidence == lists.closeness[owners, top]
        return _sorted(ends[at], ends[1 - at], self._scores(evidence), tied)

    def assign(self, *, k: int | None = None, threshold: float | None = None) -> Pairs:
        if not self._search.is_approximate:
            return super().assign(k=k, threshold=threshold)
        left, right, scores = self._listed(self._search.across(TOP))
        if threshold is not None:
            within = scores <= threshold
            return self._best(left[within], right[within], scores[within], threshold)
        found = self._best(left, right, scores, 0)
        if k is not None and k <= len(found.scores):
            with self._runner.stage("Matching") as control:
                at, tied = _core.assign_pairs((left, right, scores), self.shape, k, control)
            return _sorted(left[at], right[at], scores[at], tied)
        return self._completed(found, k)

    def _scores(self, evidence: ArrayLike) -> Floats:
        scores = np.array(evidence, np.float64)
        _core.to_scores(scores, self._level)
        return scores

    def _listed(self, lists: tuple[Lists, Lists]) -> tuple[Integers, Integers, Floats]:
        """The pairs in either side's lists, sorted by their ends, and their scores."""
        keys, evidence = [], []
        for side, each in enumerate(lists):
            owners, ranks = np.nonzero(each.others >= 0)
            ends = owners, each.others[owners, ranks].astype(np.int64)
            keys.append(pair_keys(*(ends[::-1] if side else ends)))
            evidence.append(each.closeness[owners, ranks])
        distinct, at = np.unique(np.concatenate(keys), return_index=True)
        return distinct >> 32, distinct & (2**32 - 1), self._scores(np.concatenate(evidence)[at])

    def _best(self, left: Integers, right: Integers, scores: Floats, unpaired: float) -> Pairs:
        """The one-to-one pairs of least total among these. Staying alone scores `unpaired`."""
        rows, width = np.arange(self.shape[0]), self.shape[1]
        at = np.searchsorted(left, rows)
        left, right = np.insert(left, at, rows), np.insert(right, at, width + rows)
        scores = np.insert(scores, at, unpaired)
        with self._runner.stage("Matching") as control:
            shape = len(rows), width + len(rows)
            at, tied = _core.assign_pairs((left, right, scores), shape, None, control)
        real = right[at] < width
        return _sorted(left[at[real]], right[at[real]], scores[at[real]], tied[real])

    def _completed(self, found: Pairs, k: int | None) -> Pairs:
        """Pair off what the candidates leave over, in the order of each block. These are ties."""
        free = []
        for codes, taken in zip(self._search.blocks, (found.left, found.right), strict=True):
            rest = np.setdiff1d(np.arange(len(codes)), taken)
            rest = rest[np.argsort(codes[rest], kind="stable")]
            turns = np.arange(len(rest)) - offsets_of(np.bincount(codes[rest]))[codes[rest]]
            free.append((rest, pair_keys(codes[rest], turns)))
        _, ours, theirs = np.intersect1d(free[0][1], free[1][1], return_indices=True)
        check_possible(k, len(found.scores) + len(ours))
        wanted = slice(None if k is None else k - len(found.scores))
        left, right = free[0][0][ours[wanted]], free[1][0][theirs[wanted]]
        return _sorted(
            np.append(found.left, left),
            np.append(found.right, right),
            np.append(found.scores, self.pairs(left, right)),
            np.append(found.tied, np.ones(len(left), bool)),
        )


class ModelEngine(ListEngine):
    """The engine of a search in this process."""

    _search: ModelSearch

    @cached_property
    def _core(self) -> _core.Engine:  # type: ignore[override]
        scorer = self._search.catalogues[1].scorer(self._search.profiles[0], self._level)
        return _core.Engine(scorer, self.blocks, None, None)

    def matrix(self) -> Floats:
        scores, search = empty_matrix(self.shape), self._search
        with self._runner.stage("Scoring") as control:
            search.catalogues[1].matrix(search.profiles[0], scores.reshape(-1), control)
        _core.to_scores(scores.reshape(-1), self._level)
        left, right = search.blocks
        if left.any() or right.any():
            scores[left[:, None] != right] = np.inf
        return scores

    def nearest(self, top: int, side: Literal["left", "right"] = "left") -> Pairs:
        # Long lists are slow to keep sorted, and the core's selection needs none.
        is_long = min(top, self.shape[side == "left"]) >= TOP and not self._search.is_approximate
        return Engine.nearest(self, top, side) if is_long else super().nearest(top, side)


def check_possible(k: int | None, possible: int) -> None:
    """Refuse a `k` above the number of pairs that are `possible` within the blocks."""
    if k is not None and k > possible:
        pairs = "one pair is" if possible == 1 else f"{possible} pairs are"
        raise InputError(
            f"k is {k}, but within the blocks at most {pairs} possible. Lower k, or use coarser "
            "blocks"
        )


def _sorted(left: Integers, right: Integers, scores: Floats, tied: np.ndarray) -> Pairs:
    order = np.lexsort((right, left, scores))
    return Pairs(left[order], right[order], scores[order], tied[order])
