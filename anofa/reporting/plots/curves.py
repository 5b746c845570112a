"""Power curves, and the residual and Q-Q plots of a linear model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from anofa.reporting.plots import canvas

_MOST_POINTS = 5000


def power_plot(
    nobs: np.ndarray,
    curves: Mapping[str, np.ndarray],
    target: float,
    title: str,
    ax: Any,
    name_all: bool = True,
) -> Axes:
    """Unless `name_all`, only the most powerful curves get a colour and a line of the legend."""
    is_new = ax is None
    ax = canvas.panels(ax, 1, 1, (6.8, 4))[0, 0]
    named = list(curves)
    if not name_all and len(named) > len(canvas.COLOURS):
        by_power = sorted(named, key=lambda name: -np.nansum(curves[name]))
        named = sorted(by_power[: len(canvas.COLOURS) - 1], key=named.index)
    lines = {}
    for name, power in curves.items():
        style: dict[str, Any] = {"color": "0.75", "linewidth": 0.8, "zorder": 1.5}
        if name in named:
            number = named.index(name)
            colour = canvas.COLOURS[number % len(canvas.COLOURS)]
            dashes = canvas.DASHES[number % len(canvas.DASHES)]
            style = {"color": colour, "linestyle": dashes, "linewidth": 1.7}
        (lines[name],) = ax.plot(nobs, power, **style)
    ax.axhline(target, color="0.45", linewidth=0.8, linestyle=":")
    ax.set(xlabel="Total sample size", ylabel="Power", ylim=(0, 1.02))
    ax.margins(x=0)
    ax.locator_params(axis="x", nbins=6)
    canvas.tidy(ax)
    handles, labels = [lines[name] for name in named], [canvas.wrapped(n, 26) for n in named]
    if others := [line for name, line in lines.items() if name not in named]:
        handles.append(others[0])
        labels.append(f"{len(others):,} weaker terms")
    tall = sum(canvas.text_size(label, "small")[1] + 0.06 for label in labels) + 0.4
    where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": math.ceil(tall / 6)}
    canvas.legend(ax, handles, labels, title, fontsize="small", title_fontsize="small", **where)
    if is_new:
        canvas.size_around(ax, (5.2, max(3.4, min(tall, 6.5))))
    return ax


def residual_plot(fitted: np.ndarray, residuals: np.ndarray, ax: Any) -> Axes:
    ax = canvas.panels(ax, 1, 1, (4.8, 3.8))[0, 0]
    ax.axhline(0, color="0.45", linewidth=0.8)
    _points(ax, fitted, residuals)
    ax.set(xlabel="Fitted value", ylabel="Residual")
    return ax


def qq_plot(standardized: np.ndarray, ax: Any) -> Axes:
    ax = canvas.panels(ax, 1, 1, (4.4, 4))[0, 0]
    count = len(standardized)
    offset = 3 / 8 if count <= 10 else 1 / 2
    quantiles = ndtri((np.arange(1, count + 1) - offset) / (count + 1 - 2 * offset))
    ax.axline((0, 0), slope=1, color="0.45", linewidth=0.8)
    _points(ax, quantiles, np.sort(standardized))
    ax.set(xlabel="Normal quantile", ylabel="Standardized residual")
    return ax


def _points(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    many = len(x) > _MOST_POINTS
    size, opacity = (3, 0.25) if many else (24, 0.75)
    ax.scatter(x, y, size, color=canvas.BLUE, alpha=opacity, linewidths=0, rasterized=many)
    canvas.tidy(ax)
