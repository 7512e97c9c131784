"""Keeps the workers of a Dask cluster busy with jobs, whatever happens to the cluster."""

from __future__ import annotations

import contextlib
import functools
import queue
import threading
import time
import uuid
import weakref
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, Protocol

from ssm_rs import _core
from ssm_rs._base.errors import InputError, import_extra, logger
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.workers import Worker, Workers

_ATTEMPTS = 5
_POLL_SECONDS = 0.1
# An answer is first awaited for so long, and then twice as long each time.
_FETCH_SECONDS = 2
# How long a call that ends waits for its thread.
_CLEANUP_SECONDS = 0.25


@dataclass(eq=False)
class Job:
    """One task for a worker.

    Attributes:
        task: Gives the function and its arguments. It is called anew for each attempt, so that the
            futures among those are made again if the cluster has lost them.
        tag: What the caller needs in order to place the answer.
        worker: The address of the worker that must run it, if one must.
        stays: Whether the answer stays in that worker's memory, for as long as `future` is kept.
    """

    task: Callable[[], tuple[Any, ...]]
    tag: Any = None
    worker: str | None = None
    stays: bool = False
    future: Any = None
    losses: int = 0


class Dealer(Protocol):
    """Hands out jobs as workers have room for them. It is done once no idle worker gets one."""

    def take(self, address: str, is_idle: bool, workers: Mapping[str, Worker]) -> Job | None:
        """The next job for one of `workers`, if there is one."""

    def put_back(self, job: Job) -> None:
        """Deal a job again whose worker was lost."""


