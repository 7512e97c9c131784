"""`Entities`: the result of `resolve`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ssm_rs._base.pickles import Versioned
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._results.text import counted

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


class Entities(Versioned):
    """The entity of every id of some tables. Its length is the number of entities."""

    __module__ = "ssm_rs"

    _sources: list[Any]
    _ids: list[list[Any]]
    _entities: Integers
    _probabilities: Floats
    _exact: bool
    _last: int | None = None  # with `previous`, the highest number that any run has given

    def __init__(self) -> None:
        raise TypeError("Entities come from ssm_rs.resolve")

    @property
    def exact(self) -> bool:
        """Whether every pair was considered. A model takes candidates from an index among many."""
        return self._exact

    def __len__(self) -> int:
        return len(np.unique(self._entities))

    def to_arrow(self) -> pa.Table:
        """The columns `source`, `id`, `entity` and `probability`, with a row for every id.

        `probability` is the chance that the id belongs with the others of its entity, and is 1 for
        an id that is alone. Ids keep their type, unless they are of mixed types and become text.
        After a run with `previous`, `last_entity` holds the highest number given so far.
        """
        import pyarrow as pa

        from ssm_rs._results.tables import id_column

        owners = np.arange(len(self._ids)).repeat(list(map(len, self._ids)))
        ids = [id_ for each in self._ids for id_ in each]
        last = {} if self._last is None else {"last_entity": np.full(len(ids), self._last)}
        return pa.table(
            {
                "source": id_column(self._sources, owners),
                "id": id_column(ids, np.arange(len(ids))),
                "entity": self._entities,
                "probability": self._probabilities,
                **last,
            }
        )

    def to_pandas(self) -> pd.DataFrame:
        """The table of `to_arrow` as a pandas frame."""
        return self.to_arrow().to_pandas()

    def to_polars(self) -> pl.DataFrame:
        """The table of `to_arrow` as a Polars frame."""
        import polars as pl

        return pl.DataFrame(self.to_arrow())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_arrow`, as `Matches.write` does. `previous=` takes the file."""
        from ssm_rs._results.write import write_table

        write_table(self.to_arrow(), path)

    def __repr__(self) -> str:
        return f"<Entities: {headline(self._entities, len(self._ids), self._exact)}>"


def headline(entities: Integers, tables: int, exact: bool) -> str:
    """The outcome in one line."""
    sizes = np.unique(entities, return_counts=True)[1]
    return (
        f"{counted(len(entities), 'id')} of {counted(tables, 'table')} in {len(sizes):,} "
        f"{'entity' if len(sizes) == 1 else 'entities'}, {np.count_nonzero(sizes > 1):,} with "
        f"several ids{'' if exact else ', found through an index'}"
    )


def entities_of(
    sources: list[Any],
    ids: list[list[Any]],
    entities: Integers,
    probabilities: Floats,
    exact: bool,
    last: int | None,
) -> Entities:
    """The result with these `ids` for each source, and an entity and a probability for each id."""
    result = object.__new__(Entities)
    vars(result).update(
        _sources=sources,
        _ids=ids,
        _entities=entities,
        _probabilities=probabilities,
        _exact=exact,
        _last=last,
    )
    return result
