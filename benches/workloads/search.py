"""Exact search and the default `match` at 100,000 a side, beside an approximate FAISS index."""

from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

import ssm_rs as ssm
from harness import THREADS, Row, best_time, duration
from workloads import _data, _peers
from workloads.discrete import ours

SIZE = 100_000


def approximate(left: Any, right: Any) -> Any:
    """Each left row's nearest right row by root frequencies, with the index built on the way."""
    rows, columns = (np.sqrt(_peers.frequencies(side), dtype=np.float32) for side in (left, right))
    faiss.omp_set_num_threads(THREADS)
    index = faiss.index_factory(columns.shape[1], "IVF256,PQ32x4fs,RFlat")
    index.train(columns[:20_000])
    index.add(columns)
    faiss.extract_index_ivf(index).nprobe = 32
    index.k_factor = 4
    return index.search(rows, 1)[1][:, 0]


def run() -> Iterator[Row]:
    left, right = _data.dense(SIZE)
    peer, partners = best_time(lambda: approximate(left, right))
    against = f"FAISS: {duration(peer)}, {np.mean(partners == np.arange(SIZE)):.2%} found"

    def row(call: str, time: float, found: ssm.Matches, most: float) -> Row:
        linked = sum(i == j for i, j in found) / SIZE
        result = f"{time / peer:.2f}× its time, {linked:.2%} linked"
        met = time <= most * peer and linked >= 0.999
        return Row(f"`search`, {call}", duration(time), against, result, f"≤ {most:g}×", met)

    time, found = best_time(lambda: ours(ssm.nearest, left, right, score="js"))
    sample = sorted((i, j) for i, j in found if i < 50)
    assert sample == list(enumerate(_peers.js(left[:50], right).argmin(1)))
    yield row("exact `nearest` with JS", time, found, 1.25)
    yield row("default `match`", *best_time(lambda: ours(ssm.match, left, right), 2), 2)
