"""Which workers of a Dask cluster can take jobs."""

from __future__ import annotations

import math
import sys
import threading
import time
from dataclasses import dataclass
from typing import Any

from ssm_rs._base.errors import InputError

# A worker that died is usually replaced within seconds.
_WORKERLESS_SECONDS = 10

# Dask pauses a worker that nears its memory limit. Unless spilling helps, it never resumes.
_PAUSED_SECONDS = 60

# The scheduler is asked this often, and this often while it has no workers.
_CHECK_SECONDS, _POLL_SECONDS = 1, 0.1


@dataclass(frozen=True)
class Worker:
    """A worker process. Its `memory` is its limit in bytes, and may be infinite."""

    threads: int
    memory: float


class Workers:
    """The workers by address, as the scheduler last listed them in `known`."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._paused_since: dict[str, float] = {}
        self._ask()
        if not self.known:
            raise InputError(
                "the Dask cluster has no workers. Start one, or call client.wait_for_workers(1)"
            )

    @property
    def threads(self) -> int:
        return max(sum(worker.threads for worker in self.known.values()), 1)

    @property
    def patience(self) -> float:
        """How many seconds a cluster may be without workers."""
        return _WORKERLESS_SECONDS

    def present(self, stop: threading.Event, *, afresh: bool = False) -> dict[str, Worker]:
        """`known`, unless that is stale. Without any, this waits for one or for `stop`."""
        start = time.monotonic()
        if afresh or start > self._asked + _CHECK_SECONDS:
            self._ask()
        while not self.known and not stop.wait(_POLL_SECONDS):
            if time.monotonic() > start + self.patience:
                raise InputError(
                    "Dask has paused every worker for lack of memory. Give them a higher limit"
                    if self._paused_since
                    else "the Dask cluster lost its last worker, and none came within "
                    f"{self.patience} seconds. Start one and call again"
                )
            self._ask()
        return self.known

    def check_not_stuck(self, idle_seconds: float) -> None:
        """Fail if a call has got nowhere for so long, while tasks wait on a paused worker."""
        stuck = [address for address in self._paused_since if address not in self.known]
        if stuck and idle_seconds > _PAUSED_SECONDS:
            for address, tasks in self._client.processing().items():
                if tasks and address in stuck:
                    raise InputError(
                        f"Dask has paused the worker {address} for lack of memory, and it does "
                        "not resume. Give the workers a higher limit"
                    )

    def _ask(self) -> None:
        # `Client.scheduler_info` lists only five workers in some versions.
        listed = self._client.sync(self._client.scheduler.identity)["workers"]
        self._asked = now = time.monotonic()
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, worker in listed.items()
            if worker["status"] == "paused"
        }
        if self._paused_since:
            self._client.run(_relieve, workers=list(self._paused_since), on_error="ignore")
        self.known = {
            address: Worker(worker["nthreads"], worker["memory_limit"] or math.inf)
            for address, worker in listed.items()
            if now - self._paused_since.get(address, now) < _PAUSED_SECONDS
            and not worker["status"].startswith("clos")
        }


def _relieve() -> None:
    """On a worker: return what Arrow keeps for later, which Dask counts and cannot spill."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
