"""What the public calls accept as a side, and as the pairs that are known."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.checks import checked_path
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.inputs import cluster_opener, computed
from ssm_rs._data.align import Sides, align, naming
from ssm_rs._data.arrays import Integers, Kind
from ssm_rs._data.database import Database
from ssm_rs._data.id_pairs import read_pairs
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.options import Options
from ssm_rs._data.precedent import Precedent, following
from ssm_rs._data.read import read_table
from ssm_rs._data.symbols import shown
from ssm_rs._scores.recipes import expected_columns, is_model, recipe_for
from ssm_rs._scores.score import kind_needed
from ssm_rs._scores.trust.known import Known, Positions, pair_keys
from ssm_rs._scores.trust.neighbours import Blocks


def opened(
    given: Any,
    kind: Kind | None = None,
    threads: int | None = None,
    score: object = None,
    precedent: Precedent | None = None,
) -> Any:
    """A path or a frame as a database, read as `score` expects. Anything else is left as it is."""
    is_frame = any(hasattr(type(given), name) for name in ("columns", "read_next_batch"))
    if isinstance(given, str | os.PathLike) or (is_frame and not isinstance(given, Database)):
        options = Options(threads=threads, expected=expected_columns(score))
        source = os.fsdecode(given) if isinstance(given, str | os.PathLike) else ""
        return read_table(given, following(options, precedent, source), kind)
    return given


def placed(given: Any, score: object, runner: Runner) -> Any:
    """As `opened`. But under a model, the workers of any cluster read what they can reach."""
    opener = cluster_opener(runner, for_model=is_model(score))
    if opener and isinstance(given, str | os.PathLike):
        options = Options(threads=runner.threads, expected=expected_columns(score))
        with opener(checked_path(given), options) as source:
            return source.load(None)
    given = opened(given, kind_needed(recipe_for(score)), runner.threads, score)
    return computed(given, runner, for_model=is_model(score))


def sides_of(left: Any, right: Any, score: object, runner: Runner) -> Sides:
    """Both sides, aligned, in the kind that a named score asks for."""
    with naming("left"):
        left = placed(left, score, runner)
    with naming("right"):
        right = placed(right, score, runner)
    return align(left, right, kind=kind_needed(recipe_for(score)))


def known_pairs(known: Any, sides: Sides, many: int | None = None) -> Known:
    """The argument `known` as sorted positions, so that the order of its rows has no effect."""
    indexes = IdIndex(sides.ids[0]), IdIndex(sides.ids[1])
    pairs = read_pairs(known, "known", indexes)
    if not pairs:
        warn("known holds no pair. In a column 'match', write yes or no beside those you checked")
    left, right = pairs.positions(indexes, "are left out")
    present = (left >= 0) & (right >= 0)
    keys, is_true = pair_keys(left, right)[present], pairs.is_true[present]
    return checked_known(keys, is_true, sides.ids, sides.blocks, many)


def checked_known(
    keys: Integers,
    is_true: NDArray[np.bool_],
    ids: Sequence[Sequence[Any]],
    blocks: Blocks | None,
    many: int | None = None,
) -> Known:
    """The pairs that have these `pair_keys`, unless their verdicts contradict each other."""
    found = Known(_positions(keys[is_true]), _positions(keys[~is_true]), many=many)
    with naming("known"):
        _refuse_contradictions(found, ids, blocks)
    return found


def with_prior(known: Known, prior: Any, sides: Sides) -> Known:
    """`known` with the argument `prior`. A pair that is listed twice keeps its higher weight."""
    indexes = IdIndex(sides.ids[0]), IdIndex(sides.ids[1])
    pairs = read_pairs(prior, "prior", indexes)
    if not pairs:
        warn("prior holds no pair, so nothing can be linked")
    left, right = pairs.positions(indexes, "are left out")
    rows = np.flatnonzero((left >= 0) & (right >= 0) & pairs.is_true)
    if pairs.weights is not None:
        rows = rows[np.argsort(-pairs.weights[rows], kind="stable")]
    rows = rows[np.unique(pair_keys(left[rows], right[rows]), return_index=True)[1]]
    weights = None if pairs.weights is None else pairs.weights[rows].astype(float)
    return replace(known, listed=(left[rows], right[rows]), weights=weights)


def _positions(keys: Integers) -> Positions:
    return np.divmod(np.unique(keys), 2**32)


def _refuse_contradictions(
    known: Known, ids: Sequence[Sequence[Any]], blocks: Blocks | None
) -> None:
    def name(side: int, pair: Any) -> str:
        return shown(ids[side][known.true[side][pair]])

    for at in np.flatnonzero(np.isin(pair_keys(*known.true), pair_keys(*known.false))):
        raise InputError(f"{name(0, at)} and {name(1, at)} are marked both yes and no: keep one")
    for side, ends in enumerate(known.true):
        for end in np.flatnonzero((np.bincount(ends) > 1) & (known.many in (None, side))):
            first, second = np.flatnonzero(ends == end)[:2]
            raise InputError(
                f"the {('left', 'right')[side]} id {name(side, first)} has two true partners, "
                f"{name(1 - side, first)} and {name(1 - side, second)}, but can have one link. "
                "Keep one, or mark the rows yes and no in a column named 'match'"
            )
    if blocks:
        for at in np.flatnonzero(blocks[0][known.true[0]] != blocks[1][known.true[1]]):
            raise InputError(
                f"{name(0, at)} and {name(1, at)} are a true pair, but in different blocks. "
                "Correct their block keys, or leave the pair out"
            )
