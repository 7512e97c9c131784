"""Decides which tables the workers read, and gives those the form of a `Database`."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator
from dataclasses import replace

from ssm_rs._base.errors import collected_warnings, logger
from ssm_rs._data.arrays import Kind
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import Database, contents, frame_database, unread_database
from ssm_rs._data.options import Options
from ssm_rs._data.source import Source, about, open_source, plain_files
from ssm_rs._data.unread import Unread, stamps_of
from ssm_rs._engine.jobs import JobLoop
from ssm_rs._engine.spread.reading import collected, spread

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
        logger.info("%s is read here, since the workers cannot all read it", path)
        with open_source(path, options) as source:
            yield source


def spread_frame(frame: Unread, jobs: JobLoop) -> Database:
    """The database of a Dask frame, whose events are left on the workers."""
    return unread_database(spread(frame, "the frame", jobs)[0])


def collected_frame(frame: Unread, jobs: JobLoop) -> Database:
    """The database of a Dask frame that the workers compute and send here."""
    return frame_database(collected(frame.source, jobs), frame.options, frame.kind)


def _load_here(name: str, path: str, options: Options, kind: Kind | None) -> Contents:
    return contents(Source(name, path, options).load(kind))


def _has_stamps(path: str, stamps: list[tuple[int, int]]) -> bool:
    return stamps_of(plain_files(path)) == stamps
