"""Which events a side has counted, so that none is counted twice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.errors import warn
from ssm_rs._data.arrays import Integers
from ssm_rs._data.events import NO_TIME
from ssm_rs._data.ragged import offsets_of, ranges
from ssm_rs._data.symbols import shown
from ssm_rs._linking.batches import Batch
from ssm_rs._linking.rows import Rows, no_rows, rows_at

Mask = NDArray[np.bool_]

# So many of each id's last events are known again in another batch. Each takes four bytes.
RECENT = 256

_FORMAT_1_DIGITS = 32


@dataclass(frozen=True, eq=False)
class History:
    """`batches` has the digest of each batch that was counted. The rest has a row for each id.

    Attributes:
        first_batches: The position in `batches` of the first that it has had since any `forget`.
        latest: The instant of its last event, or `NO_TIME`.
        at_latest: How many of its events have that instant. A state of format 1 has 0.
        recent: 32 bits of the hash of each of its last events that have a time.
    """

    batches: tuple[str, ...]
    first_batches: Integers
    latest: Integers
    at_latest: Integers
    recent: Rows

    def take(self, kept: Integers) -> History:
        arrays = self.first_batches[kept], self.latest[kept], self.at_latest[kept]
        return History(self.batches, *arrays, self.recent.take(kept))

    def unseen(self, batch: Batch, found: Integers) -> Mask:
        """Which events of `batch` are to be counted. Its ids are at `found` here, or −1."""
        table, owners, instants = batch.table, batch.owners, batch.instants
        has_had = rows_at(self.first_batches, found, len(self.batches)) <= self._place_of(batch)
        if has_had.any():
            # Without times or a file, equal batches may well be different events.
            if table.name or table.events.times:
                but = "" if has_had.all() else ", but for the ids that were forgotten since"
                warn(f"{batch.name} were added before, and are not counted again{but}")
                return ~has_had[owners]
            if table.from_table:
                warn(
                    f"{batch.name} equal an earlier batch. Having no times, they are counted again"
                )
        latest = rows_at(self.latest, found, NO_TIME)[owners]
        rows = np.flatnonzero((instants <= latest) & (instants != NO_TIME))
        is_new = np.ones(len(owners), bool)
        if len(rows):
            is_new[rows] = ~self._repeated(batch, found, rows, instants[rows] == latest[rows])
        return is_new

    def extended(
        self, batch: Batch, is_new: Mask, found: Integers, ours: Integers, theirs: Integers
    ) -> History:
        """With the events of `batch` that are new. Its ids are at `found` here.

        Id i of the result is the one at `ours[i]` here, and at `theirs[i]` in the batch.
        """
        is_timed, count = is_new & (batch.instants != NO_TIME), len(found)
        instants, starts = np.where(is_timed, batch.instants, NO_TIME), batch.events.offsets[:-1]
        before = rows_at(self.latest, found, NO_TIME)
        latest = np.maximum(before, np.maximum.reduceat(instants, starts))
        at_latest = np.add.reduceat(
            is_timed & (instants == latest[batch.owners]), starts, dtype=int
        )
        at_latest += np.where(latest == before, rows_at(self.at_latest, found, 0), 0)

        hashes, owners = self._recent_of(found)
        owners = np.append(owners, batch.owners[is_timed])
        hashes = np.append(hashes, batch.hashes.astype(np.uint32)[is_timed])
        ends = offsets_of(np.bincount(owners, minlength=count))
        offsets, kept = ranges(np.maximum(ends[:-1], ends[1:] - RECENT), ends[1:])
        recent = Rows(hashes[np.argsort(owners, kind="stable")[kept]], offsets)
        return History(
            (*self.batches, batch.digest),
            rows_at(self.first_batches, ours, len(self.batches)),
            np.where(theirs < 0, rows_at(self.latest, ours, 0), latest[theirs]),
            np.where(theirs < 0, rows_at(self.at_latest, ours, 0), at_latest[theirs]),
            self.recent.spliced(recent, ours, theirs),
        )

    def _place_of(self, batch: Batch) -> int:
        """The last position in `batches` of an equal batch, or −1."""
        digests = [batch.digest]
        if self.batches and len(self.batches[0]) == _FORMAT_1_DIGITS:
            digests.append(batch.format_1_digest())
        return max((at for at, its in enumerate(self.batches) if its in digests), default=-1)

    def _recent_of(self, found: Integers) -> tuple[NDArray[np.uint32], Integers]:
        """The recent hashes of the ids at `found`, and the place in `found` of each one's id."""
        held = np.flatnonzero(found >= 0)
        hashes, offsets = self.recent.take(found[held])
        return hashes, held.repeat(np.diff(offsets))

    def _repeated(self, batch: Batch, found: Integers, rows: Integers, is_tie: Mask) -> Mask:
        """Which of these events were counted. None is after its id's last, and ties are at it."""
        owners, at_latest = batch.owners[rows], rows_at(self.at_latest, found, 0)
        hashes, holders = self._recent_of(found)
        is_equal = _are_among(
            owners << 32 | batch.hashes[rows].astype(np.uint32), holders << 32 | hashes
        )
        # Where times are coarse, a new event may equal one of the same time. But a batch that
        # overlaps goes further back, or has all that its ids did at that time.
        tying = np.unique(owners[is_tie])
        equals = np.bincount(owners[is_tie & is_equal], minlength=len(found))[tying]
        are_whole = equals >= at_latest[tying].clip(1, RECENT)
        overlaps = (is_equal & ~is_tie).any() or 2 * are_whole.sum() > len(tying)
        if count := int(is_equal.sum()):
            some = f"{count:,} of {batch.name}"
            warn(
                f"{some} go back in time and were added before, so they are not counted again"
                if overlaps
                else f"{some} equal earlier ones of the same time, and are counted as new. If they "
                "are not, forget their ids and add their events again"
            )
        is_beyond_memory = (at_latest[owners] == 0) | (at_latest[owners] > RECENT)
        if len(late := np.unique(owners[~is_equal & (~is_tie | is_beyond_memory)])):
            warn(
                f"{batch.name} go back in time for {len(late):,} of their ids, such as "
                f"{shown(batch.table.ids[late[0]])}. They are counted as if they came next, so "
                "links may differ a little from those of match. If they were added before, they "
                "now count twice: forget those ids and add their events again"
            )
        return is_equal & overlaps


def bare_history(batches: tuple[str, ...], latest: Integers) -> History:
    """A history that knows only whole batches."""
    zeros = np.zeros(len(latest), np.int64)
    return History(batches, zeros, latest, zeros, no_rows(np.uint32, len(latest)))


def _are_among(keys: Integers, held: Integers) -> Mask:
    """Whether each key is in `held`, where each one held serves for one key."""
    order, held = np.argsort(keys, kind="stable"), np.sort(held)
    keys, found = keys[order], np.empty(len(keys), bool)
    earlier_copies = np.arange(len(keys)) - np.searchsorted(keys, keys)
    found[order] = earlier_copies < held.searchsorted(keys, "right") - held.searchsorted(keys)
    return found
