"""`resolve`: group the ids of any number of tables by their source."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.errors import InputError
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.align import naming
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.database import Database, contents, from_events
from ssm_rs._data.events import NO_TIME
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.symbols import number_objects, shown
from ssm_rs._engine.settings import search_config
from ssm_rs._linking.entities import Entities, entities_of
from ssm_rs._linking.inputs import as_database, checked_fdr
from ssm_rs._linking.numbering import numbered, read_earlier
from ssm_rs._matching.calls import DEFAULT_FDR, prepare
from ssm_rs._matching.fitting import fit
from ssm_rs._matching.inputs import opened
from ssm_rs._scores.model.model import parameters_of
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.recipes import as_model, is_automatic
from ssm_rs._scores.score import compare


def resolve(
    tables: Any,
    *,
    within: bool | None = None,
    fdr: float = DEFAULT_FDR,
    score: ScoreOption = "auto",
    previous: Any = None,
    exact: bool = False,
    threads: int | None = None,
    progress: Progress = None,
) -> Entities:
    """Group the ids that share a source, across tables and within them.

    Args:
        tables: A list or a dict of tables. Each is what `match` takes as a side.
        within: Whether two ids of one table may be one entity. By default only if there is one.
        fdr: The estimated share of false pairs among those that are put together.
        score: As in `match`. `within` needs "auto" or a `Model`.
        previous: An earlier result, its table or its file. Entities keep their numbers.

    The other arguments are those of `match`.
    """
    level, runner = checked_fdr(fdr), Runner(threads, progress, exact=exact)
    if isinstance(tables := opened(tables, threads=threads, score=score), Database):
        tables = [tables]
    if not isinstance(tables, Mapping | list | tuple) or not tables:
        raise InputError(f"tables must be a list or a dict of tables, got {shown(tables)}")
    named = dict(tables if isinstance(tables, Mapping) else enumerate(tables))
    if within is None:
        within = len(named) == 1
    if not isinstance(within, bool):
        raise InputError(f"within must be True, False or None, got {shown(within)}")
    if within and not (is_automatic(score) or as_model(score)):
        raise InputError('duplicates within a table need score="auto" or a Model')
    if isinstance(previous, Entities):
        previous = previous.to_arrow()
    earlier, last = ({}, 0) if previous is None else read_earlier(previous, list(named))

    # Duplicates are pooled first, so that between tables the links are one to one.
    pooled: dict[Any, Database] = {}
    ids, members, chances, is_exact = [], [], [], True
    for name, table in named.items():
        with naming(f"table {shown(name)}"):
            database = as_database(table, runner.threads, score)
            own, sure = np.arange(len(database)), np.ones(len(database))
            if within and len(database) > 1:
                own, sure, complete = _within(database, score, level, runner)
                is_exact &= complete
        ids.append(list(database.ids))
        members.append(own + sum(map(len, pooled.values())))
        chances.append(sure)
        pooled[name] = _pooled(database, own) if len(named) > 1 else database
    items = np.concatenate(members)
    groups, support, complete = _across(pooled, np.bincount(items), score, level, runner)
    entities = numbered(groups[items], list(named), ids, earlier, last)
    probabilities = np.concatenate(chances) * support[items]
    highest = None if previous is None else max(last, int(entities.max()))
    return entities_of(list(named), ids, entities, probabilities, is_exact and complete, highest)


def _within(
    database: Database, score: object, fdr: float, runner: Runner
) -> tuple[Integers, Floats, bool]:
    """Each id's group of duplicates, from 0, its probability, and whether the search was exact."""
    model = as_model(score) or fit(database, threads=runner.threads, progress=runner.progress)
    held, parameters = contents(database), parameters_of(model)
    events = parameters.for_core(parameters.conformed(held.events))
    blocks = None if held.blocks is None else number_objects(held.blocks)[0].astype(np.uint32)
    with runner.stage("Seeking duplicates") as control:
        (groups, support), exact = _core.group_duplicates(
            parameters.core, events, blocks, fdr, search_config(runner.exact), control
        )
    return groups.astype(np.int64), support, exact


def _pooled(database: Database, groups: Integers) -> Database:
    """One sequence for each group, with its members' events in time order."""
    held, count = contents(database), int(groups.max()) + 1
    if count == len(held):
        return database
    order, starts = np.argsort(groups, kind="stable"), offsets_of(np.bincount(groups))
    events = held.events.take(order)
    events = replace(events, offsets=events.offsets[starts])
    if times := events.times:
        owners = np.arange(count).repeat(np.diff(events.offsets))
        rows = np.lexsort((times.instants, times.instants == NO_TIME, owners))
        events = events.at(events.offsets, rows)
    blocks = held.blocks and [held.blocks[first] for first in order[starts[:-1]].tolist()]
    return from_events(range(count), events, blocks)


def _across(
    tables: dict[Any, Database], sizes: Integers, score: object, fdr: float, runner: Runner
) -> tuple[Integers, Floats, bool]:
    """As `_within`, for the sequences of all tables in turn, which stand for `sizes` ids."""
    if len(tables) == 1:
        return np.arange(len(sizes)), np.ones(len(sizes)), True
    counts = list(map(len, tables.values()))
    starts = dict(zip(tables, offsets_of(counts), strict=False))
    pairs, chances, exact = [], [], True
    for left, right in itertools.combinations(tables, 2):
        with naming(f"tables {shown(left)} and {shown(right)}"):
            sides, chosen = prepare(tables[left], tables[right], score, runner)
            comparison = compare(chosen, sides, runner)
            judged = comparison.assess(chosen, runner)
        pairs.append(np.column_stack([starts[left] + judged.left, starts[right] + judged.right]))
        chances.append(judged.probabilities)
        exact &= comparison.candidate_recall is None
    ends, owners = np.concatenate(pairs), np.arange(len(counts), dtype=np.uint32).repeat(counts)
    with runner.stage("Grouping") as control:
        groups, support = _core.group_tables(
            ends.astype(np.uint32),
            np.concatenate(chances),
            sizes.astype(np.uint32),
            owners,
            fdr,
            control,
        )
    return groups.astype(np.int64), support, exact
