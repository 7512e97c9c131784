"""One new id, linked against a million. It needs over 10 GB."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

import ssm_rs as ssm
from harness import Row, best_time, duration, peak_so_far
from workloads._events import events

SIZE = 1_000_000


def run() -> Iterator[Row]:
    left, right = events(SIZE)
    is_late = pc.less(left["id"], 3)
    late, left = left.filter(is_late), left.filter(pc.invert(is_late))
    sides = [ssm.Database.from_frame(side) for side in (left, right)]
    del left, right
    pa.default_memory_pool().release_unused()
    linker, name = ssm.Linker(ssm.fit(*sides)), f"`events`, {SIZE:,} a side"
    first, _ = best_time(lambda: linker.update(*sides), 1)
    yield Row(f"{name}: the first update", f"{duration(first)}, {peak_so_far() / 1e9:.1f} GB")
    ids = iter(range(3))
    one, _ = best_time(lambda: linker.update(late.filter(pc.equal(late["id"], next(ids)))), 3)
    assert sum(left == right for left, right in linker.links) > SIZE / 4
    yield Row(f"{name}: add one id", duration(one), result=f"1/{first / one:.0f} of the first")
