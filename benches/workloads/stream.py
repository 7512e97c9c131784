"""The sequential tests against NumPy rescoring every step, and the cost of a step as n grows."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration, speedup

SEQUENCES, SYMBOLS, LENGTH = 200, 16, 8_000
RULES = {
    "test 2": {"n": 50, "k": SEQUENCES, "threshold": 0.0035},
    "test 4": {"n": 1_000, "threshold": (0.0035, 0.03)},
}


def numpy_loop(left, right, *, n, threshold, k=None):
    """Running counts, and every score at every step, with t·log t looked up in a table."""
    whole = np.arange(2 * left.shape[1] + 1)
    f = whole * np.log(np.maximum(whole, 1))
    a, b = np.zeros((2, SEQUENCES, SYMBOLS), np.intp)
    rows = np.arange(SEQUENCES)
    for step in range(1, left.shape[1] + 1):
        a[rows, left[:, step - 1]] += 1
        b[rows, right[:, step - 1]] += 1
        if step < n - 1:
            continue
        g = np.add.outer(f[a].sum(1), f[b].sum(1)) - f[a[:, None] + b].sum(2)
        scores = (g + f[2 * step] - 2 * f[step]) / step
        if k is None and not ((threshold[0] < scores) & (scores <= threshold[1])).any():
            return step, set(zip(*np.nonzero(scores <= threshold[0]), strict=True))
        if k is not None and (scores < threshold).sum() >= k:
            best = np.argsort(scores, axis=None)[:k]
            return step, set(zip(*np.unravel_index(best, scores.shape), strict=True))
    return None, set()


def symbols() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    sources = rng.dirichlet(np.ones(SYMBOLS), SEQUENCES)
    left, right = (np.array([rng.choice(SYMBOLS, LENGTH, p=p) for p in sources]) for _ in range(2))
    for name, rule in RULES.items():
        ours, result = best_time(
            lambda rule=rule: ssm.sequential_test(left, right, threads=THREADS, **rule), 5
        )
        theirs, expected = best_time(lambda rule=rule: numpy_loop(left, right, **rule), 1)
        assert result.stopped
        assert (result.stopping_time, set(result.pairs)) == expected
        label = f"stream, {name}, τ = {result.stopping_time:,}"
        yield speedup(label, ours, "NumPy on running counts", theirs, 300)


def measurements() -> Iterator[Row]:
    """A live stream in updates of 100 steps, with thresholds that keep it from stopping."""
    rules = {"test 2": {"k": SEQUENCES, "threshold": -1e-6}, "test 4": {"threshold": (-1e-6, 0.01)}}
    windows = [(1_000, 2_000), (10_000, 20_000)]
    for name, rule in rules.items():
        rng = np.random.default_rng(0)
        # Each right sequence is a little off its partner, so that none ends below the threshold.
        means, deviations = rng.uniform(-5, 5, (SEQUENCES, 1)), rng.uniform(0.5, 2, (SEQUENCES, 1))
        ids = range(SEQUENCES)
        test = ssm.SequentialTest(ids, ids, kind="continuous", n=1_000, **rule)
        seconds = [0.0]
        for _ in range(windows[-1][1] // 100):
            left, right = (
                rng.normal(means + off, deviations, (SEQUENCES, 100)) for off in (0, 0.05)
            )
            start = time.perf_counter()
            status = test.update(left, right, threads=THREADS)
            seconds.append(time.perf_counter() - start)
        assert (status.step, status.stopped) == (windows[-1][1], False)
        elapsed = list(itertools.accumulate(seconds))
        early, late = ((elapsed[b // 100] - elapsed[a // 100]) / (b - a) for a, b in windows)
        yield Row(
            f"stream, continuous, {name}: a step at n = 10,000 to 20,000",
            duration(late),
            f"at n = 1,000 to 2,000: {duration(early)}",
            f"{late / early:.2f}×",
            "≤ 1.25×",
            late <= 1.25 * early,
        )


def run() -> Iterator[Row]:
    yield from symbols()
    yield from measurements()
