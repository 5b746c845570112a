"""How each column of numbers is printed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_STATISTICS = {"G", "G_corrected", "G_higher", "chi2", "F", "F_corrected", "q", "q_corrected", "t"}
_FRACTIONS = {"eta2", "partial_eta2", "omega2", "eta2_harmonic", "V", "cramers_v", "power"}


def fraction(value: float, decimals: int = 4) -> str:
    """Print a p-value or a share without its leading zero, and never as zero when it is not."""
    if 0 <= value < 10**-decimals:
        return f"<.{'0' * (decimals - 1)}1"
    return f"{value:.{decimals}f}".replace("0.", ".", 1 if abs(value) < 1 else 0)


def p_text(value: float) -> str:
    """Print what follows "p" in a sentence, such as "= .016" or "< .001"."""
    return "< .001" if value < 0.001 else "> .999" if value > 0.999 else f"= {fraction(value, 3)}"


def whole(value: float) -> str:
    return f"{value:.0f}" if math.isfinite(value) else f"{value}"


def format_column(name: Any, values: Sequence[Any]) -> list[str]:
    """Print one column; what is missing is left blank."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        return ["" if value is None or value != value else str(value) for value in values]
    numbers = array.astype(float).tolist()
    finite = [abs(value) for value in numbers if math.isfinite(value)]
    name = str(name)
    if name.startswith("pvalue"):
        texts = [fraction(value) for value in numbers]
    elif name in _FRACTIONS:
        texts = [fraction(value) if value else "0" for value in numbers]
    elif name == "correction":
        texts = [f"{value:.4f}" for value in numbers]
    elif name in _STATISTICS:
        texts = [_fixed(value, 3) for value in numbers]
    elif all(value == round(value) and value < 1e15 for value in finite):
        texts = [whole(value) for value in numbers]
    else:
        decimals = _decimals([value for value in finite if value])
        texts = [_fixed(value, decimals) for value in numbers]
    return ["" if value != value else text for value, text in zip(numbers, texts, strict=True)]


def _decimals(sizes: list[float]) -> int:
    """Give the largest value five digits, and the smallest two where that takes few more."""
    largest, smallest = (math.floor(math.log10(pick(sizes))) for pick in (max, min))
    enough = max(min(4 - largest, 3), 2 - largest, 1)
    return min(max(enough, 1 - smallest), enough + 2)


def _fixed(value: float, decimals: int) -> str:
    if not value:
        return "0"
    if math.isfinite(value) and (decimals > 8 or not 0.5 * 10**-decimals <= abs(value) < 1e13):
        return f"{value:.2e}" if decimals > 8 or abs(value) > 1 else f"{value:.0e}"
    return f"{value:.{decimals}f}"
