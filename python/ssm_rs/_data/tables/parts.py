"""One table that is stored as several files."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from ssm_rs._base.errors import InputError, NoRowsError, warn
from ssm_rs._data.names import is_id_name, is_owner_name, name_key
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.numerals import declared_mark
from ssm_rs._data.tables.table import TEXT, Batch, Batches, Table

Opener = Callable[[str, Options], Table]

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass
class _Part:
    path: Path
    title: str
    table: Table
    # The values of the folders named `key=value` above it.
    keys: dict[str, str | None]
    # Its own names, or the first part's if it has no header.
    names: list[str]

    def place(self, name: str) -> int | None:
        """The position of a column, if the part has it."""
        found = [i for i, own in enumerate(self.names) if own == name]
        found = found or [i for i, own in enumerate(self.names) if name_key(own) == name_key(name)]
        if len(found) > 1 or not (found or name in self.keys or self.table.omits_gaps):
            raise InputError(
                f"{self.title} has {len(found)} columns named {shown(name)}. Write every part "
                "with the same, distinct names, or choose the parts with a pattern like *.csv"
            )
        return found[0] if found else None


@dataclass
class _Member(Table):
    """One part, under the names of the whole table and with the types that all parts share."""

    part: _Part
    names: list[str]
    types: dict[int, pa.DataType | None]

    def batches(self, columns: list[int]) -> Batches:
        part, names = self.part, [self.names[column] for column in columns]
        places = list(map(part.place, names))
        stored = [place for place in places if place is not None]
        with _within(part.title), contextlib.closing(part.table.batches(stored or [0])) as rows:
            for batch in rows:
                held = dict(zip(stored, batch.columns, strict=False))
                arrays = [
                    pa.repeat(pa.scalar(part.keys.get(name), TEXT), len(batch))
                    if place is None
                    else _widened(name, held[place], self.types[column])
                    for column, name, place in zip(columns, names, places, strict=True)
                ]
                yield Batch(arrays, batch.numbers, f"{part.title}, {batch.unit}")

    def pieces(self, rows: int) -> list[tuple[Table, int]]:
        with _within(self.part.title):
            return [
                (replace(self, part=replace(self.part, table=table)), count)
                for table, count in self.part.table.pieces(rows)
            ]


class Parts(Table):
    """The rows of each file in turn. Folders named `key=value` give columns of text."""

    def __init__(self, root: Path, paths: list[Path], options: Options, open_file: Opener) -> None:
        self._root, self._open_file = root, open_file
        self._parts = parts = self._open_all(paths, options)
        first = parts[0].table
        if other := next((part for part in parts if type(part.table) is not type(first)), None):
            raise InputError(
                f"{parts[0].title} and {other.title} differ in format. Choose the parts with a "
                "pattern such as *.parquet or *.csv"
            )
        self.guesses_header, self.is_continental = first.guesses_header, first.is_continental
        self.names = list(first.names)
        known = set(map(name_key, self.names))
        for name in (name for part in parts if part.table.omits_gaps for name in part.names):
            if name_key(name) not in known:
                known.add(name_key(name))
                self.names.append(name)
        keys = [key for key in parts[0].keys if key not in self.names]
        self.spare = first.spare.union(range(len(self.names), len(self.names) + len(keys)))
        self.names += keys
        if options.id is None and (ids := [k for k in keys if is_id_name(k) or is_owner_name(k)]):
            warn(
                f"the folders give a column {shown(ids[0])}, which is read only if it is named. If "
                "it holds the ids, name it with id="
            )
        marks = [marks for part in parts for marks in part.table.marks]
        self.decimal = declared_mark(marks, options.decimal)
        for part in parts:
            part.table.decimal = self.decimal

    def guesses(self) -> list[str]:
        count = [f"{len(self._parts):,} parts"] * (len(self._parts) > 1)
        return [*count, *self._parts[0].table.guesses()]

    def batches(self, columns: list[int]) -> Batches:
        for file in self.files(columns):
            yield from file.batches(columns)

    def files(self, columns: list[int]) -> list[Table]:
        types = {
            column: self._common_type([part.place(self.names[column]) for part in self._parts])
            for column in columns
        }
        return [_Member(part, self.names, types) for part in self._parts]

    def _common_type(self, places: list[int | None]) -> pa.DataType | None:
        """The type that holds a column of every part, if they differ and there is one."""
        pairs = zip(self._parts, places, strict=True)
        found = (part.table.type_of(place) for part, place in pairs if place is not None)
        kinds = list(dict.fromkeys(kind for kind in found if kind is not None))
        if len(kinds) < 2:
            return None
        # Stamps with a zone are instants, whichever zone they are shown in.
        zone = next((kind.tz for kind in kinds if getattr(kind, "tz", None)), None)
        kinds = [pa.timestamp(k.unit, zone) if getattr(k, "tz", None) else k for k in kinds]
        if any(map(pa.types.is_timestamp, kinds)):
            kinds = [pa.timestamp("s") if pa.types.is_date(kind) else kind for kind in kinds]
        schemas = [pa.schema([("column", kind)]) for kind in kinds]
        try:
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            return None  # whoever reads the batches will report the change of type

    def _open_all(self, paths: list[Path], options: Options) -> list[_Part]:
        """Whether text parts have headers is guessed from all of them together."""
        if options.header is not None or len(paths) == 1:
            return self._opened(paths, options)
        parts = self._opened(paths, replace(options, header=True))
        first, votes = parts[0], {part.table.header_vote for part in parts}
        wanted = set(map(name_key, first.names))
        unlike = [part for part in parts if not wanted <= set(map(name_key, part.names))]
        bare = replace(options, header=False)
        if False in votes and True not in votes and (unlike or votes == {False}):
            return self._positional(self._opened(paths, bare))
        if unlike and first.table.header_vote is not True:
            raise InputError(
                f"{first.title} begins with {shown(first.names)} and {unlike[0].title} with "
                f"{shown(unlike[0].names)}. Pass header=False if those are data"
            )
        # Cutting a file into pieces leaves its header in the first alone.
        for part in unlike:
            if not part.table.header_vote and wanted.isdisjoint(map(name_key, part.names)):
                part.table = self._opened([part.path], bare)[0].table
                self._positional([first, part])
        return parts

    def _positional(self, parts: list[_Part]) -> list[_Part]:
        """Give parts with no header the names of the first."""
        for part in parts[1:]:
            if len(part.table.names) != len(parts[0].names):
                raise InputError(
                    f"{part.title} has {len(part.table.names)} columns and {parts[0].title} has "
                    f"{len(parts[0].names)}. Choose the parts with a pattern such as part-*.csv"
                )
            part.names = parts[0].names
        return parts

    def _opened(self, paths: list[Path], options: Options) -> list[_Part]:
        """Spark writes a file for each task, even for one that had no rows."""
        parts = []
        for path in paths:
            below = path.relative_to(self._root)
            pairs = (name.split("=", 1) for name in below.parts[:-1] if "=" in name)
            keys = {unquote(k): None if v == _NULL_PARTITION else unquote(v) for k, v in pairs}
            with contextlib.suppress(NoRowsError), _within(title := f"part {below}"):
                table = self._open_file(str(path), options)
                parts.append(_Part(path, title, table, keys, table.names))
        if not parts:
            raise NoRowsError("every part is empty: the table needs at least 1 row of data")
        return parts


def _widened(name: str, column: pa.Array, kind: pa.DataType | None) -> pa.Array:
    try:
        return column if kind is None else column.cast(kind)
    except pa.ArrowException:
        raise InputError(
            f"the column {shown(name)} is of type {column.type}, and would lose digits as the "
            f"{kind} of other parts. Write every part with the same types"
        ) from None


@contextlib.contextmanager
def _within(title: str) -> Iterator[None]:
    """Put the part's name before any error about it."""
    try:
        yield
    except InputError as error:
        error.args = (f"{title}, {error}",)
        raise
