"""Dask clusters on loopback."""

import os
import time

import dask
from distributed import LocalCluster

# A cluster gives up a worker that is down again when this long has passed since it was killed.
dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})


def start(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **options,
    )


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def ready_to_kill(client):
    """The two workers' process ids. A nanny does not replace one that dies while it starts."""
    nannies = client.cluster.workers.values()
    client.wait_for_workers(2, timeout=60)
    assert eventually(lambda: all(each.process.status.name == "running" for each in nannies))
    return client.run(os.getpid)
