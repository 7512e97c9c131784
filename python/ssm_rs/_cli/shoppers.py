"""The demo's data: two months of card payments in an imaginary town."""

import itertools

import numpy as np

from ssm_rs._data.arrays import Floats

_DISTRICTS = ("Abbey", "Bridge", "Castle", "Harbour", "Market", "Mill", "Park", "Station")
_TRADES = (
    *("Grocer", "Cafe", "Bakery", "Fuel", "Pharmacy", "Pub"),
    *("Deli", "Gym", "Books", "Cinema", "Florist", "Hardware"),
)
_SHOPS = [f"{district} {trade}" for district, trade in itertools.product(_DISTRICTS, _TRADES)]
_STAYERS = 270  # are seen in both months
_PASSERS = 30  # of each month are seen only then
_STEADINESS = 60  # a month's habits are a Dirichlet draw of this concentration around the usual


def demo_files() -> dict[str, bytes]:
    """The contents of left.csv, right.csv and truth.csv, the same on every call."""
    rng = np.random.default_rng(0)
    people = _STAYERS + 2 * _PASSERS
    habits = _habits(rng, people)
    visits = rng.lognormal(np.log(50), 0.7, people)
    cards = [f"card-{number:04d}" for number in rng.choice(10_000, people, replace=False)]
    tokens = [f"tok-{number:06x}" for number in rng.choice(16**6, people, replace=False)]
    first, second = slice(None, -_PASSERS), slice(_PASSERS, None)
    truth = sorted(list(zip(cards, tokens, strict=True))[_PASSERS:-_PASSERS])
    tables = {
        "left.csv": [("card", "shop"), *_month(rng, cards[first], habits[first], visits[first])],
        "right.csv": [
            ("token", "shop"),
            *_month(rng, tokens[second], habits[second], visits[second]),
        ],
        "truth.csv": [("left_id", "right_id"), *truth],
    }
    return {name: "".join(f"{a},{b}\n" for a, b in rows).encode() for name, rows in tables.items()}


def _habits(rng: np.random.Generator, people: int) -> Floats:
    """Everyone has favourites, mostly common trades near home and near work."""
    districts = np.full((people, len(_DISTRICTS)), 0.02)
    for pull in (1.0, 0.4):
        districts[np.arange(people), rng.integers(len(_DISTRICTS), size=people)] += pull
    popularity = 1 / np.arange(1, len(_TRADES) + 1)
    appeal = (districts[:, :, None] * popularity).reshape(people, -1)
    habits = rng.gamma(15 * appeal / appeal.sum(axis=1, keepdims=True))
    return np.asarray(habits / habits.sum(axis=1, keepdims=True))


def _month(
    rng: np.random.Generator, names: list[str], habits: Floats, visits: Floats
) -> list[tuple[str, str]]:
    """Everyone's payments, interleaved as they would be in time."""
    payments = []
    for name, usual, expected in zip(names, habits, visits, strict=True):
        this_month = rng.dirichlet(_STEADINESS * usual + 0.01)
        shops = rng.choice(len(_SHOPS), size=6 + rng.poisson(expected), p=this_month)
        payments += [(name, _SHOPS[shop]) for shop in shops]
    return [payments[at] for at in rng.permutation(len(payments))]
