"""The report's charts of a result as a whole: decoys, the false share, precision and recall."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Floats
from ssm_rs._engine.pairs import Confidence
from ssm_rs._results.evaluate import Evaluation
from ssm_rs._results.explain import Explainer
from ssm_rs._results.record import Result
from ssm_rs._results.report.charts import Series, bin_edges, histogram, plot
from ssm_rs._results.report.markup import aside, card, cards
from ssm_rs._results.text import counted
from ssm_rs._scores.trust.selection import select

_LEVEL = 0.05  # for a result that was not itself chosen by its false share
_BINS = 30


def section(
    result: Result,
    explainer: Explainer | None,
    evaluation: Evaluation | None,
    correct: NDArray[np.bool_] | None,
) -> str:
    confidence, boxes = result.confidence, []
    introduction = (
        "Each candidate link gets a probability from how far it stands out, against decoys and "
        "against its rivals. The likeliest are kept while their expected false share is within the "
        "level. That is an estimate from the data, and no guarantee."
    )
    if confidence is None and explainer is not None:
        assessment = explainer.comparison.assess(result.score, explainer.runner)
        _, confidence = select(assessment, explainer.comparison.engine, _LEVEL)
        introduction = (
            "These pairs were not chosen by their false share. For comparison, the same score "
            f"gives {counted(len(confidence.q_values), 'link')} at fdr={_LEVEL}."
        )
    if confidence is not None and len(confidence.candidate_margins):
        boxes.append(_against_decoys(confidence, result))
        if (confidence.candidate_q_values < 1).any():
            boxes.append(_false_share(confidence))
    if result.count and result.probabilities is not None:
        boxes.append(_probabilities(result.probabilities, correct))
    elif result.count:
        boxes.append(_scores(result.pairs.scores, correct))
    if evaluation is not None and correct is not None and result.count:
        boxes.append(_accuracy(correct[result.ranking()], evaluation))
    return cards("How far to trust it", introduction, boxes) if boxes else ""


def _against_decoys(confidence: Confidence, result: Result) -> str:
    groups = [
        ("candidate links", "first", confidence.candidate_margins),
        ("decoys", "second", confidence.decoy_margins),
    ]
    decoy = "a pair of ids from one side, found in the same way and taken for strangers"
    if result.confidence and result.probabilities is None:  # from a pickle of release 0.1.0
        decoy = "a second choice"
    return card(
        "Links against decoys",
        aside(
            "The candidates shown are the links, and the other pairs whose ids are each other's "
            f"first choice. A decoy is {decoy}, so it shows what margin chance alone gives. "
            "Compare how far the two reach, not their heights."
        ),
        plot(_histograms(groups), "margin over the closest rival", "pairs", percent=False),
    )


def _false_share(confidence: Confidence) -> str:
    # A q-value of 1 marks a pair that is no link at any level.
    q_values = np.sort(confidence.candidate_q_values)
    q_values = q_values[q_values < 1]
    kept = np.arange(1, len(q_values) + 1)
    series = [
        Series("estimated", "first", kept, q_values),
        Series("level asked", "guide", np.array([0, kept[-1]]), np.full(2, confidence.level)),
    ]
    return card(
        "Links kept against the false share",
        aside(
            "What a stricter or a looser fdr would give: keep links, likeliest first, and this "
            "share of them is expected to be false."
        ),
        plot(series, "links kept", "false share", percent=True),
    )


def _probabilities(chances: Floats, correct: NDArray[np.bool_] | None) -> str:
    return card(
        "Probabilities of the returned pairs",
        aside(f"By these, about {(1 - chances).sum():,.0f} of the {len(chances):,} are false."),
        plot(_by_truth(chances, correct), "probability", "pairs", percent=False),
    )


def _scores(scores: Floats, correct: NDArray[np.bool_] | None) -> str:
    return card(
        "Scores of the returned pairs",
        aside("Smaller is closer."),
        plot(_by_truth(scores, correct), "score", "pairs", percent=False),
    )


def _by_truth(values: Floats, correct: NDArray[np.bool_] | None) -> list[Series]:
    if correct is None:
        return _histograms([("returned", "first", values)])
    return _histograms([("true", "good", values[correct]), ("false", "bad", values[~correct])])


def _accuracy(correct: NDArray[np.bool_], evaluation: Evaluation) -> str:
    kept, found = np.arange(1, len(correct) + 1), np.cumsum(correct)
    series = [Series("precision", "good", kept, found / kept)]
    if evaluation.true:
        series.append(Series("recall", "first", kept, found / evaluation.true))
    return card(
        "Precision and recall",
        aside("Measured against the truth, as pairs are kept from the strongest down."),
        plot(series, "pairs kept", "share", percent=True),
    )


def _histograms(groups: list[tuple[str, str, Floats]]) -> list[Series]:
    edges = bin_edges(np.concatenate([values for _, _, values in groups]), _BINS)
    return [histogram(name, style, edges, values) for name, style, values in groups]
