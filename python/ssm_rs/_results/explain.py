"""Why two sequences were linked, or were not."""

from __future__ import annotations

import html
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ssm_rs._base.cached import cached_property
from ssm_rs._base.errors import InputError
from ssm_rs._base.pickles import Versioned
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._data.database import contents
from ssm_rs._data.ids import IdIndex
from ssm_rs._results import display
from ssm_rs._results.record import Result
from ssm_rs._results.text import aligned, cell, chance_text, visible
from ssm_rs._scores.evidence import Evidence, EvidenceTable, ValueRange
from ssm_rs._scores.score import compare

_TYPICAL_RIVALS = 64  # of each side, evenly spread, stand for all of them in the weights
_BRIEF = 2  # features speak for a pair in its few words


@dataclass(frozen=True)
class Rival:
    """Another pair that one of the two sequences could have been in."""

    left_id: Hashable
    right_id: Hashable
    score: float


@dataclass(frozen=True, repr=False)
class Explanation(Versioned):
    """The evidence on one pair, strongest first, and its `rivals`, closest first.

    `linked` says whether the pair is in the result. If so, `tied`, `q_value` and `probability` are
    as there. `columns` has each column's signed part of the evidence, largest first. Under a model
    the parts add up to the pair's evidence, and under a named score each is the sum of the weights
    of that column's features.
    """

    __module__ = "ssm_rs"

    left_id: Hashable
    right_id: Hashable
    score: float
    linked: bool
    tied: bool
    q_value: float | None
    supporting: list[Evidence]
    opposing: list[Evidence]
    rivals: list[Rival]
    _dimensions: list[str] = field(compare=False)
    columns: dict[str, float] = field(default_factory=dict)
    probability: float | None = None

    def __repr__(self) -> str:
        tables = ("\n".join(aligned(table, "  ")) for table in self._tables())
        return "\n\n".join([self._headline(), *tables])

    def _repr_html_(self) -> str:
        tables = "".join(map(display.html_table, self._tables()))
        return display.notebook_block(f"<p><b>{html.escape(self._headline())}</b></p>{tables}")

    def _headline(self) -> str:
        verdict = "linked by a tie" if self.tied else "linked" if self.linked else "not linked"
        q_value = "" if self.q_value is None else f", q-value {self.q_value:.2g}"
        chance = (
            "" if self.probability is None else f", probability {chance_text(self.probability)}"
        )
        ids = f"{visible(self.left_id, 40)} and {visible(self.right_id, 40)}"
        return f"{ids}: {verdict}, score {cell(self.score)}{chance}{q_value}"

    def _tables(self) -> list[list[list[str]]]:
        evidence = [["", "value", "left", "right", "others", "weight"]]
        for one in self.supporting + self.opposing:
            held = (f"{share:.1%}" for share in (one.left, one.right, one.others))
            verdict = "for" if one.weight > 0 else "against"
            evidence.append([verdict, label(self, one), *held, f"{one.weight:+.3f}"])
        rivals = [["", "left_id", "right_id", "score"]]
        for rival in self.rivals:
            ids = visible(rival.left_id, 40), visible(rival.right_id, 40)
            rivals.append(["rival", *ids, cell(rival.score)])
        columns = [["column", "evidence"]]
        if len(self.columns) > 1:
            columns += [[visible(name, 40), f"{part:+.2f}"] for name, part in self.columns.items()]
        return [table for table in (columns, evidence, rivals) if len(table) > 1]

    def _state(self) -> dict[str, Any]:
        return vars(self) | {
            "supporting": list(map(_stored, self.supporting)),
            "opposing": list(map(_stored, self.opposing)),
            "rivals": list(map(vars, self.rivals)),
        }

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        if version > 0:
            state["supporting"] = list(map(_restored, state["supporting"]))
            state["opposing"] = list(map(_restored, state["opposing"]))
            state["rivals"] = [Rival(**rival) for rival in state["rivals"]]
        vars(self).update({"columns": {}, "probability": None} | state)


def _stored(evidence: Evidence) -> dict[str, Any]:
    """Evidence as plain values. A range becomes a dict, which no symbol can be."""
    feature = evidence.feature
    return vars(evidence) | ({"feature": vars(feature)} if isinstance(feature, ValueRange) else {})


def _restored(stored: dict[str, Any]) -> Evidence:
    if isinstance(stored["feature"], dict):
        stored = stored | {"feature": ValueRange(**stored["feature"])}
    return Evidence(**stored)


def label(explanation: Explanation, evidence: Evidence) -> str:
    """What to call the feature of one piece of an explanation's evidence."""
    return _label(explanation._dimensions, evidence)  # noqa: SLF001


def _label(dimensions: list[str], evidence: Evidence) -> str:
    feature = evidence.feature
    if not isinstance(feature, ValueRange):
        column = "" if evidence.column is None else f"{visible(evidence.column, 40)} = "
        return column + visible(feature, 40)
    low, high = feature.low, feature.high
    name = visible(dimensions[feature.dimension], 40)
    if low == high:
        return f"{name} = {low:.12g}"
    # Enough digits to tell the ends apart, also far from the origin.
    digits = 3 + max(1, math.ceil(math.log10(max(abs(low), abs(high)) / (high - low) + 1)))
    return f"{name} from {low:.{digits}g} to {high:.{digits}g}"


