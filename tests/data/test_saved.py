"""`Database.save`, and what `read` makes of files that are not as it wrote them."""

import datetime as dt
import decimal
import errno
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from data_helpers import cells, content
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import ssm_rs as ssm
from ssm_rs._data import saved
from ssm_rs._data.database import contents, database_of

FIXTURES = Path(__file__).parent / "fixtures"
LABELS = ["007", 7, 2**70, 0.5, True, b"\xff", ("a", (1,)), dt.date(2024, 1, 2), uuid.UUID(int=3)]
LABELS += [dt.datetime(2024, 1, 2, tzinfo=dt.UTC), dt.timedelta(1.5), decimal.Decimal("1.10")]
COUNTED = pa.table({"id": ["b", "a", "b"], "v": [3, 1, 2], "n": [2, 1, 1], "k": ["p", "q", "p"]})

DATABASES = {
    "symbols": ssm.Database.from_frame(COUNTED, count="n", block="k"),
    "measurements": ssm.Database.from_frame(COUNTED, count="n", block="k", kind="continuous"),
    "vectors": ssm.Database.from_sequences(np.arange(12.0).reshape(2, 3, 2) / 7),
    "counts": ssm.Database.from_counts([[5, 0, 0], [1, 2**40, 0]], symbols="xyz"),
    "labels": ssm.Database.from_sequences([LABELS] * len(LABELS), ids=LABELS, kind="discrete"),
    "sampled": database_of(replace(contents(ssm.Database.from_sequences(["ab"])), n=2)),
}


def everything(database):
    held = contents(database)
    lists = (held.ids, held.joint.symbols, held.blocks, held.value_names)
    labels = [repr(list(each or [])) for each in lists]
    flags = (held.kind, held.events.ordered, held.kind_inferred, held.n)
    return content(database), labels, flags


@pytest.mark.parametrize("name", DATABASES)
def test_a_saved_database_is_read_back_whole(tmp_path, monkeypatch, name):
    monkeypatch.setattr(saved, "_GROUP_ENTRIES", 2)
    DATABASES[name].save(path := tmp_path / "any name")
    assert everything(ssm.read(path)) == everything(DATABASES[name])
    assert len(parquet.read_table(path)) == len(DATABASES[name])


@pytest.mark.parametrize("name", ["symbols", "vectors", "counts", "labels"])
def test_files_of_version_1_stay_readable(name):
    assert everything(ssm.read(FIXTURES / f"v1-{name}.parquet")) == everything(DATABASES[name])


def logs():
    """Tables with all that version 2 can hold."""
    times = ["2024-01-02 09:00+01:00", "2024-01-01 09:00-05:00", "2024-01-03 09:00Z"]
    frame = pa.table({"id": ["a", "a", "b"], "time": times, "shop": ["x", "y", "x"]})
    mixed = frame.set_column(1, "time", [[*times[:2], None]]).append_column("n", [[1, 2, 3]])
    mixed = mixed.append_column("units", [[7, None, 9]]).append_column("price", [[None, 0.5, 1.5]])
    return {
        "found": ssm.Database.from_frame(frame),
        "mixed": ssm.Database.from_frame(
            mixed.append_column("k", [[1, 1, 2]]), count="n", block="k"
        ),
    }


def all_columns(database):
    held = contents(database)
    events, joined = held.events, database.kind != "mixed" and content(database)
    kinds = [(c.kind, c.kind == "whole" and c.quantities.tolist()) for c in events.columns]
    rows = (events.times.utc_offsets.tolist(), database.lengths.tolist())
    return cells(events), kinds, rows, joined, held.blocks, database.kind


@pytest.mark.parametrize("name", ["found", "mixed"])
@pytest.mark.filterwarnings("ignore:the column 'time' holds times")
def test_version_2_holds_all_columns_times_and_gaps(tmp_path, name):
    logs()[name].save(tmp_path / "log.db")
    for path in (tmp_path / "log.db", FIXTURES / f"v2-{name}.parquet"):
        assert all_columns(ssm.read(path)) == all_columns(logs()[name])


