"""The cells of a grid: counts, perhaps with a percentage or a mark beside them."""

from __future__ import annotations

import re

from anofa.files.numerals import looks_like_number, with_plain_digits

_BRACKETED = re.compile(r"(?:[nN] ?= ?)?(.{1,30}?)\s?[(\[] ?(?:[nN] ?= ?)?(.{1,30}?) ?[)\]]")
_MARKS = "*†‡ᵃᵇᶜᵈ "


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and looks_like_number(cell[:-1].strip().lstrip("<"))


def count_in(cell: str) -> str | None:
    """Return the count in "10", "10*", "10 (33%)" or "33% (10)", and None if there is none."""
    cell = with_plain_digits(cell.rstrip(_MARKS))
    if looks_like_number(cell):
        return None if cell.endswith("nf") else cell  # infinity is no count
    if not (pair := _BRACKETED.fullmatch(cell)):
        return None
    outside, inside = pair[1].rstrip(_MARKS), pair[2]
    if is_percentage(outside):
        outside, inside = inside, outside
    elif re.fullmatch(r"\d+[.,]\d\d?", outside):  # a mean and its SD, or a percentage and its n
        return None
    is_pair = looks_like_number(outside) and (is_percentage(inside) or looks_like_number(inside))
    return outside if is_pair else None


def is_figure(cell: str) -> bool:
    return count_in(cell) is not None or is_percentage(cell)


def has_unmarked_brackets(cell: str) -> bool:
    """In "10 (33)", nothing says which of the two is the count."""
    return "%" not in cell and _BRACKETED.fullmatch(cell.rstrip(_MARKS)) is not None
