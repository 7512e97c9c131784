"""The page of an audit."""

from __future__ import annotations

import os

from ssm_rs._auditing.exposure import Exposure
from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.checks import checked_path
from ssm_rs._base.runner import Runner
from ssm_rs._results import display
from ssm_rs._results.evaluate import judge
from ssm_rs._results.explain import Explainer
from ssm_rs._results.report import links
from ssm_rs._results.report.markup import aside, definitions, figures, notes
from ssm_rs._results.report.page import framed
from ssm_rs._results.text import percent


def write_audit(audit: Exposure, path: str | os.PathLike[str], runner: Runner) -> None:
    """The page of `Audit.report`."""
    with atomic_write(checked_path(path)) as stream:
        result, overall = audit.result, audit.overall
        shares = {"re-identified": f"{overall.share:.1%}", "by chance": percent(audit.chance)}
        _, correct = judge(result, [(id_, id_) for id_ in result.left_ids])
        page = framed(
            audit.headline(),
            figures({"sequences": f"{overall.sequences:,}", **shares}),
            notes([*audit.cautions, *audit.notes()]),
            _columns(audit),
            "<h2>By length</h2>",
            display.html_table(audit.length_table()),
            "<h2>Inputs and settings</h2>",
            aside("Left is the earlier part of each sequence, and right the later part."),
            definitions([("split", audit.split), *display.facts(result)]),
            links.sections(result, Explainer(result, runner), correct),
        )
        stream.write(page.encode())


def _columns(audit: Exposure) -> str:
    if not (table := audit.column_table()):
        return ""
    legend = aside(
        "The share that is re-identified from each column alone, from all the others without it, "
        "and from all columns once times are cut to dates."
    )
    return f"<h2>By column</h2>{notes(audit.advice())}{legend}{display.html_table(table)}"
