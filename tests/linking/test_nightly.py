"""The accidents of a nightly job: no event is lost or counted twice, and verdicts last."""

import csv
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from linkers import LEFT, RIGHT, assert_as_match, run, started
from logs import DAY, START, purchases

import ssm_rs as ssm
from ssm_rs._linking import history

FIRST_NIGHT = "--model", "model", "--left", "left.csv", "--right", "right.csv"


def days_of(log):
    return (log["time"].to_numpy() - START).astype(int) // DAY


def with_column(log, name, values):
    return log.set_column(log.column_names.index(name), name, pa.array(values))


def shuffled(log, seed=0):
    """In another order, but for the lines of one visit, whose order is evidence."""
    visits = np.unique(log["time"].to_numpy(), return_inverse=True)[1]
    turns = np.random.default_rng(seed).permutation(len(log))
    return log.take(np.argsort(turns[visits], kind="stable"))


def sheet(*rows):
    return pa.table(list(zip(*rows, strict=True)), ["left_id", "right_id", "match"])


def lengths(linker, side):
    roster = linker._held.rosters[side]
    return dict(zip(roster.ids, roster.lengths.tolist(), strict=True))


def test_a_batch_counts_once_in_any_order(model):
    linker = pickle.loads(pickle.dumps(started(model)))
    for again in RIGHT.to_pandas(), RIGHT.take(np.arange(len(RIGHT))[::-1]), RIGHT.slice(5, 50):
        with pytest.warns(ssm.MatchWarning, match="added before"):
            assert linker.update(right=again) == ssm.Changes([], [])
    assert_as_match(linker, LEFT, RIGHT)
    with pytest.warns(ssm.MatchWarning, match="back in time for 1 of their ids"):
        linker.update(right=purchases([30], 1, seed=7))


@pytest.mark.parametrize("unit", ["second", "day"])
def test_a_batch_may_repeat_the_last_day(model, unit):
    log, days = (
        with_column(RIGHT, "time", pc.floor_temporal(RIGHT["time"], unit=unit)),
        days_of(RIGHT),
    )
    linker = ssm.Linker(model)
    linker.update(LEFT, log.filter(days <= 60))
    with pytest.warns(ssm.MatchWarning, match=f"^{np.sum(days == 60)} of the new right events go"):
        linker.update(right=log.filter(days >= 60))
    assert_as_match(linker, LEFT, log)


def test_equal_events_of_one_day_may_be_new(model):
    def day(*items):
        rows = [(id_, START, item, 2.5) for id_ in "abc" for item in items]
        return pa.table([np.array(its) for its in zip(*rows, strict=True)], LEFT.column_names)

    linker = ssm.Linker(model)
    linker.update(day("tea", "tea", "bread"))
    with pytest.warns(ssm.MatchWarning, match="counted as new"):
        linker.update(day("tea", "milk"))
    assert lengths(linker, 0) == dict.fromkeys("abc", 5)


def test_an_overlap_beyond_what_is_remembered_is_pointed_out(model, monkeypatch):
    monkeypatch.setattr(history, "RECENT", 3)
    linker = started(model)
    with pytest.warns(ssm.MatchWarning, match="added before, and"):
        linker.update(right=shuffled(RIGHT))
    with pytest.warns(ssm.MatchWarning, match="now count twice"):
        linker.update(right=RIGHT.slice(0, 50))


@pytest.mark.filterwarnings("ignore:the model was fitted with times")
def test_a_table_without_times_counts_once_only_from_a_file(model, tmp_path):
    linker, log = ssm.Linker(model), LEFT.drop_columns("time")
    pyarrow.csv.write_csv(log, tmp_path / "a.csv")
    pyarrow.csv.write_csv(log.take(np.arange(len(log))[::-1]), tmp_path / "b.csv")
    linker.update(tmp_path / "a.csv")
    with pytest.warns(ssm.MatchWarning, match="added before"):
        linker.update(tmp_path / "b.csv")
    with pytest.warns(ssm.MatchWarning, match="counted again"):
        linker.update(log)
    assert sum(lengths(linker, 0).values()) == 2 * len(log)


def test_batches_count_again_for_the_ids_that_were_forgotten(model):
    linker, batches = ssm.Linker(model), [RIGHT.slice(0, 1000), RIGHT.slice(1000)]
    linker.update(LEFT)
    for turn in range(3):
        with warnings.catch_warnings(action="ignore"):
            for batch in batches:
                linker.update(right=batch)
        assert_as_match(linker, LEFT, RIGHT)
        if turn == 0:
            linker.forget(right=["0030", "0031"])


