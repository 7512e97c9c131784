"""Says in words what limited the links."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Integers
from ssm_rs._scores.trust.assessment import Assessment
from ssm_rs._scores.trust.blocks import block_sizes

# With links for less than this share of the smaller side, the result says why.
_MOST_EXPLAINED = 0.75

# Sequences with fewer observations than this are called short.
_SHORT = 10

# Below this difference in closeness, two pairs are tied.
_TIE = 1e-9


def limits(assessment: Assessment, level: float) -> str | None:
    """Why many sequences got no link at `level`, or None if most got one."""
    kept = assessment.q_values <= level
    linked, smaller = kept.sum() + len(assessment.known.true[0]), min(map(len, assessment.lengths))
    if linked >= _MOST_EXPLAINED * smaller:
        return None
    start = "Little can be linked" if 4 * linked < smaller else "Many sequences have no link"
    advice = ""
    for looser in (0.1, 0.2, 0.3):
        more = np.count_nonzero(assessment.q_values <= looser)
        if looser > level and more >= 1.1 * kept.sum() + 10:
            advice = f" fdr={looser} would give {more:,} links."
            break
    return f"{start}: {_cause(assessment, kept)}.{advice}"


def duplicates(assessment: Assessment) -> str | None:
    """A note on ids of one side that are as alike as the typical link, if there are several."""
    counts = zip(assessment.duplicates, ("left", "right"), strict=True)
    found = [f"{count:,} {side}" for count, side in counts if count >= 4]
    if not found:
        return None
    return (
        f"About {' and '.join(found)} ids are as close to another id of their own side as the ends "
        "of a link are. They may be duplicates, and a link to one of them cannot be sure."
    )


def small_blocks(assessment: Assessment, linked: Integers) -> str | None:
    """A warning if many of these left sequences were linked in blocks without any rival."""
    if assessment.blocks is None or not len(linked):
        return None
    lone = (np.maximum(*block_sizes(assessment.blocks)) == 1)[assessment.blocks[0][linked]]
    if lone.mean() < 0.05:
        return None
    return (
        f"{lone.sum():,} of the {len(linked):,} links are in blocks that are too small to show how "
        "alike two strangers of one block are, so they were compared with strangers of other "
        "blocks. If blocks differ in their habits, these links may be false. Use coarser blocks"
    )


def _cause(assessment: Assessment, kept: NDArray[np.bool_]) -> str:
    found, chances = assessment, assessment.probabilities
    side = int(len(assessment.lengths[1]) < len(assessment.lengths[0]))
    ends, lengths = (found.left, found.right)[side], assessment.lengths[side]
    open_ = np.ones(len(lengths), bool)
    open_[ends[kept]] = open_[assessment.known.true[side]] = False
    tied = np.count_nonzero(np.abs(found.margins) <= _TIE)
    if not kept.any() and 2 * tied > np.count_nonzero(found.margins > -_TIE):
        return "most best pairs are tied with a rival, or have none to be compared with"
    typical = np.median(lengths[open_])
    if min(typical, np.median(assessment.lengths[1 - side])) < _SHORT or (
        not open_.all() and 2 * typical <= np.median(lengths[~open_])
    ):
        return (
            f"the sequences without a link are short, with a median of {typical:,.0f} on the "
            f"{('left', 'right')[side]} side. Longer periods or more columns would help"
        )
    if len(lengths) < 10:
        return "so few sequences can only be linked when they differ far more than chance allows"
    if np.bincount(ends, chances, len(lengths))[open_].mean() > 1 / 3:
        return "many seem to have a partner, but among look-alikes that cannot be told apart"
    if assessment.blocks and np.median(np.minimum(*block_sizes(assessment.blocks))) < 3:
        return "the blocks are small, and hold few strangers to compare with"
    if kept.any() and chances[kept].sum() > 0.8 * chances.sum():
        return "the links are clear and the rest look like strangers, so the sides overlap little"
    return (
        "most best pairs stand out no more than strangers do. The sources may be too alike, or the "
        "sides may overlap little"
    )
