"""A result in a few lines, for a prompt, a notebook, the command's summary and the report."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ssm_rs._data.database import Database, outline
from ssm_rs._results.evaluate import Evaluation
from ssm_rs._results.record import LEAST_VALIDATED, Result, Review, Summary
from ssm_rs._results.text import aligned, cell, chance_text, counted, visible
from ssm_rs._scores.recipes import as_model, column_weights
from ssm_rs._scores.score import Score

_PREVIEW = 10
_COLUMNS = 8

_NEXT_STEP = (
    "Thirty answers correct every probability: add --review review.csv, fill in its column "
    "'match', and run again with --known review.csv (in Python, review() and known=). For a best "
    'guess at every id, use --k all (k="all").'
)
_LIKELIEST = "The likeliest pairs, which are not links:"


def headline(result: Result) -> str:
    sizes = f"{len(result.left_ids):,} left and {len(result.right_ids):,} right ids"
    if result.sliced_from is not None:
        return f"{result.count:,} of the {counted(result.sliced_from, 'pair')} between {sizes}"
    if confidence := result.confidence:
        share = f"an estimated false share of at most {100 * confidence.level:g}%"
        return f"{counted(result.count, 'link')} between {sizes}, at {share}"
    return f"{counted(result.count, 'pair')} between {sizes}"


def notes(result: Result) -> list[str]:
    found = []
    if result.confidence and result.confidence.note:
        found.append(result.confidence.note)
        if not result.review:
            found.append(_NEXT_STEP)
    if result.confidence and result.confidence.duplicates:
        found.append(result.confidence.duplicates)
    if tied := int(result.pairs.tied.sum()):
        found.append(f"{counted(tied, 'pair')} won only by a tie: see the column 'tied'.")
    if result.method != "nearest" and "many" not in result.settings and not result.one_to_one:
        found.append("Some ids are in several pairs; 'match' links one to one.")
    return found


def facts(result: Result, evaluation: Evaluation | None = None) -> list[tuple[str, str]]:
    """Labelled lines on what went in, how it was matched and how well that went."""
    lines = []
    if sides := result.sides:
        lines += [("left", describe(sides.left)), ("right", describe(sides.right))]
    settings = [
        f"{name}={value}"
        for name, value in result.settings.items()
        if value is not None and name != "score"
    ]
    lines.append(("method", ", ".join([result.method, *settings])))
    lines += score_facts(result.score)
    if (recall := result.candidate_recall) is not None:
        found = f"which found {recall:.0%} of a sample's clear first choices"
        lines.append(("search", f"through an index, {found}; --exact (exact=True) turns it off"))
    if result.confidence:
        count = round(result.confidence.estimated_matches)
        shown = f"about {counted(count, 'true pair')} can be seen; more may look like strangers"
        lines.append(("estimate", shown if count else "cannot tell how many ids have a partner"))
    if result.review:
        lines += _review_facts(result.review)
    if evaluation and evaluation.returned < result.count:
        low, high = evaluation.interval
        right = f"{evaluation.correct:,} of the {counted(evaluation.returned, 'answered pair')}"
        bounds = f"if they are a uniform sample, precision {low:.1%} to {high:.1%} (95% interval)"
        lines.append(("truth", f"{right} are true; {bounds}"))
    elif evaluation:
        lines.append(("truth", accuracy(evaluation)))
    return lines


def score_facts(score: Score) -> list[tuple[str, str]]:
    """Labelled lines on a score. For a model, they say which columns carried the links."""
    if (weights := column_weights(score)) is None:
        return [("score", visible(repr(score), 200))]
    shares = [f"{visible(name, 40)} {share:.0%}" for name, share in weights.items()]
    if len(shares) > _COLUMNS:
        shares[_COLUMNS:] = [f"{len(shares) - _COLUMNS:,} more"]
    size = counted(len(weights), "column")
    lines = [("score", f"a model of {size}"), ("evidence", ", ".join(shares))]
    model = as_model(score)
    differing = [
        f"{visible(pair.left, 40)} = {visible(pair.right, 40)} ({pair.how})"
        for pair in (model.pairing if model else ())
        if pair.differs
    ]
    return lines + [("pairing", ", ".join(differing))] * bool(differing)


def _review_facts(review: Review) -> list[tuple[str, str]]:
    given = f"{counted(review.true, 'true pair')} and {review.false:,} false"
    if review.correct is None or review.judged is None:
        needs = f"; cross-validation needs {LEAST_VALIDATED} true ones"
        return [("known", given + needs * (review.true < LEAST_VALIDATED))]
    found = accuracy(Evaluation(review.correct, review.judged, review.true))
    scope = "on the links that held-out known pairs can judge"
    return [("known", given), ("cross-validated", f"{found}, {scope}")]


def describe(database: Database) -> str:
    lengths = database.lengths
    low, high = int(lengths.min()), int(lengths.max())
    spread = f"{low:,} to {high:,} events each, median {np.median(lengths):,.0f}"
    spread = f"{counted(low, 'event')} each" if low == high else spread
    name = f"{visible(file, 60)}: " if (file := outline(database).name) else ""
    return f"{name}{counted(len(database), 'id')} with {spread}"


def accuracy(evaluation: Evaluation) -> str:
    def share(value: float, total: int) -> str:
        return f"{value:.1%} ({evaluation.correct:,} of {total:,})" if total else "n/a"

    precision = share(evaluation.precision, evaluation.returned)
    return f"precision {precision}, recall {share(evaluation.recall, evaluation.true)}"


def rows(result: Result, positions: Iterable[int]) -> list[list[str]]:
    """A header, then the pairs at `positions` as text."""
    pairs = result.pairs
    table = [["left_id", "right_id", *result.measures()]]
    for at in positions:
        ids = result.left_ids[pairs.left[at]], result.right_ids[pairs.right[at]]
        table.append([*(visible(id_, 40) for id_ in ids), *measures(result, at).values()])
    return table


def measures(result: Result, at: int) -> dict[str, str]:
    """One pair's columns after the ids. Estimates are too rough to deserve more digits."""
    rough: dict[str, Callable[[float], str]] = {
        "q_value": "{:.2g}".format,
        "probability": chance_text,
        "match_weight": "{:.1f}".format,
    }
    return {
        name: rough.get(name, cell)(column[at].item()) for name, column in result.measures().items()
    }


def as_text(summary: Summary) -> str:
    result = summary.result
    lines = [summary.headline, *aligned(facts(result), "  ")]
    if result.count:
        lines += ["", *aligned(rows(result, range(min(result.count, _PREVIEW))), "  ")]
    return "\n".join([*lines, *likeliest_lines(summary), *_remarks(summary)])


def likeliest_lines(summary: Summary) -> list[str]:
    """The likeliest pairs of a run without links, as plain text."""
    return [_LIKELIEST, *aligned(summary.likeliest, "  ")] if summary.likeliest else []


def as_html(summary: Summary) -> str:
    result = summary.result
    about = "<br>".join(html.escape(f"{label}: {text}") for label, text in facts(result))
    table = html_table(rows(result, result.ranking()[:_PREVIEW])) if result.count else ""
    if summary.likeliest:
        table += f"<p>{_LIKELIEST}</p>{html_table(summary.likeliest)}"
    remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in _remarks(summary))
    title = html.escape(summary.headline)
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


def _remarks(summary: Summary) -> list[str]:
    hidden = summary.result.count - _PREVIEW
    return [f"… and {hidden:,} more", *summary.notes] if hidden > 0 else summary.notes
