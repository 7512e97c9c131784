"""The page of an audit."""

from __future__ import annotations

import os
from dataclasses import astuple
from html import escape

import numpy as np

from ssm_rs._auditing import wording
from ssm_rs._auditing.exposure import Exposure, details_of
from ssm_rs._auditing.unicity import LIMITED
from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.checks import checked_path
from ssm_rs._base.runner import Runner
from ssm_rs._results import display
from ssm_rs._results.evaluate import judge
from ssm_rs._results.explain import Explainer
from ssm_rs._results.matches import summary
from ssm_rs._results.report import links
from ssm_rs._results.report.charts import Series, plot
from ssm_rs._results.report.markup import aside, card, cards, definitions, figures, notes
from ssm_rs._results.report.page import framed
from ssm_rs._results.text import percent

# The forecast is drawn at so many points, from this many times fewer ids to this many times more.
_POINTS, _FEWER, _MORE = 40, 10, 100


def write_audit(audit: Exposure, path: str | os.PathLike[str], runner: Runner) -> None:
    """The page of `Audit.report`."""
    with atomic_write(checked_path(path)) as stream:
        result, attacks = summary(audit.matches).result, wording.attacks(audit)
        charts = {"singling out": _by_known_events, "linking": _by_population}
        boxes = (
            card(escape(headline), charts[name](audit), *map(aside, more))
            for name, (headline, *more) in attacks.items()
        )
        _, correct = judge(result, [(id_, id_) for id_ in result.left_ids])
        page = framed(
            next(iter(attacks.values()))[0],
            figures(_key_figures(audit)),
            notes([*audit.cautions, *wording.notes(audit)]),
            cards("The attacks", "The worse one is first.", boxes),
            _remedy(audit),
            _columns(audit),
            "<h2>By length</h2>",
            display.html_table(wording.length_table(audit)),
            "<h2>Inputs and settings</h2>",
            aside("Left is the earlier part of each id's events, and right the later part."),
            definitions([("split", audit.split), *display.facts(result)]),
            links.sections(result, Explainer(result, runner), correct),
        )
        stream.write(page.encode())


def _key_figures(audit: Exposure) -> dict[str, str]:
    found = {"ids": f"{audit.sequences + audit.skipped:,}"}
    if audit.unicity:
        found[f"singled out by {LIMITED} events"] = wording.share_text(audit.unicity[LIMITED])
    found |= {"re-identified": f"{audit.share:.1%}", "by chance": percent(audit.chance)}
    if forecast := audit.forecast:
        found[f"re-identified among {details_of(audit).population:,}"] = percent(forecast.value)
    return found


def _by_known_events(audit: Exposure) -> str:
    known, shares = np.array(list(audit.unicity)), np.array(list(audit.unicity.values()))
    lines = [Series("this table", "first", known, shares), *_limit(audit, known)]
    return plot(lines, "known events", "singled out", percent=True)


def _by_population(audit: Exposure) -> str:
    if (curve := details_of(audit).curve) is None:
        return ""
    population = details_of(audit).population or curve.ids
    fewest, most = min(max(curve.ids / _FEWER, 2), population), max(_MORE * curve.ids, population)
    sizes = np.geomspace(fewest, most, _POINTS)
    value, low, high = np.array([astuple(curve.at(size)) for size in sizes]).T
    band = np.append(sizes, sizes[::-1]), np.append(high, low[::-1])
    lines = [
        Series("95% interval", "guide", *band, filled=True),
        Series("forecast", "first", sizes, value),
        Series("this table", "second", np.full(2, curve.ids), np.array([0, audit.share])),
        *_limit(audit, sizes),
    ]
    return plot(lines, "ids in the table", "re-identified", percent=True, log_x=True)


def _limit(audit: Exposure, across: np.ndarray) -> list[Series]:
    limit = details_of(audit).limit
    return [] if limit is None else [Series("limit", "bad", across, np.full(len(across), limit))]


def _remedy(audit: Exposure) -> str:
    if not (verdict := wording.verdict(audit)):
        return ""
    section = f"<h2>What to change</h2>{notes(verdict)}"
    if table := wording.remedy_table(audit):
        legend = "Detail is a column's entropy. Columns that are not listed stay as they are."
        section += aside(legend) + display.html_table(table)
    return section


def _columns(audit: Exposure) -> str:
    if not (table := wording.column_table(audit)):
        return ""
    legend = aside(
        "The share that is re-identified from each column alone, from all the others without it, "
        "and from all columns once times are cut to dates."
    )
    advice = notes(wording.advice(audit))
    return f"<h2>By column</h2>{advice}{legend}{display.html_table(table)}"
