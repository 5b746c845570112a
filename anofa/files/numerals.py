"""Numbers as people write them, with either decimal mark and any thousands separator."""

from __future__ import annotations

import re

SPACES = " \xa0\u202f\u2009'’"
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_PLAIN = {
    ".": str.maketrans("−", "-", "," + SPACES),
    ",": str.maketrans("−,", "-.", "." + SPACES),
}


def number_pattern(decimal: str, groups: str) -> re.Pattern[str]:
    """Match a number with this decimal mark, whose thousands any of `groups` may separate."""
    whole = "[0-9]{1,300}"
    if groups:
        mark = f"[{re.escape(groups)}]"
        indian = f"[1-9][0-9]?(?:{mark}[0-9]{{2}}){{1,6}}{mark}[0-9]{{3}}"
        whole = f"(?:{whole}|[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}}){{1,6}}|{indian})"
    point = re.escape(decimal)
    digits = f"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(f"[-+−]?(?:{digits}|[Ii]nf)")


_WITH_POINT, _WITH_COMMA = number_pattern(".", "," + SPACES), number_pattern(",", "." + SPACES)


def looks_like_number(cell: str) -> bool:
    return bool(_WITH_POINT.fullmatch(cell) or _WITH_COMMA.fullmatch(cell))


def with_plain_digits(cell: str) -> str:
    """Rewrite a number that was typed in the full-width digits of East Asian keyboards."""
    plain = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return plain if plain != cell and looks_like_number(plain) else cell


def to_number(cell: str, decimal: str = ".") -> int | float:
    plain = cell.translate(_PLAIN[decimal])
    return int(plain) if plain.lstrip("+-").isdigit() and len(plain) < 20 else float(plain)


def rough_number(cell: str) -> float:
    """Read a cell that looks like a number, before the file's decimal mark is known."""
    return to_number(cell, "." if _WITH_POINT.fullmatch(cell) else ",")


def number_text(number: float) -> str:
    """Write 3.0 as '3'."""
    return repr(float(number)).removesuffix(".0")
