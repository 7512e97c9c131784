"""Every score, rule and executor, with and without the index, against the oracle."""

import numpy as np
import pytest
from clusters import start
from distributed import Client
from scipy.optimize import linear_sum_assignment

import ssm_rs as ssm
from ssm_rs import reference
from ssm_rs._engine.settings import SEARCH

SIZE, PARTNERS = 48, 36
SCORES = {
    "gjs": ssm.GJS(),
    "js": ssm.JS(),
    "profile": ssm.Profile(),
    "mmd": ssm.MMD(),
    "density": ssm.Density(0.5),
    "model": None,
    "indexed model": None,
}


@pytest.fixture(scope="module", params=["one thread", "three threads", "dask"])
def executor(request):
    if request.param != "dask":
        yield {"threads": 1 if request.param == "one thread" else 3}
        return
    with start(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield {"client": client}


@pytest.fixture(params=SCORES)
def case(request, monkeypatch):
    """Two sides whose first sequences are partners, a score, the oracle's matrix, and exactness."""
    random, score = np.random.default_rng(0), SCORES[request.param]
    owners = np.arange(SIZE), np.r_[:PARTNERS, SIZE : 2 * SIZE - PARTNERS]
    if request.param in ("mmd", "density"):
        means = random.uniform(0, 40, (2 * SIZE, 1, 2))
        sides = [
            ssm.Database.from_sequences(random.normal(means[o], 1, (SIZE, 30, 2))) for o in owners
        ]
    else:
        habits = random.dirichlet(np.full(60, 0.2), 2 * SIZE)
        sides = [ssm.Database.from_counts(random.multinomial(80, habits[own])) for own in owners]
    score = score or ssm.fit(*sides)
    if request.param == "indexed model":
        monkeypatch.setitem(SEARCH, "exact_pairs", 5)
    return sides, score, reference.scores(*sides, score=score), request.param != "indexed model"


def least_total(matrix, k=None, threshold=None):
    """Stand-in partners take up what stays alone."""
    if threshold is not None:
        gains = np.minimum(matrix - threshold, 0)
        return gains[linear_sum_assignment(gains)].sum()
    padded = np.pad(matrix, (0, SIZE - k))
    padded[SIZE:, SIZE:] = np.inf
    return padded[linear_sum_assignment(padded)].sum()


@pytest.mark.filterwarnings("ignore:a true pair scores")
def test_every_rule_gives_the_answer_of_the_oracle(case, executor):
    sides, score, matrix, is_exact = case
    ranked = np.sort(matrix, axis=None)
    threshold = float(ranked[19:21].mean())

    def run(call, exact, **rule):
        found = call(*sides, score=score, **rule, **executor)
        assert found.exact == exact
        assert found.scores == near([matrix[pair] for pair in found])
        return found

    def near(expected):
        return pytest.approx(expected, rel=2e-3, abs=1e-9)

    assert run(ssm.fixed_test, True, k=30).scores == near(ranked[:30])
    assert run(ssm.fixed_test, True, threshold=threshold).scores == near(ranked[:20])
    assert run(ssm.match, is_exact, k=20).scores.sum() == near(least_total(matrix, 20))
    within = run(ssm.match, is_exact, threshold=threshold).scores
    assert (within - threshold).sum() == near(least_total(matrix, threshold=threshold))
    everyone, closest = run(ssm.match, is_exact, k="all"), run(ssm.nearest, is_exact, top=2)
    assert (len(everyone), everyone.one_to_one, len(closest)) == (SIZE, True, 2 * SIZE)
    if is_exact:
        assert everyone.scores.sum() == near(least_total(matrix, SIZE))
        assert closest.scores == near(np.sort(np.sort(matrix)[:, :2], axis=None))
    partners = {(at, at) for at in range(PARTNERS)}
    links = set(run(ssm.match, is_exact, fdr=0.1))
    assert len(links & partners) >= max(0.8 * len(links), PARTNERS / 2)
    assert len(partners - set(closest)) <= 1


def test_the_exhaustive_test_never_uses_the_index(case):
    sides, score, _, _ = case
    found = ssm.exhaustive_test(*sides, k=SIZE, score=score)
    assert found.exact
    if sides[0].kind == "discrete":
        assert found.pairs == ssm.match(*sides, k=SIZE, score=score, exact=True).pairs
