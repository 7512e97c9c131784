"""The share that is re-identified among more ids, or fewer, than the table has.

An id with r rivals closer than its own later part is found in a random subset of the ids if none of
those is in it. So the ranks give the curve up to the table's size. The formula of Rocher, Hendrickx
and de Montjoye (2025) carries it on. That curve is for first choices, and an attacker who pairs all
ids one to one does better, so it only says by what factor the odds of the measured share change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm_rs._data.arrays import Integers
from ssm_rs._simulate.estimate import Estimate

# The curve is fitted at so many sizes, down to this part of the table. A subset of that size is
# almost sure to hold one of 20 rivals, so it does no harm that no more are counted.
_SIZES, _SMALLEST = 8, 0.25

# The standard deviation of the formula's error in the log odds: for each factor of e between the
# two sizes, and as a part of the change that it predicts. With these, the interval held the whole
# set's share in 97% of the forecasts from a fifth of 26 real tables.
_ERROR_BY_REACH, _ERROR_BY_CHANGE = 0.2, 0.35

_Z_95 = 1.959964


@dataclass(frozen=True)
class Curve:
    """Of a table's `ids`, some `sequences` could be split, and some of those were `reidentified`.

    `concentration` and `discount` are the formula's α and d, those of a Pitman–Yor process.
    """

    ids: int
    sequences: int
    reidentified: int
    concentration: float
    discount: float

    def at(self, population: float) -> Estimate:
        """The share in a table of so many ids like these, with its 95% interval."""
        from scipy.special import expit, logit

        sizes = np.array([self.sequences, max(population * self.sequences / self.ids, 1)])
        found = _correctness(sizes, self.concentration, self.discount).clip(1e-15, 1 - 1e-9)
        change, reach = np.diff(logit(found))[0], math.log(population / self.ids)
        value = float(expit(logit(self.reidentified / self.sequences) + change))
        # Half an id more of each kind keeps the log odds finite where all are found, or none.
        hits, misses = self.reidentified + 0.5, self.sequences - self.reidentified + 0.5
        sampling = math.sqrt(1 / hits + 1 / misses)
        error = math.hypot(sampling, _ERROR_BY_REACH * reach, _ERROR_BY_CHANGE * change)
        ends = change + _Z_95 * np.array([-error, error])
        # However far the forecast reaches, nobody is easier to find among more ids.
        slack = _Z_95 * sampling
        ends = ends.clip(max=slack) if reach > 0 else ends.clip(min=-slack)
        low, high = expit(math.log(hits / misses) + ends).tolist()
        return Estimate(value, min(low, value), max(high, value))


def fitted_curve(ids: int, reidentified: int, rivals: Integers) -> Curve:
    """The curve of a table in which each split sequence has so many closer `rivals`."""
    from scipy.optimize import least_squares

    count, tally = len(rivals), np.bincount(rivals)
    sizes = np.geomspace(max(_SMALLEST * count, 2), count, _SIZES).round()
    # The chance that one more rival is left out of a subset too, and so that all of them are.
    before = np.arange(len(tally) - 1)
    left_out = (count - sizes[:, None] - before).clip(0) / (count - 1 - before)
    shares = (tally[0] + left_out.cumprod(axis=1) @ tally[1:]) / count

    # The search is over log(α + d) and d, since the formula needs α > −d and 0 < d < 1.
    def residuals(x: Any) -> Any:
        return (_correctness(sizes, math.exp(x[0]) - x[1], x[1]) - shares) * np.sqrt(np.log(sizes))

    bounds = [-10, 1e-3], [math.log(count) + 10, 1 - 1e-3]
    fits = (least_squares(residuals, [x, 0.5], bounds=bounds) for x in (0, math.log(count)))
    log_sum, discount = min(fits, key=lambda fit: fit.cost).x.tolist()
    return Curve(ids, count, reidentified, math.exp(log_sum) - discount, discount)


def _correctness(sizes: Any, alpha: float, d: float) -> Any:
    """κ(n) = [Γ(α + 1) Γ(n + α + d) / (Γ(α + d) Γ(n + α)) − α] / nd."""
    from scipy.special import poch

    return (poch(alpha + d, 1 - d) * poch(sizes + alpha, d) - alpha) / (sizes * d)
