"""Recall, false share and calibration of the default on the real sets, reviewed or not."""

import warnings
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

import ssm_rs as ssm
from harness import THREADS, Row
from workloads._events import PARTNERED, events
from workloads._real import LEVEL, RealSet, calibration, real_sets

DRAWS, MOST_FALSE, MOST_ALONE, EVENTS = 2, 0.11, 4, 10_000

# The share of the partners and the reviews: the least recall, and the most gap and log loss.
TARGETS = {(1, 0): (0.21, 0.15, 0.46), (0.5, 0): (0.14, 0.09, 0.36), (1, 30): (0.27, 0.09, 0.35)}


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore", ssm.MatchWarning)
    figures: dict[tuple[float, int], list[np.ndarray]] = {key: [] for key in TARGETS}
    alone = 0
    for whole in real_sets():
        links = _match(whole)
        sheet = links.review(30)
        pairs = zip(sheet["left_id"].to_pylist(), sheet["right_id"].to_pylist(), strict=True)
        sheet = sheet.set_column(4, "match", [[pair in whole.truth for pair in pairs]])
        halves = [whole.with_partners(0.5, seed) for seed in range(DRAWS)]
        figures[1, 0].append(_figures(whole, links))
        figures[0.5, 0].append(np.mean([_figures(half, _match(half)) for half in halves], axis=0))
        figures[1, 30].append(_figures(whole, _match(whole, known=sheet), sheet))
        strangers = sum(len(_match(whole.with_partners(0, seed))) for seed in range(DRAWS))
        alone += strangers
        cells = [f"{x[0]:.0%} ({x[2]:.3g} of {x[1]:.4g} false)" for *_, x in figures.values()]
        yield Row(whole.name, "all, half, reviewed: " + "; ".join(cells), f"{strangers} with none")

    for (share, reviews), (least, most_gap, most_loss) in TARGETS.items():
        recall, count, wrong, gap, loss = np.mean(figures[share, reviews], axis=0)
        yield Row(
            f"{share:.0%} of the partners, {reviews} reviews",
            f"recall {recall:.1%}, gap {gap:.3f}, log loss {loss:.3f}",
            result=f"pooled false share {wrong / count:.3f}",
            target=f"≥ {least:.0%}, ≤ {most_gap}, {most_loss} and {MOST_FALSE}",
            met=bool(
                recall >= least
                and gap <= most_gap
                and loss <= most_loss
                and wrong <= MOST_FALSE * count
            ),
        )
    alone /= DRAWS
    yield Row(
        "no partners", f"{alone:g} links a draw", "", "", f"≤ {MOST_ALONE}", alone <= MOST_ALONE
    )
    yield from _events()


def _match(data: RealSet, **options: object) -> ssm.Matches:
    rule = {} if "k" in options else {"fdr": LEVEL}
    return ssm.match(data.left, data.right, threads=THREADS, **rule, **options)


def _figures(data: RealSet, links: ssm.Matches, sheet: pa.Table | None = None) -> np.ndarray:
    """Recall, links, false links, gap and log loss. Reviewed pairs do not count."""
    seen = set() if sheet is None else {(x["left_id"], x["right_id"]) for x in sheet.to_pylist()}
    found, truth = set(links) - seen, data.truth - seen
    forced = _match(data, k="all", score=links.score, known=sheet)
    is_new = np.array([pair not in seen for pair in forced])
    errors = calibration(forced.probabilities[is_new], data.correct(forced)[is_new])
    return np.array([len(found & truth) / len(truth), len(found), len(found - truth), *errors])


def _events() -> Iterator[Row]:
    sides = [ssm.Database.from_frame(table) for table in events(EVENTS)]
    indexed = ssm.match(*sides, threads=THREADS)
    exact = ssm.match(*sides, score=indexed.score, exact=True, threads=THREADS)
    true = [sum(left == right for left, right in links) for links in (indexed, exact)]
    recall, without = np.divide(true, PARTNERED * EVENTS)
    precision = true[0] / max(len(indexed), 1)
    yield Row(
        f"`events` at {EVENTS:,}",
        f"recall {recall:.3f}, precision {precision:.3f}",
        f"exact search: {without:.3f}",
        target="≥ 0.80 and 0.94, within 0.03",
        met=bool(recall >= 0.8 and precision >= 0.94 and abs(recall - without) <= 0.03),
    )
