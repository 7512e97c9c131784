"""Says in words what limited the links. It names only what was measured."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Integers
from ssm_rs._scores.trust.assessment import Assessment
from ssm_rs._scores.trust.blocks import block_sizes

# With links for less than this share of the smaller side, the result says why.
_MOST_EXPLAINED = 0.75

# Fewer events than this are called few, and so are fewer ids.
_FEW = 10

# Below this difference in closeness, two pairs are tied.
_TIE = 1e-9

# Fewer duplicates or copies than this go unmentioned.
_LEAST_NOTED = 4

# An id is named as outsized if it has this many times the median number of events.
_OUTSIZED = 1000

_SIDES = "left", "right"


def limits(assessment: Assessment, level: float) -> str | None:
    """Why many ids got no link at `level`, or None if most got one."""
    kept, side = assessment.q_values <= level, _exclusive_side(assessment)
    linked, most = kept.sum() + len(assessment.known.true[0]), len(assessment.lengths[side])
    if linked >= _MOST_EXPLAINED * most:
        return None
    start = "Little can be linked" if 4 * linked < most else "Many ids have no link"
    advice = ""
    for looser in (0.1, 0.2, 0.3):
        more = np.count_nonzero(assessment.q_values <= looser)
        if looser > level and more >= 1.1 * kept.sum() + 10:
            advice = f" fdr={looser} would give {more:,} links."
            break
    return f"{start}: {_cause(assessment, side, kept)}.{advice}"


def oddities(assessment: Assessment) -> str | None:
    """Notes on duplicates, copies and outsized ids, and on sides that differ."""
    notes = []
    if counts := _both(assessment.duplicates):
        notes.append(
            f"About {counts} ids are as close to another id of their own side as the ends of a "
            "link are. They may be duplicates, and a link to one of them cannot be sure."
        )
    if counts := _both(assessment.copies):
        notes.append(f"About {counts} ids tie with many others of their own side, as copies would.")
    for name, lengths in zip(_SIDES, assessment.lengths, strict=True):
        if lengths.max() >= _OUTSIZED * (median := np.median(lengths)):
            notes.append(
                f"A {name} id has {lengths.max():,} events, where the median is {median:,.0f}. It "
                "may be a bot or a placeholder."
            )
    if assessment.drift > 0:
        notes.append(
            "The sides differ: ids are closer or less close across them than within each. The "
            "probabilities are more cautious for that. Check that units, clocks and codes agree."
        )
    return " ".join(notes) or None


def _both(counts: list[int]) -> str:
    named = zip(counts, _SIDES, strict=True)
    return " and ".join(f"{count:,} {side}" for count, side in named if count >= _LEAST_NOTED)


def small_blocks(assessment: Assessment, linked: Integers) -> str | None:
    """A warning if many of these left ids were linked in blocks without any rival."""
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


def _exclusive_side(assessment: Assessment) -> int:
    """The side of which every id could have a link."""
    left, right = map(len, assessment.lengths)
    return int(right < left) if assessment.known.many is None else assessment.known.many


def _cause(found: Assessment, side: int, kept: NDArray[np.bool_]) -> str:
    lengths, open_ = found.lengths[side], np.ones(len(found.lengths[side]), bool)
    open_[(found.left, found.right)[side][kept]] = open_[found.known.true[side]] = False
    tied = np.count_nonzero(np.abs(found.margins) <= _TIE)
    if found.known.listed is not None:
        return "their listed pairs, if they have any, are not likely enough"
    if not kept.any() and 2 * tied > np.count_nonzero(found.margins > -_TIE):
        return "most best pairs are tied with a rival, or have none to be compared with"
    unsure = (
        "the best pairs of those without a link do not stand out enough from strangers. They may "
        "have no partner, or one that does not show: the data cannot tell"
    )
    typical = np.median(lengths[open_])
    if typical < _FEW or (not open_.all() and 2 * typical <= np.median(lengths[~open_])):
        return f"{unsure}. They have few events, a median of {typical:,.0f} on the {_SIDES[side]}"
    if len(lengths) < _FEW:
        return f"{unsure}. So few ids show little of what chance can do"
    if found.blocks and np.median(np.minimum(*block_sizes(found.blocks))) < 3:
        return f"{unsure}. The blocks are small, and hold few strangers to compare with"
    return unsure
