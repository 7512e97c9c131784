"""Tables of pairs for a person to answer, and the likeliest pairs of a run without links."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ssm_rs._base.errors import InputError
from ssm_rs._data.arrays import Integers
from ssm_rs._results.explain import Explainer
from ssm_rs._results.record import Result
from ssm_rs._results.text import chance_text, visible
from ssm_rs._scores.trust.assessment import OpenPairs

if TYPE_CHECKING:
    import pyarrow as pa

_LIKELIEST = 5


def to_review(result: Result, explainer: Explainer | None, count: int, seed: int) -> pa.Table:
    """The sheet of `Matches.review`.

    Pairs are drawn in proportion to p²(1 − p): doubtful ones, and of those the likelier, near which
    the links end. `chance_of_review` in src/trust/answers.rs knows a review by that rule.
    """
    found = result.open_pairs
    if found is None and explainer is not None:
        assessment = explainer.comparison.assess(result.score, explainer.runner)
        found = assessment.estimates(result.pairs.left, result.pairs.right)["open_pairs"]
    if found is None:
        if result.probabilities is None:
            raise InputError(
                "this result has neither probabilities nor its events, so there is nothing to "
                "choose pairs by: call match on the two tables"
            )
        found = _returned(result)
    chances = found.probabilities.clip(1e-300, 1 - 1e-12)
    # The largest after Gumbel noise are a weighted sample without replacement, in random order.
    keys = 2 * np.log(chances) + np.log1p(-chances)
    keys += np.random.default_rng(seed).gumbel(size=len(keys))
    return _sheet(result, explainer, found, np.argsort(-keys)[:count])


def to_certify(result: Result, explainer: Explainer | None, count: int, seed: int) -> pa.Table:
    """The sheet of `Matches.sample`."""
    found = _returned(result)
    chosen = np.random.default_rng(seed).permutation(len(found.left))[:count]
    return _sheet(result, explainer, found, chosen)


def likeliest(result: Result, explainer: Explainer | None) -> list[list[str]]:
    """A header and the likeliest open pairs as text, or nothing if there is none."""
    if (found := result.open_pairs) is None or not len(found.left):
        return []
    chosen = np.argsort(-found.probabilities, kind="stable")[:_LIKELIEST]
    return [["left_id", "right_id", "probability", "evidence"]] + [
        [
            visible(result.left_ids[found.left[at]], 40),
            visible(result.right_ids[found.right[at]], 40),
            chance_text(found.probabilities[at]),
            _evidence(explainer, found, at),
        ]
        for at in chosen
    ]


def _returned(result: Result) -> OpenPairs:
    """The returned pairs that were not known. What was not estimated is NaN."""
    unknown = np.full(result.count, np.nan)
    chances = unknown if result.probabilities is None else result.probabilities
    margins = result.confidence.margins if result.confidence else unknown
    found = OpenPairs(result.pairs.left, result.pairs.right, chances, margins)
    return found.where(~result.review.is_given) if result.review else found


def _sheet(
    result: Result, explainer: Explainer | None, found: OpenPairs, chosen: Integers
) -> pa.Table:
    import pyarrow as pa

    from ssm_rs._results.tables import id_column

    chances = found.probabilities[chosen]
    return pa.table(
        {
            "left_id": id_column(result.left_ids, found.left[chosen]),
            "right_id": id_column(result.right_ids, found.right[chosen]),
            "probability": pa.array(chances, mask=np.isnan(chances)),
            "evidence": pa.array([_evidence(explainer, found, at) for at in chosen], pa.string()),
            "match": pa.nulls(len(chosen), pa.bool_()),
        }
    )


def _evidence(explainer: Explainer | None, found: OpenPairs, at: int) -> str:
    words = explainer.in_brief(int(found.left[at]), int(found.right[at])) if explainer else []
    if found.margins[at] > 0:
        words.append("no rival is as close")
    elif found.margins[at] < 0:
        words.append("a rival is closer")
    return "; ".join(words) or "nothing stands out"
