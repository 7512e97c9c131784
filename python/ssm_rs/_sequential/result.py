"""The result of a sequential test: a decision, or where the test stands without one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.align import Sides, align
from ssm_rs._data.arrays import Floats
from ssm_rs._data.symbols import shown
from ssm_rs._results.evaluate import IdPair
from ssm_rs._results.matches import Matches
from ssm_rs._results.text import counted
from ssm_rs._sequential.arrivals import SIDES

TRACE = np.dtype([("n", "i8"), ("undecided", "i8"), ("candidate", "f8"), ("rival", "f8")])


class SequentialMatches(Matches):
    """The decision of a sequential test. Until the test has `stopped`, it holds no pairs."""

    __module__ = "ssm_rs"

    _stopped: bool
    _step: int
    _lengths: tuple[int, int]
    _undecided: int
    _waiting: list[int]  # positions in the left ids followed by the right ones
    _guess: Matches
    _trace: NDArray[np.void] | None
    _whole: Sides | None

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
    def provisional(self) -> list[IdPair]:
        """The pairs that the test would return if it had to stop now."""
        return self._guess.pairs

    @property
    def provisional_scores(self) -> Floats:
        """The score of each provisional pair."""
        return self._guess.scores

    @property
    def undecided(self) -> int:
        """How many more pairs must fall below the threshold, or how many lie between the two."""
        return self._undecided

    @property
    def waiting_for(self) -> dict[str, list[Hashable]]:
        """The "left" and "right" ids that lack observations for the next step, if one can come."""
        lefts = len(self._left_ids)
        return {
            "left": [self._left_ids[at] for at in self._waiting if at < lefts],
            "right": [self._right_ids[at - lefts] for at in self._waiting if at >= lefts],
        }

    @property
    def trace(self) -> NDArray[np.void] | None:
        """The deciding scores at evenly spaced steps and at this one, if `trace=` asked for them.

        The fields are `n`, `undecided`, `candidate` (the largest score among the k closest pairs,
        or among those up to the upper threshold) and `rival` (the smallest score of any other
        pair). A score is NaN at a step that has no such pair.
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
        cut = (db._slice(0, length) for db, length in zip(sides, self._lengths, strict=True))
        return replace(align(*cut), blocks=self._whole.blocks)

    def _headline(self) -> str:
        if self._stopped:
            return f"{super()._headline()}, decided at step {self._step:,}"
        if self._step < self._settings["n"] - 1:
            state = f"the first look is at step {self._settings['n'] - 1:,}"
        else:
            state = f"{counted(self._undecided, 'pair')} undecided"
        return f"No decision by step {self._step:,}: {state}"

    def _notes(self) -> list[str]:
        notes = super()._notes()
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
            "undecided": self._undecided,
            "provisional": len(self._guess),
            "waiting_for": len(self._waiting),
        }
