"""Tables that the workers read give the links, the warnings and the errors of a local call."""

import gzip
import json
import os
import pickle
import shutil
import signal
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from clusters import eventually, ready_to_kill, start
from distributed import Client, Event, get_client

import ssm_rs as ssm
from ssm_rs._cli import main
from ssm_rs._cluster import bands as _bands
from ssm_rs._cluster import jobs as _jobs
from ssm_rs._cluster import residents as _residents
from ssm_rs._cluster import workers as _workers
from ssm_rs._cluster.spread import reading as _reading
from ssm_rs._cluster.spread import sources as _sources
from ssm_rs._data import unread as _unread
from ssm_rs._data.tables import decoding as _decoding
from ssm_rs._engine.settings import FIT, SEARCH


@pytest.fixture(scope="module")
def client():
    with start(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    """These logs then make three or four shares."""
    monkeypatch.setattr(_reading, "_SHARE_BYTES", 2**15)
    monkeypatch.setattr(_sources, "_KEPT_CELLS", 0)


def logs(size=150):
    """Two logs in random order. Some of an id's rows share their time."""
    random = np.random.default_rng(1)
    homes, means = random.integers(60, size=size), random.normal(3, 1, size)
    sides = []
    for side in (0, 1):
        ids = random.permutation(np.arange(size - 10 * side).repeat(14))
        hours = 24 * (random.integers(20, size=len(ids)) + 60 * side) + ids % 24
        shops = np.where(
            random.random(len(ids)) < 0.7, homes[ids], random.integers(60, size=len(ids))
        )
        columns = {
            "id": [f"card {n}" for n in ids],
            "time": np.datetime64("2024-01-01", "s") + 3600 * hours,
            "shop": [f"shop {n}" for n in shops],
            "amount": random.normal(means[ids], 0.3).round(2),
            "items": 1 + random.poisson(1 + ids % 5),
        }
        sides.append(pd.DataFrame(columns))
    return sides


@pytest.fixture(scope="module")
def model():
    return ssm.fit(*logs())


def written(frames, folder, form="parquet", parts=3):
    paths = [folder / "left", folder / "right"]
    for frame, path in zip(frames, paths, strict=True):
        path.mkdir()
        for at, rows in enumerate(np.array_split(np.arange(len(frame)), parts)):
            getattr(frame.iloc[rows], f"to_{form}")(path / f"part-{at}.{form}", index=False)
    return paths


def outcome(call, *sides, **options):
    """What a call returns, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ssm.MatchWarning)
        found = call(*sides, **options)
    return found, sorted(str(w.message) for w in caught if w.category is ssm.MatchWarning)


def same(client, *sides, call=ssm.match, local=None, **options):
    found, said = outcome(call, *sides, client=client, **options)
    expected, expected_said = outcome(call, *(local or sides), **options)
    assert found.to_arrow() == expected.to_arrow()
    assert repr(found) == repr(expected)
    assert found.score == expected.score
    assert len(said) == len(expected_said), (said, expected_said)
    assert len(found) > 20
    return found, said, expected_said


@pytest.fixture
def no_local_reading(monkeypatch):
    def refuse(self):
        raise AssertionError("the driver read the table")

    monkeypatch.setattr(_unread.Unread, "contents", refuse)


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_folders_give_the_local_model_and_links(client, tmp_path, form, monkeypatch, caplog):
    # With such small samples, each step of fitting sees only a part of the sides.
    for name, ids in {"trial": 60, "examples": 80, "search": 100, "vocabulary": 120}.items():
        monkeypatch.setitem(FIT, name, {"ids": ids, "rows": 10**6})
    with caplog.at_level("INFO", "ssm_rs"):
        links, *_ = same(client, *written(logs(), tmp_path, form))
    spread, _, local, _ = (text for text in caplog.messages if text.startswith("read "))
    assert spread == f"{local}, on the workers"
    assert eventually(lambda: not client.cluster.scheduler.tasks)
    assert not any(client.run(lambda: len(_residents._HERE)).values())
    assert links.explain(*links.pairs[0]).linked
    assert pickle.loads(pickle.dumps(links)).explain(*links.pairs[0]).linked


def test_dask_frames_give_the_local_links(client, model, no_local_reading, monkeypatch):
    monkeypatch.setitem(SEARCH, "exact_pairs", 5)
    monkeypatch.setitem(SEARCH, "segment_bytes", 2**16)
    monkeypatch.setattr(_bands, "_BAND_BYTES", 2**16)
    monkeypatch.setattr(_residents, "_SHARE_OF_MEMORY", 0)
    frames = logs()
    left, right = (dd.from_pandas(frame, npartitions=4) for frame in frames)
    links, *_ = same(client, left, right, local=frames, score=model)
    assert not links.exact
    assert pickle.loads(pickle.dumps(links)).pairs == links.pairs
    same(client, frames[0], right, local=frames, score=model, k="all")


def test_the_workers_unpack_json_and_mark_text(client, no_local_reading):
    frames = list(map(json_and_text, logs()))
    spread = [dd.from_pandas(frame, npartitions=3) for frame in frames]
    same(client, *spread, local=frames, call=ssm.nearest)


def test_options_blocks_and_known_pairs(client, no_local_reading):
    frames = [
        frame.assign(area=frame["id"].str[-1], kind=frame["id"].str.len()).iloc[:, ::-1]
        for frame in logs()
    ]
    options = {"id": ["kind", "id"], "block": "area", "count": "items"}
    sides, local = (
        [ssm.Database.from_frame(convert(frame), **options) for frame in frames]
        for convert in (lambda frame: dd.from_pandas(frame, npartitions=3), pd.DataFrame)
    )
    assert repr(sides[0]) == "<Database: not read yet>"
    known = [((6, "card 1"), (6, "card 1")), ((6, "card 2"), (7, "card 12"))]
    same(client, *sides, local=local, k="all", known=known)


def test_a_dask_frame_serves_without_a_cluster_and_for_named_scores(client):
    frames = [frame[["id", "shop"]] for frame in logs()]
    sides = [dd.from_pandas(frame, npartitions=3) for frame in frames]
    same(client, *sides, local=frames, score="js", k="all")
    same(None, *sides, local=frames, score="js", k="all")


def test_fit_takes_samples_from_the_workers(client, no_local_reading):
    frame = logs()[0]
    assert ssm.fit(dd.from_pandas(frame, npartitions=2), client=client) == ssm.fit(frame)


def late_decimals(frame):
    """Beyond the rows that are looked at first, one id has a fraction."""
    frame = pd.concat([frame] * 2, ignore_index=True).astype({"items": str})
    frame.loc[len(frame) - 1, "items"] = "2.5"
    return frame


def one_bad_time(frame):
    frame = frame.astype({"time": str})
    frame.loc[1000, "time"] = "soon"
    return frame


def one_gap_in_whole_numbers(frame):
    return frame.assign(items=frame["items"].where(frame.index != 700))


def continental(frame):
    amounts = frame["amount"].astype(str).str.replace(".", ",")
    return frame.assign(time=frame["time"].dt.strftime("%d.%m.%Y %H:%M"), amount=amounts)


def zoned(frame):
    return frame.assign(time=frame["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/London"))


def few_times(frame):
    """Most shares have no time at all."""
    return frame.assign(time=frame["time"].where(frame["id"] == "card 7"))


def json_and_text(frame):
    notes = [f"{shop} sold all its stock {row}" for row, shop in enumerate(frame["shop"])]
    return frame.assign(shop=[json.dumps({"name": shop}) for shop in frame["shop"]], note=notes)


def one_id(frame):
    """One share has nearly all the rows."""
    return frame.assign(id=np.where(frame.index < 1900, "heavy", frame["id"]))


@pytest.mark.parametrize(
    ("change", "form"),
    [
        (late_decimals, "csv"),
        (one_bad_time, "csv"),
        (continental, "csv"),
        (one_gap_in_whole_numbers, "parquet"),
        (zoned, "parquet"),
        (few_times, "parquet"),
        (lambda frame: frame.drop(columns="time"), "parquet"),
        (one_id, "parquet"),
        (json_and_text, "csv"),
    ],
)
def test_what_only_some_rows_show_holds_for_all(client, tmp_path, change, form):
    paths = written(list(map(change, logs())), tmp_path, form)
    _, said, expected = same(client, *paths, call=ssm.nearest)
    assert said == expected


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet"])
def test_one_file_is_cut_into_pieces(client, model, tmp_path, suffix, monkeypatch):
    client.run(setattr, _decoding, "BLOCK_BYTES", 2**12)
    paths = [tmp_path / f"{side}{suffix}" for side in ("left", "right")]
    for frame, path in zip(logs(), paths, strict=True):
        frame = frame.assign(shop=frame["shop"].str.replace(" ", "\r\né"))
        if suffix == ".parquet":
            frame.to_parquet(path, row_group_size=300)
        else:
            text = frame.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")
            path.write_bytes(gzip.compress(text) if suffix.endswith("gz") else text)
    counts, of_pieces = [], _reading.shuffle.of_pieces
    monkeypatch.setattr(
        _reading.shuffle,
        "of_pieces",
        lambda packer, groups: counts.append(len(groups)) or of_pieces(packer, groups),
    )
    try:
        same(client, *paths, score=model, k="all")
    finally:
        client.run(setattr, _decoding, "BLOCK_BYTES", _decoding.BLOCK_BYTES)
    assert min(counts) > 2


@pytest.mark.parametrize(
    ("column", "value"), [("id", ""), ("amount", "twelve"), ("shop", "one,too many")]
)
def test_an_error_names_the_part_and_the_line(client, model, tmp_path, column, value):
    frames = [frame.astype(str) for frame in logs()]
    frames[1].loc[1500, column] = "MARK"
    paths = written(frames, tmp_path, "csv")
    part = paths[1] / "part-2.csv"
    part.write_text(part.read_text().replace("MARK", value))
    messages = []
    for where in (client, None):
        with pytest.raises(ssm.InputError, match=r"part part-2\.csv, line 19") as caught:
            ssm.match(*paths, score=model, client=where)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    assert eventually(lambda: not client.cluster.scheduler.tasks)


def test_dropped_rows_are_counted_over_all_shares(client, model):
    frame = logs()[0]
    frame.loc[::100, "shop"] = None
    left = ssm.Database.from_frame(dd.from_pandas(frame, npartitions=3), missing="drop")
    with pytest.warns(ssm.MatchWarning, match="dropped 21 of the 2,100 rows.*partition ., row"):
        ssm.match(left, logs()[1], score=model, client=client)


def test_an_error_in_the_users_own_graph_is_theirs(client, model):
    def fail(partition, partition_info=None):
        if partition_info and partition_info["number"] == 3:
            raise ZeroDivisionError("theirs")
        return partition

    left, right = logs(1200)
    left = dd.from_pandas(pd.concat([left] * 5, ignore_index=True), npartitions=5)
    with pytest.raises(ZeroDivisionError, match="theirs"):
        ssm.match(left.map_partitions(fail, meta=left), right, score=model, client=client)
    with pytest.raises(ssm.InputError, match="the table is empty"):
        ssm.match(left[left["items"] < 0], right, score=model, client=client)


def test_files_that_the_workers_cannot_see_are_read_here(client, model, tmp_path, caplog):
    def blind(path):
        return False if "hidden" in path else os.original(path, os.R_OK)

    client.run(lambda: setattr(os, "original", os.access))
    client.run(lambda: setattr(os, "access", lambda path, *_, **__: blind(str(path))))
    try:
        (tmp_path / "hidden").mkdir()
        with caplog.at_level("INFO", "ssm_rs"):
            same(client, *written(logs(), tmp_path / "hidden"), score=model)
    finally:
        client.run(lambda: setattr(os, "access", os.original))
    assert "is read here" in caplog.text


def test_a_table_that_does_not_fit_here_is_not_read_here(client, model, tmp_path, monkeypatch):
    paths = written(logs(), tmp_path)
    links = ssm.match(*paths, score=model, client=client)
    with monkeypatch.context() as patch:
        patch.setattr(_unread, "_CELL_BYTES", 2**40)
        links.report(tmp_path / "report.html")
        assert "Strongest links" not in (tmp_path / "report.html").read_text()
        assert pickle.loads(pickle.dumps(links)).pairs == links.pairs
        with pytest.raises(ssm.InputError, match="ids of interest"):
            links.explain(*links.pairs[0])
    (paths[0] / "part-1.parquet").unlink()
    with pytest.raises(ssm.InputError, match="has changed since"):
        links.explain(*links.pairs[0])


@pytest.mark.parametrize("kept", [0, 2**21])
def test_only_a_small_result_outlives_its_files(client, model, tmp_path, monkeypatch, kept):
    monkeypatch.setattr(_sources, "_KEPT_CELLS", kept)
    paths = written(logs(), tmp_path)
    links, local = (ssm.match(*paths, score=model, client=each) for each in (client, None))
    shutil.rmtree(paths[0])
    links.report(tmp_path / "links.html")
    assert ("Strongest links" in (tmp_path / "links.html").read_text()) == bool(kept)
    if kept:
        assert repr(links.explain(*links.pairs[0])) == repr(local.explain(*links.pairs[0]))


def test_partitions_may_differ_in_form(client, model):
    left, right = logs()
    left.loc[1000:1099, "shop"] = None
    parts = [left[:1000], left[1000:1100].assign(shop=np.nan), left[1100:].iloc[:, ::-1]]

    def frame(*parts):
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed(list(map(dask.delayed, parts)), left[:0], verify_meta=False)

    same(client, frame(*parts, pd.DataFrame()), right, local=(left, right), score=model)
    with pytest.raises(ssm.InputError, match=r"partition 3 .* 'shop'"):
        ssm.match(frame(*parts, left.drop(columns="shop")), right, score=model, client=client)


@pytest.mark.parametrize("order", [None, "time"])
def test_one_share_shows_the_order_of_dates_for_all(client, order):
    frames = logs()
    for frame in frames:
        days = frame["time"].dt.day.where(frame["id"] == "card 7", frame["time"].dt.day % 12 + 1)
        frame["time"] = days.astype(str) + frame["time"].dt.strftime("/%m/%Y %H:%M")
    sides = [ssm.Database.from_frame(dd.from_pandas(each, 3), order=order) for each in frames]
    local = [ssm.Database.from_frame(each, order=order) for each in frames]
    assert not same(client, *sides, local=local)[1]


def test_a_task_that_holds_a_worker_may_call(client, model):
    def link(*sides):
        return ssm.match(*sides, score=model, client=get_client()).pairs

    client.wait_for_workers(2, timeout=60)
    assert client.submit(link, *logs()).result(60) == ssm.match(*logs(), score=model).pairs


def pause_at(fraction):
    """For `client.run`: sets the share of its memory at which a worker pauses."""
    return lambda dask_worker: setattr(
        dask_worker.memory_manager, "memory_pause_fraction", fraction
    )


@pytest.fixture
def behind_a_pause(client):
    """Two logs, of which the left one waits for a task on a paused worker."""
    client.wait_for_workers(2, timeout=60)
    (address, worker), (left, right) = min(client.cluster.scheduler.workers.items()), logs()
    paused = Event("paused", client)
    first = client.submit(lambda: Event("paused").wait(), workers=[address], pure=False)
    assert eventually(lambda: first.key in {task.key for task in worker.executing})
    part = client.submit(lambda: left, workers=[address], pure=False)
    assert eventually(lambda: len(worker.processing) == 2)
    client.run(pause_at(1e-6), workers=[address])
    assert eventually(lambda: worker.status.name == "paused")
    paused.set()
    yield dd.from_delayed([part], meta=left[:0]), right
    first.result()
    paused.clear()
    client.cancel([first, part])
    client.run(pause_at(0.8))
    assert eventually(lambda: worker.status.name == "running")


def test_a_paused_worker_is_relieved(client, model, behind_a_pause, monkeypatch):
    monkeypatch.setattr(_workers, "_relieve", pause_at(0.8))
    same(client, *behind_a_pause, local=logs(), score=model)


def test_a_worker_that_stays_paused_is_a_clear_error(client, model, behind_a_pause, monkeypatch):
    monkeypatch.setattr(_workers, "_PAUSED_SECONDS", 0.5)
    with pytest.raises(ssm.InputError, match="paused the worker"):
        ssm.match(*behind_a_pause, score=model, client=client)


def test_the_command_has_the_workers_read(client, tmp_path):
    arguments = ["match", *map(str, written(logs(), tmp_path, "csv")), "--ignore", "items"]
    arguments += ["--record", str(tmp_path / "run.json"), "--report", str(tmp_path / "run.html")]
    runs, records = [], []
    for more in (["--scheduler", client.scheduler.address], []):
        runs.append(CliRunner().invoke(main, [*arguments, *more]))
        records.append(json.loads((tmp_path / "run.json").read_text())["inputs"])
        assert "Strongest links" in (tmp_path / "run.html").read_text()
    assert runs[0].stdout == runs[1].stdout
    assert runs[0].stderr.count(", on the workers") == 2
    assert runs[0].stderr.replace(", on the workers", "") == runs[1].stderr
    assert records[0] == records[1]


@pytest.mark.parametrize("stage", ["getattr", "_applied", "_sizes", "_settled", "_with_resident"])
def test_a_worker_that_is_killed_at_any_stage_changes_nothing(client, tmp_path, monkeypatch, stage):
    """The stages are reading, sampling, summarising, building a band and searching it."""
    monkeypatch.setitem(SEARCH, "exact_pairs", 5)
    pids, submit, seen = ready_to_kill(client), _jobs.JobLoop.submit, []

    def submit_and_kill(self, function, *arguments, **options):
        future = submit(self, function, *arguments, **options)
        if function.__name__ == stage:
            seen.append(future.key)
            if len(seen) == 2:
                os.kill(pids[options.get("workers") or min(pids)], signal.SIGKILL)
        return future

    monkeypatch.setattr(_jobs.JobLoop, "submit", submit_and_kill)
    same(client, *written(logs(), tmp_path))
    client.wait_for_workers(2, timeout=60)
    assert set(client.run(os.getpid).values()) != set(pids.values())
    assert eventually(lambda: not client.cluster.scheduler.tasks)