class InTurn:
    """Deals jobs in their order, to whichever worker has room."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._jobs, self._again = iter(jobs), list[Job]()

    def take(self, address: str, is_idle: bool, workers: Mapping[str, Worker]) -> Job | None:
        return self._again.pop() if self._again else next(self._jobs, None)

    def put_back(self, job: Job) -> None:
        job.worker = None
        self._again.append(job)


class Held:
    """Futures that jobs depend on. They are made when first needed, and again if they are lost.

    Dask computes a lost worker's results again by itself, but not those from data that were sent.
    """

    def __init__(self, make: Callable[[], Sequence[Any]], *, is_sent: bool = False) -> None:
        self._make, self._is_sent = make, is_sent
        self._futures: Sequence[Any] = ()

    def __getitem__(self, at: int) -> Any:
        if not self._futures or self._is_gone(self._futures[at]):
            self._futures = self._make()
        return self._futures[at]

    def _is_gone(self, future: Any) -> bool:
        if future.status == "error" and not _is_loss(error := future.exception()):
            raise error
        return future.status in ("error", "cancelled") or (
            future.status == "lost" and self._is_sent
        )


class JobLoop:
    """Runs the jobs of one call. Get it from `jobs_of`.

    A call to Dask can block for minutes when the cluster is gone. So all are made on another
    thread, by a job's `task`, and the caller's stays free to notice Ctrl-C or a closed client.
    """

    def __init__(self, runner: Runner) -> None:
        distributed, client = import_extra("distributed", "dask", "client="), runner.client
        if not isinstance(client, distributed.Client) or client.status != "running":
            raise InputError(
                f"client must be a running dask.distributed.Client, got {client!r:.80}"
            )
        self._client, self._runner, self.workers = client, runner, Workers(client)
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._lock = threading.Lock()
        runner.cleanup.callback(self._withdraw)

    def run(self, dealer: Dealer) -> Generator[tuple[Job, Any] | None]:
        """Yield each job with its answer as that comes, and None now and then while waiting."""
        # Were the queue unbounded, many workers could fill it faster than it is emptied.
        answers: queue.Queue[Any] = queue.Queue(4)
        stop = threading.Event()

        def deliver(item: object) -> None:
            while not stop.is_set():
                with contextlib.suppress(queue.Full):
                    answers.put(item, timeout=_POLL_SECONDS)
                    return
            self._withdraw()  # The call has failed, perhaps before the last futures were made.

        def drive() -> None:
            try:
                self._drive(dealer, deliver, stop)
            except BaseException as error:
                deliver(error)
            else:
                deliver(None)

        driver = threading.Thread(target=drive, name="ssm-rs-cluster", daemon=True)
        driver.start()
        try:
            while self._client.status == "running":
                try:
                    answer = answers.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    yield None
                    continue
                if answer is None:
                    return
                if not isinstance(answer, BaseException):
                    yield answer
                elif self._client.status == "running":
                    raise answer
            raise InputError(
                "the Dask client was closed or lost its scheduler during the call. Connect a new "
                "one and call again"
            )
        finally:
            stop.set()
            driver.join(_CLEANUP_SECONDS)

    @contextlib.contextmanager
    def answers(self, label: str, count: int, dealer: Dealer) -> Iterator[Iterator[Any]]:
        """The tag and the answer of each of `count` jobs, in any order. A bar shows `label`."""

        def counted() -> Iterator[tuple[Any, Any]]:
            for job, answer in filter(None, running):
                yield job.tag, answer
                step()

        with (
            self._runner.steps(label, count) as step,
            contextlib.closing(self.run(dealer)) as running,
        ):
            yield counted()

    def map(self, label: str, task: Callable[[Any], tuple[Any, ...]], items: Iterable[Any]) -> Any:
        """The list of the answers to `task(item)` for each item."""
        found = list(items)
        jobs = (Job(functools.partial(task, item), at) for at, item in enumerate(found))
        with self.answers(label, len(found), InTurn(jobs)) as answers:
            for at, answer in answers:
                found[at] = answer
        return found

    def on_each_worker(self, *task: Any) -> list[Any]:
        """What a quick function and its arguments give on every worker, even a busy one."""
        found = self._client.run(_checked, _core.__version__, *task, on_error="return").values()
        for error in found:
            if isinstance(error, BaseException) and not _is_loss(error):
                raise error
        return [each for each in found if not isinstance(each, BaseException)]

    def taken(self) -> set[str]:
        """The workers whose threads other tasks fill, such as the one that made this call."""
        known = self.workers.known
        return {
            address
            for address, keys in self._client.processing().items()
            if address in known
            and sum(not str(key).startswith("ssm-rs-") for key in keys) >= known[address].threads
        }

    def submit(self, *task: Any, **options: Any) -> Any:
        """For a job's `task`: the future of a function and its arguments."""
        key = f"ssm-rs-{task[0].__name__.strip('_')}-{uuid.uuid4().hex}"
        return self._noted(
            self._client.submit(_checked, _core.__version__, *task, key=key, **options)
        )

    def compute(self, collections: Sequence[Any]) -> list[Any]:
        """For a job's `task`: the futures of some of Dask's delayed objects."""
        return list(map(self._noted, self._client.compute(list(collections))))

    def send(self, data: object) -> Any:
        """For a job's `task`: a future of `data`."""
        try:
            sent = self._client.scatter([data], hash=False, timeout=self.workers.patience)
        except KeyError as worker:  # the scheduler's answer if the worker left meanwhile
            raise ConnectionError(f"the worker {worker} left") from None
        return self._noted(sent[0])

    def sent(self, data: object) -> Held:
        """Data that several jobs need, as the one future of a `Held`."""
        return Held(lambda: [self.send(data)], is_sent=True)

    def _drive(self, dealer: Dealer, deliver: Callable[[Any], None], stop: threading.Event) -> None:
        """Keep the workers busy until every job is answered or `stop` is set."""
        running: dict[Job, str] = {}  # with the worker whose room each was dealt for
        finished: queue.SimpleQueue[tuple[Job, str]] = queue.SimpleQueue()
        last_change = time.monotonic()

        def retry(job: Job, error: BaseException) -> None:
            if not _is_loss(error):
                raise error
            self.workers.present(stop, afresh=True)
            job.future, job.losses = None, job.losses + 1
            if job.losses == _ATTEMPTS:
                raise InputError(
                    f"a job lost its Dask worker {_ATTEMPTS} times ({error!r:.200}). See the "
                    "workers' logs: they may need more memory"
                ) from error
            logger.warning("a Dask worker was lost (%r); running its job again", error)
            dealer.put_back(job)

        while not stop.is_set():
            workers = self.workers.present(stop)
            for job in [job for job in running if job.worker and job.worker not in workers]:
                del running[job]
                retry(job, ConnectionError(f"the worker {job.worker} left, or is out of memory"))
            if dealt := _dealt(dealer, workers, Counter(running.values())):
                job, address = dealt
                try:
                    job.future = self._submit(job)
                except Exception as error:
                    retry(job, error)
                    continue
                running[job], last_change = address, time.monotonic()
                job.future.add_done_callback(functools.partial(_note, finished, job))
                continue
            if not running:
                return
            try:
                job, key = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self.workers.check_not_stuck(time.monotonic() - last_change)
                continue
            last_change = time.monotonic()
            if job in running and job.future.key == key:
                del running[job]
                try:
                    if not job.stays or job.future.status != "finished":
                        answer, job.future = self._fetched(job, stop), None
                        deliver((job, answer))
                except (Exception, CancelledError) as error:
                    retry(job, error)

    def _fetched(self, job: Job, stop: threading.Event) -> Any:
        """A job's answer. If its worker was lost with that, Dask would wait for it for good."""
        seconds = _FETCH_SECONDS
        while True:
            try:
                return job.future.result(seconds)
            except TimeoutError:
                present = self.workers.present(stop, afresh=True)
                is_gone = job.worker is not None and job.worker not in present
                if is_gone or stop.is_set() or job.future.status == "error":
                    raise
                seconds *= 2

    def _submit(self, job: Job) -> Any:
        # Dask neither moves the result of an actor's task nor spills it to disk.
        return self.submit(*job.task(), workers=job.worker, actor=job.stays)

    def _noted(self, future: Any) -> Any:
        with self._lock:
            self._futures.add(future)
        return future

    def _withdraw(self) -> None:
        """Take all jobs and data off the cluster, where a traceback or a result would keep them."""
        with self._lock, contextlib.suppress(Exception):  # the cluster may be gone
            for future in self._futures:
                future.release()


