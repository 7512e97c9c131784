"""The estimate of trust: against its oracle, on sides that differ, and across sizes."""

import numpy as np
import pytest
from linkage_cases import false_share, shoppers, symbols, table, true
from scipy.stats import binom

import ssm_rs as ssm
from ssm_rs._base.runner import Runner
from ssm_rs._engine.settings import TRUST
from ssm_rs._scores.trust.assessment import assess
from ssm_rs._scores.trust.neighbours import Lists
from ssm_rs.reference._trust import link_probabilities


class Matrices:
    """A neighbourhood from the evidence of all pairs."""

    is_approximate = False

    def __init__(self, left, right, lift=0):
        def evidence(a, b):
            return (a @ b.T / a.shape[1] ** 0.5).astype(np.float32)

        self.pairs = evidence(left, right)
        self.squares = tuple(evidence(side, side) + np.float32(lift) for side in (left, right))

    @staticmethod
    def lists(evidence, top):
        others = np.argsort(-evidence, axis=1, kind="stable")[:, :top]
        return Lists(others, np.take_along_axis(evidence, others, 1))

    def across(self, top):
        return self.lists(self.pairs, top), self.lists(self.pairs.T, top)

    def within(self, side, rows, top):
        evidence = self.squares[side][rows]
        evidence[np.arange(len(rows)), rows] = -np.inf
        return self.lists(evidence, top)

    def probabilities(self, lengths):
        found = assess(lambda _: self, lengths, None, Runner(1))
        every = np.indices(self.pairs.shape).reshape(2, -1)
        return found.estimates(*every)["probabilities"].reshape(self.pairs.shape)


def noisy_copies(sizes, shared, noise, seed=0):
    """Two sides of vectors of which the first `shared` are partners, and their lengths."""
    random = np.random.default_rng(seed)
    left, right = (random.normal(size=(size, 40)) for size in sizes)
    right[:shared] = left[:shared]
    sides = [side + noise * random.normal(size=side.shape) for side in (left, right)]
    return sides, tuple(random.integers(1, 100, size) for size in sizes)


@pytest.mark.parametrize(
    ("sizes", "shared", "noise", "lift"),
    [
        ((12, 15), 8, 0.3, 0),
        ((60, 50), 50, 1, 0),
        ((260, 300), 150, 0.7, 0),
        ((90, 90), 45, 0.3, 1),
    ],
)
def test_the_core_agrees_with_the_oracle(sizes, shared, noise, lift):
    sides, lengths = noisy_copies(sizes, shared, noise)
    search = Matrices(*sides, lift)
    expected = link_probabilities(
        search.pairs.astype(float), [x.astype(float) for x in search.squares], lengths
    )
    assert (expected > 0.5).any()
    np.testing.assert_allclose(search.probabilities(lengths), expected, atol=0.01)


def test_a_drift_makes_the_probabilities_lower_and_never_higher():
    sides, lengths = noisy_copies((200, 200), 120, 0.6)
    likely = [(Matrices(*sides, lift).probabilities(lengths) > 0.9).sum() for lift in (0, 4, -4, 8)]
    assert likely[0] > max(likely[1:3]) > likely[3]


def test_partners_that_do_not_stand_out_are_neither_ruled_out_nor_linked():
    sides, lengths = noisy_copies((70, 70), 70, 1.6)
    chances = Matrices(*sides).probabilities(lengths)
    assert chances.diagonal().mean() > 0.1
    assert (chances > 0.5).sum() < 10
    assert max(chances.sum(0).max(), chances.sum(1).max()) <= 1 + 1e-9


@pytest.mark.parametrize("size", [3, 4, 5, 7, 8, 9])
def test_a_few_clear_sources_are_all_linked(size):
    runs = [ssm.match(*symbols(size, alphabet=16, length=400, seed=seed)) for seed in range(20)]
    assert sum(map(true, runs)) >= 0.95 * 20 * size


def seasons(side, name):
    """Three items in ten are sold in this season only."""
    is_seasonal = np.char.lstrip(side["item"], "i").astype(int) % 10 < 3
    return side | {"item": np.where(is_seasonal, np.char.add(side["item"], name), side["item"])}


def with_rows(side, ids, events):
    more = {name: np.tile(np.resize(x[:2], events), ids) for name, x in side.items()}
    more["id"] = (10**6 + np.arange(ids)).repeat(events)
    return {name: np.append(x, more[name]) for name, x in side.items()}


def stray_key(side):
    return side | {"key": np.char.add("k", (side["id"] - side["id"].min()).astype(str))}


