"""What the formats for paper share: fitting a table to the width of a page."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from anofa.design.names import STRING
from anofa.reporting.formats.page import Column, Page, text_width

# Longer labels, and longer heads, are broken between words.
LABEL_LETTERS = 28
_HEAD_LETTERS = 7
# A note tells the analyst what to type, and a paper's reader has no use for that.
_CLAUSE = re.compile(rf"(?:(?<==){STRING}|\[[^\]]*\]|\{{[^}}]*\}}|.)+?(?:[.;:] |$)", re.S)
_CODE = re.compile(
    r" \{\w+:|\b(?:[a-z_]+\(\)|(?:fit|posthoc|[CIQ])\(|anofa\.|[a-z_]+=(?! )|[Ww]rite )"
)
_IN_WORDS = {
    r"\btyp=2": "Type II",
    r"\btyp='(\w+)'": r"\1 tests",
    r"""\bweights=['"](equal|proportional)['"]""": r"\1 weights",
    r"^robust=True": "Robust inference",
    r" and are NaN in \.params: .*": ".",
    r" \(see \w+\(\)\)": "",
}


def lines_of(text: str, letters: int) -> list[str]:
    return textwrap.wrap(text, letters, break_long_words=False, break_on_hyphens=False) or [""]


def head_letters(column: Column) -> int:
    """Return the length at which a column's head is broken."""
    widest = min(max(map(text_width, column.cells), default=0), LABEL_LETTERS)
    # The user's levels may have many words, which should not make a tower.
    return max(widest, _HEAD_LETTERS, len(column.head("text")) // 3 + 2)


def digits(column: Column, letters: int = LABEL_LETTERS) -> float:
    """Estimate a column's width as a number of digits, once its labels and head are broken."""
    lines = lines_of(column.head("text"), head_letters(column))
    for cell in set(column.cells):
        lines += [cell] if column.numeric else lines_of(cell, letters)
    return max(1, *map(_digits, lines))


def _digits(text: str) -> float:
    narrow = sum(sign in " .,:;'()fijlrtI" for sign in text)
    wide = sum(sign.isupper() or sign in "mw<-×%" for sign in text)
    return text_width(text) - 0.35 * narrow + 0.55 * wide


def small_print(page: Page) -> Sequence[str]:
    """Return the facts as one paragraph, and then the notes."""
    facts = " ".join(f"{name}: {value.rstrip('.')}." for name, value in page.facts)
    notes = list(map(_without_code, page.notes))
    return [facts, *notes] if facts else notes


def _without_code(note: str) -> str:
    """Keep the finding with which a note opens, and any later clause that is not code."""
    for code, words in _IN_WORDS.items():
        note = re.sub(code, words, note)
    kept, *rest = _CLAUSE.findall(note) or [""]
    for clause in rest:
        if _CODE.search(clause):
            kept = f"{kept.rstrip('.;: ')}. "
        else:
            kept += clause
    return kept.rstrip()
