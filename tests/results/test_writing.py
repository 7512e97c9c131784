"""Files are replaced in one step, whatever becomes of the disk or of the writer."""

import errno
import os
import struct
import subprocess
import sys
import uuid
from types import SimpleNamespace

import openpyxl
import pyarrow as pa
import pytest
from click.testing import CliRunner

import ssm_rs as ssm
from ssm_rs._base import atomic
from ssm_rs._cli import main
from ssm_rs._results.write import write_table

HALF_WRITTEN = """
import sys
from ssm_rs._base.atomic import atomic_write

with atomic_write(sys.argv[1]) as stream:
    stream.write(b"half")
    print("writing", flush=True)
    sys.stdin.read()
"""


def save(path, content=b"new"):
    with atomic.atomic_write(path) as stream:
        stream.write(content)


@pytest.mark.skipif(sys.platform == "win32", reason="there only age tells that a writer is dead")
def test_the_next_save_clears_what_a_killed_writer_left_but_not_a_live_one(tmp_path):
    save(path := tmp_path / "links.csv", b"old")
    command = [sys.executable, "-c", HALF_WRITTEN, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"writing\n"
        save(tmp_path / "other.csv")
        assert len(list(tmp_path.glob(".ssm-*.tmp"))) == 1
        writer.kill()
    assert path.read_bytes() == b"old"
    save(path)
    assert sorted(os.listdir(tmp_path)) == ["links.csv", "other.csv"]


@pytest.mark.parametrize("system", ["windows", "no locks"])
def test_without_locks_only_old_temporary_files_are_cleared(tmp_path, monkeypatch, system):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if system == "windows":
        monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setitem(sys.modules, "fcntl", None)
    else:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    for name in (".ssm-01.tmp", ".ssm-02.tmp"):
        (tmp_path / name).touch()
    os.utime(tmp_path / ".ssm-01.tmp", (0, 0))
    save(tmp_path / "links.csv")
    assert sorted(os.listdir(tmp_path)) == [".ssm-02.tmp", "links.csv"]


def test_windows_waits_for_a_file_that_another_program_holds_open(tmp_path, monkeypatch):
    refusals, replace, streams = [2], os.replace, []

    def replace_unless_open(source, target):
        assert streams[-1].closed
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def write(content):
        with atomic.atomic_write(tmp_path / "links.csv") as stream:
            streams.append(stream)
            stream.write(content)

    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(atomic, "_WINDOWS_PAUSES", (0, 0, 0))
    monkeypatch.setattr(os, "replace", replace_unless_open)
    write(b"first")
    refusals[0] = 9
    with pytest.raises(ssm.InputError, match="another program has it open"):
        write(b"second")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a device that is always full")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["csv", "csv.gz", "jsonl", "parquet", "arrow", "xlsx"])
def test_a_full_disk_is_one_line_and_status_2(tmp_path, name):
    rows = "".join(f"id{i},shop{i}\n" * 2 for i in range(600))
    (table := tmp_path / "log.csv").write_text("id,shop\n" + rows)
    (output := tmp_path / f"links.{name}").symlink_to("/dev/full")
    arguments = ["nearest", table, table, "--score", "js", "-o", output]
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 2
    assert done.stderr.splitlines()[-1].endswith("No space left on device")


def test_every_text_and_id_stays_text_in_a_workbook(tmp_path):
    texts = ["=1+1", "http://example.invalid", "<r>x</r>", "{=A1}", None]
    table = pa.table(
        {
            "=source": pa.array(texts, pa.large_string()),
            "id": [1, 2, 3, 4, 5],
            "card": [10**18 + n for n in range(5)],
            "token": [uuid.UUID(int=n) for n in range(5)],
            "entity": [1, 2, 3, 4, 5],
        }
    )
    write_table(table, tmp_path / "entities.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "entities.xlsx").active
    assert not any(cell.data_type == "f" or cell.hyperlink for row in sheet for cell in row)
    first, ids, cards, tokens, entities = sheet.iter_cols(values_only=True)
    assert (first, ids[1], entities[1]) == (("=source", *texts), "1", 1)
    assert cards[1:] == tuple(str(10**18 + n) for n in range(5))
    assert tokens[2] == str(uuid.UUID(int=1))


def test_csv_quotes_names_and_leaves_gaps_empty(tmp_path):
    write_table(pa.table({'a,"b"': [uuid.UUID(int=1), None], "n": [1, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[::2] == ['"a,""b""",n', ",2"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's access lists")
def test_replacing_a_file_keeps_its_group_and_access_list_and_syncs_the_folder(
    tmp_path, monkeypatch
):
    (path := tmp_path / "links.csv").write_text("old")
    group = 4321 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    os.chown(path, -1, group)
    # The owner, the user 1234, the group, the mask and the others, as the kernel lays them out.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    try:
        os.setxattr(path, "system.posix_acl_access", access)
    except OSError:
        pytest.skip("this file system has no access lists")
    synced = []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    write_table(pa.table({"id": [1]}), path)
    assert (path.stat().st_gid, os.getxattr(path, "system.posix_acl_access")) == (group, access)
    assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]
