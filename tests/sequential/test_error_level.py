"""The sequential test from an error level: against its oracle, as a stream, and on broken data."""

import itertools
import json
import math
import pickle
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import ssm_rs as ssm
from ssm_rs import reference
from ssm_rs._cli import main
from ssm_rs.reference._elimination import log_evidence

HABITS = np.array([[7, 1, 1, 1], [1, 7, 1, 1], [1, 1, 7, 1], [1, 1, 5, 3], [3, 3, 2, 2]]) / 10
TRUTH = [(0, 0), (1, 1), (2, 2), (3, 3)]


def symbols(rows, length, seed):
    rng = np.random.default_rng(seed)
    return np.array([rng.choice(4, length, p=HABITS[row]) for row in rows])


def both_sides(length=3000):
    return symbols(range(4), length, 0), symbols(range(4), length, 1)


def random_case(seed):
    """Data and settings that cover each branch of the rule, with wrong settings among them."""
    rng = np.random.default_rng(seed)
    dimension, (lefts, rights) = [0, 0, 0, 1, 2, 4][seed % 6], rng.integers(1, 5, 2)
    sources = rng.permutation(6)[:lefts], rng.permutation(6)[:rights]
    table = rng.dirichlet(np.full(rng.choice([3, 40]), 0.2), 6)
    centres = rng.normal(0, 2, (6, dimension))

    def draw(source):
        if dimension:
            return rng.normal(centres[source], 0.3, (rng.integers(120, 160), dimension))
        return rng.choice(table.shape[1], rng.integers(400, 500), p=table[source])

    blocks = rng.random() < 0.25
    sides = [
        ssm.Database.from_sequences(list(map(draw, side)), block=side % 2 if blocks else None)
        for side in sources
    ]
    shared = len(set(sources[0]) & set(sources[1]))
    rule = {
        "error": rng.choice([0.01, 0.4]),
        "tolerance": rng.choice([0, 0, 0.1]),
        "adaptive": rng.random() < 0.5,
        "alpha": rng.choice([1, 1, 2 / 3, 2.5]),
        "max_n": rng.choice([None, None, 37]),
    }
    if shared and rng.random() < 0.6:
        rule["k"] = shared if blocks else min(shared + (rng.random() < 0.3), lefts, rights)
    if "k" not in rule or rng.random() < 0.3:
        rule["separation"] = 1.0 if dimension else 0.5
    return sides, rule


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
def test_the_core_stops_where_the_oracle_does():
    stopped = 0
    for seed in range(60):
        sides, rule = random_case(seed)
        ours, theirs = (each.sequential_test(*sides, **rule) for each in (ssm, reference))
        for name in ("stopping_time", "observations"):
            assert getattr(ours, name) == getattr(theirs, name), (seed, name)
        assert sorted(ours.pairs) == sorted(theirs.pairs), seed
        assert set(theirs.provisional) <= set(ours.provisional)
        np.testing.assert_allclose(ours.scores, theirs.scores, atol=1e-10)
        stopped += ours.stopped
    assert 30 < stopped < 60


def test_the_core_and_the_oracle_agree_beyond_the_tabulated_counts():
    rng = np.random.default_rng(0)
    left, right = ([rng.random(30_000) < p for p in side] for side in ([0.1, 0.115], [0.1]))
    ours, theirs = (each.sequential_test(left, right, k=1) for each in (ssm, reference))
    assert ours.stopping_time == theirs.stopping_time > 5000


@pytest.mark.parametrize(
    ("p", "q", "tolerance"),
    [
        ([0.5, 0.3, 0.2], [0.5, 0.3, 0.2], 0),
        ([0.5, 0.3, 0.2], [0.3, 0.4, 0.3], 0.2),
        ([0.3, 0.0, 0.7], [0.0, 0.3, 0.7], 0.3),
    ],
)
def test_the_evidence_against_a_true_pair_has_a_mean_of_at_most_one(p, q, tolerance):
    def outcomes(total, law):
        counts = [c for c in itertools.product(range(total + 1), repeat=3) if sum(c) == total]
        return zip(np.array(counts, float), stats.multinomial(total, law).pmf(counts), strict=True)

    for lengths, share in [((1, 1), 0.5), ((5, 5), 0.5), ((3, 6), 1 / 3), ((2, 7), 0.5)]:
        mean = sum(
            chance_a * chance_b * math.exp(log_evidence(a, b, share, tolerance))
            for a, chance_a in outcomes(lengths[0], p)
            for b, chance_b in outcomes(lengths[1], q)
        )
        assert 0.05 < mean <= 1 + 1e-12


