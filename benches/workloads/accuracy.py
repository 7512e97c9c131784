"""What the default finds on the real sets, and how well its probabilities hold there.

With SSM_RS_PLOT naming a file, the probabilities are also drawn.
"""

import os
from collections.abc import Iterator

import numpy as np

import ssm_rs as ssm
from harness import THREADS, Row
from workloads._real import BANDS, LEVEL, calibration, real_sets

PRECISION, FEW, MOST_GAP = 0.85, 5, 0.07

# The least percentage found with k="all", and the least recall at LEVEL.
TARGETS = {
    "retail": (54, 30),
    "smartmeter": (74, 55),
    "ships": (69, 30),
    "gitcommits": (42, 0),
    "crossrepo": (36, 0),
    "chess": (15, 0),
    "cdnow": (0, 0),
    "udhr_letters": (97.3, 93.4),
    "portal_plants": (50.3, 11.7),
    "shakespeare_words": (37.3, 0),
    "aus_tmax": (63.8, 0),
    "aus_weather": (69.5, 27.8),
    "flights_tail_dest": (0.9, 0),
}


def run() -> Iterator[Row]:
    curves = {}
    for data in real_sets():
        links = ssm.match(data.left, data.right, fdr=LEVEL, threads=THREADS)
        forced = ssm.match(data.left, data.right, k="all", score=links.score, threads=THREADS)
        hits, all_hits = data.correct(links), data.correct(forced)
        found, recall = (100 * each.sum() / len(data.truth) for each in (all_hits, hits))
        band = np.minimum(forced.probabilities * BANDS, BANDS - 1).astype(int)
        counts, stated, actual = (
            np.bincount(band, x) for x in (None, forced.probabilities, all_hits)
        )
        curves[data.name] = counts, stated, actual
        gap, _ = calibration(forced.probabilities, all_hits)
        least_found, least_recall = TARGETS[data.name]
        precise = len(links) <= FEW or hits.mean() >= PRECISION
        precision = f" at {hits.mean():.2f}" if len(links) else ""
        yield Row(
            data.name,
            f"{found:.1f}% found",
            f"gap of probabilities {gap:.2f}{' (too wide)' * bool(gap > MOST_GAP)}",
            f"recall {recall:.1f}%: {len(links)} links{precision}",
            f"≥ {least_found}% and {least_recall}%",
            bool(found >= least_found and recall >= least_recall and precise),
        )
    if path := os.environ.get("SSM_RS_PLOT"):
        _plot(curves, path)


def _plot(curves: dict[str, tuple[np.ndarray, ...]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6.4), layout="constrained")
    axes = figure.subplots(3, 5, sharex=True, sharey=True).ravel()
    for ax, (name, (counts, stated, actual)) in zip(axes, curves.items(), strict=False):
        used = counts > 0
        ax.plot([0, 1], [0, 1], color="0.7", linewidth=1)
        sizes = 8 + 200 * counts[used] / counts.sum()
        ax.scatter(stated[used] / counts[used], actual[used] / counts[used], sizes, zorder=2)
        ax.set(title=name, xlim=(-0.1, 1.1), ylim=(-0.1, 1.1))
    for ax in axes[len(curves) :]:
        ax.set_visible(False)
    figure.supxlabel("stated probability (a dot's area shows the pairs in its band)")
    figure.supylabel("share of true pairs")
    figure.savefig(path, dpi=80)
