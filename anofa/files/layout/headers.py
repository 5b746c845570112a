"""Find the line that names the columns, or notice that there is none."""

from __future__ import annotations

from collections import Counter

from anofa.errors import DataError
from anofa.files.layout.lines import Line, first_block, left_margin, quote, without_blank_end
from anofa.files.layout.profiles import MOST_COLUMNS_JUDGED, Profile, profiles
from anofa.files.numerals import looks_like_number, rough_number
from anofa.messages import Text
from anofa.notes import Note, warn

HEADER_SEARCH = 100


def header_position(lines: list[Line]) -> int:
    """Return the first line with the usual number of filled cells, or nearly so and no numbers."""
    filled = [sum(map(bool, line.cells)) for line in lines]
    words = [not any(map(looks_like_number, line.cells[:MOST_COLUMNS_JUDGED])) for line in lines]
    table = [at for at, line in enumerate(lines) if not _is_remark(line)][::-1] or [0]
    usual = Counter(filled[at] for at in table).most_common(1)[0][0]
    width = Counter(len(lines[at].cells) for at in table).most_common(1)[0][0]
    margin = min(left_margin(line.cells) for line in lines)
    if usual == 1 and max(filled[at] for at in table) > 1:
        usual = 2
    # Words that fill a line, above rows with numbers, are surely the header.
    sure = [
        words[at] and filled[at] >= usual and _mostly_numbers(words[at + 1 :][:8])
        for at in range(len(lines) - 1)
    ] + [False]
    for at, line in enumerate(lines[:HEADER_SEARCH]):
        above_header = at + 2 < len(lines) and sure[at + 1] and not words[at + 2]
        if _is_remark(line):
            names_columns = len(line.cells) == width + 1 and line.cells[0] == "#"
            if names_columns and at + 1 < len(lines) and not words[at + 1] and words[at]:
                return at
            if filled[at] < usual or len(line.cells) != width or above_header:
                continue
        if above_header and _is_title(lines[at:], filled[at] < usual, width):
            continue
        if filled[at] < usual and _leads_to_header(filled[at:], words[at:], sure[at:], usual):
            continue
        unnamed_first = not any(line.cells[: margin + 1]) and filled[at] == usual - 1
        if filled[at] >= usual or unnamed_first or (words[at] and filled[at] > max(usual / 2, 1)):
            return at
    return 0


def _mostly_numbers(words: list[bool]) -> bool:
    return 4 * sum(words) <= len(words)


def _is_remark(line: Line) -> bool:
    return line.cells[0].startswith("#") and line.cells[0][1:2] in ("", " ", "#")


def _leads_to_header(filled: list[int], words: list[bool], sure: list[bool], usual: int) -> bool:
    """Say whether only scraps of text lie between here and a sure header."""
    at = next((at for at, count in enumerate(filled) if count >= usual), 0)
    return at > 1 and sure[at] and all(words[:at]) and not words[at + 1]


def _is_title(lines: list[Line], shorter: bool, width: int) -> bool:
    """Say whether the first line is a title; with separators in it, it can look like a header."""
    title, below, first_row = lines[:3]
    if len(title.cells) <= width and sum(map(bool, title.cells)) > sum(map(bool, below.cells)):
        return False
    double_spaced = len(lines) > 3 and not (first_row.follows(below) or lines[3].follows(first_row))
    apart = not below.follows(title) and not double_spaced
    return shorter or apart or len(title.cells) != len(below.cells)


def without_comment_mark(header: Line, body: list[Line]) -> Line:
    """Remove the # that numpy.savetxt puts before the column names."""
    is_marked = header.cells[0] == "#" and len(header.cells) == len(body[0].cells) + 1
    return header._replace(cells=header.cells[1:]) if is_marked else header


def has_row_names(header: Line, body: list[Line], sep: str) -> bool:
    """R's write.table names the rows, and gives that column no header cell."""
    if any(len(line.cells) != len(header.cells) + 1 for line in body):
        return False
    firsts = {line.cells[0] for line in body}
    if len(firsts) < len(body) or not any(line.cells[-1] for line in body):
        return False
    if header.quoted and all(line.quoted for line in body):
        return True
    # Without quotes, a decimal comma or a separator in a value looks the same.
    return sep in " \t" or (sep != "," and all(map(str.isdigit, firsts)))


def check_header(header: Line, body: list[Line], name: str) -> list[Note]:
    """Refuse a header that is plainly a row of data, and warn of one that may be."""
    cells = without_blank_end(header.cells)
    if all(map(looks_like_number, filter(None, cells))):
        finding = f"Line {header.number} of {name} holds numbers, not column names. "
        raise DataError(finding + Text("Add a header line, or set `header=` or `sep=`."))
    body = first_block(body)
    others = [line for line in body if without_blank_end(line.cells) != cells]
    signs = [_sign(cell, column) for cell, column in zip(cells, profiles(others), strict=False)]
    often = len(body) - len(others) > max(2, len(body) / 4)
    if "name" in signs and not often:
        return []
    start = f"Line {header.number} of {name} ({quote(header)})"
    advice = Text("Add a header line, or, if this is one, set `header={line}`.", line=header.number)
    if often or signs.count("level") > (0 if "value" in signs else 1):
        raise DataError(f"{start} is a row of data, not column names. " + advice)
    if "value" in signs or "level" in signs:
        finding = f"{start} was taken as the column names, but looks like a row of data."
        return [warn(Note("file-layout", finding, advice))]
    return []


def _sign(cell: str, column: Profile) -> str | None:
    """Say what the cell above a column seems to be: its "name", a "level" or a "value" of it."""
    if not cell or not column.size:
        return None
    if column.is_numeric:
        if not looks_like_number(cell):
            return None if cell in column.absent else "name"
        values = [rough_number(text) for text in column.counts]
        low, high = min(values), max(values)
        reach = 2 * (high - low) or abs(high)
        return "value" if low - reach <= rough_number(cell) <= high + reach else "name"
    if cell in column.counts:
        # A tick box is named for the one answer that it can hold.
        return "level" if len(column.counts) > 1 else None
    return "name" if column.is_settled else None
