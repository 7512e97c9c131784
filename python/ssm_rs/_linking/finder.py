"""Searches one side for a few rows' closest, by the route that costs least."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Integers
from ssm_rs._scores.model.lists import as_lists, offer
from ssm_rs._scores.model.search import EXACT_PAIRS, ModelSearch
from ssm_rs._scores.trust.neighbours import Lists

# So few rows are compared with everyone, which costs less than building an index. Very few are
# compared pair by pair.
_FEW, _VERY_FEW = 200, 7

# An index serves until this share of its side has changed. It is asked for so many more members,
# since those that changed are struck out.
_STALE, _SPARE = 0.05, 4

# A catalogue whose index is built, and the present position of each of its ids, or −1.
Built = tuple[_core.Catalogue, NDArray[np.int32]]


class Finder:
    """Finds neighbours on the side `among` of a search.

    Attributes:
        built: An index of that side that is worth keeping. It may come from an earlier search.
    """

    def __init__(self, search: ModelSearch, among: int) -> None:
        # The search owns this object, so keeping it here would make a cycle that holds its memory.
        self._profiles, self._blocks, self._runner = search.profiles, search.blocks, search.runner
        self._weights, self._indexed = search.weights.tolist(), search.indexed
        self._among, self._size = among, search.shape[among]
        self._own = search.catalogues[among]
        self.built: Built | None = None

    def inherit(self, earlier: Built, destinations: NDArray[np.int32]) -> None:
        """Use the index of an earlier search with the same blocks, unless it is too stale."""
        places = np.append(destinations, np.int32(-1))[earlier[1]]
        held = np.count_nonzero(places >= 0)
        if held >= (1 - _STALE) * max(len(places), self._size):
            self.built = earlier[0], places

    def keep_index(self) -> None:
        """Note that the search's own catalogue has been used."""
        if self._indexed.all():
            self.built = self._own, np.arange(self._size, dtype=np.int32)

    def nearest(self, side: int, rows: Integers, top: int, back: int) -> tuple[Lists, Lists]:
        """The `top` closest of each of `rows`, and everyone's `back` closest among those rows."""
        if self.built and self.built[0] is not self._own:
            return self._through(self.built, side, rows, top, back)
        if self.built or len(rows) > min(_FEW, self._size // 2):
            self.keep_index()
            return self._ask(self._own, side, rows, top, back)
        everyone = np.arange(self._size)
        if len(rows) <= _VERY_FEW:
            return self._ask(self._catalogue(self._among, everyone), side, rows, top, back)
        # Everyone is swept past the rows, since laying out the larger set would cost more.
        few = self._catalogue(side, rows)
        offers, own = self._ask(few, self._among, everyone, max(back, 1), top)
        return Lists(own.others[rows], own.closeness[rows]), offers

    def _through(
        self, built: Built, side: int, rows: Integers, top: int, back: int
    ) -> tuple[Lists, Lists]:
        """Search the ids that an earlier index still holds, and the others beside it."""
        catalogue, places = built
        held, is_left_out = places >= 0, np.ones(self._size, bool)
        is_left_out[places[held]] = False
        rest = np.flatnonzero(is_left_out)
        beside = self._catalogue(self._among, rest, indexed=len(rows) > EXACT_PAIRS)
        own, offers = self._ask(beside, side, rows, top, back)
        found, more = self._ask(catalogue, side, rows, top + _SPARE, back)
        if back:
            offers.others[places[held]] = more.others[held]
            offers.closeness[places[held]] = more.closeness[held]
        others = np.append(places, np.int32(-1))[found.others]
        if side == self._among:
            others[others == rows[:, None]] = -1
        closeness = np.where(others < 0, -np.inf, found.closeness)
        offer(own, Lists(others, closeness))
        return own, offers

    def _catalogue(self, side: int, members: Integers, *, indexed: bool = False) -> _core.Catalogue:
        """A catalogue of some ids. The others lie in one more block, in which nobody searches."""
        count = len(self._indexed)
        blocks = np.full(len(self._blocks[side]), count)
        blocks[members] = self._blocks[side][members]
        flags = indexed & (np.bincount(blocks[members], minlength=count + 1) > EXACT_PAIRS)
        return _core.Catalogue(self._profiles[side], self._weights, blocks, flags)

    def _ask(
        self, catalogue: _core.Catalogue, side: int, rows: Integers, top: int, back: int
    ) -> tuple[Lists, Lists]:
        with self._runner.stage("Searching") as control:
            blocks = self._blocks[side][rows]
            own, other = catalogue.nearest(self._profiles[side], rows, blocks, (top, back), control)
        return as_lists(own, len(rows)), as_lists(other, len(catalogue))