def test_version_3_marks_free_text(tmp_path):
    notes = pa.table({"id": ["a", "b"], "note": ["two words", "more"], "shop": ["x", "y"]})
    ssm.Database.from_frame(notes, kind={"note": "text"}).save(tmp_path / "notes.db")
    for path in (tmp_path / "notes.db", FIXTURES / "v3-text.parquet"):
        assert [c.is_text for c in contents(ssm.read(path)).events.columns] == [True, False]
    swapped = ssm.read(path, kind={"note": "discrete", "shop": "text"})
    assert [c.is_text for c in contents(swapped).events.columns] == [False, True]


def test_options_apply_to_a_saved_database():
    path = FIXTURES / "v1-symbols.parquet"
    assert content(ssm.read(path, keep_order=False)) == {"a": {1: 1}, "b": {2: 1, 3: 2}}
    assert content(ssm.read(path, kind="continuous"))["b"] == [3.0, 3.0, 2.0]
    with pytest.raises(ssm.InputError, match="saved as discrete"):
        ssm.read(FIXTURES / "v1-counts.parquet", kind="continuous")
    with pytest.raises(ssm.InputError, match="without block keys"):
        ssm.read(FIXTURES / "v1-counts.parquet", block="k")


def test_a_newer_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saved, "FORMAT_VERSION", 4)
        DATABASES["counts"].save(tmp_path / "next.db")
    with pytest.raises(ssm.InputError, match=r"next\.db: .*version 4.*Upgrade"):
        ssm.read(tmp_path / "next.db")


def test_a_failed_save_leaves_the_previous_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    DATABASES["counts"].save(path := tmp_path / "kept.db")
    with pytest.raises(ssm.InputError, match="cannot be stored"):
        ssm.Database.from_sequences({object(): "x"}).save(path)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(ssm.InputError, match="No space left"):
        DATABASES["vectors"].save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert everything(ssm.read(path)) == everything(DATABASES["counts"])


@given(st.sampled_from(sorted(FIXTURES.glob("v[123]-*.parquet"))), st.integers(0, 2**32))
def test_a_damaged_file_only_ever_gives_an_input_error(write, fixture, seed):
    sound, random = fixture.read_bytes(), np.random.default_rng(seed)
    start = int(random.integers(len(sound)))
    stop = start + int(random.integers(1, 64))
    for damaged in (
        sound[:start],
        sound[:start] + sound[stop:],
        sound[:start] + bytes([sound[start] ^ 1 << random.integers(8)]) + sound[start + 1 :],
        sound[:start] + random.bytes(stop - start) + sound[stop:],
        sound + random.bytes(stop - start),
    ):
        with pytest.raises(ssm.InputError, match=r"damaged\.db"):
            ssm.read(write(damaged, "damaged.db"))


def described(**members):
    return {"columns": [{"name": "v", "kind": "symbol", "symbols": [1, 2, 3], **members}]}


@pytest.mark.parametrize(
    "header",
    [
        described(symbols=[1]),
        described(symbols=[1, 1, 2]),
        described(symbols=[{"code": 1}]),
        described(symbols=None),
        described(kind="number"),
        described(kind="whole", quantities=[1]),
        described(kind="whole", quantities=[1, 2, 1e200]),
        {"columns": []},
        {"kind": "continuous"},
        {"time": "when"},
        {"time_cells": [{"name": "when", "position": 0}]},
        {"n": -1},
        {"entries": 2**60},
        {"format_version": 1},
    ],
    ids=str,
)
def test_a_file_with_a_sound_checksum_is_still_checked(tmp_path, monkeypatch, header):
    table, sound = saved._table(contents(DATABASES["symbols"]))
    monkeypatch.setattr(saved, "_table", lambda _: (table, sound | header))
    DATABASES["symbols"].save(tmp_path / "odd.db")
    with pytest.raises(ssm.InputError, match=r"odd\.db"):
        ssm.read(tmp_path / "odd.db")
