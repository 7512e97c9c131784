"""`resolve` groups the ids of one table or many, and keeps their numbers."""

import itertools
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from click.testing import CliRunner
from logs import purchases

import ssm_rs as ssm
from ssm_rs._cli import main
from ssm_rs._linking.numbering import numbered


def together(entities):
    """The pairs of ids that were put together."""
    members = {}
    for row in entities.to_arrow().to_pylist():
        members.setdefault(row["entity"], []).append(row["id"])
    return [pair for ids in members.values() for pair in itertools.combinations(ids, 2)]


def assert_found(entities, true_pairs, recall=0.85):
    pairs = together(entities)
    correct = sum(a[-4:] == b[-4:] for a, b in pairs)
    assert correct >= recall * true_pairs
    assert correct >= 0.9 * len(pairs)


@pytest.fixture(scope="module")
def tables():
    return {
        name: purchases([*range(70), *range(100 * at + 100, 100 * at + 130)], at, prefix=name)
        for at, name in enumerate("abc")
    }


@pytest.fixture(scope="module")
def three(tables):
    return ssm.resolve(tables)


def test_three_tables(three):
    assert_found(three, 3 * 70)
    table = pickle.loads(pickle.dumps(three)).to_pandas()
    assert list(table) == ["source", "id", "entity", "probability"]
    assert len(table) == 300
    assert table.entity.nunique() == len(three)
    assert not table.duplicated(["source", "entity"]).any()
    assert table.probability.between(0, 1).all()


def test_two_tables_give_the_links_of_match(tables):
    sides = [ssm.Database.from_frame(tables[name]) for name in "ab"]
    assert set(together(ssm.resolve(sides))) == set(ssm.match(*sides))


@pytest.mark.parametrize("case", ["renewed", "at once", "no times"])
def test_duplicates_within_one_table(case):
    second = purchases(range(50), int(case == "renewed"), seed=1, prefix="again ")
    table = pa.concat_tables([purchases(range(200)), second])
    assert_found(ssm.resolve([table.select(["id", "item"]) if case == "no times" else table]), 50)


