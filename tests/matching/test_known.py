"""Pairs that are known to be true or false: how they are read, obeyed and cross-validated."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.optimize import linear_sum_assignment

import ssm_rs as ssm
from ssm_rs._matching import constrained
from ssm_rs._results.write import write_table

LEFT = {"a": "xxxxy", "b": "yyyyz", "c": "zzzzx"}
RIGHT = {"p": "xxxyy", "q": "yyyzz", "r": "zzzxx"}


def counts(size, length, seed=0, extra=0, block=None):
    """Two sides in which i matches i, and the right has `extra` strangers."""
    rng = np.random.default_rng(seed)
    habits = rng.dirichlet(np.ones(20), size + extra)
    return [
        ssm.Database.from_counts(
            rng.multinomial(length, habits[:n]), block=block and np.arange(n) % block
        )
        for n in (size, size + extra)
    ]


def table(true, false):
    rows = [(*pair, "yes") for pair in true] + [(*pair, "no") for pair in false]
    return pd.DataFrame(rows, columns=["left_id", "right_id", "match"])


def best_total(scores, true, false, k, threshold):
    """The least total by trying every set of pairs."""
    rows, columns = scores.shape
    totals = []
    for partners in itertools.product(range(-1, columns), repeat=rows):
        pairs = {(i, j) for i, j in enumerate(partners) if j >= 0}
        is_valid = len({j for _, j in pairs}) == len(pairs) and true <= pairs and not false & pairs
        if is_valid and k in (None, len(pairs)):
            totals.append(sum(scores[pair] - (threshold or 0) for pair in pairs))
    return min(totals)


@pytest.mark.parametrize("score", ["js", ssm.Profile(), "auto"], ids=str)
@pytest.mark.parametrize("rule", ["all", 3, "threshold"])
@pytest.mark.parametrize("seed", range(3))
def test_the_result_is_the_best_that_obeys_them(score, rule, seed):
    sides = counts(4, 40, seed, extra=1)
    score = ssm.fit(*sides) if score == "auto" else score
    scores = ssm.scores(*sides, score=score)
    true, false = {(0, 1 + seed)}, {(1, 1), (2, 2), (3, 3), (3, 4)}
    threshold = float(np.quantile(scores, 0.6)) if rule == "threshold" else None
    k = None if rule == "threshold" else rule
    links = ssm.match(*sides, k=k, threshold=threshold, score=score, known=table(true, false))
    assert true <= set(links.pairs)
    assert not false & set(links.pairs)
    assert links.one_to_one
    assert links.exact
    assert list(links.scores) == pytest.approx(sorted(scores[pair] for pair in links), abs=1e-6)
    expected = best_total(scores, true, false, 4 if k == "all" else k, threshold)
    assert (links.scores - (threshold or 0)).sum() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_among_many_a_false_pair_is_avoided_on_lists_unless_exact(monkeypatch, exact):
    monkeypatch.setattr(constrained, "_MOST_LISTED", 100)
    sides, false = counts(120, 60, block=2), [(i, i) for i in range(10)]
    links = ssm.match(*sides, k="all", score="js", known=table([(20, 22)], false), exact=exact)
    scores = ssm.scores(*sides, score="js")
    kept, scores[20], scores[range(10), range(10)] = scores[20, 22], np.inf, np.inf
    scores[20, 22] = kept
    assert (len(links), links.exact) == (120, exact)
    assert links.scores.sum() == pytest.approx(scores[linear_sum_assignment(scores)].sum())


@pytest.mark.parametrize("score", ["js", "auto"])
def test_they_are_obeyed_under_fdr(score):
    links = ssm.match(*counts(60, 300), score=score, known=table([(0, 1)], [(2, 2)]))
    assert not {(0, 0), (1, 1), (2, 2)} & set(links.pairs)
    assert links.probabilities[links.pairs.index((0, 1))] == 1
    assert len(links) > 50


@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "jsonl", "parquet", "arrow", "xlsx"])
def test_a_reviewed_list_of_candidates_is_read_in_every_format(tmp_path, suffix):
    candidates = ssm.nearest(LEFT, RIGHT, top=3).to_arrow()
    marks = {("a", "q"): " Yes", ("c", "r"): "N"}
    pairs = zip(*(candidates[name].to_pylist() for name in ("left_id", "right_id")), strict=True)
    path = tmp_path / f"reviewed.{suffix}"
    write_table(candidates.append_column("Match", [[marks.get(pair) for pair in pairs]]), path)
    links = ssm.match(LEFT, RIGHT, k="all", known=path)
    assert sorted(links) == [("a", "q"), ("b", "r"), ("c", "p")]


@pytest.mark.parametrize(
    "known",
    [
        [("a", "q"), ("a", "q")],
        {"a": "q"},
        pa.table({"id": ["a"], "match": ["q"]}),
        pa.table({"match": [True, None], "one": ["a", "a"], "other": ["q", "p"]}),
        pd.DataFrame({"l": ["a", "a", "a"], "r": ["q", "p", "r"], "match": [1, 0, np.nan]}),
    ],
)
def test_the_forms_of_known(known):
    assert ssm.match(LEFT, RIGHT, k=1, score="js", known=known).pairs == [("a", "q")]


@pytest.mark.parametrize(
    ("known", "k", "message"),
    [
        ([("a", "p"), ("a", "q")], 2, "left id 'a' has two true partners, 'p' and 'q'"),
        ([("a", "p"), ("b", "p")], 2, "right id 'p' has two true partners"),
        (table([("a", "p")], [("a", "p")]), 2, "both yes and no"),
        ([("a", "r")], 2, "different blocks"),
        ([("a", "p"), ("b", "q")], 1, "k must be from 2 to 3"),
        (table([], [("c", "r")]), 3, "allow only 2"),
        (pa.table({"l": ["a"], "r": ["p"], "match": ["maybe"]}), 2, "row 0.*'maybe'"),
        (["ap"], 2, "known must be"),
        ("no-such-file.csv", 2, "known: no-such-file.csv"),
    ],
)
def test_contradictions_and_bad_input_are_named(known, k, message):
    left, right = (ssm.Database.from_sequences(side, block="nns") for side in (LEFT, RIGHT))
    with pytest.raises(ssm.InputError, match=message):
        ssm.match(left, right, k=k, score="js", known=known)


@pytest.mark.parametrize(
    ("known", "message"),
    [([("p", "a")], "left ids first"), ([("a", "P")], "spelt alike"), ([], "no pair")],
)
def test_pairs_that_cannot_be_used_get_a_warning(known, message):
    with pytest.warns(ssm.MatchWarning, match=message):
        links = ssm.match(LEFT, RIGHT, k="all", score="js", known=known)
    assert links.pairs == ssm.match(LEFT, RIGHT, k="all", score="js").pairs


@pytest.mark.parametrize("header", ["", "l,r\n"])
def test_the_first_line_of_a_file_is_a_pair_if_it_holds_ids(tmp_path, header):
    (tmp_path / "known.csv").write_text(f"{header}a,q\nb,p\n")
    links = ssm.match(LEFT, RIGHT, k=2, score="js", known=tmp_path / "known.csv")
    assert sorted(links) == [("a", "q"), ("b", "p")]


def test_fit_learns_what_match_learns():
    sides, known = counts(40, 30), [(i, i) for i in range(9)]
    model = ssm.fit(*sides, known=known[::-1])
    assert model == ssm.match(*sides, known=known).score != ssm.fit(*sides)
    with pytest.raises(ssm.InputError, match="right side too"):
        ssm.fit(sides[0], known=known)


def test_cross_validation_does_not_count_what_it_was_told():
    sides = counts(60, 300)
    # The first ten pairs are clear. The other ten contradict the data, so none is found unaided.
    known = [(i, i) for i in range(10)] + [(i, i + 20) for i in range(10, 20)]
    links = ssm.match(*sides, score="js", known=known)
    assert set(known) <= set(links.pairs)
    expected = "precision 50.0% (10 of 20), recall 50.0% (10 of 20)"
    assert expected in repr(pickle.loads(pickle.dumps(links)))
    assert "cross-validation needs 10" in repr(ssm.match(*sides, score="js", known=known[:9]))


def test_half_the_pairs_of_crossrepo_help_to_find_the_others(real_data):
    folder = real_data / "crossrepo"
    truth = list(pd.read_csv(folder / "truth.csv", dtype=str).itertuples(index=False, name=None))
    known, others = truth[::2], truth[1::2]
    links = ssm.match(folder / "left.csv.gz", folder / "right.csv.gz", k="all", known=known)
    assert links.evaluate(others).recall >= 0.45
