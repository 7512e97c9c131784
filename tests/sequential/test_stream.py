"""A live stream: its status, its inputs, its warnings and what it refuses."""

import datetime
import math
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ssm_rs as ssm


def stream(kind="discrete", **options):
    options = {"n": 5, "k": 2, "threshold": 0.01} | options
    return ssm.SequentialTest(["a", "b"], ["x", "y"], kind=kind, **options)


def test_the_status_names_the_sequences_that_hold_the_test_up():
    test = stream(beta=2)
    assert (test.status.step, test.status.undecided, test.status.provisional) == (0, 2, [])
    status = test.update(left={"a": "pppppp", "b": "qqq"}, right={"x": "qqqqqqq", "y": "pppppppp"})
    assert (status.stopped, status.stopping_time, status.pairs, len(status)) == (False, None, [], 0)
    assert (status.step, status.waiting_for) == (3, {"left": ["b"], "right": ["x"]})
    assert status.provisional == [("a", "y"), ("b", "x")]
    assert "Waiting for 1 left sequence: 'b'" in repr(status)
    final = test.update(left={"b": "q"}, right={"x": "q"})
    assert (final.stopping_time, final.pairs) == (4, [("a", "y"), ("b", "x")])
    assert (final.undecided, final.waiting_for) == (0, {"left": [], "right": []})
    assert isinstance(final, ssm.Matches)
    assert status.step == 3
    assert test.update(left={"a": "zzzzzzzz"}).pairs == final.pairs


def test_max_n_ends_the_test_without_a_decision():
    test = stream(max_n=6)
    status = test.update(["p" * 9, "q" * 9], ["p" * 9, "r" * 9])
    assert (status.stopped, status.step, status.undecided) == (False, 6, 1)
    assert status.provisional[0] == ("a", "x")
    assert status.provisional_scores.tolist() == pytest.approx([0, 2 * math.log(2)])
    assert "max_n" in repr(status)


def test_pairs_that_win_by_a_tie_are_flagged():
    result = ssm.sequential_test(["pq" * 3] * 2, ["pq" * 3] * 2, n=3, k=2, threshold=0.1)
    assert (result.pairs, result.tied.tolist()) == ([(0, 0), (0, 1)], [True, True])
    assert not result.one_to_one


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_tables_are_read_as_the_tests_kind(table):
    test = stream("continuous", threshold=0.5)
    test.update(
        left=table({"id": ["b", "a"] * 4, "v": [9, 1] * 4}), right=table({"id": [], "v": []})
    )
    status = test.update(right=table({"id": ["x"] * 4 + ["y"] * 4, "v": [1.0] * 4 + [9.0] * 4}))
    assert sorted(status.pairs) == [("a", "x"), ("b", "y")]


def test_ids_and_symbols_are_found_by_value_across_updates():
    day = datetime.date(2024, 5, 1)
    test = ssm.SequentialTest([7], ["8"], kind="discrete", n=4, k=1, threshold=1e-9)
    test.update(left={"7": [5, day]})
    test.update(right={8: ["2024-05-01", "new"]})
    assert test.update(left={7: ["new"]}, right={"8": ["5"]}).pairs == [(7, "8")]


def test_repeat_counts_stand_for_that_many_observations():
    rows = {"id": ["a", "a"], "v": [0.5, 1.5], "times": [3, 4]}
    counted = ssm.Database.from_frame(pa.table(rows), count="times")
    plain = {"a": [0.5] * 3 + [1.5] * 4}
    results = [ssm.sequential_test(side, plain, n=8, k=1, threshold=1) for side in (counted, plain)]
    assert results[0].scores.tolist() == results[1].scores.tolist() != []


@pytest.mark.parametrize(
    ("kind", "right", "message"),
    [
        ("discrete", {"x": [1], "z": [1]}, "right: id 'z' is not one of"),
        ("discrete", {"z": []}, "right: id 'z' is not one of"),
        ("discrete", {"x": [1, None]}, "right: id 'x' has None at position 1"),
        ("discrete", {"x": 3}, "right: id 'x' is 3, not a sequence"),
        ("discrete", [[1]], "one sequence for each of the 2 ids"),
        ("discrete", "today.csv", "ssm.read"),
        ("discrete", ssm.Database.from_counts([[1]], ids=["x"]), "time order"),
        ("discrete", ssm.Database.from_sequences({"x": [1.0]}, kind="continuous"), "kind"),
        ("discrete", ssm.Database.from_sequences({"x": [1]}, block=["b"]), "block keys"),
        ("continuous", {"x": [1.0, math.nan]}, "right: id 'x' has nan at position 1"),
        ("continuous", {"x": ["tall"]}, "not a number"),
        ("continuous", {"x": [[1.0, 2.0]]}, "dimension 2"),
    ],
)
@pytest.mark.parametrize("begun", [False, True])
def test_a_refused_update_leaves_the_test_as_it_was(kind, right, message, begun):
    test = stream(kind)
    if begun:
        test.update([[1, 2], [3]], [[1], [2, 2]])
    before = pickle.dumps(test)
    with pytest.raises(ssm.InputError, match=message):
        test.update(left={"a": [7, 8]}, right=right)
    assert pickle.dumps(test) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "n must be a whole number from 2"),
        ({"k": 3}, "k must be a whole number from 1 to 2"),
        ({"k": 0.5}, "k must be a whole number"),
        ({"k": None}, r"threshold=\(low, high\)"),
        ({"threshold": (0.1, 0.2)}, "with one threshold"),
        ({"k": None, "threshold": (0.2, 0.1)}, "low ≤ high"),
        ({"threshold": math.nan}, "threshold must be a finite number"),
        ({"alpha": 0}, "alpha must be"),
        ({"max_n": 3}, "max_n must be a whole number of at least 4"),
        ({"trace": 1}, "trace must be"),
        ({"kind": "auto"}, "kind must be"),
        ({"score": "auto"}, "fixed thresholds"),
        ({"score": "mmd"}, 'needs kind="continuous"'),
        ({"kind": "continuous", "beta": 0.25}, "n must be at least 6"),
    ],
)
def test_bad_settings_are_refused_with_the_allowed_range(options, message):
    with pytest.raises(ssm.InputError, match=message):
        stream(**options)


