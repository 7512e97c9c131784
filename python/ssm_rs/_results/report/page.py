"""The report's frame: the outcome, what went in, and the order of its sections."""

from __future__ import annotations

import os
from html import escape
from importlib import resources
from typing import Any

from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.checks import checked_path
from ssm_rs._base.runner import Runner
from ssm_rs._core import __version__
from ssm_rs._results import display
from ssm_rs._results.evaluate import Evaluation, judge
from ssm_rs._results.explain import Explainer
from ssm_rs._results.record import Result, Summary
from ssm_rs._results.report import links, trust
from ssm_rs._results.report.charts import signed_bars
from ssm_rs._results.report.markup import aside, definitions, figures, notes
from ssm_rs._results.text import percent
from ssm_rs._scores.recipes import column_weights

_COLUMNS = 20

# Should any text ever escape its quoting, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def write_report(
    summary: Summary, path: str | os.PathLike[str], truth: Any, runner: Runner
) -> None:
    """The page of `Matches.report`."""
    result = summary.result
    # Opened first, so that a bad path fails before the work.
    with atomic_write(checked_path(path)) as stream:
        evaluation, correct = (None, None) if truth is None else judge(result, truth)
        is_at_hand = result.sides and result.sides.is_at_hand
        explainer = Explainer(result, runner) if is_at_hand else None
        page = framed(
            summary.headline,
            figures(_key_figures(result, evaluation)),
            notes(summary.notes),
            links.likeliest(summary.likeliest),
            "<h2>Inputs and settings</h2>",
            definitions(display.facts(result, evaluation)),
            _columns(result),
            trust.section(result, explainer, evaluation, correct),
            links.sections(result, explainer, correct),
        )
        stream.write(page.encode())


def framed(title: str, *sections: str) -> str:
    """A whole page around these sections."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    body = "\n".join(sections)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ssm-rs: {escape(title)}</title>
<style>{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
<footer>Written by ssm-rs {__version__}. This page holds ids and values from the data: share
it as you would share them.</footer>
</body>
</html>
"""


def _columns(result: Result) -> str:
    weights = column_weights(result.score) or {}
    if len(weights) < 2:
        return ""
    text = "Each column's share of the evidence for the likely links that the model was fitted on."
    if len(weights) > _COLUMNS:
        text += f" These are the first {_COLUMNS} of {len(weights):,}."
    chart = signed_bars(dict(list(weights.items())[:_COLUMNS]), ".0%", "share of the evidence")
    return f"<h2>Which columns carried the links</h2>{aside(text)}{chart}"


def _key_figures(result: Result, evaluation: Evaluation | None) -> dict[str, str]:
    found = {"pairs returned": f"{result.count:,}"}
    if confidence := result.confidence:
        count = round(confidence.estimated_matches)
        found["true pairs, estimated"] = f"{count:,}+" if count else "cannot tell"
        if result.count:
            found["false share, estimated"] = percent(confidence.q_values.max())
    if evaluation and evaluation.returned:
        found["precision"] = f"{evaluation.precision:.1%}"
    if evaluation and evaluation.true and evaluation.returned == result.count:
        found["recall"] = f"{evaluation.recall:.1%}"
    return found
