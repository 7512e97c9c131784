"""A small part of a log, such as one block or one night's rows, is read as the whole log was."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from click.testing import CliRunner
from linkage_cases import shoppers
from pyarrow import csv

import ssm_rs as ssm
from ssm_rs._cli import main

LENGTH = 12

pytestmark = pytest.mark.filterwarnings(
    "error::ssm_rs.MatchWarning", "ignore:the model was fitted with times"
)


def log(side):
    """It has a second date before the time, and codes of which some look like decimals."""
    ids, stores = side["id"], np.char.lstrip(side["store"], "s").astype(int)
    return pa.table(
        {
            "number": ids,
            "joined": np.datetime64("2020-01-01") + ids % 7,
            "time": side["time"],
            "item_id": np.char.lstrip(side["item"], "i").astype(int) + 2**60,
            "store": np.where(stores % 6, side["store"], np.char.add(stores.astype(str), ".10")),
            "amount": side["amount"],
        }
    )


def named(table):
    return ssm.Database.from_frame(table, id="number", order="time", kind={"store": "discrete"})


@pytest.fixture(scope="module")
def logs():
    return [log(side) for side in shoppers(60, LENGTH)]


@pytest.fixture(scope="module")
def model(logs):
    return ssm.fit(*map(named, logs))


def replaced(table, name, column):
    return table.set_column(table.column_names.index(name), name, column)


def without(name):
    return lambda table: replaced(table, name, pa.nulls(len(table), table[name].type))


PARTS = {
    "one row": lambda table: table[:1],
    "one id": lambda table: table[:LENGTH],
    "one row of each id": lambda table: table.take(np.arange(0, len(table), LENGTH)),
    "codes like decimals": lambda table: table.filter(pc.match_substring(table["store"], ".")),
    "whole amounts": lambda table: replaced(table, "amount", pc.round(table["amount"])),
    **{f"no {name}": without(name) for name in ("joined", "time", "item_id", "store", "amount")},
}


@pytest.mark.parametrize("part", PARTS)
def test_a_part_has_the_scores_that_it_has_within_the_whole(logs, model, part, tmp_path):
    parts = [PARTS[part](table[: 5 * LENGTH]) for table in logs]
    wholes = [pa.concat_tables([a, b[5 * LENGTH :]]) for a, b in zip(parts, logs, strict=True)]
    expected = ssm.scores(*map(named, wholes), score=model)
    paths = [tmp_path / "left.csv", tmp_path / "right.csv"]
    for table, path in zip(parts, paths, strict=True):
        csv.write_csv(table, path)
    rows, columns = (len(pc.unique(table["number"])) for table in parts)
    for sides in map(named, parts), parts, paths:
        np.testing.assert_array_equal(ssm.scores(*sides, score=model), expected[:rows, :columns])


def test_a_linker_reads_single_rows_as_it_reads_the_whole(logs, model):
    linker = ssm.Linker(model)
    left = logs[0].sort_by("time")
    linker.update(left[:-5], logs[1])
    for row in range(len(left) - 5, len(left)):
        linker.update(left[row : row + 1])
    expected = ssm.match(*logs, score=model)
    assert linker.links.pairs == expected.pairs
    np.testing.assert_allclose(linker.links.scores, expected.scores, rtol=1e-6)


@pytest.mark.parametrize("command", ["match", "update"])
def test_a_command_reads_as_its_model_expects(logs, model, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model")
    csv.write_csv(PARTS["codes like decimals"](logs[0])[:1], "row.csv")
    files = {"match": ["row.csv", "row.csv"], "update": ["state", "--left", "row.csv"]}[command]
    done = CliRunner().invoke(main, [command, *files, "--model", "model"])
    said = " ".join(done.stderr.split())
    assert done.exit_code == 0, said
    assert "time 'time'" in said
    assert "'store' (symbols)" in said


def test_neighbouring_64_bit_codes_are_no_respelling(logs, model):
    left, right = (replaced(logs[0][:1], "item_id", pa.array([2**60 + n])) for n in (0, 1))
    assert ssm.match(left, right, score=model).pairs == []  # and there is no warning


def test_a_result_without_links_has_the_types_of_one_with_links(logs, model):
    none, some = (ssm.match(*(t[:rows] for t in logs), score=model) for rows in (1, len(logs[0])))
    assert len(none) == 0 < len(some)
    assert none.to_arrow().schema == some.to_arrow().schema
