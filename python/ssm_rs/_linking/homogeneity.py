"""A permutation test of whether two ids' events could have come from one source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.events import Events
from ssm_rs._data.ragged import offsets_of, ranges
from ssm_rs._scores.model.parameters import Parameters

_SHUFFLES = 12

# Pairs are tested in lots of about so many events, which bounds the memory.
_LOT = 2**20

# A pair's shortfall is about its sources' difference times the root of its size, give or take 1.
# Sources that differ by less than the least of these cannot be told from one source.
_DIFFERENCES = np.append(0, 0.65 * 1.5 ** np.arange(8))

_ROUNDS = 100


def homogeneous(
    events: Events, pairs: tuple[Integers, Integers], parameters: Parameters, runner: Runner
) -> Floats:
    """The probability that each pair has one source, by how it falls short of its shuffles."""
    return _of_one_source(*_shortfalls(events, pairs, parameters, runner))


def _shortfalls(
    events: Events, pairs: tuple[Integers, Integers], parameters: Parameters, runner: Runner
) -> tuple[Floats, Floats]:
    """By how many standard deviations each pair is less alike than its shuffles, and its size."""
    # A shuffle breaks up the order of events, so the views that depend on it are left out.
    plain = [
        at
        for at, view in enumerate(parameters.views)
        if not view.uses("step", "gap", "place", "instant") and not any(p.lag for p in view.parts)
    ]
    parameters, quiet = parameters.only(plain) if plain else parameters, Runner(runner.threads)
    rows = np.diff(events.offsets)
    lots = np.cumsum(rows[pairs[0]] + rows[pairs[1]]) // _LOT
    found, sizes, random = [], [], np.random.default_rng(0)
    for lot in np.unique(lots):
        both = events.take(np.stack(pairs, axis=1)[lots == lot].ravel())
        dealer = _Dealer(both)
        dealt = (dealer.shuffled(random) if turn else both for turn in range(_SHUFFLES + 1))
        found.append(np.stack([_features(each, parameters, quiet) for each in dealt]))
        sizes.append(dealer.sizes)
    features = np.concatenate(found, axis=1)
    # Every feature counts alike: the one that made a pair stand out says least about the rest.
    spreads = np.sqrt(features[1:].var(axis=0).mean(axis=0)).clip(1e-6)
    totals = (features / spreads).sum(axis=2)
    variances = totals[1:].var(axis=0, ddof=1)
    shortfalls = (totals[1:].mean(axis=0) - totals[0]) / np.sqrt(
        (variances + variances.mean()) / 2 + 1e-6
    )
    return shortfalls, np.concatenate(sizes)


def _features(both: Events, parameters: Parameters, runner: Runner) -> Floats:
    """The features of the pairs of sequences 2i and 2i + 1."""
    profiles, firsts = parameters.profiles(both, 0, runner), np.arange(0, len(both), 2)
    pairs = np.column_stack([firsts, firsts + 1])
    return parameters.features([profiles] * 2, pairs, runner).reshape(len(pairs), -1).astype(float)


class _Dealer:
    """Deals the visits of sequences 2i and 2i + 1 anew between those two.

    Attributes:
        sizes: For each pair with m and n visits, mn / (m + n).
    """

    def __init__(self, both: Events) -> None:
        if both.repeats is not None:
            offsets, rows = both.rows_between(np.zeros(len(both), np.int64), both.lengths())
            both = replace(both.at(offsets, rows), repeats=None)
        begins = np.ones(both.rows, bool)
        if both.times is not None:
            begins[1:] = both.times.instants[1:] != both.times.instants[:-1]
            begins[both.offsets[:-1]] = True
        self._both, self._bounds = both, np.append(np.flatnonzero(begins), both.rows)
        self._firsts = offsets_of(begins)[both.offsets]
        visits = np.diff(self._firsts).reshape(-1, 2)
        self._pairs = np.arange(len(visits)).repeat(visits.sum(axis=1))
        self.sizes: Floats = visits.prod(axis=1) / visits.sum(axis=1)

    def shuffled(self, random: np.random.Generator) -> Events:
        order = np.argsort(self._pairs + random.random(len(self._pairs)) / 2)
        offsets, rows = ranges(self._bounds[order], self._bounds[order + 1])
        return self._both.at(offsets[self._firsts], rows)


def _of_one_source(shortfalls: Floats, sizes: Floats) -> Floats:
    """The posterior of no difference, in a mixture of `_DIFFERENCES` fitted to the pairs."""
    means = np.sqrt(sizes)[:, None] * _DIFFERENCES
    variances = 1 + (means / 4) ** 2
    logs = -((shortfalls[:, None] - means) ** 2 / variances + np.log(variances)) / 2
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    # The prior is worth one pair, with even odds of one source.
    shares = prior = np.where(_DIFFERENCES, 0.5 / np.count_nonzero(_DIFFERENCES), 0.5)
    for _ in range(_ROUNDS):
        posteriors = likelihoods * shares
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        shares = posteriors.sum(axis=0) + prior
    return np.asarray(posteriors[:, 0])
