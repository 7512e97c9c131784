"""The review loop, and what a run without links still shows."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from scipy.stats import binomtest

import ssm_rs as ssm
from ssm_rs._cli import main

COLUMNS = ["left_id", "right_id", "probability", "evidence", "match"]


def counts(size=300, length=40, overlap=1.0, seed=0):
    random = np.random.default_rng(seed)
    habits, first = random.dirichlet(np.ones(30), 2 * size), size - round(size * overlap)
    return [
        ssm.Database.from_counts(random.multinomial(length, habits[own]), ids=own.tolist())
        for own in (np.arange(size), np.arange(size) + first)
    ]


def answered(sheet):
    frame = sheet.to_pandas()
    return frame.assign(match=frame.left_id == frame.right_id)


def unknown(links, known):
    """Whether each link that was not given is true, and its probability."""
    frame = links.to_pandas()
    frame = frame[~frame.left_id.isin(known.left_id[known.match])]
    return (frame.left_id == frame.right_id).to_numpy(), frame.probability.to_numpy()


@pytest.fixture(scope="module")
def links():
    return ssm.match(*counts(overlap=0.7), score="js", fdr=0.1)


def test_a_review_holds_doubtful_pairs_and_follows_its_seed(links):
    sheet = links.review()
    assert (sheet.column_names, len(sheet), sheet["match"].null_count) == (COLUMNS, 30, 30)
    assert 0.3 < np.median(sheet["probability"]) < 0.9
    assert all(text.startswith("for: ") for text in sheet["evidence"].to_pylist())
    assert sheet == links.review() == pickle.loads(pickle.dumps(links)).review()
    assert sheet != links.review(seed=1)
    with pytest.raises(ssm.InputError, match="n must"):
        links.review(0)


def test_answers_bring_links_that_the_decoys_hid():
    before = hits = returned = 0
    for seed in range(4):
        # Each side also has twins without partners, which make decoys as close as true pairs are.
        random = np.random.default_rng(seed)
        shared, *own = (random.dirichlet(np.ones(30), size) for size in (200, 100, 100))
        sides = [
            ssm.Database.from_counts(
                random.multinomial(70, np.concatenate([shared, twins, twins])),
                ids=[*range(200), *range(first, first + 200)],
            )
            for twins, first in zip(own, (1000, 2000), strict=True)
        ]
        first = ssm.match(*sides, score="js", fdr=0.1)
        sheet = answered(first.review())
        after = ssm.match(*sides, score="js", fdr=0.1, known=sheet)
        is_true, _ = unknown(after, sheet)
        before, hits, returned = before + len(first), hits + is_true.sum(), returned + len(is_true)
        assert not len(answered(after.review()).merge(sheet, on=["left_id", "right_id"]))
    assert hits > max(2 * before, 0.87 * returned)


def test_answers_of_no_withdraw_links(links):
    sheet = links.review().to_pandas().assign(match="no")
    after = ssm.match(*counts(overlap=0.7), score="js", fdr=0.1, known=sheet)
    assert len(after) < len(links) / 2


def test_striking_out_the_expected_false_links_keeps_the_others(links):
    wrong = answered(links.to_arrow()).query("not match").head(5)
    after = ssm.match(*counts(overlap=0.7), score="js", fdr=0.1, known=wrong)
    assert len(wrong) == 5
    assert len(after) >= len(links) - 5


def test_a_few_complaints_about_sure_links_keep_the_others():
    sides = counts(80, length=400)
    known = pa.table({"left_id": [0, 1, 2], "right_id": [0, 1, 2], "match": [False] * 3})
    assert len(ssm.match(*sides, score="js", known=known)) == 77


@pytest.mark.parametrize("choice", ["the true ones", "the true ones of a review", "the easy ones"])
def test_freely_chosen_pairs_do_not_make_it_overconfident(choice):
    for seed in range(3):
        sides = counts(length=60, overlap=0.6, seed=seed)
        first = ssm.match(*sides, score="js", fdr=0.1)
        ranked = answered(first.to_arrow()).sort_values("probability")
        true, far = np.arange(120, 300, 4), np.arange(20)
        known = {
            "the true ones": answered(pa.table({"left_id": true, "right_id": true})),
            "the true ones of a review": answered(first.review()).query("match"),
            "the easy ones": pd.concat(
                [ranked.tail(20), answered(pa.table({"left_id": far, "right_id": 399 - far}))]
            ),
        }[choice][["left_id", "right_id", "match"]]
        _, before = unknown(first, known)
        _, after = unknown(ssm.match(*sides, score="js", fdr=0.1, known=known), known)
        assert len(before) > 10
        assert after.sum() <= before.sum() + 1


def test_a_sample_of_the_unknown_links_bounds_the_precision():
    given = [(n, n) for n in range(90, 95)]
    links = ssm.match(*counts(overlap=0.7), score="js", fdr=0.2, known=given)
    everything = links.sample(1000)
    assert (everything.column_names, len(everything)) == (COLUMNS, len(links) - 5)
    check = answered(links.sample(60)).astype({"match": object})
    check.loc[:9, "match"] = None
    found, right = links.evaluate(check), check.match[10:].sum()
    assert (found.correct, found.returned) == (right, 50)
    assert 0 < right < 50
    assert found.interval == pytest.approx(binomtest(right, 50).proportion_ci(method="exact"))


@pytest.mark.parametrize(
    ("correct", "returned", "interval"),
    [(0, 0, (0, 1)), (36, 36, (0.9026, 1)), (0, 36, (0, 0.0974))],
)
def test_the_interval_at_its_ends(correct, returned, interval):
    assert ssm.Evaluation(correct, returned, 50).interval == pytest.approx(interval, abs=1e-4)


def test_results_without_events_or_probabilities_can_be_reviewed():
    sides = counts(60, overlap=0.7)
    linker = ssm.Linker(ssm.fit(*sides))
    assert len(linker.links.review()) == 0
    linker.update(*sides)
    ours, theirs = linker.links.review(10), ssm.match(*sides, score=linker.score).review(10)
    assert ours.drop("evidence") == theirs.drop("evidence")
    forced = ssm.match(*sides, score="js", k=5)
    assert len(forced.review(10)) == 10
    assert forced.sample(3)["probability"].null_count == 3


def test_a_run_without_links_shows_the_likeliest_pairs_and_claims_no_count(tmp_path):
    links = ssm.match(*counts(70, length=10), score="js")
    links.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (len(links), len(links.review())) == (0, 30)
    for text in (str(links), links._repr_html_(), page):
        assert all(part in text for part in ("likeliest pairs", "for: ", "--review", "cannot tell"))
        assert not any(part in text for part in ("0 true pairs", "overlap little", "0+"))
    assert "Links kept against the false share" not in page


def test_on_aus_tmax_it_says_that_it_cannot_tell(real_data):
    links = ssm.match(*(real_data / "aus_tmax" / f"{side}.csv.gz" for side in ("left", "right")))
    assert "cannot tell" in str(links)
    assert "0 true pairs" not in str(links)


def test_slices_are_matches_and_a_notebook_shows_the_likeliest_first(links):
    part = links[5:20:2]
    assert part.to_arrow() == links.to_arrow().take(list(range(5, 20, 2)))
    assert (part[0], links[-1]) == (links.pairs[5], links.pairs[-1])
    assert f"8 of the {len(links)} pairs" in str(pickle.loads(pickle.dumps(part)))
    assert part.explain(*part[0]).linked
    backwards = links[::-1]
    left, right = backwards[int(backwards.probabilities.argmax())]
    assert f"<tbody><tr><td>{left}</td><td>{right}</td>" in backwards._repr_html_()


def test_the_loop_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    habits = random.dirichlet(np.ones(30), 100)
    for name in ("a.csv", "b.csv"):
        shops = [f"s{shop}" for own in habits for shop in random.choice(30, 40, p=own)]
        pa.table({"id": np.arange(100).repeat(40), "shop": shops}).to_pandas().to_csv(
            name, index=False
        )

    def run(line, status=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    run("match a.csv b.csv --review review.csv --sample 10 check.csv")
    for name, rows in (("review.csv", 30), ("check.csv", 10)):
        sheet = pd.read_csv(name)
        assert (list(sheet), len(sheet)) == (COLUMNS, rows)
        sheet.assign(match=np.where(sheet.left_id == sheet.right_id, "yes", "no")).to_csv(
            name, index=False
        )
    assert "of the 10 answered pairs" in run("match a.csv b.csv --truth check.csv").stderr
    assert "known" in run("match a.csv b.csv --known review.csv").stderr
    assert "overwrite" in run("match a.csv b.csv --known review.csv --review review.csv", 2).stderr
    assert "overwrite" in run("match a.csv b.csv --sample 3 a.csv", 2).stderr
    assert run("explain a.csv b.csv 3 3").stdout.startswith("3 and 3: ")
    assert "'nobody'" in run("explain a.csv b.csv 3 nobody", 2).stderr
