"""Jobs that need a large object, such as an index, which a worker builds and then keeps."""

from __future__ import annotations

import uuid
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ssm_rs._cluster.jobs import Job
from ssm_rs._cluster.workers import Worker

# A worker keeps several residents only while they take less than this share of its memory.
_SHARE_OF_MEMORY = 0.4

# On a worker, the residents by name. The future of the job that built one keeps it alive.
_HERE: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


@dataclass(eq=False)
class Resident:
    """An object of about `size` bytes. `task` says how to build it with so many threads."""

    task: Callable[[int], tuple[Any, ...]]
    size: int
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    losses: int = 0


@dataclass(eq=False)
class Line:
    """The `count` jobs that wait for one resident, which becomes their first argument.

    `worth` is how many of them take as long as building it.
    """

    resident: Resident
    jobs: Iterator[Job]
    count: int
    worth: float
    again: list[Job] = field(default_factory=list)


# For each worker, the jobs that built its residents, from the oldest to the last used.
Residents = dict[str, dict[Resident, Job]]


class Affinity:
    """Deals each worker the jobs whose resident it has, and has an idle one build another.

    So with many residents, each is built on only a few workers. `held` is kept up to date.
    Jobs cannot move once they are dealt, so `taken` workers get none while there are others.
    """

    def __init__(self, lines: Sequence[Line], held: Residents, taken: set[str]) -> None:
        self._lines, self._held = {line.resident: line for line in lines}, held
        self._taken = taken
        self._line_of: weakref.WeakKeyDictionary[Job, Line] = weakref.WeakKeyDictionary()

    def take(self, address: str, is_idle: bool, workers: Mapping[str, Worker]) -> Job | None:
        workers = {at: each for at, each in workers.items() if at not in self._taken} or workers
        if address not in workers:
            return None
        own = self._held.setdefault(address, {})
        for resident, built in list(own.items()):
            line = self._lines.get(resident)
            if built.future is None or built.future.status != "finished":
                if not is_idle:
                    return None
                del own[resident]
            elif line and line.count:
                own[resident] = own.pop(resident)
                return self._next(line, address)
        needed = self._neediest(workers, has_none=not own) if is_idle else None
        return self._build(needed, address, workers[address]) if needed else None

    def put_back(self, job: Job) -> None:
        assert job.worker
        self._held.pop(job.worker, None)
        if job.stays:
            job.tag.losses = job.losses
        else:
            line = self._line_of[job]
            line.again.append(job)
            line.count += 1

    def _next(self, line: Line, address: str) -> Job:
        line.count -= 1
        if line.again:
            job = line.again.pop()
        else:
            job = next(line.jobs)
            task, name = job.task, line.resident.name
            job.task = lambda: (_with_resident, name, list(task()))
            self._line_of[job] = line
        job.worker = address
        return job

    def _neediest(self, workers: Mapping[str, Worker], *, has_none: bool) -> Resident | None:
        """The resident with the most jobs for each worker, unless they are too few to build for."""
        holders = Counter(each for address in workers for each in self._held.get(address, ()))
        shares = {
            resident: line.count / (holders[resident] + 1)
            for resident, line in self._lines.items()
            if line.count
        }
        worthwhile = [
            resident
            for resident, share in shares.items()
            if not holders[resident] or share > self._lines[resident].worth
        ]
        if worthwhile:
            return max(worthwhile, key=shares.__getitem__)
        if shares and has_none:
            return min(shares, key=holders.__getitem__)
        return None

    def _build(self, resident: Resident, address: str, worker: Worker) -> Job:
        own = self._held[address]
        while (
            own and sum(each.size for each in (*own, resident)) > _SHARE_OF_MEMORY * worker.memory
        ):
            own.pop(next(iter(own))).future.release()

        def task() -> tuple[Any, ...]:
            return _settled, resident.name, list(resident.task(worker.threads))

        own[resident] = Job(task, resident, address, stays=True, losses=resident.losses)
        return own[resident]


def _settled(name: str, task: list[Any]) -> Any:
    _HERE[name] = built = task[0](*task[1:])
    return built


def _with_resident(name: str, task: list[Any]) -> Any:
    if (resident := _HERE.get(name)) is None:
        raise ConnectionError("the worker has started afresh")
    return task[0](resident, *task[1:])
