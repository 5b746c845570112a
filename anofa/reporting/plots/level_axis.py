"""The axis along which the levels of a factor lie: how much room their labels need."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axis import Axis

from anofa.reporting.plots import canvas
from anofa.reporting.plots.canvas import LITERAL, wrapped

# Inches between two labels side by side, and between two that lie one above the other.
_BESIDE, _ABOVE = 0.14, 0.05
_MOST_LINES = 3
_LISTED_LETTERS = 30


def side_by_side(levels: Sequence[Any]) -> tuple[list[str], float]:
    """Break labels that stand in a row; return them, and the inches that each needs."""
    longest = max(len(str(level)) for level in levels)
    labels = [wrapped(level, max(10, longest // _MOST_LINES + 4)) for level in levels]
    return labels, canvas.largest(labels)[0] + _BESIDE


def listed(levels: Sequence[Any]) -> tuple[list[str], float]:
    """Wrap labels that are stacked vertically; return them, and the height that each needs."""
    labels = [wrapped(level, _LISTED_LETTERS) for level in levels]
    return labels, canvas.largest(labels)[1] + _ABOVE


def label_levels(axis: Axis, levels: Sequence[Any], inches: float) -> None:
    """Label the positions 0, 1, ...; turn the labels if need be, and at worst skip some."""
    labels, needed = listed(levels)
    style = dict(LITERAL)
    if axis is axis.axes.xaxis:
        upright, width = side_by_side(levels)
        # Turning gains little for a label as short as a number.
        if width * len(levels) <= 1.001 * inches or width < 2 * needed:
            labels, needed = upright, width
        else:
            style["rotation"] = 90
    step = max(math.ceil(len(levels) * needed / inches - 1e-6), 1)
    axis.set_ticks(range(0, len(levels), step), labels[::step], **style)
