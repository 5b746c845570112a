"""Choose the figure that can show which cells depart from a model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from anofa.design.factors import Factor
from anofa.errors import LimitError
from anofa.reporting.plots import canvas, heatmap, mosaic, shading

_MAX_TILES, _MAX_FACTORS = 2000, 6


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
    """`kind` is "mosaic", "heatmap" or "auto"; `key` says what the residuals are."""
    orders = list(map(canvas.level_order, factors))
    counts, expected, residuals = (a[np.ix_(*orders)] for a in (counts, expected, residuals))
    factors = [
        factor._replace(levels=tuple(factor.levels[i] for i in order))
        for factor, order in zip(factors, orders, strict=True)
    ]
    table = shading.ShadedTable(counts, residuals, factors, title, key)
    if kind == "auto" and counts.ndim == 1:
        return heatmap.one_way_bars(table, expected, ax)
    if kind == "mosaic" or (kind == "auto" and mosaic.is_readable(counts, factors, ax)):
        return mosaic.mosaic_plot(table, ax)
    return heatmap.heat_map(table, ax)