@pytest.mark.parametrize("rule", [{"k": 4}, {"separation": 0.2}])
def test_an_adaptive_stream_asks_only_for_the_sequences_in_doubt(rule):
    data = dict(zip(("left", "right"), both_sides(), strict=True))
    whole = ssm.sequential_test(*data.values(), **rule)
    test = ssm.SequentialTest(range(4), range(4), kind="discrete", adaptive=True, **rule)
    given = {side: [0] * 4 for side in data}
    while not test.status.stopped:
        more = {side: {} for side in data}
        for side, ids in test.status.waiting_for.items():
            for id_ in ids:
                more[side][id_] = data[side][id_, given[side][id_] :][:1]
                given[side][id_] += 1
        test.update(**more)
    found = test.status
    assert sorted(found.pairs) == sorted(whole.pairs) == TRUTH
    assert found.stopping_time == whole.stopping_time
    assert whole.observations == 8 * whole.stopping_time
    assert found.observations == sum(map(sum, given.values())) < whole.observations


@pytest.mark.parametrize("dimension", [0, 1, 2])
@pytest.mark.parametrize("adaptive", [False, True])
def test_splitting_and_saving_change_nothing(dimension, adaptive, tmp_path):
    sides, rng = both_sides(600), np.random.default_rng(2)
    if dimension:
        sides = [side[..., None] + rng.normal(0, 0.3, (4, 600, dimension)) for side in sides]
    rule = {"k": 4, "adaptive": adaptive, "beta": 5 / 6, "trace": 6}
    whole = ssm.sequential_test(*sides, **rule)
    kind = "continuous" if dimension else "discrete"
    test = ssm.SequentialTest(range(4), range(4), kind=kind, **rule)
    cuts = [np.sort([0, *rng.integers(600, size=9), 600]) for _ in sides]
    for part in range(10):
        test.update(*(s[:, c[part] : c[part + 1]] for s, c in zip(sides, cuts, strict=True)))
        test.save(tmp_path / "t")
        test = pickle.loads(pickle.dumps(ssm.SequentialTest.load(tmp_path / "t")))
    found = test.status
    assert whole.stopped
    assert (found.pairs, found.observations) == (whole.pairs, whole.observations)
    np.testing.assert_allclose(found.trace.tolist(), whole.trace.tolist(), atol=1e-10)
    assert whole.trace["undecided"][[0, -1]].tolist() == [16, 0]


def test_the_scores_are_those_of_what_was_read():
    found = ssm.sequential_test(*both_sides(), k=4, adaptive=True, score="js")
    assert [found.explain(*pair).score for pair in found] == pytest.approx(found.scores)
    assert f"has read {found.observations:,} observations" in repr(found)


def test_data_that_end_first_give_no_decision():
    left, right = both_sides(25)
    found = ssm.sequential_test(left, right, k=4, adaptive=True)
    assert (found.stopped, found.pairs, found.step) == (False, [], 25)
    assert len(found.provisional) == 4
    assert found.undecided > 0
    assert found.waiting_for["left"]


def test_a_tolerance_lets_true_pairs_differ():
    rng = np.random.default_rng(0)
    left = [rng.random(40_000) < p for p in (0.2, 0.5, 0.8)]
    right = [rng.random(40_000) < p + 0.1 for p in (0.2, 0.5, 0.8)]
    assert ssm.sequential_test(left, right, separation=0.04).pairs == []
    found = ssm.sequential_test(left, right, separation=0.2, tolerance=0.1)
    assert sorted(found.pairs) == TRUTH[:3]


@pytest.mark.parametrize("adaptive", [False, True])
def test_too_large_a_k_is_noticed(adaptive):
    left, right = symbols([0, 1, 2], 3000, 0), symbols([0, 1, 4], 3000, 1)
    with pytest.warns(ssm.MatchWarning, match="fewer than k=3 pairs survive"):
        found = ssm.sequential_test(left, right, k=3, adaptive=adaptive)
    assert (found.stopped, sorted(found.pairs)) == (True, TRUTH[:2])
    assert "not guaranteed" in repr(found)


def autoregressive(side):
    noise = np.random.default_rng(int(side.sum())).normal(size=side.shape)
    walk = itertools.accumulate(noise.T, lambda last, step: 0.95 * last + 0.3 * step)
    return np.array(list(walk)).T + 3 * np.arange(4)[:, None]


