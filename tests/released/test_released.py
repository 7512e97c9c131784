"""What a release offered keeps working: its names, arguments and flags, pickles and files."""

import json
import pickle
import subprocess
import sys
import zipfile

import pytest
from make_fixtures import FIXTURES, OPENERS, events, interface, model_scores, observe, record_keys

import ssm_rs as ssm

RELEASES = {path.stem: zipfile.ZipFile(path) for path in sorted(FIXTURES.glob("*.zip"))}
# The first release had no models, and the files that it wrote are among each format's own fixtures.
FIRST = "0.1.0-c01483d"
LATER = [release for release in RELEASES if release != FIRST]

# The arguments and flags whose default was changed on purpose, in a way that breaks no call.
NEW_DEFAULTS = {FIRST: {"missing", "--kind"}}

pytestmark = pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")


def stored(suffix):
    """The release and the name of every stored object of one form."""
    return [
        (release, name.removesuffix(suffix))
        for release, archive in RELEASES.items()
        for name in archive.namelist()
        if name.endswith(suffix)
    ]


def recorded(release, name):
    return json.loads(RELEASES[release].read(f"{name}.json"))


def unpickled(release, name):
    return pickle.loads(RELEASES[release].read(f"{name}.pickle"))


def loaded(release, name, folder):
    return OPENERS[type(unpickled(release, name))](
        RELEASES[release].extract(f"{name}.saved", folder)
    )


def assert_holds(found, released, place):
    """Everything in `released` is in `found`, which may have more members."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{place} has lost {key}"
            assert_holds(found[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), place
        for index, (ours, theirs) in enumerate(zip(found, released, strict=True)):
            assert_holds(ours, theirs, f"{place}[{index}]")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-7, abs=1e-10, nan_ok=True), place
    else:
        assert found == released, place


@pytest.mark.parametrize("release", RELEASES)
def test_names_arguments_and_flags_remain(release):
    released, found = recorded(release, "interface"), interface()
    for name, arguments in released.items():
        for changed in NEW_DEFAULTS.get(release, set()) & arguments.keys():
            arguments[changed].pop("default", None)
        assert_holds(found, {name: arguments}, "the interface")
        required = [new for new, facts in found[name].items() if not facts.keys() - {"position"}]
        assert [new for new in required if new not in arguments] == [], name


@pytest.mark.parametrize(("release", "name"), stored(".pickle"))
def test_a_pickle_opens_whole_and_can_be_pickled_again(release, name, tmp_path):
    item, released = unpickled(release, name), recorded(release, name)
    assert_holds(observe(item), released, name)
    again = pickle.loads(pickle.dumps(item))
    assert_holds(observe(again), released, name)
    assert repr(again) == repr(item)
    if isinstance(item, ssm.Matches | ssm.Audit):
        item.report(tmp_path / "report.html")
        assert "</html>" in (tmp_path / "report.html").read_text()
    if isinstance(item, ssm.Explanation) and release == FIRST:
        assert (item.columns, item.probability) == ({}, None)
    if opener := OPENERS.get(type(item)):
        item.save(tmp_path / "saved")
        assert_holds(observe(opener(tmp_path / "saved")), released, name)


@pytest.mark.parametrize(("release", "name"), stored(".saved"))
def test_a_saved_file_opens_whole(release, name, tmp_path):
    assert_holds(observe(loaded(release, name, tmp_path)), recorded(release, name), name)


@pytest.mark.parametrize("release", LATER)
def test_a_stored_model_gives_the_same_scores(release, tmp_path):
    released = recorded(release, "model_scores")
    assert_holds(model_scores(lambda name: unpickled(release, name)), released, "pickled")
    assert_holds(model_scores(lambda name: loaded(release, name, tmp_path)), released, "saved")


@pytest.mark.parametrize("release", LATER)
def test_stored_entities_keep_their_numbers(release, tmp_path):
    before = unpickled(release, "linking-entities")
    rows = before.to_arrow().to_pylist()
    numbers = {row["id"]: row["entity"] for row in rows if row["source"] == "june"}
    # Without the first shoppers, a fresh numbering would differ.
    tables = {"june": events(1).slice(60)}
    model = unpickled(release, "score-model")
    for previous in before, RELEASES[release].extract("entities.csv", tmp_path):
        found = ssm.resolve(tables, within=False, score=model, previous=previous).to_arrow()
        assert found["entity"].to_pylist() == [numbers[id_] for id_ in range(105, 116)]


@pytest.mark.parametrize("release", LATER)
def test_records_keep_their_keys(release, tmp_path):
    assert_holds(record_keys(tmp_path), recorded(release, "records"), "the records")


def test_a_pickle_opens_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).__name__)"
    named_in_a_module_that_is_gone = b"cssm_rs._model.continuous\nScipyDensity\n."
    done = subprocess.run(
        [sys.executable, "-c", script], input=named_in_a_module_that_is_gone, capture_output=True
    )
    assert done.returncode == 0, done.stderr