SPOILS = {
    "units": lambda a, b: (a, b | {"amount": 100 * b["amount"]}),
    "clocks": lambda a, b: (a, b | {"time": b["time"] + np.timedelta64(9, "h")}),
    "codes": lambda a, b: (a, b | {"item": np.char.add("new ", b["item"])}),
    "seasons": lambda a, b: (seasons(a, " spring"), seasons(b, " autumn")),
    "copies": lambda a, b: (a, with_rows(b, 60, 2)),
    "bots": lambda a, b: (a, with_rows(b, 1, 46_000)),
    "stray keys": lambda a, b: (stray_key(a), stray_key(b)),
}


def spoiled(names, overlap, seed):
    sides = shoppers(150, length=45, overlap=overlap, seed=seed)
    for name in names:
        sides = SPOILS[name](*sides)
    return [table(**side) for side in sides]


@pytest.fixture(scope="module")
def saved():
    return ssm.fit(*spoiled([], 1, 99))


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
@pytest.mark.parametrize("is_saved", [False, True])
def test_the_level_holds_where_one_side_is_spoiled(saved, is_saved):
    together = ["seasons", "units", "clocks", "codes", "stray keys"]
    runs = {overlap: [] for overlap in (0.2, 0)}
    for seed, names in enumerate([*([name] for name in SPOILS), together, list(SPOILS)[::-1]]):
        for overlap, found in runs.items():
            sides = spoiled(names, overlap, seed)
            found.append(ssm.match(*sides, fdr=0.1, score=saved if is_saved else "auto"))
    wrong = [len(links) - true(links) for links in runs[0.2]]
    assert sum(map(true, runs[0.2])) > 30
    assert sum(wrong) <= 0.12 * sum(map(len, runs[0.2]))
    assert (wrong <= binom.ppf(0.995, list(map(len, runs[0.2])), 0.1).clip(0)).all()
    assert sum(map(len, runs[0])) <= 2


def regulars(size, shared, seed, season=None):
    """Tables in which strangers stand out too, since a few share each home store."""
    random = np.random.default_rng(seed)
    popularity = 1 / np.arange(1, 20_001)
    favourites = random.choice(20_000, (2 * size, 20), p=popularity / popularity.sum())
    homes, sides = random.integers(size, size=2 * size), []
    for side, own in enumerate((np.arange(size), np.arange(size) + size - shared)):
        ids = own.repeat(random.integers(10, 60, size))
        items = favourites[ids, random.integers(20, size=len(ids))]
        items += (season or 0) * (1 + side) * 10**6 * (items % 10 < 3)
        stores = np.where(
            random.random(len(ids)) < 0.6, homes[ids], random.integers(size, size=len(ids))
        )
        named = {
            "item": np.char.add("i", items.astype(str)),
            "store": np.char.add("s", stores.astype(str)),
        }
        sides.append(table(id=ids, **named))
    return sides


def test_seasonal_items_do_not_hide_the_decoys_of_a_saved_model():
    model = ssm.fit(*regulars(600, 400, 0))
    runs = [ssm.match(*regulars(600, 60, seed, season=1), score=model) for seed in (1, 2, 3)]
    assert np.mean(list(map(false_share, runs))) <= 0.05
    assert "The sides differ" in str(runs[0])
    linker = ssm.Linker(model)
    linker.update(*regulars(600, 60, 1, season=1))
    assert linker.links.pairs == runs[0].pairs


@pytest.mark.parametrize(
    ("spoil", "note"), [("bots", "may be a bot"), ("copies", "as copies would")]
)
def test_bots_and_copies_get_a_note_and_cost_few_links(saved, spoil, note):
    plain, links = (ssm.match(*spoiled(names, 0.6, 0), score=saved) for names in ([], [spoil]))
    assert true(links) >= 0.85 * true(plain) > 50
    assert note in str(links)
    assert note not in str(plain)


@pytest.mark.parametrize(("sizes", "trials", "length"), [((7, 9), 40, 80), ((490, 510), 4, 80)])
def test_recall_has_no_step_where_tails_begin_or_decoys_are_sampled(
    monkeypatch, sizes, trials, length
):
    monkeypatch.setitem(TRUST, "decoy_rows", 125)  # Sampling then begins above 500 ids.

    def recall(size):
        runs = (symbols(size, 32, length, 0.75, seed=seed) for seed in range(trials))
        return np.mean([true(ssm.match(*x, score="js", fdr=0.1)) for x in runs]) / round(
            0.75 * size
        )

    below, above = map(recall, sizes)
    assert below > 0.2
    assert above == pytest.approx(below, abs=0.07 if trials < 10 else 0.15)
