"""Links found with no options on real data, also with partners taken away."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

import ssm_rs as ssm
from harness import REAL_DATA, THREADS, Row

LEVEL, PRECISION, FEW, DRAWS = 0.1, 0.85, 5, 5

# The least share found with k="all", and the least recall at LEVEL.
TARGETS = {
    "udhr_letters": (0.98, 0.94),
    "portal_plants": (0.45, 0.10),
    "shakespeare_words": (0.35, None),
    "aus_tmax": (0.60, None),
    "aus_weather": (0.67, 0.10),
    "flights_tail_dest": (None, None),
}

Truth = list[tuple[str, str]]


def run() -> Iterator[Row]:
    for name, (found, recall) in TARGETS.items():
        if not (REAL_DATA / name).is_dir():
            yield Row(name, "skipped: set SSM_RS_DATA to the folder of data sets")
            continue
        options = csv.ConvertOptions(column_types={"id": pa.string()}, null_values=[])
        left, right, pairs = (
            csv.read_csv(REAL_DATA / name / file, convert_options=options)
            for file in ("left.csv.gz", "right.csv.gz", "truth.csv")
        )
        truth = list(zip(*pairs.to_pydict().values(), strict=True))
        yield from _whole(name, left, right, truth, found, recall)
        yield from _reduced(name, left, right, truth)


def _whole(
    name: str, left: Any, right: Any, truth: Truth, found: float | None, recall: float | None
) -> Iterator[Row]:
    sides = [ssm.Database.from_frame(side) for side in (left, right)]
    links = ssm.match(*sides, fdr=LEVEL, threads=THREADS)
    share = ssm.match(*sides, k="all", score=links.score, threads=THREADS).evaluate(truth).recall
    yield Row(
        f'{name}, k="all"', f"`{links.score!r}`", "", f"{share:.1%} found", *_least(share, found)
    )
    got = links.evaluate(truth).recall
    target, met = _least(got, recall)
    yield Row(
        f"{name}, fdr={LEVEL}",
        f"links (precision): {_described(links, truth)}",
        result=f"recall {got:.1%}",
        target=f"{target} {_PRECISE}".strip(),
        met=met is not False and _precise(links, truth),
    )


def _reduced(name: str, left: Any, right: Any, truth: Truth) -> Iterator[Row]:
    def without(gone_left: Truth, gone_right: Truth) -> ssm.Matches:
        sides = [
            side.filter(~compute.field("id").isin([pair[end] for pair in gone]))
            for end, (side, gone) in enumerate(((left, gone_left), (right, gone_right)))
        ]
        return ssm.match(*map(ssm.Database.from_frame, sides), fdr=LEVEL, threads=THREADS)

    quarter, fewer, none = len(truth) // 4, [], []
    for seed in range(DRAWS):
        pairs = [truth[at] for at in np.random.default_rng(seed).permutation(len(truth))]
        fewer.append(without(pairs[:quarter], pairs[quarter : 2 * quarter]))
        none.append(len(without(pairs[: 2 * quarter], pairs[2 * quarter :])))
    yield Row(
        f"{name}, a quarter of the partners gone from each side",
        "links (precision): " + ", ".join(_described(links, truth) for links in fewer),
        target=_PRECISE,
        met=all(_precise(links, truth) for links in fewer),
    )
    yield Row(
        f"{name}, no partners",
        f"links: {', '.join(map(str, none))}",
        target=f"≤ {FEW} links",
        met=max(none) <= FEW,
    )


_PRECISE = f"precision ≥ {PRECISION}"


def _least(share: float, least: float | None) -> tuple[str, bool | None]:
    return ("", None) if least is None else (f"≥ {least:.0%}", share >= least)


def _precision(links: ssm.Matches, truth: Truth) -> float:
    return len(set(links.pairs) & set(truth)) / len(links)


def _precise(links: ssm.Matches, truth: Truth) -> bool:
    return len(links) <= FEW or _precision(links, truth) >= PRECISION


def _described(links: ssm.Matches, truth: Truth) -> str:
    return f"{len(links)} ({_precision(links, truth):.2f})" if len(links) else "0"
