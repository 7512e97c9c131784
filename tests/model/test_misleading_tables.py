"""What misleads a fit: numberings that each export makes anew, bots, copies and many columns."""

import tracemalloc

import numpy as np
import pytest
from linkage_cases import rows, shoppers, table, true

import ssm_rs as ssm
from ssm_rs._engine.settings import FIT


def link(sides, **options):
    return ssm.match(*(table(**side) for side in sides), **options)


def numbered(side, random, values=1, spoilt=0.02):
    """Keys from 0 that this export gives its ids, with some cells blank or changed."""
    _, owners = np.unique(side["id"], return_inverse=True)
    keys = random.permutation(owners.max() + 1)[owners] * values
    keys = np.char.add("k", (keys + random.integers(values, size=len(keys))).astype(str))
    chance = random.random(len(keys)) / spoilt
    return np.where(chance < 0.5, None, np.where(chance < 1, random.permutation(keys), keys))


@pytest.mark.parametrize("overlap", [1, 0.05, 0])
@pytest.mark.parametrize("kind", ["key", "dirty key", "two values", "two keys", "twin keys", "row"])
def test_a_numbering_of_each_export_makes_no_links(kind, overlap):
    sides, random = shoppers(400, length=20, overlap=overlap), np.random.default_rng(0)
    before = true(link(sides))
    for side in sides:
        spoilt = 0.25 if kind == "dirty key" else 0.02
        side["key"] = numbered(side, random, 1 + (kind == "two values"), spoilt)
        if kind == "two keys":
            side["other"] = numbered(side, random)
        elif kind == "twin keys":
            side["other"] = side["key"]
        elif kind == "row":
            turns = random.permutation(side["id"].max() + 1)[side["id"]]
            side["key"] = np.argsort(np.argsort(turns, kind="stable"))
    links = link(sides)
    assert len(links) - true(links) <= 0.08 * len(links) + 2
    assert true(links) >= 0.9 * before - 5


def test_a_true_key_links_where_the_other_columns_only_agree():
    sides = shoppers(400, length=4, overlap=0.5)
    assert true(link(sides)) < 40
    for side in sides:
        side["key"] = np.char.add("k", side["id"].astype(str))
    assert true(link(sides)) >= 198


def test_personal_devices_link_the_few_partners_that_no_sample_holds(monkeypatch):
    for name in ("trial", "vocabulary", "search", "examples"):
        monkeypatch.setitem(FIT, name, {"ids": 150, "rows": 10**6})
    random, sides = np.random.default_rng(0), []
    for own in rows(3000, 0.01):
        ids = own.repeat(10)
        devices = np.char.add("d", (2 * ids + random.integers(2, size=len(ids))).astype(str))
        sides.append({"id": ids, "device": devices, "noise": random.normal(size=len(ids))})
    links = link(sides)
    assert (true(links), len(links)) == (30, 30)


@pytest.mark.parametrize(("ids", "events"), [(1, 300_000), (500, 2)], ids=["bot", "copies"])
def test_a_bot_or_copies_do_not_set_the_weights(ids, events):
    sides, random = shoppers(500, length=16, overlap=0.6), np.random.default_rng(0)
    before = true(link(sides))
    for first, side in zip((10**4, 10**5), sides, strict=True):
        more = {name: np.tile(random.choice(x[:3], events), ids) for name, x in side.items()}
        more["time"] = np.tile(side["time"][0] + np.arange(events), ids)
        more["id"] = (first + np.arange(ids)).repeat(events)
        side |= {name: np.append(x, more[name]) for name, x in side.items()}
    assert true(link(sides)) >= 0.85 * before > 50


def devices(seed, overlap):
    random = np.random.default_rng(seed)
    means = random.normal(0, 0.3, (600, 120))
    return [
        {id_: random.normal(means[id_], 1, (12, 120)) for id_ in own.tolist()}
        for own in rows(300, overlap)
    ]


def test_many_columns_do_not_flatter_the_links_that_they_were_learnt_on():
    found = [ssm.match(*devices(seed, 0.5), fdr=0.05) for seed in range(6)]
    assert sum(map(true, found)) >= 0.94 * sum(map(len, found)) > 200


def test_a_thousand_columns_take_memory_in_proportion():
    random = np.random.default_rng(0)
    sides = random.normal(random.normal(size=(20, 1, 1000)), 1, (2, 20, 5, 1000))
    tracemalloc.start()
    try:
        assert true(ssm.match(*sides, k="all")) == 20
        assert tracemalloc.get_traced_memory()[1] < 50 * sides.nbytes
    finally:
        tracemalloc.stop()


def test_a_numbering_is_found_among_fifteen_ids():
    sides, random = shoppers(15, length=100, overlap=0), np.random.default_rng(0)
    for side in sides:
        side["key"] = numbered(side, random)
    links = link(sides)
    assert (len(links), links.score.weights["key"]) == (0, 0)
