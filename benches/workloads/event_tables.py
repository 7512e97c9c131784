"""A typed log to a `Database`: the time from a frame, and the peak memory from Parquet.

A row has an id, a time stamp, a store, an item and an amount. Neither ids nor times are in order.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

import ssm_rs as ssm
from harness import Row, duration, peak_memory, processor_time

PART, PARTS, ROWS_PER_ID = 2_000_000, 21, 42
MOST_BYTES = 2.5e9


def log(rows: int, ids: int, seed: int) -> pa.Table:
    random = np.random.default_rng(seed)
    seconds = 1_700_000_000 + random.integers(60 * 86_400, size=rows)
    return pa.table(
        {
            "id": random.integers(ids, size=rows),
            "timestamp": (seconds * 10**6).view("M8[us]"),
            "store": random.integers(2_000, size=rows),
            "item": (10 ** random.uniform(0, 5, rows)).astype(np.int64),
            "amount": random.lognormal(3, 0.8, rows).round(2),
        }
    )


def least_time(call: Callable[[], object]) -> float:
    return min(processor_time(call)[0] for _ in range(3))


def both_sides(path: str) -> int:
    sides = [ssm.read(path) for _ in range(2)]
    return sum(int(side.lengths.sum()) for side in sides)


def run() -> Iterator[Row]:
    frame = log(2 * PART, 2 * PART // ROWS_PER_ID, 0).to_pandas()
    assert ssm.Database.from_frame(frame).lengths.sum() == len(frame)
    ours = least_time(lambda: ssm.Database.from_frame(frame))
    peer = least_time(lambda: frame.sort_values(["id", "timestamp"]))
    yield Row(
        f"`from_frame`, {len(frame):,} rows, processor time",
        duration(ours),
        f"pandas, only sorting them: {duration(peer)}",
        f"{ours / peer:.2f}× its time",
    )
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(PARTS):
            part = log(PART, PART * PARTS // ROWS_PER_ID, seed)
            parquet.write_table(part, Path(folder, f"part-{seed}.parquet"), use_dictionary=False)
        peak, rows = peak_memory(both_sides, folder)
    assert rows == 2 * PART * PARTS
    yield Row(
        f"`read`, two sides of {rows // 2:,} rows from Parquet, peak memory",
        f"{peak / 1e9:.2f} GB",
        result=f"{peak / rows:.0f} bytes a row",
        target=f"≤ {MOST_BYTES / 1e9} GB",
        met=peak <= MOST_BYTES,
    )
