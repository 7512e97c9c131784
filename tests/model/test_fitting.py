import tracemalloc

import numpy as np
import pandas as pd
import pytest
from linkage_cases import false_share, mixtures, shoppers, symbols, table, true

import ssm_rs as ssm
from ssm_rs._engine.settings import FIT


def found(left, right, score="auto"):
    return true(ssm.match(left, right, k="all", score=score)) / len(left)


@pytest.mark.parametrize("dimension", [3, 12])
def test_vectors_are_linked(dimension):
    assert found(*mixtures(30, dimension, modes=1, extent=6, length=40)) > 0.9


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1e-90,
        lambda x: x * 1e90,
        lambda x: x + 1.7e9,
        np.exp,
        lambda x: np.concatenate([x, np.full_like(x, 7)], axis=2),
        lambda x: np.concatenate([x, np.full_like(x[:, :1], 1e150)], axis=1),
    ],
    ids=["tiny", "huge", "offset", "skewed", "constant column", "outlier"],
)
def test_units_and_oddities_do_no_harm(change):
    assert found(*map(change, mixtures(30, length=100))) > 0.9


@pytest.mark.parametrize("dimension", [1, 2])
def test_fine_structure_is_found(dimension):
    # Every sequence visits the same coarse places, and differs only in where within them.
    random = np.random.default_rng(0)
    places = 1e4 * random.integers(20, size=(2, 80, 120, dimension))
    sides = np.array(mixtures(80, dimension, modes=2, extent=200, length=120)) + places[..., :1]
    assert found(*sides) > 0.9
    assert found(*sides, ssm.MMD(sides.std() / 4)) < 0.2


def test_constant_values_are_ties():
    side = np.full((30, 5), 2.5)
    assert ssm.match(side, side, k="all").tied.all()
    assert not len(ssm.match(side, side))


def test_long_sequences_take_memory_in_proportion_to_their_size():
    sides = mixtures(2, dimension=4, length=60_000)
    tracemalloc.start()
    try:
        assert found(*sides) == 1
        assert tracemalloc.get_traced_memory()[1] < 20 * sides[0].nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("few", [3, 12, 60])
def test_a_few_sequences_find_their_partners_along_a_line(few):
    # Hub levels taken from so few would pull every first choice towards the ends of the line.
    random, shares = np.random.default_rng(0), np.linspace(0.05, 0.95, 300)
    counts = random.multinomial(10**7, np.stack([shares, 1 - shares], axis=1), (2, 300))
    rows = random.permutation(300)[:few]
    left = ssm.Database.from_counts(counts[0, rows], ids=rows.tolist())
    assert true(ssm.nearest(left, ssm.Database.from_counts(counts[1]))) == few


def tables(sides, names=None):
    return [table(**{name: side[name] for name in names or side}) for side in sides]


def test_all_columns_together_beat_each_alone():
    sides = shoppers()
    together = ssm.match(*tables(sides), k="all")
    weights = together.score.weights
    assert sum(weights.values()) == pytest.approx(1)
    assert set(weights) == {"time", "item", "store", "amount"}
    for name in weights:
        assert weights[name] > 0.05
        assert true(together) / 200 > found(*tables(sides, ["id", name])) + 0.2


