"""A file that is open for reading, and whose name stands before every error about it."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from ssm_rs._base.addresses import without_password
from ssm_rs._base.errors import InputError, logger
from ssm_rs._data import saved
from ssm_rs._data.align import naming
from ssm_rs._data.arrays import Kind
from ssm_rs._data.convert import as_asked
from ssm_rs._data.database import Database, database_of
from ssm_rs._data.ingest.build import build
from ssm_rs._data.options import Options
from ssm_rs._data.tables.files import rereadable
from ssm_rs._data.tables.formats import open_table
from ssm_rs._data.tables.table import Table


class Source:
    """`summary` says in words how the file was last loaded."""

    def __init__(self, name: str, path: str, options: Options) -> None:
        self.name, self._path, self._options = name, path, options
        self.summary = "a saved database"

    def load(self, kind: Kind | None) -> Database:
        """The file's database. With no `kind`, that is inferred."""
        with about(self.name):
            if saved.is_saved(self._path):
                held = as_asked(saved.load(self._path), kind, self._options)
            else:
                table = open_table(self._path, self._options)
                held, self.summary = build(table, self._options, kind, self.name)
        database = database_of(replace(held, name=self.name))
        logger.info("read %s as %s: %s", self.name, database.kind, self.summary)
        return database

    @contextlib.contextmanager
    def table(self, header: bool | None = None) -> Iterator[Table]:
        """The file's rows, for a table that holds no observations."""
        with about(self.name):
            yield open_table(self._path, replace(self._options, header=header))


@contextlib.contextmanager
def open_source(path: str, options: Options) -> Iterator[Source]:
    """Keep a file, a folder or a pipe at hand to be loaded, more than once if need be."""
    with contextlib.ExitStack() as stack:
        with about(name := without_password(path)):
            readable = stack.enter_context(rereadable(path, options))
        yield Source(name, readable, options)


@contextlib.contextmanager
def about(name: str) -> Iterator[None]:
    """Put a file's name before any error about it."""
    with naming(name):
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"cannot be read: {cause}. Check the path") from None
