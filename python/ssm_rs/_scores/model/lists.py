"""Lists of each sequence's best partners under a model, and how they are merged."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Integers
from ssm_rs._data.ragged import contiguous
from ssm_rs._scores.trust.neighbours import Lists


def blank_lists(owners: int, places: int) -> Lists:
    shape = owners, places
    return Lists(np.full(shape, -1, np.int32), np.full(shape, -np.inf, np.float32))


def as_lists(arrays: tuple[NDArray[Any], NDArray[Any]], owners: int) -> Lists:
    """The lists that the core gives end to end."""
    return Lists(arrays[0].reshape(owners, -1), arrays[1].reshape(owners, -1))


def offer(lists: Lists, found: Lists, owners: Integers | None = None) -> None:
    """Merge each of `found` into the list of its owner. By default all have one, in turn.

    Lists are ordered by evidence and then by position, so the order of offers has no effect.
    """
    owners = np.arange(len(found.others)) if owners is None else owners
    (owners,), more = contiguous(owners), contiguous(found.others, found.closeness)
    _core.offer_lists((lists.others, lists.closeness), owners, more)


def renumbered(lists: Lists, positions: NDArray[np.signedinteger[Any]]) -> Lists:
    """The lists with member j as `positions[j]`. Where that is −1, the place is left free."""
    others = np.where(lists.others < 0, -1, positions[lists.others]).astype(np.int32)
    return Lists(others, np.where(others < 0, -np.inf, lists.closeness))


def turned_round(lists: Lists, owners: Integers) -> tuple[Lists, Integers]:
    """A list of one place for each pair in `lists`, as its other end sees it, and those ends."""
    at, places = np.nonzero(lists.others >= 0)
    found = Lists(owners[at, None].astype(np.int32), lists.closeness[at, places, None])
    return found, lists.others[at, places].astype(np.int64)
