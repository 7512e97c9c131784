"""The rule for the same id, and the tables of truth, known pairs, priors and ids to forget."""

import datetime
import decimal
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ssm_rs as ssm
from ssm_rs._data.id_pairs import read_pairs
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.side_tables import forgotten_ids

LEFT = {"a": "xxxy", "b": "yyyz", "c": "zzzx"}
RIGHT = {"p": "xxxy", "q": "yyyz", "r": "zzzx"}


def rows(given, purpose="truth"):
    pairs = read_pairs(given, purpose)
    return list(zip(pairs.left, pairs.right, pairs.is_true.tolist(), strict=True))


@pytest.mark.parametrize(
    "spellings",
    [
        [5001, 5001.0, "5001", "5001.0", "5001.00", "5001,0", decimal.Decimal("5001.000")],
        [12345678901, np.float64(12345678901), "1.2345678901e+10"],
        [2.5, "2.5"],
        [datetime.datetime(2024, 1, 2, 3), "2024-01-02T03:00:00", "2024-01-02 03:00:00"],
        [uuid.UUID(int=5), str(uuid.UUID(int=5))],
        [("n", 7), ("n", "7"), ("n", "7.0")],
        [("n", 7), "('n', 7)"],
        ["Jos\u00e9", "Jose\u0301"],
    ],
)
def test_every_spelling_of_an_id_finds_every_other(spellings):
    for held in spellings:
        assert IdIndex(["other", held]).find_all(spellings).tolist() == [1] * len(spellings)


def test_ids_that_only_look_alike_stay_apart():
    index = IdIndex([7, "1.1", "ann", 1, 12000, 2**53 + 1])
    assert set(index.find_all(["007", "1.10", "Ann", "1.000", "12E3", float(2**53)])) == {-1}


def test_two_spellings_in_one_table_are_two_ids():
    assert IdIndex(["1", "1.0"]).find_all(["1.0", "1"]).tolist() == [1, 0]
    assert IdIndex(["1", "2"]).find_distinct(["1.0", "1", "2.0", "3"]).tolist() == [-1, 0, 1, -1]


def test_the_columns_of_ids(write):
    assert rows(write("left_id,right_id,score\n007,1.0,3\n")) == [("007", "1.0", True)]
    assert rows(write("right_id;left_id\nb;a\n")) == [("a", "b", True)]
    assert rows(write("ann,R1\nbob,R2\n")) == [("ann", "R1", True), ("bob", "R2", True)]
    assert rows(write("left_id,right_id\n")) == []
    splink = "source_dataset_l,unique_id_l,source_dataset_r,unique_id_r,clerical_match_score\n"
    assert rows(write(f"{splink}l,a,r,p,1.0\nl,a,r,q,0.0\n")) == [
        ("a", "p", True),
        ("a", "q", False),
    ]
    with pytest.raises(ssm.InputError, match="two columns"):
        rows(pa.table({"id": [1]}))


@pytest.mark.parametrize("name", ["match", "label", "is_match", "clerical_match_score", "Same?"])
@pytest.mark.parametrize("answers", [[0, 1, None], ["No", "yes", "unsure"], [False, True, None]])
def test_answers_are_honoured_under_their_usual_names(name, answers):
    known = pd.DataFrame({"l": ["a", "a", "b"], "r": ["p", "q", "q"], name: answers})
    assert rows(known, "known") == [("a", "p", False), ("a", "q", True)]
    assert ("a", "p") not in ssm.match(LEFT, RIGHT, k="all", score="js", known=known).pairs


@pytest.mark.parametrize("answers", [[0, 1, 1], ["no", "yes", "ask Ann"]])
def test_answers_under_any_other_name_are_refused_by_it(answers):
    known = pa.table({"l": list("abc"), "r": list("pqr"), "checked": answers})
    with pytest.raises(ssm.InputError, match="known: the column 'checked' holds yes or no"):
        ssm.match(LEFT, RIGHT, k="all", score="js", known=known)
    with pytest.warns(ssm.MatchWarning, match="'checked' holds yes or no"):
        assert len(rows(known)) == 3


def test_other_columns_are_no_answers():
    others = {"tied": [False] * 3, "visits": [0, 1, 2], "label": ["Ann", "Bob", "Cy"]}
    known = pa.table({"l": list("abc"), "r": list("pqr"), **others})
    assert read_pairs(known, "known").verdicts is None


def test_a_fraction_is_no_answer():
    with pytest.raises(ssm.InputError, match=r"row 0.*'clerical_match_score' holds 0\.3"):
        rows(pa.table({"l": ["a"], "r": ["p"], "clerical_match_score": [0.3]}))


def test_the_no_rows_of_a_reviewed_truth_are_false(write):
    sheet = write("left_id,right_id,match\na,p,yes\nb,q,no\nc,r,no\n")
    found = ssm.match(LEFT, RIGHT, k="all", score="js").evaluate(sheet)
    assert (found.correct, found.returned, found.true) == (1, 3, 1)


def test_a_prior_has_its_weights_as_log_odds(write):
    def weights(text):
        return read_pairs(write(text), "prior").weights

    header = "match_weight;match_probability;unique_id_l;unique_id_r\n"
    assert weights(f"{header}-1,5;0;a;p\nInfinity;1;b;q\n").tolist() == [-1.5, np.inf]
    chances = "left_id,right_id,match_probability\na,p,0.8\nb,q,0\n"
    assert weights(chances).tolist() == pytest.approx([2, -np.inf])
    assert weights("left_id,right_id,score\na,p,3\n") is None
    with pytest.raises(ssm.InputError, match=r"prior: .*line 4.*'80'.*from 0 to 1"):
        weights(f"{chances}c,r,80\n")


def test_the_ids_to_forget(write):
    assert forgotten_ids(write("Side,id\nLeft,a\nright,7\n")) == [["a"], ["7"]]
    assert forgotten_ids(write("side,id\nleft,5\n\nright,b\nleft,6\n")) == [["5", "6"], ["b"]]
    assert forgotten_ids(write("right_id\n7\n8\n")) == [[], ["7", "8"]]


def logs(ids, seed):
    shops = np.random.default_rng(seed).integers(3, size=(len(ids), 40))
    shops += 3 * np.arange(len(ids))[:, None]
    return pa.table({"id": np.repeat(ids, 40), "shop": shops.ravel().astype(str)})


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
def test_a_batch_with_respelt_ids_continues_them():
    ids = np.arange(5001, 5031)
    left, right = logs(ids.astype(str), 0), logs(ids, 1)
    linker = ssm.Linker(ssm.fit(left, right))
    linker.update(left, right)
    linker.update(*[logs(ids.astype(float).astype(str), 2)] * 2)
    linker.forget(left=[5001.0])
    assert "29 left and 30 right ids" in repr(linker)


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
@pytest.mark.parametrize("first", [5001.0, 12345678901.0])
def test_entities_keep_their_numbers_through_a_file_of_float_ids(tmp_path, first):
    tables = [logs(first + np.arange(30), seed) for seed in (0, 1)]
    before = ssm.resolve(tables)
    before.write(tmp_path / "entities.csv")
    assert "e+" not in (tmp_path / "entities.csv").read_text()
    after = ssm.resolve(tables, previous=tmp_path / "entities.csv").to_arrow()
    assert after.drop_columns("last_entity") == before.to_arrow()
