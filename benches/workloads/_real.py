"""The real data sets with known answers. They are not part of the repository."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import ssm_rs as ssm
from harness import REAL_DATA
from ssm_rs._data.database import contents, database_of

LEVEL, BANDS = 0.1, 5

LOGS = ("retail", "smartmeter", "ships", "gitcommits", "crossrepo", "chess", "cdnow")
ONE_KIND = (
    "udhr_letters",
    "portal_plants",
    "shakespeare_words",
    "aus_tmax",
    "aus_weather",
    "flights_tail_dest",
)


@dataclass(frozen=True)
class RealSet:
    name: str
    left: ssm.Database
    right: ssm.Database
    truth: frozenset[tuple[Any, Any]]

    def with_partners(self, share: float, seed: int) -> "RealSet":
        """The set with all but this share of its pairs broken, each by removing one end."""
        random = np.random.default_rng(seed)
        pairs = sorted(self.truth)
        order = random.permutation(len(pairs))
        kept, broken = np.split(order, [round(share * len(pairs))])
        gone = {(end, pairs[at][end]) for at in broken for end in [int(random.integers(2))]}
        left, right = (
            database_of(
                contents(side).take(np.flatnonzero([(end, i) not in gone for i in side.ids]))
            )
            for end, side in enumerate((self.left, self.right))
        )
        return RealSet(self.name, left, right, frozenset(pairs[at] for at in kept))

    def correct(self, links: ssm.Matches) -> np.ndarray:
        return np.array([pair in self.truth for pair in links], bool)


def calibration(stated: np.ndarray, is_true: np.ndarray) -> tuple[float, float]:
    """The gap between stated and actual shares over five bands of probability, and the log loss."""
    bands = np.minimum(stated * BANDS, BANDS - 1).astype(int)
    gap = np.abs(np.bincount(bands, stated - is_true)).sum() / len(stated)
    return gap, -np.log(np.where(is_true, stated, 1 - stated).clip(1e-3, 1 - 1e-3)).mean()


def real_sets() -> Iterator[RealSet]:
    """Each set as `ssm.read` takes it with no options."""
    if not REAL_DATA.is_dir():
        raise SystemExit("set SSM_RS_DATA to the folder of data sets")
    for name in LOGS + ONE_KIND:
        left, right = (ssm.read(REAL_DATA / name / f"{side}.csv.gz") for side in ("left", "right"))
        with (REAL_DATA / name / "truth.csv").open(newline="") as file:
            truth = frozenset((a, b) for a, b in list(csv.reader(file))[1:])
        yield RealSet(name, left, right, truth)
