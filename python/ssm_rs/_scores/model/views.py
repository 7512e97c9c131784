"""A model's views, as src/model/views.rs defines them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, Literal

# Characters that are words by themselves, and those beyond ASCII that part words.
_ALONE = "\u0e00-\u0e7f\u3040-\u9fff\U0001f000-\U0010ffff"
_PARTING = "\x80-\xbf\u2000-\u206f\u3000-\u303f\uff01-\uff0f"
_WORDS = re.compile(f"[{_ALONE}]|(?:[a-zA-Z0-9']|[^\x00-\x7f{_PARTING}{_ALONE}])+")


@dataclass(frozen=True)
class Channel:
    kind: str
    column: int | None = None


@dataclass(frozen=True)
class Part:
    channel: Channel
    shape: Literal["exact", "floor", "linear"]
    width: float
    period: int
    lag: int


@dataclass(frozen=True)
class Filter:
    column: int
    key: float
    is_equal: bool


@dataclass(frozen=True)
class View:
    parts: tuple[Part, ...]
    per_visit: bool
    offset: float
    is_log: bool
    rarity: float
    filter: Filter | None

    @property
    def columns(self) -> set[int | None]:
        """The positions of the columns that it looks at. None stands for the time."""
        filtered = {self.filter.column} if self.filter else set()
        return {part.channel.column for part in self.parts} | filtered

    def uses(self, *kinds: str) -> bool:
        return any(part.channel.kind in kinds for part in self.parts)


def view_of(stored: dict[str, Any]) -> View:
    """The view that a model's header describes."""
    parts = (Part(**part | {"channel": Channel(**part["channel"])}) for part in stored["parts"])
    kept = stored["filter"] and Filter(**stored["filter"])
    members: dict[str, Any] = stored | {"parts": tuple(parts), "filter": kept}
    return View(**members)


def words_of(text: str) -> list[str]:
    """The words of a cell of free text, as src/model/words.rs splits it."""
    return ["".join(map(str.lower, word)) for word in _WORDS.findall(text)]
