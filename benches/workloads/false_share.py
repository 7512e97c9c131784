"""The mean share of false links that `match` returns with no options, on simulated data."""

from collections.abc import Callable, Iterator

import numpy as np

import ssm_rs as ssm
from harness import THREADS, Row

LEVEL = 0.05
OVERLAPS = (1, 2 / 3, 1 / 3, 0)

# Sequences a side, and the trials at each overlap for each kind of source.
SIZES = {3: 50, 10: 25, 50: 10, 200: 4, 1000: 1}

# Given a generator and a number of sources, a function that draws a database from some of them.
Sources = Callable[[np.random.Generator, int], Callable[[np.ndarray], ssm.Database]]


def symbols(alphabet: int, concentration: float, shortest: int, longest: int) -> Sources:
    def sources(random: np.random.Generator, size: int) -> Callable[[np.ndarray], ssm.Database]:
        shares = random.dirichlet(np.full(alphabet, concentration), size)

        def draw(rows: np.ndarray) -> ssm.Database:
            lengths = np.exp(random.uniform(*np.log([shortest, longest]), len(rows))).round()
            return ssm.Database.from_counts(random.multinomial(lengths.astype(int), shares[rows]))

        return draw

    return sources


def measurements(dimension: int, modes: int, extent: float, length: int) -> Sources:
    """Mixtures of `modes` unit normals, whose means are spread over `extent` on each axis."""

    def sources(random: np.random.Generator, size: int) -> Callable[[np.ndarray], ssm.Database]:
        means = random.uniform(0, extent, (size, modes, dimension))
        return lambda rows: ssm.Database.from_sequences(
            random.normal(means[rows[:, None], random.integers(modes, size=(len(rows), length))])
        )

    return sources


KINDS = {
    "2 symbols, length 2,000": symbols(2, 1, 2000, 2000),
    "16 symbols, length 200": symbols(16, 1, 200, 200),
    "20 symbols, length 30": symbols(20, 1, 30, 30),
    "64 symbols, lengths 30 to 3,000": symbols(64, 5, 30, 3000),
    "1,000 symbols, length 15": symbols(1000, 0.02, 15, 15),
    "1 dimension, length 200": measurements(1, 2, 20, 200),
    "1 dimension, narrow modes, length 30": measurements(1, 5, 3000, 30),
    "2 dimensions, length 50": measurements(2, 2, 8, 50),
    "6 dimensions, length 30": measurements(6, 1, 3, 30),
}


def run() -> Iterator[Row]:
    outcomes = {
        (kind, size, overlap): [
            _trial(sources, size, overlap, np.random.default_rng([number, size, step, seed]))
            for seed in range(trials)
        ]
        for number, (kind, sources) in enumerate(KINDS.items())
        for size, trials in SIZES.items()
        for step, overlap in enumerate(OVERLAPS)
    }
    groups = [(kind, 0, kind) for kind in KINDS]
    groups += [(f"{size:,} a side", 1, size) for size in SIZES]
    groups += [(f"{overlap:.0%} have a partner", 2, overlap) for overlap in OVERLAPS]
    for label, place, value in groups:
        cells = [np.array(trials) for key, trials in outcomes.items() if key[place] == value]
        share, recall = np.mean([cell.mean(axis=0) for cell in cells], axis=0)
        partnered = np.mean([key[2] > 0 for key in outcomes if key[place] == value])
        yield Row(
            label,
            f"recall {recall / partnered:.0%}" if partnered else "",
            result=f"false share {share:.3f}",
            target=f"≤ {LEVEL}",
            met=bool(share <= LEVEL),
        )


def _trial(
    sources: Sources, size: int, overlap: float, random: np.random.Generator
) -> tuple[float, float]:
    """The false share and the recall of one run. With no links or no partners they are 0."""
    shared = round(size * overlap)
    draw, theirs = sources(random, 2 * size - shared), random.permutation(size) + size - shared
    links = ssm.match(draw(np.arange(size)), draw(theirs), fdr=LEVEL, threads=THREADS)
    true = sum(left == theirs[right] for left, right in links.pairs)
    return (len(links) - true) / max(len(links), 1), true / max(shared, 1)
