"""`Linker`: links that follow two growing logs."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssm_rs import _core
from ssm_rs._base.checks import checked_path
from ssm_rs._base.errors import InputError
from ssm_rs._base.locks import alone
from ssm_rs._base.pickles import Versioned
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.align import block_codes, naming
from ssm_rs._data.arrays import Integers
from ssm_rs._data.database import contents
from ssm_rs._data.symbols import plain, shown
from ssm_rs._engine.pairs import Confidence, Pairs
from ssm_rs._engine.settings import search_config
from ssm_rs._linking.inputs import as_database, checked_fdr
from ssm_rs._linking.roster import Roster, Step, as_it_is, empty_roster, extended, without
from ssm_rs._linking.state import LINKER_FORMAT, State, decoded, encoded
from ssm_rs._matching.calls import DEFAULT_FDR
from ssm_rs._results.evaluate import IdPair
from ssm_rs._results.matches import Matches, wrap
from ssm_rs._results.record import Result
from ssm_rs._scores.model.engine import ModelEngine, narrow
from ssm_rs._scores.model.model import Model, model_of, parameters_of
from ssm_rs._scores.recipes import as_model
from ssm_rs._scores.trust.assessment import assess
from ssm_rs._scores.trust.blocks import merged, one_block
from ssm_rs._scores.trust.selection import select

_SIDES = "left", "right"


@dataclass(frozen=True)
class Changes:
    """The `(left_id, right_id)` links that one call `added`, and those it has `withdrawn`."""

    __module__ = "ssm_rs"

    added: list[IdPair]
    withdrawn: list[IdPair]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The links of a state, and what found them. An empty side leaves no engine."""

    pairs: Pairs
    confidence: Confidence
    estimates: dict[str, Any]
    engine: ModelEngine | None = None
    profiles: tuple[_core.Profiles | None, ...] = (None, None)


