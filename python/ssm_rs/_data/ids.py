"""When two ids are the same, wherever they come from."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._data.arrays import Integers
from ssm_rs._data.symbol_keys import FLAGS, symbol_text

# How programs write a whole number that they hold as a float. Three zeros may be thousands, and a
# capital E comes from a spreadsheet, which has rounded the number or mistaken a code for one.
_ZERO_FRACTION = re.compile(r"(0|-?[1-9][0-9]*)[.,](?:00?|0{4,})")
_EXPONENT = re.compile(r"-?[1-9](?:\.[0-9]{1,16})?e[-+][0-9]{1,2}")


def id_key(id_: object) -> Hashable:
    """What is equal for all the spellings of one id: its text, or a tuple of texts.

    5001, 5001.0, "5001" and "5001.0" are one id, and so are a date or a UUID and its text. Leading
    zeros and letter case count, so "007" is not 7.
    """
    if type(id_) is int:
        return str(id_)
    if isinstance(id_, tuple):
        return tuple(map(id_key, id_))
    if isinstance(id_, str):
        if id_.isascii() and id_.isalnum():
            return FLAGS.get(id_, id_)
        if whole := _ZERO_FRACTION.fullmatch(id_):
            return whole[1]
        id_ = float(id_) if _EXPONENT.fullmatch(id_) else id_
    return symbol_text(id_)


class IdIndex:
    """Finds the position of an id by its `id_key`.

    One table may hold two spellings as two ids, such as "1" and "1.0". Each then finds itself.
    """

    def __init__(self, ids: Sequence[Hashable]) -> None:
        self._exact = dict(zip(ids, range(len(ids)), strict=True))

    @cached_property
    def _by_key(self) -> dict[Hashable, int]:
        if set(map(type, self._exact)) == {int}:  # the same, several times as fast
            return dict(zip(map(str, self._exact), self._exact.values(), strict=True))
        # A table of results has a tuple as its text.
        tuples = ((str(id_), at) for id_, at in self._exact.items() if isinstance(id_, tuple))
        return dict([*tuples, *zip(map(id_key, self._exact), self._exact.values(), strict=True)])

    def find(self, id_: Hashable) -> int | None:
        for spelling in (id_, str(id_)):
            if (position := self._exact.get(spelling)) is not None:
                return position
        return self._by_key.get(id_key(id_))

    def find_all(self, ids: Sequence[Hashable]) -> Integers:
        """Each id's position, or −1."""
        found = self._as_spelt(ids)
        for at in np.flatnonzero(found < 0).tolist():
            if (position := self.find(ids[at])) is not None:
                found[at] = position
        return found

    def find_distinct(self, ids: Sequence[Hashable]) -> Integers:
        """As `find_all`, for the ids of one table: no two of them get the same position."""
        found = self.find_all(ids)
        exact_first = np.argsort(self._as_spelt(ids) < 0, kind="stable")
        kept = exact_first[np.unique(found[exact_first], return_index=True)[1]]
        distinct = np.full(len(found), -1)
        distinct[kept] = found[kept]
        return distinct

    def _as_spelt(self, ids: Sequence[Hashable]) -> Integers:
        return np.array([self._exact.get(id_, -1) for id_ in ids], np.int64)