@pytest.mark.parametrize(
    ("spoil", "symptom"),
    [
        (lambda side: np.sort(side), "later observations"),
        (lambda side: np.hstack([side[:, :500], (side[:, 500:] + 1) % 4]), "later observations"),
        (lambda side: np.repeat(side[:, :100], 2, axis=1), "repeats the one before"),
        (lambda side: np.arange(400) % 2 + np.arange(4)[:, None], "repeats the one before"),
        (autoregressive, "i.i.d."),
    ],
)
def test_data_that_are_plainly_not_iid_get_one_warning(spoil, symptom):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ssm.sequential_test(*map(spoil, both_sides(1000)), k=4)
    (message,) = [str(each.message) for each in caught if "does not look" in str(each.message)]
    assert symptom in message


def test_iid_data_get_no_warning():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for size, length in itertools.product([2, 5, 300], [20, 300, 20_000]):
            table = rng.dirichlet(np.full(size, 0.1), 20)
            data = [rng.choice(size, length, p=row) for row in table]
            ssm.sequential_test(data, data, k=20)
        heavy = rng.standard_cauchy((20, 5000)) + np.arange(20)[:, None]
        ssm.sequential_test(heavy, heavy, k=20)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({}, "give k.*or else separation"),
        ({"k": 2, "error": 1}, "above 0 and below 1"),
        ({"k": 2, "error": math.nan}, "finite"),
        ({"k": 5}, "from 1 to 4"),
        ({"k": 2, "tolerance": -0.1}, "at least 0"),
        ({"k": 2, "tolerance": 1}, "largest possible total variation"),
        ({"separation": 0.1, "tolerance": 0.1}, "above the tolerance"),
        ({"separation": 1.2}, "at most 1"),
        ({"k": 2, "adaptive": "no"}, "True or False"),
        ({"k": 2, "n": 5, "threshold": 0.1, "error": 0.01}, "error in place of n and threshold"),
        ({"k": 2, "n": 5, "threshold": 0.1, "adaptive": True}, "adaptive belongs"),
        ({"k": 2, "n": 5}, "threshold is missing"),
    ],
)
def test_bad_settings_are_refused_by_name(rule, cause):
    with pytest.raises(ssm.InputError, match=cause):
        ssm.sequential_test(*both_sides(10), **rule)


def test_k_must_fit_the_blocks_one_to_one():
    left, right = (
        ssm.Database.from_sequences(side, block=keys)
        for side, keys in zip(both_sides(), ([0, 0, 0, 1], [0, 1, 1, 2]), strict=True)
    )
    with pytest.raises(ssm.InputError, match="at most 2 pairs"):
        ssm.sequential_test(left, right, k=3)
    found = ssm.sequential_test(left, right, separation=0.2, adaptive=True)
    assert found.pairs == [(0, 0)]
    assert found.explain(0, 0).score == pytest.approx(found.scores[0])


def test_the_command_keeps_its_settings_from_day_to_day(tmp_path):
    sides, state, record = both_sides(), tmp_path / "t.state", tmp_path / "run.json"

    def run(start, stop, *options):
        files = [tmp_path / "left.csv", tmp_path / "right.csv"]
        for file, side in zip(files, sides, strict=True):
            rows = (f"u{row},s{x}\n" for row in range(4) for x in side[row, start:stop])
            file.write_text("id,shop\n" + "".join(rows))
        arguments = ["sequential", *files, "--record", record, *options]
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)

    assert "--k or --separation" in run(0, 9, "--error", 0.05).stderr
    assert "does not go with" in run(0, 9, "--k", 4, "--adaptive", "--n", 5).stderr
    assert run(0, 20, "--k", 4, "--error", 0.05, "--adaptive", "--state", state).exit_code == 0
    assert "--error 0.05, not 0.1" in run(20, 3000, "--error", 0.1, "--state", state).stderr
    assert "no --threshold" in run(20, 3000, "--threshold", 0.1, "--state", state).stderr
    assert run(20, 3000, "--adaptive", "--state", state).stdout.count("\n") == 5
    expected = ssm.sequential_test(*sides, k=4, error=0.05, adaptive=True)
    assert json.loads(record.read_text())["counts"]["observations"] == expected.observations


@pytest.mark.parametrize("spread", [0, 0.2])
def test_sources_that_vary_by_the_day_get_a_warning_that_names_tolerance(spread):
    """No one sequence differs enough from its past to show it."""
    random = np.random.default_rng(0)
    habits = random.dirichlet(np.ones(20), 30)

    def side():
        days = habits[:, None] * np.exp(spread * random.normal(size=(30, 21, 20)))
        bounds = (days / days.sum(2, keepdims=True)).cumsum(2)[:, :, None]
        return (random.random((30, 21, 200, 1)) > bounds).sum(3).reshape(30, -1)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ssm.sequential_test(side(), side(), separation=0.15)
    assert sum("give a tolerance" in str(each.message) for each in caught) == (spread > 0)
