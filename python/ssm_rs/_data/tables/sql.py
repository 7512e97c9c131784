"""A table or a query of SQLite, DuckDB or PostgreSQL, copied to an Arrow file.

The copy is one snapshot, which can be read as often as any file. So the connection is short, and
losing it is an error before anything has used the rows.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ssm_rs._base.addresses import is_address, passwords_in
from ssm_rs._base.errors import InputError, import_extra
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.table import BATCH_ROWS, TEXT

# Each opens a source read-only, and yields the rows that the options ask for.
Engine = Callable[[str, Options], contextlib.AbstractContextManager[pa.RecordBatchReader]]

_POSTGRESQL = re.compile(r"postgres(ql)?(\+\w+)?://", re.I)
_TABLES = (
    "SELECT table_schema::text, table_name::text FROM information_schema.tables "
    "WHERE table_schema NOT IN ('information_schema', 'pg_catalog') "
    "ORDER BY table_schema <> current_schema(), 1, 2"
)


def engine_of(source: str) -> Engine | None:
    """What reads an address or a file, if that is a database."""
    if _POSTGRESQL.match(source):
        return _postgresql
    if is_address(source):
        raise InputError("only a postgresql:// address can be read. Name a file, or pass a frame")
    if not os.path.isfile(source):
        return None
    with open(source, "rb") as file:
        start = file.read(16)
    if start == b"SQLite format 3\0":
        return _sqlite
    return _duckdb if start[8:12] == b"DUCK" and start[14:] == b"\0\0" else None


def copy_rows(engine: Engine, source: str, options: Options, folder: Path) -> str:
    """Write the rows to an Arrow stream in `folder`, and return its path."""
    with (
        engine(source, options) as rows,
        open(path := folder / "rows", "wb") as file,
        pa.ipc.new_stream(file, rows.schema) as writer,
    ):
        for batch in rows:
            writer.write_batch(batch)
    return str(path)


def _relation(options: Options, tables: Callable[[], list[tuple[str, str]]]) -> str:
    """What to select from. As a subquery, `query` can be nothing but one SELECT."""
    if options.query is not None:
        return f"({options.query.rstrip().rstrip(';')}\n) AS chosen"
    present, wanted = tables(), options.table or ""
    found = present
    for key in (str, str.casefold) if wanted else ():
        if found := [t for t in present if key(wanted) in (key(t[1]), key(".".join(t)))][:1]:
            break
    if len(found) == 1:
        return ".".join(map(_quoted, found[0]))
    if not present:
        raise InputError("the database has no table that can be read")
    cause = "the database has several tables" if found else f"there is no table {shown(wanted)}"
    names = [name if schema == present[0][0] else f"{schema}.{name}" for schema, name in present]
    raise InputError(f"{cause}. Choose table= from {listed(names)}, or give a query=")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextlib.contextmanager
def _reported(engine: str, source: str, *errors: type[Exception]) -> Iterator[None]:
    """Report a driver's errors as bad input, in one line and without the password."""
    try:
        yield
    except (pa.ArrowException, OSError, *errors) as error:
        cause = str(error)
        for password in passwords_in(source):
            cause = cause.replace(password, "***").replace(unquote(password), "***")
        cause = " ".join(cause.split())[:400]
        raise InputError(f"reading from {engine} failed, and no row was used: {cause!r}") from None


