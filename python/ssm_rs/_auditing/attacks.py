"""Linking the two parts of a table: with all columns, and with some dropped or coarsened."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs._auditing.coarsening import windowed
from ssm_rs._auditing.split import DAY, Split
from ssm_rs._auditing.unicity import fields_of
from ssm_rs._base.errors import collected_warnings
from ssm_rs._base.pickles import Versioned
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides, align
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.database import contents, database_of, from_events
from ssm_rs._data.events import NO_TIME, Column, Events, NumberColumn
from ssm_rs._data.ids import IdIndex
from ssm_rs._engine.pairs import Pairs
from ssm_rs._matching.calls import match
from ssm_rs._results.matches import Matches
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.recipes import column_weights, is_automatic, recipe_for
from ssm_rs._scores.score import Score, compare, fit

# The columns are judged on at most so many sequences.
_SAMPLE = 2000

# The model is fitted anew without each of so many columns, those with the largest weights.
_REFITS = 5

# A sequence that hides among more than so many has a risk of 0.
_CROWD = 20


@dataclass(frozen=True)
class ColumnShares(Versioned):
    """The shares re-identified from one column `alone`, and from all the others `without` it.

    `by_day` is the share from all columns once times are cut to dates. Only the time has it.
    """

    alone: float
    without: float
    by_day: float | None = None


@dataclass(frozen=True)
class Breakdown:
    """The columns' shares among some `sequences`, of which all columns re-identify `share`.

    `has_clock` says whether there are times of day, which could be cut off.
    """

    columns: dict[str, ColumnShares]
    sequences: int
    share: float
    has_clock: bool


def linked(split: Split, score: ScoreOption, runner: Runner) -> Matches:
    """Every earlier part paired with a later one."""
    if is_automatic(score):
        score = _fitted(align(split.earlier, split.later), split.is_one_cut, runner)
    threads, progress = runner.threads, runner.progress
    return match(
        split.earlier, split.later, k="all", score=score, threads=threads, progress=progress
    )


def partners_of(sides: Sides) -> Integers:
    """The position on the right of each left sequence's own later part."""
    return IdIndex(contents(sides.right).ids).find_all(contents(sides.left).ids)


def reidentified(sides: Sides, pairs: Pairs) -> NDArray[np.bool_]:
    """Whether each pair joins the parts of one sequence, and not merely by a tie."""
    return np.asarray((pairs.right == partners_of(sides)[pairs.left]) & ~pairs.tied)


def chance_of(sides: Sides) -> float:
    """The share that a random pairing gets right: one in each block, on average."""
    return (len(np.unique(sides.blocks[0])) if sides.blocks else 1) / len(sides.left)


def rivals_of(sides: Sides, score: Score, runner: Runner) -> Integers:
    """For each left sequence, how many other later parts are as close as its own, up to a crowd."""
    engine, partners = compare(score, sides, runner).engine, partners_of(sides)
    own, near = engine.pairs(np.arange(len(partners)), partners), engine.nearest(_CROWD + 1)
    rivals = (near.scores <= own[near.left]) & (near.right != partners[near.left])
    return np.bincount(near.left[rivals], minlength=len(partners))


def risks(sides: Sides, pairs: Pairs, rivals: Integers) -> Floats:
    """For each pair's left sequence, 1 over the number of later parts as close as its own."""
    crowds = 1 + rivals[pairs.left]
    return np.where(reidentified(sides, pairs), 1, np.where(crowds > _CROWD, 0, 1 / crowds))


def _fitted(sides: Sides, is_one_cut: bool, runner: Runner) -> Score:
    """A model of the two parts that cannot see that one ends when the other begins."""
    if not is_one_cut:
        # Moved past the earlier parts by whole weeks, the later ones keep their hours and weekdays,
        # and the model gets no view of events that coincide.
        earlier, later = sides.events
        if earlier.times and later.times:
            known = np.concatenate([earlier.times.instants, later.times.instants])
            known = known[known != NO_TIME]
            weeks = (int(np.ptp(known)) if len(known) else 0) // (7 * DAY) + 1
            instants = later.times.instants
            moved = np.where(instants == NO_TIME, NO_TIME, instants + weeks * 7 * DAY)
            later = replace(later, times=replace(later.times, instants=moved))
            sides = _with_events(sides, (earlier, later))
    return fit(recipe_for("auto"), sides, runner)


