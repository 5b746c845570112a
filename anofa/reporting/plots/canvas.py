"""What all figures share: colours, panels, sizes, and text that is never read as mathematics."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from anofa.design.factors import Factor
from anofa.errors import OptionError
from anofa.reporting.escaping import plain

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE = "#0072B2", "#D55E00"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvPX<>*h"
DASHES = ("-", "--", "-.", ":")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Only a longer word, such as a web address, is ever broken.
_LONGEST_WORD = 40
# Inches for labels and legends to be laid out in, before a figure is cut to what they need.
_TRIAL_MARGIN = 12


def wrapped(label: Any, width: int) -> str:
    """Break a label between its words."""
    words = re.sub(rf"\S{{{_LONGEST_WORD}}}(?=\S)", r"\g<0> ", plain(str(label)))
    return textwrap.fill(words, width, break_long_words=False, break_on_hyphens=False)


def text_size(text: str, size: float | str = "medium") -> tuple[float, float]:
    """Measure the width and the height of a text, in inches."""
    font, lines = FontProperties(size=size), text.split("\n")
    width = max(text_to_path.get_text_width_height_descent(s, font, False)[0] for s in lines)
    # Hinting widens letters a little on a screen.
    return 1.05 * width / 72, 1.25 * len(lines) * font.get_size_in_points() / 72


def largest(texts: Iterable[str], size: float | str = "medium") -> tuple[float, float]:
    width, height = np.max([text_size(text, size) for text in texts], axis=0)
    return float(width), float(height)


def fitted(text: str, inches: float, size: float | str = "medium") -> str:
    """Break each line of a text so that it is no wider than this, if its words allow."""
    lines = []
    for line in text.split("\n"):
        letters = max(len(line), 1)
        while letters > 8 and text_size(wrapped(line, letters), size)[0] > inches:
            letters = int(0.9 * letters)
        lines.append(wrapped(line, letters))
    return "\n".join(lines)


def inches_of(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def size_around(ax: Axes, panel: tuple[float, float], rows: int = 1, columns: int = 1) -> None:
    """Size a new figure so that each panel has these inches, whatever surrounds it."""
    figure: Any = ax.figure
    grid = np.array([columns, rows])
    figure.get_layout_engine().set(wspace=0, hspace=0, w_pad=0.07, h_pad=0.07)
    figure.set_size_inches(grid * np.add(panel, 2) + _TRIAL_MARGIN)
    # What hangs over the end of an axis moves as the axis shrinks, hence the second pass.
    for _ in range(2):
        figure.get_layout_engine().execute(figure)
        figure.set_size_inches(figure.get_size_inches() + grid * np.subtract(panel, inches_of(ax)))


def _natural_key(level: str) -> list[Any]:
    """Sort text by the numbers in it: "day 2" before "day 10", and "-5" before "0.5"."""
    number = r"((?:(?<![^\s(\[])-)?\d+(?:,\d{3}(?!\d))*(?:\.\d+)?)"
    pieces = enumerate(re.split(number, level))
    return [float(piece.replace(",", "")) if i % 2 else piece for i, piece in pieces]


def level_order(factor: Factor) -> list[int]:
    """Return the positions of the levels as a figure shows them; a chosen order is kept."""
    positions = list(range(len(factor.levels)))
    if factor.order_chosen or not all(isinstance(level, str) for level in factor.levels):
        return positions
    return sorted(positions, key=lambda position: _natural_key(factor.levels[position]))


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


def tidy(ax: Axes, grid: Any = "y") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis=grid, color="0.5", alpha=0.18, linewidth=0.7)
    ax.set_axisbelow(True)


def legend(
    owner: Any, handles: Sequence[Any], labels: Sequence[str], title: str, **where: Any
) -> None:
    """Give axes, or a figure, a legend."""
    # Labels go in afterwards, since matplotlib hides those that start with an underscore.
    box = owner.legend(handles, ["x"] * len(handles), title=title, frameon=False, **where)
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