def test_a_respelt_id_is_the_same_id(model):
    numbers = pc.cast(LEFT["id"], pa.int64()).to_numpy() + 5000
    spellings = numbers, numbers.astype(float), [f"{number}.0" for number in numbers]
    linker, logs = ssm.Linker(model), [with_column(LEFT, "id", ids) for ids in spellings]
    linker.update(logs[0].slice(0, 2000), RIGHT)
    linker.update(logs[1].slice(2000, 300))
    with pytest.warns(ssm.MatchWarning, match="added before"):
        linker.update(logs[2].slice(2200), known=sheet(("5030.0", "0030", "no")))
    assert_as_match(linker, logs[0], RIGHT, known=sheet((5030, "0030", "no")))


def test_columns_may_move(model):
    def export(log, names):
        stores = [f"store {row % 7}" for row in range(len(log))]
        return log.append_column("store", [stores]).select(names.split())

    linker = ssm.Linker(model)
    linker.update(LEFT, export(RIGHT.slice(0, 2000), "id time item amount store"))
    linker, rest = pickle.loads(pickle.dumps(linker)), RIGHT.slice(2000)
    with pytest.raises(ssm.InputError, match="from 'store', and earlier ones from 'id'"):
        linker.update(right=export(rest, "store time item amount"))
    linker.update(right=export(rest.slice(0, 300), "store amount item time id"))
    with pytest.warns(ssm.MatchWarning, match="its new name"):
        linker.update(right=rest.slice(300).rename_columns({"id": "card"}))
    assert_as_match(linker, LEFT, RIGHT)


def test_the_command_remembers_its_flags_and_the_order_of_dates(folder, model):
    def write(name, log, separator=";"):
        log = with_column(log, "time", pc.strftime(log["time"], "%d/%m/%Y %H:%M:%S"))
        log = log.append_column("till", [np.arange(len(log)) % 5]).select([4, 2, 1, 3, 0])
        pyarrow.csv.write_csv(log, name, pyarrow.csv.WriteOptions(delimiter=separator))
        return name

    days = days_of(RIGHT)  # day 61 is 02/03/2024
    flags = "--right-id", "id", "--right-ignore", "till", "--right-separator", ";"
    run(*FIRST_NIGHT[:-1], write("1.csv", RIGHT.filter(days < 61)), *flags)
    run("--right", write("2.csv", RIGHT.filter(days == 61)))
    pyarrow.csv.write_csv(RIGHT.filter(days == 62), "3.csv")
    run("--right", "3.csv", "--right-separator", ",")
    run("--right", write("4.tsv", RIGHT.filter(days > 62), "\t"))
    assert_as_match(ssm.Linker.load("state"), LEFT, RIGHT)


def test_verdicts_last_until_they_are_replaced_or_forgotten(model, tmp_path):
    linker, pair = started(model), ("0030", "0030")
    known = sheet((*pair, "no"), ("0001", "0105", "yes"))
    changes = linker.update(known=known)
    assert pair in changes.withdrawn
    assert ("0001", "0105") in changes.added
    linker.save(tmp_path / "state")
    linker = ssm.Linker.load(tmp_path / "state")
    linker.update(right=(more := purchases([30], 2)))
    assert_as_match(linker, LEFT, pa.concat_tables([RIGHT, more]), known=known)
    assert "0001" not in linker.links.sample(500)["left_id"].to_pylist()
    assert pair in linker.update(known=[pair]).added
    assert pair in linker.update(known=sheet((*pair, "no"))).withdrawn
    linker.forget(left=["0030"])
    assert pair in linker.update(purchases([30], 2, seed=3)).added


def test_a_verdict_waits_for_its_ids(model):
    linker = started(model)
    with pytest.warns(ssm.MatchWarning, match="kept until those ids have events"):
        linker.update(known=sheet(("0003", "0003", "no"), ("secret", "0003", "no")))
    assert ("0003", "0003") not in linker.update(right=purchases([3], 1)).added
    with warnings.catch_warnings(action="error"):
        linker.forget(left=["secret"])
    assert b"secret" not in pickle.dumps(linker)


def test_verdicts_that_contradict_each_other_change_nothing(model):
    linker = started(model)
    linker.update(known=[("0030", "0030")])
    before = pickle.dumps(linker)
    with pytest.raises(ssm.InputError, match="two true partners"):
        linker.update(right=purchases([3], 1), known=[("0030", "0003")])
    with pytest.raises(ssm.InputError, match="both yes and no"):
        linker.update(known=sheet(("0031", "0031", "yes"), ("0031", "0031", "no")))
    assert pickle.dumps(linker) == before
    linker.update(known=sheet(("0030", "0030", "no"), ("0030", "0031", "yes")))
    assert ("0030", "0031") in linker.links.pairs


