"""What `score="auto"` costs over a named score, at scale."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration
from workloads import _data

MOST = 3


def run() -> Iterator[Row]:
    counts, sequences = ssm.Database.from_counts, ssm.Database.from_sequences
    yield from _compare("dense 50,000²", [*map(counts, _data.dense(50_000))], "js")
    yield from _compare("sparse 50,000²", [*map(counts, _data.zipf(50_000))], "js")
    yield from _compare(
        "mmd1 20,000², length 200", [*map(sequences, _data.normals(20_000, 200, 1))], "mmd"
    )


def _compare(name: str, sides: list[ssm.Database], named: Any) -> Iterator[Row]:
    for call in (ssm.match, ssm.nearest):
        (ours, chosen), (theirs, plain) = (
            best_time(partial(call, *sides, score=score, threads=THREADS), 1)
            for score in ("auto", named)
        )
        true, plain_true = (sum(a == b for a, b in found.pairs) for found in (chosen, plain))
        yield Row(
            f"{name}, `{call.__name__}`",
            f"{duration(ours)}, {true:,} true pairs",
            f"{named}: {duration(theirs)}, {plain_true:,} true pairs",
            f"{ours / theirs:.2g}× the time",
            f"≤ {MOST}×",
            ours <= MOST * theirs,
        )
