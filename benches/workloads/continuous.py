"""Measurements: whole MMD² matrices in one and in eight dimensions."""

from collections.abc import Iterator

import numpy as np

import ssm_rs as ssm
from harness import THREADS, Row, best_time, speedup
from ssm_rs import _core
from workloads import _data, _peers


def run() -> Iterator[Row]:
    left, right = _data.normals(500, 1000, 1)
    time, found = best_time(lambda: ssm.scores(left, right, threads=THREADS), 9)
    part, (expected, values) = best_time(lambda: _peers.mmd2(left[:10], right[:10], 0.5**0.5))
    np.testing.assert_allclose(found[:10, :10], expected, rtol=1e-9, atol=1e-12)
    peer = part * _peers.kernel_values(left, right) / values
    yield speedup("`mmd1`", time, "scikit-learn, 10 × 10 scaled", peer, 30_000)

    left, right = _data.normals(60, 500, 8)

    def ours(threads: int) -> tuple[float, _peers.Floats]:
        return best_time(lambda: ssm.scores(left, right, score=ssm.MMD(2), threads=threads), 5)

    peer, (expected, _) = best_time(lambda: _peers.mmd2(left, right, 2), 2)
    for level in _core.simd_levels()[1:] or _core.simd_levels():
        _core.force_simd_level(level)
        time, found = ours(THREADS)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
        least = 10 if level == "avx512" else 5
        yield speedup(f"`mmd8`, {level}", time, "scikit-learn", peer, least)
    _core.force_simd_level(None)
    yield speedup("`mmd8`", time, "one thread", ours(1)[0], 1.7)
