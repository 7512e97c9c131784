"""What the public calls accept as a side, and as the pairs that are known."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ssm_rs._base.checks import checked_path
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides, align, naming
from ssm_rs._data.arrays import Integers, Kind
from ssm_rs._data.database import Database, unread
from ssm_rs._data.options import Options
from ssm_rs._data.read import read_table
from ssm_rs._data.symbols import shown
from ssm_rs._data.unread import is_dask_frame
from ssm_rs._engine.jobs import jobs_of
from ssm_rs._results.evaluate import IdIndex, is_table, listed_pairs
from ssm_rs._results.text import counted
from ssm_rs._scores.recipes import expected_columns, is_model, recipe_for
from ssm_rs._scores.score import kind_needed
from ssm_rs._scores.trust.known import Known, Positions, pair_keys


def opened(
    given: Any, kind: Kind | None = None, threads: int | None = None, score: object = None
) -> Any:
    """A path or a frame as a database, read as `score` expects. Anything else is left as it is."""
    is_frame = any(hasattr(type(given), name) for name in ("columns", "read_next_batch"))
    if isinstance(given, str | os.PathLike) or (is_frame and not isinstance(given, Database)):
        return read_table(given, Options(threads=threads, expected=expected_columns(score)), kind)
    return given


def cluster_opener(score: object, runner: Runner) -> Callable[[str, Options], Any] | None:
    """What opens a file in place of `open_source`, if the call's workers may read it."""
    if runner.client is None:
        return None
    jobs = jobs_of(runner)
    # Dask's shuffle needs pandas, which the `dask` extra of the first releases did not bring.
    if not (is_model(score) and importlib.util.find_spec("pandas")):
        return None

    def opener(path: str, options: Options) -> Any:
        from ssm_rs._engine.spread.sources import open_on_cluster  # loads Dask's frames

        return open_on_cluster(path, options, jobs)

    return opener


def placed(given: Any, score: object, runner: Runner) -> Any:
    """As `opened`. But under a model, the workers of any cluster read what they can reach."""
    opener = cluster_opener(score, runner)
    if opener and isinstance(given, str | os.PathLike):
        options = Options(threads=runner.threads, expected=expected_columns(score))
        with opener(checked_path(given), options) as source:
            return source.load(None)
    given = opened(given, kind_needed(recipe_for(score)), runner.threads, score)
    table = unread(given) if isinstance(given, Database) else None
    if runner.client is None or table is None or table.log or not is_dask_frame(table.source):
        return given
    from ssm_rs._engine.spread.sources import collected_frame, spread_frame

    return (spread_frame if is_model(score) else collected_frame)(table, jobs_of(runner))


def sides_of(left: Any, right: Any, score: object, runner: Runner) -> Sides:
    """Both sides, aligned, in the kind that a named score asks for."""
    with naming("left"):
        left = placed(left, score, runner)
    with naming("right"):
        right = placed(right, score, runner)
    return align(left, right, kind=kind_needed(recipe_for(score)))


def known_pairs(known: Any, sides: Sides) -> Known:
    """The argument `known` as sorted positions, so that the order of its rows has no effect."""
    indexes = IdIndex(sides.ids[0]), IdIndex(sides.ids[1])

    def are_ids(left: Any, right: Any) -> bool:
        return None not in (indexes[0].find(left), indexes[1].find(right))

    if is_table(known):
        from ssm_rs._data.verdicts import read_verdicts  # loads PyArrow

        with naming("known"):
            verdicts = read_verdicts(known, are_ids)
    else:
        verdicts = [(left, right, True) for left, right in listed_pairs(known, "known")]
    if not verdicts:
        warn("known holds no pair. In a column 'match', write yes or no beside those you checked")
    left, right = (indexes[side].find_all([row[side] for row in verdicts]) for side in (0, 1))
    present = (left >= 0) & (right >= 0)
    if absent := [verdicts[at][:2] for at in np.flatnonzero(~present)]:
        swapped = all(are_ids(b, a) for a, b in absent)
        remedy = "put the left ids first" if swapped else "check that the ids are spelt alike"
        warn(
            f"known has {counted(len(absent), 'pair')} with an id that is not in the data, first "
            f"{absent[0]!r:.80}. Such pairs are left out; {remedy}"
        )
    keys, is_true = pair_keys(left, right), np.array([row[2] for row in verdicts], bool)
    found = Known(_positions(keys[present & is_true]), _positions(keys[present & ~is_true]))
    with naming("known"):
        _refuse_contradictions(found, sides)
    return found


def _positions(keys: Integers) -> Positions:
    return np.divmod(np.unique(keys), 2**32)


def _refuse_contradictions(known: Known, sides: Sides) -> None:
    def name(side: int, pair: Any) -> str:
        return shown(sides.ids[side][known.true[side][pair]])

    for at in np.flatnonzero(np.isin(pair_keys(*known.true), pair_keys(*known.false))):
        raise InputError(f"{name(0, at)} and {name(1, at)} are marked both yes and no: keep one")
    for side, ends in enumerate(known.true):
        for end in np.flatnonzero(np.bincount(ends) > 1):
            first, second = np.flatnonzero(ends == end)[:2]
            raise InputError(
                f"the {('left', 'right')[side]} id {name(side, first)} has two true partners, "
                f"{name(1 - side, first)} and {name(1 - side, second)}, and links are one to one. "
                "Keep one, or mark the rows yes and no in a column named 'match'"
            )
    if blocks := sides.blocks:
        for at in np.flatnonzero(blocks[0][known.true[0]] != blocks[1][known.true[1]]):
            raise InputError(
                f"{name(0, at)} and {name(1, at)} are a true pair, but in different blocks. "
                "Correct their block keys, or leave the pair out"
            )
