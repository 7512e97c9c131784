"""`Linker`: links that follow two growing logs."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssm_rs._base.checks import checked_path, whole_number
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.locks import alone
from ssm_rs._base.pickles import Versioned
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.align import naming
from ssm_rs._data.arrays import Integers
from ssm_rs._data.database import contents
from ssm_rs._data.id_pairs import IdPairs, read_pairs
from ssm_rs._data.ids import IdIndex, id_key
from ssm_rs._data.precedent import Precedent
from ssm_rs._data.symbols import plain, shown
from ssm_rs._linking.batches import SIDES, Batch, batch_of
from ssm_rs._linking.inputs import as_database, checked_fdr
from ssm_rs._linking.lookups import Finder, looked_up
from ssm_rs._linking.relinking import Outcome, relinked
from ssm_rs._linking.roster import Roster, Step, as_it_is, empty_roster, extended
from ssm_rs._linking.state import LINKER_FORMAT, LastRun, State, decoded, encoded
from ssm_rs._linking.verdicts import NO_VERDICTS, with_later, without_ids
from ssm_rs._matching.calls import DEFAULT_FDR
from ssm_rs._results.evaluate import IdPair
from ssm_rs._results.matches import Matches, wrap
from ssm_rs._scores.model.model import Model, model_of, parameters_of
from ssm_rs._scores.recipes import as_model

Forgotten = Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Changes:
    """The `(left_id, right_id)` links that one call `added`, and those it has `withdrawn`."""

    __module__ = "ssm_rs"

    added: list[IdPair]
    withdrawn: list[IdPair]


@dataclass(eq=False)
class _Snapshot:
    """A state, and what has been worked out from it so far. An update replaces it as a whole."""

    state: State
    outcome: Outcome | None = None
    links: Matches | None = None
    finders: dict[int, Finder] = field(default_factory=dict)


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
        state = State(parameters, checked_fdr(fdr), exact, rosters, (none, none))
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
            now = self._now
            if now.links is None:
                now.links = wrap(self._outcome(now).result(now.state))
            return now.links

    def update(self, left: Any = None, right: Any = None, *, known: Any = None) -> Changes:
        """Add new events, of old or new ids, to either side or both.

        Each is what `match` takes as a side, and a table is read as the side's earlier ones were.
        An id's events should arrive in time order. Those that were added before are skipped with a
        warning, if they have times or are from a file.

        `known` has verdicts on pairs, as in `match`. They are kept, until a later one on the same
        pair replaces them.
        """
        with self._lock:
            steps, verdicts, _ = self._added(left, right, known)
            return self._commit(steps, verdicts, ((), ()))

    def forget(self, left: Iterable[Any] = (), right: Iterable[Any] = ()) -> Changes:
        """Remove all that is held of these ids, verdicts too. Later events start them afresh."""
        with self._lock:
            forgotten = _id_list(left, "left"), _id_list(right, "right")
            steps = list(map(as_it_is, self._held.rosters))
            return self._commit(steps, self._held.verdicts, forgotten)

    def lookup(self, left: Any = None, right: Any = None, *, top: int = 3) -> Matches:
        """The `top` likeliest partners of each id in these events, among the other side's ids.

        Only the given events count, and each id is judged alone: a partner may be linked already.
        Verdicts hold. Nothing is changed, and many threads may call it at once. The first call
        after `load` or a change prepares the index, and takes longer.
        """
        top, now = whole_number("top", top, 1), self._now
        if left is None and right is None:
            raise InputError("give the events of the ids to look up, as left or as right")
        batches = self._batches(now.state, left, right)
        return wrap(looked_up(now.state, [(b, self._finder(now, b.side)) for b in batches], top))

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
            state = decoded(stored.version, stored.header, stored.parts)
        self = cls.__new__(cls)
        self._begin(state, threads, progress)
        self._checksums[os.path.realpath(name)] = checksum
        return self

    def __repr__(self) -> str:
        left, right = (len(roster.ids) for roster in self._held.rosters)
        links = len(self._held.reported[0])
        return f"<Linker: {links:,} links between {left:,} left and {right:,} right ids>"

    @property
    def _held(self) -> State:
        return self._now.state

    def _begin(self, state: State, threads: int | None, progress: Progress) -> None:
        self._now, self._runner = _Snapshot(state), Runner(threads, progress, exact=state.exact)
        self._checksums: dict[str, bytes | None] = {}
        self._lock = threading.RLock()

    def _state(self) -> dict[str, Any]:
        header, parts = encoded(self._held)
        return {"format": LINKER_FORMAT.version, "header": header, "parts": list(map(bytes, parts))}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        LINKER_FORMAT.check_version("this pickle", state["format"])
        self._begin(decoded(state["format"], state["header"], state["parts"]), None, None)

    def _outcome(self, now: _Snapshot) -> Outcome:
        if now.outcome is None:
            steps = list(map(as_it_is, now.state.rosters))
            now.outcome = relinked(now.state, None, steps, self._runner)
        return now.outcome

    def _finder(self, now: _Snapshot, side: int) -> Finder | None:
        if side not in now.finders and now.state.rosters[1 - side].ids:
            with self._lock:
                if side not in now.finders:
                    now.finders[side] = Finder(now.state, self._outcome(now), side, self._runner)
        return now.finders.get(side)

    def _batches(self, state: State, left: Any, right: Any) -> list[Batch]:
        """Those of the sides that have events."""
        batches = []
        for side, given in enumerate((left, right)):
            is_empty = isinstance(given, Sized) and not isinstance(given, str) and not len(given)
            if given is not None and not is_empty:
                earlier = state.rosters[side].precedent
                with naming(SIDES[side]):
                    table = contents(as_database(given, self._runner.threads, self.score, earlier))
                    batches.append(batch_of(table, side, state.parameters, earlier))
        return batches

    def _added(self, left: Any, right: Any, known: Any) -> tuple[list[Step], IdPairs, list[Any]]:
        """The sides and the verdicts after an update, and what tells its inputs from others."""
        state = self._held
        steps, batches = list(map(as_it_is, state.rosters)), self._batches(state, left, right)
        for batch in batches:
            with naming(SIDES[batch.side]):
                roster = state.rosters[batch.side]
                steps[batch.side] = extended(roster, batch, state.parameters, self._runner)
        rosters, later = [step.roster for step in steps], NO_VERDICTS
        if known is not None:
            later = read_pairs(known, "known", (rosters[0].index, rosters[1].index))
        inputs = [(batch.side, batch.digest) for batch in batches]
        rows = zip(later.left, later.right, later.is_true.tolist(), strict=True)
        return steps, with_later(state.verdicts, later, rosters), [inputs, list(rows)]

    def _commit(self, steps: Sequence[Step], verdicts: IdPairs, forgotten: Forgotten) -> Changes:
        old, before = self._held, self._now.outcome
        verdicts = without_ids(verdicts, forgotten, [step.roster for step in steps])
        left, right = (step.without(ids) for step, ids in zip(steps, forgotten, strict=True))
        found = relinked(replace(old, verdicts=verdicts), before, (left, right), self._runner)
        rosters, reported = (left.roster, right.roster), (found.pairs.left, found.pairs.right)
        # Links are one to one, so each left id had one partner at most. New ids have the origin −1.
        origins = left.origins[reported[0]], right.origins[reported[1]]
        partners = np.full(len(old.rosters[0].ids) + 1, -2)
        partners[old.reported[0]] = old.reported[1]
        stays = partners[origins[0]] == origins[1]
        is_withdrawn = ~np.isin(old.reported[0], origins[0][stays], kind="table")
        changes = Changes(
            _id_pairs(rosters, reported, ~stays), _id_pairs(old.rosters, old.reported, is_withdrawn)
        )
        state = old
        if rosters != old.rosters or verdicts is not old.verdicts or changes != Changes([], []):
            cache = found.engine.search.cache() if found.engine else None
            state = State(
                old.parameters, old.fdr, old.exact, rosters, reported, verdicts, None, cache
            )
        self._now = _Snapshot(state, found)
        return changes

    def _run(self, left: Any, right: Any, known: Any, forgotten: Forgotten) -> tuple[Changes, bool]:
        old, (steps, verdicts, inputs) = self._held, self._added(left, right, known)
        digest = hashlib.sha256(ascii([inputs, forgotten]).encode()).hexdigest()[:16]
        if old.last_run and old.last_run.digest == digest:
            warn("the last run had the same inputs, so its changes are listed again")
            return _changes_of(old.last_run, old.rosters, forgotten), False
        changes = self._commit(steps, verdicts, forgotten)
        if self._held is old:
            return changes, False
        pairs, ends = changes.withdrawn + changes.added, []
        for side, roster in enumerate(self._held.rosters):
            ids = [pair[side] for pair in pairs]
            places = roster.index.find_all(ids)
            gone = IdIndex(forgotten[side]).find_all([ids[at] for at in np.flatnonzero(places < 0)])
            places[places < 0] = len(roster.ids) + gone
            ends.append(places)
        run = LastRun(digest, np.column_stack(ends), len(changes.withdrawn))
        self._now.state = replace(self._held, last_run=run)
        return changes, True


def run_once(
    linker: Linker, left: Any, right: Any, known: Any, forgotten: Forgotten
) -> tuple[Changes, bool]:
    """`update` and then `forget` in one step, and whether that changed the state.

    A run that has the inputs of the last one changes nothing, and gives that one's changes again.
    """
    return linker._run(left, right, known, forgotten)  # noqa: SLF001


def precedent_of(linker: Linker, side: int) -> Precedent | None:
    """How the tables of a side are read."""
    return linker._held.rosters[side].precedent  # noqa: SLF001


def _changes_of(run: LastRun, rosters: Sequence[Roster], forgotten: Forgotten) -> Changes:
    ends = []
    for roster, gone, places in zip(rosters, forgotten, run.ends.T.tolist(), strict=True):
        if set(map(type, roster.ids)) == {int}:  # a file may spell them as text
            gone = [int(key) if (key := str(id_key(id_))).isdecimal() else id_ for id_ in gone]
        ids = [*roster.ids, *gone]
        if max(places, default=-1) >= len(ids):
            raise InputError("the state's record of its last run is damaged")
        ends.append([ids[at] for at in places])
    pairs = list(zip(*ends, strict=True))
    return Changes(pairs[run.withdrawn :], pairs[: run.withdrawn])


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