def test_a_finished_run_lists_the_same_changes_again(folder):
    pyarrow.csv.write_csv(pa.concat_tables([LEFT, purchases([100], prefix="secret")]), "left.csv")
    assert run(*FIRST_NIGHT) == run(*FIRST_NIGHT) != []
    Path("gone.csv").write_text("left_id\nsecret0100\n")
    Path("known.csv").write_text("left_id,right_id,match\n0030,0030,no\n")
    night = "--right", "a.csv", "--forget", "gone.csv", "--known", "known.csv", "--record", "r.json"
    changes, state = run(*night), Path("state").read_bytes()
    listed = {(row["change"], row["left_id"]) for row in changes}
    assert listed >= {("withdrawn", "secret0100"), ("withdrawn", "0030"), ("added", "0003")}
    assert b"secret" not in state
    assert run(*night) == changes
    record = json.loads(Path("r.json").read_text())
    assert record["counts"]["added"] + record["counts"]["withdrawn"] == len(changes)
    assert "listed again" in record["warnings"][-1]
    Path("known.csv").write_text("left_id,right_id,match\n")
    assert run("--right", "none.csv", "--known", "known.csv") == []
    assert Path("state").read_bytes() == state


class Killed(BaseException):
    pass


@pytest.mark.parametrize(("seed", "rejected_share"), [(0, 1), (1, 0.2)])
def test_a_month_of_nightly_runs(folder, model, monkeypatch, seed, rejected_share):
    """A reader who applies each night's last list of changes has the links of one `match`."""
    random = np.random.default_rng(seed)
    logs = [
        with_column(log, "id", [f"5{id_}" for id_ in log["id"].to_pylist()])
        for log in (LEFT, RIGHT)
    ]
    days = [(its - its.min()).clip(max=29) for its in map(days_of, logs)]
    is_held = [np.zeros(len(log), bool) for log in logs]
    published, verdicts = set(), {}

    def chance(share):
        return random.random() < share

    def kill(*_):
        raise Killed

    for night in range(30):
        flags = ["--model", "model", "-o", "changes.csv"]
        for side, name in enumerate(("left", "right")):
            rows = (days[side] <= night) & (days[side] >= night - chance(0.3))
            batch, is_held[side] = shuffled(logs[side].filter(rows), night), is_held[side] | rows
            if night and chance(0.3):
                batch = batch.select(random.permutation(4).tolist())
            if chance(0.2):  # an id keeps the spelling that it first came with
                held = set(logs[side].filter(is_held[side] & ~rows)["id"].to_pylist())
                ids = [id_ + ".0" * (id_ in held) for id_ in batch["id"].to_pylist()]
                batch = with_column(batch, "id", ids)
            pyarrow.csv.write_csv(batch, f"{name}.csv")
            flags += [f"--{name}", f"{name}.csv"]
        if len(published) > 5 and chance(0.4):
            pair = sorted(published)[random.integers(len(published))]
            verdicts[pair] = "no" if chance(rejected_share) else "yes"
            pyarrow.csv.write_csv(sheet((*pair, verdicts[pair])), "known.csv")
            flags += ["--known", "known.csv"]
        if len(published) > 5 and chance(0.2):
            gone = sorted(published)[random.integers(len(published))][0]
            is_held[0] &= logs[0]["id"].to_numpy() != gone
            verdicts = {pair: its for pair, its in verdicts.items() if pair[0] != gone}
            Path("gone.csv").write_text(f"left_id\n{gone}\n")
            flags += ["--forget", "gone.csv"]
        if chance(0.25):
            with monkeypatch.context() as patch:
                patch.setattr(random.choice(["os.fsync", "ssm_rs.Linker.save"]).item(), kill)
                with pytest.raises(Killed):
                    run(*flags)
        for _ in range(1 + chance(0.25)):
            run(*flags)
        with open("changes.csv") as file:
            for row in csv.DictReader(file):
                pair = row["left_id"], row["right_id"]
                assert (pair in published) == (row["change"] == "withdrawn")
                published ^= {pair}
        assert all((pair in published) == (its == "yes") for pair, its in verdicts.items())

    linker, held = (
        ssm.Linker.load("state"),
        [log.filter(its) for log, its in zip(logs, is_held, strict=True)],
    )
    assert published == set(linker.links)
    assert len(verdicts) > 1
    assert_as_match(linker, *held, known=sheet(*((*pair, its) for pair, its in verdicts.items())))
