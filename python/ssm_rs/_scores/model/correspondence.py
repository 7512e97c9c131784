"""How a model's right side corresponds to its left, as src/correspondence/mod.rs defines it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssm_rs._data.arrays import Floats


class ColumnPair(NamedTuple):
    """A left column, the right one that it is compared with, and how that one differs."""

    left: str
    right: str
    how: str

    @property
    def differs(self) -> bool:
        return self.left != self.right or not self.how.startswith("same")


@dataclass(frozen=True)
class Counterpart:
    """A value column on the right side. At most one of the members after `name` is set.

    Attributes:
        only: The side that has the column, if the other lacks it.
    """

    name: str
    unit: dict[str, Any] | None = None
    dictionary: dict[str, Any] | None = None
    only: int | None = None

    def converted(self, numbers: Floats) -> Floats:
        """Right numbers in the left side's unit."""
        if self.unit is None:
            return numbers
        decimals: int | None = self.unit["decimals"]
        exact: Floats = (numbers - self.unit["offset"]) / self.unit["factor"]
        return exact if decimals is None else exact.round(decimals)

    def translated(self, keys: Floats) -> Floats:
        """The keys of right symbols in the left side's codes."""
        if self.dictionary is None:
            return keys
        entries, keeps_codes = dict(self.dictionary["entries"]), self.dictionary["keeps_codes"]
        return np.array([entries.get(key, key if keeps_codes else -1 - key) for key in keys])

    def how(self, kind: str) -> str:
        """The difference in words, for a column of this kind."""
        if self.unit:
            factor, offset = self.unit["factor"], self.unit["offset"]
            steps = [f"× {factor:,.7g}" if abs(factor) >= 1 else f"÷ {1 / factor:,.7g}"]
            steps = steps * (factor != 1) + [f"{'+−'[offset < 0]} {abs(offset):.5g}"] * bool(offset)
            return " ".join(steps)
        if self.dictionary:
            count = len(self.dictionary["entries"])
            if self.dictionary["of_contacts"]:
                return "ids of its own side"
            return f"{count:,} symbol{'s' * (count > 1)} translated" if count else "other symbols"
        return {"symbol": "same symbols", "text": "same words"}.get(kind, "same numbers")


def counterpart_of(name: str, conversion: str | dict[str, Any]) -> Counterpart:
    """The counterpart that a model's header describes."""
    return Counterpart(name, **{} if isinstance(conversion, str) else conversion)


def shifts_in_words(clock: float, lag: float) -> str:
    """By how many seconds the right side's local clock and its instants are ahead, in words."""

    def signed(seconds: float) -> str:
        hours, minutes = divmod(round(abs(seconds) / 60), 60)
        parts = [f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes)
        return "+−"[seconds < 0] + " ".join(parts)

    if clock == lag:
        return signed(clock) if clock else "same clock"
    shifts = ("local clock", clock), ("instants", lag)
    return ", ".join(f"{what} {signed(seconds)}" for what, seconds in shifts if seconds)