class Linker(Versioned):
    """Keeps the links of `match` up to date as events arrive. It holds summaries, not events.

    Args:
        score: A `Model`, from `ssm_rs.fit` or `Model.load`.
        fdr: The estimated share of false links.
        exact: Whether to compare all pairs, however many there are.
        threads: How many threads to use; by default every core. The links are the same.
        progress: True for a bar, or a function that is called with (done, total).
    """

    __module__ = "ssm_rs"

    _lock: threading.RLock
    _outcome: _Outcome | None
    _links: Matches | None

    def __init__(
        self,
        score: Model,
        *,
        fdr: float = DEFAULT_FDR,
        exact: bool = False,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        if not as_model(score):
            raise InputError(
                f"a linker's score must be a Model, got {shown(score)}. Make one with "
                "ssm_rs.fit(left, right) from the events that you have"
            )
        parameters, none = parameters_of(score), np.zeros(0, np.int64)
        rosters = empty_roster(parameters), empty_roster(parameters)
        state = State(parameters, checked_fdr(fdr), exact, rosters, (none, none), None)
        self._begin(state, threads, progress)

    @property
    def score(self) -> Model:
        """The model that compares the ids."""
        return model_of(self._held.parameters)

    @property
    def fdr(self) -> float:
        """The estimated share of false links."""
        return self._held.fdr

    @property
    def exact(self) -> bool:
        """Whether all pairs are compared, however many there are."""
        return self._held.exact

    @property
    def links(self) -> Matches:
        """The links between all that was added and not forgotten. They cannot `explain`."""
        with self._lock:
            if self._links is None:
                left, right = self._held.rosters
                found = self._outcome or self._relinked(as_it_is(left), as_it_is(right))
                self._outcome = found
                recall = found.engine.candidate_recall() if found.engine else None
                result = Result(
                    *(left.ids, right.ids, found.pairs, self.score, "match", {"fdr": self.fdr}),
                    confidence=found.confidence,
                    **found.estimates,
                    candidate_recall=recall,
                )
                self._links = wrap(result)
            return self._links

    def update(self, left: Any = None, right: Any = None) -> Changes:
        """Add new events, of old or new ids, to either side or both.

        Each is what `match` takes as a side. An id's events should arrive in time order. A
        batch that was added before is skipped with a warning, if it has times or is from a file.
        """
        with self._lock:
            steps = []
            for side, given in enumerate((left, right)):
                roster, parameters = self._held.rosters[side], self._held.parameters
                is_empty = isinstance(given, Sized) and not len(given)
                if given is None or (is_empty and not isinstance(given, str)):
                    steps.append(as_it_is(roster))
                    continue
                with naming(_SIDES[side]):
                    batch = contents(as_database(given, self._runner.threads, self.score))
                    steps.append(extended(roster, batch, parameters, side, self._runner))
            return self._commit(*steps)

    def forget(self, left: Iterable[Any] = (), right: Iterable[Any] = ()) -> Changes:
        """Remove all that is held of these ids. Later events start them afresh."""
        with self._lock:
            sides = zip(self._held.rosters, (left, right), _SIDES, strict=True)
            return self._commit(*(without(r, _id_list(ids, side), side) for r, ids, side in sides))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `Linker.load` opens. It replaces `path` in one step.

        If this linker was loaded from `path` or saved to it, and something else has saved there
        since, that is an error: the other's events would be lost.
        """
        name = checked_path(path)
        with self._lock, alone(name, wait=True):
            target, now = os.path.realpath(name), _checksum(name)
            if now is not None and self._checksums.get(target, now) != now:
                raise InputError(
                    f"{name!r} has changed since this linker read or wrote it, and saving would "
                    "lose that change. Load it again and repeat the update"
                )
            header, parts = encoded(self._held)
            LINKER_FORMAT.write(name, header, *parts)
            self._checksums[target] = _checksum(name)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, threads: int | None = None, progress: Progress = None
    ) -> Linker:
        """Open a file that `save` or `ssm-rs update` wrote."""
        name = checked_path(path)
        # In this order, a save in between is taken for a conflict rather than missed.
        checksum, stored = _checksum(name), LINKER_FORMAT.read(name)
        with LINKER_FORMAT.decoding(name):
            state = decoded(stored.header, stored.parts)
        self = cls.__new__(cls)
        self._begin(state, threads, progress)
        self._checksums[os.path.realpath(name)] = checksum
        return self

    def __repr__(self) -> str:
        left, right = (len(roster.ids) for roster in self._held.rosters)
        links = len(self._held.reported[0])
        return f"<Linker: {links:,} links between {left:,} left and {right:,} right ids>"

    def _begin(self, state: State, threads: int | None, progress: Progress) -> None:
        self._held, self._runner = state, Runner(threads, progress, exact=state.exact)
        self._outcome, self._links = None, None
        self._checksums: dict[str, bytes | None] = {}
        self._lock = threading.RLock()

    def _state(self) -> dict[str, Any]:
        header, parts = encoded(self._held)
        return {"format": LINKER_FORMAT.version, "header": header, "parts": list(map(bytes, parts))}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        LINKER_FORMAT.check_version("this pickle", state["format"])
        self._begin(decoded(state["header"], state["parts"]), None, None)

    def _relinked(self, left: Step, right: Step) -> _Outcome:
        """The links after these steps. Nothing here is changed."""
        parameters, runner = self._held.parameters, self._runner
        if not (left.roster.ids and right.roster.ids):
            ends, none = np.zeros(0, np.int64), np.zeros(0)
            confidence = Confidence(self.fdr, none, none, 0, None, none, none, none)
            estimates = {"probabilities": none, "match_weights": none}
            return _Outcome(Pairs(ends, ends, none, none > 0), confidence, estimates)
        blocks = block_codes(left.roster.blocks, right.roster.blocks)
        before = self._outcome
        profiles = tuple(
            step.profiles(parameters, side, before and before.profiles[side], runner)
            for side, step in enumerate((left, right))
        )
        # An index that holds the profiles of forgotten ids is not used again.
        indexes = [
            before.engine.search
            if before and before.engine and np.count_nonzero(step.origins >= 0) == len(roster.ids)
            else None
            for step, roster in zip((left, right), self._held.rosters, strict=True)
        ]
        lengths = left.roster.lengths, right.roster.lengths
        searched = merged(blocks) or one_block((len(lengths[0]), len(lengths[1])))
        earlier = self._held.cache, narrow([left.unchanged, right.unchanged]), indexes
        with runner.stage("Searching") as control:
            config = search_config(runner.exact)
            search = _core.Search.cached(
                parameters.core, profiles, narrow(searched), config, earlier, control
            )
        judged = assess(lambda _: search, lengths, blocks, runner, optimism=parameters.optimism)
        engine = ModelEngine(search, parameters.core, searched, runner)
        pairs, confidence = select(judged, engine, self.fdr)
        estimates = judged.estimates(pairs.left, pairs.right)
        return _Outcome(pairs, confidence, estimates, engine, profiles)

    def _commit(self, left: Step, right: Step) -> Changes:
        found, old = self._relinked(left, right), self._held
        state = replace(
            old,
            rosters=(left.roster, right.roster),
            reported=(found.pairs.left, found.pairs.right),
            cache=found.engine and found.engine.search.cache(),
        )
        # Links are one to one, so each left id had one partner at most. New ids have the origin −1.
        origins = left.origins[found.pairs.left], right.origins[found.pairs.right]
        partners = np.full(len(old.rosters[0].ids) + 1, -2)
        partners[old.reported[0]] = old.reported[1]
        stays = partners[origins[0]] == origins[1]
        is_withdrawn = ~np.isin(old.reported[0], origins[0][stays], kind="table")
        changes = Changes(
            _id_pairs(state.rosters, state.reported, ~stays),
            _id_pairs(old.rosters, old.reported, is_withdrawn),
        )
        self._held, self._outcome, self._links = state, found, None
        return changes


def _id_pairs(
    rosters: tuple[Roster, Roster], ends: tuple[Integers, Integers], chosen: Any
) -> list[IdPair]:
    pairs = zip(ends[0][chosen].tolist(), ends[1][chosen].tolist(), strict=True)
    return [(rosters[0].ids[left], rosters[1].ids[right]) for left, right in pairs]


def _id_list(ids: Any, side: str) -> list[Any]:
    try:
        if not isinstance(ids, str | bytes):
            given = ids.to_pylist() if hasattr(ids, "to_pylist") else () if ids is None else ids
            return list(dict.fromkeys(map(plain, given)))
    except TypeError:
        pass
    raise InputError(f"{side} must be a list of ids, got {shown(ids)}")


def _checksum(path: str) -> bytes | None:
    """The SHA-256 that a saved file ends with, or None if there is no such file."""
    try:
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                stream.seek(-32, os.SEEK_END)
                return stream.read()
    except OSError:
        pass
    return None
