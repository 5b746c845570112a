"""The interaction plot: the first factor along x, the second by colour, the rest in panels."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FormatStrFormatter, MaxNLocator, NullLocator

from anofa.errors import LimitError
from anofa.reporting.plots import canvas
from anofa.reporting.plots.canvas import LITERAL, wrapped

_MAX_PANELS = 48
_MAX_POINTS = 5000


def interaction_plot(
    estimates: pd.DataFrame, ax: Any, kind: str, ylabel: str, bars: str, scale: str
) -> Any:
    """`scale` is "count" (from zero), "arcsine" or "linear"; `bars` says what error bars are."""
    index = estimates.index
    names = [str(name) for name in index.names]
    levels = [index.get_level_values(depth).unique().tolist() for depth in range(index.nlevels)]
    ticks, series = levels[0], levels[1] if len(levels) > 1 else [None]
    facets = list(itertools.product(*levels[2:]))
    if len(facets) > _MAX_PANELS or len(estimates) > _MAX_POINTS:
        raise LimitError(
            f"That is {len(estimates):,} points in {len(facets):,} panels, too many to read; name "
            "fewer factors, as in plot('A*B')."
        )
    values = estimates[["estimate", "lower", "upper"]].to_numpy()
    values = values.reshape(len(ticks), len(series), len(facets), 3)
    columns = len(levels[-1]) if len(levels) > 3 and len(levels[-1]) <= 4 else _columns(len(facets))
    rows = math.ceil(len(facets) / columns)
    slot = min(max(0.09 * max(len(str(tick)) for tick in ticks), 0.13 * len(series), 0.45), 1.3)
    width = min(max(4.4 if len(facets) == 1 else 2.7, slot * len(ticks) + 0.4), 14 / columns)
    height = (2.9 if rows == 1 else 2.3) + 1.3 * (not _letters_that_fit(ticks, width))
    size = width * columns + 0.9 + 1.3 * (len(series) > 1), 1.1 + height * rows
    given = np.size(np.array(ax, dtype=object)) == len(facets) and ax is not None
    if given:
        rows, columns = np.shape(ax) if np.ndim(ax) == 2 else (1, len(facets))
    grid = canvas.panels(ax, rows, columns, size)
    drawn = grid.ravel()[: len(facets)]
    for spare in grid.ravel()[len(facets) :]:
        spare.remove()
    limits = _limits(values, scale, kind)
    for number, (panel, facet) in enumerate(zip(drawn, facets, strict=True)):
        handles = [
            _series(panel, values[:, j, number], j, len(series), kind) for j in range(len(series))
        ]
        _x_axis(panel, ticks, width if ax is None else panel.bbox.width / panel.figure.dpi)
        _y_axis(panel, limits, scale)
        titles = (wrapped(f"{n}: {level}", 30) for n, level in zip(names[2:], facet, strict=True))
        panel.set_title("\n".join(titles), fontsize="medium", **LITERAL)
        if number % columns:
            panel.tick_params(labelleft=False)
        else:
            panel.set_ylabel(wrapped(ylabel, 32), **LITERAL)
        if number + columns >= len(facets):
            panel.set_xlabel(wrapped(names[0], 40), **LITERAL)
    if len(series) > 1:
        labels = [wrapped(level, 18) for level in series]
        where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": 1 + len(series) // 16}
        canvas.legend(drawn[columns - 1], handles, labels, wrapped(names[1], 18), **where)
    if ax is None and len(drawn) > 1:
        drawn[0].figure.supxlabel(f"Error bars: {bars}", fontsize="small", alpha=0.8)
    else:
        last = drawn[(rows - 1) * columns]
        canvas.caption(last, wrapped(f"Error bars: {bars}", int(width * 14)), last.xaxis.label)
    return drawn[0] if len(drawn) == 1 else grid if grid.size == len(drawn) else drawn


def _columns(facets: int) -> int:
    return facets if facets <= 3 else 2 if facets == 4 else 3 if facets in (5, 6, 9) else 4


def _series(ax: Axes, values: np.ndarray, number: int, count: int, kind: str) -> Any:
    estimate, lower, upper = values.T
    step = 0.8 / count if kind == "bar" else min(0.1, 0.5 / count)
    x = np.arange(len(values)) + (number - (count - 1) / 2) * step
    arms = np.maximum([estimate - lower, upper - estimate], 0)
    colour = canvas.COLOURS[number % len(canvas.COLOURS)]
    if kind == "bar":
        return ax.bar(
            x,
            estimate,
            step * 0.92,
            yerr=arms,
            color=colour,
            hatch=("", "//", "..")[number // len(canvas.COLOURS) % 3],
            error_kw={"capsize": 3, "elinewidth": 1, "ecolor": "0.25"},
        )
    return ax.errorbar(
        x,
        estimate,
        arms,
        color=colour,
        marker=canvas.MARKERS[number % len(canvas.MARKERS)],
        linestyle=canvas.DASHES[number % len(canvas.DASHES)] if kind == "line" else "none",
        markersize=5.5,
        linewidth=1.4,
        elinewidth=1,
        capsize=3,
    )


def _letters_that_fit(ticks: list[Any], inches: float) -> int:
    """Return the letters in a line of a level's label, or 0 if the labels must slant."""
    letters = int(inches / len(ticks) / 0.085)
    longest = max(len(word) for tick in ticks for word in f"{tick} .".split())
    return letters if max(longest, *(len(str(tick)) / 4 for tick in ticks)) <= letters else 0


def _x_axis(ax: Axes, ticks: list[Any], inches: float) -> None:
    letters, style = _letters_that_fit(ticks, inches), dict(LITERAL)
    if not letters:
        letters = 24
        style |= {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(ticks)), [wrapped(tick, letters) for tick in ticks], **style)
    ax.set_xlim(-0.55, len(ticks) - 0.45)


def _limits(values: np.ndarray, scale: str, kind: str) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    from_zero = kind == "bar" or scale == "count"
    if from_zero:
        low, high = min(low, 0), max(high, 0)
    pad = 0.06 * (high - low or 1)
    if scale == "arcsine":
        return max(low - pad, 0), min(high + pad, 1)
    return 0 if from_zero and not low else low - pad, high + pad


def _to_angle(proportion: Any) -> Any:
    return np.arcsin(np.sqrt(np.clip(proportion, 0, 1)))


def _to_proportion(angle: Any) -> Any:
    return np.sin(angle) ** 2


def _y_axis(ax: Axes, limits: tuple[float, float], scale: str) -> None:
    canvas.tidy(ax)
    if scale == "arcsine":
        ax.set_yscale("function", functions=(_to_angle, _to_proportion))
        marks = np.asarray(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(*limits))
        ax.yaxis.set_major_locator(FixedLocator(marks[(marks >= 0) & (marks <= 1)].tolist()))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set_ylim(limits)
