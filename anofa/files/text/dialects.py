"""Work out, from the first lines of a text, what separates its cells."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from anofa.files.numerals import looks_like_number

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 300
# A separator that splits no more than this share of the lines alike is only punctuation.
_LEAST_AGREEMENT = 0.2
_QUOTED = re.compile(r'(?<![^\s;|,])"(?:[^"\\]|""|\\"(?![\s;|,])|\\){0,100000}"(?![^\s;|,])')


_TITLE = re.compile(r"\n*.+\n(?:[ \t]*\n)+.+\n.")


class Dialect(NamedTuple):
    """With `aligned`, any run of spaces and tabs is one separator, and `sep` is a space."""

    sep: str
    aligned: bool = False


ALIGNED = Dialect(" ", aligned=True)


def find_dialect(text: str, sep: str | None, grid: bool) -> Dialect:
    """Choose the separator that splits the most lines into one number of cells."""
    if sep is not None and sep != " ":
        return Dialect(sep)
    plain = _QUOTED.sub("q", text) if '"' in text else text
    lines = [line for line in plain.split("\n")[:-1] if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")][:_SAMPLE_LINES] or lines[:1]
    if sep == " " or not lines:
        return _spaced(lines)
    widths = {sep: _widths(lines, sep) for sep in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda sep: _agreement(widths[sep]))
    agreement = _agreement(widths[best])
    if agreement > _LEAST_AGREEMENT:
        if _TITLE.match(plain) and best not in lines[0] and _agreement(widths[best][1:]) == 1:
            return Dialect(best)
        return ALIGNED if _better_aligned(lines, best) else Dialect(best)
    if grid or _is_spaced(lines):
        return _spaced(lines)
    return Dialect(best if agreement else ",")


def _widths(lines: list[str], sep: str) -> list[int]:
    return [line.count(sep) + 1 for line in lines if line.strip(sep + " ")]


def _usual(widths: list[int]) -> int:
    return Counter(width for width in widths if width > 1).most_common(1)[0][0]


def _agreement(widths: list[int]) -> float:
    return widths.count(_usual(widths)) / len(widths) if max(widths, default=0) > 1 else 0


def _has_number(line: str) -> bool:
    return any(map(looks_like_number, line.split()))


def _better_aligned(lines: list[str], sep: str) -> bool:
    """Say whether the separator is only a decimal comma, or a tab among spaces."""
    words = [len(line.split()) for line in lines]
    if _agreement(words) <= _LEAST_AGREEMENT:
        return False
    if sep != "\t":
        in_numbers = re.search(rf"(?<!\d){re.escape(sep)}|{re.escape(sep)}(?!\d)", "\n".join(lines))
        return not in_numbers and _agreement(words) > _agreement(_widths(lines, sep))
    table = [line for line, count in zip(lines, words, strict=True) if count == _usual(words)]
    shapes = [tuple(len(cell.split()) for cell in line.split("\t")) for line in table]
    if len(table) < 0.8 * len(lines) and len(table) < len(lines) - 1:
        return False
    if len(table) < len(lines) and _agreement(_widths(lines, sep)) == 1:
        return False
    # A title can have as many words as the table has columns.
    is_title = len(lines) > 2 and "\t" not in lines[0] and not _has_number(lines[1])
    if is_title and _has_number(lines[2]) and _agreement(_widths(lines[1:], sep)) == 1:
        return False
    if len(set(map(len, shapes))) > 1:
        return True
    # Every line has as many tabs. Spaces then separate only if they stand between numbers.
    cells = (cell.split() for line in table[1:] for cell in line.split("\t"))
    crowded = [cell for cell in cells if len(cell) > 1]
    if any(
        all(map(looks_like_number, cell)) and not looks_like_number(" ".join(cell))
        for cell in crowded
    ):
        return len(table) == len(lines)
    uneven = len(set(shapes)) > 1 and len(table) == len(lines)
    padded = any(re.search(r"\S  +\S| \t|\t ", line) for line in table)
    return uneven and padded


def _is_spaced(lines: list[str]) -> bool:
    """Tell columns that spaces separate from a single column of phrases."""
    words = [len(line.split()) for line in lines]
    if len(set(words[1:])) == 1 and words[0] > 1 and words[1] - words[0] in (0, 1):
        return True
    if not _spaced(lines).aligned:
        return True
    if _agreement(words) < 0.5:
        return False
    usual = _usual(words)
    rows = [line for line, count in zip(lines, words, strict=True) if count == usual]
    numbered = sum(map(_has_number, rows))
    is_heading = words[0] == 1 and numbered == len(rows)  # above "18 to 24" and the like
    return 2 * numbered >= len(rows) and not is_heading


def _spaced(lines: list[str]) -> Dialect:
    """A program that writes one space between cells leaves two around an empty cell."""
    words = {len(line.split()) for line in lines}
    one_width = len({line.count(" ") for line in lines}) == 1
    if one_width and len(words) > 1 and "" not in lines[0].split(" "):
        return Dialect(" ")
    return ALIGNED
