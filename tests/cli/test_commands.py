import json
import re
from pathlib import Path

import click
import numpy as np
import pytest
from pyarrow import parquet

import ssm_rs as ssm
from ssm_rs._cli import main


def pairs(result):
    return [(row["left_id"], row["right_id"]) for row in result.rows]


@pytest.mark.parametrize(
    ("line", "call", "arguments"),
    [
        ("match", ssm.match, {}),
        ("match --fdr 0.2", ssm.match, {"fdr": 0.2}),
        ("match --k ALL --score js", ssm.match, {"k": "all", "score": "js"}),
        ("match --k 7 --gjs-n 1 --threads 1", ssm.match, {"k": 7, "score": ssm.GJS(1)}),
        ("match --threshold 0.1 --score js", ssm.match, {"threshold": 0.1, "score": "js"}),
        ("match --k 5 --exact", ssm.match, {"k": 5, "exact": True}),
        ("nearest --top 2", ssm.nearest, {"top": 2}),
        ("test --k 40", ssm.fixed_test, {"k": 40}),
        ("test --threshold 0.1 --score js", ssm.fixed_test, {"threshold": 0.1, "score": "js"}),
    ],
)
def test_a_command_prints_the_result_of_its_call(run, line, call, arguments):
    result = run(f"{line} left.csv right.csv")
    expected = call(ssm.read("left.csv"), ssm.read("right.csv"), **arguments)
    assert result.stdout.startswith("left_id,right_id,score,")
    assert pairs(result) == expected.pairs != []
    np.testing.assert_allclose([float(row["score"]) for row in result.rows], expected.scores, 1e-12)
    assert "300 left and 300 right ids" in result.stderr


def test_sigma_names_mmd_and_makes_measurements_of_integers(run, folder):
    (folder / "l.csv").write_text("id,x\na,0\na,1\na,2\n")
    (folder / "r.csv").write_text("id,x\nb,3\nb,4\nb,5\n")
    (row,) = run("test l.csv r.csv --k 1 --sigma 1").rows
    assert float(row["score"]) == pytest.approx(0.696442, abs=1e-6)


def test_an_empty_result_is_a_header_and_a_success(run):
    result = run("match a.csv b.csv --threshold 0 --score js --report r.html")
    assert result.stdout == "left_id,right_id,score,tied\n"
    assert "0 pairs" in result.stderr


