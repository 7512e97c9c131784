"""The pairs that weights are learnt on: each sequence's closest few, with all their features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._scores.model.search import ModelSearch
from ssm_rs._scores.trust.neighbours import Lists
from ssm_rs._scores.trust.tails import Tails, tails_of

# Each sequence brings so many of its closest.
_RIVALS = 16


@dataclass(frozen=True, eq=False)
class Graph:
    """Pairs of a left and a right sequence, sorted by their ends.

    Attributes:
        features: A row for each pair, with two features for each view.
        places: For each side, a row for each sequence with the positions of its pairs, or −1.
    """

    shape: tuple[int, int]
    left: Integers
    right: Integers
    features: NDArray[np.float32]
    places: tuple[Integers, Integers]

    @property
    def ends(self) -> NDArray[np.uint32]:
        """Each pair's two sequences, with the right ones numbered after the left."""
        return np.stack([self.left, self.right + self.shape[0]], axis=1).astype(np.uint32)

    def find(self, left: Integers, right: Integers) -> Integers:
        """The positions of pairs that the graph has."""
        width = self.shape[1]
        return np.searchsorted(self.left * width + self.right, left * width + right)

    def evidence(self, weights: Floats, control: _core.Control) -> Floats:
        """Each pair's weighted sum of features."""
        examples = self.features, self.ends, np.zeros(len(self.left))
        return _core.weigh_features(examples, weights.tolist(), control)

    def tails(self, evidence: Floats) -> tuple[Tails, Tails]:
        """The tails of both sides, as far as these pairs show them."""
        left, right = (-np.sort(-np.append(evidence, -np.inf)[at]) for at in self.places)
        return (
            tails_of(Lists(np.where(left > -np.inf, 0, -1), left), self.shape[1]),
            tails_of(Lists(np.where(right > -np.inf, 0, -1), right), self.shape[0]),
        )


def graph_of(search: ModelSearch, units: Floats, also: tuple[Integers, Integers]) -> Graph:
    """The pairs that `search` finds and those in `also`, with their features in these `units`."""
    width = search.shape[1]
    rights, lefts = (lists.others.astype(np.int64) for lists in search.across(_RIVALS))
    listed = [
        np.where(rights >= 0, np.arange(len(rights))[:, None] * width + rights, -1),
        np.where(lefts >= 0, lefts * width + np.arange(width)[:, None], -1),
    ]
    keys = np.unique(np.concatenate([*listed, also[0] * width + also[1], [-1]], axis=None))[1:]
    by_left, by_right = (np.where(key >= 0, np.searchsorted(keys, key), -1) for key in listed)
    left, right = np.divmod(keys, width)
    features = search.features(left, right)
    features /= units.astype(np.float32)
    return Graph(search.shape, left, right, features, (by_left, by_right))


def fitted_weights(
    labelled: list[tuple[Graph, Floats]],
    prior: Floats,
    pull: float,
    start: Floats,
    steps: int,
    control: _core.Control,
) -> Floats:
    """The weights under which pairs best beat their rivals, each as far as its label says."""
    features, ends, labels, first = [], [], [], 0
    for graph, its_labels in labelled:
        # Only the rivals of a labelled pair play a part.
        its_ends = graph.ends
        believed = np.bincount(its_ends.ravel(), its_labels.repeat(2), sum(graph.shape)) > 0
        used = believed[its_ends].any(axis=1)
        features.append(graph.features[used])
        ends.append(its_ends[used] + np.uint32(first))
        labels.append(its_labels[used])
        first += sum(graph.shape)
    examples = np.concatenate(features), np.concatenate(ends), np.concatenate(labels)
    found = _core.fit_weights(examples, prior.tolist(), pull, start.tolist(), steps, control)
    return np.array(found)
