"""Recognise a level that is only the total of the others."""

from __future__ import annotations

import re
from typing import Any

from anofa.errors import warn

_TOTAL = (
    r"((grand|row|column|col|sub)[ -]?)?(totals?|totaal|total[et]|gesamt|summe|итого|合計|总计)"
)
_SURELY = re.compile(rf"\s*{_TOTAL}\s*:?\s*", re.I)
_PERHAPS = re.compile(r"\s*(all|sum|overall)\s*:?\s*", re.I)
_SUBTOTAL = re.compile(rf"(.+?)\s+{_TOTAL}", re.I)


def is_surely_total(label: Any) -> bool:
    return isinstance(label, str) and _SURELY.fullmatch(label) is not None


def is_total_label(label: Any) -> bool:
    """All and Sum count too, though they can be real levels."""
    return is_surely_total(label) or (isinstance(label, str) and bool(_PERHAPS.fullmatch(label)))


def split_subtotal(label: tuple[Any, ...]) -> tuple[Any, ...]:
    """Rewrite a pivot table's ("North Total", "") as ("North", "Total")."""
    for depth, part in enumerate(label[:-1]):
        match = isinstance(part, str) and not is_total_label(part) and _SUBTOTAL.fullmatch(part)
        if match and label[depth + 1] == "":
            return (*label[:depth], match[1], "Total", *label[depth + 2 :])
    return label


def left_out_note(factor: str, level: str) -> str:
    return warn(
        f"{factor}={level!r} is the sum of the other levels, so it is left out as a total. If it "
        "is a real level, rename it."
    )
