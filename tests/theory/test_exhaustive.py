"""The exhaustive tests against a search written out in full."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssm_rs as ssm
from ssm_rs import reference


@given(st.integers(0, 2**32 - 1), st.booleans(), st.sampled_from(["assignment", "enumeration"]))
def test_the_set_is_the_best_of_all(seed, continuous, method):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 5, 2)
    left, right = (rng.integers(3, size=(size, 4)) * (1.0 if continuous else 1) for size in shape)
    k, scores = int(rng.integers(1, shape.min() + 1)), reference.scores(left, right)

    def value(chosen):
        return round(chosen.max(), 10) if continuous else 0, chosen.sum()

    best = min(
        value(scores[rows, columns])
        for rows in itertools.combinations(range(shape[0]), k)
        for columns in itertools.permutations(range(shape[1]), k)
    )
    found = ssm.exhaustive_test(left, right, k=k, method=method)
    assert found.one_to_one
    assert len(found) == k
    assert value(found.scores) == pytest.approx(best, abs=1e-9)


def test_assignment_works_where_enumeration_is_refused():
    sources = [ssm.distributions.Normal(3 * mean, 1) for mean in range(100)]
    problem = ssm.Problem(sources, sources[:50])
    sample = problem.sample(30, seed=0)
    assert sorted(ssm.exhaustive_test(*sample, k=50).pairs) == problem.matches
    with pytest.raises(ssm.InputError, match=r"T_K = 6\.4526e\+29"):
        ssm.exhaustive_test(*sample, k=10, method="enumeration")


def test_a_pair_that_won_by_a_tie_is_flagged():
    left, right = [[0.0, 1], [0.0, 1], [7.0, 9]], [[0.0, 1], [7.0, 9]]
    found = ssm.exhaustive_test(left, right, k=2)
    assert {pair[1]: tied for pair, tied in zip(found, found.tied, strict=True)} == {
        0: True,
        1: False,
    }
