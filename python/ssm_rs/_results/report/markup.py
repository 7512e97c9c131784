"""The pieces of HTML that the report's sections share."""

from collections.abc import Iterable, Mapping
from html import escape


def definitions(entries: Iterable[tuple[str, str]]) -> str:
    """A list of labelled plain text."""
    items = (f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in entries)
    return f"<dl>{''.join(items)}</dl>"


def figures(named: Mapping[str, str]) -> str:
    """A row of large numbers, each above its name."""
    boxes = (
        f"<div><b>{escape(n)}</b><span>{escape(name)}</span></div>" for name, n in named.items()
    )
    return f'<div class="figures">{"".join(boxes)}</div>'


def notes(sentences: Iterable[str]) -> str:
    return "".join(f'<p class="note">{escape(sentence)}</p>' for sentence in sentences)


def aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>'


def card(title: str, *content: str) -> str:
    """A box around markup, under a `title` that is markup too."""
    return f"<article><h3>{title}</h3>{''.join(content)}</article>"


def cards(title: str, introduction: str, boxes: Iterable[str]) -> str:
    return f'<h2>{escape(title)}</h2>{aside(introduction)}<div class="cards">{"".join(boxes)}</div>'
