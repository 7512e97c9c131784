"""The exponents against exact enumeration, a general optimiser and the theorems' orderings."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from ssm_rs import InputError, MatchWarning, Problem, theory
from ssm_rs.distributions import Bernoulli, Categorical, Normal
from ssm_rs.theory import _descent

seeds = st.integers(0, 2**32 - 1)


def random_problem(seed, k=None):
    rng = np.random.default_rng(seed)
    symbols, spread = rng.integers(2, 5), rng.choice([0.5, 2, 30])
    pool = [Categorical(p) for p in rng.dirichlet(np.full(symbols, spread), 5)]
    k = k or rng.integers(1, 3)
    right = pool[:k] + pool[3 : 3 + rng.integers(0, 2)]
    return Problem(pool[:3], right, *rng.choice([0.5, 1, 2, 3], 2))


def binary_g(a, xi, b, chi):
    def f(t):
        return special.xlogy(t, t)

    cells = f(a) + f(b) - f(a + b) + f(xi - a) + f(chi - b) - f(xi + chi - a - b)
    return cells - f(xi) - f(chi) + f(xi + chi)


def exact_log_error(p, q, alpha, beta, n):
    """Of test 1 on left (Bern p, Bern q) and right (Bern p), with ties counted as errors."""
    xi, chi = alpha * n, beta * n
    counts = np.arange(xi + 1)
    own, other = stats.binom.logpmf(counts, xi, p), stats.binom.logpmf(counts, xi, q)
    terms = stats.binom.logpmf(np.arange(chi + 1), chi, p)
    for b in range(chi + 1):
        g = binary_g(counts, xi, b, chi)
        order = np.argsort(g)
        within = np.searchsorted(g[order], g + 1e-9, side="right") - 1
        terms[b] += np.logaddexp.reduce(own + np.logaddexp.accumulate(other[order])[within])
    return np.logaddexp.reduce(terms)


def test_the_enumeration_meets_independent_values():
    known = {100: -5.301459433184175, 500: -19.821232037348487, 1000: -37.349797893050614}
    for n, value in {**known, 2000: -72.07505800655261}.items():
        assert exact_log_error(0.1, 0.3, 1, 2, n) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("p", "q", "alpha", "beta"),
    [
        (0.1, 0.3, 1, 2),
        (0.01, 0.3, 1, 2),
        (0.3, 0.01, 2, 1),
        (0.01, 0.99, 1, 1),
        (0.01, 0.99, 1, 5),
        (0.001, 0.6, 1, 3),
        (0.5, 0.999, 3, 1),
        (0.0, 0.4, 1, 2),
        (0.4, 1.0, 1, 1),
    ],
)
def test_the_true_exponent_is_the_slope_of_the_exact_error(p, q, alpha, beta):
    problem = Problem([Bernoulli(p), Bernoulli(q)], [Bernoulli(p)], alpha, beta)
    first, second = (exact_log_error(p, q, alpha, beta, n) for n in (300, 600))
    # The error's polynomial factor adds about log 2 to the drop.
    assert theory.fixed_exponents(problem).mismatch == pytest.approx(
        (first - second) / 300, abs=1 / 300
    )


def test_the_printed_exponent_of_nearly_disjoint_coins_is_a_grids_and_too_small():
    ones = special.expit(np.linspace(-11, 11, 400))
    order = np.argsort(binary_g(ones[:, None], 1, 5 * ones, 5), axis=None)

    def costs(p, q):
        left, right = (
            special.rel_entr(ones, r) + special.rel_entr(1 - ones, 1 - r) for r in (p, q)
        )
        return (left[:, None] + 5 * right).ravel()[order]

    least = (costs(0.01, 0.01) + np.minimum.accumulate(costs(0.99, 0.01))).min()
    problem = Problem([Bernoulli(0.01), Bernoulli(0.99)], [Bernoulli(0.01)], 1, 5)
    printed = theory.fixed_exponents(problem, published=True).mismatch
    assert 0.995 * least < printed <= least < theory.fixed_exponents(problem).mismatch


@settings(max_examples=12)
@given(seeds)
def test_the_exponents_are_ordered(seed):
    problem = random_problem(seed)
    true = theory.fixed_exponents(problem).mismatch
    exhaustive = theory.exhaustive_exponents(problem).mismatch
    assert 0 < true <= exhaustive * (1 + 1e-6)
    printed = theory.fixed_exponents(problem, published=True).mismatch
    assert printed <= theory.sequential_exponents(problem, threshold=0).mismatch


@settings(max_examples=10)
@given(seeds)
def test_exhaustive_search_gains_nothing_with_one_match(seed):
    problem = random_problem(seed, k=1)
    exhaustive = theory.exhaustive_exponents(problem).mismatch
    assert theory.fixed_exponents(problem).mismatch == pytest.approx(exhaustive, rel=1e-6)


def test_the_exhaustive_exponent_of_a_swap():
    pair = [Bernoulli(0.2), Bernoulli(0.5)]
    problem = Problem(pair, pair)
    # Swapping wins once either side's two types cross, and they meet at Bhattacharyya's cost.
    meeting = -2 * math.log(math.sqrt(0.2 * 0.5) + math.sqrt(0.8 * 0.5))
    assert theory.exhaustive_exponents(problem).mismatch == pytest.approx(meeting, rel=1e-6)


@settings(max_examples=20)
@given(seeds)
def test_the_sequential_exponent_falls_to_zero(seed):
    problem = random_problem(seed)
    _, closest = theory.best_sequential_thresholds(problem)
    levels = closest * np.array([0, 1e-10, 0.01, 0.3, 0.9, 1])
    values = [theory.sequential_exponents(problem, threshold=t).mismatch for t in levels]
    assert all(np.diff(values) < 0)
    assert values[1] == pytest.approx(values[0], rel=1e-3)
    assert values[-1] == 0
    best = theory.best_threshold(problem)
    assert theory.sequential_exponents(problem, threshold=best).mismatch == pytest.approx(
        best, rel=1e-7
    )


@pytest.mark.parametrize(
    ("p", "q"), [((0.2, 0.5, 0.3), (0.6, 0.1, 0.3)), ((0.5, 0.5, 0), (0, 0.3, 0.7))]
)
def test_the_sequential_exponent_against_a_general_optimiser(p, q):
    truth, weights = np.array([p, q]), np.array([[0.7], [2.0]])

    def types(x):
        return special.softmax(np.where(truth > 0, x.reshape(2, 3), -np.inf), axis=1)

    found = optimize.minimize(
        lambda x: (weights * special.rel_entr(types(x), truth)).sum(),
        np.zeros(6),
        constraints={"type": "ineq", "fun": lambda x: 0.03 - theory.gjs(*types(x), 0.7, 2)},
        tol=1e-12,
    )
    problem = Problem([Categorical(p)], [Categorical(q)], 0.7, 2)
    exponents = theory.fixed_exponents(problem, threshold=0.03)
    assert exponents == theory.Exponents(false_alarm=pytest.approx(found.fun, rel=1e-6))


def test_pruning_finds_the_least_pair():
    rng = np.random.default_rng(1)
    pool = [Categorical(p) for p in rng.dirichlet(np.full(3, 0.3), 12)]
    whole = Problem(pool[:6], pool[6:], 1, 4)
    threshold = theory.population_scores(whole).min() / 50
    each = [
        theory.fixed_exponents(Problem([p], [q], 1, 4), threshold=threshold).false_alarm
        for p, q in itertools.product(whole.left, whole.right)
    ]
    assert theory.fixed_exponents(whole, threshold=threshold).false_alarm == pytest.approx(
        min(each)
    )


def test_each_test_combines_the_exponents_as_its_theorem_says():
    problem = Problem.named("S3")
    near = theory.sequential_exponents(problem, threshold=0.001)
    assert near == theory.Exponents(near.mismatch, None, None, near.mismatch)
    assert theory.fixed_exponents(problem, threshold=0.001) == theory.Exponents(
        0.001, 0.001, None, 0.001
    )
    assert theory.sequential_exponents(problem, threshold=(0.001, 0.08)) == theory.Exponents(
        near.mismatch, 0.08, None, near.mismatch
    )


def test_the_continuous_exponent_stays_zero_beyond_the_closest_pair():
    problem = Problem.named("C3")
    m = theory.best_sequential_thresholds(problem)[1]
    assert theory.best_threshold(problem) == m / 2
    assert theory.fixed_exponents(problem, threshold=m / 2).bayesian == pytest.approx(
        5 * m * m / 256
    )
    assert theory.sequential_exponents(problem, threshold=m + 0.1).mismatch == 0
    printed = theory.sequential_exponents(problem, threshold=m + 0.1, published=True)
    assert printed.mismatch == pytest.approx(5 * 0.01 / 64)


@settings(max_examples=15)
@given(seeds)
def test_the_continuous_exhaustive_exponent_against_its_definition(seed):
    rng = np.random.default_rng(seed)
    pool = [Normal(rng.normal(), rng.uniform(0.2, 3)) for _ in range(5)]
    k = int(rng.integers(1, 4))
    problem = Problem(pool[:3], pool[:k] + pool[3 : 3 + rng.integers(0, 2)])
    scores = theory.population_scores(problem)
    largest = [
        scores[lefts, rights].max()
        for lefts in itertools.combinations(range(3), k)
        for rights in itertools.permutations(range(len(problem.right)), k)
        if list(zip(lefts, rights, strict=True)) != problem.matches
    ]
    assert theory.exhaustive_exponents(problem).mismatch == pytest.approx(min(largest) ** 2 / 128)


@pytest.mark.parametrize("only", [Bernoulli(0.3), Normal(0, 1)])
def test_with_no_unmatched_pair_nothing_can_be_confused(only):
    problem = Problem([only], [only])
    assert theory.fixed_exponents(problem).mismatch == math.inf
    assert theory.fixed_exponents(problem, published=True).mismatch == math.inf
    assert theory.exhaustive_exponents(problem).mismatch == math.inf
    assert theory.sequential_exponents(problem, threshold=0.1).mismatch == math.inf
    assert theory.best_threshold(problem) == math.inf


def test_disjoint_distributions():
    certain = Problem([Bernoulli(0), Bernoulli(1)], [Bernoulli(0)])
    assert theory.fixed_exponents(certain).mismatch == math.inf
    assert theory.sequential_exponents(certain, threshold=1.38).mismatch == math.inf
    assert theory.sequential_exponents(certain, threshold=1.39).mismatch == 0
    assert theory.best_threshold(certain) == pytest.approx(2 * math.log(2))
    # The only error is a tie, when the matched sequences share no symbol either.
    coin = Categorical([0.3, 0.7, 0])
    tied = Problem([coin, Categorical([0, 0, 1])], [coin], 1, 2)
    assert theory.fixed_exponents(tied).mismatch == pytest.approx(-math.log(0.3 * 0.7**2), rel=1e-5)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(_descent, "MOST_STEPS", 2)
    with pytest.warns(MatchWarning, match="did not converge"):
        theory.fixed_exponents(Problem.named("S3"))


def test_bad_arguments():
    problem, strangers = Problem.named("S3"), Problem([Bernoulli(0.1)], [Bernoulli(0.2)])
    many = [Bernoulli(p) for p in np.linspace(0, 1, 200)]
    for call, message in [
        (lambda: theory.fixed_exponents("S3"), "must be a Problem"),
        (lambda: theory.fixed_exponents(problem, threshold=-1), "0 or more"),
        (lambda: theory.fixed_exponents(problem, threshold=math.nan), "finite"),
        (lambda: theory.sequential_exponents(problem, threshold=(0.2, 0.1)), "rising"),
        (lambda: theory.fixed_exponents(strangers), "no match"),
        (lambda: theory.sequential_exponents(strangers, threshold=0.1), "no match"),
        (lambda: theory.exhaustive_exponents(Problem(many, many)), r"T_K = 7\.8866e\+374"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
