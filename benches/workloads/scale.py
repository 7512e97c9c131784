"""Peak memory at 100,000 sequences a side, and how time and memory grow tenfold."""

import time
from collections.abc import Iterator

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration, peak_memory
from workloads import _data


def link(call: str, size: int, symbols: int, length: int) -> tuple[float, float]:
    """The seconds that `call` takes with conversion, and the share of true pairs that it finds."""
    counts = _data.dense(size, symbols, length)
    options = {"k": "all"} if call == "match" else {"top": 1}
    start = time.perf_counter()
    sides = map(ssm.Database.from_counts, counts)
    found = getattr(ssm, call)(*sides, score="js", threads=THREADS, **options)
    return time.perf_counter() - start, sum(i == j for i, j in found) / size


def measure(call: str, size: int, symbols: int = 64, length: int = 1000, most: int = 0) -> Row:
    peak, (seconds, found) = peak_memory(link, call, size, symbols, length)
    assert found > 0.99
    name = f"`{call}`, {size:,}², {symbols} symbols, length {length:,}"
    target, met = (f"< {most} GB", peak < most * 1e9) if most else ("", None)
    return Row(name, duration(seconds), "", f"{peak / 1e6:,.0f} MB", target, met)


def strangers(rows: int = 20_000, columns: int = 500_000) -> Row:
    """What a pair costs where no sequence has a partner."""
    left, right = _data.dense(rows + columns)
    sides = map(ssm.Database.from_counts, (left[:rows], right[rows:]))
    seconds, _ = best_time(lambda: ssm.nearest(*sides, score="js", threads=THREADS), 1)
    each = f"{seconds * THREADS / (rows * columns) * 1e9:.2g} ns a pair and thread"
    return Row(f"`nearest`, {rows:,} × {columns:,}, no partners", duration(seconds), "", each)


def run() -> Iterator[Row]:
    yield measure("match", 10_000)
    yield measure("match", 100_000, most=1)
    yield measure("match", 10_000, length=10_000)
    yield measure("match", 10_000, symbols=640)
    yield strangers()
