"""`Database`: a set of sequences with their ids."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

from ssm_rs._base.cached import cached_property
from ssm_rs._base.checks import checked_path
from ssm_rs._base.errors import InputError
from ssm_rs._data.arrays import Integers, Kind, Samples, TableKind
from ssm_rs._data.contents import (
    Contents,
    described,
    of_codes,
    of_events,
    of_histograms,
    of_samples,
)
from ssm_rs._data.convert import with_kinds
from ssm_rs._data.counts import count_matrix, histograms_of
from ssm_rs._data.events import Events, Log, SymbolColumn
from ssm_rs._data.kinds import EVERY_COLUMN, AskedKind, KindsOption, checked_kind, checked_kinds
from ssm_rs._data.labels import checked_blocks, checked_ids, checked_symbols
from ssm_rs._data.options import Dates, Missing, Name, Names, Options
from ssm_rs._data.ragged import offsets_of, row_totals
from ssm_rs._data.sequences import flatten
from ssm_rs._data.symbols import listed
from ssm_rs._data.unread import Unread, is_dask_frame

# The release's pickles carry no version, and count as 1.
PICKLE_VERSION = 3


class Database:
    """Sequences of events, each with an id. An event has symbols, measurements or both.

    Make one with `ssm_rs.read`, `from_frame`, `from_sequences` or `from_counts`. It holds its own
    copy of the data and never changes. One from a Dask frame is read only when it is first used.
    """

    __module__ = "ssm_rs"

    _unread: Unread | None = None

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError(
            "make a Database with ssm_rs.read, or Database.from_frame, from_sequences or "
            "from_counts"
        )

    @cached_property
    def _contents(self) -> Contents:
        assert self._unread is not None
        return self._unread.contents()

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        id: Names | None = None,
        value: Names | None = None,
        kind: KindsOption = "auto",
        order: Names | None = None,
        count: Name | None = None,
        block: Name | None = None,
        keep_order: bool = True,
        missing: Missing | None = None,
        dates: Dates | None = None,
        ignore: Names | None = None,
        time_format: str | None = None,
        threads: int | None = None,
        timezone: str | None = None,
    ) -> Database:
        """Make a database from a table with one row an observation.

        `frame` is anything with the Arrow stream interface: pandas, Polars, PyArrow, DuckDB. Ids
        keep their type and come sorted. The other arguments are those of `ssm_rs.read`.

        It may also be a Dask data frame, which a call with `client=` then reads on the workers.
        """
        asked, kinds = checked_kinds(kind)
        options = Options(
            *(id, value, order, count, block, keep_order, missing, dates),
            threads=threads,
            ignore=ignore,
            time_format=time_format,
            timezone=timezone,
            kinds=kinds,
        )
        return frame_database(frame, options, asked)

    @classmethod
    def from_sequences(
        cls,
        sequences: Any,
        *,
        ids: Iterable[Any] | None = None,
        kind: AskedKind | Literal["auto"] = "auto",
        block: Iterable[Any] | None = None,
    ) -> Database:
        """Make a database from sequences of observations in time order.

        Args:
            sequences: A dict from id to sequence, a list of sequences, or an array whose axes are
                sequence, time and optionally dimension. A string is a sequence of characters.
            ids: One id a sequence; by default 0, 1, …
            kind: "discrete", "continuous", "text", or "auto", which takes floats as measurements
                and anything else hashable as symbols.
            block: One key a sequence, or a mapping from id to key. Only sequences with equal
                keys are compared.
        """
        asked = checked_kind(kind)
        flat = flatten(sequences, ids)
        if (asked or flat.inferred_kind()) == "continuous":
            bare = of_samples(flat.ids, Samples(flat.offsets, flat.measurements()))
        else:
            bare = of_codes(flat.ids, flat.offsets, *flat.symbols(inferred=not asked))
        bare = replace(bare, blocks=checked_blocks(block, flat.ids))
        held = described(bare, kind_inferred=not asked)
        return database_of(with_kinds(held, {EVERY_COLUMN: asked}) if asked == "text" else held)

    @classmethod
    def from_counts(
        cls,
        counts: Any,
        *,
        ids: Iterable[Any] | None = None,
        symbols: Iterable[Any] | None = None,
        block: Iterable[Any] | None = None,
    ) -> Database:
        """Make a database of histograms, which has no time order.

        Args:
            counts: Whole numbers, one row a sequence and one column a symbol, dense or
                `scipy.sparse`.
            ids: One id a row; by default a pandas frame's index, else 0, 1, …
            symbols: One symbol a column; by default a frame's column names, else 0, 1, … The
                two sides are aligned by these.
            block: One key a row, or a mapping from id to key. Only sequences with equal keys
                are compared.
        """
        matrix = count_matrix(counts)
        if hasattr(counts, "columns"):
            ids = getattr(counts, "index", None) if ids is None else ids
            names = getattr(counts, "column_names", counts.columns)
            symbols = names if symbols is None else symbols
        labels = checked_ids(ids, matrix.shape[0])
        alphabet = checked_symbols(symbols, matrix.shape[1])
        bare = of_histograms(labels, histograms_of(matrix, labels), alphabet)
        return database_of(replace(bare, blocks=checked_blocks(block, labels)))

    @cached_property
    def ids(self) -> list[Any]:
        """The id of each sequence."""
        return list(outline(self).ids)

    @property
    def lengths(self) -> Integers:
        """The number of observations in each sequence."""
        return outline(self).lengths

    @property
    def kind(self) -> TableKind:
        """Whether the values are symbols ("discrete"), measurements ("continuous") or "mixed"."""
        return outline(self).kind

    @property
    def columns(self) -> dict[str, Literal["symbol", "number", "time"]]:
        """What each column was taken for. Whole numbers are symbols that may also be amounts."""
        events = outline(self).events
        found: dict[str, Literal["symbol", "number", "time"]] = {}
        if events.times:
            found[events.times.name] = "time"
        for column in events.columns:
            found[column.name] = "number" if column.kind == "number" else "symbol"
        return found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Parquet file that `ssm_rs.read` opens. It replaces `path` in one step."""
        from ssm_rs._data.saved import save  # loads PyArrow

        save(self._contents, checked_path(path))

    def __len__(self) -> int:
        return len(outline(self))

    def __repr__(self) -> str:
        if unread(self):
            return "<Database: not read yet>"
        columns = outline(self).events.columns
        if self.kind == "continuous":
            values = f"dimension {len(columns) + len(outline(self).time_cells)}"
        elif len(self.columns) == 1 and columns and isinstance(columns[0], SymbolColumn):
            values = f"{len(columns[0].symbols):,} symbols"
        else:
            values = f"columns {listed(list(self.columns))}"
        return (
            f"<Database: {len(self):,} ids with {self.lengths.min():,} to "
            f"{self.lengths.max():,} events, {values}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        held = self._contents
        return {"version": PICKLE_VERSION, **{f.name: getattr(held, f.name) for f in fields(held)}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.get("version", 1)
        if version > PICKLE_VERSION:
            raise InputError(
                f"the pickled database has version {version}, and this ssm-rs reads up to "
                f"{PICKLE_VERSION}. Upgrade ssm-rs"
            )
        members = {name: value for name, value in state.items() if name != "version"}
        self._contents = _of_version_1(state) if version == 1 else Contents(**members)


def contents(database: Database) -> Contents:
    """What a database holds."""
    return database._contents


def unread(database: Database) -> Unread | None:
    """Where a database's events are, if this process has not read them."""
    return None if "_contents" in vars(database) else database._unread


def outline(database: Database) -> Contents:
    """Contents with the database's ids, lengths, blocks and kinds of columns, if not its events."""
    elsewhere = unread(database)
    return contents(database) if elsewhere is None or not elsewhere.outline else elsewhere.outline


def log_of(database: Database) -> Log:
    """A database's events, left on the workers if those have read them."""
    elsewhere = unread(database)
    return contents(database).events if elsewhere is None or not elsewhere.log else elsewhere.log


def unread_database(source: Unread) -> Database:
    """A database whose events this process reads only if it needs them."""
    database = object.__new__(Database)
    database._unread = source
    return database


def database_of(held: Contents) -> Database:
    """The public wrapper of `held`."""
    database = object.__new__(Database)
    database._contents = held
    return database


def frame_database(frame: Any, options: Options, kind: Kind | None) -> Database:
    """The database of a frame. A Dask frame is left unread."""
    # These load PyArrow, which `import ssm_rs` should not wait for.
    from ssm_rs._data.ingest.build import build
    from ssm_rs._data.tables.columnar import open_frame

    def load(whole: Any) -> Contents:
        return build(open_frame(whole), options, kind, "the frame")[0]

    if is_dask_frame(frame):
        return unread_database(Unread(frame, options, kind, lambda: load(frame.compute())))
    return database_of(load(frame))


def from_events(ids: Sequence[Any], events: Events, blocks: list[Any] | None = None) -> Database:
    """A database of these events, of which every sequence needs at least one."""
    return database_of(of_events(ids, events, blocks))


def _of_version_1(state: dict[str, Any]) -> Contents:
    """Version 1 held only the joined values, and left out the members that had their default."""
    ids, data = state["_ids"], state["_data"]
    if isinstance(data, Samples):
        bare = of_samples(ids, data)
    elif state.get("_runs") is None:
        bare = of_histograms(ids, data, state["_symbols"])
    else:
        offsets, repeats = offsets_of(row_totals(data.offsets, data.counts)), state["_run_lengths"]
        if repeats is not None:
            offsets = offsets_of(repeats).searchsorted(offsets)
        bare = of_codes(ids, offsets, state["_runs"], state["_symbols"], repeats)
    return described(
        replace(bare, blocks=state.get("_blocks"), n=state.get("_n"), name=state.get("_name")),
        kind_inferred=state.get("_kind_inferred", False),
        names=state.get("_value_names"),
        ordered=state.get("_has_order", True),
    )
