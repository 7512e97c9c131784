import csv
import io
import shlex
import shutil

import pytest
from click.testing import CliRunner

from ssm_rs._cli import main
from ssm_rs._cli.shoppers import demo_files


@pytest.fixture(scope="session")
def demo_data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shoppers")
    for name, content in demo_files().items():
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture
def folder(demo_data, tmp_path, monkeypatch):
    """The working folder. It holds the demo's files, and a.csv and b.csv, where pN matches qN."""
    shutil.copytree(demo_data, tmp_path, dirs_exist_ok=True)
    for name, prefix in (("a.csv", "p"), ("b.csv", "q")):
        rows = (f"{prefix}{n},{s}\n" for n, own in enumerate("xyz") for s in own * 6 + prefix + "w")
        (tmp_path / name).write_text("id,symbol\n" + "".join(rows))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder):
    """Run a command line in this process. The result's `rows` are its standard output as CSV."""

    def invoke(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), "", catch_exceptions=False)
        assert result.exit_code == status, result.output
        result.rows = list(csv.DictReader(io.StringIO(result.stdout)))
        return result

    return invoke
