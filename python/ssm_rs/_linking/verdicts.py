"""The verdicts that a linker keeps. They name their ids, and so can wait for those to arrive."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssm_rs._base.errors import warn
from ssm_rs._data.arrays import Integers
from ssm_rs._data.id_pairs import IdPairs
from ssm_rs._data.ids import IdIndex, id_key
from ssm_rs._data.label_json import to_json
from ssm_rs._data.symbols import shown
from ssm_rs._linking.batches import SIDES
from ssm_rs._linking.roster import Roster
from ssm_rs._matching.inputs import checked_known
from ssm_rs._scores.trust.known import Known, pair_keys
from ssm_rs._scores.trust.neighbours import Blocks

NO_VERDICTS = IdPairs("known", [], [], np.zeros(0, bool))


def with_later(held: IdPairs, later: IdPairs, rosters: Sequence[Roster]) -> IdPairs:
    """One verdict for each pair, the later where there are two. If none changes, `held` itself."""
    if not later:
        return held
    later.positions((rosters[0].index, rosters[1].index), "are kept until those ids have events")
    list(map(to_json, later.left + later.right))  # refuses what could not be saved
    is_true = np.append(held.is_true, later.is_true)
    both = IdPairs("known", held.left + later.left, held.right + later.right, is_true)
    left_ids, left = _numbered(both.left, rosters[0])
    right_ids, right = _numbered(both.right, rosters[1])
    keys = pair_keys(left, right)
    stands = (np.arange(len(keys)) >= len(held)) | ~np.isin(keys, keys[len(held) :])
    checked_known(keys[stands], is_true[stands], (left_ids, right_ids), None)
    rows = np.flatnonzero(stands)[np.unique(keys[stands], return_index=True)[1]]
    verdicts = 2 * keys + is_true
    return held if np.isin(verdicts[rows], verdicts[: len(held)]).all() else _at(both, rows)


def without_ids(
    held: IdPairs, forgotten: Sequence[Sequence[Any]], rosters: Sequence[Roster]
) -> IdPairs:
    """Without the verdicts on these ids of `rosters`. Warns of ids of which nothing is held."""
    is_gone = np.zeros(len(held), bool)
    for side, ends in enumerate((held.left, held.right)):
        if ids := forgotten[side]:
            places = _numbered([*ends, *ids], rosters[side])[1]
            judged, gone = places[: len(ends)], places[len(ends) :]
            is_gone |= np.isin(judged, gone)
            unknown = np.flatnonzero((gone >= len(rosters[side].ids)) & ~np.isin(gone, judged))
            if len(unknown):
                warn(
                    f"the {SIDES[side]} side has nothing to forget of {len(unknown):,} of these "
                    f"ids, such as {shown(ids[unknown[0]])}"
                )
    return _at(held, np.flatnonzero(~is_gone)) if is_gone.any() else held


def known_of(held: IdPairs, rosters: Sequence[Roster], blocks: Blocks | None) -> Known:
    """The verdicts on the ids of `rosters`."""
    if not held:
        return Known()
    left, right = rosters[0].index.find_all(held.left), rosters[1].index.find_all(held.right)
    present, ids = (left >= 0) & (right >= 0), (rosters[0].ids, rosters[1].ids)
    return checked_known(pair_keys(left, right)[present], held.is_true[present], ids, blocks)


def _numbered(ends: list[Any], roster: Roster) -> tuple[list[Any], Integers]:
    """The side's ids and then those of `ends` that it lacks, and the position of each end."""
    places = roster.index.find_all(ends)
    absent = [ends[at] for at in np.flatnonzero(places < 0).tolist()]
    distinct = list({id_key(id_): id_ for id_ in absent}.values())
    places[places < 0] = len(roster.ids) + IdIndex(distinct).find_all(absent)
    return roster.ids + distinct, places


def _at(pairs: IdPairs, rows: Integers) -> IdPairs:
    left, right = ([ends[row] for row in rows.tolist()] for ends in (pairs.left, pairs.right))
    return IdPairs("known", left, right, pairs.is_true[rows])
