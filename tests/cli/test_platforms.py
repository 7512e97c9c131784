"""Where Windows and macOS differ from Linux, with stand-ins for what they do."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pyarrow as pa
import pytest

import ssm_rs as ssm
from ssm_rs._base import locks
from ssm_rs._cli import main, terminal
from ssm_rs._data.options import Options
from ssm_rs._data.tables import files


def test_windows_refuses_or_waits_for_a_state_that_is_locked(folder, monkeypatch):
    calls, answers = [], [False, False, False, True, True]

    def locking(descriptor, mode, size):
        calls.append(mode)
        if not answers.pop(0):
            raise PermissionError(errno.EACCES, "Permission denied")

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="unlock")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(locks, "_WINDOWS_POLL_SECONDS", 0)
    with pytest.raises(ssm.InputError, match="another run"), locks.alone("state"):
        pass
    with locks.alone("state", wait=True), locks.alone("state"):
        assert calls == ["lock"] * 4
    assert calls[4:] == ["unlock"]


def test_windows_leaves_a_pattern_of_parts_to_the_command(folder, monkeypatch):
    for part in ("part1.csv", "part2.csv"):
        (folder / part).write_bytes((folder / "a.csv").read_bytes())
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    line = "ssm-rs match part*.csv b.csv --k all --score js -o links.csv"
    monkeypatch.setattr(sys, "argv", line.split())
    main(standalone_mode=False)
    assert len((folder / "links.csv").read_text().splitlines()) == 4


def test_text_that_the_code_page_lacks_is_spelt_out(tmp_path):
    command = [sys.executable, "-m", "ssm_rs", "demo", "λ"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    shown = subprocess.check_output(command, cwd=tmp_path, env=environment)
    assert rb"\u03bb" in shown


def test_a_command_is_quoted_for_the_shell_of_windows(monkeypatch):
    monkeypatch.setattr(terminal, "sys", SimpleNamespace(platform="win32"))
    assert terminal.command_line(r"demo\a.csv", "my b.csv") == r'demo\a.csv "my b.csv"'


@pytest.mark.parametrize("platform", ["win32", "linux"])
def test_an_invalid_argument_means_a_closed_pipe_only_on_windows(tmp_path, monkeypatch, platform):
    class ClosedPipe(io.BytesIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    with open(tmp_path / "output", "wb") as file:
        stdout = SimpleNamespace(buffer=ClosedPipe(), isatty=file.isatty, fileno=file.fileno)
        monkeypatch.setattr(terminal, "sys", SimpleNamespace(platform=platform, stdout=stdout))
        try:
            terminal.print_table(pa.table({"left_id": ["a"]}))
        except ssm.InputError:
            assert platform == "linux"
        else:
            assert platform == "win32"


def test_a_name_in_another_case_does_not_overwrite_an_input(run, monkeypatch):
    def stat(path, **options):
        return real(os.fspath(path).replace("A.csv", "a.csv"), **options)

    real, before = os.stat, Path("a.csv").read_bytes()
    monkeypatch.setattr(os, "stat", stat)
    assert "would overwrite" in run("match a.csv b.csv --k all -o A.csv", status=2).stderr
    assert Path("a.csv").read_bytes() == before


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs names for open files")
def test_macos_reads_a_redirected_file_from_its_first_row(folder, monkeypatch):
    """There /dev/fd/N is no link to the file, and opening it shares the descriptor's position."""

    def open_shared(path, mode):
        return open(os.dup(file.fileno()) if path == name else path, mode)

    with open("a.csv", "rb") as file:
        name = f"/dev/fd/{file.fileno()}"
        monkeypatch.setattr(os.path, "realpath", os.path.abspath)
        monkeypatch.setattr(files, "sys", SimpleNamespace(platform="darwin"))
        monkeypatch.setattr(files, "open", open_shared, raising=False)
        with files.rereadable(name, Options()) as path, open_shared(path, "rb") as opened:
            assert opened.read() == (folder / "a.csv").read_bytes()
