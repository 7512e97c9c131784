import pickle

import numpy as np
import pytest

import ssm_rs as ssm


def people(lengths, concentration=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.choice(30, n, p=rng.dirichlet(np.full(30, concentration))) for n in lengths]


def test_longer_sequences_are_more_exposed():
    outcome = ssm.audit(people([6] * 40 + [1000] * 40))
    short, long = outcome.by_length
    assert (short.longest, long.shortest, short.sequences) == (6, 1000, 40)
    assert short.share < 0.4
    assert long.share == 1
    assert outcome.reidentified == short.reidentified + 40
    assert outcome.chance == 1 / 80
    table = pickle.loads(pickle.dumps(outcome)).to_arrow().to_pylist()
    assert sum(row["reidentified"] for row in table) == outcome.reidentified
    assert all(row["length"] == (6 if row["left_id"] < 40 else 1000) for row in table)


def test_the_interval_is_wilsons():
    outcome = ssm.audit(people([2000] * 10), score="js")
    assert outcome.share == 1
    assert outcome.interval == pytest.approx((10 / (10 + 1.959964**2), 1))


@pytest.mark.parametrize("score", ["auto", "js"])
def test_identical_sequences_are_never_reidentified(score):
    twins = {f"twin{n}": "abab" * 5 for n in range(50)}
    outcome = ssm.audit({**twins, "loner": "cdcd" * 5}, score=score)
    assert outcome.reidentified == 1
    assert "50 links that won only by a tie" in repr(outcome)


@pytest.mark.parametrize("score", ["auto", "js"])
def test_one_population_is_reidentified_by_chance_alone(score):
    """Lengths differ, and the halves of a sequence have equal lengths: that must not help."""
    outcome = ssm.audit(people(range(20, 420, 2), concentration=1e9), score=score)
    assert outcome.reidentified <= 6


def test_the_order_of_the_sequences_does_not_matter():
    data = dict(enumerate(people([30] * 60)))
    found = [
        {
            row["left_id"]
            for row in ssm.audit(d, score="js").to_arrow().to_pylist()
            if row["reidentified"]
        }
        for d in (data, dict(reversed(data.items())))
    ]
    assert found[0] == found[1] != set()


def test_measurements_are_split_in_time_and_short_ones_left_out():
    rng = np.random.default_rng(0)
    data = [rng.normal(10 * mean, size=50) for mean in range(8)] + [[1.0, 2.0, 3.0]]
    outcome = ssm.audit(data)
    assert (outcome.reidentified, outcome.sequences, outcome.skipped) == (8, 8, 1)


def test_blocks_raise_the_chance():
    data = ssm.Database.from_sequences(people([40] * 20), block=[0] * 15 + [1] * 5)
    assert ssm.audit(data, score="js").chance == 2 / 20


@pytest.mark.parametrize("dtype", [int, float])
def test_an_export_sorted_by_value_is_noticed(dtype):
    with pytest.warns(ssm.MatchWarning, match="sorted by value"):
        ssm.audit([np.sort(sequence).astype(dtype) for sequence in people([50] * 10)], score=None)


@pytest.mark.parametrize(
    ("data", "message"),
    [(["abab", "a"], "at least 2 sequences"), (ssm.Database.from_counts([[2], [3]]), "time order")],
)
def test_what_cannot_be_split_is_refused(data, message):
    with pytest.raises(ssm.InputError, match=message):
        ssm.audit(data)
