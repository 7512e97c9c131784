"""Plans, and the commands `plan`, `simulate` and `figures`."""

import csv
import io
import math

import numpy as np
import pytest
from click.testing import CliRunner

import ssm_rs as ssm
from ssm_rs._cli import main
from ssm_rs._figures import curves
from ssm_rs.distributions import Bernoulli


def run(*arguments):
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("name", ["S3", "C3"])
def test_the_advice_meets_the_error_with_little_to_spare(name):
    problem = ssm.Problem.named(name)
    plan = ssm.plan(problem, error=0.1)
    for test in ("fixed", "sequential"):
        for advice in (getattr(plan, test), getattr(plan, f"{test}_unknown_k")):
            settings = {"test": test, "threshold": advice.threshold, "trials": 3000, "seed": 99}
            assert advice.error.high <= 0.1
            assert ssm.simulate(problem, n=advice.n, **settings).bayesian.low <= 0.1
    assert ssm.simulate(problem, n=int(0.6 * plan.fixed.n), trials=3000).mismatch.low > 0.1
    assert plan.sequential.stopping_time.value <= plan.fixed.n < plan.fixed_unknown_k.n
    assert plan.sequential_unknown_k.stopping_time.value <= plan.fixed_unknown_k.n
    exponent = ssm.theory.fixed_exponents(problem).mismatch
    assert plan.fixed.exponent_n == pytest.approx(math.log(10) / exponent)


def test_a_long_pilot_gives_the_true_problems_plan():
    sources = [Bernoulli(0.1), Bernoulli(0.3), Bernoulli(0.6)]
    problem = ssm.Problem(sources, sources)
    true, estimated = (
        ssm.plan(given, error=0.1, sequential=False)
        for given in (problem, problem.sample(20_000, seed=1)[0])
    )
    assert estimated.fixed.n == pytest.approx(true.fixed.n, rel=0.25)
    assert estimated.sequential.n is None


def test_a_pilot_that_shows_only_noise_is_not_trusted():
    one_source = np.random.default_rng(0).integers(10, size=(3, 200))
    with pytest.warns(ssm.MatchWarning, match="longer pilot"):
        ssm.plan(one_source, error=0.1, sequential=False, max_n=10**5)


def test_a_pilot_of_measurements_has_the_scores_of_its_samples():
    values = np.random.default_rng(0).normal(size=(2, 5, 2))
    points, signs = values.reshape(10, 2), np.repeat([0.2, -0.2], 5)
    kernel = np.exp(-np.square(points[:, None] - points).sum(axis=2) / 8)
    scores = ssm.theory.population_scores(ssm.Problem.from_pilot(values, sigma=2))
    assert scores[0, 1] == pytest.approx(signs @ kernel @ signs, rel=1e-9)


def test_what_simulation_cannot_show_is_left_empty():
    problem = ssm.Problem.named("S3")
    with pytest.warns(ssm.MatchWarning, match="cannot show"):
        rare = ssm.plan(problem, error=1e-12)
    assert rare.fixed.n is None
    assert rare.fixed.exponent_n == pytest.approx(1048.9, abs=0.1)
    with pytest.warns(ssm.MatchWarning, match="no n up to 10"):
        assert ssm.plan(problem, max_n=10).to_arrow()["n"].null_count == 4


def test_the_plan_command(tmp_path):
    pilot = tmp_path / "pilot.csv"
    pilot.write_text("id,shop\n" + "a,x\na,x\na,y\nb,y\nb,z\n" * 200)
    result = run("plan", "--pilot", pilot, "--error", 0.1, "--beta", "1/2")
    assert result.exit_code == 0
    assert [row["test"] for row in rows(result.stdout)] == ["fixed", "sequential"] * 2
    assert all(float(row["error_high"]) <= 0.1 for row in rows(result.stdout))
    assert "exponent's n" in result.stderr


def test_the_simulate_command_gives_the_librarys_numbers():
    sides = "--left bernoulli:0.1 --left Bernoulli(0.3) --left categorical:2/5,3/5"
    sides += " --right bernoulli:0.1 --right bernoulli:0.3 --beta 2"
    settings = ["--n", "20,40", "--trials", 500, "--test", "sequential", "--threshold", "0.02,0.05"]
    result = run("simulate", *sides.split(), *settings)
    assert result.stdout == run("simulate", "s3", *settings).stdout
    expected = ssm.simulate(
        ssm.Problem.named("S3"), n=40, trials=500, test="sequential", threshold=(0.02, 0.05)
    )
    assert float(rows(result.stdout)[1]["stopping_time"]) == expected.stopping_time.value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan", "Give one of"),
        ("plan S1 --left bernoulli:0.1", "Give one of"),
        ("plan data.csv", "use --pilot"),
        ("plan S1 --error 2", "below 1"),
        ("plan S1 --alpha 1/0", "--alpha"),
        ("plan --left bernoulli:0.1", "both --left and --right"),
        ("plan --left bernoulli:0.1 --right bernoulli:0.2", "a matched and an unmatched"),
        ("simulate --n 5 --left normal:0 --right normal:0,1", "normal:MEAN,VARIANCE"),
        ("simulate --n 5 --left bernoulli:2 --right bernoulli:1", "from 0 to 1"),
        ("simulate C1 --n 1", "two observations"),
        ("simulate C1 --n 100000000000", "memory"),
    ],
)
def test_bad_commands_exit_2(arguments, message):
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_figures_command(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(curves, "_QUICK", (1, 0.001))
    monkeypatch.setattr(curves, "_LEVELS", 5)
    assert run("figures", tmp_path, "--quick").exit_code == 0
    for number, figure in curves.FIGURES.items():
        assert (tmp_path / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
        table = rows((tmp_path / f"figure{number}.csv").read_text())
        assert {row["problem"] for row in table} == set(figure.problems)
        assert all(float(row["y_low"]) <= float(row["y"]) <= float(row["y_high"]) for row in table)
    peak = max(rows((tmp_path / "figure3.csv").read_text()), key=lambda row: float(row["y"]))
    assert float(peak["x"]) == pytest.approx(0.022255849, rel=1e-5)
