"""The default `match` on `events` at a million a side, from Parquet, beside the tuned peer."""

import tempfile
import time
from collections.abc import Iterator

from pyarrow import parquet

import ssm_rs as ssm
from harness import THREADS, Row, duration, peak_memory
from workloads._events import PARTNERED, events
from workloads._tuned_peer import first_choices

SIZE = 1_000_000


def write(folder: str, size: int) -> None:
    for side, table in enumerate(events(size)):
        parquet.write_table(table, f"{folder}/{side}.parquet")


def link(folder: str) -> tuple[float, int, int]:
    start = time.process_time()
    sides = [ssm.read(f"{folder}/{side}.parquet", threads=THREADS) for side in (0, 1)]
    links = ssm.match(*sides, threads=THREADS)
    return time.process_time() - start, sum(left == right for left, right in links), len(links)


def link_by_peer(folder: str) -> tuple[float, float]:
    start = time.process_time()
    tables = [
        parquet.read_table(f"{folder}/{side}.parquet").unify_dictionaries() for side in (0, 1)
    ]
    firsts = first_choices(tables)
    return time.process_time() - start, firsts


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        peak_memory(write, folder, SIZE)
        peak, (ours, true, links) = peak_memory(link, folder)
        _, (peer, firsts) = peak_memory(link_by_peer, folder)
    recall = true / (PARTNERED * SIZE)
    yield Row(
        f"`events` at {SIZE:,}",
        f"{duration(ours)} of processor time, {peak / 1e9:.1f} GB, recall {recall:.3f}, "
        f"precision {true / links:.3f}",
        f"tuned: {duration(peer)}, {firsts / PARTNERED / SIZE:.0%} first",
        f"{ours / peer:.2f}× its time",
        "≤ 3×, 0.63, in 5 GB",
        ours <= 3 * peer and recall >= 0.63 and peak <= 5e9,
    )
