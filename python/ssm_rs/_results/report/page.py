"""The report's frame: the outcome, what went in, and the order of its sections."""

from __future__ import annotations

import os
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, Any

import ssm_rs
from ssm_rs._atomic import atomic_write
from ssm_rs._results import display
from ssm_rs._results.evaluate import Evaluation, judge
from ssm_rs._results.explain import Explainer
from ssm_rs._results.report import links, trust
from ssm_rs._results.report.markup import definitions

if TYPE_CHECKING:
    from ssm_rs._results.matches import Matches
    from ssm_rs._runner import Runner

# Should any text ever escape its quoting, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def write_report(
    matches: Matches, path: str | os.PathLike[str], truth: Any, runner: Runner
) -> None:
    with atomic_write(path) as stream:  # opened first, so that a bad path fails before the work
        stream.write(_page(matches, truth, runner).encode())


def _page(matches: Matches, truth: Any, runner: Runner) -> str:
    evaluation, correct = None, None
    if truth is not None:
        evaluation, correct = judge(matches._left_ids, matches._right_ids, matches._pairs, truth)
    explainer = Explainer(matches, runner) if matches._sides else None
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in matches._notes())
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ssm-rs: {escape(matches._headline())}</title>
<style>{style}</style>
</head>
<body>
<h1>{escape(matches._headline())}</h1>
{_figures(matches, evaluation)}
{notes}
<h2>Inputs and settings</h2>
{definitions(display.facts(matches, evaluation))}
{trust.section(matches, explainer, evaluation, correct)}
{links.sections(matches, explainer, correct)}
<footer>Written by ssm-rs {ssm_rs.__version__}. This page holds ids and values from the data: share
it as you would share them.</footer>
</body>
</html>
"""


def _figures(matches: Matches, evaluation: Evaluation | None) -> str:
    figures = {"pairs returned": f"{len(matches):,}"}
    if matches.estimated_matches is not None:
        figures["true pairs in the data, estimated"] = f"{matches.estimated_matches:,.0f}"
    if matches.q_values is not None and len(matches):
        figures["false share, estimated"] = f"{100 * matches.q_values.max():.2g}%"
    if evaluation and evaluation.returned:
        figures["precision"] = f"{evaluation.precision:.1%}"
    if evaluation and evaluation.true:
        figures["recall"] = f"{evaluation.recall:.1%}"
    boxes = "".join(
        f"<div><b>{value}</b><span>{name}</span></div>" for name, value in figures.items()
    )
    return f'<div class="figures">{boxes}</div>'
