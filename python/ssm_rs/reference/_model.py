"""The score of a given model, event by event, as `docs/model.md` defines it."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats
from ssm_rs._data.columns import as_symbols
from ssm_rs._data.core_events import keys_of, numbers_of
from ssm_rs._data.events import NO_TIME, Column, Events, NumberColumn
from ssm_rs._scores.model.model import Model, conformed_events, parameters_of
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.model.views import Channel, Part, View, words_of

_WORD = 2**64


@dataclass(frozen=True)
class _Vectors:
    """One view of one side: a unit vector for each sequence, and the side's mean vector.

    `distinct` is the number of distinct tokens of each sequence, and `events` their total count.
    """

    units: Floats
    mean: Floats
    distinct: Floats
    events: Floats


def model_scores(sides: Sides, model: Model) -> Floats:
    """The score of every pair. The core has single precision, and agrees to about 10⁻⁴."""
    parameters = parameters_of(model)
    events = conformed_events(parameters, sides)
    evidence = np.zeros((len(events[0]), len(events[1])))
    for at, weights in enumerate(parameters.weights.astype(float)):
        overlap, closeness = _features(*_vectors(parameters, at, events))
        evidence += weights[0] * overlap + weights[1] * closeness
    excess = evidence - parameters.level
    return np.asarray(-np.exp(np.arcsinh(excess / 2)))  # −(x + √(x² + 4))/2, without cancellation


def _features(left: _Vectors, right: _Vectors) -> tuple[Floats, Floats]:
    x, y = left.units - left.mean, right.units - right.mean
    spread = np.sum(x * x, axis=1)[:, None], np.sum(y * y, axis=1)
    noise = [0.02 * side.distinct / side.events.clip(1e-300) + 1e-6 for side in (left, right)]
    noise[0] = noise[0][:, None]
    sizes = np.outer(left.distinct, right.distinct)
    overlap = x @ y.T * sizes**0.25 / np.sqrt((spread[0] + 1e-4) * (spread[1] + 1e-4))
    distance = np.abs(1 - left.units @ right.units.T) + noise[0] + noise[1]
    remoteness = np.sqrt((spread[0] + 2 * noise[0]) * (spread[1] + 2 * noise[1]))
    return overlap, np.where(sizes > 0, np.log(remoteness / distance), 0)


def _vectors(parameters: Parameters, at: int, events: list[Events]) -> list[_Vectors]:
    view = parameters.views[at]
    offset, (unseen, known, table) = view.offset, parameters.vocabulary(at)
    counted = [
        [_counts(parameters, view, whole.take([row]), side) for row in range(len(whole))]
        for side, whole in enumerate(events)
    ]
    tokens = dict.fromkeys(itertools.chain(known.tolist(), *counted[0], *counted[1]))
    table = np.vstack([table, np.tile([unseen, unseen, 0, 0], (len(tokens) - len(known), 1))])
    vectors = []
    for side, rows in enumerate(counted):
        counts = np.array([[row.get(token, 0) for token in tokens] for row in rows], float)
        damped = np.log1p(counts) if view.is_log else np.sqrt(counts + offset) - np.sqrt(offset)
        weighted = damped * table[:, side]
        units = weighted / np.linalg.norm(weighted, axis=1, keepdims=True).clip(1e-300)
        distinct = np.minimum(counts, 1).sum(axis=1)
        vectors.append(
            _Vectors(units, table[:, 2 + side].astype(float), distinct, counts.sum(axis=1))
        )
    return vectors


def _counts(parameters: Parameters, view: View, sequence: Events, side: int) -> dict[int, float]:
    if view.uses("word"):
        return _word_counts(view, sequence)
    numbers = [_channel(parameters, part.channel, sequence, side) for part in view.parts]
    times = _channel(parameters, Channel("instant"), sequence, side)
    counts: dict[int, float] = defaultdict(float)
    for event in range(max(part.lag for part in view.parts), sequence.rows):
        if view.per_visit and event and times[event] == times[event - 1]:
            continue
        if view.filter:
            key = _keys(sequence.columns[view.filter.column])[event]
            if not np.isnan(key) and (key == view.filter.key) != view.filter.is_equal:
                continue
        repeats = 1 if sequence.repeats is None else int(sequence.repeats[event])
        each = [_cells(p, own[event - p.lag]) for p, own in zip(view.parts, numbers, strict=True)]
        for cells in itertools.product(*each):
            if share := math.prod(share for _, share in cells):
                counts[_token([cell for cell, _ in cells])] += repeats * share
    return counts


def _word_counts(view: View, sequence: Events) -> dict[int, float]:
    column = as_symbols(sequence.columns[view.parts[0].channel.column or 0])
    counts: dict[int, float] = defaultdict(float)
    for event, code in enumerate(column.codes.tolist()):
        keys = list(map(_word_hash, words_of(str([*column.symbols, ""][code]))))
        for at in range(len(view.parts) - 1, len(keys)):
            token = _token([keys[at - part.lag] for part in view.parts])
            counts[token] += 1 if sequence.repeats is None else int(sequence.repeats[event])
    return counts


def _keys(column: Column) -> Floats:
    if isinstance(column, NumberColumn):
        return column.values
    return np.append(keys_of(column.symbols), np.nan)[column.codes]


def _channel(parameters: Parameters, channel: Channel, sequence: Events, side: int) -> Floats:
    if channel.kind == "place":
        return np.log2(np.arange(1, sequence.rows + 1))
    if channel.column is not None:
        column = sequence.columns[channel.column]
        right = parameters.counterparts[channel.column]
        if channel.kind == "symbol":
            return right.translated(_keys(column)) if side else _keys(column)
        values = right.converted(numbers_of(column)) if side else numbers_of(column)
    elif (times := sequence.times) is None:
        return np.full(sequence.rows, np.nan)
    else:
        values = np.where(times.instants == NO_TIME, np.nan, times.instants / 1e6)
        if channel.kind == "clock" and times.utc_offsets is not None:
            values += times.utc_offsets
        values -= side * {"clock": parameters.clock, "instant": parameters.lag}.get(channel.kind, 0)
    if channel in parameters.scales:
        ranks = np.interp(values, *parameters.scales[channel][side])
        return np.where(np.isnan(values), np.nan, ranks)
    if channel.kind in ("step", "gap"):
        steps = np.abs(np.diff(values, prepend=np.nan))
        return np.log2(np.where(steps > 0, steps, np.nan))
    if channel.kind == "place in visit":
        places = np.array([np.sum(values[: at + 1] == value) for at, value in enumerate(values)])
        return np.log2(np.where(places > 0, places, np.nan))
    return values


def _cells(part: Part, number: float) -> list[tuple[int, float]]:
    if np.isnan(number):
        return []
    if part.shape == "exact":
        return [(int(np.float64(number + 0.0).view(np.uint64)), 1)]
    cell, steps = divmod(math.floor(number / part.width * 64), 64)
    share = steps / 64 if part.shape == "linear" else 0
    return [((cell + at) % (part.period or _WORD), s) for at, s in enumerate([1 - share, share])]


def _token(cells: list[int]) -> int:
    """The low 32 bits of the cells' hash by SplitMix64, and never 0."""
    x = 0
    for cell in cells:
        x = _mixed(((x ^ cell) + 0x9E3779B97F4A7C15) % _WORD)
    return max(x % 2**32, 1)


def _word_hash(word: str) -> int:
    """FNV-1a of the word's bytes, mixed."""
    x = 0xCBF29CE484222325
    for byte in word.encode():
        x = (x ^ byte) * 0x100000001B3 % _WORD
    return _mixed(x)


def _mixed(x: int) -> int:
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % _WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB % _WORD
    return x ^ x >> 31
