"""The report's few kinds of chart, as inline SVG that the page's style sheet colours."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._data.arrays import Floats
from ssm_rs._results.text import visible

_WIDTH = 460
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 16, 8, 40  # margins around the axes
_TINY = 1e-290  # a narrower span cannot be divided into bins and ticks
_POINTS = 400  # more than a chart this wide can show


@dataclass(frozen=True)
class Series:
    """A line, or the outline of an area. `style` is a class of the style sheet."""

    name: str
    style: str
    x: NDArray[Any]  # integers get whole ticks
    y: Floats
    filled: bool = False


def bin_edges(values: Floats, bins: int) -> Floats:
    """Even bins over the finite `values`, wide enough to draw even if those are all equal."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    if high - low <= 1e-12 * abs(high) + _TINY:
        margin = abs(high) / 100 if abs(high) > _TINY else 1
        low, high = low - margin, high + margin
    return np.linspace(low, high, bins + 1)


def histogram(
    name: str, style: str, edges: Floats, values: Floats, weights: Floats | None = None
) -> Series:
    """Values beyond the edges count in the outer bins."""
    heights, _ = np.histogram(values.clip(edges[0], edges[-1]), edges, weights=weights)
    outline = np.concatenate([[0], np.repeat(heights, 2), [0]])
    return Series(name, style, np.repeat(edges, 2), outline, filled=True)


def plot(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    *,
    percent: bool,
    height: int = 250,
    legend: bool = True,
    log_x: bool = False,
) -> str:
    """Series on shared axes, of which the vertical one starts at 0."""
    low, high = min(s.x.min() for s in series), max(s.x.max() for s in series)
    if low == high:  # a line of one point
        low, high = low - 1, high + 1
    top = 1.04 * max(s.y.max() for s in series) or 1.0
    floor = height - _BOTTOM

    def across(x: Floats) -> Floats:
        x, ends = (np.log(x), np.log([low, high])) if log_x else (x, np.array([low, high]))
        return np.interp(x, ends, (_LEFT, _WIDTH - _RIGHT))

    def up(y: Floats) -> Floats:
        return np.interp(y, (0, top), (floor, _TOP))

    parts = []
    ticks = _ticks(0, top, whole=not percent)
    for tick, y in zip(ticks, up(ticks), strict=True):
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
        parts.append(
            _text(_LEFT - 6, y + 4, f"{100 * tick:g}%" if percent else f"{tick:,g}", "end")
        )
    ticks = _ticks(low, high, whole=all(s.x.dtype.kind == "i" for s in series))
    if log_x:
        powers = np.arange(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
        ticks = np.power(10.0, powers[:: 1 + len(powers) // 6])
    for tick, x in zip(ticks, across(ticks), strict=True):
        parts.append(f'<path class="grid" d="M{x:.1f} {floor}v4"/>')
        parts.append(_text(x, floor + 16, f"{tick:,.12g}", "middle"))
    for one in series:
        kept = np.linspace(0, len(one.x) - 1, min(len(one.x), _POINTS)).round().astype(int)
        points = zip(across(one.x[kept]), up(one.y[kept]), strict=True)
        path = "L".join(f"{x:.1f} {y:.1f}" for x, y in points)
        shape = "area" if one.filled else "line"
        parts.append(f'<path class="{shape} {one.style}" d="M{path}h0"/>')  # h0 draws a lone point
    parts.append(_text((_LEFT + _WIDTH - _RIGHT) / 2, height - 5, x_label, "middle"))
    svg = _svg(parts, height, f"{y_label} against {x_label}")
    return (_legend(y_label, [(s.name, s.style) for s in series]) if legend else "") + svg


def paired_bars(labels: Sequence[str], left: Floats, right: Floats) -> str:
    """The two sides' shares of each label, one bar above the other."""
    start, step = 150, 19
    scale = (_WIDTH - start - 112) / max(left.max(), right.max())
    parts = []
    for row, (label, *shares) in enumerate(zip(labels, left, right, strict=True)):
        y = row * step
        parts.append(_text(start - 8, y + 11, visible(label, 20), "end"))
        for offset, style, share in zip((0, 7), ("first", "second"), shares, strict=True):
            size = f'width="{share * scale:.1f}" height="7"'
            parts.append(f'<rect class="{style}" x="{start}" y="{y + offset}" {size}/>')
        both = " / ".join(f"{share:.1%}" if share else "0" for share in shares)
        parts.append(_text(start + max(shares) * scale + 6, y + 11, both, "start"))
    title = "share of events"
    legend = _legend(title, [("left", "first"), ("right", "second")])
    return legend + _svg(parts, step * len(labels), f"{title} by symbol")


def signed_bars(amounts: Mapping[str, float], style: str, title: str) -> str:
    """A bar for each name, to the right if positive. `style` is the format of the numbers."""
    start, step = 150, 17
    low, high = min(0, *amounts.values()), max(0, *amounts.values())
    scale = (_WIDTH - start - 60) / max(high - low, 1e-9)
    parts = []
    for row, (name, amount) in enumerate(amounts.items()):
        y, x = row * step, start + (min(amount, 0) - low) * scale
        size = f'x="{x:.1f}" y="{y + 2}" width="{abs(amount) * scale:.1f}" height="11"'
        parts.append(_text(start - 8, y + 11, visible(name, 20), "end"))
        parts.append(f'<rect class="{"bad" if amount < 0 else "good"}" {size}/>')
        parts.append(_text(x + abs(amount) * scale + 6, y + 11, format(amount, style), "start"))
    return _legend(title, []) + _svg(parts, step * len(amounts), title)


def _ticks(low: float, high: float, *, whole: bool) -> Floats:
    """Up to six multiples of 1, 2 or 5 times a power of ten."""
    least = max((high - low) / 5, 1 if whole else 0)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=np.float64) * step


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(text)}</text>'


def _legend(title: str, entries: Sequence[tuple[str, str]]) -> str:
    keys = "".join(f'<span><i class="{style}"></i>{html.escape(n)}</span>' for n, style in entries)
    return f'<div class="legend"><span>{html.escape(title)}:</span>{keys}</div>'


def _svg(parts: list[str], height: int, description: str) -> str:
    frame = f'viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{html.escape(description)}"'
    return f"<svg {frame}>{''.join(parts)}</svg>"
