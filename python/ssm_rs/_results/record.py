"""The plain records behind a `Matches`, which the rest of this folder works on."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._engine.pairs import Confidence, Pairs
from ssm_rs._scores.score import Score
from ssm_rs._scores.trust.assessment import OpenPairs

# Fewer known true pairs than this are not cross-validated.
LEAST_VALIDATED = 10


@dataclass(frozen=True, eq=False)
class Review:
    """The numbers of known `true` and `false` pairs, and what cross-validation on them showed.

    Attributes:
        is_given: Whether each returned pair is a known one.
        correct: How many of the true pairs were linked while they were held out.
        judged: How many links the held-out pairs showed to be true or false.
    """

    true: int
    false: int
    is_given: NDArray[np.bool_]
    correct: int | None = None
    judged: int | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """What a matching call found, and how.

    Attributes:
        method: The name of the call.
        settings: Its own arguments.
        sides: The data that were compared. A stream keeps none.
        confidence: How far to trust the pairs, if they were chosen by their false share.
        probabilities: The chance that each pair is true, if that was estimated.
        candidate_recall: Where an index proposed the pairs, its share of the clear first choices.
        review: What the known pairs showed, if the call was given any.
        match_weights: The log₂ likelihood ratio of each pair, where there are probabilities.
        open_pairs: What a review can ask about, where there are probabilities.
        sliced_from: The number of pairs that the call returned, if these are only some.
    """

    left_ids: Sequence[Hashable]
    right_ids: Sequence[Hashable]
    pairs: Pairs
    score: Score
    method: str
    settings: dict[str, Any]
    sides: Sides | None = None
    confidence: Confidence | None = None
    probabilities: Floats | None = None
    candidate_recall: float | None = None
    review: Review | None = None
    match_weights: Floats | None = None
    open_pairs: OpenPairs | None = None
    sliced_from: int | None = None

    @property
    def count(self) -> int:
        """The number of pairs."""
        return len(self.pairs.scores)

    @property
    def one_to_one(self) -> bool:
        """Whether no sequence is in more than one pair."""
        return not (_repeats(self.pairs.left) or _repeats(self.pairs.right))

    def measures(self) -> dict[str, NDArray[Any]]:
        """The columns of the result table after the ids."""
        columns: dict[str, NDArray[Any]] = {"score": self.pairs.scores}
        if self.confidence:
            columns |= {"margin": self.confidence.margins, "q_value": self.confidence.q_values}
        last = {"probability": self.probabilities, "match_weight": self.match_weights}
        columns["tied"] = self.pairs.tied
        return columns | {name: values for name, values in last.items() if values is not None}

    def ranking(self) -> Integers:
        """The pairs' positions from the strongest to the most doubtful."""
        doubt = -self.confidence.margins if self.confidence else self.pairs.scores
        chances = np.zeros(self.count) if self.probabilities is None else self.probabilities
        return np.lexsort((doubt, -chances, self.pairs.tied))

    def sliced(self, part: slice) -> Result:
        """The result with only some of its pairs."""
        trust, known = self.confidence, self.review
        return replace(
            self,
            pairs=Pairs(*(values[part] for values in vars(self.pairs).values())),
            confidence=trust
            and replace(trust, q_values=trust.q_values[part], margins=trust.margins[part]),
            probabilities=None if self.probabilities is None else self.probabilities[part],
            match_weights=None if self.match_weights is None else self.match_weights[part],
            review=known and replace(known, is_given=known.is_given[part]),
            sliced_from=self.sliced_from or self.count,
        )


@dataclass(frozen=True, eq=False)
class Summary:
    """A result with what to say about it, which a sequential test words in its own way.

    Attributes:
        headline: The outcome in one line.
        notes: Sentences that a reader of the outcome should not miss.
        counts: The outcome in numbers, for the record of a run.
        likeliest: Where nothing was linked, a header and the likeliest pairs as text.
    """

    result: Result
    headline: str
    notes: list[str]
    counts: dict[str, Any]
    likeliest: list[list[str]] = field(default_factory=list)


def _repeats(positions: Integers) -> bool:
    return bool(np.bincount(positions).max(initial=0) > 1)
