"""Find the line that names the columns, or notice that there is none."""

from __future__ import annotations

from collections import Counter

from anofa.errors import DataError, warn
from anofa.files.layout.lines import Line, first_block, left_margin, quote, without_blank_end
from anofa.files.layout.profiles import MOST_COLUMNS_JUDGED, Profile, profiles
from anofa.files.numerals import looks_like_number, rough_number

HEADER_SEARCH = 30


def header_position(lines: list[Line]) -> int:
    """Return the first line that is as full as the table, or nearly so and all words."""
    filled = [sum(map(bool, line.cells)) for line in lines]
    usual = Counter(filled[::-1]).most_common(1)[0][0]
    words = [not any(map(looks_like_number, line.cells[:MOST_COLUMNS_JUDGED])) for line in lines]
    width = Counter(len(line.cells) for line in lines[::-1]).most_common(1)[0][0]
    margin = min(left_margin(line.cells) for line in lines)
    if usual == 1 and max(filled) > 1:
        usual = 2
    for i, line in enumerate(lines[:HEADER_SEARCH]):
        remark = line.cells[0].startswith("#") and line.cells[0][1:2] in (" ", "#")
        if (remark and filled[i] < usual) or (line.cells[0] == "#" and len(line.cells) != width):
            continue
        # A title that is split at its spaces can be wider than the table.
        fullest = usual if len(line.cells) > width else max(filled[i], usual)
        follows = i + 2 < len(lines) and words[i + 1] and filled[i + 1] >= fullest
        # A title can hold separators; then the words below it, above numbers, are the header.
        if follows and not words[i + 2] and _is_title(lines[i:], filled[i] < usual, words[i:]):
            continue
        unnamed_first = not any(line.cells[: margin + 1]) and filled[i] == usual - 1
        if filled[i] >= usual or unnamed_first or (words[i] and filled[i] > max(usual / 2, 1)):
            return i
    return 0


def _is_title(lines: list[Line], shorter: bool, words: list[bool]) -> bool:
    title, below, first_row = lines[:3]
    if sum(words[2:]) > len(words[2:]) / 4:
        return False
    double_spaced = (
        not first_row.follows(below) and len(lines) > 3 and not lines[3].follows(lines[2])
    )
    apart = not below.follows(title) and not double_spaced
    return shorter or apart or len(title.cells) != len(below.cells)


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


def check_header(header: Line, body: list[Line], name: str) -> list[str]:
    """Refuse a header that is plainly a row of data, and warn of one that may be."""
    cells = without_blank_end(header.cells)
    advice = "Add a header line, or, if this is one, set header="
    if all(map(looks_like_number, filter(None, cells))):
        raise DataError(
            f"Line {header.number} of {name} holds numbers, not column names. Add a header "
            "line, or set header= or sep=."
        )
    body = first_block(body)
    others = [line for line in body if without_blank_end(line.cells) != cells]
    signs = [_sign(cell, column) for cell, column in zip(cells, profiles(others), strict=False)]
    often = len(body) - len(others) > max(2, len(body) / 4)
    if "name" in signs and not often:
        return []
    start = f"Line {header.number} of {name} ({quote(header)})"
    if often or signs.count("level") > (0 if "value" in signs else 1):
        raise DataError(f"{start} is a row of data, not column names. {advice}{header.number}.")
    if "value" in signs or "level" in signs:
        message = f"{start} was taken as the column names, but looks like a row of data."
        return [warn(f"{message} {advice}{header.number}.")]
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