@contextlib.contextmanager
def _sqlite(path: str, options: Options) -> Iterator[pa.RecordBatchReader]:
    import sqlite3

    uri = f"{Path(path).absolute().as_uri()}?mode=ro"
    with (
        _reported("SQLite", path, sqlite3.Error),
        contextlib.closing(sqlite3.connect(uri, uri=True)) as connection,
    ):
        run = connection.execute
        run("BEGIN")  # both passes see the same rows
        tables = (
            "SELECT 'main', name FROM sqlite_master WHERE type IN ('table', 'view') "
            "AND name NOT GLOB 'sqlite_*' ORDER BY name"
        )
        relation = _relation(options, lambda: run(tables).fetchall())
        names = [column[0] for column in run(f"SELECT * FROM {relation} LIMIT 0").description]
        # Each cell has a type of its own, so a column's must be found from all of them.
        surveys = (f"group_concat(DISTINCT typeof({_quoted(name)}))" for name in names)
        found = run(f"SELECT {', '.join(surveys)} FROM {relation}").fetchone()
        schema = pa.schema(zip(names, map(_sqlite_type, found), strict=True))
        cursor = run(f"SELECT * FROM {relation}")
        parts = iter(lambda: cursor.fetchmany(BATCH_ROWS // len(names) + 1), [])
        batches = (
            pa.record_batch(
                list(map(_sqlite_array, zip(*rows, strict=True), schema)), schema=schema
            )
            for rows in parts
        )
        yield pa.RecordBatchReader.from_batches(schema, batches)


def _sqlite_type(found: str | None) -> pa.DataType:
    """A column of several types is text, as in a file, which loses no digit."""
    types = {"integer": pa.int64(), "real": pa.float64(), "blob": pa.large_binary()}
    kinds = set((found or "null").split(",")) - {"null"}
    return types.get(kinds.pop(), TEXT) if len(kinds) == 1 else TEXT


def _sqlite_array(cells: tuple[Any, ...], field: pa.Field) -> pa.Array:
    if field.type == TEXT and not set(map(type, cells)) <= {str, type(None)}:
        cells = tuple(None if cell is None else str(cell) for cell in cells)
    return pa.array(cells, field.type)


@contextlib.contextmanager
def _duckdb(path: str, options: Options) -> Iterator[pa.RecordBatchReader]:
    duckdb = import_extra("duckdb", "sql", "Reading DuckDB")
    settings = {"autoinstall_known_extensions": False}
    with (
        _reported("DuckDB", path, duckdb.Error),
        duckdb.connect(os.path.abspath(path), read_only=True, config=settings) as connection,
    ):
        connection.execute("SET TimeZone = 'UTC'")  # and not this machine's
        relation = _relation(options, lambda: connection.execute(_TABLES).fetchall())
        if len(statements := connection.extract_statements(f"SELECT * FROM {relation}")) > 1:
            raise InputError("query must be one SELECT statement")
        yield pa.RecordBatchReader.from_stream(connection.sql(statements[0].query))


@contextlib.contextmanager
def _postgresql(address: str, options: Options) -> Iterator[pa.RecordBatchReader]:
    adbc = import_extra("adbc_driver_postgresql.dbapi", "sql", "Reading PostgreSQL")
    address = _POSTGRESQL.sub("postgresql://", address, count=1)
    # The driver would take the rest of such a password for the host, and show it.
    if any(re.search("[@/]", password) for password in passwords_in(address)[:1]):
        raise InputError("write @ as %40 and / as %2F in the password, or set PGPASSWORD")
    with (
        _reported("PostgreSQL", address, adbc.Error),
        adbc.connect(address) as connection,
        connection.cursor() as cursor,
    ):
        cursor.execute("SET TRANSACTION READ ONLY")

        def tables() -> Any:
            cursor.execute(_TABLES)
            return cursor.fetchall()

        relation = _relation(options, tables)
        schema = cursor.adbc_execute_schema(f"SELECT * FROM {relation}")
        cursor.execute(f"SELECT {', '.join(map(_selected, schema))} FROM {relation}")
        yield cursor.fetch_record_batch()


def _selected(field: pa.Field) -> str:
    """The driver gives the bytes of a type that Arrow lacks, such as `uuid`, so ask for text."""
    name, marks = _quoted(field.name), field.metadata or {}
    is_opaque = isinstance(field.type, pa.BaseExtensionType) or any(b"typname" in m for m in marks)
    return f"{name}::text AS {name}" if is_opaque else name
