"""The probabilities of links in plain NumPy, from the evidence of all pairs.

It follows `docs/trust.md` step by step. It covers two sides of at least nine ids, without blocks,
known pairs or a prior, and small enough that decoys are sought from every id.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ssm_rs._data.arrays import Floats, Integers

# These are the defaults of the core's `TrustConfig`, which gives the reason for each.
TOP, SKIPPED, MUTUAL, DISPLACEMENT = 8, 1, 4, 0.1
SCALE_PRIOR, LEAST_SCALE, OUTLYING_SCALE, NOISY_IDS = 12, 0.02, 5, 30
TAIL_DECOYS, TAIL_PRIOR, TAIL_SCALE, SPARE_STRANGERS = 10, 2, 2, 0.5
HARMLESS_DRIFT, DRIFT_WEIGHT, DRIFT_SCALE = 1, 0.5, 0.1
CLASS_SIZE, CLASS_SHARE, CLASS_FACTOR = 200, 0.1, 2
REACH, MEAN_STEP, LEAST_MEAN, LEAST_MEAN_ROWS, PRIOR_PAIRS = 0.5, 3, 0.5, 20, 0.5
FIRST_GUESS, ROUNDS, SETTLED, STEPS_IN_ROUND, STEPS = 0.9, 30, 3e-4, 3, 12
GUESS_SLOPE, GUESS_OFFSET, HIDDEN_BY_DOUBT, HIDDEN_BY_CHANCE, LEAST_OPEN = 2, 3.5, 8, 9, 0.01


class _Lists:
    """Each row's closest columns, with the level and the scale of the strangers among them."""

    def __init__(self, evidence: Floats) -> None:
        order = np.argsort(-evidence, axis=1, kind="stable")
        self.places, self.best = np.argsort(order), np.take_along_axis(evidence, order[:, :TOP], 1)
        strangers, ranks = self.best[:, SKIPPED:], np.arange(SKIPPED + 1, TOP + 1)
        self.level = strangers.mean(axis=1)
        self.at_level = np.log(np.isfinite(evidence[0]).sum()) - np.log(ranks - 0.5).mean()
        gaps = -np.diff(strangers) @ ranks[:-1]
        some = np.sort(gaps[gaps > 0])
        most = OUTLYING_SCALE * some[len(some) * 19 // 20] if len(some) else 0
        self.pooled = max(
            gaps.clip(max=most).sum() / max(len(some) * (len(ranks) - 1), 1), LEAST_SCALE
        )
        self.scale = (gaps + SCALE_PRIOR * self.pooled) / (len(ranks) - 1 + SCALE_PRIOR)


class _Pairs:
    """The pairs that are `chosen`, and how far each stands out at its two ends."""

    def __init__(self, evidence: Floats, rows: _Lists, columns: _Lists, chosen: np.ndarray) -> None:
        self.i, self.j = i, j = np.nonzero(chosen)
        own, ends = (
            evidence[i, j],
            ((rows, i, rows.places[i, j]), (columns, j, columns.places[j, i])),
        )
        self.standing = sum((own - x.level[at]) / x.scale[at] + x.at_level for x, at, _ in ends) / 2
        scale = (rows.scale[i] + columns.scale[j]) / 2
        margin = own - np.maximum(*(x.best[at, (place == 0) * 1] for x, at, place in ends))
        below = np.maximum(*(x.best[at, (place + 1).clip(max=TOP - 1)] for x, at, place in ends))
        self.strength = self.standing + margin.clip(0) / scale
        unbeaten = self.standing + (own - below) / scale + DISPLACEMENT
        self.unbeaten = np.where(margin >= 0, self.strength, unbeaten)


@dataclass
class _Stratum:
    """The candidates `at` some positions, their `decoys`, and the pairs that each stands for."""

    at: Integers
    decoys: Floats
    weight: float
    true_pairs: Floats


def link_probabilities(
    across: Floats, within: tuple[Floats, Floats], lengths: tuple[Integers, Integers]
) -> Floats:
    """The probability of every pair.

    Args:
        across: The evidence of each left id with each right one. Larger is closer.
        within: The same among the left ids, and among the right ones.
        lengths: The number of events of each id.
    """
    lists, decoys, drifts = (_Lists(across), _Lists(across.T)), [], []
    for theirs, square in zip(lists, within, strict=True):
        evidence = np.where(np.eye(len(square), dtype=bool), -np.inf, square)
        own = _Lists(evidence)
        own.scale *= min(theirs.pooled / own.pooled, 1) ** (NOISY_IDS / (NOISY_IDS + len(square)))
        decoys.append(_Pairs(evidence, own, own, np.maximum(own.places, own.places.T) < MUTUAL))
        leads = (own.level - theirs.level) / theirs.pooled + theirs.at_level - own.at_level
        distinct = own.best[:, 0] > own.best[:, -1]
        leads = np.sort(leads[distinct]) if distinct.any() else np.zeros(1)
        drifts.append(max(abs(leads[len(leads) // 2]) - leads.std() * (TOP / len(leads)) ** 0.5, 0))
    drift = max((drifts[0] * drifts[1]) ** 0.5 - HARMLESS_DRIFT, 0)
    for each in lists:
        each.scale *= 1 + DRIFT_SCALE * drift

    places = np.array([lists[0].places, lists[1].places.T])
    is_candidate, proved = places.max(axis=0) < MUTUAL, np.zeros(across.shape)
    found = _Pairs(across, *lists, is_candidate)
    weights, chances = _fitted(found, decoys, _classes(lengths), 1 + DRIFT_WEIGHT * drift)
    proved[is_candidate] = _probabilities(found, weights)

    linked = (
        np.bincount(found.i, chances, len(across)),
        np.bincount(found.j, chances, len(across.T)),
    )
    is_open = np.maximum.outer(*linked) < 1 - LEAST_OPEN
    guesses = _Pairs(across, *lists, is_candidate | (is_open & (places.min(axis=0) < TOP)))
    logs = GUESS_SLOPE * (guesses.standing - np.log(across.size) / 2) + GUESS_OFFSET
    would_win = np.zeros(across.shape)
    would_win[guesses.i, guesses.j] = _probabilities(guesses, np.exp(logs.clip(-30, 30)))
    most = min(across.shape)
    hidden = HIDDEN_BY_DOUBT * (proved * (1 - proved)).sum() + HIDDEN_BY_CHANCE * most**0.5
    plausible = min(hidden / (most - proved.sum() + 1), 1)
    left_open = (1 + proved - np.maximum.outer(proved.sum(axis=1), proved.sum(axis=0))).clip(0)
    return np.asarray(proved + (0.5 - proved).clip(0) * plausible * left_open * would_win)


def _classes(lengths: tuple[Integers, Integers]) -> list[Integers]:
    logs = [np.log(side) - np.sort(np.log(side))[len(side) * 9 // 10] for side in lengths]
    pooled = np.sort(np.concatenate(logs))
    least, edges, start = max(CLASS_SIZE, int(CLASS_SHARE * len(pooled))), [], 0
    while start + 2 * least <= len(pooled):
        edge = max(pooled[start + least - 1], pooled[start] + np.log(CLASS_FACTOR))
        start = int(np.searchsorted(pooled, edge, side="right"))
        if start + least <= len(pooled):
            edges.append(edge)
    return [np.searchsorted(edges, side) for side in logs]


def _fitted(
    found: _Pairs, decoys: list[_Pairs], classes: list[Integers], caution: float
) -> tuple[Floats, Floats]:
    """The candidates' weights and probabilities, by expectation maximisation."""
    ends, count = (found.i, found.j), 1 + max(side.max() for side in classes)
    reach = REACH * min(map(len, classes))
    least = LEAST_MEAN / max(sum(map(len, classes)), LEAST_MEAN_ROWS)
    kinds = np.ceil(np.log(reach / least) / np.log(MEAN_STEP))
    means, prior = reach / MEAN_STEP ** np.arange(kinds), PRIOR_PAIRS / kinds / count
    strata = []
    for number in range(count):
        own = [np.minimum.outer(side, side) == number for side in classes]
        is_across = np.minimum.outer(*classes) == number
        strengths = [x.strength[its[x.i, x.j]] for x, its in zip(decoys, own, strict=True)]
        weight = caution * is_across.sum() / sum(its.sum() - its.trace() for its in own)
        start = np.full(len(means), reach / kinds / count)
        strata.append(
            _Stratum(np.flatnonzero(is_across[ends]), np.concatenate(strengths), weight, start)
        )

    is_best = [
        found.strength >= np.where(x[:, None] == x, found.strength, -np.inf).max(1) for x in ends
    ]
    is_first = (is_best[0] & is_best[1]) * 1.0
    chances = FIRST_GUESS * is_first / np.maximum(*_sums(found, is_first)).clip(1)
    is_free = np.prod(1 - np.array(_sums(found, chances)), axis=0)
    messages, weights = np.ones(len(chances)), np.zeros(len(chances))
    own_parts = np.zeros((len(chances), len(means)))
    for round_ in range(ROUNDS):
        shapes, shares, without_own = np.zeros_like(own_parts), [], 1.0
        for end, side in zip(ends, classes, strict=True):
            linked = np.bincount(end, chances, len(side)).clip(max=1)
            members = 1 + np.bincount(side, minlength=count)
            shares.append(1 - np.bincount(side, linked, count) / members)
            without_own *= (shares[-1][side] + linked / members[side])[end]
        for stratum, free in zip(strata, shares[0] * shares[1], strict=True):
            at = stratum.at
            e_values = _e_values(found, stratum, 1 - chances[at], is_free[at], free)
            # The core keeps the density on a grid of 16 steps for each factor e.
            rounded = 1e-6 * np.exp(np.floor(np.log(e_values.clip(1e-6) / 1e-6) * 16 + 1) / 16)
            shapes[at] = np.exp(-(rounded[:, None] / means).clip(max=600)) / means
            parts = shapes[at] * (stratum.true_pairs + prior)
            own_parts[at] = parts / parts.sum(axis=1, keepdims=True)
            others = stratum.true_pairs - chances[at, None] * own_parts[at] * (round_ > 0)
            weights[at] = (shapes[at] * others).sum(axis=1).clip(0) + prior * shapes[at].sum(axis=1)
        weights /= without_own
        before, (chances, messages) = chances, _propagated(found, weights, messages, STEPS_IN_ROUND)
        is_free = chances / weights
        for stratum in strata:
            stratum.true_pairs = chances[stratum.at] @ own_parts[stratum.at]
        if np.abs(chances - before).sum() <= SETTLED * (1 + chances.sum()):
            break
    return weights, chances


def _e_values(
    found: _Pairs, stratum: _Stratum, is_false: Floats, is_free: Floats, free: float
) -> Floats:
    """The expected number of other strangers that are at least as strong as each candidate."""
    strength, is_taken = found.strength[stratum.at], (is_false - is_free).clip(0)
    ahead = (found.unbeaten[stratum.at] >= strength[:, None]) & ~np.eye(len(strength), dtype=bool)
    by_decoy, decoys = free * stratum.weight, np.sort(stratum.decoys)[::-1]
    counted = ahead @ is_taken + by_decoy * (decoys >= strength[:, None]).sum(axis=1)
    counted = np.maximum(counted, ahead @ is_false - SPARE_STRANGERS)

    # Beyond the strongest decoys, each of which is listed twice, strangers follow Lomax's tail.
    has_edge = len(decoys) > 2 * TAIL_DECOYS
    edge = decoys[2 * TAIL_DECOYS] if has_edge else min(decoys.min(), strength.min())
    tail, decoy_excess = strength >= edge, decoys[decoys >= edge] - edge
    excess, doubt, taken = strength[tail] - edge, is_false[tail], is_taken[tail]
    beyond = taken.sum() - taken + by_decoy * len(decoy_excess) + min(stratum.weight, 1) / 2
    shape = len(decoy_excess) / 2 + doubt.sum() - doubt + TAIL_PRIOR
    rate = decoy_excess.sum() / 2 + doubt @ excess - doubt * excess + TAIL_PRIOR * TAIL_SCALE
    counted[tail] = np.maximum(counted[tail], beyond * (1 + excess / rate) ** -shape)
    return np.asarray(counted)


def _sums(pairs: _Pairs, values: Floats) -> list[Floats]:
    """For each pair, the sum of `values` at its left end and at its right."""
    return [np.bincount(end, values).astype(float)[end] for end in (pairs.i, pairs.j)]


def _propagated(pairs: _Pairs, weights: Floats, back: Floats, steps: int) -> tuple[Floats, Floats]:
    """The probabilities and the messages after some steps of belief propagation over matchings."""
    for _ in range(steps):
        forth = weights / (1 + _sums(pairs, weights * back)[0] - weights * back).clip(1)
        back = 1 / (1 + _sums(pairs, forth)[1] - forth).clip(1)
    return weights * back / (1 + _sums(pairs, weights * back)[0]), back


def _probabilities(pairs: _Pairs, weights: Floats) -> Floats:
    """Those of belief propagation, where no link beats its exact odds against swapping its ends."""
    chances = _propagated(pairs, weights, np.ones(len(weights)), STEPS)[0]
    place = {ends: at for at, ends in enumerate(zip(pairs.i, pairs.j, strict=True))}
    links = np.flatnonzero(chances > 0.5)
    for ours in links:
        odds = {}
        for theirs in links[links != ours]:
            swapped = (pairs.i[ours], pairs.j[theirs]), (pairs.i[theirs], pairs.j[ours])
            if all(ends in place for ends in swapped):
                one, other = map(place.__getitem__, swapped)
                odds[one] = weights[one] / weights[ours] * weights[other] / weights[theirs]
        against = sum(odds.values())
        lost = max(chances[ours] - 1 / (1 + against), 0)
        chances[ours] -= lost
        chances[list(odds)] += [lost * each / max(against, 1e-300) for each in odds.values()]
    return np.asarray(chances / np.maximum(*_sums(pairs, chances)).clip(1))
