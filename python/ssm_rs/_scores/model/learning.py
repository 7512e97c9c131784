"""Learns the weights of the views without labels, on a sample of both sides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats
from ssm_rs._data.events import Events
from ssm_rs._scores.model.graph import Graph, fitted_weights, graph_of
from ssm_rs._scores.model.halves import halves
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.model.search import BothProfiles, ModelSearch
from ssm_rs._scores.model.views import View
from ssm_rs._scores.trust.known import Known
from ssm_rs._scores.trust.neighbours import Blocks
from ssm_rs._scores.trust.tails import mean_of_ends

# Features are measured in standard deviations among some random pairs. Where nearly all pairs
# are alike, that unit would make a single coincidence overwhelming. So a perfect match is worth at
# most so many units in all, and so many for each token.
_MOST_UNITS, _MOST_UNITS_A_TOKEN = 100, 10

# The fewest and the most random pairs. Between those, they have about so many tokens in all.
_RANDOM_PAIRS, _RANDOM_TOKENS = (256, 2048), 10**8

# The closeness of two equal sequences in which no token recurs.
_PERFECT_CLOSENESS = 3

# Weights are scaled so that the evidence of random pairs has this standard deviation.
_SPREAD = 2

# The prior weight of a closeness beside that of an overlap, and of a view of order beside others.
_MINOR = 0.3

# Halves are taken from at most so many sequences a side. What they teach is blended with the prior
# in this share, since the sides may differ in other ways than halves do.
_HALVED, _HALVES_SHARE = 500, 0.6

# In a large job each early half then meets so many of its closest among all late halves.
_CROWD = 5

# How hard the weights are pulled towards where they started: on halves, on halves in that crowd,
# and across the sides.
_HALVES_PULL, _CROWDED_PULL, _ACROSS_PULL = 100, 5, 2

# With fewer sequences than this, nothing is learnt from them.
LEAST_SEQUENCES = 16

# A pair is taken for a link if it leads its ends' strangers by more than so many times the scale of
# their tails. Its odds grow by the factor e^_SHARPNESS with each further unit.
_LEAD, _SHARPNESS = 3.5, 2

# Links and weights are each found anew so many times after a search.
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Learnt:
    """Weights, in units of their features, and the pairs on which they were last judged.

    Attributes:
        labels: How far each of those pairs is believed to be a link.
        optimism: By how much learning lifted the links that it learnt from above those that it
            did not, in units of standing.
        folds: The two sets of weights whose mean this is.
    """

    weights: Floats
    graph: Graph | None = None
    labels: Floats = field(default_factory=lambda: np.zeros(0))
    optimism: float = 0
    folds: tuple[Floats, Floats] | None = None


class Learner:
    """Holds what the stages of learning share: the views, the units of their features, a prior.

    `sizes` are the mean numbers of distinct tokens that a sequence has in each view.
    """

    def __init__(
        self,
        parameters: Parameters,
        profiles: BothProfiles,
        usable: NDArray[np.bool_],
        sizes: Floats,
        runner: Runner,
    ) -> None:
        self.parameters, self._runner = parameters, runner
        self._control = _core.Control(runner.threads)
        random, ones = np.random.default_rng(0), np.ones((len(usable), 2), np.float32)
        pairs = len(profiles[0]) * len(profiles[1])
        count = min(pairs, int(np.clip(_RANDOM_TOKENS / max(sizes.sum(), 1), *_RANDOM_PAIRS)))
        left, right = np.divmod(
            np.sort(random.choice(pairs, count, replace=False)), len(profiles[1])
        )
        strangers = ModelSearch(profiles, ones, None, runner).features(left, right)
        some = np.unique(left[:: -(-count // 128)])
        itself = ModelSearch((profiles[0], profiles[0]), ones, None, runner)
        self.own_features = itself.features(some, some).mean(axis=0, dtype=float)
        tokens = sizes.clip(1)[:, None]
        perfect = np.hstack([np.sqrt(tokens), np.full_like(tokens, _PERFECT_CLOSENESS)])
        least = np.maximum(
            self.own_features / _MOST_UNITS, (perfect / tokens).ravel() / _MOST_UNITS_A_TOKEN
        )
        self.units = np.sqrt(strangers.var(axis=0, dtype=float) + least**2) + 1e-6
        self._strangers = strangers / self.units
        self.usable = usable.repeat(2)
        self.prior = self.scaled(_prior(parameters.views) * self.usable)

    def drop(self, views: NDArray[np.bool_]) -> None:
        """Give these views no weight from now on."""
        self.usable = self.usable & ~views.repeat(2)

    def evidence(self, graph: Graph, weights: Floats) -> Floats:
        return graph.evidence(weights, self._control)

    def scaled(self, weights: Floats) -> Floats:
        spread = np.einsum("pf,f->p", self._strangers, weights).std()
        return weights * (_SPREAD / max(spread, 0.1 * weights.max(), 1e-12))

    def raw(self, weights: Floats) -> NDArray[np.float32]:
        """The weights of the features as the core computes them, with a row for each view."""
        return np.asarray(weights / self.units, np.float32).reshape(-1, 2)

    def reduced(self, weights: Floats) -> Parameters:
        """The model with these weights and only the views that have some, but at least one."""
        used = np.unique(np.flatnonzero(weights) // 2).tolist() or [0]
        shares = weights.reshape(-1, 2).sum(axis=1)
        return replace(self.parameters, weights=self.raw(weights), shares=shares).only(used)

    def search(
        self,
        profiles: BothProfiles,
        weights: Floats,
        blocks: Blocks | None = None,
    ) -> ModelSearch:
        return ModelSearch(profiles, self.raw(weights), blocks, self._runner)

    def from_halves(self, sides: Sequence[Events], unfit: NDArray[np.bool_]) -> Learnt:
        """Weights under which the early part of a sequence finds its late part.

        The views marked `unfit` keep their prior weight, since halves cannot judge them.
        """
        judged, labelled = self.usable & ~unfit.repeat(2), []
        for side, events in enumerate(sides):
            some = np.random.default_rng(0).permutation(len(events))[:_HALVED]
            early, late = halves(events.take(np.sort(some)))
            if len(early) < LEAST_SEQUENCES:
                continue
            first, second = (self.parameters.profiles(e, side, self._runner) for e in (early, late))
            own = np.arange(len(early))
            search = self.search((first, second), self.prior * judged)
            graph = graph_of(search, self.units, (own, own))
            graph.features[:, ~judged] = 0
            labelled.append((graph, (graph.left == graph.right).astype(float)))
        if not labelled or not judged.any():
            return Learnt(self.prior)
        found = fitted_weights(labelled, self.prior, _HALVES_PULL, self.prior, 50, self._control)
        blend = _HALVES_SHARE * self.scaled(found) + (1 - _HALVES_SHARE) * self.prior
        return Learnt(blend, *labelled[0])

    def from_crowded_halves(
        self, events: Events, side: int, start: Floats, cheap: Floats, unfit: NDArray[np.bool_]
    ) -> Learnt:
        """As `from_halves`, but against the closest of very many late parts, found with `cheap`.

        Among few sequences a coarse column, such as the home store, suffices and takes all weight.
        """
        early, late = halves(events)
        judged = self.usable & ~unfit.repeat(2)
        if len(early) < _HALVED or not (cheap * judged).any():
            return Learnt(start)
        asking = np.sort(np.random.default_rng(0).permutation(len(early))[:_HALVED])
        early, reduced = early.take(asking), self.reduced(cheap * judged)
        first, second = (reduced.profiles(part, side, self._runner) for part in (early, late))
        closest = reduced.search((first, second), None, self._runner).across(_CROWD)[0].others
        rivals = np.union1d(asking, closest.clip(0))
        first, second = (
            self.parameters.profiles(part, side, self._runner)
            for part in (early, late.take(rivals))
        )
        true = np.arange(len(asking)), np.searchsorted(rivals, asking)
        graph = graph_of(self.search((first, second), cheap * judged), self.units, true)
        graph.features[:, ~judged] = 0
        labels = (graph.right == true[1][graph.left]).astype(float)
        found = fitted_weights([(graph, labels)], start, _CROWDED_PULL, start, 50, self._control)
        return Learnt(self.scaled(found), graph, labels)

    def from_links(
        self,
        profiles: BothProfiles,
        blocks: Blocks | None,
        start: Floats,
        last: Learnt,
        known: Known,
        asking: NDArray[np.bool_],
    ) -> Learnt:
        """Weights under which the likely links across the sides stand out further.

        Learning from one's own links confirms them, true or not. So two sets of weights each learn
        from the links of half the left sequences. Their mean is the result, and their difference
        shows how much of a link's lead is due to having been learnt from.

        It goes on from `last`, and pulls the weights towards `start`.
        Only the left sequences marked `asking` may be linked. The others are there as rivals.
        """
        folds = np.where(asking, np.random.default_rng(0).permutation(len(asking)) % 2, -1)
        graph = graph_of(self.search(profiles, last.weights, blocks), self.units, known.pairs)
        graph.features[:, ~self.usable] = 0
        both = list(last.folds or (start, start))
        learns = min(map(len, profiles)) >= LEAST_SEQUENCES or len(known.true[0]) > 0
        for fold in (0, 1) * _ROUNDS * learns:
            labels = self.labels(graph, both[fold], known) * (folds[graph.left] == fold)
            labels[graph.find(*known.true)] = 1
            both[fold] = fitted_weights(
                [(graph, labels)], start, _ACROSS_PULL, both[fold], 15, self._control
            )
        weights = (self.scaled(both[0]) + self.scaled(both[1])) / 2
        labels = self.labels(graph, weights, known) * asking[graph.left]
        leads = [self.leads(graph, each) for each in both]
        excess = 0.0
        for fold in (0, 1):
            own = folds[graph.left] == fold
            count = max(round(labels[own].sum()), 1)
            learnt_from, held_out = (np.sort(leads[at][own])[-count:] for at in (fold, 1 - fold))
            excess += (learnt_from - held_out).sum() / count / 2
        # In the mean of the two sets of weights, half of that excess remains.
        return Learnt(weights, graph, labels, max(excess / 2, 0), (both[0], both[1]))

    def leads(self, graph: Graph, weights: Floats) -> Floats:
        """By how much each pair leads its ends' strangers, in units of the scale of their tails."""
        evidence = self.evidence(graph, weights)
        left, right = graph.tails(evidence)
        levels = np.array([left.level[graph.left], right.level[graph.right]])
        scale = (left.pooled_scale + right.pooled_scale) / 2
        leads = (evidence - mean_of_ends(levels)) / scale
        return np.asarray(np.where(np.isnan(levels).all(axis=0), 0, leads))

    def labels(self, graph: Graph, weights: Floats, known: Known) -> Floats:
        """How far to believe that each pair is a link, given that links are one to one."""
        odds = np.exp(np.clip(_SHARPNESS * (self.leads(graph, weights) - _LEAD), -30, 30))
        odds[known.excludes(graph.left, graph.right)] = 0
        labels = _core.propagate(graph.ends, sum(graph.shape), odds, 8, self._control)
        labels[graph.find(*known.true)] = 1
        return np.where(labels > 0.05, labels, 0)


def _prior(views: tuple[View, ...]) -> Floats:
    """Views of the same columns say much the same, so they share a weight in quadrature.

    The number of events gets none: it counts only once the links across the sides speak for it.
    """
    groups = [(view.columns, view.uses("instant")) for view in views]
    weights = np.array([groups.count(group) ** -0.5 for group in groups])
    weights[[any(part.lag for part in view.parts) for view in views]] *= _MINOR
    weights[[view.uses("place") for view in views]] = 0
    return np.outer(weights, [1, _MINOR]).ravel()
