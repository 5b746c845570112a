"""The shades of residuals, which the mosaic and the heat map share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from anofa.design.factors import Factor
from anofa.reporting.plots import canvas

_CUTS = (-4, -2, 2, 4)
_SHADES = (canvas.ORANGE, "#F2BE96", "#E6E6E6", "#A1C9E4", canvas.BLUE)
_LABELS = ("below −4", "−4 to −2", "−2 to 2", "2 to 4", "above 4")


class ShadedTable(NamedTuple):
    """A table to draw, shaded by its residuals; `key` is the title of the legend."""

    counts: np.ndarray
    residuals: np.ndarray
    factors: list[Factor]
    title: str
    key: str


def tile_style(residual: float) -> dict[str, Any]:
    shade = _SHADES[int(np.searchsorted(_CUTS, residual))]
    # The dashes keep the sign readable in greyscale.
    dashes = "--" if residual < 0 else "-"
    return {"facecolor": shade, "edgecolor": "0.2", "linewidth": 0.7, "linestyle": dashes}


def ink_on(residual: float) -> str:
    return "0.1" if _CUTS[0] < residual <= _CUTS[-1] else "white"


def shade_legend(ax: Axes, title: str, beyond: float = 0.0, **more: Any) -> None:
    """Put the key on the right, `beyond` inches from the axes; `more` adds named entries."""
    handles = [Patch(**tile_style(residual)) for residual in (5, 3, 0, -3, -5)]
    canvas.legend(
        ax,
        [*handles, *more.values()],
        [*_LABELS[::-1], *more],
        title,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        borderaxespad=72 * beyond / 10 + 0.6,
        fontsize=10,
    )
