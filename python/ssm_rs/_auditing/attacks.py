"""The attacks of an audit: with all columns, and with some of them dropped or coarsened."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs._auditing.exposure import Breakdown, ColumnShares
from ssm_rs._auditing.split import DAY, local_days
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import Sides, align
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.database import contents, database_of, from_events
from ssm_rs._data.events import NO_TIME, Events, Times
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.pairing import conformed
from ssm_rs._engine.pairs import Pairs
from ssm_rs._scores.model.model import Model, model_of, parameters_of
from ssm_rs._scores.model.views import View
from ssm_rs._scores.recipes import recipe_for
from ssm_rs._scores.score import Score, compare, fit

# The columns are judged on at most so many sequences.
_SAMPLE = 2000

# The model is fitted anew without each of so many columns, those with the largest weights.
_REFITS = 5

# A sequence that hides among more than so many has a risk of 0.
_CROWD = 20


def partners_of(sides: Sides) -> Integers:
    """The position on the right of each left sequence's own later part."""
    return IdIndex(contents(sides.right).ids).find_all(contents(sides.left).ids)


def reidentified(sides: Sides, pairs: Pairs) -> NDArray[np.bool_]:
    """Whether each pair joins the parts of one sequence, and not merely by a tie."""
    return np.asarray((pairs.right == partners_of(sides)[pairs.left]) & ~pairs.tied)


def chance_of(sides: Sides) -> float:
    """The share that a random pairing gets right: one in each block, on average."""
    return (len(np.unique(sides.blocks[0])) if sides.blocks else 1) / len(sides.left)


def risks(sides: Sides, score: Score, pairs: Pairs, runner: Runner) -> Floats:
    """For each pair's left sequence, 1 over the number of later parts as close as its own."""
    engine, partners = compare(score, sides, runner).engine, partners_of(sides)
    own, near = engine.pairs(np.arange(len(partners)), partners), engine.nearest(_CROWD + 1)
    rivals = (near.scores <= own[near.left]) & (near.right != partners[near.left])
    crowds = 1 + np.bincount(near.left[rivals], minlength=len(partners))[pairs.left]
    return np.where(reidentified(sides, pairs), 1, np.where(crowds > _CROWD, 0, 1 / crowds))


def fitted(sides: Sides, is_one_cut: bool, runner: Runner) -> Model:
    """A model of the two parts that takes no advantage of how they were cut."""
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
    model = fit(recipe_for("auto"), sides, runner)
    assert isinstance(model, Model)
    # The view of places counts a sequence's events, and the cut made the parts' counts alike.
    return model if is_one_cut else _only(model, lambda view: not view.uses("place")) or model


def breakdown(
    sides: Sides, model: Model, share: float, runner: Runner, *, learns: bool, is_one_cut: bool
) -> Breakdown:
    """The shares that are re-identified from each column alone, and without it.

    A model drops a column that another repeats, so its own views cannot show what is left without
    that other. If the audit `learns`, each attack therefore gets a model of its own. Only where a
    column of little weight is dropped does the whole model serve, less its views of that column.
    """
    parameters, quiet = parameters_of(model), Runner(runner.threads)
    time, names = parameters.time, list(model.weights)
    if not learns:
        events = (conformed(side, parameters.columns, time is not None) for side in sides.events)
        sides = _with_events(sides, events)

    def attack(on: Sides, score: Model | None) -> float:
        if score is None:
            return chance_of(on)
        return float(reidentified(on, compare(score, on, quiet).engine.assign()).mean())

    if len(names) > 1 or time is not None:
        sample = _sampled(sides)
        sides, share = sample, share if sample is sides else attack(sample, model)
    shares = {frozenset(names): share, frozenset(): chance_of(sides)}

    def using(kept: frozenset[str], refit: bool) -> float:
        if kept not in shares and refit:
            some = _with_events(sides, (e.select(kept, timed=time in kept) for e in sides.events))
            shares[kept] = attack(some, fitted(some, is_one_cut, quiet))
        elif kept not in shares:
            places: set[int | None] = {
                at for at, (name, _) in enumerate(parameters.columns) if name in kept
            }
            places |= {None} if time in kept else set()
            fewer = _only(model, lambda view: view.columns <= places or view.uses("place"))
            shares[kept] = share if fewer is model else attack(sides, fewer)
        return shares[kept]

    alone, without, by_day = {}, {}, None
    has_clock = not all(map(_has_dates_only, sides.events))
    with runner.steps("Trying columns", len(names)) as step:
        for rank, name in enumerate(names):
            alone[name] = using(frozenset([name]), learns)
            others = frozenset(names) - {name}
            without[name] = using(others, learns and rank < _REFITS)
            if name == time and not has_clock:
                by_day = share
            elif name == time:
                dated = _with_events(sides, map(_dated, sides.events))
                by_day = attack(dated, fitted(dated, is_one_cut, quiet) if learns else model)
            step()
    columns = {}
    for name in names:
        # An attacker who has the other columns may also use just one of them.
        rest = max([without[name], *(alone[other] for other in names if other != name)])
        columns[name] = ColumnShares(alone[name], rest, by_day if name == time else None)
    return Breakdown(columns, len(sides.left), share, has_clock)


def _only(model: Model, wanted: Callable[[View], bool]) -> Model | None:
    """The model with only the `wanted` views, or None if it has none of them."""
    parameters = parameters_of(model)
    kept = [at for at, view in enumerate(parameters.views) if wanted(view)]
    if len(kept) == len(parameters.views):
        return model
    return model_of(parameters.only(kept)) if kept else None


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
    if (times := events.times) is None:
        return events
    midnights = np.where(times.instants == NO_TIME, NO_TIME, local_days(times) * DAY)
    return replace(events, times=Times(times.name, midnights))


def _has_dates_only(events: Events) -> bool:
    times, dates = events.times, _dated(events).times
    return times is None or dates is None or np.array_equal(times.instants, dates.instants)
