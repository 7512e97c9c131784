"""The changes that bring a table within a limit."""

import datetime as dt
import json
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from click.testing import CliRunner

import ssm_rs as ssm
from ssm_rs._auditing.coarsening import forms_of, windowed
from ssm_rs._auditing.table import table_of
from ssm_rs._auditing.unicity import fields_of
from ssm_rs._cli import main
from ssm_rs._data.database import contents

IDS = np.arange(80).repeat(20)
RANDOM = np.random.default_rng(0)
TILLS = RANDOM.choice(["north", "south"], len(IDS))
AMOUNTS = (10 * RANDOM.random(len(IDS))).round(3)


def test_what_singles_out_is_coarsened_and_the_rest_is_kept():
    outcome = ssm.audit(pa.table({"card": IDS, "till": TILLS, "amount": AMOUNTS}), limit=0.1)
    assert list(outcome.remedy) == ["amount"]
    table = pickle.loads(pickle.dumps(outcome)).coarsened()
    assert table.column_names == ["card", "till", "amount"]
    assert table["till"].to_pylist() == TILLS.tolist()
    step = float(outcome.remedy["amount"].removeprefix("rounded to multiples of "))
    assert table["amount"].to_numpy() == pytest.approx(np.rint(AMOUNTS / step) * step)
    again = ssm.audit(table, limit=0.1)
    assert max(again.share, again.unicity[2]) <= 0.1 < outcome.unicity[2]
    assert f"{again.share:.1%} are re-identified" in repr(outcome)
    assert (again.remedy, again.coarsened()) == ({}, table)


def test_a_habit_that_singles_nobody_out_is_removed_too():
    random, ids = np.random.default_rng(0), np.arange(40).repeat(200)
    habits = np.concatenate([random.choice(6, 200, p=random.dirichlet([3] * 6)) for _ in range(40)])
    shops, tills = np.array(list("abcdef"))[habits], random.choice(["x", "y"], len(ids))
    outcome = ssm.audit(pa.table({"id": ids, "shop": shops, "till": tills}), limit=0.15)
    assert outcome.unicity[2] < 0.01 < 0.5 < outcome.share
    assert list(outcome.remedy) == ["shop"]
    assert ssm.audit(outcome.coarsened()).share <= 0.15


def test_it_is_said_when_nothing_helps():
    data = [[f"only {n}"] * 6 for n in range(10)]
    outcome = ssm.audit(data, score="js", limit=0.05)
    assert outcome.remedy is None
    assert "No remedy was found" in repr(outcome)
    with pytest.raises(ssm.InputError, match="No remedy was found"):
        outcome.coarsened()
    with pytest.raises(ssm.InputError, match="pass limit="):
        ssm.audit(data, score="js").coarsened()


def read(**columns):
    return contents(ssm.Database.from_frame(pa.table(columns)))


@pytest.mark.parametrize(
    ("window", "start"),
    [
        ("quarter of an hour", dt.datetime(1969, 5, 15, 23, 45)),
        ("day", dt.date(1969, 5, 15)),
        ("week", dt.date(1969, 5, 12)),
        ("quarter of a year", dt.date(1969, 4, 1)),
    ],
)
def test_windows_follow_the_local_calendar(window, start):
    whole = read(id=[0, 0], time=["1969-05-15T23:59:01-05:00", None], shop=["a", "b"])
    table, _ = table_of(whole, [windowed(whole.events.times, window)])
    assert table["time"].to_pylist() == [start, None]


def test_only_rare_symbols_are_pooled_and_gaps_stay():
    whole = read(id=[0, 0, 0, 1, 1, 1], shop=["a", "b", "b", "a", "c", None], till=["x"] * 6)
    dropped, pooled, _ = forms_of(whole.events.columns[0], whole.lengths)
    assert (dropped.words, dropped.field) == ("dropped", None)
    assert "fewer than 2 ids" in pooled.words
    cells = table_of(whole, [pooled.field()])[0]["shop"].to_pylist()
    assert cells == ["a", "other", "other", "a", "other", None]


def test_a_table_that_needs_no_change_comes_back_whole():
    rows = {
        "bank": ["x", "y"],
        "card": [7, 7],
        "region": ["north", "south"],
        "time": ["2024-03-01T10:00:00+05:30", "2024-03-01T10:00:00-03:30"],
        "units": [3, None],
        "amount": [None, 0.25],
    }
    data = ssm.Database.from_frame(pa.table(rows), id=["bank", "card"], block="region")
    assert table_of(contents(data), fields_of(contents(data)))[0].to_pydict() == rows


def test_the_command_writes_the_changed_table_and_its_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pa.csv.write_csv(pa.table({"card": IDS, "<b>amount": AMOUNTS}), "log.csv")

    def run(arguments):
        return CliRunner().invoke(main, f"audit log.csv {arguments}", catch_exceptions=False)

    assert "needs --limit" in run("--coarsened out.csv").stderr
    assert "would overwrite" in run("--limit 0.1 --coarsened log.csv").stderr
    done = run("--limit 0.1 --population 9999 --coarsened out.csv --record r.json --report r.html")
    assert "detail kept" in done.stderr
    counts = json.loads((tmp_path / "r.json").read_text())["counts"]
    assert (counts["unicity"]["2"], list(counts["remedy"])) == (1, ["<b>amount"])
    assert counts["forecast"]["value"] <= counts["share"]
    assert "<b>amount" not in (tmp_path / "r.html").read_text()
    assert ssm.audit("out.csv").unicity[2] <= 0.1