class Explainer:
    """Explains any number of one result's pairs, preparing its score only once."""

    def __init__(self, result: Result, runner: Runner) -> None:
        if result.sides is None:
            raise InputError(
                "this result came from a stream, or was pickled after a match on a cluster. Its "
                "observations are not kept, so it cannot be explained: call match or "
                "sequential_test on whole databases"
            )
        self.result, self.sides, self.runner = result, result.sides, runner
        self.comparison = compare(result.score, self.sides, runner)

    @cached_property
    def _indexes(self) -> tuple[IdIndex, IdIndex]:
        return IdIndex(self.result.left_ids), IdIndex(self.result.right_ids)

    def locate(self, left_id: Hashable, right_id: Hashable) -> tuple[int, int]:
        """The positions of two ids that can be compared."""
        left, right = self._indexes
        i, j = _position("left", left_id, left, right), _position("right", right_id, right, left)
        if self.sides.blocks and self.sides.blocks[0][i] != self.sides.blocks[1][j]:
            raise InputError(
                f"{left_id!r} and {right_id!r} are in different blocks, so they were never "
                "compared: match without block= to compare them"
            )
        return i, j

    def explain(self, i: int, j: int, top: int) -> Explanation:
        result, pairs = self.result, self.result.pairs
        lefts, rights = self._rivals(0, i), self._rivals(1, j)
        left = np.concatenate([np.full(1 + len(rights), i), lefts])
        right = np.concatenate([[j], rights, np.full(len(lefts), j)])
        scores = self.comparison.engine.pairs(left, right)
        rivals = [
            Rival(result.left_ids[left[at]], result.right_ids[right[at]], float(scores[at]))
            for at in 1 + np.lexsort((right[1:], left[1:], scores[1:]))[:top]
        ]
        evidence = self._evidence(i, j)
        supporting, opposing = evidence.strongest(top)
        found = np.flatnonzero((pairs.left == i) & (pairs.right == j))
        q_values = result.confidence.q_values if result.confidence else None
        chances = result.probabilities
        return Explanation(
            left_id=result.left_ids[i],
            right_id=result.right_ids[j],
            score=float(scores[0]),
            linked=bool(len(found)),
            tied=bool(pairs.tied[found].any()),
            q_value=float(q_values[found[0]]) if len(found) and q_values is not None else None,
            supporting=supporting,
            opposing=opposing,
            rivals=rivals,
            _dimensions=[visible(name, 40) for name in evidence.dimensions],
            columns=dict(sorted(self._columns(i, j, evidence).items(), key=lambda item: -item[1])),
            probability=float(chances[found[0]]) if len(found) and chances is not None else None,
        )

    def in_brief(self, i: int, j: int) -> list[str]:
        """A few words on what speaks most for a pair, and on what speaks most against it."""
        evidence = self._evidence(i, j)
        supporting, opposing = evidence.strongest(_BRIEF)
        return [
            f"{verdict} {', '.join(_label(list(evidence.dimensions), one) for one in some)}"
            for verdict, some in (("for:", supporting), ("against:", opposing[:1]))
            if some
        ]

    def _evidence(self, i: int, j: int) -> EvidenceTable:
        rows = (np.append(own, _spread(self._rivals(side, own))) for side, own in enumerate((i, j)))
        return self.comparison.evidence(*rows)

    def _columns(self, i: int, j: int, evidence: EvidenceTable) -> dict[str, float]:
        if parts := self.comparison.columns(np.array([i]), np.array([j])):
            return parts[0]
        # A named score joins several columns of symbols into one.
        joined = ", ".join(contents(self.sides.left).value_names or ["value"])
        totals = dict.fromkeys(evidence.dimensions or [joined], 0.0)
        weights = evidence.weights / (np.abs(evidence.weights).sum() or 1)
        for feature, weight in zip(evidence.features, weights.tolist(), strict=True):
            name = (
                evidence.dimensions[feature.dimension]
                if isinstance(feature, ValueRange)
                else joined
            )
            totals[name] = totals.get(name, 0) + weight
        return totals

    def _rivals(self, side: int, own: int) -> Integers:
        """The other sequences of a side that share the block of `own`."""
        others = np.delete(np.arange(self.comparison.engine.shape[side]), own)
        if self.sides.blocks is None:
            return others
        blocks = self.sides.blocks[side]
        return others.compress(blocks[others] == blocks[own])


def _position(side: str, id_: Hashable, index: IdIndex, other: IdIndex) -> int:
    try:
        if (position := index.find(id_)) is not None:
            return position
        swapped = other.find(id_) is not None
    except TypeError:  # unhashable
        swapped = False
    remedy = "the left id comes first" if swapped else f"take one from {side}.ids"
    raise InputError(f"{side}: there is no id {id_!r:.80}; {remedy}")


def _spread(positions: Integers) -> Integers:
    return positions[:: max(1, math.ceil(len(positions) / _TYPICAL_RIVALS))]
