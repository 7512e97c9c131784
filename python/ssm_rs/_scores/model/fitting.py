"""Fits a model to two tables of events, or to one. It looks at samples of bounded size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Floats
from ssm_rs._data.events import Column, Events, NumberColumn
from ssm_rs._scores.model.graph import Graph
from ssm_rs._scores.model.learning import LEAST_SEQUENCES, Learner, Learnt
from ssm_rs._scores.model.parameters import Parameters
from ssm_rs._scores.model.proposal import propose
from ssm_rs._scores.model.pruning import pruned
from ssm_rs._scores.model.reading import reading_of
from ssm_rs._scores.model.sampling import SCOUTED_RIVALS, Sample, Sampler
from ssm_rs._scores.model.search import BothProfiles
from ssm_rs._scores.model.views import View
from ssm_rs._scores.trust.assessment import assess
from ssm_rs._scores.trust.candidates import across_only
from ssm_rs._scores.trust.known import Known, Positions
from ssm_rs._scores.trust.tails import TOP

# Views are dropped more readily where the sequences would hold more than so many tokens in all.
_TOKENS = 10**7

# A view is of no use unless the sides' mean vectors have at least this cosine.
_LEAST_AGREEMENT = 0.01

# Halves are alike in a view if their mean overlap is so many standard errors above 0.
_SIGNIFICANT = 3

# A column is fixed if it has one value throughout this share of the sequences. It is kept if, on so
# many links that were found without it, it reaches this share of a sequence's overlap with itself.
_FIXED, _LEAST_LINKS, _LEAST_ECHO = 0.9, 5, 0.25


def fit_parameters(sampler: Sampler, known: Known, runner: Runner) -> Parameters:
    """The model of the sampler's sides. Given one side only, it learns from halves alone."""
    quiet = Runner(runner.threads)
    with runner.steps("Fitting", 4) as step:
        pilot = sampler.pilot(known.pairs)
        left = pilot.events[0]
        views, scales = propose(*pilot.events, coinciding=not sampler.is_one_side)
        columns = tuple((column.name, column.kind) for column in left.columns)
        blank = Parameters(columns, left.times.name if left.times else None, tuple(views), scales)
        parameters, counts = _with_vocabularies(blank, pilot, sampler.is_one_side, quiet)
        sizes = np.sum([side.sizes() for side in counts], axis=0) / sum(map(len, pilot.events))
        profiles = parameters.both_profiles(counts, quiet)
        del counts
        usable = [
            len(tokens) > 1 and tokens.agreement() > _LEAST_AGREEMENT
            for tokens in parameters.vocabularies
        ]
        learner = Learner(parameters, profiles, np.array(usable), sizes, quiet)
        step()

        # Halves agree perfectly on a fixed column and on their length, and never coincide in time.
        fixed = {at for at, column in enumerate(left.columns) if _is_fixed(column, left)}
        unfit = [view.uses("instant", "place") or bool(view.columns & fixed) for view in views]
        learnt = learner.from_halves(pilot.events[: 2 - sampler.is_one_side], np.array(unfit))
        learner.drop(_of_noise(learnt, views, unfit))
        learnt = replace(learnt, weights=learner.scaled(learnt.weights * learner.usable))
        budget = _TOKENS / sum(sampler.shape)
        step()

        asking, turns = np.ones(len(pilot.rows[0]), bool), 2 * (not sampler.is_one_side)
        if sampler.needs_scouting:
            judged, sample = ~np.repeat(unfit, 2), sampler.scouting()
            larger = int(len(sample.events[1]) > len(sample.events[0]))
            cheap = pruned(learnt, learnt.weights * judged, sizes, budget)
            learnt = learner.from_crowded_halves(
                sample.events[larger], larger, learnt.weights, cheap, np.array(unfit)
            )
            cheap = pruned(learnt, learnt.weights * judged, sizes, budget)
            cheap += learnt.weights * np.repeat([view.uses("instant") for view in views], 2)
            scout = learner.reduced(cheap if cheap.any() else learnt.weights)
            lefts, rights = _scouted(scout, sample, sampler.scouted_pairs, quiet)
            pilot = sampler.pilot(known.pairs, (lefts.ravel(), rights.ravel()))
            asking, turns = np.isin(pilot.rows[0], np.append(lefts[:, 0], known.true[0])), 1
            profiles = parameters.both_profiles(pilot.events, quiet)
        if turns:
            learner.drop(_unrelated(learner, learnt.weights, fixed, pilot, profiles, quiet))
            start, among = learner.scaled(learnt.weights * learner.usable), known.among(*pilot.rows)
            learnt = Learnt(start)
            for _ in range(turns):
                learnt = learner.from_links(profiles, pilot.blocks, start, learnt, among, asking)
        step()

        parameters = _finished(learner, learnt, pruned(learnt, learnt.weights, sizes, budget))
        # Among more sequences, the closest strangers come closer.
        level = parameters.level + np.log(sum(sampler.shape) / sum(map(len, pilot.events)))
        if sum(map(len, pilot.events)) < sum(sampler.shape):
            census = sampler.census()
            parameters, _ = _with_vocabularies(parameters, census, sampler.is_one_side, quiet)
        step()
    return replace(parameters, level=float(level))


