"""Look-ups in what a linker holds. src/linker/lookup.rs finds the partners."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs import _core
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.ragged import offsets_of
from ssm_rs._data.symbols import symbol_key
from ssm_rs._engine.engine import check_output
from ssm_rs._engine.pairs import Pairs
from ssm_rs._engine.settings import search_config
from ssm_rs._linking.batches import Batch
from ssm_rs._linking.relinking import Outcome
from ssm_rs._linking.roster import as_it_is
from ssm_rs._linking.state import State
from ssm_rs._results.record import Result
from ssm_rs._scores.model.model import model_of

# The probabilities are calibrated on so many ids. More changed their log loss by under 1%.
_SAMPLE = 2000


class Finder:
    """Finds partners for ids of `side` among the other side of one state. It never changes."""

    def __init__(self, state: State, outcome: Outcome, side: int, runner: Runner) -> None:
        self._parameters, self._side, self._runner = state.parameters, side, runner
        self._held = held = state.rosters[1 - side]
        keys = dict.fromkeys(map(symbol_key, held.blocks or ()))
        self._block_codes = dict(zip(keys, range(len(keys)), strict=True))
        blocks = self._blocks(held.blocks, len(held.ids))
        profiles = outcome.profiles[1 - side]
        profiles = profiles or as_it_is(held).profiles(state.parameters, 1 - side, None, runner)
        sample, labels = self._sample(state, outcome)
        with runner.stage("Indexing") as control:
            self._core = _core.Lookup(
                state.parameters.core,
                [sample, (profiles, blocks.astype(np.uint32))],
                labels,
                outcome.engine.search if outcome.engine else None,
                search_config(runner.exact),
                control,
            )
        self.candidate_recall = self._core.candidate_recall
        # For each id that has verdicts, its partners and whether they are true.
        ends, verdicts = (state.verdicts.left, state.verdicts.right), state.verdicts.is_true
        self._judged = IdIndex(ends[side])
        self._verdicts: dict[int, list[tuple[int, bool]]] = {}
        owners, others = self._judged.find_all(ends[side]), held.index.find_all(ends[1 - side])
        for owner, other, is_true in zip(owners.tolist(), others.tolist(), verdicts, strict=True):
            if other >= 0:
                self._verdicts.setdefault(owner, []).append((other, is_true))

    def find(self, batch: Batch, top: int) -> list[NDArray[Any]]:
        """The pairs' positions in `batch` and in the other side, and then their measures."""
        table, events, runner = batch.table, batch.events, self._runner
        self._held.check_blocks(table)
        check_output(len(table) * min(top, len(self._held.ids)), "Ask for a smaller top")
        blocks = self._blocks(table.blocks, len(table))
        if len(askers := np.flatnonzero(blocks >= 0)) < len(table):
            events = events.take(askers)
        known: tuple[list[tuple[int, int]], ...] = [], []
        if self._verdicts:
            for asker, owner in enumerate(self._judged.find_all(table.ids)[askers].tolist()):
                for other, is_true in self._verdicts.get(owner, ()):
                    known[not is_true].append((asker, other))
        profiles = self._parameters.profiles(events, self._side, runner)
        with runner.stage("Searching") as control:
            (own, others), *measures = self._core.find(
                (profiles, blocks[askers].astype(np.uint32)),
                min(top, len(self._held.ids)),
                [np.array(pairs, np.uint32).reshape(-1, 2) for pairs in known],
                control,
            )
        return [askers[own], others, *measures]

    def _blocks(self, keys: Sequence[Any] | None, count: int) -> Integers:
        """The number of each key's block, or −1 if no id that is held has that key."""
        if keys is None:
            return np.zeros(count, np.int64)
        return np.array([self._block_codes.get(symbol_key(key), -1) for key in keys], np.int64)

    def _sample(self, state: State, outcome: Outcome) -> tuple[Any, Any]:
        """Some ids like those that will be looked up, and the probabilities of their pairs."""
        judged, side, model = outcome.assessment, self._side, state.parameters.core
        random, roster = np.random.default_rng(0), state.rosters[side] if judged else self._held
        blocks = self._blocks(roster.blocks, len(roster.ids))
        rows = np.sort(random.permutation(np.flatnonzero(blocks >= 0))[:_SAMPLE])
        sizes, tokens, counts = _core.unpack_tallies(model, roster.tallies, rows)
        if judged:
            ends = np.column_stack([judged.left, judged.right])
            ends = np.vstack([ends, np.column_stack(judged.known.true)])[:, [side, 1 - side]]
            chances = np.append(judged.probabilities, np.ones(len(judged.known.true[0])))
            kept = np.isin(ends[:, 0], rows) & (chances > 0)
            ends[:, 0] = np.searchsorted(rows, ends[:, 0])
            labels = np.ascontiguousarray(ends[kept], np.uint32), chances[kept]
        else:  # The side has no ids, so half of the tokens of the other side's stand in for them.
            labels, kept = None, random.random(len(tokens)) < 0.5
            sizes = np.diff(offsets_of(kept)[offsets_of(sizes)])
            tokens, counts = tokens[kept], counts[kept]
        tallies, control = _core.pack_tallies(model, sizes, tokens, counts), _core.Control(0)
        profiles = _core.tally_profiles(model, tallies, side > 0, np.arange(len(rows)), control)
        return (profiles, blocks[rows].astype(np.uint32)), labels


def looked_up(state: State, asked: Sequence[tuple[Batch, Finder | None]], top: int) -> Result:
    """The partners of each batch's ids. A batch has no finder if the other side has no ids."""
    # A side's ids are those that were searched, and then those that were looked up.
    searched = {1 - batch.side for batch, _ in asked}
    ids = [roster.ids if side in searched else [] for side, roster in enumerate(state.rosters)]
    ends, none = np.zeros(0, np.int64), np.zeros(0)
    parts: list[Sequence[NDArray[Any]]] = [[ends, ends, none, none > 0, none, none]]
    for batch, finder in asked:
        side, given = batch.side, batch.table.ids
        places = np.full(len(given), -1)
        if ids[side]:
            places = state.rosters[side].index.find_distinct(given)
        new = np.flatnonzero(places < 0)
        places[new] = len(ids[side]) + np.arange(len(new))
        ids[side] = ids[side] + [given[at] for at in new.tolist()]
        if finder:
            own, others, *measures = finder.find(batch, top)
            parts.append([*((others, places[own]) if side else (places[own], others)), *measures])
    left, right, scores, tied, chances, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((right, left, scores))
    recalls = [finder.candidate_recall for _, finder in asked if finder]
    pairs = Pairs(left[order], right[order], scores[order], tied[order])
    return Result(
        *(ids[0], ids[1], pairs, model_of(state.parameters), "nearest", {"top": top}),
        probabilities=chances[order],
        match_weights=weights[order],
        candidate_recall=min((its for its in recalls if its is not None), default=None),
    )
