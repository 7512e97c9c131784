"""Input past a limit is refused quickly, and memory follows what is kept."""

import ctypes
import gzip
import struct
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import ssm_rs as ssm
from ssm_rs._base import limits as _limits
from ssm_rs._data.database import contents


def test_sizes_past_the_limits_are_refused_with_the_limit(read):
    with pytest.raises(ssm.InputError, match=r"line 3 is longer than the limit of 4,194,304"):
        read("id,value\na,x\na," + "x" * _limits.MAX_LINE_BYTES)
    with pytest.raises(ssm.InputError, match="columns are over the limit of 131,072"):
        read(("a," * _limits.MAX_COLUMNS + "a\n") * 2)
    with pytest.raises(ssm.InputError, match="dimensions are over the limit of 65,536"):
        ssm.Database.from_frame(pa.table({"id": [1], "value": [[0.5] * (2**16 + 1)]}))
    with pytest.raises(ssm.InputError, match="symbols are over the limit"):
        ssm.Database.from_counts(sparse.csr_array((1, 2**31)))
    with pytest.raises(ssm.InputError, match=r"line 2: '1e200'.*1e\+150"):
        read("id,value\na,1e200\n")


def test_a_long_cell_within_the_limit_is_read(read):
    symbols = contents(read("id,value\na," + "x" * 3_000_000)).joint.symbols
    assert list(map(len, symbols)) == [3_000_000]


def test_memory_without_order_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr("ssm_rs._data.ingest.stores._LEAST_PENDING", 2**14)
    batch = pa.record_batch({"id": np.arange(2**14) % 101, "value": np.arange(2**14) % 103})

    def peak(batches):
        tracemalloc.start()
        stream = pa.RecordBatchReader.from_batches(batch.schema, [batch] * batches)
        database = ssm.Database.from_frame(stream, keep_order=False)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert database.lengths.sum() == batches * len(batch)
        return most

    peak(1)
    assert peak(100) < 1.2 * peak(10)


def test_the_room_in_a_control_group_is_that_of_its_tightest_ancestor(tmp_path):
    (tmp_path / "cgroup").write_text("0::/jobs/night\n")
    (tmp_path / "jobs/night").mkdir(parents=True)
    for folder, limit in (("jobs", "1000"), ("jobs/night", "max")):
        (tmp_path / folder / "memory.max").write_text(limit)
        (tmp_path / folder / "memory.current").write_text("700")
        (tmp_path / folder / "memory.stat").write_text("anon 500\ninactive_file 200\n")
    assert _limits._cgroup_room(tmp_path / "cgroup", tmp_path) == [500]


@pytest.mark.parametrize(
    ("membership", "files", "prefix"),
    [
        ("0::/\n", ("memory.max", "memory.current"), ""),
        (
            "4:memory:/\n",
            ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes"),
            "total_",
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_cached_files_count_as_free_in_a_control_group(tmp_path, membership, files, prefix):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "memory").mkdir()
    limit, used = (tmp_path / name for name in files)
    limit.write_text("4000")
    used.write_text("3950")
    stat = f"shmem 100\n{prefix}active_file 3700\n{prefix}inactive_file 50\n"
    limit.with_name("memory.stat").write_text(stat)
    assert _limits._cgroup_room(tmp_path / "cgroup", tmp_path) == [3800]


def test_memory_is_known_on_windows_and_macos(monkeypatch):
    def memory_status(status):
        assert struct.unpack_from("<I", status) == (64,)
        struct.pack_into("<6Q", status, 8, 16_000, 9_000, 20_000, 7_000, 2**47, 2**46)
        return 1

    system = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=memory_status))
    monkeypatch.setattr(_limits, "_text", lambda path: "")  # neither has /proc
    if sys.platform != "win32":
        monkeypatch.setattr(_limits, "os", SimpleNamespace(sysconf=lambda name: 1000))
        assert _limits.available_memory() == 1000 * 1000
    monkeypatch.setattr(_limits, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", system, raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert _limits.available_memory() == 7_000


TIGHT = """
import re, resource
import numpy as np, ssm_rs as ssm

random = np.random.default_rng(0)
for shape in ((20, 100_000), (4, 50_000, 2)):
    side = ssm.Database.from_sequences(random.normal(size=shape))
    ssm.nearest(*[ssm.Database.from_sequences(random.normal(size=(9, 999)))] * 2, score="mmd")
    for megabytes in (8, 20, 35):
        used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
        resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 10**6, -1))
        try:
            outcome = len(ssm.nearest(side, side, score="mmd"))
        except (ssm.InputError, MemoryError):
            outcome = "refused"
        resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
        print(outcome)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_mmd_under_a_tight_memory_cap_does_not_abort():
    finished = subprocess.run([sys.executable, "-c", TIGHT], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert "refused" in finished.stdout.split()


CAPPED = """
import itertools, re, resource, sys
import numpy as np, pyarrow as pa, scipy.sparse, ssm_rs as ssm

def endless(values):
    batches = (pa.record_batch({"id": [0] * 1024, "value": values(i)}) for i in itertools.count())
    return pa.RecordBatchReader.from_batches(next(batches).schema, batches)

vectors = pa.FixedSizeListArray.from_arrays(np.zeros(1024 * 64), 64)
counted = ssm.read(sys.argv[1], count="n")
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
for attempt in (
    lambda: ssm.read(sys.argv[2]),
    lambda: counted._contents.between(0, 1),
    lambda: ssm.Database.from_counts(scipy.sparse.csr_array((1, 2**30))),
    lambda: ssm.Database.from_frame(endless(lambda i: vectors)),
    lambda: ssm.Database.from_frame(endless(lambda i: [f"{i} {j:9999}" for j in range(1024)])),
):
    try:
        attempt()
    except ssm.InputError as error:
        print(error)
print(ssm.read(sys.argv[1], count="n").ids)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_what_does_not_fit_under_a_memory_cap_is_refused(write):
    counted = write(f"id,value,n\na,x,{10**10}\n")
    endless_line = write(gzip.compress(b"x" * 2**20) * 1024, "line.csv.gz")
    command = [sys.executable, "-c", CAPPED, counted, endless_line]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert finished.returncode == 0, finished.stderr
    too_long, *too_large, afterwards = finished.stdout.splitlines()
    assert "line 1 is longer than the limit" in too_long
    assert ["memory" in message for message in too_large] == [True] * 4
    assert afterwards == "['a']"
