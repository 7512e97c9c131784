"""Ids as Arrow columns."""

import contextlib
from collections.abc import Hashable, Sequence

import pyarrow as pa

from ssm_rs._data.arrays import Integers


def id_column(ids: Sequence[Hashable], positions: Integers) -> pa.Array:
    """The ids at `positions`. The type depends on all the ids, so an empty result has it too."""
    column = _typed(ids)
    if column is None:
        column = pa.array([str(id_).encode(errors="backslashreplace") for id_ in ids], pa.string())
    return column.take(positions)


def _typed(ids: Sequence[Hashable]) -> pa.Array | None:
    """The ids in their own type, if they have one type and Arrow has a flat one for it."""
    if len(set(map(type, ids))) > 1:
        return None
    for arrow_type in (None, pa.uint64()):  # Arrow infers int64, which 64-bit hashes overflow
        with contextlib.suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
            column = pa.array(ids, arrow_type)
            return None if pa.types.is_nested(column.type) else column
    return None
