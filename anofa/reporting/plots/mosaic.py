"""The mosaic plot: a tile for each cell, its area the count and its shade the residual.

Each factor is labelled along one side. Labels that would collide are pushed apart, and a short
line leads each back to its tile. If that cannot be done, there is no readable mosaic.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.transforms import offset_copy

from anofa.design.factors import Factor
from anofa.errors import LimitError
from anofa.reporting.plots import canvas, heatmap, shading
from anofa.reporting.plots.canvas import LITERAL, fitted, wrapped

_MAX_TILES, _MAX_FACTORS = 2000, 6
_SIDES = ("left", "top", "right", "bottom")
# Only the tiles on the edge are labelled, and the eye cannot count along more than these.
_MOST_INNER_LEVELS = 8
# In inches: the lengths of a side to try, how far a label may be pushed, and its leading line.
_LENGTHS = (4.6, 5.6, 6.8, 8.0, 10.0)
_FURTHEST, _LEADER = 0.45, 0.16
_LABEL_SIZE = 9

Box = tuple[float, float, float, float]


class Labels(NamedTuple):
    """The labels of one factor; `tiles` and `places` are shares of the side's length."""

    texts: list[str]
    tiles: np.ndarray
    places: np.ndarray
    turned: bool
    pushed: float


def is_readable(counts: np.ndarray, factors: Sequence[Factor], ax: Any) -> bool:
    if max(counts.shape[1:], default=0) > _MOST_INNER_LEVELS:
        return False
    return all(labels.pushed <= _FURTHEST for labels in _plan(counts, factors, ax)[1])


def mosaic_plot(table: shading.ShadedTable, ax: Any) -> Axes:
    """Factors split the square in turn, down and then across; a NaN residual draws no tile."""
    counts, residuals, factors, title, key = table
    is_new = ax is None
    size, all_labels = _plan(counts, factors, ax)
    ax = canvas.panels(ax, 1, 1, size)[0, 0]
    for cell, (x, y, width, height) in _tiles(counts):
        if len(cell) < counts.ndim or np.isnan(residuals[cell]):
            continue
        style = shading.tile_style(residuals[cell])
        ax.add_patch(Rectangle((x, y), width, height, clip_on=False, in_layout=False, **style))
        if not counts[cell]:
            circle = {"markersize": 4, "mfc": style["facecolor"], "mec": "0.2", "mew": 0.6}
            ax.plot(x + width / 2, y + height / 2, "o", clip_on=False, **circle)
    ax.set(xlim=(0, 1), ylim=(1, 0))
    ax.set_axis_off()
    reach = dict.fromkeys(_SIDES, 0.05)
    for depth, (factor, labels) in enumerate(zip(factors, all_labels, strict=True)):
        side, name = _SIDES[depth % 4], fitted(factor.label, size[1 - depth % 2] / 1.3)
        reach[side] = _label_side(ax, side, name, labels, reach[side])
    shading.shade_legend(ax, key, reach["right"])
    pad = 72 * reach["top"] + 6
    ax.set_title(fitted(title, size[0] + 0.8), pad=pad, y=1, fontsize="medium", **LITERAL)
    if is_new:
        canvas.size_around(ax, size)
    return ax


def _tiles(
    counts: np.ndarray, cell: tuple[int, ...] = (), box: Box = (0, 0, 1, 1)
) -> Iterator[tuple[tuple[int, ...], Box]]:
    depth = len(cell)
    if depth == counts.ndim:
        return
    sums = counts[cell].reshape(counts.shape[depth], -1).sum(axis=1)
    shares = sums / sums.sum() if sums.any() else np.full(len(sums), 1 / len(sums))
    x, y, width, height = box
    start, length = (x, width) if depth % 2 else (y, height)
    # Gaps narrow with each split, and never take more than a fifth of a tile.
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


def _plan(
    counts: np.ndarray, factors: Sequence[Factor], ax: Any
) -> tuple[tuple[float, float], list[Labels]]:
    """Choose the width and the height at which the labels sit best, and place them."""
    marks: list[list[tuple[Any, float]]] = [[] for _ in factors]
    for cell, (x, y, width, height) in _tiles(counts):
        if _on_edge(cell, counts.shape):
            depth = len(cell) - 1
            centre = x + width / 2 if depth % 2 else y + height / 2
            marks[depth].append((factors[depth].levels[cell[-1]], centre))
    given = None if ax is None else canvas.inches_of(canvas.panels(ax, 1, 1, (1, 1))[0, 0])
    size = [0.0, 0.0]
    placed: dict[int, Labels] = {}
    for direction, across in enumerate((True, False)):
        depths = range(int(across), len(factors), 2)
        tries = {
            length: {depth: _placed(marks[depth], length, across) for depth in depths}
            for length in (_LENGTHS if given is None else [given[direction]])
        }
        size[direction] = min(tries, key=lambda length: _cost(length, tries[length].values()))
        placed |= tries[size[direction]]
    return (size[0], size[1]), [placed[depth] for depth in range(len(factors))]


