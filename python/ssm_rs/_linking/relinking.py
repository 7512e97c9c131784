"""The links of a linker after a change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.align import block_codes
from ssm_rs._engine.pairs import Confidence, Pairs
from ssm_rs._engine.settings import search_config
from ssm_rs._linking.roster import Step
from ssm_rs._linking.state import State
from ssm_rs._linking.verdicts import known_of
from ssm_rs._results.record import Result, Review
from ssm_rs._scores.model.engine import ModelEngine, narrow
from ssm_rs._scores.model.model import model_of
from ssm_rs._scores.trust.assessment import Assessment, assess
from ssm_rs._scores.trust.blocks import merged, one_block
from ssm_rs._scores.trust.known import pair_keys
from ssm_rs._scores.trust.selection import select


@dataclass(frozen=True, eq=False)
class Outcome:
    """The links of a state, and what found them. An empty side leaves only the links."""

    pairs: Pairs
    confidence: Confidence
    assessment: Assessment | None = None
    engine: ModelEngine | None = None
    profiles: tuple[_core.Profiles | None, ...] = (None, None)

    def result(self, state: State) -> Result:
        pairs, review = self.pairs, None
        estimates: dict[str, Any] = {"probabilities": pairs.scores, "match_weights": pairs.scores}
        if self.assessment:
            known = self.assessment.known
            estimates = self.assessment.estimates(pairs.left, pairs.right)
            if len(known.pairs[0]):
                is_given = np.isin(pair_keys(pairs.left, pairs.right), pair_keys(*known.true))
                review = Review(len(known.true[0]), len(known.false[0]), is_given)
        (left, right), score = state.rosters, model_of(state.parameters)
        return Result(
            *(left.ids, right.ids, pairs, score, "match", {"fdr": state.fdr}),
            confidence=self.confidence,
            candidate_recall=self.engine.candidate_recall() if self.engine else None,
            review=review,
            **estimates,
        )


def relinked(
    state: State, before: Outcome | None, steps: Sequence[Step], runner: Runner
) -> Outcome:
    """The links after a step of each side of `state`, whose own outcome was `before`."""
    parameters, (left, right) = state.parameters, (step.roster for step in steps)
    if not (left.ids and right.ids):
        ends, none = np.zeros(0, np.int64), np.zeros(0)
        confidence = Confidence(state.fdr, none, none, 0, None, none, none, none)
        return Outcome(Pairs(ends, ends, none, none > 0), confidence)
    blocks = block_codes(left.blocks, right.blocks)
    known = known_of(state.verdicts, (left, right), blocks)
    profiles = tuple(
        step.profiles(parameters, side, before.profiles[side] if before else None, runner)
        for side, step in enumerate(steps)
    )
    # An index that holds the profiles of forgotten ids is not used again.
    indexes = [
        before.engine.search
        if before and before.engine and np.count_nonzero(step.origins >= 0) == len(roster.ids)
        else None
        for step, roster in zip(steps, state.rosters, strict=True)
    ]
    lengths = left.lengths, right.lengths
    searched = merged(blocks) or one_block((len(left.ids), len(right.ids)))
    earlier = state.cache, narrow([step.unchanged for step in steps]), indexes
    with runner.stage("Searching") as control:
        config = search_config(runner.exact)
        search = _core.Search.cached(
            parameters.core, profiles, narrow(searched), config, earlier, control
        )
    judged = assess(
        lambda _: search, lengths, blocks, runner, known=known, optimism=parameters.optimism
    )
    engine = ModelEngine(search, parameters.core, searched, runner)
    return Outcome(*select(judged, engine, state.fdr), judged, engine, profiles)
