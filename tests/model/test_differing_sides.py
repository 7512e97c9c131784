"""Sides with other names, units, clocks or codes, with free text, or with only a time in common."""

import pickle
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from linkage_cases import false_share, rows, shoppers, table, true

import ssm_rs as ssm
from ssm_rs import reference
from ssm_rs._engine.settings import FIT

FIXTURES = Path(__file__).parent / "fixtures"
START, HOUR = np.datetime64("2024-01-01T00:00:00"), np.timedelta64(3600, "s")


def how(model):
    return {pair.left: pair.how for pair in model.pairing}


def named(prefix, numbers):
    return np.char.add(prefix, np.asarray(numbers).astype(str))


def customers(size=250, overlap=1.0, seed=0, length=40):
    """Purchases. Each id has favourite items, and each item a price and a pack size."""
    random = np.random.default_rng(seed)
    popularity = random.dirichlet(np.full(150, 2.0))
    liked = random.choice(150, (2 * size, 8), p=popularity)
    prices, packs = np.exp(random.normal(1, 1, 40)).round(2), random.integers(1, 7, 150)
    prices, hours = prices[random.integers(40, size=150)], random.normal(13, 2, 2 * size)
    sides = []
    for start, own in zip((0, 90), rows(size, overlap), strict=True):
        ids = own.repeat(length)
        item = liked[ids, random.integers(8, size=len(ids))]
        item = np.where(
            random.random(len(ids)) < 0.5, item, random.choice(150, len(ids), p=popularity)
        )
        days = start + random.integers(60, size=len(ids)) + random.normal(hours[ids], 1.5) / 24
        sides.append(
            {
                "id": ids,
                "time": START + (86_400 * days).astype("timedelta64[s]"),
                "item": named("i", item),
                "quantity": packs[item] * random.integers(1, 4, len(ids)),
                "amount": prices[item],
            }
        )
    return sides


def migrated(side):
    codes, places = np.unique(side["item"], return_inverse=True)
    return {
        "id": side["id"],
        "cents": (side["amount"] * 100).round().astype(int),
        "sku": named("sku", np.random.default_rng(0).permutation(len(codes))[places]),
        "units": side["quantity"],
        "when": side["time"] + 6 * HOUR,
    }


@pytest.fixture(scope="module")
def migration():
    left, right = customers()
    sides = table(**left), table(**migrated(right))
    return sides, ssm.match(*sides)


def test_a_migration_is_worked_out_and_shown(migration, tmp_path):
    _, links = migration
    pairing = {left: (right, words) for left, right, words in links.score.pairing}
    right, words = pairing.pop("item")
    assert (right, words.split()[1:]) == ("sku", ["symbols", "translated"])
    assert int(words.split()[0]) > 120
    assert pairing == {
        "quantity": ("units", "same numbers"),
        "amount": ("cents", "× 100"),
        "time": ("when", "+6 h"),
    }
    assert true(links) > 0.9 * true(ssm.match(*(table(**side) for side in customers()))) > 150
    assert "amount = cents (× 100)" in repr(links)
    links.report(tmp_path / "report.html")
    assert "amount = cents (× 100)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_explanation_is_in_the_left_sides_terms(migration):
    _, links = migration
    explained = str(links.explain(*links.pairs[0]))
    assert re.search(r"\bi\d+", explained)
    assert not re.search(r"sku\d+ +[^(]", explained)


def test_a_saved_model_a_pickle_and_a_linker_carry_a_migration(migration, tmp_path):
    sides, links = migration
    links.score.save(tmp_path / "model")
    model = ssm.Model.load(tmp_path / "model")
    assert pickle.loads(pickle.dumps(model)).pairing == model.pairing == links.score.pairing
    assert ssm.match(*sides, score=model).pairs == links.pairs
    linker = ssm.Linker(model)
    linker.update(*sides)
    assert linker.links.pairs == links.pairs

    left, right = customers()
    few = [
        table(**{k: x[side["id"] < 2][::9] for k, x in side.items()})
        for side in (left, migrated(right))
    ]
    expected = reference.scores(*few, score=model)
    np.testing.assert_allclose(ssm.scores(*few, score=model), expected, rtol=2e-3)
    assert (expected.argmin(axis=1) == [0, 1]).all()


