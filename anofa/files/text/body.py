"""Check the rows of a text file's body against its layout."""

from __future__ import annotations

import numpy as np

from anofa.files.layout.lines import Layout, is_comment, left_margin, wrong_width
from anofa.files.numerals import looks_like_number
from anofa.files.text.bits import QUOTE, SPACE
from anofa.files.text.rows import Rows, one_byte, stray_quote
from anofa.notes import Note

_COMPARED_BYTES = 12


def sift(rows: Rows, layout: Layout, name: str) -> None:
    """Leave out comments and repeated headers, and refuse a row of the wrong width."""
    for heading in layout.headings:
        for row in _rows_like(rows, heading):
            rows.kept[row] = not layout.is_repeat(rows.line(row).cells)
    most = len(layout.names)
    if layout.least_width <= rows.least_cells and rows.most_cells <= most:
        return
    suspect = rows.widths < layout.least_width
    long = np.flatnonzero(rows.widths > most)
    # A long row is sound if nothing but separators follows its last column.
    suspect[long] = rows.ends[long] - rows.cell_ends(long, most - 1) > rows.widths[long] - most
    for row in np.flatnonzero(rows.kept & suspect):
        line = rows.line(row)
        if is_comment(line.cells, layout.least_width):
            rows.kept[row] = False
        elif len(line.cells) < layout.least_width or any(line.cells[most:]):
            raise wrong_width(line, layout.least_width, name)


def _rows_like(rows: Rows, heading: list[str]) -> np.ndarray:
    """Find the rows that begin as the heading does, to spare splitting all the others."""
    data, column = rows.data, left_margin(heading)
    text = heading[column].split('"')[0].encode()
    places, first = rows.starts, rows.first_bytes
    if column:
        places = rows.cell_ends(np.flatnonzero(rows.widths > column), column - 1) + 1
        first = data[places]
    if (padding := first <= QUOTE).any():  # a quotation mark, or a space
        places = places + padding
        first = data.take(places, mode="clip")
    places = places[(first == text[0]) | (first == SPACE)] if text else places
    while (spaced := data.take(places, mode="clip") == SPACE).any():
        places = places + spaced
    for offset, byte in enumerate(text[:_COMPARED_BYTES]):
        if not len(places):
            return places
        places = places[data.take(places + offset, mode="clip") == byte]
    after = data.take(places + len(text), mode="clip")
    places = places[(after <= QUOTE) | (after == ord(one_byte(rows.sep)))]
    found = np.searchsorted(rows.ends, places).clip(max=len(rows.ends) - 1)
    return found[rows.kept[found]]


def swallowed_rows_notes(rows: Rows, layout: Layout, name: str) -> list[Note]:
    """Look for two stray marks, such as ditto marks, that happen to pair up across rows."""
    sep, notes = one_byte(rows.sep), list[Note]()
    if not rows.has_tall_rows:
        return []
    heights = np.diff(rows.numbers, append=rows.next_line)
    for row in np.flatnonzero(rows.kept & (heights > 1)):
        text, width = rows.text(row), rows.widths[row]
        if width < 2 or text.count(sep) < 2 * (width - 1):
            continue
        lines = [line.split(sep) for line in text.split("\n") if line.strip()]
        if any(len(cells) != width for cells in lines):
            continue
        verdict = _are_rows(lines, layout)
        if verdict:
            raise stray_quote(rows.numbers[row], name)
        if verdict is None and not notes:
            finding = (
                f"A quoted cell on line {rows.numbers[row]} of {name} holds {len(lines)} lines "
                "that could be rows. If they are, remove its quotation marks."
            )
            notes.append(Note("file-layout", finding))
    return notes


def _are_rows(lines: list[list[str]], layout: Layout) -> bool | None:
    """Compare the lines inside a quotation with the rows of data; None if that settles nothing."""
    verdict = None
    for position, cells in enumerate(zip(*lines, strict=True)):
        if any('"' in cell for cell in cells):
            continue
        known = set(layout.sampled(position))
        filled = [cell.strip() for cell in cells if cell.strip()]
        numbers = sum(map(looks_like_number, filled))
        if numbers and numbers < len(filled) and all(map(looks_like_number, known - {"", "NA"})):
            return False
        if len(filled) > 1 and (numbers == len(filled) or known.issuperset(filled)):
            verdict = True
    return verdict
