"""The audit: singling out, the forecast from a fifth of the ids, and the remedy."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

import ssm_rs as ssm
from harness import REAL_DATA, THREADS, Row, duration
from ssm_rs._auditing import attacks
from ssm_rs._auditing.forecast import fitted_curve
from ssm_rs._auditing.split import split_for
from ssm_rs._auditing.unicity import fields_of, unicity
from ssm_rs._base.runner import Runner
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import contents
from ssm_rs._results.matches import summary
from workloads._events import events

DRAWS, LIMIT = 10, 0.1


def run() -> Iterator[Row]:
    yield from growth()
    yield from singling_out()
    yield from forecasts()
    yield from remedies()


def growth() -> Iterator[Row]:
    def common(size: int) -> pa.Table:
        """The slowest case: every event is held by many ids, and four of them by few."""
        items = np.random.default_rng(0).integers(1000, size=20 * size)
        return pa.table({"id": np.arange(size).repeat(20), "item": items})

    for name, make in (
        ("`events`", lambda size: events(size, sides=1)[0]),
        ("1,000 items", common),
    ):
        tables = (contents(ssm.Database.from_frame(make(size))) for size in (10_000, 100_000))
        small, large = (_timed(_unicity, whole)[0] for whole in tables)
        yield Row(
            f"unicity of {name}, 100,000 ids",
            duration(large),
            f"10,000 ids: {duration(small)}",
            f"{large / small:.1f}×",
            "linear, ≤ 15×",
            large <= 15 * small,
        )


def singling_out() -> Iterator[Row]:
    for name in ("cdnow", "retail"):
        data = _read(name)
        whole, outcome = _timed(ssm.audit, data)
        part, two = _timed(_unicity, contents(data))[0], outcome.unicity[2]
        linked = f"linking: {outcome.share:.1%}"
        yield Row(f"`{name}`: two known events", f"{two:.1%}", linked, "", "> 90%", two > 0.9)
        yield Row(
            f"`{name}`: the time of unicity",
            duration(part),
            f"the audit: {duration(whole)}",
            f"{part / whole:.1%}",
            "< 10%",
            part < whole / 10,
        )


def forecasts() -> Iterator[Row]:
    for name in ("retail", "smartmeter", "ships", "chess"):
        whole, random = contents(_read(name)), np.random.default_rng(0)
        fifths = (np.sort(random.permutation(len(whole))[: len(whole) // 5]) for _ in range(DRAWS))
        share = _forecast(whole, len(whole)).value
        found = [_forecast(whole.take(fifth), len(whole)) for fifth in fifths]
        error = 100 * np.mean([abs(each.value - share) for each in found])
        held = sum(each.low <= share <= each.high for each in found)
        yield Row(
            f"`{name}`: forecast from a fifth",
            f"{np.mean([each.value for each in found]):.1%}",
            f"the whole: {share:.1%}",
            f"{error:.1f} points off; held in {held} of {DRAWS}",
            "≤ 8; 9 of 10",
            bool(error <= 8 and held >= 0.9 * DRAWS),
        )


def remedies() -> Iterator[Row]:
    for name in ("retail", "smartmeter"):
        seconds, outcome = _timed(lambda data: ssm.audit(data, limit=LIMIT), _read(name))
        label = f"`{name}`: `limit={LIMIT}`, {duration(seconds)}"
        if outcome.remedy is None:
            yield Row(label, "none found")
            continue
        table = outcome.coarsened()
        two, share = _two_events(table), ssm.audit(table).share
        yield Row(
            label,
            "; ".join(f"{column} {change}" for column, change in outcome.remedy.items()),
            result=f"a separate count: {two:.1%}; a new audit: {share:.1%}",
            target=f"≤ {LIMIT:.0%}",
            met=max(two, share) <= LIMIT,
        )


def _read(name: str) -> ssm.Database:
    return ssm.read(REAL_DATA / name / "left.csv.gz")


def _timed(call: Callable[[Any], Any], argument: Any) -> tuple[float, Any]:
    """In processor seconds."""
    start = time.process_time()
    value = call(argument)
    return time.process_time() - start, value


def _unicity(whole: Contents) -> dict[int, float]:
    return unicity(whole, fields_of(whole), Runner(THREADS))


def _forecast(whole: Contents, population: int) -> ssm.Estimate:
    """That of `audit`, without the trials of the columns, which take most of its time."""
    runner = Runner(THREADS)
    result = summary(attacks.linked(split_for(whole, "auto"), "auto", runner)).result
    found = int(attacks.reidentified(result.sides, result.pairs).sum())
    rivals = attacks.rivals_of(result.sides, result.score, runner)
    return fitted_curve(len(whole), found, rivals).at(population)


def _two_events(table: pa.Table, draws: int = 20) -> float:
    """The unicity of two events, counted with Python's sets."""
    people, holders = defaultdict(list), defaultdict(set)
    for id_, *event in zip(*table.to_pydict().values(), strict=True):
        people[id_].append(tuple(event))
    for id_, its in people.items():
        for event, times in Counter(its).items():
            for needed in range(1, min(times, 2) + 1):
                holders[event, needed].add(id_)
    random, singled = np.random.default_rng(1), 0
    for its in list(people.values()) * draws:
        known = Counter(its[at] for at in random.permutation(len(its))[:2])
        singled += len(set.intersection(*map(holders.get, known.items()))) == 1
    return singled / (draws * len(people))
