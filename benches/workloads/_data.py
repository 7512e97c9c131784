"""The seeded data of the matching workloads."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Counts = NDArray[np.uint16]


def dense(size: int, symbols: int = 64, length: int = 1000, seed: int = 1) -> tuple[Counts, Counts]:
    """Two draws from each of `size` Dirichlet(1) distributions."""
    random = np.random.default_rng(seed)
    left, right = np.empty((2, size, symbols), np.uint16)
    for start in range(0, size, 10_000):
        sources = random.dirichlet(np.ones(symbols), min(10_000, size - start))
        for side in (left, right):
            side[start : start + len(sources)] = random.multinomial(length, sources)
    return left, right


def hard(size: int, seed: int = 2) -> tuple[Counts, Counts]:
    """Dirichlet(50), lengths from 30 to 3,000 evenly in the logarithm, half without a partner."""
    random = np.random.default_rng(seed)
    sources = random.dirichlet(np.full(64, 50), size + size // 2)
    left, right = (
        random.multinomial(np.exp(random.uniform(*np.log([30, 3000]), size)).astype(int), own)
        for own in (sources[:size], sources[-size:])
    )
    return left.astype(np.uint16), right.astype(np.uint16)


def zipf(size: int, symbols: int = 100_000, seed: int = 3) -> list[sparse.csr_matrix]:
    """Each entity has 30 favourites drawn from Zipf(1), and 100 events among them on each side."""
    random = np.random.default_rng(seed)
    weights = 1 / np.arange(1, symbols + 1)
    favourites = random.choice(symbols, (size, 30), p=weights / weights.sum())
    rows = np.arange(size).repeat(100)
    events = (favourites[rows, random.integers(30, size=len(rows))] for _ in range(2))
    ones = np.ones(len(rows), np.int32)
    return [sparse.csr_matrix((ones, (rows, own)), (size, symbols)) for own in events]


def normals(size: int, length: int, dimension: int, seed: int = 4) -> list[NDArray[np.float64]]:
    """Means in (−5, 5) and deviations in (0.5, 2), on each axis."""
    random = np.random.default_rng(seed)
    shape = (size, 1, dimension)
    means, deviations = random.uniform(-5, 5, shape), random.uniform(0.5, 2, shape)
    return [random.normal(means, deviations, (size, length, dimension)) for _ in range(2)]
