"""The seeded log of purchases that the `events` workloads link."""

import numpy as np
import pyarrow as pa

PARTNERED = 0.7

_ITEMS, _FAVOURITES, _STORES = 100_000, 30, 2000
_DAYS, _DAYS_BETWEEN = 60, 30


def events(size: int, sides: int = 2, seed: int = 5, pace: float = 1) -> list[pa.Table]:
    """Tables of id, time, item, store and amount, in time order. Partners have the same id.

    The ids below 70% of `size` are in every table, and the others in one only. An id has `pace`
    times the usual number of events.
    """
    random, shared = np.random.default_rng(seed), round(PARTNERED * size)
    people = shared + sides * (size - shared)
    popularity = np.cumsum(1 / np.arange(1, _ITEMS + 1))

    def zipf(shape: int | tuple[int, int]) -> np.ndarray:
        return np.searchsorted(popularity, random.random(shape) * popularity[-1]).astype(np.int32)

    rates, favourites = random.lognormal(3.4, 0.8, people), zipf((people, _FAVOURITES))
    homes = random.integers(_STORES, size=people)
    spend, hours = random.normal(3, 0.5, people), random.uniform(8, 21, people)
    tables = []
    for side in range(sides):
        own = np.append(
            np.arange(shared), shared + side * (size - shared) + np.arange(size - shared)
        )
        ids = own.repeat(1 + random.poisson(pace * rates[own]))
        rows = len(ids)
        liked = favourites[ids, random.integers(_FAVOURITES, size=rows)]
        items = np.where(random.random(rows) < 0.5, liked, zipf(rows))
        stores = np.where(
            random.random(rows) < 0.6, homes[ids], random.integers(_STORES, size=rows)
        )
        days = side * (_DAYS + _DAYS_BETWEEN) + random.integers(_DAYS, size=rows)
        seconds = (86_400 * days + 3600 * (random.normal(hours[ids], 2.5) % 24)).astype(np.int64)
        table = {
            "id": ids,
            "time": np.datetime64("2024-01-01", "s") + seconds,
            "item": _named("item ", items, _ITEMS),
            "store": _named("store ", stores, _STORES),
            "amount": np.exp(random.normal(spend[ids], 0.6)).round(2),
        }
        tables.append(pa.table(table).take(np.argsort(seconds)))
    return tables


def _named(prefix: str, codes: np.ndarray, count: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(
        codes.astype(np.int32), [f"{prefix}{n}" for n in range(count)]
    )