def _with_vocabularies(
    parameters: Parameters, sample: Sample, is_one_side: bool, runner: Runner
) -> tuple[Parameters, list[_core.Counts]]:
    """The model with what `sample` says of its tokens, and the sample's counts."""
    views, control = parameters.views, _core.Control(runner.threads)
    counts = [
        _core.Counts(reading_of(events, views, parameters.scales, side), control)
        for side, events in enumerate(sample.events)
    ]
    settings = [(view.offset, view.rarity) for view in views]
    right = None if is_one_side else counts[1]
    vocabularies = _core.Vocabulary.learn(counts[0], right, settings, control)
    return replace(parameters, vocabularies=tuple(vocabularies)), counts


def _is_fixed(column: Column, events: Events) -> bool:
    """Whether nearly every sequence keeps to one value, as with a batch number or a postcode."""
    values = column.values if isinstance(column, NumberColumn) else column.codes
    starts, several = events.offsets[:-1], np.diff(events.offsets) > 1
    varies = np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)
    return bool(several.any() and 1 - varies[several].mean() >= _FIXED)


def _of_noise(halves: Learnt, views: list[View], unfit: list[bool]) -> NDArray[np.bool_]:
    """The views of the columns in which halves are no more alike than strangers, if not all are so.

    Views of events that coincide stay, since even a random value helps to recognise an event.
    """
    noise = np.zeros(len(views), bool)
    if halves.graph is None:
        return noise
    overlaps = halves.graph.features[halves.labels > 0, ::2].astype(float)
    alike = overlaps.mean(axis=0) > _SIGNIFICANT * overlaps.std(axis=0) / len(overlaps) ** 0.5
    for column in {column for view in views for column in view.columns} - {None}:
        own = [view.columns == {column} and not u for view, u in zip(views, unfit, strict=True)]
        if any(own) and not alike[own].any():
            noise |= [column in view.columns and not view.uses("instant") for view in views]
    return np.asarray(noise & (alike & ~noise).any())


def _scouted(parameters: Parameters, sample: Sample, count: int, runner: Runner) -> Positions:
    """The likeliest links in a sample that is large enough to hold some hundreds of true pairs.

    Each link has a row for either side: its end, and then the best rivals of that end.
    """
    search = parameters.search(
        parameters.both_profiles(sample.events, runner), sample.blocks, runner
    )
    found = across_only(search, search.blocks)
    found = found.where(found.margin > 0)
    best = np.argsort(-found.margin, kind="stable")[:count]
    lists = search.across(TOP)
    rights = lists[0].others[found.first[best], :SCOUTED_RIVALS]
    lefts = lists[1].others[found.second[best], :SCOUTED_RIVALS]
    return sample.rows[0][lefts.clip(0)], sample.rows[1][rights.clip(0)]


def _unrelated(
    learner: Learner,
    weights: Floats,
    fixed: set[int],
    pilot: Sample,
    profiles: BothProfiles,
    runner: Runner,
) -> NDArray[np.bool_]:
    """The views of the fixed columns on which the links that are found without them disagree.

    Such a column would confirm whatever links it made, so only the others can vouch for it.
    """
    views = learner.parameters.views
    unrelated = np.zeros(len(views), bool)
    others = weights * np.repeat([not view.columns & fixed for view in views], 2)
    if not fixed or not others.any() or min(map(len, profiles)) < LEAST_SEQUENCES:
        return unrelated
    search = learner.search(profiles, others, pilot.blocks)
    lengths = pilot.events[0].lengths(), pilot.events[1].lengths()
    judged = assess(lambda _: search, lengths, pilot.blocks, runner)
    links = judged.left[judged.probabilities > 0.5], judged.right[judged.probabilities > 0.5]
    if len(links[0]) >= _LEAST_LINKS:
        overlaps = search.features(*links).mean(axis=0, dtype=float)[::2]
        echoes = overlaps > _LEAST_ECHO * learner.own_features[::2]
        for column in fixed:
            if not echoes[[view.columns == {column} for view in views]].any():
                unrelated |= [column in view.columns for view in views]
    return unrelated


def _finished(learner: Learner, learnt: Learnt, weights: Floats) -> Parameters:
    """The model with these weights, scaled so that evidence is on the scale of standings."""
    scale, level, shares = 1.0, 0.0, weights
    if (graph := learnt.graph) is not None:
        scale, level = _scale_and_level(graph, learner.evidence(graph, weights))
        carried = weights * np.einsum("p,pf->f", learnt.labels, graph.features).clip(0)
        shares = carried if carried.any() else weights
    by_view = shares.reshape(-1, 2).sum(axis=1)[weights.reshape(-1, 2).any(axis=1)]
    return replace(
        learner.reduced(weights / scale),
        shares=by_view if len(by_view) else np.zeros(1),
        level=level / scale - 1,
        optimism=learnt.optimism,
    )


def _scale_and_level(graph: Graph, evidence: Floats) -> tuple[float, float]:
    side = int(graph.shape[0] > graph.shape[1])
    if graph.shape[1 - side] < LEAST_SEQUENCES:
        return 1.0, float(np.median(evidence)) if len(evidence) else 0.0
    tails = graph.tails(evidence)[side]
    levels = tails.level[~np.isnan(tails.level)]
    return (tails.pooled_scale, float(np.median(levels))) if len(levels) else (1.0, 0.0)
