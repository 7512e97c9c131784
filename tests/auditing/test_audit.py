import pickle

import numpy as np
import pyarrow as pa
import pytest

import ssm_rs as ssm
from ssm_rs._auditing import attacks
from ssm_rs._auditing.split import split_as_releases
from ssm_rs._data.database import contents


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
    risks = {row["left_id"]: row["risk"] for row in outcome.to_arrow().to_pylist()}
    assert risks == dict.fromkeys(twins, 0) | {"loner": 1}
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
    [(["abab", "a"], "at least 2 ids"), (ssm.Database.from_counts([[2], [3]]), "time order")],
)
def test_what_cannot_be_split_is_refused(data, message):
    with pytest.raises(ssm.InputError, match=message):
        ssm.audit(data)


IDS = np.arange(40).repeat(30)
ROWS = np.arange(len(IDS))


def favourites(seed=0):
    """Items that give their buyers away."""
    random = np.random.default_rng(seed)
    return [f"item{n}" for n in (3 * IDS + random.integers(5, size=len(IDS))) % 120]


def noise(seed=0):
    return [f"till{n}" for n in np.random.default_rng(seed).integers(6, size=len(IDS))]


def times(days, hours=0):
    return (19_000 * 86_400 + days * 86_400 + hours * 3600).astype("M8[s]")


def table(ids=IDS, **columns):
    return ssm.Database.from_frame(pa.table({"user_id": ids, **columns}))


def parts(data, column):
    """Each part's pairs of an id and a value of `column`."""
    split = split_as_releases(contents(data))
    found = []
    for held in map(contents, (split.earlier, split.later)):
        found.append(set(zip(np.repeat(held.ids, held.lengths), column(held.events), strict=True)))
    return split, *found


@pytest.mark.parametrize(
    "extra",
    [
        {"receipt": 10_000 + ROWS},
        {"receipt": [f"R{row // 3}" for row in ROWS]},
        {"time": 1_700_000_000 + 977 * ROWS},
        {"stamp": 1_700_000_000 + 86_400 * (ROWS % 30) + 61 * IDS},
    ],
)
def test_a_receipt_number_or_an_epoch_time_hides_nobody(extra):
    outcome = ssm.audit(table(item=favourites(), **extra))
    assert outcome.reidentified >= 38
    assert outcome.by_column["item"].alone >= 0.95
    assert outcome.cautions == ()


def test_a_named_score_says_that_it_cannot_see_past_a_receipt_number():
    with pytest.warns(ssm.MatchWarning, match="understates the risk"):
        outcome = ssm.audit(table(item=favourites(), receipt=10_000 + ROWS), score="js")
    assert "understates the risk" in repr(outcome)
    assert outcome.by_column == {}


