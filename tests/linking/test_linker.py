"""A linker gives the links of one `match`, and its state survives what a nightly job meets."""

import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linkers import LEFT, RIGHT, assert_as_match, run, started
from logs import purchases, without

import ssm_rs as ssm
from ssm_rs._engine.settings import SEARCH

FIXTURES = Path(__file__).parent / "fixtures"
frame = ssm.Database.from_frame


@pytest.fixture(scope="module")
def every_view(fit_every_view):
    """Among its views are those that depend on earlier events."""
    model = fit_every_view(frame(LEFT), frame(RIGHT))
    views = model._parameters.views
    assert all(any(v.uses(kind) for v in views) for kind in ("gap", "step", "place in visit"))
    return model


@pytest.mark.parametrize("blocks", [0, 2, 11])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
@pytest.mark.filterwarnings("ignore:.*(do not look like|too small)")
def test_any_history_gives_the_links_of_one_match(every_view, tmp_path, seed, blocks):
    random, reading = np.random.default_rng(seed), {"block": "region"} if blocks else {}
    linker, links = ssm.Linker(every_view, fdr=0.2), set()
    logs, turns, held = [], [], []
    for log in (LEFT, RIGHT):
        people = pc.cast(log["id"], pa.int64()).to_numpy()
        logs.append(log.append_column("region", [people % blocks]) if blocks else log)
        held.append(logs[-1].slice(0, 0))
        # Each id has its own cuts, which may fall inside a visit. Most have none.
        cuts = np.sort(random.integers(-12 * len(log), len(log), (110, 4)), axis=1)
        turns.append((np.arange(len(log))[:, None] > cuts[people]).cumprod(axis=1).sum(axis=1))
        turns[-1] = np.where(cuts[people, -1] < 0, people % 23 == 0, turns[-1] - people % 3)
    for turn in range(5):
        batches = [log.filter(its == turn) for log, its in zip(logs, turns, strict=True)]
        held = [pa.concat_tables(pair) for pair in zip(held, batches, strict=True)]
        steps = [linker.update(*(frame(b, **reading) if len(b) else None for b in batches))]
        if random.random() < 0.5:
            gone = [random.choice(sorted(set(side["id"].to_pylist())), 3) for side in held]
            held = [without(side, ids) for side, ids in zip(held, gone, strict=True)]
            steps.append(linker.forget(*gone))
        if random.random() < 0.4:
            linker.save(tmp_path / "state")
            linker = ssm.Linker.load(tmp_path / "state")
        for changes in steps:
            assert links >= set(changes.withdrawn)
            assert links.isdisjoint(changes.added)
            links = links - set(changes.withdrawn) | set(changes.added)
        assert links == set(linker.links)
        assert_as_match(linker, *held, **reading)
    assert len(links) > 20


def test_one_new_id_is_the_only_one_searched(model):
    totals = []
    linker = started(model, progress=lambda done, total: totals.append(total))
    pairs = max(totals)
    totals.clear()
    assert ("0003", "0003") in linker.update(right=purchases([3], 1)).added
    assert max(totals) < pairs / 20


@pytest.mark.parametrize("stale", [0, 0.5])
def test_an_index_follows_changes_and_is_reported(model, monkeypatch, stale):
    monkeypatch.setitem(SEARCH, "exact_pairs", 10)
    monkeypatch.setitem(SEARCH, "most_stale", stale)
    linker, left, right = started(model), purchases(range(100, 120)), purchases(range(10), 1)
    linker.forget(left=["0030", "0031"])
    linker.update(right=right)
    linker.update(left, right=(last := purchases(range(115, 120), 1)))
    left = without(pa.concat_tables([LEFT, left]), ["0030", "0031"])
    expected = ssm.match(left, pa.concat_tables([RIGHT, right, last]), score=model)
    true = [{a for a, b in links if a == b} for links in (linker.links, expected)]
    assert len(true[0] ^ true[1]) <= 2
    assert len(true[0]) > 85
    assert not linker.links.exact
    assert started(model, exact=True).links.exact


def test_sequences_without_times_may_repeat_a_batch():
    random = np.random.default_rng(0)
    habits = random.dirichlet(np.full(30, 0.3), 40)
    left, right = (
        {at: random.choice(30, 60, p=p).tolist() for at, p in enumerate(habits)} for _ in "lr"
    )
    linker = ssm.Linker(ssm.fit(left, right))
    assert linker.update(left).added == linker.links.pairs == []
    linker.update(left, right)
    expected = ssm.match({at: 2 * each for at, each in left.items()}, right, score=linker.score)
    assert len(expected) > 30
    assert linker.links.to_arrow().equals(expected.to_arrow())


