"""`ssm-rs sequential`, at once and as a nightly job."""

import contextvars
import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import ssm_rs as ssm
from ssm_rs._base.locks import alone
from ssm_rs._cli import main

RULE = "--n 60 --threshold 0.01,0.1 --beta 5/6 --value shop"


@pytest.fixture(autouse=True)
def days(tmp_path, monkeypatch):
    """Files l0, r0 to l2, r2 with a day's rows each, and l and r with all of them."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    sources = [[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]]
    for side, ids in (("l", ["007", "7"]), ("r", ["x", "y"])):
        rows = [
            f"{id_},{rng.choice(list('pqr'), p=p)},{rng.integers(99)}\n"
            for _ in range(400)
            for id_, p in zip(ids, sources, strict=True)
        ]
        parts = {
            0: rows[:80],
            1: rows[80:100],
            2: rows[100:],
            "01": rows[:100],
            "": rows,
            "none": [],
        }
        for day, part in parts.items():
            Path(f"{side}{day}.csv").write_text("".join(["card,shop,till\n", *part]))


def run(line, status=0):
    result = CliRunner().invoke(main, ["sequential", *line.split()], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def step():
    return ssm.SequentialTest.load("s").status.step


def test_day_by_day_gives_the_result_of_the_whole_files():
    whole = run(f"l.csv r.csv {RULE}")
    assert {tuple(line.split(",")[:2]) for line in whole.stdout.replace('"', "").split()[1:]} == {
        ("007", "x"),
        ("7", "y"),
    }
    first = run(f"l0.csv r0.csv {RULE} --state s --record run.json")
    assert len(first.stdout.split()) == 1
    assert "No decision by step 40" in first.stderr
    assert "Waiting for 2 left sequences" in first.stderr
    assert json.loads(Path("run.json").read_text())["counts"]["stopped"] is False
    run("l1.csv rnone.csv --state s")
    run(f"lnone.csv r1.csv {RULE} --state s")
    assert run("l2.csv r2.csv --state s").stdout == whole.stdout
    assert run("--state s").stdout == whole.stdout
    after = run("l0.csv r0.csv --state s")
    assert (after.stdout, "already ended" in after.stderr) == (whole.stdout, True)


def test_rows_that_were_counted_are_not_counted_again_unless_asked():
    run(f"l0.csv r0.csv {RULE} --state s")
    Path("copy.csv.gz").write_bytes(gzip.compress(Path("l0.csv").read_bytes()))
    retry = run("copy.csv.gz r0.csv --state s")
    assert "'copy.csv.gz' was skipped" in retry.stderr
    assert step() == 40
    assert "begins with all the rows" in run("l01.csv r01.csv --state s", 2).stderr
    assert step() == 40
    run("l0.csv r0.csv --state s --again")
    assert step() > 40


def test_new_ids_are_refused_without_a_trace_or_skipped_on_request():
    run(f"l0.csv r0.csv {RULE} --state s")
    before = Path("s").read_bytes()
    Path("bad.csv").write_text(Path("r1.csv").read_text() + "z,p,1\n")
    assert "1 id that the first files lacked ('z')" in run("l1.csv bad.csv --state s", 2).stderr
    assert Path("s").read_bytes() == before
    assert "were skipped" in run("l1.csv bad.csv --state s --skip-new-ids").stderr
    assert step() == 50


def test_the_first_day_fixes_the_kind():
    Path("decimals.csv").write_text("id,v\na,1.5\na,2.5\n")
    Path("whole.csv").write_text("id,v\na,1\na,2\n")
    run("decimals.csv decimals.csv --n 9 --k 1 --threshold 0.1 --sigma 2 --state s")
    run("whole.csv whole.csv --score mmd --state s")
    assert step() == 4
    assert "cannot change" in run("--sigma 3 --state s", 2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("l.csv r.csv --n 9", "needs --threshold"),
        ("l.csv r.csv --n 9 --threshold 0.1", "LOW,HIGH"),
        ("l.csv r.csv --n 9 --k 1 --threshold nan", "not a finite number"),
        ("l.csv r.csv --n 9 --k 1 --threshold 1 --alpha 1/0", "not a finite number"),
        ("l.csv r.csv --state typo", "'typo' does not exist"),
        ("l1.csv r1.csv --state l.csv", "not a checkpoint"),
        ("l1.csv --state s", "both LEFT and RIGHT"),
        ("l1.csv r1.csv --state s --n 61", "has --n 60, not 61"),
        ("l1.csv r1.csv --state s --record s", "would overwrite"),
        (f"l.csv r.csv {RULE} --state absent/s", "cannot write"),
    ],
)
def test_bad_options_exit_with_2(line, message):
    run(f"l0.csv r0.csv {RULE} --state s")
    assert message in run(line, 2).stderr
    assert step() == 40


def test_two_runs_never_update_one_state_at_once():
    run(f"l0.csv r0.csv {RULE} --state s")
    other_run = contextvars.Context()  # within one context, the lock may be taken again
    with alone("s"):
        assert "another run" in other_run.run(run, "l1.csv r1.csv --state s", 2).stderr
