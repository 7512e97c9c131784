"""A result in a few lines, for a prompt, a notebook, the command's summary and the report."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ssm_rs._data.arrays import Samples
from ssm_rs._results.text import aligned, cell, counted, visible

if TYPE_CHECKING:
    from ssm_rs._data.database import Database
    from ssm_rs._results.evaluate import Evaluation
    from ssm_rs._results.matches import Matches

_PREVIEW = 10


def headline(matches: Matches) -> str:
    sizes = f"{len(matches._left_ids):,} left and {len(matches._right_ids):,} right sequences"
    if confidence := matches._confidence:
        share = f"an estimated false share of at most {100 * confidence.level:g}%"
        return f"{counted(len(matches), 'link')} between {sizes}, at {share}"
    return f"{counted(len(matches), 'pair')} between {sizes}"


def notes(matches: Matches) -> list[str]:
    found = []
    if matches._confidence and matches._confidence.note:
        remedy = 'For a best guess at every sequence, use --k all (in Python, k="all").'
        found.append(f"{matches._confidence.note} {remedy}")
    if tied := int(matches.tied.sum()):
        found.append(f"{counted(tied, 'pair')} won only by a tie: see the column 'tied'.")
    if matches._method != "nearest" and not matches.one_to_one:
        found.append("Some sequences are in several pairs; 'match' links one to one.")
    return found


def facts(matches: Matches, evaluation: Evaluation | None = None) -> list[tuple[str, str]]:
    """Labelled lines on what went in, how it was matched and how well that went."""
    lines = []
    if sides := matches._sides:
        lines += [("left", describe(sides.left)), ("right", describe(sides.right))]
    settings = [
        f"{name}={value}"
        for name, value in matches._settings.items()
        if value is not None and name != "score"
    ]
    lines.append(("method", ", ".join([matches._method, *settings])))
    lines.append(("score", visible(repr(matches.score), 200)))
    if matches.estimated_matches is not None:
        about = counted(round(matches.estimated_matches), "true pair")
        lines.append(
            ("estimate", f"about {about} in the data, or more if some look like strangers")
        )
    if evaluation:
        lines.append(("truth", accuracy(evaluation)))
    return lines


def describe(database: Database) -> str:
    lengths = database.lengths
    low, high = int(lengths.min()), int(lengths.max())
    spread = f"{low:,}" if low == high else f"{low:,} to {high:,}, median {np.median(lengths):,.0f}"
    name = f"{visible(database._name, 60)}: " if database._name else ""
    return f"{name}{counted(len(database), f'{database.kind} sequence')} of length {spread}"


def dimension_names(database: Database) -> list[str]:
    """What to call each value column of measurements."""
    if not isinstance(database._data, Samples):
        return []
    if database._value_names:
        return [visible(name, 40) for name in database._value_names]
    count = database._data.values.shape[1]
    return ["value"] if count == 1 else [f"value[{dimension}]" for dimension in range(count)]


def accuracy(evaluation: Evaluation) -> str:
    def share(value: float, total: int) -> str:
        return f"{value:.1%} ({evaluation.correct:,} of {total:,})" if total else "n/a"

    precision = share(evaluation.precision, evaluation.returned)
    return f"precision {precision}, recall {share(evaluation.recall, evaluation.true)}"


def rows(matches: Matches, positions: Iterable[int]) -> list[list[str]]:
    """A header, then the pairs at `positions` as text."""
    pairs = matches._pairs
    table = [["left_id", "right_id", *matches._measures()]]
    for at in positions:
        ids = matches._left_ids[pairs.left[at]], matches._right_ids[pairs.right[at]]
        table.append([*(visible(id_, 40) for id_ in ids), *measures(matches, at).values()])
    return table


def measures(matches: Matches, at: int) -> dict[str, str]:
    """One pair's columns after the ids. A q-value is too rough to deserve more digits."""
    return {
        name: f"{column[at]:.2g}" if name == "q_value" else cell(column[at].item())
        for name, column in matches._measures().items()
    }


def as_text(matches: Matches) -> str:
    lines = [f"{type(matches).__name__}: {matches._headline()}", *aligned(facts(matches), "  ")]
    if len(matches):
        lines += ["", *aligned(_preview(matches), "  ")]
    return "\n".join([*lines, *_remarks(matches)])


def as_html(matches: Matches) -> str:
    about = "<br>".join(html.escape(f"{label}: {text}") for label, text in facts(matches))
    table = html_table(_preview(matches)) if len(matches) else ""
    remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in _remarks(matches))
    title = html.escape(matches._headline())
    return notebook_block(f"<p><b>{title}</b><br>{about}</p>{table}{remarks}")


def notebook_block(markup: str) -> str:
    """Keep a notebook from typesetting ids with dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def html_table(table: Sequence[Sequence[str]]) -> str:
    """A table of plain text whose first row is its header."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in table[1:])
    return f"<table><thead>{row('th', table[0])}</thead><tbody>{body}</tbody></table>"


def _preview(matches: Matches) -> list[list[str]]:
    return rows(matches, range(min(len(matches), _PREVIEW)))


def _remarks(matches: Matches) -> list[str]:
    more = [f"… and {len(matches) - _PREVIEW:,} more"] if len(matches) > _PREVIEW else []
    return [*more, *matches._notes()]
