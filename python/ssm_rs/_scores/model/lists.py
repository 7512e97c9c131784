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
