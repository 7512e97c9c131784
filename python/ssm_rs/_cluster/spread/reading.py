"""Has the workers read a table, and collects its ids."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from dask.delayed import delayed

from ssm_rs._base.errors import InputError, collected_warnings
from ssm_rs._base.limits import MAX_SEQUENCES, check_limit
from ssm_rs._cluster.jobs import Held, JobLoop
from ssm_rs._cluster.spread import shares, shuffle
from ssm_rs._cluster.spread.log import Placement, Share, SpreadLog
from ssm_rs._cluster.spread.shares import Findings
from ssm_rs._data.concatenation import concatenated
from ssm_rs._data.contents import Contents
from ssm_rs._data.events import Events
from ssm_rs._data.ingest.scheme import Scheme, scheme_of
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.columnar import PandasFrame
from ssm_rs._data.tables.formats import open_table
from ssm_rs._data.tables.table import BATCH_ROWS, Batch, Table
from ssm_rs._data.unread import Unread, is_dask_frame

# A task reads about so many bytes of cells, and a share has as many. Working on them takes several
# times that, so it is no more than this part of the memory that a worker has for each thread.
_SHARE_BYTES, _SHARE_OF_MEMORY = 2**26, 1 / 64

# Shares are made smaller to keep all threads busy, but not below so many rows, since each must
# show by itself how its dates are written.
_LEAST_ROWS = 2**16

# The shares together send so many rows, from which the two sides' columns are paired.
_EXCERPT_ROWS = 2**15


def spread(table: Unread, name: str, jobs: JobLoop) -> tuple[Unread, str]:
    """The table with its `outline` and its `log`, and how it was read, in words."""
    pack: Callable[[shuffle.Packer], Any]
    options, is_frame = replace(table.options, threads=1), is_dask_frame(table.source)
    head, rows = _head(table.source, jobs) if is_frame else (None, 0)
    stored = PandasFrame(head) if is_frame else open_table(table.source, options)
    scheme, opened = scheme_of(stored, options, table.kind, name)
    at_once = _rows_at_once(opened.head(scheme.roles.used).values(), jobs)
    if is_frame:
        pack = functools.partial(shuffle.of_frame, frame=table.source, scheme=scheme)
    else:
        groups, rows = _pieces(opened.files(scheme.roles.used), at_once, jobs)
        pack = functools.partial(shuffle.of_pieces, groups=groups)

    count = _share_count(rows, at_once, jobs)
    held, findings = _read(scheme, pack, count, at_once, jobs)
    while revised := shares.revised(scheme, findings):
        scheme = revised
        del held
        held, findings = _read(scheme, pack, count, at_once, jobs)
    arrangement = shares.reconciled(scheme, findings)

    excerpt = concatenated([arrangement(each.excerpt) for each in findings if each.excerpt])
    outline, placement = _outline(findings, excerpt)
    sizes = [each.rows for each in findings]
    log = SpreadLog(jobs, held, placement, sizes, excerpt, (arrangement,))
    gaps = np.sum([each.gaps for each in findings if each.excerpt], axis=0).tolist()
    gaps[-1] *= excerpt.times is not None
    cells = log.rows * len(scheme.roles.used)
    outline = replace(outline, kind_inferred=table.kind is None)
    return replace(table, outline=outline, log=log, cells=cells), scheme.summary(
        opened, excerpt, gaps
    )


def collected(frame: Any, jobs: JobLoop) -> Any:
    """A Dask frame as one pandas frame in this process."""
    return pd.concat(_computed(frame.to_delayed(), jobs))


def _computed(collections: Sequence[Any], jobs: JobLoop) -> Any:
    """The values of some of Dask's delayed objects."""
    held = Held(lambda: jobs.compute(collections))
    return jobs.map(
        "Reading", lambda at: (operator.getitem, [held[at]], 0), range(len(collections))
    )