def test_a_model_of_format_2_gives_the_scores_that_it_gave():
    left, right = (ssm.read(FIXTURES / f"{side}-v2.csv") for side in ("left", "right"))
    model = ssm.Model.load(FIXTURES / "v2.model")
    assert set(how(model).values()) >= {"× 100", "+6 h", "same words"}
    assert how(model)["item"].endswith("translated")
    expected = np.loadtxt(FIXTURES / "scores-v2.txt")
    np.testing.assert_allclose(ssm.scores(left, right, score=model), expected, rtol=1e-4)


@pytest.mark.parametrize("overlap", [0, 0.5])
def test_a_dictionary_does_not_confirm_its_own_links(overlap):
    left, right = customers(overlap=overlap, seed=1)
    links = ssm.match(table(**left), table(**migrated(right)), fdr=0.1)
    assert len(links) - true(links) <= 2 + 0.12 * len(links)
    assert true(links) >= 120 * overlap


@pytest.mark.parametrize("change", ["some are new", "all are dealt anew"])
def test_codes_that_both_sides_have_are_kept_only_if_they_mean_the_same(change):
    left, right = customers()
    codes, places = np.unique(right["item"], return_inverse=True)
    if change == "some are new":
        codes = np.where(np.arange(len(codes)) % 2, codes, np.char.add("new", codes))
    else:
        codes = np.random.default_rng(0).permutation(codes)
    links = ssm.match(table(**left), table(**right | {"item": codes[places]}))
    translated = int(how(links.score)["item"].split()[0])
    assert 50 < translated <= 75 if change == "some are new" else translated > 120
    assert true(links) > 150


def test_whole_numbers_are_not_taken_for_contacts_or_for_another_unit():
    left, right = customers(150)
    items = [np.char.lstrip(side["item"], "i").astype(int) for side in (left, right)]
    random = np.random.default_rng(0)
    for codes in (
        [random.permutation(150), random.permutation(150)],
        [random.choice(np.arange(low, 10 * low), 150, replace=False) for low in (10**4, 10**5)],
    ):
        left["item"], right["item"] = codes[0][items[0]], codes[1][items[1]]
        assert how(ssm.fit(table(**left), table(**right)))["item"].endswith("translated")


def test_sides_that_do_not_differ_are_left_alone():
    model = ssm.fit(*(table(**side) for side in customers(100)))
    assert not any(pair.differs for pair in model.pairing)


@pytest.mark.parametrize(
    ("factor", "offset", "words"),
    [
        (0.001, 0, "÷ 1,000"),
        (1.609344, 0, "× 1.609344"),
        (1.8, 32, "× 1.8 + 32"),
        (1.3, 0, "same numbers"),
    ],
)
def test_only_units_in_common_use_are_converted(factor, offset, words):
    left, right = shoppers(300, length=30)
    right["amount"] = right["amount"] * factor + offset
    assert how(ssm.fit(table(**left), table(**right)))["amount"] == words


def test_two_lists_of_values_pair_by_position():
    sides = customers(60)
    sides[1] = migrated(sides[1])
    left, right = (
        ssm.Database.from_frame(pa.table(side), value=value)
        for side, value in zip(sides, (["quantity", "amount"], ["cents", "units"]), strict=True)
    )
    assert ssm.fit(left, right).pairing[0][:2] == ("quantity", "cents")


@pytest.mark.parametrize("form", ["local", "zoned"])
def test_local_time_is_compared_with_epoch_milliseconds(form):
    left, right = customers(150)
    tokyo = (left["time"] + 9 * HOUR).astype(str)
    left["time"] = tokyo if form == "local" else np.char.add(tokyo, "+09:00")
    right["time"] = right["time"].astype("datetime64[ms]").astype(np.int64)
    model = ssm.fit(table(**left), table(**right))
    assert how(model)["time"] == ("−9 h" if form == "local" else "local clock −9 h")
    assert model.weights["time"] > 0.03


