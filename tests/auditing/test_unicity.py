"""Singling out, against a count by brute force."""

import itertools
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import ssm_rs as ssm
from ssm_rs._auditing.unicity import fields_of, unicity
from ssm_rs._base.runner import Runner
from ssm_rs._data.database import contents


def counted(data, threads=1):
    whole = contents(data)
    return unicity(whole, fields_of(whole), Runner(threads))


def brute_force(people, most=4):
    """Tries every set of every person's events against every other person."""
    held = [Counter(events) for events in people]

    def chance(events, size):
        sets = map(Counter, itertools.combinations(events, min(size, len(events))))
        return np.mean([sum(known <= other for other in held) == 1 for known in sets])

    return {size: np.mean([chance(e, size) for e in people]) for size in range(1, most + 1)}


@pytest.mark.parametrize("seed", range(25))
def test_small_tables_are_counted_exactly(seed):
    random = np.random.default_rng(seed)
    ids = np.arange(count := random.integers(2, 12)).repeat(random.integers(1, 9, count))
    cells = {
        "time": [1_600_000_000, 1_600_003_600, None][: random.integers(1, 4)],
        "shop": ["a", "b", None][: random.integers(1, 4)],
        "amount": [0.0, -0.0, 0.5, None][: random.integers(1, 5)],
    }
    rows = {
        name: [its[0], *(its[at] for at in random.integers(len(its), size=len(ids) - 1))]
        for name, its in cells.items()
    }
    blocks = ids % random.integers(1, 3)
    events = list(zip(*rows.values(), blocks, strict=True))
    people = [[events[row] for row in np.flatnonzero(ids == id_)] for id_ in range(count)]
    rows["time"] = pa.array(rows["time"], pa.timestamp("s"))
    data = ssm.Database.from_frame(pa.table({"id": ids, "zone": blocks, **rows}), block="zone")
    assert counted(data) == pytest.approx(brute_force(people), abs=1e-12)


def test_a_sample_of_the_sets_is_close_and_the_same_on_any_threads():
    random = np.random.default_rng(0)
    people = [random.zipf(1.5, 13).clip(max=60).tolist() for _ in range(12)]
    # Far more ids, which leave few draws for each, and have nothing in common with the others.
    copies = [[100 * copy + e for e in events] for copy in range(60) for events in people]
    data = ssm.Database.from_sequences(copies)
    assert counted(data) == pytest.approx(brute_force(people), abs=0.01)
    assert counted(data) == counted(data, threads=3)


def test_events_that_many_ids_have_are_counted_exactly():
    people = np.random.default_rng(0).integers(10, size=(200, 4)).tolist()
    data = ssm.Database.from_sequences(people)
    assert counted(data) == pytest.approx(brute_force(people), abs=1e-12)


def test_a_sample_of_the_ids_is_close():
    # Of every four ids two are twins, and the other two differ from all only by both events.
    firsts = np.arange(80_000)[:, None] // 4 * 3
    events = firsts + np.tile([[0, 1], [0, 1], [0, 2], [1, 2]], (20_000, 1))
    found = counted(ssm.Database.from_sequences(events))
    assert found == pytest.approx({1: 0, 2: 0.5, 3: 0.5, 4: 0.5}, abs=0.01)


def test_ids_that_cannot_be_split_count_and_the_worse_attack_leads(tmp_path):
    random = np.random.default_rng(0)
    ids = np.append(np.arange(60).repeat(8), np.arange(60, 80))
    table = pa.table({"id": ids, "amount": random.random(len(ids))})
    outcome = ssm.audit(table)
    assert (outcome.skipped, outcome.unicity[1]) == (20, 1)
    assert outcome.share < 0.2
    assert repr(outcome).startswith("Singled out 100.0% of 80 ids by 2 known events")
    assert "Not tested:" in repr(outcome)
    outcome.report(tmp_path / "audit.html")
    page = (tmp_path / "audit.html").read_text()
    assert "<h1>Singled out 100.0%" in page
    assert "against known events" in page
    assert "against ids in the table" in page


def test_habits_lead_where_all_ids_share_all_events():
    outcome = ssm.audit([("a" * (10 + 20 * n) + "b" * (110 - 20 * n)) * 9 for n in range(6)])
    assert outcome.unicity[4] == 0
    assert repr(outcome).startswith("Re-identified")


def test_a_count_stands_for_so_many_events():
    rows = {"id": [0, 0, 1, 1], "item": ["a", "b", "a", "b"], "n": [3, 1, 1, 3]}
    outcome = ssm.audit(ssm.Database.from_frame(pa.table(rows), count="n"), score="js")
    assert outcome.unicity == pytest.approx(brute_force(["aaab", "abbb"]))
