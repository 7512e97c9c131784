"""How many of the links above a margin are false.

Two strangers that happen to be close are a link if neither has a better choice, a single decoy if
one has, and a double decoy if both have. Where the two ends are independent, the unseen cell of
that 2 × 2 table follows from the other three, as in capture and recapture:

    false links = singles on the left × singles on the right / doubles
"""

import numpy as np

from ssm_rs._confidence.margins import Margins
from ssm_rs._data.arrays import Floats

# The table is trusted at margins that leave it this many doubles, and extrapolated above them.
_ENOUGH = 10

# The weight, in decoys, of what the gaps between rivals say about the tail.
_GAPS_WEIGHT = 6


def false_links(margins: Margins) -> Floats:
    """For each link, the expected number of false links with at least its margin."""
    links, doubles = margins.links, margins.doubles
    singles = np.concatenate(margins.singles)
    edge = float(doubles[-_ENOUGH - 1]) if len(doubles) > _ENOUGH else 0.0
    cuts = np.minimum(links, edge)
    left, right, both = (
        len(decoys) - np.searchsorted(decoys, cuts) + 1 for decoys in (*margins.singles, doubles)
    )
    counted = _dependence(singles, doubles) * left * right / both
    scale, weight = _tail(singles[singles > edge] - edge, margins)
    # An exponential tail, averaged over what `weight` observations leave open about its scale.
    return np.asarray(counted * (1 + (links - cuts) / (weight * scale)) ** -weight)


def q_values(margins: Margins) -> Floats:
    """For each link, the least estimated false share of a cut that keeps it."""
    links = margins.links
    kept = np.searchsorted(-links, -links, side="right")
    shares = np.minimum.accumulate((false_links(margins) / kept)[::-1])[::-1]
    return np.clip(shares, np.finfo(float).tiny, 1)


def true_links(margins: Margins) -> float:
    """The estimated number of true links, at the cut that shows the most."""
    excess = np.arange(1, len(margins.links) + 1) - false_links(margins)
    return float(excess.max(initial=0))


def _dependence(singles: Floats, doubles: Floats) -> float:
    """By how much the table falls short: a factor from 1 to 2.

    It is exact where the better choices are true partners, and singles and doubles then have like
    margins. It is half the truth among strangers, where doubles have 2/3 of the singles' margins,
    and among interchangeable twins, where they have far larger ones.
    """
    if min(len(singles), len(doubles)) < _ENOUGH:
        return 2
    unlike = abs(np.log(doubles.mean() / singles.mean()) / np.log(2 / 3))
    return float(2 ** min(unlike, 1))


def _tail(excesses: Floats, margins: Margins) -> tuple[float, float]:
    """The scale on which false links thin out, and the number of observations behind it.

    At the slowest, among strangers, that is twice the singles' scale.
    """
    weight = min(len(margins.chance), _GAPS_WEIGHT) or 1
    # With no gap to go by, assume distributions along a line, where chance margins are largest.
    prior = float(margins.chance.mean()) if len(margins.chance) else 1.0
    total = weight + len(excesses)
    return max((weight * prior + 2 * excesses.sum()) / total, margins.grain), total
