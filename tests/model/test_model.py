"""A given model: its oracle, its selections, its index and its file."""

import pickle
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linkage_cases import mixtures, shoppers, symbols, table, true
from scipy.optimize import linear_sum_assignment

import ssm_rs as ssm
from ssm_rs import _core, reference
from ssm_rs._engine.settings import SEARCH

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def sides():
    return [table(**side) for side in shoppers(60, overlap=0.7)]


@pytest.fixture(scope="module")
def model(sides):
    return ssm.fit(*sides)


def messy_table(random, size, shift):
    """Symbols, whole numbers, decimals and zoned times, with gaps, ties and uneven lengths."""
    ids = np.arange(size).repeat(random.integers(1, 12, size))
    seconds = 1_700_000_000 + 1234 * random.integers(2000, size=len(ids)) * (ids % 3 > 0)
    stamps = np.char.add(
        seconds.astype("datetime64[s]").astype(str), np.array(["+02:00", "-05:00"])[ids % 2]
    )
    columns = {
        "time": stamps,
        "shop": np.char.add("s", (ids % 5 + random.integers(4, size=len(ids))).astype(str)),
        "items": random.poisson(1 + ids % 7),
        "amount": random.normal(ids % 4 + shift).round(1),
    }
    gapped = {name: pa.array(x, mask=random.random(len(ids)) < 0.1) for name, x in columns.items()}
    return table(id=ids, **gapped)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([2, 7, 22]))
def test_every_view_gives_the_score_of_the_oracle(fit_every_view, seed, size):
    random = np.random.default_rng(seed)
    left, right = messy_table(random, 22, 0), messy_table(random, 21, 1)
    model = fit_every_view(left, right)
    fresh = messy_table(random, size, 0), right
    expected = reference.scores(*fresh, score=model)
    np.testing.assert_allclose(ssm.scores(*fresh, score=model), expected, rtol=2e-3)


@pytest.mark.parametrize("both", [symbols(20), mixtures(20, dimension=2, length=20)])
def test_counts_and_vectors_give_the_score_of_the_oracle(both):
    model = ssm.fit(*both)
    expected = reference.scores(*both, score=model)
    np.testing.assert_allclose(ssm.scores(*both, score=model), expected, rtol=1e-3)


def test_a_score_depends_on_its_two_sequences_alone(sides, model):
    left, right = shoppers(60, overlap=0.7)
    matrix = ssm.scores(*sides, score=model)
    for rows, columns in ((slice(3, 4), slice(5, 6)), (slice(0, 20), slice(30, 60))):
        few = [
            table(**{name: x[np.isin(side["id"], whole.ids[kept])] for name, x in side.items()})
            for side, whole, kept in zip((left, right), sides, (rows, columns), strict=True)
        ]
        assert ssm.scores(*few, score=model).tolist() == matrix[rows, columns].tolist()


def test_every_instruction_level_gives_the_same_model(sides, model):
    try:
        for level in _core.simd_levels():
            _core.force_simd_level(level)
            assert ssm.fit(*sides) == model
    finally:
        _core.force_simd_level(None)


def test_unseen_symbols_and_values_are_no_error(model):
    left, right = shoppers(60, seed=5)
    for side in (left, right):
        side["item"] = np.char.add("new", side["item"])
        side["amount"] = side["amount"] * 1e6
    assert true(ssm.match(table(**left), table(**right), k="all", score=model)) > 40


@pytest.mark.parametrize("block", [None, 7])
def test_selections_agree_with_the_matrix(block):
    both = symbols(50, length=30, overlap=0.6, block=block)
    model = ssm.fit(*both)
    matrix = ssm.scores(*both, score=model)
    finite = np.where(np.isinf(matrix), 1e6, matrix)
    best = matrix[linear_sum_assignment(finite)]
    total = ssm.match(*both, k="all", score=model).scores.sum()
    assert total == pytest.approx(best[np.isfinite(best)].sum())
    for top in (1, 3, 20):
        expected = np.sort(np.sort(matrix, axis=1)[:, :top], axis=None)
        found = ssm.nearest(*both, top=top, score=model).scores
        assert found.tolist() == expected[np.isfinite(expected)].tolist()
    ranked = np.sort(matrix, axis=None)
    assert ssm.fixed_test(*both, k=30, score=model).scores.tolist() == ranked[:30].tolist()
    assert len(ssm.fixed_test(*both, threshold=ranked[9], score=model)) == 10
    assert (ssm.match(*both, threshold=ranked[9], score=model).scores <= ranked[9]).all()


@pytest.mark.parametrize(
    "both",
    [symbols(1500, alphabet=64, overlap=0.7), [table(**s) for s in shoppers(1500, 30, 0.7)]],
    ids=["common tokens", "rare tokens"],
)
def test_the_index_finds_the_exact_links_and_says_that_it_was_used(both, monkeypatch):
    model = ssm.fit(*both)
    monkeypatch.setitem(SEARCH, "exact_pairs", 100)
    exact = ssm.match(*both, score=model, exact=True)
    assert (exact.exact, exact.candidate_recall) == (True, None)
    links, again = (ssm.match(*both, score=model, threads=threads) for threads in (1, 3))
    assert not links.exact
    assert links.candidate_recall > 0.95
    assert "--exact" in str(links)
    assert (again.pairs, again.probabilities.tolist()) == (
        links.pairs,
        links.probabilities.tolist(),
    )
    assert true(links) >= true(exact) - 10 > 800
    for rule, count in (({"k": "all"}, 1500), ({"k": 700}, 700), ({"k": 1500}, 1500)):
        forced = ssm.match(*both, score=model, **rule)
        assert (len(forced), forced.one_to_one, forced.exact) == (count, True, False)
        assert true(forced) >= min(true(exact), count) - 10
    assert true(ssm.nearest(*both, score=model)) >= true(exact) - 10


def test_a_stored_model_repeats_the_run(sides, tmp_path):
    first = ssm.match(*sides, fdr=0.2)
    first.score.save(tmp_path / "model")
    assert len(first)
    for copy in (ssm.Model.load(tmp_path / "model"), pickle.loads(pickle.dumps(first.score))):
        again = ssm.match(*sides, fdr=0.2, score=copy)
        assert (again.score, hash(again.score)) == (first.score, hash(first.score))
        assert again.to_arrow() == first.to_arrow()


def test_a_model_file_holds_no_id_and_no_symbol(tmp_path):
    left, right = shoppers(30)
    for side in (left, right):
        side["id"], side["item"] = (
            np.char.add("secret", side[c].astype(str)) for c in ("id", "item")
        )
    ssm.fit(table(**left), table(**right)).save(tmp_path / "model")
    assert b"secret" not in (tmp_path / "model").read_bytes()


def test_the_file_of_format_1_gives_its_scores():
    left, right = (ssm.read(FIXTURES / f"{side}.csv") for side in ("left", "right"))
    expected = np.loadtxt(FIXTURES / "scores-v1.txt")
    model = ssm.Model.load(FIXTURES / "v1.model")
    np.testing.assert_allclose(ssm.scores(left, right, score=model), expected, rtol=1e-4)


def test_a_damaged_file_is_refused(model, tmp_path):
    model.save(tmp_path / "model")
    (tmp_path / "model").write_bytes((tmp_path / "model").read_bytes()[:-9])
    with pytest.raises(ssm.InputError, match="damaged"):
        ssm.Model.load(tmp_path / "model")


def test_a_model_names_the_columns_that_it_lacks(model):
    with pytest.raises(ssm.InputError, match="item"):
        ssm.match(*symbols(5), score=model)
