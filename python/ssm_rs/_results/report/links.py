"""The report's view of single links: the strongest and the most doubtful."""

from __future__ import annotations

from html import escape

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Integers
from ssm_rs._results import display
from ssm_rs._results.explain import Explainer, Explanation, label
from ssm_rs._results.record import Result
from ssm_rs._results.report.charts import bin_edges, histogram, paired_bars, plot, signed_bars
from ssm_rs._results.report.markup import aside, card, cards, definitions
from ssm_rs._results.text import cell, visible
from ssm_rs._scores.evidence import ColumnView, MeasurementView, SymbolView

_CARDS = 4  # at each end of the ranking
_LISTED = 200
_SYMBOLS = 10
_COLUMNS = 3  # are drawn side by side
_PARTS = 8  # columns have a bar for their part of the evidence


def sections(result: Result, explainer: Explainer | None, correct: NDArray[np.bool_] | None) -> str:
    if not result.count:
        return ""
    order, parts = result.ranking(), []
    if explainer is not None:
        found = order[~result.review.is_given[order]] if result.review else order
        strong = min(_CARDS, (len(found) + 1) // 2)
        best, worst = ("smallest scores", "largest scores")
        if result.probabilities is not None:
            best, worst = ("highest probabilities", "lowest probabilities")
        elif result.confidence:  # from a pickle of release 0.1.0
            best, worst = ("widest margins over their runners-up", "narrowest margins")
        if len(found) < len(order):
            best += ", apart from the known pairs"
        ends = [
            ("Strongest links", f"Those with the {best}.", found[:strong]),
            ("Doubtful links", f"Any ties, then the {worst}.", found[strong:][::-1][:_CARDS]),
        ]
        for title, introduction, chosen in ends:
            if len(chosen):
                boxes = (_link(result, explainer, at, correct) for at in chosen)
                parts.append(cards(title, introduction, boxes))
    return "".join([*parts, _listing(result, order, correct)])


def likeliest(table: list[list[str]]) -> str:
    """The section of a run without links."""
    text = (
        "None of these is a link. Answer some pairs as the note above says, and the next run will "
        "know how far to believe them."
    )
    return f"<h2>The likeliest pairs</h2>{aside(text)}{display.html_table(table)}" if table else ""


def _link(result: Result, explainer: Explainer, at: int, correct: NDArray[np.bool_] | None) -> str:
    i, j = int(result.pairs.left[at]), int(result.pairs.right[at])
    why, sides = explainer.explain(i, j, top=3), explainer.sides
    title = " ↔ ".join(
        f"<bdi>{escape(visible(id_, 60))}</bdi>" for id_ in (why.left_id, why.right_id)
    )
    if correct is not None:
        title += (
            ' <mark class="good">true</mark>' if correct[at] else ' <mark class="bad">false</mark>'
        )
    if result.pairs.tied[at]:
        title += ' <mark class="second">tied</mark>'
    measures = [
        f"{name.replace('_', '-')} {text}"
        for name, text in display.measures(result, at).items()
        if name != "tied"
    ]
    lengths = f"{sides.left.lengths[i]:,} and {sides.right.lengths[j]:,} events"
    views, chart = explainer.comparison.views(i, j), ""
    if len(why.columns) > 1:
        largest = sorted(why.columns, key=lambda name: -abs(why.columns[name]))
        views.sort(key=lambda view: -abs(why.columns.get(view.name or "", 0)))
        parts = {name: part for name, part in why.columns.items() if name in largest[:_PARTS]}
        chart = signed_bars(parts, "+.2f", "evidence by column")
    chart += _charts(views)
    return card(title, aside(", ".join([*measures, lengths])), chart, definitions(_reasons(why)))


def _reasons(why: Explanation) -> list[tuple[str, str]]:
    reasons = [
        (verdict, "; ".join(_isolated(label(why, one)) for one in evidence))
        for verdict, evidence in (("for", why.supporting), ("against", why.opposing))
        if evidence
    ]
    for rival in why.rivals[:1]:
        ids = " ↔ ".join(_isolated(visible(id_, 40)) for id_ in (rival.left_id, rival.right_id))
        reasons.append(("rival", f"{ids}, score {cell(rival.score)}"))
    return reasons


def _isolated(text: str) -> str:
    """Keep right-to-left text from changing places with its neighbours."""
    return text if text.isascii() else f"\N{FIRST STRONG ISOLATE}{text}\N{POP DIRECTIONAL ISOLATE}"


def _charts(views: list[ColumnView]) -> str:
    """The two sequences of a pair side by side, in their first few columns."""
    shown, height = views[:_COLUMNS], 200 if len(views) == 1 else 120
    charts = [
        _symbols(view, _SYMBOLS if len(views) == 1 else _SYMBOLS // 2)
        if isinstance(view, SymbolView)
        else _values(view, height, legend=at == 0)
        for at, view in enumerate(shown)
    ]
    if len(views) > _COLUMNS:
        charts.append(aside(f"The {_COLUMNS} of {len(views):,} columns that weigh most here."))
    if any(isinstance(view, MeasurementView) and view.moved for view in shown):
        charts.append(aside("The right side is shown with the drift between the sides taken out."))
    return "".join(charts)


def _symbols(view: SymbolView, most: int) -> str:
    shown = np.argsort(-(view.left + view.right), kind="stable")[:most]
    labels = [visible(view.symbols[at], 60) for at in shown]
    chart = paired_bars(labels, view.left[shown], view.right[shown])
    if len(view.symbols) > most:
        chart += aside(f"The {most} most frequent of their {len(view.symbols):,} symbols.")
    return chart if view.name is None else aside(visible(view.name, 40)) + chart


def _values(view: MeasurementView, height: int, *, legend: bool) -> str:
    pooled = np.concatenate([view.left[0], view.right[0]])
    # One wild value must not squeeze all the others into one bin.
    body = np.quantile(pooled, [0.005, 0.995], method="nearest")
    edges = bin_edges(body, int(np.clip(np.sqrt(len(pooled)), 6, 30)))
    series = [
        histogram("left", "first", edges, *view.left),
        histogram("right", "second", edges, *view.right),
    ]
    labels = visible(view.name, 40), "share of events"
    return plot(series, *labels, percent=True, height=height, legend=legend)


def _listing(result: Result, order: Integers, correct: NDArray[np.bool_] | None) -> str:
    listed = order[:_LISTED]
    table = display.rows(result, listed)
    if correct is not None:
        verdicts = ["truth", *("true" if correct[at] else "false" for at in listed)]
        table = [[*row, verdict] for row, verdict in zip(table, verdicts, strict=True)]
    extent = "All of them" if len(order) <= _LISTED else f"The first {_LISTED} of {len(order):,}"
    summary = f"<summary>{extent}, strongest first</summary>"
    return f"<h2>Pairs</h2><details>{summary}{display.html_table(table)}</details>"
