"""The exact selections and the exact assignment under a model, on a cluster."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._engine.engine import check_output
from ssm_rs._engine.pairs import Pairs
from ssm_rs._scores.model.engine import ListEngine, check_possible
from ssm_rs._scores.model.remote import band as on_worker
from ssm_rs._scores.model.remote.search import ClusterSearch

# The members of a `Pairs`.
_Arrays = tuple[NDArray[Any], ...]


class ClusterEngine(ListEngine):
    """The engine of a search on a cluster."""

    _search: ClusterSearch

    def _select(self, label: str, method: str, *arguments: Any) -> Pairs:
        if method == "assign":
            return self._assigned(*arguments)
        if method == "within":
            return Pairs(*self._merged(method, arguments, None))
        # One more than the k smallest shows whether the last won only by a tie.
        (k,) = arguments
        left, right, scores, _ = self._merged(method, (k + 1,), k + 1)
        check_possible(k, len(scores))
        return Pairs(left[:k], right[:k], scores[:k], np.isin(scores[:k], scores[k:]))

    def _merged(self, method: str, arguments: tuple[Any, ...], most: int | None) -> _Arrays:
        """The first `most` of the pairs that `method` selects in each job."""
        rows = np.arange(self.shape[0])
        task = on_worker.selection, self._level, method, *arguments
        lines = self._search.lines(0, 1, rows, lambda _: task, exact=True)
        parts: list[_Arrays] = [(rows[:0], rows[:0], np.zeros(0), np.zeros(0, bool))]
        count = 0
        with self._search.answers(lines) as answers:
            for (_, band, places), (left, right, *rest) in answers:
                parts.append((places[left], band.members[right], *rest))
                if most:
                    parts = [_united(parts, most)]
                else:
                    check_output(count := count + len(left), "Ask for fewer pairs")
        return _united(parts, most)

    def _assigned(self, *rule: Any) -> Pairs:
        """Each round of the solver depends on all rows, so this is one job."""
        profiles, blocks = self._search.profiles, list(self._search.blocks)

        def task(_: object) -> tuple[Any, ...]:
            sides = [side.gathered(np.arange(len(side.sizes))) for side in profiles.sides]
            return on_worker.assignment, sides, profiles.weights, blocks, self._level, list(rule)

        return Pairs(*profiles.jobs.map("Matching", task, [None])[0])


def _united(parts: list[_Arrays], most: int | None) -> _Arrays:
    """The first `most` pairs of several selections, in the order of `Pairs`."""
    left, right, scores, tied = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((right, left, scores))[:most]
    return left[order], right[order], scores[order], tied[order]