def jobs_of(runner: Runner) -> JobLoop:
    """The loop of a call that has a client. The first time, the workers' versions are checked."""
    if runner.jobs is None:
        runner.jobs = JobLoop(runner)
        runner.jobs.on_each_worker(bool)
    loop: JobLoop = runner.jobs
    return loop


def _dealt(
    dealer: Dealer, workers: Mapping[str, Worker], load: Counter[str]
) -> tuple[Job, str] | None:
    """A job for the least busy worker that gets one. Each thread has a second job waiting."""
    for address in sorted(workers, key=lambda address: load[address] / workers[address].threads):
        has_room = load[address] < 2 * workers[address].threads
        if has_room and (job := dealer.take(address, not load[address], workers)):
            return job, address
    return None


def _note(finished: queue.SimpleQueue[tuple[Job, str]], job: Job, future: Any) -> None:
    finished.put((job, future.key))


def _is_loss(error: BaseException) -> bool:
    """Whether a worker's departure explains an error. Dask's shuffle has several of its own."""
    return (
        isinstance(error, CancelledError | ConnectionError | TimeoutError)
        or type(error).__name__ in ("KilledWorker", "CommClosedError", "P2PConsistencyError")
        or (type(error) is OSError and str(error).startswith("Timed out"))
        or (type(error) is RuntimeError and str(error).startswith(("P2P", "Worker holding Actor")))
    )


def _checked(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """One job, on a worker that has the client's version."""
    if version != _core.__version__:
        raise InputError(
            f"a Dask worker has ssm-rs {_core.__version__} and the client {version}. "
            "Install one version everywhere"
        )
    return function(*arguments)


# A worker of any release finds it under this name. `_released.py` points that here.
_checked.__module__ = "ssm_rs._engine.jobs"
