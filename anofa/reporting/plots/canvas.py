"""What all figures share: colours, panels, and text that is never read as mathematics."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from anofa.errors import OptionError
from anofa.reporting.escaping import plain

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE = "#0072B2", "#D55E00"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvPX<>*h"
DASHES = ("-", "--", "-.", ":")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def wrapped(label: Any, width: int) -> str:
    text = plain(str(label))
    whole_words = max(map(len, text.split()), default=0) <= 1.5 * width
    return textwrap.fill(text, width, break_long_words=not whole_words)


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """Return a grid of axes: new, the caller's own, or made by dividing the one given."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    given = np.array(ax, dtype=object).ravel()
    if not all(isinstance(one, Axes) for one in given):
        raise OptionError(f"ax must be matplotlib axes, not a {type(ax).__name__}.")
    if len(given) == rows * columns:
        return given.reshape(rows, columns)
    if len(given) != 1 or given[0].get_subplotspec() is None:
        raise OptionError(f"This plot has {rows * columns} panels; give that many axes, or none.")
    first = given[0]
    grid = first.get_subplotspec().subgridspec(rows, columns)
    first.set_subplotspec(grid[0])
    others = [first.figure.add_subplot(grid[i]) for i in range(1, rows * columns)]
    return np.array([first, *others], dtype=object).reshape(rows, columns)


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.5", alpha=0.18, linewidth=0.7)
    ax.set_axisbelow(True)


def legend(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str, **where: Any
) -> None:
    # Labels go in afterwards, since matplotlib hides those that start with an underscore.
    box = ax.legend(handles, ["x"] * len(handles), title=title, frameon=False, **where)
    box.get_title().set(**LITERAL)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def caption(ax: Axes, text: str, below: Any) -> None:
    """Write small print under another piece of text."""
    ax.annotate(
        text,
        (0.5, 0),
        (0, -5),
        xycoords=below,
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="small",
        alpha=0.8,
        **LITERAL,
    )