def test_all_are_cut_at_one_midnight():
    days = np.random.default_rng(0).integers(20, size=len(IDS))
    data = table(time=times(days, ROWS % 24), item=noise())
    split, early, late = parts(data, lambda events: events.times.instants // 86_400_000_000)
    first_late = min(day for _, day in late)
    assert max(day for _, day in early) < first_late
    assert split.description == f"all ids at {np.datetime64(int(first_late), 'D')}"


def test_sequences_that_never_overlap_are_cut_between_their_own_days():
    data = table(time=times(ROWS // 5, ROWS % 5), item=noise())
    split, early, late = parts(data, lambda events: events.times.instants // 86_400_000_000)
    assert len(early) == len(late) == 120
    assert not early & late
    assert "near its middle day" in split.description
    assert ssm.audit(data).reidentified <= 4  # though each sequence's parts adjoin in time


@pytest.mark.parametrize(
    ("name", "baskets"), [("bon", [f"R{row // 7}" for row in ROWS]), ("session", ROWS % 30 // 7)]
)
def test_no_basket_is_parted_where_there_are_no_times(name, baskets):
    data = table(item=noise(), **{name: baskets})
    split, early, late = parts(data, lambda events: events.columns[1].codes)
    assert not early & late
    assert f"'{name}' together" in split.description


def test_rows_without_a_time_are_left_out_and_counted():
    stamps = pa.array(times(ROWS % 30), mask=(ROWS % 10 == 0) | (IDS == 39))
    split = split_as_releases(contents(table(time=stamps, item=noise())))
    assert len(split.earlier) == 39
    assert "147 rows without a time" in split.description


def test_the_column_to_drop_is_named(tmp_path):
    outcome = ssm.audit(table(**{"<b>item": favourites()}, till=noise(), time=times(ROWS % 30)))
    item, till, time = (outcome.by_column[name] for name in ("<b>item", "till", "time"))
    assert min(item.alone, till.without, time.without, time.by_day) > 0.9
    assert max(item.without, till.alone, time.alone) < 0.15
    assert item.by_day is None
    assert "Drop or coarsen '<b>item' first" in repr(outcome)
    again = pickle.loads(pickle.dumps(outcome))
    assert (again.by_column, repr(again)) == (outcome.by_column, repr(outcome))
    assert again.to_arrow() == outcome.to_arrow()
    outcome.report(tmp_path / "audit.html")
    page = (tmp_path / "audit.html").read_text()
    assert "By column" in page
    assert "<b>item" not in page


def test_a_column_that_another_repeats_is_not_called_harmless():
    items = favourites()
    outcome = ssm.audit(table(item=items, name=[item.upper() for item in items], till=noise()))
    assert min(outcome.by_column[name].without for name in ("item", "name")) > 0.9
    assert "Dropping one column is not enough" in repr(outcome)
    assert "drop or coarsen them together" in repr(outcome)


def test_a_habit_of_the_hour_is_hidden_by_dates():
    outcome = ssm.audit(table(time=times(ROWS % 30, IDS * 0.6), till=noise()))
    assert outcome.share > 0.8
    assert outcome.by_column["time"].by_day < 0.15
    assert "Cutting 'time' to dates lowers" in repr(outcome)


def test_a_given_model_is_tried_by_column_on_a_sample(monkeypatch):
    monkeypatch.setattr(attacks, "_SAMPLE", 25)
    model = ssm.fit(*(table(item=favourites(seed), till=noise(seed)) for seed in (1, 2)))
    outcome = ssm.audit(table(till=noise(), item=favourites()), score=model)
    assert (outcome.matches.score, outcome.sequences) == (model, 40)
    assert outcome.by_column["item"].alone > 0.9 > 0.25 > outcome.by_column["item"].without
    assert "learnt nothing from these data" in repr(outcome)
    assert "a sample of 25 ids" in repr(outcome)


def test_risk_is_one_over_the_size_of_the_crowd():
    data = {"a": "xyxy", "b": "xyxy", "c": "uvuv", "d": "uvuv", "e": "uvuv", "f": "zzzz"}
    rows = ssm.audit(data, score="js").to_arrow().to_pylist()
    crowds = {row["left_id"]: 1 / row["risk"] for row in rows}
    assert crowds == {"a": 2, "b": 2, "c": 3, "d": 3, "e": 3, "f": 1}


@pytest.mark.parametrize("extra", [{}, {"till": noise()}, {"receipt": [f"R{n}" for n in ROWS]}])
def test_rows_sorted_by_value_do_not_look_safe(extra):
    items = np.array([f"item{n % 30}" for n in 7 * IDS + ROWS % 2 * (1 + IDS // 5)])
    items = items[np.lexsort((items, IDS))]
    with pytest.warns(ssm.MatchWarning, match="sorted by value"):
        assert ssm.audit(table(item=items, **extra)).share > 0.9


def test_a_wrong_id_is_pointed_out():
    receipts = {"receipt": ROWS // 3, "customer": IDS, "time": times(ROWS // 3), "till": noise()}
    with pytest.warns(ssm.MatchWarning):
        outcome = ssm.audit(ssm.Database.from_frame(pa.table(receipts).slice(0, 90), id="receipt"))
    assert "names a visit and not its owner" in repr(outcome)
    assert "'customer' was taken as a value" in repr(outcome)


def test_it_is_said_when_most_sequences_are_too_short():
    with pytest.warns(ssm.MatchWarning, match="Only 5 of 25 ids"):
        assert ssm.audit(people([1] * 20 + [50] * 5)).skipped == 20
