"""What the formats for paper share: fitting a table to the width of a page."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from anofa.reporting.formats.page import Column, Page, text_width

# Longer labels, and longer heads, are broken between words.
LABEL_LETTERS = 28
_HEAD_LETTERS = 7


def lines_of(text: str, letters: int) -> list[str]:
    return textwrap.wrap(text, letters, break_long_words=False, break_on_hyphens=False) or [""]


def head_letters(column: Column) -> int:
    """Return the length at which a column's head is broken."""
    widest = min(max(map(text_width, column.cells), default=0), LABEL_LETTERS)
    # The user's levels may have many words, which should not make a tower.
    return max(widest, _HEAD_LETTERS, len(column.head("text")) // 3 + 2)


def digits(column: Column) -> float:
    """Estimate a column's width as a number of digits, once its labels and head are broken."""
    lines = lines_of(column.head("text"), head_letters(column))
    for cell in set(column.cells):
        lines += [cell] if column.numeric else lines_of(cell, LABEL_LETTERS)
    return max(1, *map(_digits, lines))


def _digits(text: str) -> float:
    narrow = sum(sign in " .,:;'()fijlrtI" for sign in text)
    wide = sum(sign.isupper() or sign in "mw<-×%" for sign in text)
    return text_width(text) - 0.35 * narrow + 0.55 * wide


def small_print(page: Page) -> Sequence[str]:
    """Return the facts as one paragraph, and then the notes."""
    facts = " ".join(f"{name}: {value.rstrip('.')}." for name, value in page.facts)
    return [facts, *page.notes] if facts else page.notes
