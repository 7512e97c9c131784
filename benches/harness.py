"""What every benchmark shares: a result row, a clock and a memory gauge."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

THREADS = 2
REAL_DATA = Path(os.environ.get("SSM_RS_DATA", Path(__file__).parents[2] / "shared" / "data"))

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One line of the printed table. `met` is None for a figure that has no target."""

    workload: str
    ours: str
    peer: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None


def best_time(call: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest wall time of `repeats` calls in seconds, and the last call's value."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        value = call()
        best = min(best, time.perf_counter() - start)
    return best, value


def processor_time(call: Callable[[], T]) -> tuple[float, T]:
    """The seconds of processor time that one call takes on all threads, and its value."""
    start, value = time.process_time(), call()
    return time.process_time() - start, value


def duration(seconds: float) -> str:
    """Seconds in a readable unit, to three digits."""
    for unit, scale in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds:.3g} s" if seconds < 999.5 else f"{seconds:,.0f} s"


def speedup(
    workload: str, ours: float, peer: str, theirs: float, least: float | None = None
) -> Row:
    """A row that compares two times, against the `least` ratio wanted."""
    ratio = theirs / ours
    return Row(
        workload,
        duration(ours),
        f"{peer}: {duration(theirs)}",
        f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×",
        "" if least is None else f"≥ {least:,g}×",
        None if least is None else ratio >= least,
    )


def peak_so_far() -> int:
    """The peak resident bytes of this process. Linux only."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def peak_memory(function: Callable[..., Any], *arguments: Any) -> tuple[int, Any]:
    """Call a module-level function in a new process: its peak resident bytes, and its value.

    The arguments and the value travel as JSON. Linux only.
    """
    script = (
        "import json, sys\n"
        "from harness import peak_so_far\n"
        f"from {function.__module__} import {function.__name__} as function\n"
        "value = function(*json.loads(sys.argv[1]))\n"
        "print(json.dumps([peak_so_far(), value]))"
    )
    path = os.pathsep.join([str(Path(__file__).parent), *filter(None, [os.getenv("PYTHONPATH")])])
    output = subprocess.run(
        [sys.executable, "-c", script, json.dumps(arguments)],
        env={**os.environ, "PYTHONPATH": path},
        stdout=subprocess.PIPE,
        check=True,
    ).stdout
    peak, value = json.loads(output.splitlines()[-1])
    return peak, value
