"""Two Dask workers of one thread each, beside two local threads."""

from collections.abc import Iterator

import psutil
from distributed import Client, LocalCluster

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration
from workloads import _data

SIZE = 160_000


def loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def run() -> Iterator[Row]:
    left, right = map(ssm.Database.from_counts, _data.dense(SIZE))

    def link(client: Client | None) -> ssm.Matches:
        return ssm.match(left, right, k="all", score="js", threads=THREADS, client=client)

    local, expected = best_time(lambda: link(None), 1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=THREADS, **options) as cluster, Client(cluster) as client:
        before = loopback_bytes()
        time, found = best_time(lambda: link(client), 1)
        traffic = loopback_bytes() - before
    assert found.to_arrow() == expected.to_arrow()
    name, peer = f"`match`, {SIZE:,}²", f"two local threads: {duration(local)}"
    yield Row(
        name, duration(time), peer, f"{time / local:.2f}× its time", "≤ 1.5×", time <= 1.5 * local
    )
    yield Row(f"{name}, traffic", f"{traffic / 1e6:,.0f} MB")
