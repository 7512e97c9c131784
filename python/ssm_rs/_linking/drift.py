"""Notices when new events no longer look like those that a model was fitted to."""

from __future__ import annotations

import numpy as np

from ssm_rs import _core
from ssm_rs._base.errors import warn
from ssm_rs._data.arrays import Floats
from ssm_rs._data.core_events import numbers_of
from ssm_rs._data.events import Events
from ssm_rs._data.symbols import shown
from ssm_rs._linking.rows import Rows
from ssm_rs._scores.model.parameters import Parameters

# A batch is judged if it has so many ids and events, on a sample of at most so many ids.
_LEAST_IDS, _LEAST_EVENTS, _MOST_IDS = 20, 100, 500

# Numbers have drifted if this share of them lies outside the middle 98% of those at the fitting.
_TAILS, _OUTSIDE = (0.01, 0.99), 1 / 3


def check_drift(
    events: Events,
    counted: Rows,
    parameters: Parameters,
    side: int,
    familiar: Floats,
    name: str,
) -> Floats:
    """Warn of columns that have drifted, and return `familiar` with this batch taken in.

    `familiar` has for each view the largest share of an earlier batch's tokens that the model knew.
    """
    if len(events) < _LEAST_IDS or events.lengths().sum() < _LEAST_EVENTS:
        return familiar
    causes: dict[int, str] = {}
    sample = np.random.default_rng(0).permutation(len(events))[:_MOST_IDS]
    sizes, tokens, counts = _core.unpack_tallies(parameters.core, counted, sample)
    owners = np.tile(np.arange(len(familiar)), len(sample)).repeat(sizes)
    familiar = familiar.copy()
    for at, view in enumerate(parameters.views):
        column, its = view.parts[0].channel.column, owners == at
        if len(view.parts) > 1 or view.parts[0].shape != "exact" or column is None or not its.any():
            continue
        _, vocabulary, table = parameters.vocabulary(at)
        distinct, places = np.unique(tokens[its], return_inverse=True)
        is_known = np.isin(distinct, vocabulary, assume_unique=True)
        known = np.average(is_known[places], weights=counts[its])
        # On average a profile's dot product with the side's mean m is |m|². By the Cauchy-Schwarz
        # inequality, known tokens then make up at least |m|² of it.
        usual = max(familiar[at], float(np.square(table[:, 2 + side], dtype=float).sum()))
        if 2 * known < usual and usual * its.sum() >= _LEAST_IDS:
            causes[column] = f"the model knows only {known:.0%} of the values of {{}}"
        familiar[at] = max(familiar[at], known)
    for channel, scales in parameters.scales.items():
        assert channel.column is not None
        values, ranks = scales[side]
        ends = np.searchsorted(ranks, _TAILS) - [1, 0]
        low, high = values[ends.clip(0, len(values) - 1)]
        numbers = numbers_of(events.columns[channel.column])
        numbers = parameters.counterparts[channel.column].converted(numbers) if side else numbers
        if (outside := np.mean((numbers < low) | (numbers > high))) > _OUTSIDE:
            causes[channel.column] = f"{outside:.0%} of {{}} lie outside {low:g} to {high:g}"
    if causes:
        found = [cause.format(shown(parameters.columns[at][0])) for at, cause in causes.items()]
        warn(
            f"{name} do not look like those that the model was fitted to: {'; '.join(found)}. "
            "Check their codes and units, or fit a new model and start a new linker"
        )
    return familiar
