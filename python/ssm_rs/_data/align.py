"""Bring two databases to one set of columns, one alphabet and one numbering of blocks."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import InputError
from ssm_rs._data.arrays import Histograms, Integers, Kind, Samples
from ssm_rs._data.convert import as_kind
from ssm_rs._data.database import (
    Database,
    contents,
    database_of,
    log_of,
    outline,
    unread,
    unread_database,
)
from ssm_rs._data.events import Events, Log
from ssm_rs._data.pairing import Paired, paired, warn_of_swapped_columns
from ssm_rs._data.ragged import gathered, unsigned_type
from ssm_rs._data.spellings import warn_of_spellings
from ssm_rs._data.symbols import number_objects, unite
from ssm_rs._data.unread import is_dask_frame


@dataclass(frozen=True)
class Sides:
    """Two databases in forms that can be compared. Each form is made when it is first asked for.

    A model takes `logs`. The named scores take the other members, which are an `InputError` if
    the columns cannot be joined into one symbol or one vector on both sides.
    """

    left: Database
    right: Database
    blocks: tuple[Integers, Integers] | None

    @cached_property
    def _paired_here(self) -> Paired[Events]:
        return paired(contents(self.left).events, contents(self.right).events)

    @property
    def events(self) -> tuple[Events, Events]:
        """Both sides with their columns paired."""
        return self._paired_here[:2]

    @cached_property
    def paired(self) -> Paired[Any]:
        """As `events`, but those that a cluster's workers have read stay there."""
        left, right = log_of(self.left), log_of(self.right)
        if isinstance(left, Events) and isinstance(right, Events):
            return self._paired_here
        return paired(left, right)

    @property
    def logs(self) -> tuple[Log, Log]:
        """The two sides of `paired`."""
        return self.paired[:2]

    @property
    def ids(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return outline(self.left).ids, outline(self.right).ids

    @property
    def is_at_hand(self) -> bool:
        """Whether this process holds all the events, or has room to read them."""
        return all(each is None or each.is_at_hand for each in map(unread, (self.left, self.right)))

    @property
    def is_storable(self) -> bool:
        """Whether a pickle can take the events along. Those of files are read here to that end."""
        tables = filter(None, map(unread, (self.left, self.right)))
        if not self.is_at_hand or any(is_dask_frame(table.source) for table in tables):
            return False
        try:
            return bool(contents(self.left) and contents(self.right))
        except InputError:  # The files are gone, or have changed.
            return False

    def off_cluster(self) -> "Sides":
        """The sides as a result keeps them: without the events that are on a cluster."""
        tables = unread(self.left), unread(self.right)
        if not any(tables):
            return self
        left, right = (
            unread_database(replace(table, log=None)) if table else database
            for table, database in zip(tables, (self.left, self.right), strict=True)
        )
        return Sides(left, right, self.blocks)

    @cached_property
    def kind(self) -> Kind:
        for side, database in (("left", self.left), ("right", self.right)):
            with naming(side):
                contents(database).require_joinable()
        if self.left.kind != self.right.kind:
            raise InputError(
                f"the sides differ in kind: left is {self.left.kind} and right is "
                f'{self.right.kind}. Give both kind="discrete" (symbols) or both '
                'kind="continuous" (measurements)'
            )
        return "discrete" if self.left.kind == "discrete" else "continuous"

    @cached_property
    def symbols(self) -> list[Any] | None:
        """The symbols of both sides. They begin with the left's, which keeps its own columns."""
        return self._joined[0]

    @cached_property
    def left_data(self) -> Histograms | Samples:
        return self._joined[1]

    @cached_property
    def right_data(self) -> Histograms | Samples:
        return self._joined[2]

    @cached_property
    def _joined(self) -> tuple[list[Any] | None, Histograms | Samples, Histograms | Samples]:
        kind, left, right = self.kind, contents(self.left), contents(self.right)
        warn_of_swapped_columns(left.value_names or [], right.value_names or [])
        ours, theirs = left.joint.data, right.joint.data
        if kind == "continuous":
            assert isinstance(ours, Samples)
            assert isinstance(theirs, Samples)
            if ours.values.shape[1] != theirs.values.shape[1]:
                raise InputError(
                    f"the sides differ in dimension: left has {ours.values.shape[1]} and right has "
                    f"{theirs.values.shape[1]}. Name the same measurements in value= on both sides"
                )
            return None, ours, theirs
        assert isinstance(ours, Histograms)
        assert isinstance(theirs, Histograms)
        symbols, others = left.joint.symbols or [], right.joint.symbols or []
        if symbols == others:
            return symbols, ours, theirs
        union, places = unite(symbols, others)
        warn_of_spellings("symbol", symbols, others, places)
        return union, replace(ours, width=len(union)), _moved(theirs, places, len(union))

    def __getstate__(self) -> dict[str, Any]:
        return {"left": self.left, "right": self.right, "blocks": self.blocks}


def align(left: Any, right: Any, *, kind: Kind | None = None) -> Sides:
    """Align two databases, or what `Database.from_sequences` takes.

    `kind` is that of a named score, and overrides a kind that was only inferred.
    """
    left, right = _database("left", left, kind), _database("right", right, kind)
    return Sides(left, right, block_codes(outline(left).blocks, outline(right).blocks))


@contextlib.contextmanager
def naming(place: str) -> Iterator[None]:
    """Put `place`, such as a side, before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise


def _database(side: str, given: Any, kind: Kind | None) -> Database:
    with naming(side):
        if not isinstance(given, Database):
            # Mixed values are symbols under a score for symbols, whatever they would suggest.
            asked = "discrete" if kind == "discrete" else "auto"
            given = Database.from_sequences(given, kind=asked)  # type: ignore[arg-type]
        if kind is None or kind == given.kind:
            return given  # type: ignore[no-any-return]
        contents(given).require_joinable()
        if not contents(given).kind_inferred:
            other = '"mmd"' if kind == "discrete" else '"gjs" or "js"'
            raise InputError(
                f'the score needs kind="{kind}", but this database was made as {given.kind}. '
                f"Use the score {other}, or make it with that kind"
            )
        return database_of(as_kind(contents(given), kind))


def _moved(data: Histograms, places: list[int], width: int) -> Histograms:
    """`data` with column j at `places[j]`."""
    if places == list(range(len(places))):
        return replace(data, width=width)
    columns = gathered(np.array(places, unsigned_type(width - 1)), data.columns)
    return Histograms(data.offsets, columns, data.counts, width)


def block_codes(
    left: list[Any] | None, right: list[Any] | None
) -> tuple[Integers, Integers] | None:
    if left is None and right is None:
        return None
    if left is None or right is None:
        side = "right" if left is None else "left"
        raise InputError(f"only the {side} side has block keys. Give block= to both or to neither")
    (left_codes, left_keys), (right_codes, right_keys) = map(number_objects, (left, right))
    _, places = unite(left_keys, right_keys)
    warn_of_spellings("block key", left_keys, right_keys, places)
    return left_codes.astype(np.int64), np.array(places, np.int64)[right_codes]
