"""All that a linker holds, and its file.

Format 1. The header has the model's header, the settings, and each side's ids, block keys, batch
digests and `familiar` shares. The parts are little-endian arrays, in this order:

1. the left and the right positions of the links that were last reported (int64);
2. for each side: lengths and latest instants (int64), carries (float64), the number of tokens in
   each view of each id and the tokens (uint32), and their counts (float32 if that is exact, else
   float64);
3. the model's parts;
4. if the header's `lists` is not null, each side's groups (int64), and each set of lists' members
   (int32), evidence and floors (float32). These only save time, so they are ignored unless `lists`
   names this release.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._base.framing import FileFormat
from ssm_rs._data.arrays import Integers
from ssm_rs._data.label_json import from_json, to_json
from ssm_rs._linking.inputs import checked_fdr
from ssm_rs._linking.roster import Roster
from ssm_rs._scores.model.parameters import MODEL_FORMAT, Parameters

LINKER_FORMAT = FileFormat(
    b"ssm-rs linker\n",
    1,
    "linker state",
    "Linker.save or ssm-rs update",
    "add all events to a new linker",
)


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
    cache: _core.Cache | None


def encoded(state: State) -> tuple[dict[str, Any], list[Any]]:
    """The header and the parts."""
    model, model_parts = state.parameters.header, state.parameters.parts
    groups, sets = state.cache.arrays() if state.cache else ([], [])
    header = {
        "model": {"format": MODEL_FORMAT.version, "parts": len(model_parts), **model},
        "fdr": state.fdr,
        "exact": state.exact,
        "sides": [
            {
                "ids": _converted(to_json, roster.ids),
                "blocks": roster.blocks and _converted(to_json, roster.blocks),
                "batches": list(roster.batches),
                "familiar": roster.familiar.tolist(),
            }
            for roster in state.rosters
        ],
        "lists": [_core.__version__, sets[0][0][0].shape[1]] if sets else None,
    }
    arrays: list[Any] = list(state.reported)
    for roster in state.rosters:
        sizes, tokens, counts = roster.tallies.arrays()
        narrow = counts.astype(np.float32)
        arrays += [roster.lengths, roster.latest, roster.carries, sizes, tokens]
        arrays.append(narrow if np.array_equal(narrow, counts) else counts)
    arrays += [np.frombuffer(part, np.uint8) for part in model_parts]
    arrays += [side.astype(np.int64) for side in groups]
    arrays += [array for lists, floors in sets for array in (*lists, floors)]
    return header, [np.require(each, each.dtype.newbyteorder("<")).ravel().data for each in arrays]


def decoded(header: dict[str, Any], parts: list[bytes]) -> State:
    """The inverse of `encoded`. Anything that it cannot have given raises a standard error."""
    model_end = 14 + header["model"]["parts"]
    MODEL_FORMAT.check_version("the linker's model", header["model"]["format"])
    parameters = Parameters.decoded(header["model"], parts[14:model_end])
    left, right = (
        _roster(header["sides"][side], parts[2 + 6 * side : 8 + 6 * side], parameters)
        for side in (0, 1)
    )
    shape = len(left.ids), len(right.ids)
    first = _within(_array(parts[0], "i8", -1), 0, shape[0])
    second = _within(_array(parts[1], "i8", len(first)), 0, shape[1])
    release, places = header["lists"] or (None, 0)
    cache = _cache(parts[model_end:], shape, places) if release == _core.__version__ else None
    fdr, exact = checked_fdr(header["fdr"]), bool(header["exact"])
    return State(parameters, fdr, exact, (left, right), (first, second), cache)


def _roster(header: dict[str, Any], parts: list[bytes], parameters: Parameters) -> Roster:
    ids = _converted(from_json, header["ids"])
    blocks = _converted(from_json, header["blocks"]) if header["blocks"] else None
    size, views = len(ids), len(parameters.views)
    if len(set(ids)) != size or len(blocks or ids) != size:
        raise ValueError("the ids repeat, or do not fit their block keys")
    tokens = _array(parts[4], "u4", -1)
    counts = _array(parts[5], "f4" if len(parts[5]) == tokens.nbytes else "f8", -1)
    return Roster(
        ids,
        blocks,
        _within(_array(parts[0], "i8", size), 1, 2**62),
        _array(parts[1], "i8", size),
        _array(parts[2], "f8", size, parameters.core.carry_size()),
        _core.Tallies(views, _array(parts[3], "u4", size * views), tokens, counts.astype(float)),
        tuple(map(str, header["batches"])),
        np.array(header["familiar"], float).reshape(views),
    )


def _cache(parts: list[bytes], shape: tuple[int, int], places: int) -> _core.Cache:
    groups = [_within(_array(parts[at], "i8", shape[at]), 0, 2 * sum(shape)) for at in (0, 1)]
    sets = [
        (
            (_array(parts[at], "i4", -1, places), _array(parts[at + 1], "f4", -1, places)),
            _array(parts[at + 2], "f4", -1),
        )
        for at in range(2, len(parts), 3)
    ]
    try:
        return _core.Cache([side.astype(np.uint32) for side in groups], sets)
    except InputError as error:
        raise ValueError(str(error)) from None


def _converted(convert: Any, labels: list[Any]) -> list[Any]:
    return list(labels if set(map(type, labels)) <= {int, str} else map(convert, labels))


def _array(part: bytes, dtype: str, *shape: int) -> Any:
    return np.require(np.frombuffer(part, f"<{dtype}"), dtype, "A").reshape(shape)


def _within(array: Any, low: int, stop: int) -> Any:
    if array.size and not low <= array.min() <= array.max() < stop:
        raise ValueError("a number is out of range")
    return array
