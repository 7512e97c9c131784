"""A large CSV file to a `Database`: the time beside PyArrow's, and the peak memory.

10,000 ids each draw from 30 favourites among 1,000 symbols, and their rows are interleaved.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration, peak_memory

IDS, SYMBOLS, FAVOURITES = 10_000, 1_000, 30
SMALL, LARGE = 2_000_000, 20_000_000
MOST_RATIO = 2


def write(path: Path, rows: int, *, measured: bool = False) -> np.ndarray:
    """Write the file, and return the number of rows of each id."""
    random = np.random.default_rng(7)
    ids = pa.array([f"card{i:06d}" for i in range(IDS)])
    symbols = pa.array([f"shop{i:04d}" for i in range(SYMBOLS)])
    favourites = random.integers(SYMBOLS, size=(IDS, FAVOURITES))
    lengths = np.zeros(IDS, np.int64)
    with path.open("wb") as file:
        file.write(b"id,value\n")
        for _ in range(rows // 1_000_000):
            who = random.integers(IDS, size=1_000_000)
            chosen = favourites[who, random.integers(FAVOURITES, size=len(who))]
            values = random.normal(chosen).round(4) if measured else symbols.take(chosen)
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table({"id": ids.take(who), "value": values}), file, options)
            lengths += np.bincount(who, minlength=IDS)
    return lengths


def ours(path: str, keep_order: bool) -> int:
    return int(ssm.read(path, keep_order=keep_order, threads=THREADS).lengths.sum())


def theirs(path: str) -> int:
    return len(csv.read_csv(path))


def timed(name: str, path: Path, lengths: np.ndarray, keep_order: bool) -> Row:
    peer, rows = best_time(lambda: theirs(str(path)))
    time, database = best_time(lambda: ssm.read(path, keep_order=keep_order, threads=THREADS))
    assert rows == lengths.sum()
    assert np.array_equal(database.lengths, lengths)
    return Row(
        f"ingest, {rows:,} {name}, keep_order={keep_order}",
        duration(time),
        f"PyArrow read_csv: {duration(peer)}",
        f"{time / peer:.2f}× its time",
        f"≤ {MOST_RATIO}×",
        time <= MOST_RATIO * peer,
    )


def held(path: Path, rows: int, keep_order: bool) -> Row:
    peak, found = peak_memory(ours, str(path), keep_order)
    peer, _ = peak_memory(theirs, str(path))
    assert found == rows
    return Row(
        f"ingest, peak memory, {rows:,} symbols, keep_order={keep_order}",
        f"{peak / 1e6:,.0f} MB",
        f"PyArrow read_csv: {peer / 1e6:,.0f} MB",
        f"{peak / peer:.2f}× its memory",
    )


def run() -> Iterator[Row]:
    pa.set_cpu_count(THREADS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows in (SMALL, LARGE):
            lengths = write(path, rows)
            yield from (held(path, rows, keep_order) for keep_order in (False, True))
        yield from (timed("symbols", path, lengths, keep_order) for keep_order in (False, True))
        yield timed("measurements", path, write(path, LARGE, measured=True), True)
