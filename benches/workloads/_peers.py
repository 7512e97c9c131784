"""The scores as a user would compute them today."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import fastjsd
import numpy as np
from numpy.typing import NDArray
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_limits

from harness import THREADS

Floats = NDArray[np.float64]

_VALUES_A_CALL = 400_000


def frequencies(counts: NDArray[Any]) -> Floats:
    return counts / counts.sum(1, keepdims=True)


def js(left: NDArray[Any], right: NDArray[Any]) -> Floats:
    """The whole JS matrix by fastjsd, which returns its square root."""
    return fastjsd.jsd_matrix(frequencies(left), frequencies(right), base=np.e) ** 2


def mmd2(left: Sequence[Floats], right: Sequence[Floats], sigma: float) -> tuple[Floats, int]:
    """The whole MMD² matrix by scikit-learn on all threads, and how many kernel values it took."""

    def total(x: Floats, y: Floats) -> float:
        return rbf_kernel(x, y, gamma=0.5 / sigma**2).sum()

    def own(x: Floats) -> float:
        return (total(x, x) - len(x)) / (len(x) * (len(x) - 1))

    step = max(1, int(_VALUES_A_CALL / np.mean([len(y) for y in right]) ** 2))
    # Short sequences share a call, whose overhead would otherwise exceed its work.
    batches = [right[at : at + step] for at in range(0, len(right), step)]
    joined = [(np.concatenate(ys), np.array([len(y) for y in ys])) for ys in batches]

    def row(x: Floats) -> Floats:
        means = []
        for ys, sizes in joined:
            sums = rbf_kernel(x, ys, gamma=0.5 / sigma**2).sum(0)
            means.append(np.add.reduceat(sums, sizes.cumsum() - sizes) / (len(x) * sizes))
        return np.concatenate(means)

    with threadpool_limits(1), ThreadPoolExecutor(THREADS) as pool:
        owns = np.add.outer(list(pool.map(own, left)), list(pool.map(own, right)))
        return owns - 2 * np.array(list(pool.map(row, left))), kernel_values(left, right)


def kernel_values(left: Sequence[Floats], right: Sequence[Floats]) -> int:
    ours, theirs = (np.array([len(x) for x in side]) for side in (left, right))
    return int(ours.sum() * theirs.sum() + ours @ ours + theirs @ theirs)
