"""Searches one side for a few rows' closest, by the route that costs least."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Integers
from ssm_rs._scores.model.lists import as_lists, blank_lists, offer, renumbered, turned_round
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

# Lists, with the id that each is offered to. An id may get several.
Offers = list[tuple[Lists, Integers]]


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

    def nearest(self, side: int, rows: Integers, top: int, back: int) -> tuple[Lists, Offers]:
        """The `top` closest of each of `rows`, and everyone's `back` closest among those rows."""
        if self.built and self.built[0] is not self._own:
            return self._through(self.built, side, rows, top, back)
        everyone = np.arange(self._size)
        if self.built or len(rows) > min(_FEW, self._size // 2):
            self.keep_index()
            own, offers = self._ask(self._own, side, rows, top, 0 if self.built else back)
            return own, [turned_round(own, rows) if self.built else (offers, everyone)]
        if len(rows) <= _VERY_FEW:
            own, offers = self._ask(self._catalogue(self._among, everyone), side, rows, top, back)
            return own, [(offers, everyone)]
        # Everyone is swept past the rows, since laying out the larger set would cost more.
        few = self._catalogue(side, rows)
        offers, own = self._ask(few, self._among, everyone, max(back, 1), top)
        return Lists(own.others[rows], own.closeness[rows]), [(offers, everyone)]

    def _through(
        self, built: Built, side: int, rows: Integers, top: int, back: int
    ) -> tuple[Lists, Offers]:
        """Search the ids that an earlier index still holds, and the others beside it."""

        def struck(lists: Lists, owners: Integers) -> Lists:
            """Without the pairs of an id with itself."""
            itself = (lists.others == owners[:, None]) & (side == self._among)
            return Lists(
                np.where(itself, -1, lists.others), np.where(itself, -np.inf, lists.closeness)
            )

        (catalogue, places), own = built, blank_lists(len(rows), top)
        found = struck(
            renumbered(self._ask(catalogue, side, rows, top + _SPARE, 0)[0], places), rows
        )
        offer(own, found)
        offers, is_left_out = [turned_round(found, rows)], np.ones(self._size, bool)
        is_left_out[places[places >= 0]] = False
        if len(rest := np.flatnonzero(is_left_out)):
            profiles = _core.Profiles.joined([self._profiles[self._among]], rest)
            blocks = self._blocks[self._among][rest]
            sizes = np.bincount(blocks, minlength=len(self._indexed))
            flags = np.minimum(sizes, len(rows)) > EXACT_PAIRS
            beside = _core.Catalogue(profiles, self._weights, blocks, flags)
            found, more = self._ask(beside, side, rows, top + 1, back + 1)
            offer(own, struck(renumbered(found, rest), rows))
            offers.append((struck(more, rest), rest))
        return own, offers

    def _catalogue(self, side: int, members: Integers) -> _core.Catalogue:
        """One without an index. The other ids lie in one more block, in which nobody searches."""
        count = len(self._indexed)
        blocks = np.full(len(self._blocks[side]), count)
        blocks[members] = self._blocks[side][members]
        return _core.Catalogue(
            self._profiles[side], self._weights, blocks, np.zeros(count + 1, bool)
        )

    def _ask(
        self, catalogue: _core.Catalogue, side: int, rows: Integers, top: int, back: int
    ) -> tuple[Lists, Lists]:
        with self._runner.stage("Searching") as control:
            blocks = self._blocks[side][rows]
            own, other = catalogue.nearest(self._profiles[side], rows, blocks, (top, back), control)
        return as_lists(own, len(rows)), as_lists(other, len(catalogue))
