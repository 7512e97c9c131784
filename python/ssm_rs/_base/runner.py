"""How a long call runs: its threads, its progress report and its cluster."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any, Self

from ssm_rs import _core
from ssm_rs._base.checks import whole_number
from ssm_rs._base.errors import InputError

Callback = Callable[[int, int], object]
Progress = bool | Callback | None

MAX_THREADS = 1024

try:
    _core.force_simd_level(os.environ.get("SSM_RS_SIMD") or None)
except InputError as error:
    raise InputError(f"SSM_RS_SIMD: {error}") from None


def default_threads() -> int:
    """The count that the environment asks for, or else the processors this process may use."""
    for name in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP allows a list, one count for each level of nesting.
        first = os.environ.get(name, "").partition(",")[0].strip()
        if first.isdecimal() and int(first) > 0:
            return min(int(first), MAX_THREADS)
    return _core.processors()


class Runner:
    """The checked `threads`, `progress`, `client` and `exact` arguments of one public call.

    A call that takes a client uses its runner in a `with` statement. What it keeps on the cluster
    is given up by `cleanup` when that ends.
    """

    def __init__(
        self,
        threads: int | None = None,
        progress: Progress = None,
        client: Any = None,
        exact: bool = False,
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(
                f"progress must be True, None or a function of (done, total), got {progress!r}"
            )
        self.threads = (
            default_threads()
            if threads is None
            else whole_number("threads", threads, 1, MAX_THREADS)
        )
        if not isinstance(exact, bool):
            raise InputError(f"exact must be True or False, got {exact!r:.80}")
        self.exact = exact
        self.progress = progress
        self.client = client
        self.jobs: Any = None  # the loop that runs this call's jobs there, once it has one
        self.cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    @contextlib.contextmanager
    def stage(self, label: str) -> Iterator[_core.Control]:
        """Yield the control for one step of the call. A bar shows `label` while it runs."""
        if self.progress is True:
            with _bar(label) as update:
                yield _core.Control(self.threads, update)
        else:
            yield _core.Control(self.threads, self.progress or None)

    @contextlib.contextmanager
    def steps(self, label: str, total: int) -> Iterator[Callable[[], object]]:
        """Yield a function to call after each of `total` steps that run in Python."""
        done = itertools.count(1)
        with contextlib.ExitStack() as stack:
            report = stack.enter_context(_bar(label)) if self.progress is True else self.progress
            yield lambda: report and report(next(done), total)


@contextlib.contextmanager
def _bar(label: str) -> Iterator[Callback]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    screen = console.Console(stderr=True)
    with progress.Progress(
        *columns,
        console=screen,
        transient=True,
        redirect_stdout=False,
        disable=not (screen.is_terminal or screen.is_jupyter),
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
