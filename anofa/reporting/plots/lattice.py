"""The lattice of terms, each showing its statistic and verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from anofa.errors import LimitError
from anofa.reporting.numbers import p_text
from anofa.reporting.plots import canvas
from anofa.reporting.plots.canvas import LITERAL, wrapped

_MAX_TERMS = 127
_SIGNIFICANT = {"facecolor": canvas.BLUE, "edgecolor": canvas.BLUE}
_NOT_SIGNIFICANT = {"facecolor": "#F2F2F2", "edgecolor": "0.55"}
_UNTESTED = {"facecolor": "white", "edgecolor": "0.55", "linestyle": ":"}


class Node(NamedTuple):
    factors: Sequence[str]
    statistic: float
    pvalue: float


def lattice_plot(nodes: Sequence[Node], symbol: str, title: str, alpha: float, ax: Any) -> Axes:
    if len(nodes) > _MAX_TERMS:
        raise LimitError(
            f"A lattice of {len(nodes):,} terms cannot be read (the limit is {_MAX_TERMS}); fit "
            "lower-order terms, as in '(A + B + C)**2'."
        )
    degrees = sorted({len(node.factors) for node in nodes})
    layers = [[node for node in nodes if len(node.factors) == degree] for degree in degrees]
    texts = {id(node): _text(node, symbol) for node in nodes}
    letters = max(len(line) for text in texts.values() for line in text.split("\n"))
    heights = [max(texts[id(node)].count("\n") for node in layer) + 2.0 for layer in layers]
    widest, gap = max(map(len, layers)), 2.6
    tall = sum(heights) + gap * (len(layers) - 1)
    size = max(widest * (0.08 * letters + 0.25), 5.5), 0.165 * tall + 1.0
    ax = canvas.panels(ax, 1, 1, size)[0, 0]
    inches = ax.figure.get_size_inches() * ax.get_position().size / (0.775, 0.77)
    font = 8.5 * min(1, inches[0] / size[0], inches[1] / size[1])
    half = min(0.46, (0.08 * letters + 0.2) * widest / size[0] / 2)
    top = 0.0
    placed: list[tuple[Node, float]] = []
    for layer, height in zip(layers, heights, strict=True):
        step = min(widest / len(layer), 2)
        above, placed = placed, []
        for i, node in enumerate(layer):
            x = widest / 2 + (i - (len(layer) - 1) / 2) * step
            significant = node.pvalue < alpha
            for other, other_x in above:
                if set(other.factors) < set(node.factors):
                    colour, width = (canvas.BLUE, 1.0) if significant else ("0.78", 0.6)
                    ends = [other_x, x], [top - gap, top]
                    ax.plot(*ends, color=colour, linewidth=width, zorder=1 + significant / 2)
            style: dict[str, Any] = _SIGNIFICANT if significant else _NOT_SIGNIFICANT
            style = _UNTESTED if math.isnan(node.pvalue) else style
            ax.add_patch(Rectangle((x - half, top), 2 * half, height, zorder=2, lw=0.8, **style))
            ink = "white" if significant else "0.15"
            centred = {"ha": "center", "va": "center", **LITERAL}
            ax.text(x, top + height / 2, texts[id(node)], color=ink, fontsize=font, **centred)
            placed.append((node, x))
        top += height + gap
    ax.set(xlim=(0, widest), ylim=(tall + 0.3, -0.3))
    ax.set_axis_off()
    level = f"{alpha:g}".removeprefix("0")
    keys: dict[str, Any] = {f"p < {level}": _SIGNIFICANT, f"p ≥ {level}": _NOT_SIGNIFICANT}
    if any(math.isnan(node.pvalue) for node in nodes):
        keys["not tested"] = _UNTESTED
    handles = [Patch(**style) for style in keys.values()]
    canvas.legend(ax, handles, list(keys), "", loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    ax.set_title(wrapped(title, int(size[0] * 11)), fontsize="medium", **LITERAL)
    return ax


def _text(node: Node, symbol: str) -> str:
    name = "\n× ".join(wrapped(factor, 14) for factor in node.factors)
    if len(" × ".join(node.factors)) <= 13:
        name = name.replace("\n", " ")
    if math.isnan(node.pvalue):
        return f"{name}\nnot tested"
    return f"{name}\n{symbol} = {node.statistic:.1f}\np {p_text(node.pvalue)}"
