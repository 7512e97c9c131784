"""Warnings that a sequential test's settings or assumptions do not fit its data."""

from collections.abc import Hashable

from ssm_rs._base.errors import warn
from ssm_rs._data.symbols import shown
from ssm_rs._problems.guarantee import Guarantee
from ssm_rs._results.text import counted
from ssm_rs._sequential.settings import Settings, Thresholds

# For each way in which the core finds a sequence not to be i.i.d., the symptom and the remedy.
_IRREGULARITIES = {
    "drift": (
        "its later observations have another distribution than its earlier ones",
        "Check that the rows are in time order and not sorted by value",
    ),
    "dependence": (
        "how often an observation repeats the one before it is far from what chance would give",
        "Keep one observation of each burst or visit, or only every few",
    ),
}


def warn_of_short_start(settings: Settings, rule: Thresholds, symbols: int) -> bool:
    """Warn if a true pair will still be above both thresholds at the first look. Say if so.

    Its 2G is about χ² with one degree of freedom less than the `symbols` that it uses. A score
    either divides G by the step, or compares frequencies.
    """
    step, high = settings.first_look, rule.high
    typical = (symbols - 1) / (2 * step)
    if settings.score.step_field is None:
        typical = (symbols - 1) / 8 * sum(1 / length for length in settings.lengths(step))
    if rule.k is not None or typical <= max(high, 0):
        return False
    _warn(rule, f"with {symbols:,} symbols a true pair scores about {typical:.2g}", typical)
    return True


def warn_of_noisy_stop(settings: Settings, rule: Thresholds) -> None:
    """Warn if a test on measurements stopped at a first look that chance could have decided.

    A true pair's MMD² has mean 0, and a deviation of up to about (1/ξ + 1/χ)/2.
    """
    deviation = sum(1 / length for length in settings.lengths(settings.first_look)) / 2
    if rule.k is None and deviation > rule.high:
        _warn(rule, f"by chance a true pair can score {deviation:.2g}", deviation)


def warn_of_irregularity(irregularity: str, side: str, id_: Hashable) -> None:
    """Warn that the sequence `id_` is plainly not drawn i.i.d."""
    symptom, remedy = _IRREGULARITIES[irregularity]
    warn(
        f"the {side} sequence {shown(id_)} does not look i.i.d. (independent draws from one "
        f"distribution): {symptom}. The error level is not guaranteed for such data. {remedy}. If "
        "the sources drift or vary by the day, so that true pairs differ too, give a tolerance"
    )


def warn_of_lost_pairs(rule: Guarantee, lost: int) -> None:
    """Warn that the data have ruled out pairs that the settings said were true."""
    causes = "true pairs differ by more than the tolerance, or the sequences are not i.i.d."
    if rule.k is None:
        found = f"the result leaves out {counted(lost, 'close pair')} whose ends proved to differ"
        causes = f"the separation is too large, {causes}"
    else:
        found = f"fewer than k={rule.k:,} pairs survive: the data allow at most {rule.k - lost:,}"
        causes = f"k is too large, {causes}"
    warn(f"{found}. Most likely {causes}, and then the error level is not guaranteed")


def _warn(rule: Thresholds, cause: str, score: float) -> None:
    high = rule.high
    remedy = "Raise the upper threshold"
    if high > 1e-15:  # such scores fall as 1/n, and three times lower leaves room for chance
        remedy += f", or raise n to about {float(f'{3 * rule.n * score / high:.2g}'):,.0f}"
    warn(
        f"n={rule.n} is too small for the thresholds: {cause} at the first look, above the "
        f'upper threshold of {high:g}, so the test can stop there with "no match". {remedy}'
    )
