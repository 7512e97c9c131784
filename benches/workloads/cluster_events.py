"""`events` from shuffled Parquet parts on two Dask workers of one thread each. Linux only.

The driver is a process of its own, apart from the scheduler. Memory is the peak resident size.
"""

import contextlib
import hashlib
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster
from pyarrow import parquet

import ssm_rs as ssm
from harness import THREADS, Row, duration, peak_memory, peak_so_far
from workloads._events import events

SMALL, LARGE = 20_000, 200_000

# The long log has so many times the rows of the small one, and workers with this limit in bytes.
PACE, LIMIT = 20, 700_000_000

_PART_ROWS = 500_000


def write(folder: str, size: int, pace: int) -> int:
    """Write both sides, and return the bytes that their rows take as Arrow tables."""
    total = 0
    for side, table in enumerate(events(size, pace=pace)):
        (path := Path(folder, str(side))).mkdir(parents=True)
        order = np.random.default_rng(side).permutation(len(table))
        for start in range(0, len(table), _PART_ROWS):
            part = table.take(order[start : start + _PART_ROWS])
            for at in (2, 3):
                part = part.set_column(at, part.column_names[at], part[at].cast("string"))
            parquet.write_table(part, path / f"part-{start // _PART_ROWS}.parquet")
            total += part.nbytes
    return total


def link(folder: str, address: str | None, model: str | None = None) -> tuple[float, str]:
    """The seconds that the default `match` takes, and a digest of its result."""
    score = "auto" if model is None else ssm.Model.load(model)
    with Client(address) if address else contextlib.nullcontext() as client:
        start = time.perf_counter()
        links = ssm.match(f"{folder}/0", f"{folder}/1", score=score, threads=THREADS, client=client)
        seconds = time.perf_counter() - start
    links.score.save(f"{folder}/model")
    columns = (column.to_numpy() for column in links.to_arrow().columns)
    return seconds, hashlib.sha256(b"".join(each.tobytes() for each in columns)).hexdigest()


@contextlib.contextmanager
def workers(limit: int | None = None) -> Iterator[Client]:
    options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options |= {"threads_per_worker": 1, "memory_limit": limit or "auto", "silence_logs": 50}
    with LocalCluster(n_workers=THREADS, **options) as cluster, Client(cluster) as client:
        # Dask sets this for its workers, and the driver's process must not inherit it.
        os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)
        yield client


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as top:
        folders = small, large, long = [f"{top}/{name}" for name in ("small", "large", "long")]
        sizes = zip(folders, (SMALL, LARGE, SMALL), (1, 1, PACE), strict=True)
        *_, rows = (peak_memory(write, *each)[1] for each in sizes)
        local = {folder: peak_memory(link, folder, None) for folder in folders}
        peaks = {}
        for folder in folders:
            with workers(LIMIT if folder == long else None) as client:
                address, pids = client.scheduler.address, client.run(os.getpid)
                fitting, (seconds, digest) = peak_memory(link, folder, address)
                held = max(client.run(peak_so_far).values())
                given, (_, again) = peak_memory(link, folder, address, f"{folder}/model")
                assert client.run(os.getpid) == pids
            peak, (theirs, expected) = local[folder]
            assert digest == again == expected
            if folder == large:  # Times vary, so both get a second try.
                theirs = min(theirs, peak_memory(link, folder, None)[1][0])
                with workers() as client:
                    seconds = min(
                        seconds, peak_memory(link, folder, client.scheduler.address)[1][0]
                    )
            peaks[folder] = np.array([fitting, given])
            name = f"{LARGE if folder == large else SMALL:,} a side"
            yield Row(
                name + f", {PACE}× the rows" * (folder == long),
                f"{duration(seconds)}; driver {_mb(fitting)}, or {_mb(given)} with a given model; "
                f"a worker {_mb(held)}",
                f"two local threads: {duration(theirs)}, {_mb(peak)}",
                f"{seconds / theirs:.2f}× its time",
                *(("≤ 1.5×", seconds <= 1.5 * theirs) if folder == large else ()),
            )
        found = f"{_mb(rows)} of rows on workers of {_mb(LIMIT)} each"
        yield Row("The last of these", found, "", "the local links", "more", rows > THREADS * LIMIT)
        growth = (peaks[large] - peaks[small]) / (2 * (LARGE - SMALL))
        for at, name in enumerate(("fitting", "given a model")):
            result = f"{growth[at]:,.0f} bytes an id"
            yield Row(f"The driver's growth, {name}", result, "", "", "< 600", growth[at] < 600)
            ratio = peaks[long][at] / peaks[small][at]
            name = f"Its peak with {PACE}× the rows, {name}"
            yield Row(name, f"{ratio:.2f}× as high", "", "", "no higher", ratio < 1.1)
        for stage, task in (("reading", "shuffle"), ("searching", "ssm-rs-with_resident")):
            seconds, digest = _with_a_loss(small, task)
            assert digest == local[small][1][1]
            name = f"{SMALL:,} a side, a worker killed while {stage}"
            yield Row(name, duration(seconds), "", "the local links")


def _with_a_loss(folder: str, task: str) -> tuple[float, str]:
    """As `link`, but the first worker that is seen with such a task is killed."""
    with workers() as client:
        pids, killed = client.run(os.getpid), []

        def watch() -> None:
            while not killed:
                for address, keys in client.processing().items():
                    if not killed and any(task in str(key) for key in keys):
                        os.kill(pids[address], signal.SIGKILL)
                        killed.append(address)
                time.sleep(0.005)

        threading.Thread(target=watch, daemon=True).start()
        found = peak_memory(link, folder, client.scheduler.address)[1]
        assert killed
    return found


def _mb(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"
