"""The lattice of terms, each showing its statistic and verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from anofa.errors import LimitError
from anofa.reporting.names import TIMES
from anofa.reporting.numbers import p_text
from anofa.reporting.plots import canvas
from anofa.reporting.plots.canvas import LITERAL, fitted, wrapped

_MAX_TERMS = 127
_SIGNIFICANT = {"facecolor": canvas.BLUE, "edgecolor": canvas.BLUE}
_NOT_SIGNIFICANT = {"facecolor": "#F2F2F2", "edgecolor": "0.55"}
_UNTESTED = {"facecolor": "white", "edgecolor": "0.55", "linestyle": ":"}
_FONT = 8.5
# The axes are measured in inches. These are the room inside a box, and the gaps between boxes.
_PADDING, _BESIDE, _BELOW = 0.14, 0.1, 0.45


class Node(NamedTuple):
    """`statistic` is printed, as in "G = 18.7"; `pvalue` is NaN for a term with no test."""

    factors: Sequence[str]
    statistic: str
    pvalue: float


def check_size(terms: int) -> None:
    if terms > _MAX_TERMS:
        raise LimitError(
            f"A lattice of {terms:,} terms cannot be read (the limit is {_MAX_TERMS}); fit "
            "lower-order terms, as in '(A + B + C)**2'."
        )


def lattice_plot(nodes: Sequence[Node], title: str, alpha: float, ax: Any) -> Axes:
    degrees = sorted({len(node.factors) for node in nodes})
    layers = [[node for node in nodes if len(node.factors) == degree] for degree in degrees]
    boxes = [canvas.largest([_text(node, alpha) for node in layer], _FONT) for layer in layers]
    box_width = max(width for width, _ in boxes) + _PADDING
    heights = [height + _PADDING for _, height in boxes]
    width = max(max(map(len, layers)) * (box_width + _BESIDE), 5)
    tall = sum(heights) + _BELOW * (len(layers) - 1)
    is_new = ax is None
    ax = canvas.panels(ax, 1, 1, (width, tall))[0, 0]
    room = (width, tall) if is_new else canvas.inches_of(ax)
    font = _FONT * min(1, room[0] / width, room[1] / tall)
    top = 0.0
    above: list[tuple[Node, float]] = []
    for layer, height in zip(layers, heights, strict=True):
        step = min(width / len(layer), 2 * box_width)
        placed = [(n, width / 2 + (i - (len(layer) - 1) / 2) * step) for i, n in enumerate(layer)]
        for node, x in placed:
            significant = node.pvalue < alpha
            line: dict[str, Any] = {"color": "0.78", "linewidth": 0.6, "zorder": 1}
            if significant:
                line = {"color": canvas.BLUE, "linewidth": 1, "zorder": 1.5}
            for other, other_x in above:
                if set(other.factors) < set(node.factors):
                    ax.plot([other_x, x], [top - _BELOW, top], **line)
            corner = x - box_width / 2, top
            ax.add_patch(
                Rectangle(corner, box_width, height, zorder=2, lw=0.8, **_style(node, alpha))
            )
            ink = "white" if significant else "0.15"
            centred = {"ha": "center", "va": "center", **LITERAL}
            ax.text(x, top + height / 2, _text(node, alpha), color=ink, fontsize=font, **centred)
        above, top = placed, top + height + _BELOW
    ax.set(xlim=(0, width), ylim=(tall + 0.02, -0.02))
    ax.set_axis_off()
    _legend(ax, nodes, alpha)
    ax.set_title(fitted(title, room[0]), fontsize="medium", **LITERAL)
    if is_new:
        canvas.size_around(ax, room)
    return ax


def _style(node: Node, alpha: float) -> dict[str, Any]:
    if math.isnan(node.pvalue):
        return _UNTESTED
    return _SIGNIFICANT if node.pvalue < alpha else _NOT_SIGNIFICANT


def _legend(ax: Axes, nodes: Sequence[Node], alpha: float) -> None:
    level = f"{alpha:g}".removeprefix("0")
    keys: dict[str, Any] = {f"p < {level}": _SIGNIFICANT, f"p ≥ {level}": _NOT_SIGNIFICANT}
    if any(math.isnan(node.pvalue) for node in nodes):
        keys["not tested"] = _UNTESTED
    handles = [Patch(**style) for style in keys.values()]
    canvas.legend(ax, handles, list(keys), "", loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)


def _text(node: Node, alpha: float) -> str:
    name = TIMES.join(node.factors)
    if len(name) > 13:
        name = "\n× ".join(wrapped(factor, 16) for factor in node.factors)
    if math.isnan(node.pvalue):
        return f"{name}\nnot tested"
    return f"{name}\n{node.statistic}\np {p_text(node.pvalue, alpha)}"
