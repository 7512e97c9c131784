"""Forks, signals, threads and imports, each in a process of its own."""

import os
import subprocess
import sys
import textwrap

import pytest

from ssm_rs import _core

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals and /proc")

PRELUDE = """
import os, sys, threading, numpy as np, ssm_rs as ssm
random = np.random.default_rng(0)
def counts(size):
    return ssm.Database.from_counts(random.integers(1, 30, (size, 16)))
def pool_threads():
    names = (open(f"/proc/self/task/{task}/comm").read() for task in os.listdir("/proc/self/task"))
    return sum(name.startswith("ssm-rs") for name in names)
"""


def run(script, **environment):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    names = ("RAYON_NUM_THREADS", "OMP_NUM_THREADS")
    inherited = {name: value for name, value in os.environ.items() if name not in names}
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=inherited | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_forked_child_finishes_with_the_same_answer():
    script = """
        import multiprocessing
        left, right = counts(300), counts(300)
        def link(_):
            return ssm.match(left, right, k="all", score="js", threads=2).pairs
        expected = link(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(link, range(2)) == [expected] * 2)
    """
    assert run(script) == "True"


def test_a_child_may_be_forked_while_another_thread_matches():
    script = """
        import signal
        from ssm_rs._data import align
        paired, is_inside, may_leave = align.paired, threading.Event(), threading.Event()
        def slow(*sides):  # a cached property calls it
            align.paired = paired
            is_inside.set()
            may_leave.wait()
            return paired(*sides)
        align.paired = slow
        def link():
            return len(ssm.match(counts(40), counts(40), k="all"))
        threading.Thread(target=link).start()
        is_inside.wait()
        if not os.fork():
            signal.alarm(60)
            os._exit(link())
        may_leave.set()
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run(script) == "40"


@pytest.mark.parametrize(
    "call",
    [
        "ssm.nearest(big, big, top=50, score='js', progress=interrupt)",
        "ssm.match(big, counts(200_000), k='all', score='js', progress=interrupt)",
        "ssm.scores(*random.normal(size=(2, 1, 400_000, 4)), progress=interrupt)",
    ],
)
def test_sigint_ends_minutes_of_work_and_the_next_call_works(call):
    script = f"""
        import signal
        big, sent = counts(200_000), []
        def send():
            sent.append(True)
            os.kill(os.getpid(), signal.SIGINT)
        timers = [threading.Timer(0.3, send)]
        def interrupt(done, total):
            if timers:
                timers.pop().start()  # it runs only if the core has released the GIL
        try:
            {call}
        except KeyboardInterrupt:
            print(len(sent), ssm.match(counts(200), counts(200), k=7, score="js").one_to_one)
    """
    assert run(script) == "1 True"


@pytest.mark.parametrize("way", ["threads", "RAYON_NUM_THREADS", "OMP_NUM_THREADS"])
def test_one_thread_when_asked_and_none_for_an_import_or_a_small_call(way):
    script = f"""
        ssm.match(counts(6), counts(3), k=2, score="gjs")
        print(pool_threads())
        ssm.scores(counts(500), counts(500), threads={1 if way == "threads" else None})
        print(pool_threads())
    """
    assert run(script, **{way: "1"}).split() == ["0", "1"]


@pytest.mark.parametrize("command", ["fit", "resolve"])
def test_a_command_that_runs_out_of_address_space_has_the_status_1(command, tmp_path):
    script = f"""
        import resource, signal, pyarrow as pa
        from ssm_rs._cli import main
        os.chdir({str(tmp_path)!r})
        for name in "ab":
            ids = np.arange(8000).repeat(20)
            log = pa.table({{"id": ids, "item": ids + random.integers(40, size=len(ids))}})
            ssm.Database.from_frame(log, threads=1).save(f"{{name}}.parquet")
        ssm.read("a.parquet")
        arguments = "{command} a.parquet b.parquet -o out.csv --threads 2".split()
        main.get_command(None, "{command}")
        import ssm_rs._results.write
        for megabytes in (3, 6, 10, 15, 21, 28):
            if not os.fork():
                signal.alarm(60)
                used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
                resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20,) * 2)
                os._exit(main(arguments, standalone_mode=False) or 0)
            print(os.waitstatus_to_exitcode(os.wait()[1]), file=open("statuses", "a"))
    """
    # Arenas that the parent's threads reserved would hide the limit.
    run(script, MALLOC_ARENA_MAX="1")
    assert {"1"} <= set((tmp_path / "statuses").read_text().split()) <= {"0", "1"}


def test_importing_and_matching_load_nothing_heavy():
    script = """
        ssm.match(["ab", "cc"], ["ab"], k=1, score="js")
        heavy = {"scipy", "pyarrow", "pandas", "rich", "click", "matplotlib"}
        print(sorted(heavy & {*sys.modules}))
    """
    assert run(script) == "[]"


def test_the_environment_can_force_an_instruction_level():
    script = "print(ssm._core.simd_level())"
    assert run(script, SSM_RS_SIMD="portable") == "portable"
    assert run(script, SSM_RS_SIMD="") == _core.simd_levels()[-1]
    with pytest.raises(AssertionError, match="SSM_RS_SIMD: this processor has the levels"):
        run(script, SSM_RS_SIMD="mmx")