def _head(frame: Any, jobs: JobLoop) -> tuple[Any, int]:
    """The rows that decide what a Dask frame holds, and about how many it has in all."""
    partitions = frame.to_delayed()
    count, seen = len(partitions), dict[int, tuple[Any, int]]()
    wanted, first = {0, count // 2, count - 1}, 1
    while True:
        numbers = sorted(wanted - seen.keys())
        found = _computed([delayed(_opening)(partitions[at]) for at in numbers], jobs)
        seen.update(zip(numbers, found, strict=True))
        if first >= count or sum(seen[at][1] for at in range(first)) >= BATCH_ROWS:
            head = pd.concat([seen[at][0] for at in range(first)])
            return head, count * sum(rows for _, rows in seen.values()) // len(seen)
        first = min(4 * first, count)
        wanted = set(range(first))


def _opening(frame: Any) -> tuple[Any, int]:
    return frame.head(BATCH_ROWS), len(frame)


def _pieces(files: list[Table], most: int, jobs: JobLoop) -> tuple[list[shuffle.Pieces], int]:
    """The pieces of a table's files, grouped into tasks, and the number of their rows."""
    size = math.ceil(len(files) / (4 * jobs.workers.threads))
    tasks = (
        functools.partial(_cut, files[at : at + size], most) for at in range(0, len(files), size)
    )
    found = jobs.map("Reading", lambda task: (operator.call, task), tasks)
    shares.warn_once_each([message for _, warnings in found for message in warnings])
    pieces = [piece for some, _ in found for piece in some]
    total = sum(rows for _, rows in pieces)
    most = min(most, max(total // (2 * jobs.workers.threads), _LEAST_ROWS))
    groups: list[list[tuple[int, Table]]] = []
    room = 0
    for number, (piece, rows) in enumerate(pieces):
        if not groups or rows > room:
            groups.append([])
            room = most
        groups[-1].append((number, piece))
        room -= rows
    return list(groups), total


def _cut(files: Sequence[Table], rows: int) -> tuple[list[tuple[Table, int]], list[str]]:
    with collected_warnings() as warnings:
        return [piece for file in files for piece in file.pieces(rows)], warnings


def _rows_at_once(head: Iterable[Any], jobs: JobLoop) -> int:
    """How many rows one task may hold, given the first cells of each column."""
    row_bytes = 8 + sum(cells.nbytes // max(len(cells), 1) for cells in head)
    room = (_SHARE_OF_MEMORY * each.memory / each.threads for each in jobs.workers.known.values())
    return max(int(min([_SHARE_BYTES, *room]) // row_bytes), 1)


def _share_count(rows: int, at_once: int, jobs: JobLoop) -> int:
    """The fewest that are small enough, rounded up to keep every thread equally busy."""
    needed, threads = math.ceil(rows / at_once), jobs.workers.threads
    return max(needed, min(math.ceil(needed / threads) * threads, rows // _LEAST_ROWS), 1)


def _read(
    scheme: Scheme, pack: Callable[[shuffle.Packer], Any], count: int, at_once: int, jobs: JobLoop
) -> tuple[Held, list[Findings]]:
    def start() -> list[Any]:
        roles = scheme.roles
        parcels = pack(shuffle.Packer(roles.used, len(roles.id), count, at_once))
        read = functools.partial(_read_share, scheme, math.ceil(_EXCERPT_ROWS / count))
        return jobs.compute(shuffle.shuffled(parcels, count, read))

    held = Held(start)
    return held, jobs.map("Reading", lambda at: (getattr, held[at], "findings"), range(count))


def _read_share(scheme: Scheme, shown: int, rows: list[Batch]) -> Share:
    return Share(*shares.read_share(scheme, rows, shown))


def _outline(findings: Sequence[Findings], excerpt: Events) -> tuple[Contents, Placement]:
    """The ids in rising order, with their lengths and blocks, and where each is."""
    ids = [id_ for each in findings for id_ in each.ids]
    check_limit("sequences", len(ids), MAX_SEQUENCES, "Split the table.")
    try:
        order = sorted(range(len(ids)), key=ids.__getitem__)
    except TypeError:
        raise InputError("the ids change their type. Give every part the same types") from None
    ids = list(map(ids.__getitem__, order))
    for id_, following in itertools.pairwise(ids):
        if id_ == following:
            raise InputError(f"id {shown(id_)} has two types. Give every part the same types")
    keys = [key for each in findings for key in each.blocks or ()]
    blocks = list(map(keys.__getitem__, order)) if keys else None
    places = np.array(order)
    lengths = np.concatenate([each.lengths for each in findings])[places]
    none = excerpt.at(np.arange(len(ids) + 1), places[:0]).trimmed()
    kinds = [each.kind for each in findings if each.excerpt]
    kind = max(set(kinds), key=kinds.count)
    outline = Contents(ids, replace(none, repeats=lengths), kind, blocks, from_table=True)
    return outline, Placement.of(np.array([len(each.ids) for each in findings]), places)