def test_a_lag_is_found_where_the_hours_are_even():
    random = np.random.default_rng(0)
    ids = np.arange(200).repeat(10)
    times = START + random.integers(20 * 86_400, size=len(ids)).astype("timedelta64[s]")
    shops = named("s", random.integers(20, size=len(ids)))
    later = times + (47 * 60 + random.integers(-20, 20, len(ids))).astype("timedelta64[s]")
    links = ssm.match(*(table(id=ids, time=each, shop=shops) for each in (times, later)))
    assert how(links.score)["time"] == "+47 min"
    assert true(links) > 190


def test_a_new_column_is_not_taken_for_a_missing_one():
    sides = shoppers(60)
    model = ssm.fit(*(table(**side) for side in sides))
    renamed = [{("sku" if k == "item" else k): x for k, x in side.items()} for side in sides]
    expected = ssm.scores(*(table(**side) for side in sides), score=model)
    assert (ssm.scores(*(table(**side) for side in renamed), score=model) == expected).all()
    for side in renamed:
        side["channel"] = named("channel", np.char.str_len(side.pop("sku")))
    with pytest.warns(ssm.MatchWarning, match="fitted with 'item', which these data lack"):
        ssm.scores(*(table(**side) for side in renamed), score=model)


def mail(size=120, overlap=1.0, seed=0):
    """Who writes to whom, and at what hours. The right side's ids are the left's plus 1,000."""
    random = np.random.default_rng(seed)
    hours = random.uniform(6, 22, 2 * size)
    sides = []
    for side, own in enumerate(rows(size, overlap)):
        # Those in both periods keep their friends, and the others have new ones.
        near = np.random.default_rng(seed).integers(-12, 13, (2 * size, 3))
        senders = own.repeat(20)
        receivers = senders + near[senders, random.integers(3, size=len(senders))]
        kept = np.isin(receivers, own) & (receivers != senders)
        senders, receivers = senders[kept], receivers[kept]
        days = (
            90 * side
            + random.integers(60, size=len(senders))
            + random.normal(hours[senders], 3) / 24
        )
        times = START + (86_400 * days).astype("timedelta64[s]")
        ends = np.append(senders, receivers), np.append(receivers, senders)
        ids, contacts = (named("u", end + 1000 * side) for end in ends)
        way = np.repeat(["out", "in"], len(senders))
        sides.append({"id": ids, "time": np.tile(times, 2), "contact": contacts, "way": way})
    return sides


def partners(links):
    return sum(int(left[1:]) + 1000 == int(right[1:]) for left, right in links)


def test_contacts_that_are_ids_of_their_own_side_link_more():
    sides = mail()
    links = ssm.match(*(table(**side) for side in sides))
    assert how(links.score)["contact"] == "ids of its own side"
    without = [table(**{k: x for k, x in side.items() if k != "contact"}) for side in sides]
    assert partners(links) > max(100, 0.95 * len(links), partners(ssm.match(*without)) + 20)


@pytest.mark.parametrize("seed", range(3))
def test_the_contacts_of_strangers_link_nobody(seed):
    links = ssm.match(*(table(**side) for side in mail(overlap=0, seed=seed)), fdr=0.1)
    assert len(links) <= 2


@pytest.mark.filterwarnings("ignore:the two sides have no symbol")
def test_known_pairs_seed_a_dictionary():
    sides = [table(id=side["id"], contact=side["contact"]) for side in mail()]
    known = [(f"u{at}", f"u{at + 1000}") for at in range(0, 120, 4)]
    assert partners(ssm.match(*sides, k="all", known=known)) > 100


