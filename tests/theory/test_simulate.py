"""Simulation against exact probabilities and against the plain oracle's loop."""

import math

import numpy as np
import pytest
from scipy import stats

import ssm_rs as ssm
from ssm_rs import InputError, MatchWarning, Problem, reference, simulate, theory
from ssm_rs.distributions import Bernoulli, Categorical, Exponential, Normal, Uniform

COINS = Problem([Bernoulli(0.1), Bernoulli(0.3)], [Bernoulli(0.1)], alpha=0.5, beta=1.25)


def agrees(estimate, value, spread=0.0):
    """Within twice the 95% interval, and four of the other side's standard errors."""
    return abs(estimate.value - value) <= estimate.high - estimate.low + 4 * spread


@pytest.mark.parametrize("n", [9, 60])
def test_fixed_tests_meet_the_exact_probabilities(n):
    xi, chi = math.ceil(n / 2), math.ceil(1.25 * n)
    left, right = (
        ssm.Database.from_counts([[size - ones, ones] for ones in range(size + 1)])
        for size in (xi, chi)
    )
    scores = ssm.scores(left, right, score=ssm.GJS(n))
    true, rival = scores[:, None, :], scores[None, :, :]
    laws = [
        stats.binom.pmf(range(size + 1), size, p) for size, p in ((xi, 0.1), (xi, 0.3), (chi, 0.1))
    ]
    mass = np.einsum("a,b,c->abc", *laws)

    known = simulate(COINS, n=n, trials=50_000)
    assert agrees(known.mismatch, mass[rival < true].sum())  # a tie goes to the first position
    assert known.bayesian == known.mismatch
    assert known.false_reject is known.false_alarm is None
    assert known.stopping_time.value == n

    unknown = simulate(COINS, n=n, threshold=0.01, trials=50_000)
    assert agrees(unknown.false_reject, mass[(true > 0.01) & (rival > 0.01)].sum())
    assert agrees(unknown.mismatch, (mass * (rival <= 0.01)).sum())
    assert agrees(unknown.bayesian, 1 - mass[(true <= 0.01) & (rival > 0.01)].sum())

    strangers = Problem([Bernoulli(0.3)], [Bernoulli(0.1)], 0.5, 1.25)
    alarms = simulate(strangers, n=n, threshold=0.01, trials=50_000)
    assert agrees(alarms.false_alarm, (mass * (rival <= 0.01)).sum())
    assert alarms.mismatch is alarms.bayesian is None


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
@pytest.mark.parametrize(
    ("name", "n", "threshold"),
    [("S3", 15, 0.03), ("S3", 40, (0.02, 0.05)), ("C1", 8, 0.03), ("C1", 15, (0.02, 0.05))],
)
def test_sequential_tests_agree_with_the_public_call(name, n, threshold):
    problem, runs = Problem.named(name), 150
    k = None if isinstance(threshold, tuple) else len(problem.matches)
    results = [
        ssm.sequential_test(
            *problem.sample(1500, seed), n=n, threshold=threshold, k=k, alpha=1, beta=2
        )
        for seed in range(runs)
    ]
    times = np.array([result.stopping_time for result in results])
    errors = np.mean([sorted(result.pairs) != problem.matches for result in results])
    outcome = simulate(problem, test="sequential", n=n, threshold=threshold, trials=3000)
    assert outcome.unstopped == 0
    assert agrees(outcome.stopping_time, times.mean(), stats.sem(times))
    assert agrees(outcome.bayesian, errors, math.sqrt(errors * (1 - errors) / runs))


@pytest.mark.parametrize(
    "problem",
    [
        Problem([Normal(1, 4), Exponential(2), Uniform(0, 3)], [Normal(1, 4), Uniform(0, 3)]),
        Problem([stats.gamma(2), stats.t(2, 1)], [stats.gamma(2)], sigma=2),
        Problem.from_pilot(np.random.default_rng(0).normal(size=(2, 12, 2))),
        Problem.from_pilot(np.random.default_rng(0).integers(9, size=(17, 12))),
    ],
    ids=["families", "scipy", "vectors", "many"],
)
def test_every_kind_of_source_agrees_with_the_oracle(problem):
    k, score, runs = len(problem.matches), None, 200
    if problem.kind == "continuous":
        score = ssm.MMD(problem.sigma)
    n = 60 if k > 10 else 14
    results = [reference.fixed_test(*problem.sample(n, s), k=k, score=score) for s in range(runs)]
    errors = np.mean([sorted(result.pairs) != problem.matches for result in results])
    assert 0.05 < errors < 0.95
    outcome = simulate(problem, n=n, trials=2000)
    assert agrees(outcome.mismatch, errors, math.sqrt(errors * (1 - errors) / runs))


