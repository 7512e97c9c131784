"""The demo's data: card payments in an imaginary town, as full logs and as shops alone."""

import itertools
from collections.abc import Iterator, Sequence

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
_GOODS = (
    *("bread", "milk", "coffee", "tea", "apples", "cheese", "rice", "pasta", "eggs", "juice"),
    *("soup", "fish", "beans", "honey", "olives", "yoghurt", "butter", "nuts", "cereal", "jam"),
)
_RANGES = ("plain", "value", "fresh", "large", "small", "organic", "local", "finest")
_ITEMS = [f"{range_} {good}" for range_, good in itertools.product(_RANGES, _GOODS)]
_FAVOURITES = 8  # items make up half of a person's purchases


def demo_files() -> dict[str, bytes]:
    """The contents of each file, the same on every call. truth.csv serves every pair of logs."""
    rng = np.random.default_rng(0)
    people = _STAYERS + 2 * _PASSERS
    habits = _habits(rng, people)
    visits = rng.lognormal(np.log(50), 0.7, people)
    cards = [f"card-{number:04d}" for number in rng.choice(10_000, people, replace=False)]
    tokens = [f"tok-{number:06x}" for number in rng.choice(16**6, people, replace=False)]
    first, second = slice(None, -_PASSERS), slice(_PASSERS, None)
    truth = sorted(list(zip(cards, tokens, strict=True))[_PASSERS:-_PASSERS])
    tables: dict[str, Sequence[tuple[str, ...]]] = {
        "left.csv": [("card", "shop"), *_month(rng, cards[first], habits[first], visits[first])],
        "right.csv": [
            ("token", "shop"),
            *_month(rng, tokens[second], habits[second], visits[second]),
        ],
        "truth.csv": [("left_id", "right_id"), *truth],
    }
    march, june = _logs(rng, habits, visits / 3, [("03", cards, first), ("06", tokens, second)])
    columns = "time", "store", "item", "amount"
    tables |= {"march.csv": [("card", *columns), *march], "june.csv": [("token", *columns), *june]}
    tables["migrated.csv"] = [("token", "cents", "sku", "shop", "paid_at"), *_migrated(rng, june)]
    return {
        name: "".join(f"{','.join(row)}\n" for row in rows).encode()
        for name, rows in tables.items()
    }


def _logs(
    rng: np.random.Generator,
    habits: Floats,
    visits: Floats,
    months: list[tuple[str, list[str], slice]],
) -> Iterator[list[tuple[str, ...]]]:
    """The purchases in each month of 2024, given with everyone's ids and who is seen in it.

    A person keeps their stores, their favourite items, their usual hour and how much they spend.
    """
    people = len(habits)
    popularity = 1 / np.arange(3, len(_ITEMS) + 3)
    popularity /= popularity.sum()
    favourites = rng.choice(len(_ITEMS), (people, _FAVOURITES), p=popularity)
    prices = rng.lognormal(1.2, 0.4, len(_ITEMS))
    hours, spending = rng.uniform(9, 19, people), rng.lognormal(0, 0.4, people)
    # Stores are more shared than the shops of left.csv, so that no one column is enough.
    stores = np.cumsum(0.6 * habits + 0.4 * habits.mean(axis=0), axis=1)
    for month, names, present in months:
        who = np.repeat(np.arange(people)[present], 2 + rng.poisson(visits[present]))
        size = len(who)
        store = (stores[who, :-1] < rng.random((size, 1))).sum(axis=1)
        usual = favourites[who, rng.integers(_FAVOURITES, size=size)]
        item = np.where(rng.random(size) < 0.5, usual, rng.choice(len(_ITEMS), size, p=popularity))
        amount = prices[item] * spending[who] * rng.lognormal(0, 0.3, size)
        minutes = rng.integers(30, size=size) * 1440 + rng.normal(60 * hours[who], 120) % 1440
        times = np.datetime64(f"2024-{month}-01T00:00") + minutes.astype("m8[m]")
        yield [
            (
                names[who[at]],
                str(times[at]).replace("T", " "),
                _SHOPS[store[at]],
                _ITEMS[item[at]],
                f"{amount[at]:.2f}",
            )
            for at in np.argsort(times, kind="stable")
        ]


def _migrated(rng: np.random.Generator, log: list[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
    """A log from a new system: in cents, with new item codes, and on a clock six hours ahead."""
    codes = dict(zip(_ITEMS, rng.permutation(len(_ITEMS)), strict=True))
    for token, time, store, item, amount in log:
        later = str(np.datetime64(time) + np.timedelta64(6, "h")).replace("T", " ")
        yield token, str(round(100 * float(amount))), f"sku-{codes[item]:03}", store, later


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