def test_output_goes_to_the_file_and_truth_to_the_summary(run, folder):
    (folder / "t.csv").write_text("left,right\np0,q0\np1,q2\n")
    result = run("match a.csv b.csv --k all --score js -o links.parquet --truth t.csv")
    assert result.stdout == ""
    assert parquet.read_table("links.parquet")["right_id"].to_pylist() == ["q0", "q1", "q2"]
    assert "precision 33.3% (1 of 3), recall 50.0% (1 of 2)" in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("match a.csv missing.csv", "missing.csv"),
        ("match a.csv b.csv --k 0", "at least 1"),
        ("match a.csv b.csv --k 1.5", "whole number"),
        ("match a.csv b.csv --k ''", "whole number"),
        ("match a.csv b.csv --k 4", "from 1 to 3"),
        ("match a.csv b.csv --k 2 --fdr 0.1", "only one"),
        ("match a.csv b.csv --fdr 5", "below 1"),
        ("match a.csv b.csv --fdr nan", "finite"),
        ("match a.csv b.csv --threshold 0.1", "--score"),
        ("match a.csv b.csv --sigma 1,0", "above 0"),
        ("match a.csv b.csv --sigma 1 --score js", "belongs to --score mmd"),
        ("match a.csv b.csv --score mmd", "a.csv"),
        ("match a.csv b.csv --id nobody", "nobody"),
        ("match a.csv b.csv --threads 99999", "from 1 to"),
        ("match a.csv b.csv -o links.xls", "end it in .csv"),
        ("match a.csv b.csv -o nowhere/links.csv", "cannot write"),
        ("match a.csv b.csv -o ./b.csv", "also RIGHT"),
        ("match a.csv b.csv --report x --record x", "would overwrite"),
        ("match a.csv b.csv --report ''", "name of a file"),
        ("match a.csv b.csv --scheduler ''", "--scheduler"),
        ("match a.csv b.csv --k 1 --k 2", "given twice"),
        ("match a.csv b.csv -o x.csv --output y.csv", "given twice"),
        ("match a.csv b.csv --model left.csv --score js", "only one"),
        ("match a.csv b.csv --model left.csv", "left.csv"),
        ("match a.csv b.csv --known truth.csv -o truth.csv", "also --known"),
        ("fit a.csv b.csv", "--output"),
        ("fit a.csv -o a.csv", "also LEFT"),
        ("fit a.csv -o -", "standard output"),
        ("fit a.csv --known truth.csv -o m", "needs RIGHT"),
        ("nearest a.csv b.csv --top 0", "--top"),
        ("test a.csv b.csv", "give --k"),
        ("demo a.csv", "is a file"),
        ("macth a.csv b.csv", "No such command"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(line, status=2)
    assert message in result.stderr
    assert result.stdout == ""
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def shape(value):
    """The keys and types of a JSON document, as a set of paths."""
    if not isinstance(value, dict):
        return {type(value).__name__}
    return {f"{key}.{path}" for key, item in value.items() for path in shape(item)}


def test_the_record_keeps_what_version_1_promised(run, folder):
    (folder / "t.csv").write_text("left,right\np0,q0\np9,q9\n")
    run("match a.csv b.csv --k all --score js --truth t.csv -o links.csv --record run.json")
    record = json.loads((folder / "run.json").read_text())
    first = json.loads(Path(__file__).with_name("record_v1.json").read_text())
    assert shape(first) <= shape(record)
    assert (record["format_version"], record["version"]) == (1, ssm.__version__)
    assert record["settings"] == {"k": "all", "score": "JS()"}
    assert record["inputs"]["left"]["observations"] == 24
    assert (record["counts"]["pairs"], record["evaluation"]["recall"]) == (3, 0.5)
    assert ["p9" in warning for warning in record["warnings"]] == [True]


def test_a_saved_model_gives_the_links_of_the_run_that_fits_its_own(run, folder):
    fitted = run("fit march.csv june.csv -o m.model --record fit.json")
    model = ssm.Model.load("m.model")
    assert f"item {model.weights['item']:.0%}" in fitted.stderr
    assert json.loads((folder / "fit.json").read_text())["weights"] == model.weights
    line = "match march.csv june.csv"
    assert run(f"{line} --model m.model").stdout == run(line).stdout
    closest = ssm.fixed_test("march.csv", "june.csv", k=5, score=model)
    assert pairs(run("test march.csv june.csv --k 5 --model m.model")) == closest.pairs
    within = run(f"{line} --threshold {closest.scores[-1]} --model m.model")
    assert pairs(within) == closest.pairs


def test_one_file_is_enough_to_fit_on(run):
    run("fit march.csv --left-ignore amount -o m.model")
    assert ssm.Model.load("m.model") == ssm.fit(ssm.read("march.csv", ignore="amount"))


def test_known_pairs_are_obeyed_and_recorded(run, folder):
    (folder / "k.csv").write_text(
        "left_id,right_id,score,match\np0,q1,1,yes\np2,q2,1,no\np1,q1,1,\n"
    )
    result = run("match a.csv b.csv --k all --known k.csv --record run.json --report r.html")
    assert sorted(pairs(result)) == [("p0", "q1"), ("p1", "q2"), ("p2", "q0")]
    assert "1 true pair and 1 false" in result.stderr
    counts = json.loads((folder / "run.json").read_text())["counts"]
    assert counts["known"] == {"true": 1, "false": 1, "correct": None, "judged": None}
    assert (counts["exact"], counts["candidate_recall"]) == (True, None)


def test_the_demo_links_its_files_and_prints_a_command_that_works(run, folder):
    shown = run("demo 'my demo'").stdout
    precision, recall = map(float, re.search(r"precision (.+?)%.*recall (.+?)%", shown).groups())
    assert precision >= 90
    assert recall >= 60
    again = run(re.search(r"ssm-rs (match .*--truth.*)", shown)[1])
    assert f"precision {precision}%" in again.stderr
    assert (folder / "links.html").exists()
    assert run("demo 'my demo'").stdout == shown


def test_the_demo_overwrites_nothing(run, folder):
    (folder / "mine").mkdir()
    (folder / "mine" / "truth.csv").write_text("precious")
    assert "another folder" in run("demo mine", status=2).stderr
    assert [path.read_text() for path in (folder / "mine").iterdir()] == ["precious"]


def test_audit_gives_a_row_for_each_sequence_and_a_summary(run, folder):
    result = run("audit left.csv --record run.json --report audit.html")
    found = sum(row["reidentified"] == "true" for row in result.rows)
    assert len(result.rows) == 300
    assert f"Re-identified {found} of 300" in result.stderr
    counts = json.loads((folder / "run.json").read_text())["counts"]
    assert sum(band["reidentified"] for band in counts["by_length"]) == found > 200
    assert f"Re-identified {found} of 300" in (folder / "audit.html").read_text()


@pytest.mark.parametrize("name", main.list_commands(click.Context(main)))
def test_help_explains_every_option(run, name):
    assert re.search(rf"^  {name} +\w", run("--help").stdout, re.MULTILINE)
    options = main.get_command(click.Context(main), name).params
    options = [p for p in options if isinstance(p, click.Option) and not p.hidden]
    assert [option.name for option in options if not option.help] == []
    text = run(f"{name} -h").stdout
    assert [option.name for option in options if option.opts[-1] not in text] == []


def test_version(run):
    assert run("--version").stdout == f"ssm-rs {ssm.__version__}\n"


def test_a_scheduler_gives_the_local_result(run):
    distributed = pytest.importorskip("distributed")
    line = "match left.csv right.csv --k 50 --score js"
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        assert run(f"{line} --scheduler {cluster.scheduler_address}").stdout == run(line).stdout
        assert cluster.scheduler.n_tasks > 0
