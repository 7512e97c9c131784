"""The share among more ids than the table has."""

import pickle

import numpy as np
import pytest

import ssm_rs as ssm
from ssm_rs._auditing.forecast import _correctness, fitted_curve


def people(count):
    random = np.random.default_rng(0)
    return [random.choice(30, 60, p=random.dirichlet(np.ones(30))) for _ in range(count)]


def test_a_tenth_of_the_ids_forecasts_the_whole():
    everyone = people(1500)
    whole, tenth = (ssm.audit(d, score="js", population=1500) for d in (everyone, everyone[:150]))
    assert tenth.share > whole.share + 0.2
    assert tenth.forecast.low < whole.share < tenth.forecast.high
    assert tenth.forecast.value < (tenth.share + whole.share) / 2
    assert whole.forecast.value == pytest.approx(whole.share)
    assert "Among 1,500 ids" in repr(tenth)
    assert pickle.loads(pickle.dumps(tenth)).forecast == tenth.forecast
    assert ssm.audit(everyone[:20], score="js").forecast is None


def test_the_formula_is_the_expected_share_of_classes_in_a_pitman_yor_process():
    alpha, d, classes = 3.0, 0.4, [1.0]
    for n in range(1, 500):
        classes.append(classes[-1] + (alpha + d * classes[-1]) / (alpha + n))
    sizes = np.arange(1, 501)
    assert _correctness(sizes, alpha, d) == pytest.approx(classes / sizes)


@pytest.mark.parametrize("rivals", [[0, 0], [1, 1], [0] * 500, [21] * 500, [0, 0, 1, 5, 21] * 99])
def test_the_curve_falls_and_stays_inside_its_interval(rivals):
    curve = fitted_curve(2 * len(rivals), rivals.count(0), np.array(rivals))
    found = [curve.at(population) for population in (2, 10, 10**3, 10**6, 10**12)]
    assert all(0 <= each.low <= each.value <= each.high <= 1 for each in found)
    assert all(np.diff([each.value for each in found]) < 1e-6)
    if not any(rivals):  # Nothing shows that anybody would be hidden among more.
        assert found[-1].value == 1
        assert found[-1].low < 0.5


@pytest.mark.parametrize("bad", [{"population": 1}, {"population": 2.5}, {"limit": 5}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ssm.InputError, match=f"{next(iter(bad))} must be"):
        ssm.audit(people(5), **bad)
