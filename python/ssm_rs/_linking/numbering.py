"""Entity numbers that last from one run to the next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.arrays import Integers
from ssm_rs._data.ids import IdIndex, id_key
from ssm_rs._data.symbols import listed, shown

# The entity of each id of each source. The sources are spelt as text.
Earlier = dict[str, dict[Any, int]]


def read_earlier(previous: Any, sources: Sequence[Any]) -> tuple[Earlier, int]:
    """The numbers in the table or file of an earlier result, and the highest that was ever given.

    They come under the names of these `sources`.
    """
    from ssm_rs._data.side_tables import named_columns  # loads PyArrow

    columns = named_columns(previous, "source", "id", "entity", "last_entity")
    given = set(columns.pop("last_entity", ())) - {None}
    if len(columns) < 3:
        raise InputError(
            "previous needs the columns source, id and entity, as an earlier result has them"
        )
    earlier: Earlier = {}
    for source, id_, entity in zip(*columns.values(), strict=True):
        if source is None or id_ is None:
            raise InputError(
                f"previous has the entity {_number(entity)} without a source or an id. Remove it"
            )
        earlier.setdefault(str(source), {})[id_] = _number(entity)
    last = max(map(_number, given.union(columns["entity"])), default=0)
    names = list(map(str, sources))
    if earlier and earlier.keys().isdisjoint(names):
        if len(earlier) != len(names):
            raise InputError(
                f"previous has the sources {listed(list(earlier))}, and these are {listed(names)}. "
                "Give the tables the same names as before"
            )
        warn(f"the sources {listed(list(earlier))} of previous are taken to be {listed(names)}")
        earlier = dict(zip(names, earlier.values(), strict=True))
    return earlier, last


def _number(entity: object) -> int:
    if not (text := str(id_key(entity))).isdecimal() or len(text) > 18:
        raise InputError(f"previous has the entity {shown(entity)}, which is no whole number")
    return int(text)


def numbered(
    groups: Integers,
    sources: Sequence[Any],
    ids: Sequence[Sequence[Any]],
    earlier: Earlier,
    last: int,
) -> Integers:
    """Each id's entity, given its group.

    Earlier numbers are handed out in the order of how many ids they share with a group, most first,
    and then the lower number and the earlier group first. The other groups follow `last`.
    """
    before: list[int | None] = []
    for source, its_ids in zip(sources, ids, strict=True):
        entity_of = earlier.get(str(source), {})
        entities = [*entity_of.values(), None]
        before += [entities[at] for at in IdIndex(list(entity_of)).find_distinct(its_ids).tolist()]
    groups = np.unique(groups, return_inverse=True)[1]
    shared = Counter((n, g) for n, g in zip(before, groups.tolist(), strict=True) if n is not None)
    numbers, taken = np.full(groups.max() + 1, -1), set()
    for number, group in sorted(shared, key=lambda pair: (-shared[pair], pair)):
        if numbers[group] < 0 and number not in taken:
            numbers[group] = number
            taken.add(number)
    numbers[numbers < 0] = last + 1 + np.arange(np.count_nonzero(numbers < 0))
    return numbers[groups]
