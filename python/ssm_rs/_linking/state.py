"""All that a linker holds, and its file.

The header has the model's header, the settings, the verdicts, and each side's ids, block keys,
batch digests, `familiar` shares and precedent. The parts are little-endian arrays, in this order:

1. the left and the right positions of the links that were last reported (int64);
2. for each side: lengths and latest instants (int64), carries (float64), the tallies' bytes and
   offsets, the first batches and the counts at the latest instants (int64), and the recent hashes
   (uint32) and their offsets;
3. the model's parts;
4. the ends of the last run's changes (int64);
5. if the header's `lists` is not null, each side's groups (int64), and each set of lists' members
   (int32), evidence and floors (float32). These only save time, so they are ignored unless `lists`
   names this release.

Format 1 has no verdicts, precedents or last run. After a side's carries come the number of tokens
in each view of each id and the tokens (uint32), and their counts (float32 or float64).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.framing import FileFormat
from ssm_rs._data.arrays import Integers
from ssm_rs._data.id_pairs import IdPairs
from ssm_rs._data.label_json import from_json, to_json
from ssm_rs._data.precedent import checked_precedent
from ssm_rs._linking.history import History, bare_history
from ssm_rs._linking.inputs import checked_fdr
from ssm_rs._linking.roster import Roster
from ssm_rs._linking.rows import Rows
from ssm_rs._linking.verdicts import NO_VERDICTS
from ssm_rs._scores.model.parameters import MODEL_FORMAT, Parameters

LINKER_FORMAT = FileFormat(
    b"ssm-rs linker\n",
    2,
    "linker state",
    "Linker.save or ssm-rs update",
    "add all events to a new linker",
)


@dataclass(frozen=True, eq=False)
class LastRun:
    """The run of `ssm-rs update` that made a state.

    Attributes:
        digest: A hash of its inputs.
        ends: The left and the right position of each link that it has `withdrawn`, and then of each
            that it added. An id that it forgot is past the others, by its place among its inputs.
    """

    digest: str
    ends: Integers
    withdrawn: int


@dataclass(frozen=True, eq=False)
class State:
    """A linker's content. An update makes a new one, so a failed update changes nothing.

    Attributes:
        reported: The positions of the ends of the links, as the changes so far add up to them.
    """

    parameters: Parameters
    fdr: float
    exact: bool
    rosters: tuple[Roster, Roster]
    reported: tuple[Integers, Integers]
    verdicts: IdPairs = NO_VERDICTS
    last_run: LastRun | None = None
    cache: _core.Cache | None = None


def encoded(state: State) -> tuple[dict[str, Any], list[Any]]:
    """The header and the parts."""
    model, model_parts = state.parameters.header, state.parameters.parts
    groups, sets = state.cache.arrays() if state.cache else ([], [])
    verdicts, run = state.verdicts, state.last_run
    header = {
        "model": {"format": MODEL_FORMAT.version, "parts": len(model_parts), **model},
        "fdr": state.fdr,
        "exact": state.exact,
        "sides": [
            {
                "ids": _converted(to_json, roster.ids),
                "blocks": roster.blocks and _converted(to_json, roster.blocks),
                "batches": list(roster.history.batches),
                "familiar": roster.familiar.tolist(),
                "precedent": roster.precedent,
            }
            for roster in state.rosters
        ],
        "verdicts": [
            *(_converted(to_json, ends) for ends in (verdicts.left, verdicts.right)),
            verdicts.is_true.tolist(),
        ],
        "last_run": run and [run.digest, run.withdrawn],
        "lists": [_core.__version__, sets[0][0][0].shape[1]] if sets else None,
    }
    arrays: list[Any] = list(state.reported)
    for roster in state.rosters:
        history = roster.history
        arrays += [roster.lengths, history.latest, roster.carries, *roster.tallies]
        arrays += [history.first_batches, history.at_latest, *history.recent]
    arrays += [np.frombuffer(part, np.uint8) for part in model_parts]
    arrays.append(run.ends if run else np.zeros(0, np.int64))
    arrays += [side.astype(np.int64) for side in groups]
    arrays += [array for lists, floors in sets for array in (*lists, floors)]
    return header, [np.require(each, each.dtype.newbyteorder("<")).ravel().data for each in arrays]


def decoded(version: int, header: dict[str, Any], stored: list[bytes]) -> State:
    """The inverse of `encoded`. Anything that it cannot have given raises a standard error."""
    parts = iter(stored)
    reported, *sides = (list(islice(parts, count)) for count in (2, *[9 if version > 1 else 6] * 2))
    MODEL_FORMAT.check_version("the linker's model", header["model"]["format"])
    parameters = Parameters.decoded(header["model"], list(islice(parts, header["model"]["parts"])))
    left, right = (_roster(version, header["sides"][at], sides[at], parameters) for at in (0, 1))
    shape = len(left.ids), len(right.ids)
    first = _within(_array(reported[0], "i8", -1), 0, shape[0])
    second = _within(_array(reported[1], "i8", len(first)), 0, shape[1])
    verdicts, run = NO_VERDICTS, None
    if version > 1:
        verdicts, run = _verdicts(*header["verdicts"]), _last_run(header["last_run"], parts)
    release, places = header["lists"] or (None, 0)
    cache = _cache(list(parts), shape, places) if release == _core.__version__ else None
    fdr, exact = checked_fdr(header["fdr"]), bool(header["exact"])
    return State(parameters, fdr, exact, (left, right), (first, second), verdicts, run, cache)


def _roster(
    version: int, header: dict[str, Any], parts: list[bytes], parameters: Parameters
) -> Roster:
    ids = _converted(from_json, header["ids"])
    blocks = _converted(from_json, header["blocks"]) if header["blocks"] else None
    size, views = len(ids), len(parameters.views)
    if len(set(ids)) != size or len(blocks or ids) != size:
        raise ValueError("the ids repeat, or do not fit their block keys")
    batches, latest = tuple(map(str, header["batches"])), _array(parts[1], "i8", size)
    if version > 1:
        tallies, recent = _rows(parts[3:5], "u1", size), _rows(parts[7:9], "u4", size)
        first_batches = _within(_array(parts[5], "i8", size), 0, len(batches) + 1)
        history = History(batches, first_batches, latest, _array(parts[6], "i8", size), recent)
    else:
        sizes, tokens = _array(parts[3], "u4", size * views), _array(parts[4], "u4", -1)
        counts = _array(parts[5], "f4" if len(parts[5]) == tokens.nbytes else "f8", -1)
        with np.errstate(invalid="ignore"):
            unpacked = sizes.astype(np.int64), tokens, counts.astype(float)
        tallies = Rows(*_core.pack_tallies(parameters.core, *unpacked))
        history = bare_history(batches, latest)
    return Roster(
        ids,
        blocks,
        _within(_array(parts[0], "i8", size), 1, 2**62),
        _array(parts[2], "f8", size, parameters.core.carry_size()),
        tallies,
        history,
        np.array(header["familiar"], float).reshape(views),
        checked_precedent(header.get("precedent")),
    )


def _verdicts(left: list[Any], right: list[Any], is_true: list[bool]) -> IdPairs:
    if not len(left) == len(right) == len(is_true):
        raise ValueError("the verdicts do not fit their pairs")
    ends = _converted(from_json, left), _converted(from_json, right)
    return IdPairs("known", *ends, np.array(list(map(bool, is_true)), bool))


def _last_run(header: list[Any] | None, parts: Iterator[bytes]) -> LastRun | None:
    ends = _within(_array(next(parts, b""), "i8", -1, 2), 0, 2**62)
    return None if header is None else LastRun(str(header[0]), ends, int(header[1]))


def _cache(parts: list[bytes], shape: tuple[int, int], places: int) -> _core.Cache:
    groups = [_within(_array(parts[at], "i8", shape[at]), 0, 2 * sum(shape)) for at in (0, 1)]
    sets = [
        (
            (_array(parts[at], "i4", -1, places), _array(parts[at + 1], "f4", -1, places)),
            _array(parts[at + 2], "f4", -1),
        )
        for at in range(2, len(parts), 3)
    ]
    return _core.Cache([side.astype(np.uint32) for side in groups], sets)


def _converted(convert: Any, labels: list[Any]) -> list[Any]:
    return list(labels if set(map(type, labels)) <= {int, str} else map(convert, labels))


def _rows(parts: list[bytes], dtype: str, count: int) -> Rows:
    rows = Rows(_array(parts[0], dtype, -1), _array(parts[1], "i8", count + 1))
    _within(np.diff(_within(rows.offsets, 0, len(rows.values) + 1)), 0, 2**62)
    return rows


def _array(part: bytes, dtype: str, *shape: int) -> Any:
    return np.require(np.frombuffer(part, f"<{dtype}"), dtype, "A").reshape(shape)


def _within(array: Any, low: int, stop: int) -> Any:
    if array.size and not low <= array.min() <= array.max() < stop:
        raise ValueError("a number is out of range")
    return array
