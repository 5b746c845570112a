"""The mosaic plot: a tile for each cell, its area the count and its shade the residual."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from scipy.special import chdtrc

from anofa.design.factors import Factor
from anofa.errors import LimitError
from anofa.reporting.numbers import p_text
from anofa.reporting.plots import canvas
from anofa.reporting.plots.canvas import LITERAL, wrapped

_CUTS = (-4, -2, 2, 4)
_SHADES = (canvas.ORANGE, "#F2BE96", "#E6E6E6", "#A1C9E4", canvas.BLUE)
_SHADE_LABELS = ("below −4", "−4 to −2", "−2 to 2", "2 to 4", "above 4")
_SIDES = ("left", "top", "right", "bottom")
_MAX_TILES = 2000

Box = tuple[float, float, float, float]


def mosaic_plot(
    counts: np.ndarray,
    residuals: np.ndarray,
    factors: Sequence[Factor],
    title: str,
    misfit: tuple[float, int],
    ax: Any,
) -> Axes:
    """Factors split the square in turn, down and then across; a NaN residual draws no tile."""
    if counts.size > _MAX_TILES or counts.ndim > 6:
        raise LimitError(
            f"A mosaic of {counts.ndim} factors and {counts.size:,} tiles cannot be read; name at "
            "most 6 factors, as in plot_mosaic('A*B')."
        )
    ax = canvas.panels(ax, 1, 1, (8, 6.4))[0, 0]
    marks: list[list[tuple[float, float, int]]] = [[] for _ in factors]
    for cell, (x, y, width, height) in _tiles(counts, (), (0, 0, 1, 1)):
        depth = len(cell) - 1
        if _on_edge(cell, counts.shape):
            start, length = (x, width) if depth % 2 else (y, height)
            marks[depth].append((start + length / 2, length, cell[-1]))
        if len(cell) < counts.ndim or np.isnan(residuals[cell]):
            continue
        shade = _SHADES[int(np.searchsorted(_CUTS, residuals[cell]))]
        style = _style(shade, residuals[cell] < 0)
        ax.add_patch(Rectangle((x, y), width, height, clip_on=False, **style))
        if not counts[cell]:
            centre = x + width / 2, y + height / 2
            ax.plot(*centre, "o", markersize=4, mfc=shade, mec="0.2", mew=0.6, clip_on=False)
    ax.set(xlim=(0, 1), ylim=(1, 0))
    ax.set_axis_off()
    reach = dict.fromkeys(_SIDES, 4.0)
    for depth, factor in enumerate(factors):
        side = _SIDES[depth % 4]
        reach[side] = _label_side(ax, side, factor, marks[depth], reach[side])
    handles = [Patch(**_style(shade, i < 2)) for i, shade in enumerate(_SHADES)][::-1]
    ax.legend(
        handles,
        _SHADE_LABELS[::-1],
        title="Pearson\nresidual",
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        borderaxespad=reach["right"] / 10 + 0.4,
        fontsize=10,
    )
    deviance, df = misfit
    test = f"\nG({df}) = {deviance:.1f}, p {p_text(chdtrc(df, deviance))}" if df else ""
    ax.set_title(wrapped(title, 70) + test, pad=reach["top"] + 6, y=1, fontsize="medium", **LITERAL)
    return ax


def _style(shade: str, negative: bool) -> dict[str, Any]:
    # The dashes keep the sign readable in greyscale.
    dashes = "--" if negative else "-"
    return {"facecolor": shade, "edgecolor": "0.2", "linewidth": 0.7, "linestyle": dashes}


def _tiles(
    counts: np.ndarray, cell: tuple[int, ...], box: Box
) -> Iterator[tuple[tuple[int, ...], Box]]:
    depth = len(cell)
    if depth == counts.ndim:
        return
    sums = counts[cell].reshape(counts.shape[depth], -1).sum(axis=1)
    shares = sums / sums.sum() if sums.any() else np.full(len(sums), 1 / len(sums))
    x, y, width, height = box
    start, length = (x, width) if depth % 2 else (y, height)
    gap = min(0.028 * 0.62**depth, 0.2 * length / (len(sums) - 1))
    for level, share in enumerate(shares):
        size = share * (length - gap * (len(sums) - 1))
        inner = (start, y, size, height) if depth % 2 else (x, start, width, size)
        yield (*cell, level), inner
        yield from _tiles(counts, (*cell, level), inner)
        start += size + gap


def _on_edge(cell: tuple[int, ...], shape: Sequence[int]) -> bool:
    """Say whether the tile touches the side on which its last factor is labelled."""
    depth = len(cell) - 1
    crossing = range(1 - depth % 2, depth, 2)
    return all(cell[d] == (0 if depth % 4 < 2 else shape[d] - 1) for d in crossing)


def _label_side(
    ax: Axes, side: str, factor: Factor, marks: list[tuple[float, float, int]], offset: float
) -> float:
    """Write the levels and the factor's name along a side; return how far out they reach."""
    upright = side in ("left", "right")
    points = 0.8 * (ax.bbox.height if upright else ax.bbox.width) * 72 / ax.figure.dpi
    letters = 16 if upright else max(int(points / len(marks) / 6), 6)
    labels = [wrapped(factor.levels[level], letters) for *_, level in marks]
    across = [5.8 * max(map(len, label.split("\n"))) + 4 for label in labels]
    down = [11.5 * (label.count("\n") + 1) for label in labels]
    turned = not upright and sum(across) > points
    along, out = (down, across) if upright or turned else (across, down)
    places = _spread(np.array([mark[0] for mark in marks]), np.array(along) / points)
    sign = 1 if side in ("top", "right") else -1
    edge = float(side in ("right", "bottom"))

    def write(text: str, place: float, distance: float, **style: Any) -> None:
        ax.annotate(
            text,
            (edge, place) if upright else (place, edge),
            (sign * distance, 0) if upright else (0, sign * distance),
            textcoords="offset points",
            ha={"left": "right", "right": "left"}.get(side, "center"),
            va={"top": "bottom", "bottom": "top"}.get(side, "center"),
            annotation_clip=False,
            **style,
            **LITERAL,
        )

    for label, place in zip(labels, places, strict=True):
        write(label, place, offset, fontsize=9, rotation=90 * turned)
    offset += max(out) + 3
    name = wrapped(factor.label, 50)
    write(name, 0.5, offset, fontsize=11, fontweight="bold", rotation=-90 * sign * upright)
    return offset + 15 * (name.count("\n") + 1) + 3


def _spread(centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Nudge labels apart until none overlap."""
    needed = (sizes[1:] + sizes[:-1]) / 2
    places = centres.copy()
    for _ in range(200):
        overlap = np.maximum(needed - np.diff(places), 0) / 2
        places[:-1] -= overlap
        places[1:] += overlap
    return places