def breakdown(
    sides: Sides, model: Score, share: float, runner: Runner, *, learns: bool, is_one_cut: bool
) -> Breakdown:
    """The shares that are re-identified from each column alone, and without it.

    A model drops a column that another repeats, so it cannot show what is left without that other.
    If the audit `learns`, each attack therefore gets a model of its own. Only where a column of
    little weight is dropped does the whole model serve, with gaps in that column.
    """
    quiet, weights = Runner(runner.threads), column_weights(model) or {}
    names = [field.name for field in fields_of(contents(sides.left))]
    names.sort(key=lambda name: -weights.get(name, 0))
    times = contents(sides.left).events.times
    time, sample = times and times.name, _sampled(sides) if len(names) > 1 or times else sides
    parts = contents(sample.left).events, contents(sample.right).events

    def attack(changed: Iterable[Events], refit: bool) -> float:
        on = _with_events(sample, changed)
        with collected_warnings():  # of the columns that were taken away on purpose
            score = _fitted(on, is_one_cut, quiet) if refit else model
            return float(reidentified(on, compare(score, on, quiet).engine.assign()).mean())

    @functools.cache
    def using(kept: frozenset[str], refit: bool) -> float:
        if len(kept) in (0, len(names)):
            return share if kept else chance_of(sample)
        if refit:
            return attack((part.select(kept, timed=time in kept) for part in parts), refit)
        return attack((_blanked(part, kept) for part in parts), refit)

    share = share if sample is sides else attack(parts, refit=False)
    alone, without, by_day, has_clock = {}, {}, None, not all(map(_has_dates_only, parts))
    with runner.steps("Trying columns", len(names)) as step:
        for rank, name in enumerate(names):
            alone[name] = using(frozenset([name]), learns)
            without[name] = using(frozenset(names) - {name}, learns and rank < _REFITS)
            if name == time:
                by_day = attack(map(_dated, parts), learns) if has_clock else share
            step()
    columns = {}
    for name in names:
        # An attacker who has the other columns may also use just one of them.
        rest = max([without[name], *(alone[other] for other in names if other != name)])
        columns[name] = ColumnShares(alone[name], rest, by_day if name == time else None)
    return Breakdown(columns, len(sample.left), share, has_clock)


def _blanked(events: Events, kept: frozenset[str]) -> Events:
    """The events with nothing but gaps outside the columns that are `kept`."""

    def blank(column: Column) -> Column:
        if isinstance(column, NumberColumn):
            return replace(column, values=np.full(events.rows, np.nan))
        return replace(column, codes=np.full(events.rows, len(column.symbols), np.uint32))

    times = events.times
    if times and times.name not in kept:
        times = replace(times, instants=np.full(events.rows, NO_TIME))
    columns = tuple(column if column.name in kept else blank(column) for column in events.columns)
    return replace(events, columns=columns, times=times)


def _sampled(sides: Sides) -> Sides:
    """Both parts of some sequences, which fill whole blocks as far as they can."""
    if len(sides.left) <= _SAMPLE:
        return sides
    random = np.random.default_rng(0)
    keys = random.random(len(sides.left))
    if sides.blocks:
        keys += random.permutation(int(sides.blocks[0].max()) + 1)[sides.blocks[0]]
    rows = np.sort(np.argsort(keys)[:_SAMPLE])
    left, right = contents(sides.left), contents(sides.right)
    return align(
        database_of(left.take(rows)), database_of(right.take(np.sort(partners_of(sides)[rows])))
    )


def _with_events(sides: Sides, events: Iterable[Events]) -> Sides:
    left, right = (
        from_events(held.ids, its_events, held.blocks)
        for held, its_events in zip(map(contents, (sides.left, sides.right)), events, strict=True)
    )
    return Sides(left, right, sides.blocks)


def _dated(events: Events) -> Events:
    """The events with each time cut to its local date. The rows keep their order."""
    return replace(events, times=events.times and windowed(events.times, "day"))


def _has_dates_only(events: Events) -> bool:
    times, dates = events.times, _dated(events).times
    return times is None or dates is None or np.array_equal(times.instants, dates.instants)