def test_forgetting_leaves_no_trace_of_an_id(model, tmp_path):
    linker = started(model)
    linker.update(left=purchases([100], prefix="secret"))
    assert ("secret0100", "0100") in linker.forget(left=["secret0100"]).withdrawn
    linker.save(tmp_path / "state")
    assert b"secret" not in (tmp_path / "state").read_bytes()
    with pytest.warns(ssm.MatchWarning, match="nothing to forget"):
        linker.forget(right=["nobody"])
    with pytest.raises(ssm.InputError, match="list of ids"):
        linker.forget(left="0030")
    linker.forget(right=set(RIGHT["id"].to_pylist()))
    assert len(linker.links.to_arrow()) == 0


def test_an_id_is_the_same_as_text_and_as_a_number(model):
    numbered = LEFT.set_column(0, "id", pc.cast(LEFT["id"], pa.int64()))
    linker = ssm.Linker(model)
    linker.update(numbered.slice(0, 2000), RIGHT)
    rest = numbered.slice(2000)
    linker.update(rest.set_column(0, "id", pc.cast(rest["id"], pa.string())))
    assert_as_match(linker, numbered, RIGHT)


def test_a_refused_update_changes_nothing(model):
    linker = started(model)
    before = pickle.dumps(linker)
    with pytest.raises(ssm.InputError, match="right: the model was fitted on"):
        linker.update(purchases([100]), pa.table({"id": ["a"], "x": ["y"], "z": ["w"], "v": ["u"]}))
    assert pickle.dumps(linker) == before
    with pytest.raises(ssm.InputError, match="must be a Model"):
        ssm.Linker(score="js")


@pytest.mark.parametrize("column", ["item", "amount"])
def test_drift_is_pointed_out(model, column):
    linker, later = started(model), purchases(range(20, 110), 2)
    with warnings.catch_warnings(action="error"):
        linker.update(right=later.slice(0, 300))
    later = later.slice(300)
    changed = pc.utf8_upper(later[column]) if column == "item" else pc.multiply(later[column], 100)
    with pytest.warns(ssm.MatchWarning, match=f"do not look like.*'{column}'"):
        linker.update(right=later.drop_columns(column).append_column(column, changed))


def test_a_save_cannot_lose_another_linkers_events(model, tmp_path):
    started(model).save(path := tmp_path / "state")
    first, second = ssm.Linker.load(path), ssm.Linker.load(path)
    first.update(right=purchases([3], 1))
    first.save(path)
    first.save(path)
    with pytest.raises(ssm.InputError, match="has changed since"):
        second.save(path)
    assert ("0003", "0003") in ssm.Linker.load(path).links.pairs


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_opens_and_goes_on(version):
    """The fixtures hold `purchases(range(30))` and the first 500 rows of their next period."""
    linker = ssm.Linker.load(FIXTURES / f"v{version}.state")
    left, right = purchases(range(30)), purchases(range(30), 1)
    with pytest.warns(ssm.MatchWarning, match="added before"):
        linker.update(left)
    with warnings.catch_warnings(action="ignore"):  # format 1 cannot tell that a visit goes on
        linker.update(right=right.slice(500))
    assert len(linker.links) > 25
    if version == 1:
        assert_as_match(linker, left, right)
        return
    with pytest.warns(ssm.MatchWarning, match="100 of the new left events"):
        linker.update(left.slice(200, 100).select(["item", "amount", "id", "time"]))
    known = {"left_id": ["0001", "0002"], "right_id": ["0001", "0002"], "match": ["no", "yes"]}
    assert_as_match(linker, left, right, known=pa.table(known))


def test_the_command_lists_changes(folder):
    assert "give --model" in run("--left", "left.csv", status=2)
    first = run("--model", "model", "--left", "left.csv", "--right", "right.csv")
    assert len(first) > 60
    assert run("--right", "right.csv", "--left", "none.csv") == []
    (folder / "gone.csv").write_text("left_id,right_id\n0030,\n,0004\n")
    rows = run("--right", "b.csv", "--forget", "gone.csv", "--links", "links.csv")
    assert ("withdrawn", "0030", "0030", "") in [tuple(row.values()) for row in rows]
    assert "0004" not in [row["right_id"] for row in rows]
    assert "0031,0031" in (folder / "links.csv").read_text().replace('"', "")
    before = (folder / "state").read_bytes()
    assert "--fdr" in run("--right", "a.csv", "--fdr", "0.2", status=2)
    assert "left_id" in run("--right", "a.csv", "--forget", "a.csv", status=2)
    assert "overwrite" in run("--right", "a.csv", "--links", "a.csv", status=2)
    assert (folder / "state").read_bytes() == before


def test_two_runs_at_once_both_count(folder, model):
    started(model).save("state")
    command = [sys.executable, "-m", "ssm_rs", "update", "state", "--right"]
    runs = [subprocess.Popen([*command, name]) for name in ("a.csv", "b.csv")]
    assert [each.wait() for each in runs] == [0, 0]
    assert {("0003", "0003"), ("0004", "0004")} <= set(ssm.Linker.load("state").links)