def test_useless_columns_cost_little():
    random, plain, cluttered = np.random.default_rng(1), [], []
    for seed in range(3):
        sides = shoppers(300, seed=seed)
        plain.append(found(*tables(sides)))
        for first, side in enumerate(sides):
            rows = len(side["id"])
            side |= {
                "receipt": first * rows + np.argsort(np.argsort(side["time"])),
                "noise": random.normal(size=rows),
                "currency": np.full(rows, "EUR"),
                "note": np.full(rows, None),
                "visit": np.char.add("v", (first * rows + np.arange(rows) // 3).astype(str)),
                "batch": random.integers(40, size=300)[side["id"]],
            }
        links = ssm.match(*tables(sides), k="all")
        cluttered.append(true(links) / 300)
        assert links.score.weights["batch"] < 0.01
    assert np.mean(cluttered) > np.mean(plain) - 0.03


@pytest.mark.parametrize("related", [True, False])
def test_a_fixed_column_counts_only_if_other_links_vouch_for_it(related):
    sides, random = shoppers(), np.random.default_rng(0)
    before, keys = found(*tables(sides)), np.char.add("k", np.arange(200).astype(str))
    for side in sides:
        side["key"] = (keys if related else random.permutation(keys))[side["id"]]
    assert found(*tables(sides)) >= (0.99 if related else before - 0.03)


def test_sources_that_differ_only_in_order_are_linked():
    random = np.random.default_rng(0)
    successors = np.array([random.permutation(12) for _ in range(300)])

    def side():
        # A step follows the source's permutation or jumps, so all symbols are equally common.
        steps = [random.integers(12, size=300)]
        for _ in range(150):
            follows = random.random(300) < 0.5
            steps.append(
                np.where(
                    follows, successors[np.arange(300), steps[-1]], random.integers(12, size=300)
                )
            )
        return ssm.Database.from_sequences(np.transpose(steps))

    links = ssm.match(side(), side())
    assert true(links) > 270
    assert false_share(links) < 0.05
    why = links.explain(*links.pairs[0], top=1000)
    for one in why.supporting[:5]:
        before, after = map(int, one.feature.split(" → "))
        assert successors[why.left_id, before] == after
    assert sum(one.weight for one in why.supporting + why.opposing) > 0.3


def test_events_that_coincide_are_evidence():
    random = np.random.default_rng(0)
    ids = np.arange(300).repeat(30)
    seconds, amounts = (
        random.integers(90 * 86_400, size=len(ids)),
        random.integers(9, size=len(ids)),
    )
    few = np.arange(len(ids)) % 30 < 5
    late = seconds[few] + random.integers(-1200, 1200, few.sum())
    left = table(id=ids, time=seconds.astype("datetime64[s]"), amount=amounts)
    right = table(id=ids[few], time=late.astype("datetime64[s]"), amount=amounts[few])
    assert true(ssm.match(left, right)) > 285


def test_links_depend_on_neither_column_order_nor_threads_nor_ids():
    sides = shoppers(overlap=0.7)
    first = ssm.match(*tables(sides), fdr=0.2, threads=1)
    reordered = [
        *tables(sides[:1], ["id", "amount", "store", "time", "item"]),
        *tables(sides[1:], ["id", "store", "item", "amount", "time"]),
    ]
    for again in (ssm.match(*tables(sides), fdr=0.2, threads=3), ssm.match(*reordered, fdr=0.2)):
        assert again.pairs == first.pairs
        assert again.scores.tolist() == first.scores.tolist()
        assert again.probabilities.tolist() == first.probabilities.tolist()
    # Here equal ids are strangers, and partners have different ids.
    sides[1]["id"] = 400 - sides[1]["id"]
    renamed = ssm.match(*tables(sides), fdr=0.2, score=first.score)
    assert {(left, 400 - right) for left, right in renamed} == set(first.pairs)


def test_rare_symbols_tell_sequences_apart():
    random = np.random.default_rng(0)

    def side():
        topics = random.multinomial(200, random.dirichlet(np.full(30, 2), 200))
        return ssm.Database.from_counts(np.hstack([topics, np.eye(200, dtype=int) * 3]))

    left, right = side(), side()
    assert found(left, right) > 0.9 > 0.2 > found(left, right, "js")


def test_a_drift_is_taken_out():
    left, right = mixtures(80, length=200)
    assert found(left, right * 1.8 + 32) > 0.875


def test_a_column_of_noise_gets_little_weight():
    sides = np.array(mixtures(120, dimension=2, extent=100, length=20))
    sides[..., 1] = np.random.default_rng(1).uniform(0, 100, sides.shape[:3])
    weights = ssm.fit(*sides).weights
    assert weights["value[0]"] > 3 * weights["value[1]"]


def test_nearly_constant_values_give_finite_scores():
    side = [[0.0] * 9 + [0.004]]
    assert np.isfinite(ssm.match(side, side, k="all").scores).all()


def test_one_observation_is_enough():
    left, right = (list(side[..., 0]) for side in mixtures(40, length=100))
    left[0], right[1] = left[0][:1], right[1][:1]
    assert true(ssm.match(left, right)) >= 34


def test_gaps_leave_the_other_columns_to_speak():
    sides, random = shoppers(length=24), np.random.default_rng(0)
    for side in sides:
        side["amount"] = np.where(side["id"] % 2, np.nan, side["amount"])
        side["store"] = np.where(random.random(len(side["id"])) < 0.3, None, side["store"])
    assert found(*tables(sides)) > 0.9


def test_amounts_in_whole_cents_are_linked():
    sides = [(100 * np.exp(side[..., 0] / 4)).astype(int) for side in mixtures(40, length=80)]
    assert true(ssm.match(*sides)) >= 38


def test_one_side_is_enough_to_fit():
    left, right = tables(shoppers())
    assert found(left, right, ssm.fit(left)) > found(left, right) - 0.1


@pytest.mark.parametrize("budget", ["trial", "examples", "search", "vocabulary", "all"])
def test_accuracy_has_no_step_where_a_sample_begins(budget, monkeypatch):
    sides = tables(shoppers(400, length=16))
    whole = found(*sides)
    for ids in (399, 150):
        for name in ["trial", "examples", "search", "vocabulary"] if budget == "all" else [budget]:
            monkeypatch.setitem(FIT, name, {"ids": ids, "rows": 10**6})
        assert found(*sides) > whole - 0.04


@pytest.mark.parametrize("size", [490, 510, 710, 1490, 1610, 3600, 5010])
def test_weak_data_do_as_well_as_the_named_score_at_every_size(size):
    sides = symbols(size, alphabet=64, length=40, overlap=0.5)
    assert true(ssm.nearest(*sides)) >= 0.97 * true(ssm.nearest(*sides, score="js"))


@pytest.mark.parametrize(
    ("name", "least_found", "least_recall"),
    [("udhr_letters", 0.97, 0.94), ("portal_plants", 0.5, 0.02), ("smartmeter", 0.74, 0.55)],
)
def test_real_data(real_data, name, least_found, least_recall):
    sides = [ssm.read(real_data / name / f"{side}.csv.gz") for side in ("left", "right")]
    truth, links = real_data / name / "truth.csv", ssm.match(*sides, fdr=0.1)
    assert ssm.match(*sides, k="all", score=links.score).evaluate(truth).recall >= least_found
    assert links.evaluate(truth).recall >= least_recall
    assert links.evaluate(truth).precision >= 0.85


def test_five_rows_of_a_real_customer_are_found_among_all(real_data):
    random = np.random.default_rng(0)
    whole = pd.read_csv(real_data / "retail" / "left.csv.gz", parse_dates=["time"])
    whole = whole[["id", "time", "quantity"]]
    few = whole.groupby("id").sample(5, random_state=0)
    few["time"] += pd.to_timedelta(random.integers(-1200, 1201, len(few)), unit="s")
    assert found(*map(ssm.Database.from_frame, (whole, few))) >= 0.75


def test_sides_without_a_common_symbol_get_no_link():
    random, ids = np.random.default_rng(0), np.arange(30).repeat(5)
    codes = (np.char.add(side, random.integers(9, size=len(ids)).astype(str)) for side in "lr")
    with pytest.warns(ssm.MatchWarning, match="in common"):
        assert not len(ssm.match(*(table(id=ids, shop=shops) for shops in codes), fdr=0.3))