@pytest.mark.parametrize("ids", [[], ["a", "a"], "ab", 3, [None]])
def test_bad_ids_are_refused(ids):
    with pytest.raises(ssm.InputError, match="right_ids"):
        ssm.SequentialTest(["a"], ids, kind="discrete", n=5, k=1, threshold=0.1)


def test_an_early_first_look_follows_the_rule_and_warns_once():
    left, right = np.random.default_rng(0).integers(16, size=(2, 1, 3000))
    with pytest.warns(ssm.MatchWarning, match="n=50 is too small.*16 symbols.*0.15"):
        result = ssm.sequential_test(left, right, n=50, threshold=(0.01, 0.03))
    assert (result.stopping_time, result.pairs) == (49, [])
    test = ssm.SequentialTest([0], [0], kind="discrete", n=50, threshold=(0.01, 0.03))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for step in range(60):
            test.update(left[:, step : step + 1], right[:, step : step + 1])
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        assert ssm.sequential_test(left, right, n=750, threshold=(0.01, 0.03)).pairs == [(0, 0)]


def test_a_stop_that_chance_could_explain_is_warned_of():
    with pytest.warns(ssm.MatchWarning, match="n=4 is too small.*by chance"):
        ssm.sequential_test([[0.0, 0.1, 0.2]], [[1.0, 0.9, 0.8]], n=4, threshold=(0.01, 0.05))


def test_sides_that_share_no_symbol_are_warned_of_once():
    for call in (
        lambda: stream().update(["pppp", "qqqq"], ["PPPP", "QQQQ"]),
        lambda: ssm.sequential_test(["pppp"], ["PPPP"], n=3, k=1, threshold=0.1),
    ):
        with pytest.warns(ssm.MatchWarning, match="letter case") as caught:
            call()
        assert len(caught) == 1


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_the_state_does_not_grow_with_the_samples_used(kind):
    rng, test, sizes = np.random.default_rng(0), stream(kind, threshold=-1, trace=16), []
    for length in (3_000, 30_000):
        test.update(*rng.integers(5, size=(2, 2, length)))
        sizes.append(len(pickle.dumps(test)))
    assert test.status.step == 33_000
    assert sizes[1] < sizes[0] + 200


def test_a_result_is_explained_by_the_samples_it_used(tmp_path):
    left, right = {"a": "pqpq" + "z" * 9, "b": "rrrrr"}, {"x": "pqqq" + "y" * 9, "y": "sssss"}
    result = pickle.loads(pickle.dumps(ssm.sequential_test(left, right, n=5, k=1, threshold=0.1)))
    assert result.explain("a", "x").score == result.scores[0]
    result.report(tmp_path / "report.html")
    assert "decided at step 4" in (tmp_path / "report.html").read_text()


def test_an_interrupted_update_is_kept_and_can_be_finished():
    class Enough(Exception):
        pass

    def interrupt(done, total):
        raise Enough

    data = np.random.default_rng(0).normal(size=(2, 2, 3000, 2))
    test = stream("continuous", threshold=-1)
    with pytest.raises(Enough):
        test.update(*data, progress=interrupt)
    expected = stream("continuous", threshold=-1).update(*data)
    for resumed in (pickle.loads(pickle.dumps(test)), test):
        assert resumed.status.step == 3000
        assert resumed.status.provisional_scores.tolist() == expected.provisional_scores.tolist()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "*rng.normal(size=(2, 1, 400_000, 4)), n=400_000",  # one very long pair
        "*rng.normal(size=(2, 2, 400_000, 3)), n=400_000",  # building the grid
        "*rng.integers(4, size=(2, 40_000, 9)), n=3",  # many pairs
        "[[0, 1] * 99], [[0, 1] * 99], n=3, alpha=1e-9, beta=1e-9",  # many steps
    ],
)
def test_sigint_ends_a_long_run_within_a_second(call):
    script = f"""
import numpy as np, ssm_rs as ssm
rng = np.random.default_rng(0)
try:
    ssm.sequential_test({call}, k=1, threshold=-9, progress=lambda *_: print(flush=True))
except KeyboardInterrupt:
    print(ssm.sequential_test(["ab"], ["ab"], n=2, k=1, threshold=1).pairs, flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            child.stdout.readline()
            sent = time.monotonic()
            os.kill(child.pid, signal.SIGINT)
            assert next(line for line in child.stdout if line.strip()) == "[(0, 0)]\n"
            assert time.monotonic() - sent < 1
        finally:
            child.kill()
