"""Newton's method on many equations at once."""

from collections.abc import Callable

import numpy as np

from ssm_rs._data.arrays import Floats

_MOST_STEPS = 200


def increasing_roots(
    function: Callable[[Floats], tuple[Floats, Floats]], start: Floats, low: float, high: float
) -> Floats:
    """Where each of several increasing functions is 0, or the end of [low, high] nearest to it.

    `function` returns the values and the slopes. A step that would leave the bracket, or that
    fails to shrink, is replaced by bisection, so every root is found.
    """
    x = start.clip(low, high)
    below, above = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    last, active = np.full_like(x, np.inf), np.ones(x.shape, bool)
    for _ in range(_MOST_STEPS):
        value, slope = function(x)
        below, above = np.where(value <= 0, x, below), np.where(value >= 0, x, above)
        with np.errstate(over="ignore"):
            newton = (x - value / np.maximum(slope, 1e-300)).clip(low, high)
        step = np.abs(newton - x)
        closing = step <= 1e-9 * (1 + np.abs(x))
        sound = (below < newton) & (newton < above) & (step <= last / 2)
        unbracketed = np.isinf(below) | np.isinf(above)
        middle = (np.maximum(below, low) + np.minimum(above, high)) / 2
        moved = np.where(closing | sound | unbracketed, newton, middle)
        last, x = np.abs(moved - x), np.where(active, moved, x)
        active &= ~closing & (last > 1e-15 * (1 + np.abs(x)))
        if not active.any():
            break
    return x
