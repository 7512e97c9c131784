"""Users' ids and symbols as text that is safe to show."""

from collections.abc import Iterable, Sequence


def visible(value: object, limit: int | None = None) -> str:
    """Spell out what would move a cursor or reorder a line, and cut to `limit` characters."""
    text = str(value)
    if limit is not None and len(text) > limit:
        # Long ids tend to differ at their ends, so the middle goes.
        text = f"{text[: limit // 2]}…{text[len(text) - (limit - 1) // 2 :]}"
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(number: int, noun: str) -> str:
    """Such as "1 pair" and "2,000 pairs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def cell(value: object) -> str:
    """One entry of a table that people read."""
    if isinstance(value, bool):
        return "yes" if value else ""
    return f"{value:.4g}" if isinstance(value, float) else visible(value, 40)


def aligned(rows: Iterable[Sequence[str]], indent: str = "") -> list[str]:
    """Lines in which the cells of each column start at the same place."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in table]
