"""The result of a sequential test: a decision, or where the test stands without one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._data.align import Sides, align
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.symbols import shown
from ssm_rs._engine.pairs import Pairs
from ssm_rs._results.evaluate import IdPair
from ssm_rs._results.matches import Matches, wrap
from ssm_rs._results.record import Result
from ssm_rs._results.text import counted
from ssm_rs._sequential.arrivals import SIDES, beginnings

TRACE = np.dtype([("n", "i8"), ("undecided", "i8"), ("candidate", "f8"), ("rival", "f8")])


@dataclass(frozen=True)
class Status:
    """Where a test stands after an update.

    Attributes:
        guess: The pairs that it would return now, which are its decision if it has stopped.
        lengths: The observations read of each left and of each right sequence.
        waiting: The sequences that hold it up, as positions in the left ids and then the right.
        lost: How many true pairs the settings promised and the data ruled out.
    """

    guess: Result
    stopped: bool
    step: int
    lengths: tuple[Integers, Integers]
    undecided: int
    waiting: list[int]
    trace: NDArray[np.void] | None
    lost: int

    @cached_property
    def matches(self) -> SequentialMatches:
        """The public form, for a stream."""
        return wrap_status(self)


class SequentialMatches(Matches):
    """The decision of a sequential test. Until the test has `stopped`, it holds no pairs."""

    __module__ = "ssm_rs"

    # The fields of a `Status`. Pickles of release 0.1.0 have one length a side, and no `_lost`.
    _stopped: bool
    _step: int
    _lengths: tuple[Integers | int, Integers | int]
    _undecided: int
    _waiting: list[int]
    _lost: int = 0
    _guess: Matches
    _trace: NDArray[np.void] | None
    _whole: Sides | None

    @classmethod
    def _of(cls, status: Status, sides: Sides | None) -> SequentialMatches:
        guess, pairs = status.guess, status.guess.pairs
        if not status.stopped:
            pairs = Pairs(pairs.left[:0], pairs.right[:0], pairs.scores[:0], pairs.tied[:0])
        self = cls._build(**vars(replace(guess, pairs=pairs, sides=sides)))
        self._guess, self._stopped, self._step = wrap(guess), status.stopped, status.step
        self._lengths, self._undecided = status.lengths, status.undecided
        self._waiting, self._trace, self._lost = status.waiting, status.trace, status.lost
        return self

    @property
    def stopped(self) -> bool:
        """Whether the test has decided. If not, its data ran out or it reached `max_n`."""
        return self._stopped

    @property
    def stopping_time(self) -> int | None:
        """The step at which the test stopped, or `None`."""
        return self._step if self._stopped else None

    @property
    def step(self) -> int:
        """The step that the test has reached."""
        return self._step

    @property
    def observations(self) -> int:
        """How many observations the test has read, over all sequences of both sides."""
        sides = zip(self._lengths, (self._left_ids, self._right_ids), strict=True)
        return sum(int(np.broadcast_to(lengths, len(ids)).sum()) for lengths, ids in sides)

    @property
    def provisional(self) -> list[IdPair]:
        """The pairs that the test would return if it had to stop now."""
        return self._guess.pairs

    @property
    def provisional_scores(self) -> Floats:
        """The score of each provisional pair."""
        return self._guess.scores

    @property
    def undecided(self) -> int:
        """How many pairs are still in doubt.

        For the paper's tests, that is how many more must fall below the threshold, or how many lie
        between the two.
        """
        return self._undecided

    @property
    def waiting_for(self) -> dict[str, list[Hashable]]:
        """The "left" and "right" ids that lack observations for the next step, if one can come.

        An adaptive test names only sequences that are still in doubt.
        """
        lefts = len(self._left_ids)
        return {
            "left": [self._left_ids[at] for at in self._waiting if at < lefts],
            "right": [self._right_ids[at - lefts] for at in self._waiting if at >= lefts],
        }

    @property
    def trace(self) -> NDArray[np.void] | None:
        """The deciding scores at evenly spaced looks and at this step, if `trace=` asked for it.

        The fields are `n`, `undecided`, `candidate` (the largest score among the provisional
        pairs, or for test 4 among those up to the upper threshold) and `rival` (the smallest score
        of any other pair that is still in play). A score is NaN at a step that has no such pair.
        """
        return self._trace

    @property
    def _sides(self) -> Sides | None:
        return self._used

    @_sides.setter
    def _sides(self, sides: Sides | None) -> None:
        self._whole = sides

    @cached_property
    def _used(self) -> Sides | None:
        """The observations behind the scores. Cutting them out can take longer than the test."""
        if self._whole is None or self._step == 0:
            return self._whole
        sides = self._whole.left, self._whole.right
        # An adaptive test reads nothing of a sequence that is alone in its block.
        lengths = (np.where(np.equal(read, 0), 2, read) for read in self._lengths)
        cut = map(beginnings, sides, lengths)
        return replace(align(*cut), blocks=self._whole.blocks)

    def _headline(self) -> str:
        if self._stopped:
            return f"{super()._headline()}, decided at step {self._step:,}"
        if self._step < self._settings.get("n", 0) - 1:
            state = f"the first look is at step {self._settings['n'] - 1:,}"
        else:
            state = f"{counted(self._undecided, 'pair')} undecided"
        return f"No decision by step {self._step:,}: {state}"

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if "error" in self._settings:
            notes.append(f"The test has read {counted(self.observations, 'observation')}.")
        if self._lost:
            notes.append(
                f"The data ruled out {counted(self._lost, 'pair')} that the settings promised, so "
                "the error level is not guaranteed."
            )
        if self._stopped:
            return notes
        notes.append(f"The best guess so far has {counted(len(self._guess), 'provisional pair')}.")
        for side in SIDES:
            if ids := self.waiting_for[side]:
                named = ", ".join(map(shown, ids[:3])) + (", …" if len(ids) > 3 else "")
                notes.append(f"Waiting for {counted(len(ids), f'{side} sequence')}: {named}.")
        if not self._waiting:
            notes.append("The test has reached max_n and goes no further.")
        return notes

    def _counts(self) -> dict[str, Any]:
        return super()._counts() | {
            "stopped": self._stopped,
            "stopping_time": self.stopping_time,
            "step": self._step,
            "observations": self.observations,
            "undecided": self._undecided,
            "provisional": len(self._guess),
            "waiting_for": len(self._waiting),
        }


def wrap_status(status: Status, sides: Sides | None = None) -> SequentialMatches:
    """The public form of `status`. With the `sides` that were read, it can explain its pairs."""
    return SequentialMatches._of(status, sides)