@pytest.mark.parametrize("name", ["S1", "C2"])
@pytest.mark.parametrize(("test", "threshold"), [("fixed", None), ("sequential", 0.02)])
def test_the_seed_alone_decides(name, test, threshold):
    def run(**options):
        problem = Problem.named(name)
        return simulate(problem, n=20, test=test, threshold=threshold, trials=1500, **options)

    assert run(seed=5, threads=1) == run(seed=5, threads=3) != run(seed=6)


def test_both_exhaustive_methods_err_alike_and_less_than_test_1():
    first, assigned, enumerated = (
        simulate(Problem.named("C1"), n=15, test=test, trials=1500).mismatch
        for test in ("fixed", "exhaustive", "enumeration")
    )
    assert assigned == enumerated
    assert 0 < assigned.value < first.low


def test_unstopped_runs_are_counted_apart():
    with pytest.warns(MatchWarning, match="100 of 100 runs had not stopped"):
        never = simulate(COINS, n=10, test="sequential", threshold=0, trials=100, max_n=50)
    assert (never.unstopped, never.mismatch.value, never.stopping_time) == (100, 0, None)
    with pytest.warns(MatchWarning, match="had not stopped"):
        once = simulate(COINS, n=10, test="sequential", threshold=0.01, trials=100, max_n=9)
    assert 0 < once.unstopped < 100
    assert once.stopping_time.value == 9


def test_a_callback_hears_of_progress_and_can_cancel():
    heard = []
    simulate(COINS, n=10, trials=5000, progress=lambda *now: heard.append(now))
    assert heard[-1] == (5000, 5000)
    with pytest.raises(ZeroDivisionError):
        simulate(COINS, n=10, trials=10**12, progress=lambda *_: 1 / 0)


def test_only_the_corrected_condition_keeps_its_promise_with_100_symbols():
    even = Categorical(np.full(100, 0.01))
    problem = Problem([even], [even])

    def stopping_time(published):
        threshold = theory.smallest_threshold(problem, n=1000, published=published)
        return simulate(problem, n=1000, test="sequential", threshold=threshold, trials=100)

    assert stopping_time(published=False).stopping_time.high <= 1000
    assert 3000 < stopping_time(published=True).stopping_time.value < 4000


@pytest.mark.parametrize(
    ("problem", "threshold"),
    [
        (Problem.named("S3"), 0.03),
        (Problem.named("S3"), (0.02, 0.03)),
        (Problem.named("C3"), 0.1),
        (Problem.named("C3"), (0.07, 0.1)),
        (Problem([Bernoulli(0.1)], [Bernoulli(0.6)]), (0.0, 0.05)),
    ],
)
def test_the_stopping_conditions_are_solved_and_hold(problem, threshold):
    n = theory.smallest_n(problem, threshold=threshold)
    before, at = (theory.stopping_bound(problem, n=m, threshold=threshold) for m in (n - 1, n))
    assert at <= 1 < before
    low, upper = threshold if isinstance(threshold, tuple) else (threshold, None)
    assert theory.smallest_threshold(problem, n=n, upper=upper) <= low
    assert theory.smallest_threshold(problem, n=n - 1, upper=upper) > low
    outcome = simulate(problem, n=n, test="sequential", threshold=threshold, trials=10)
    assert outcome.stopping_time.value <= n


def test_the_stopping_condition_by_hand():
    problem, g = Problem.named("S1"), (math.log(1001) + math.log(2000)) / 999
    for published, rate in ((True, 0.04 - g), (False, 0.04 - 2 * g)):
        bound = theory.stopping_bound(problem, n=1000, threshold=0.04, published=published)
        assert bound == pytest.approx(2 * math.exp(-999 * rate) / (1 - math.exp(-rate)), rel=1e-9)
    suggested = theory.smallest_threshold(problem, n=1000, published=True)
    assert suggested == pytest.approx(math.log(2) / 999 + g)
    assert theory.stopping_bound(problem, n=1000, threshold=suggested, published=True) > 1000
    assert theory.smallest_n(problem, threshold=0) == math.inf
    assert theory.smallest_n(problem, threshold=(0.001, 0.01)) == math.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 1, "test": "sequential", "threshold": 0.1}, "n must be"),
        ({"trials": 0}, "trials"),
        ({"seed": -1}, "seed"),
        ({"test": "best"}, "test must be one of"),
        ({"test": "sequential"}, "needs a threshold"),
        ({"threshold": (0.1, 0.2)}, "belongs to"),
        ({"threshold": math.nan}, "finite"),
        ({"test": "exhaustive", "threshold": 0.1}, "no threshold"),
        ({"max_n": 5}, "belongs to"),
        ({"test": "sequential", "threshold": 0.1, "max_n": 3}, "max_n"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        simulate(COINS, **{"n": 10, **options})