def test_free_text_is_compared_by_its_words():
    random = np.random.default_rng(0)
    words = np.append(
        [f"W{a}ö{b}d" for a in "abcdefghijklmnopq" for b in "abcdefghijklmnopq"],
        ["猫", "it's", "ΟΔΟΣ", "🙂"],
    )
    liked, ids = random.integers(len(words), size=(40, 30)), np.arange(40).repeat(8)
    picks = words[liked[ids[:, None], random.integers(30, size=(2, len(ids), 7))]]
    left = table(id=ids, note=[" ".join(line) + "." for line in picks[0]])
    right = table(id=ids, note=[", ".join(line).lower() + "…" for line in picks[1]])
    links = ssm.match(left, right)
    assert (true(links), how(links.score)) == (40, {"note": "same words"})
    assert re.search(r"w.ö.d +\d", str(links.explain(0, 0)))
    expected = reference.scores(left, right, score=links.score)
    np.testing.assert_allclose(ssm.scores(left, right, score=links.score), expected, rtol=2e-3)


def services(size=200, overlap=1.0):
    """Baskets with a time, and the dates of the coupons that were redeemed with a tenth of them."""
    random = np.random.default_rng(0)
    ids = np.arange(2 * size).repeat(60)
    times = START + random.integers(200 * 86_400, size=len(ids)).astype("timedelta64[s]")
    discount = (random.random(len(ids)) < 0.1) * random.uniform(1, 5, len(ids)).round(2)
    left, right = (np.isin(ids, own) for own in rows(size, overlap))
    right &= (discount > 0) & (random.random(len(ids)) < 0.7)
    return (
        table(id=ids[left], time=times[left], discount=discount[left]),
        table(
            id=ids[right],
            time=times[right].astype("datetime64[D]"),
            coupon=named("c", random.integers(30, size=right.sum())),
        ),
    )


@pytest.mark.filterwarnings("ignore:the .* side's .* with no column")
def test_a_time_is_enough_in_common():
    sides = services()
    with pytest.warns(ssm.MatchWarning, match="which events have a counterpart"):
        links = ssm.match(*sides, fdr=0.1)
    assert true(links) > 130
    assert false_share(links) < 0.1
    assert [pair.left for pair in links.score.pairing] == ["time"]
    expected = reference.scores(*sides, score=links.score)
    np.testing.assert_allclose(ssm.scores(*sides, score=links.score), expected, rtol=2e-3)
    assert len(ssm.match(*services(overlap=0), fdr=0.1)) <= 2


def test_bursts_are_counted_by_their_log():
    random = np.random.default_rng(0)
    liked, visitors = random.integers(100, size=(100, 12)), np.arange(100).repeat(24)
    sides = []
    for _ in range(2):
        sites = liked[visitors, random.integers(12, size=len(visitors))]
        is_stray = random.random(len(sites)) < 0.25
        sites = np.where(is_stray, random.integers(100, size=len(sites)), sites)
        requests = np.where(random.random(len(sites)) < 0.1, 60, 1)
        sides.append(table(id=visitors.repeat(requests), site=named("s", sites.repeat(requests))))
    model = ssm.fit(*sides)
    assert any(view.is_log for view in model._parameters.views)
    expected = reference.scores(*sides, score=model)
    np.testing.assert_allclose(ssm.scores(*sides, score=model), expected, rtol=2e-3)


def test_a_few_fixes_find_the_trace_that_was_there_at_the_time(monkeypatch):
    """All go round one circle, so only a place together with its time tells them apart."""
    random = np.random.default_rng(0)
    phases = random.permutation(150) / 150

    def fixes(count):
        ids = np.arange(150).repeat(count)
        seconds = random.integers(4 * 3600, size=len(ids))
        angle = 2 * np.pi * (phases[ids] + seconds / 20_000)
        times = START + seconds.astype("timedelta64[s]")
        return table(id=ids, time=times, lat=np.sin(angle), lon=np.cos(angle))

    sides = fixes(3), fixes(200)
    found = true(ssm.match(*sides, k="all"))
    monkeypatch.setitem(FIT, "traces", [])
    assert found > true(ssm.match(*sides, k="all")) + 10