def _cost(length: float, sides: Collection[Labels]) -> tuple[bool, float]:
    """Weigh a longer side against labels that are pushed or turned; unreadable comes last."""
    pushed = max((labels.pushed for labels in sides), default=0)
    turned = 0.2 if any(labels.turned for labels in sides) else 0
    if pushed > _FURTHEST:
        return True, -length
    return False, pushed + turned + 0.06 * length


def _placed(marks: list[tuple[Any, float]], inches: float, across: bool) -> Labels:
    tiles = np.array([centre for _, centre in marks])

    def attempt(letters: int, turned: bool) -> Labels:
        texts = [wrapped(level, letters) for level, _ in marks]
        extents = np.array([canvas.text_size(text, _LABEL_SIZE) for text in texts])
        needed = extents[:, 0] + 0.1 if across and not turned else extents[:, 1] + 0.02
        places = _spread(tiles, needed / inches)
        pushed = np.abs(places - tiles).max() * inches if needed.sum() <= inches else np.inf
        return Labels(texts, tiles, places, turned, float(pushed))

    attempts = [attempt(18, False), attempt(8, False)] if across else [attempt(16, False)]
    attempts.append(attempt(30, across))
    good = (labels for labels in attempts if labels.pushed <= _LEADER)
    return next(good, min(attempts, key=lambda labels: labels.pushed))


def _spread(centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Move labels along a side of length 1 so that none overlap, and none moves far.

    Take from each centre the place that it would have if all were packed from the start. The
    labels are apart when what is left never falls; the nearest such sequence lies halfway
    between the running maximum from the start and the running minimum from the end.
    """
    sizes = sizes / max(sizes.sum(), 1)
    packed = np.cumsum(sizes) - sizes / 2
    slack = centres - packed
    rising = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return packed + np.clip(rising, 0, max(1 - sizes.sum(), 0))


def _label_side(ax: Axes, side: str, name: str, labels: Labels, offset: float) -> float:
    """Write the levels and the factor's name along a side; return the inches that they reach."""
    upright = side in ("left", "right")
    sign = 1 if side in ("top", "right") else -1
    edge = float(side in ("right", "bottom"))
    anchor: dict[str, Any] = {
        "ha": {"left": "right", "right": "left"}.get(side, "center"),
        "va": {"top": "bottom", "bottom": "top"}.get(side, "center"),
        **LITERAL,
    }

    def point(place: float) -> tuple[float, float]:
        return (edge, place) if upright else (place, edge)

    def out(inches: float) -> Any:
        x, y = (sign * inches, 0.0) if upright else (0.0, sign * inches)
        return offset_copy(ax.transData, ax.figure, x, y)  # type: ignore[arg-type]

    if labels.pushed > _LEADER / 4:
        line = {"arrowstyle": "-", "color": "0.45", "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
        ends = {"xycoords": out(offset - 0.03), "textcoords": out(offset + _LEADER - 0.03)}
        for tile, place in zip(labels.tiles, labels.places, strict=True):
            ax.annotate("", point(tile), point(place), arrowprops=line, in_layout=False, **ends)
        offset += _LEADER
    for text, place in zip(labels.texts, labels.places, strict=True):
        angle = 90 if labels.turned else 0
        ax.text(
            *point(place), text, transform=out(offset), size=_LABEL_SIZE, rotation=angle, **anchor
        )
    width, height = canvas.largest(labels.texts, _LABEL_SIZE)
    offset += (1.06 * width if upright or labels.turned else height) + 0.07
    angle = -90 * sign if upright else 0
    ax.text(
        *point(0.5), name, transform=out(offset), size=11, weight="bold", rotation=angle, **anchor
    )
    return offset + canvas.text_size(name, 11)[1] + 0.05


def check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > _MAX_TILES or len(shape) > _MAX_FACTORS:
        raise LimitError(
            f"A mosaic of {len(shape)} factors and {math.prod(shape):,} tiles cannot be read; name "
            f"fewer, as in plot_mosaic('A*B'). The limits are {_MAX_FACTORS} and {_MAX_TILES:,}."
        )


def cell_plot(
    counts: np.ndarray,
    expected: np.ndarray,
    residuals: np.ndarray,
    factors: Sequence[Factor],
    title: str,
    ax: Any,
    kind: str,
    key: str,
) -> Axes:
    """Draw a mosaic, or a heat map or bars in its place; `key` says what the residuals are."""
    orders = list(map(canvas.level_order, factors))
    counts, expected, residuals = (a[np.ix_(*orders)] for a in (counts, expected, residuals))
    factors = [
        factor._replace(levels=tuple(factor.levels[i] for i in order))
        for factor, order in zip(factors, orders, strict=True)
    ]
    table = shading.ShadedTable(counts, residuals, factors, title, key)
    if kind == "auto" and counts.ndim == 1:
        return heatmap.one_way_bars(table, expected, ax)
    if kind == "mosaic" or (kind == "auto" and is_readable(counts, factors, ax)):
        return mosaic_plot(table, ax)
    return heatmap.heat_map(table, ax)
