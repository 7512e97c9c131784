"""Lists of closest others that outlive a change, so that only the changed ids are searched.

Each list has a *floor*: every pair whose evidence is above it is in the list. A changed id is
struck from all lists and offered to them again, which keeps that true. A list is searched anew only
when too few of its places are above its floor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._linking.finder import Built, Finder, Offers
from ssm_rs._scores.model.lists import offer
from ssm_rs._scores.model.search import BothProfiles, ModelSearch
from ssm_rs._scores.trust.neighbours import Blocks, Lists
from ssm_rs._scores.trust.tails import TOP

# The places beyond `TOP` let a list lose some members without a new search.
DEPTH = TOP + 4

# The owners' side and the members' side of each set of lists.
ENDS = (0, 1), (1, 0), (0, 0), (1, 1)


@dataclass(eq=False)
class Shelf:
    """A list and its floor for each id of one side. A list that was never made has the floor +∞."""

    others: NDArray[np.int32]
    closeness: NDArray[np.float32]
    floors: NDArray[np.float32]

    @classmethod
    def blank(cls, size: int) -> Shelf:
        closeness = np.full((size, DEPTH), -np.inf, np.float32)
        return cls(np.full((size, DEPTH), -1, np.int32), closeness, np.full(size, np.inf, "f4"))

    def moved(self, origins: Integers, destinations: NDArray[np.int32]) -> Shelf:
        """The lists of `origins`, with member j as `destinations[j]`. −1 drops either."""
        shelf, rows = Shelf.blank(len(origins)), origins >= 0
        others = np.append(destinations, np.int32(-1))[self.others[origins[rows]]]
        closeness = np.where(others < 0, -np.inf, self.closeness[origins[rows]])
        gapped = np.flatnonzero(((others[:, :-1] < 0) & (others[:, 1:] >= 0)).any(axis=1))
        order = gapped[:, None], np.argsort(others[gapped] < 0, axis=1, kind="stable")
        others[gapped], closeness[gapped] = others[order], closeness[order]
        shelf.others[rows], shelf.closeness[rows] = others, closeness
        shelf.floors[rows] = self.floors[origins[rows]]
        return shelf

    def put(self, rows: Integers, found: Lists) -> None:
        """Replace some lists by the outcome of a search."""
        self.others[rows], self.closeness[rows] = found.others, found.closeness
        self.floors[rows] = found.closeness[:, -1]

    def offer(self, found: Lists, owners: Integers) -> None:
        """Merge lists of changed ids into those of their `owners`."""
        best = found.closeness.max(axis=1)
        if len(at := np.flatnonzero((best > -np.inf) & (best >= self.floors[owners]))):
            offered, rows = Lists(found.others[at], found.closeness[at]), owners[at]
            offer(Lists(self.others, self.closeness), offered, rows)
            self.floors[rows] = np.maximum(self.floors[rows], self.closeness[rows, -1])

    def complete(self) -> NDArray[np.bool_]:
        """Whether the first `TOP` places of each list are those that a search would give."""
        return np.asarray((self.closeness[:, TOP - 1] > self.floors) | (self.floors == -np.inf))


@dataclass(eq=False)
class Kept:
    """The shelves for each of `ENDS`, and where each id was searched.

    Attributes:
        groups: Twice the number of each id's block, plus 1 if that was searched through an index.
        candidates: How many candidates an index must be asked for, as the last whole search found.
    """

    groups: Blocks
    shelves: dict[tuple[int, int], Shelf]
    candidates: int = DEPTH


class KeptSearch(ModelSearch):
    """A search that starts from `earlier` lists. It leaves those as they are, and fills `kept`.

    Args:
        unchanged: Each id's earlier position, or −1 if it is new or got events.
        indexes: What `indexes` gave for the earlier search, if that is still in memory.
    """

    def __init__(
        self,
        profiles: BothProfiles,
        weights: NDArray[np.float32],
        blocks: Blocks | None,
        runner: Runner,
        earlier: Kept | None,
        unchanged: tuple[Integers, Integers],
        indexes: list[Built | None],
    ) -> None:
        super().__init__(profiles, weights, blocks, runner)
        left, right = (2 * codes + self.indexed[codes] for codes in self.blocks)
        self.kept = Kept((left, right), {ends: Shelf.blank(self.shape[ends[0]]) for ends in ENDS})
        self._searched = {ends: np.zeros(self.shape[ends[0]], bool) for ends in ENDS}
        self._finders = Finder(self, 0), Finder(self, 1)
        if earlier is not None:
            self.kept.candidates = earlier.candidates
            origins = _undisturbed(earlier.groups, self.kept.groups, unchanged)
            self._take_over(earlier, origins, indexes)

    def indexes(self) -> list[Built | None]:
        """Each side's index, if one was built that the next search may use."""
        return [finder.built for finder in self._finders]

    def across(self, top: int) -> tuple[Lists, Lists]:
        everyone = [np.arange(size) for size in self.shape]
        if all(self._lacking(ends).all() for ends in ENDS[:2]):
            for ends, rows, found in zip(ENDS[:2], everyone, super().across(DEPTH), strict=True):
                self._put(ends, rows, found)
                self._finders[ends[1]].keep_index()
            self.kept.candidates = max(self._depth, DEPTH)
        return self._shelved(ENDS[0], everyone[0], top), self._shelved(ENDS[1], everyone[1], top)

    def within(self, side: int, rows: Integers, top: int) -> Lists:
        # Each update asks for another sample, and an index makes all its rows affordable at once.
        self._fill((side, side), np.flatnonzero(self.indexed[self.blocks[side]]))
        return self._shelved((side, side), rows, top)

    def _take_over(
        self, earlier: Kept, origins: list[Integers], indexes: list[Built | None]
    ) -> None:
        shelves, changed = self.kept.shelves, [np.flatnonzero(each < 0) for each in origins]
        offering, destinations = [], [np.full(len(each), -1, np.int32) for each in earlier.groups]
        same_blocks = self.indexed.all() and len(self.indexed) == 1 + max(
            groups.max() // 2 for groups in earlier.groups
        )
        for side, (groups, built) in enumerate(zip(earlier.groups, indexes, strict=True)):
            staying = np.flatnonzero(origins[side] >= 0)
            destinations[side][origins[side][staying]] = staying
            in_place = groups[origins[side][staying]] == self.kept.groups[side][staying]
            if built and same_blocks and in_place.all():
                self._finders[side].inherit(built, destinations[side])
        for side, among in ENDS:
            shelf = earlier.shelves[side, among].moved(origins[side], destinations[among])
            # Otherwise it takes fewer searches to make these lists again.
            if np.count_nonzero(shelf.complete()) > len(changed[among]):
                shelves[side, among] = shelf
                offering.append((side, among))
        offers = {}
        for side, among in offering:
            if len(changed[among]):
                offers[side, among] = self._renew((among, side), changed[among], DEPTH)
        for ends, found in offers.items():
            for lists, owners in found:
                shelves[ends].offer(lists, owners)

    def _lacking(self, ends: tuple[int, int]) -> NDArray[np.bool_]:
        return ~(self._searched[ends] | self.kept.shelves[ends].complete())

    def _shelved(self, ends: tuple[int, int], rows: Integers, top: int) -> Lists:
        assert top <= TOP
        self._fill(ends, rows)
        shelf = self.kept.shelves[ends]
        return Lists(shelf.others[rows, :top], shelf.closeness[rows, :top])

    def _fill(self, ends: tuple[int, int], rows: Integers) -> None:
        if len(rows := rows[self._lacking(ends)[rows]]):
            self._renew(ends, rows, 0)

    def _put(self, ends: tuple[int, int], rows: Integers, found: Lists) -> None:
        self.kept.shelves[ends].put(rows, found)
        self._searched[ends][rows] = True

    def _renew(self, ends: tuple[int, int], rows: Integers, back: int) -> Offers:
        """Make the lists of `rows`. Returns everyone's `back` closest among those rows."""
        own, offers = self._finders[ends[1]].nearest(ends[0], rows, self.kept.candidates, back)
        self._put(ends, rows, Lists(own.others[:, :DEPTH], own.closeness[:, :DEPTH]))
        return offers


def _undisturbed(
    before: Blocks, after: Blocks, unchanged: tuple[Integers, Integers]
) -> list[Integers]:
    """`unchanged`, without the ids whose lists no longer hold for another reason.

    Small blocks are searched in groups, which are joined and split as they grow. And ties are
    broken by position, so the ids must keep their order.
    """
    staying = [each >= 0 for each in unchanged]
    if any((np.diff(each[rows]) < 0).any() for each, rows in zip(unchanged, staying, strict=True)):
        return [np.full(len(each), -1) for each in unchanged]
    moves = [before[side][unchanged[side][staying[side]]] << 32 for side in (0, 1)]
    distinct = np.unique(np.concatenate([moves[at] | after[at][staying[at]] for at in (0, 1)]))
    old, new = distinct >> 32, distinct & (2**32 - 1)
    disturbed = (np.bincount(old)[old] > 1) | (np.bincount(new)[new] > 1) | (old % 2 != new % 2)
    return [np.where(np.isin(after[at], new[disturbed]), -1, unchanged[at]) for at in (0, 1)]