@pytest.mark.parametrize("case", ["renewed", "at once", "no times"])
@pytest.mark.parametrize("ids", [5, 12])
def test_a_person_with_many_ids_is_one_entity(case, ids):
    periods = [n * (case == "renewed") for n in range(ids)]
    copies = [purchases(range(4), periods[n], seed=n, prefix=f"{n} ") for n in range(ids)]
    others = [purchases(range(4 + n, 200, ids), periods[n]) for n in range(ids)]
    table = pa.concat_tables(copies + others)
    table = table.select(["id", "item"]) if case == "no times" else table
    # Fifteen visits leave some doubt about each id.
    assert_found(ssm.resolve([table], fdr=0.2), 4 * ids * (ids - 1) // 2, recall=0.75)


@pytest.mark.parametrize("total", [200, 10**7])  # One by one, a billion could not be shuffled.
def test_duplicates_among_histograms(total):
    random = np.random.default_rng(0)
    habits = random.dirichlet(np.full(30, 0.3), 100)
    counts = random.multinomial(total, np.vstack([habits, habits[:20]]))
    ids = [f"{at // 100} {at % 100:04}" for at in range(120)]
    assert_found(ssm.resolve([ssm.Database.from_counts(counts, ids=ids)]), 20)


def test_three_ids_of_one_source_and_a_second_table():
    copies = [purchases(range(15), seed=seed, prefix=f"{seed} ") for seed in (1, 2)]
    first = pa.concat_tables([purchases(range(150)), *copies])
    entities = ssm.resolve([first, purchases(range(60), 1, prefix="b")], within=True)
    assert_found(entities, 15 * 6 + 45)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("stores", [400, 60])
def test_neighbours_are_no_duplicates(timed, stores):
    """Many ids share their home store with just a few others, and so stand out together."""
    table = pa.concat_tables([purchases(range(150)), purchases(range(150, 300), 1)])
    random = np.random.default_rng(0)
    homes = random.integers(stores, size=300)[np.array(table["id"].to_pylist(), int)]
    seen = np.where(random.random(len(table)) < 0.7, homes, random.integers(400, size=len(table)))
    table = table.append_column("store", [[f"store {store}" for store in seen]])
    assert len(together(ssm.resolve([table if timed else table.drop_columns("time")]))) <= 1


def test_ids_without_habits_are_no_duplicates():
    noise = np.random.default_rng(0).normal(size=(300, 30))
    assert len(together(ssm.resolve([noise]))) <= 1


@pytest.mark.parametrize("size", [1, 2, 5])
def test_tiny_tables_leave_every_id_alone(size):
    assert len(ssm.resolve([purchases(range(size))])) == size


def test_duplicates_stay_inside_blocks():
    second = purchases(range(50), seed=1, prefix="again ")
    table = pa.concat_tables([purchases(range(150)), second])
    keys = [int(id_[-4:]) % 2 if id_[:-1] != "again 000" else 2 for id_ in table["id"].to_pylist()]
    entities = ssm.resolve([ssm.Database.from_frame(table.append_column("k", [keys]), block="k")])
    assert_found(entities, 40)
    assert not any(second.startswith("again 000") for _, second in together(entities))


@pytest.mark.parametrize("form", ["result", "csv", "xlsx"])
def test_the_number_of_an_entity_that_left_is_never_given_again(form, tmp_path):
    previous, numbers = None, {}
    for ids in ("abc", "ab", "ab", "abd"):
        tables = [{id_: id_ * 9 for id_ in ids}]
        previous = ssm.resolve(tables, within=False, previous=previous)
        numbers |= zip(ids, previous.to_arrow()["entity"].to_pylist(), strict=True)
        if form != "result":
            previous.write(previous := tmp_path / f"entities.{form}")
    assert numbers == {"a": 1, "b": 2, "c": 3, "d": 4}


def test_many_tables_of_the_same_sources():
    random = np.random.default_rng(0)
    habits, ids = random.dirichlet(np.full(40, 0.2), 15), [f"{at:04}" for at in range(15)]
    tables = [ssm.Database.from_counts(random.multinomial(200, habits), ids=ids) for _ in range(20)]
    assert_found(ssm.resolve(tables, score="js"), 15 * 190, recall=0.95)


def test_merges_and_splits_follow_the_larger_part():
    earlier = {"t": {"a": 7, "b": 7, "c": 7, "d": 3, "e": 5, "f": 5, "g": 2, "h": 1, "gone": 9}}
    groups = np.array([0, 1, 1, 3, 3, 3, 6, 6, 8])
    expected = [10, 7, 7, 5, 5, 5, 1, 1, 11]
    assert numbered(groups, ["t"], ["abcdefghi"], earlier, 9).tolist() == expected


@pytest.mark.parametrize("form", ["result", "csv", "parquet", "xlsx"])
def test_unchanged_entities_keep_their_numbers(tables, three, tmp_path, form):
    previous = three
    if form != "result":
        three.write(previous := tmp_path / f"entities.{form}")
    fewer = {"c": tables["c"], "a": tables["a"].select(["id", "item"])}
    fewer["c"] = fewer["c"].select(["id", "item"])
    after = ssm.resolve(fewer, score="js", previous=previous).to_pandas()
    both = after.merge(three.to_pandas(), on=["source", "id"])
    same = both.groupby("entity_x").entity_y.transform("nunique") == 1
    same &= both.groupby("entity_y").entity_x.transform("nunique") == 1
    assert same.sum() > 150
    assert (both.entity_x == both.entity_y)[same].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tables": []}, "list or a dict"),
        ({"within": "yes"}, "within must be"),
        ({"fdr": 5}, "fdr must be"),
        ({"score": "js"}, "need score="),
        ({"previous": pa.table({"id": [1]})}, "needs the columns"),
        ({"previous": pa.table({"source": [0], "id": [1], "entity": ["x"]})}, "no whole number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ssm.InputError, match=message):
        ssm.resolve(**{"tables": [["ab", "cd"]]} | arguments)


def test_the_command_keeps_numbers_in_its_own_output(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        pyarrow.csv.write_csv(tables[name], f"{name}.csv")
    results = []
    for arguments in ("a.csv b.csv", "b.csv a.csv --previous out.csv"):
        done = CliRunner().invoke(main, f"resolve {arguments} -o out.csv", catch_exceptions=False)
        assert "200 ids of 2 tables" in done.stderr
        results.append(pyarrow.csv.read_csv("out.csv").sort_by("id")["entity"].to_numpy())
    assert np.mean(results[0] == results[1]) > 0.95
    assert CliRunner().invoke(main, "resolve a.csv -o a.csv").exit_code == 2
