"""Seeded linkage problems in which partners have the same id."""

import numpy as np

import ssm_rs as ssm


def rows(size, overlap):
    shared = round(size * overlap)
    return np.arange(size), np.arange(size - shared, 2 * size - shared)


def symbols(size, alphabet=16, length=200, overlap=1.0, concentration=1.0, seed=0, block=None):
    random = np.random.default_rng(seed)
    sources = random.dirichlet(np.full(alphabet, concentration), 2 * size)
    return [
        ssm.Database.from_counts(
            random.multinomial(length, sources[own]),
            ids=own.tolist(),
            block=None if block is None else (own // block).tolist(),
        )
        for own in rows(size, overlap)
    ]


def mixtures(size, dimension=1, modes=3, extent=30.0, length=60, seed=0):
    """Two arrays of sequences, each from a mixture of unit normals with means up to `extent`."""
    random = np.random.default_rng(seed)
    means = random.uniform(0, extent, (size, modes, dimension))
    picks = random.integers(modes, size=(2, size, length))
    return list(random.normal(means[np.arange(size)[:, None], picks]))


def true(matches):
    return sum(left == right for left, right in matches.pairs)


def false_share(matches):
    return (len(matches) - true(matches)) / max(len(matches), 1)
