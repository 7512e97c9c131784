"""The default `match` on `events`, with fitting and probabilities, beside a tuned peer."""

import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import pyarrow as pa

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration
from workloads._events import PARTNERED, events
from workloads._tuned_peer import first_choices

SIZE = 100_000

T = TypeVar("T")


def link(tables: list[pa.Table], threads: int = THREADS, **options: Any) -> ssm.Matches:
    sides = [ssm.Database.from_frame(table, threads=threads) for table in tables]
    return ssm.match(*sides, threads=threads, **options)


def accuracy(links: ssm.Matches, size: int) -> tuple[float, float]:
    """The recall and the precision."""
    true = sum(left == right for left, right in links)
    return true / (PARTNERED * size), true / max(len(links), 1)


def timed(call: Callable[[], T]) -> tuple[float, float, T]:
    """The processor time, the wall time and the value of one call."""
    start = time.process_time()
    wall, value = best_time(call, 1)
    return time.process_time() - start, wall, value


def run() -> Iterator[Row]:
    tables = {size: events(size) for size in (SIZE, SIZE // 10)}
    peer, _, firsts = timed(lambda: first_choices(tables[SIZE]))
    for size, most in ((SIZE, 2), (SIZE // 10, 0.4)):
        ours, wall, links = timed(lambda size=size: link(tables[size]))
        recall, precision = accuracy(links, size)
        yield Row(
            f"`events` at {size:,}",
            f"{duration(ours)} of processor time in {duration(wall)}, "
            f"recall {recall:.3f}, precision {precision:.3f}",
            f"tuned, at {SIZE:,}: {duration(peer)}, {firsts / PARTNERED / SIZE:.0%} first",
            f"{ours / peer:.2f}× its time",
            f"≤ {most}×, 0.80 and 0.94",
            ours <= most * peer and recall >= 0.8 and precision >= 0.94,
        )
    without, precision = accuracy(link(tables[size], score=links.score, exact=True), size)
    yield Row(
        "the same by exact search",
        f"recall {without:.3f}, precision {precision:.3f}",
        f"through the index: {recall:.3f}",
        f"candidate recall {links.candidate_recall:.2f}",
        "within 0.03",
        abs(recall - without) <= 0.03,
    )
    alone, _ = best_time(lambda: link(tables[size], threads=1), 1)
    gain = alone / wall
    yield Row("the same on one thread", duration(alone), "", f"{gain:.2f}×", "≥ 1.7×", gain >= 1.7)
