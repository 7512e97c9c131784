"""What the default finds where the sides differ, and whether its level holds there."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import ssm_rs as ssm
from harness import REAL_DATA, THREADS, Row
from workloads._real import LEVEL, RealSet

PRECISION, FEW = 0.87, 5
METRES_PER_DEGREE = 111_000

Tables = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]


def _read(name: str) -> Tables:
    left, right, truth = (
        pd.read_csv(REAL_DATA / name / file, keep_default_na=False)
        for file in ("left.csv.gz", "right.csv.gz", "truth.csv")
    )
    return left, right, truth


def _migrated() -> Tables:
    left, right, truth = _read("retail")
    codes, distinct = pd.factorize(right["item"])
    new = np.char.add("sku", np.random.default_rng(0).permutation(len(distinct)).astype(str))
    columns = {
        "id": right["id"],
        "pence": (right["price"] * 100).round().astype(int),
        "sku": new[codes],
        "units": right["quantity"],
        "when": pd.to_datetime(right["time"]) + pd.Timedelta(hours=1),
    }
    return left, pd.DataFrame(columns), truth


def _lines() -> Tables:
    *sides, truth = _read("shakespeare_words")
    left, right = (
        side.groupby(["id", side.groupby("id").cumcount() // 8])["value"]
        .agg(" ".join)
        .reset_index(0)
        .reset_index(drop=True)
        for side in sides
    )
    return left, right, truth


def _fixes() -> Tables:
    random, traces = np.random.default_rng(0), _read("ships")[0]
    traces = traces[traces.groupby("id")["id"].transform("size") >= 10]
    fixes = traces.groupby("id").sample(3, random_state=0)
    errors = random.normal(size=(3, len(fixes)))
    moved = fixes.assign(
        time=pd.to_datetime(fixes["time"]) + pd.to_timedelta((60 * errors[0]).round(), "s"),
        lat=fixes["lat"] + 30 * errors[1] / METRES_PER_DEGREE,
        lon=fixes["lon"] + 30 * errors[2] / METRES_PER_DEGREE,
    )
    ids = fixes["id"].unique()
    return moved, traces.drop(fixes.index), pd.DataFrame({"left": ids, "right": ids})


# How to make each set, the least percentage found with k="all", and the least recall at LEVEL.
SETS = {
    "retail, migrated": (_migrated, 44, 25),
    "enron": (lambda: _read("enron"), 50, 20),
    "calls_sms": (lambda: _read("calls_sms"), 33, 0),
    "coupons": (lambda: _read("coupons"), 30, 15),
    "shakespeare_words, in lines": (_lines, 37.4, 0),
    "ships, three fixes": (_fixes, 99, 0),
}


def run() -> Iterator[Row]:
    for name, (make, least_found, least_recall) in SETS.items():
        left, right, truth = make()
        sides = (ssm.Database.from_frame(side, id="id") for side in (left, right))
        data = RealSet(name, *sides, frozenset(truth.itertuples(index=False, name=None)))
        cases = [data, data.with_partners(0.5, 0), data.with_partners(0, 0)]
        links = [ssm.match(case.left, case.right, fdr=LEVEL, threads=THREADS) for case in cases]
        hits = [case.correct(each) for case, each in zip(cases, links, strict=True)]
        forced = ssm.match(data.left, data.right, k="all", score=links[0].score, threads=THREADS)
        found, recall = (100 * x.sum() / len(truth) for x in (data.correct(forced), hits[0]))
        precise = all(len(each) <= FEW or each.mean() >= PRECISION for each in hits)
        yield Row(
            name,
            f"{found:.1f}% found",
            f"recall {recall:.1f}%",
            "true links with all, half, no partners: "
            + ", ".join(f"{x.sum()}/{len(x)}" for x in hits),
            f"≥ {least_found}% and {least_recall}%",
            bool(found >= least_found and recall >= least_recall and precise),
        )
