"""Chooses links by their estimated false share."""

from __future__ import annotations

import numpy as np

from ssm_rs._base.errors import warn
from ssm_rs._engine.engine import Engine
from ssm_rs._engine.pairs import Confidence, Pairs
from ssm_rs._scores.trust import diagnosis
from ssm_rs._scores.trust.assessment import Assessment


def select(assessment: Assessment, engine: Engine, level: float) -> tuple[Pairs, Confidence]:
    """The known true pairs, and as many others as keep the expected false share within `level`."""
    found, known = assessment, assessment.known.true
    kept = found.q_values <= level
    left, right = np.append(found.left[kept], known[0]), np.append(found.right[kept], known[1])
    q_values, margins = (
        np.append(values[kept], np.zeros(len(known[0])))
        for values in (found.q_values, found.margins)
    )
    if caution := diagnosis.small_blocks(found, found.left[kept]):
        warn(caution)
    scores = engine.pairs(left, right)
    order = np.lexsort((left, scores))
    pairs = Pairs(left[order], right[order], scores[order], np.zeros(len(order), bool))
    best = found.margins > 0
    return pairs, Confidence(
        level=level,
        q_values=q_values[order],
        margins=margins[order],
        estimated_matches=found.estimated_matches + len(known[0]),
        note=diagnosis.limits(found, level),
        candidate_margins=found.margins[best | kept],
        candidate_q_values=found.q_values[best | kept],
        decoy_margins=found.decoy_margins,
        duplicates=diagnosis.oddities(found),
    )
