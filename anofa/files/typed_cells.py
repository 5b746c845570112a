"""A typed cell as the text that a person would write for it."""

from __future__ import annotations

import datetime
import unicodedata

from anofa.files.numerals import number_text


def cell_text(cell: object) -> str:
    """Dates come out as 2024-03-01, so that as levels they read well and sort in time."""
    if isinstance(cell, str):
        # Accents and spaces that look the same must not make two levels.
        plain = cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\xa0", " ")
        return plain.replace("\r\n", "\n").strip()
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)
