"""What stands in for a mosaic: a heat map for many levels, and bars for a single factor."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from anofa.design.factors import cells, level_text
from anofa.reporting.names import in_words
from anofa.reporting.plots import canvas, level_axis, shading
from anofa.reporting.plots.canvas import LITERAL, fitted
from anofa.reporting.plots.marks import Marks

# In inches: the longest side of the map, and the widest row of labels that stay upright.
_LONGEST, _WIDEST_UPRIGHT = 30.0, 8.0
_COUNT_SIZE = 8


def _count_text(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 or count == round(count) else f"{count:.1f}"


def heat_map(table: shading.ShadedTable, ax: Any) -> Axes:
    """Factors take turns between the rows and the columns, as they do in a mosaic."""
    counts, residuals, factors, title, key = table
    order = [*range(0, len(factors), 2), *range(1, len(factors), 2)]
    rows, columns = (list(map(level_text, cells(factors[side::2]))) for side in (0, 1))
    counts, residuals = (a.transpose(order).reshape(len(rows), -1) for a in (counts, residuals))
    number = canvas.text_size(_count_text(np.nanmax(counts)), _COUNT_SIZE)[0] + 0.1
    slot = level_axis.side_by_side(columns)[1]
    if slot * len(columns) > _WIDEST_UPRIGHT:
        slot = level_axis.listed(columns)[1]
    wanted = (
        max(slot, number, 0.4) * len(columns),
        max(level_axis.listed(rows)[1], 0.27) * len(rows),
    )
    is_new = ax is None
    ax = canvas.panels(ax, 1, 1, (8, 6))[0, 0]
    width, height = np.clip(wanted, (3.5, 2), _LONGEST) if is_new else canvas.inches_of(ax)
    has_room = width / len(columns) >= 0.95 * number and height / len(rows) >= 0.15
    for (y, x), residual in np.ndenumerate(residuals):
        if np.isnan(residual):
            continue
        style: dict[str, Any] = shading.tile_style(residual) | {"linewidth": 0.4}
        ax.add_patch(Rectangle((x - 0.45, y - 0.44), 0.9, 0.88, **style))
        if has_room:
            text = ax.text(x, y, _count_text(counts.item(y, x)), ha="center", va="center_baseline")
            text.set(fontsize=_COUNT_SIZE, color=shading.ink_on(residual), in_layout=False)
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    level_axis.label_levels(ax.xaxis, columns, width)
    level_axis.label_levels(ax.yaxis, rows, height)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    down, across = (in_words([factor.label for factor in factors[side::2]]) for side in (0, 1))
    ax.set_ylabel(fitted(down, height / 1.15), fontweight="bold", **LITERAL)
    ax.set_xlabel(fitted(across, width / 1.15), fontweight="bold", **LITERAL)
    ax.set_title(fitted(title, width + 1), fontsize="medium", **LITERAL)
    shading.shade_legend(ax, key)
    if is_new:
        canvas.size_around(ax, (width, height))
    return ax


def one_way_bars(table: shading.ShadedTable, expected: np.ndarray, ax: Any) -> Axes:
    """Draw each count as a bar, shaded by its residual, and a dash at what was expected."""
    counts, residuals, (factor,), title, key = table
    count, is_new = len(counts), ax is None
    width = max(level_axis.side_by_side(factor.levels)[1], 0.3) * count
    sideways = is_new and width > _WIDEST_UPRIGHT
    size = max(width, 4.4), 3.2
    if sideways:
        size = 4.6, float(np.clip(level_axis.listed(factor.levels)[1] * count, 2.4, _LONGEST))
    ax = canvas.panels(ax, 1, 1, size)[0, 0]
    size = size if is_new else canvas.inches_of(ax)
    draw = ax.barh if sideways else ax.bar
    for bar, residual in zip(draw(range(count), counts, 0.7), residuals, strict=True):
        bar.set(**shading.tile_style(np.nan_to_num(residual)))
    dashes = Marks(ax, "bar", 1, sideways).expected(expected)
    dashes.set_color("black")
    along, up = (ax.yaxis, ax.xaxis) if sideways else (ax.xaxis, ax.yaxis)
    level_axis.label_levels(along, factor.levels, size[sideways])
    along.set_label_text(fitted(factor.label, size[sideways]), **LITERAL)
    up.set_label_text("Observed count")
    if sideways:
        ax.set_ylim(count - 0.5, -0.5)
        ax.locator_params(axis="x", nbins=5)
    else:
        ax.set_xlim(-0.5, count - 0.5)
    canvas.tidy(ax, "x" if sideways else "y")
    ax.set_title(fitted(title, size[0] + 0.8), fontsize="medium", **LITERAL)
    shading.shade_legend(ax, key, Expected=dashes)
    if is_new:
        canvas.size_around(ax, size)
    return ax
