"""Decides which tables the workers read, and gives those the form of a `Database`."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ssm_rs._base.addresses import is_address, without_password
from ssm_rs._base.errors import InputError, collected_warnings, logger
from ssm_rs._cluster.jobs import JobLoop
from ssm_rs._cluster.spread.reading import collected, spread
from ssm_rs._data import saved
from ssm_rs._data.arrays import Kind
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import Database, contents, frame_database, unread_database
from ssm_rs._data.options import Options
from ssm_rs._data.source import Source, about, open_source
from ssm_rs._data.tables.files import find_parts, is_pattern
from ssm_rs._data.tables.sql import engine_of
from ssm_rs._data.unread import Unread

# A table of up to so many cells is read here too, so that its result outlives its files.
_KEPT_CELLS = 2**21


class SpreadSource(Source):
    """Files that every worker can see."""

    def __init__(self, name: str, options: Options, jobs: JobLoop) -> None:
        super().__init__(name, os.path.abspath(name), options)
        self._jobs = jobs

    def load(self, kind: Kind | None) -> Database:
        load = functools.partial(_load_here, self.name, self._path, self._options, kind)
        is_unchanged = functools.partial(
            _has_stamps, self._path, stamps_of(plain_files(self._path))
        )
        with about(self.name):
            table = Unread(self._path, self._options, kind, load, is_unchanged=is_unchanged)
            table, summary = spread(table, self.name, self._jobs)
        if table.cells <= _KEPT_CELLS:
            with collected_warnings():  # The workers' have been issued.
                held = table.contents()
            table = replace(table, load=lambda: held, is_unchanged=None)
        assert table.outline
        self.summary = f"{summary}, on the workers"
        logger.info("read %s as %s: %s", self.name, table.outline.kind, self.summary)
        return unread_database(replace(table, outline=replace(table.outline, name=self.name)))


@contextlib.contextmanager
def open_on_cluster(path: str, options: Options, jobs: JobLoop) -> Iterator[Source]:
    """As `open_source`, but the workers do the reading if they can."""
    files = plain_files(path)
    if files and all(map(stamps_of(files).__eq__, jobs.on_each_worker(stamps_of, files))):
        yield SpreadSource(path, options, jobs)
    else:
        logger.info("%s is read here, since the workers cannot all read it", without_password(path))
        with open_source(path, options) as source:
            yield source


def spread_frame(frame: Unread, jobs: JobLoop) -> Database:
    """The database of a Dask frame, whose events are left on the workers."""
    return unread_database(spread(frame, "the frame", jobs)[0])


def collected_frame(frame: Unread, jobs: JobLoop) -> Database:
    """The database of a Dask frame that the workers compute and send here."""
    return frame_database(collected(frame.source, jobs), frame.options, frame.kind)


def plain_files(path: str) -> list[str]:
    """The absolute paths of a table's files, if other processes can read them piece by piece.

    There are none for a pipe, an archive, a workbook or a database, or after any error.
    """
    with contextlib.suppress(InputError, OSError):
        if is_address(path):
            return []
        is_several = os.path.isdir(path) or is_pattern(path)
        files = list(map(os.path.abspath, find_parts(path)[1] if is_several else [path]))
        if all(map(os.path.isfile, files)) and not files[0].startswith(("/dev/", "/proc/")):
            with open(files[0], "rb") as file:
                if file.read(2) != b"PK" and not (saved.is_saved(files[0]) or engine_of(files[0])):
                    return files
    return []


def stamps_of(paths: Sequence[str]) -> list[tuple[int, int]]:
    """The size and the time of those of these files that can be read."""
    try:
        found = [os.stat(path) for path in paths if os.access(path, os.R_OK)]
    except OSError:
        return []
    return [(each.st_size, int(each.st_mtime)) for each in found]


def _load_here(name: str, path: str, options: Options, kind: Kind | None) -> Contents:
    return contents(Source(name, path, options).load(kind))


def _has_stamps(path: str, stamps: list[tuple[int, int]]) -> bool:
    return stamps_of(plain_files(path)) == stamps
