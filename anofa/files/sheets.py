"""Find the table among the lines of a sheet: below any title, and inside any empty columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from anofa.errors import DataError, OptionError, counted, listing, warn
from anofa.files.decoding import Line
from anofa.files.values import ValueReader, looks_like_number

_HEADER_SEARCH = 30


def columns_frame(lines: list[Line], reader: ValueReader, header: int | None) -> pd.DataFrame:
    """Read a table that has one variable a column."""
    name = reader.name
    lines = _from_header(lines, header, name)
    first = 0 if header else _header_position(lines)
    if first:
        reader.notes.append(f"Skipped {counted(first, 'line')} above the header of {name}.")
    names, body = lines[first].cells, lines[first + 1 :]
    body = [line for line in body if not _is_comment(line, names)]
    if any(line.cells == names for line in body):
        body = [line for line in body if line.cells != names]
        reader.notes.append(warn(f"The header of {name} is repeated further down, and skipped."))
    if not body:
        raise DataError(f"{name} has a header but no rows of data.")
    if _has_row_names(names, body, reader.sep):
        names = ["", *names]
    if all(map(looks_like_number, filter(None, names))) and not header:
        raise DataError(
            f"Line {lines[first].number} of {name} holds numbers, not column names. Add a header "
            "line, or set header= or sep=."
        )
    width = _filled_width(names)
    usual = Counter(len(line.cells) for line in body).most_common(1)[0][0]
    if usual > width and any(any(line.cells[width:]) for line in body):
        width = min(len(names), usual)
    rows = [_exactly(line, width, name) for line in body]
    columns = {}
    for position, cells in enumerate(zip(*rows, strict=True)):
        label = names[position]
        if label in columns:
            raise DataError(f"{name} has more than one column named {label!r}; rename them.")
        if label or any(cells):
            columns[label or f"column{position + 1}"] = cells
    return pd.DataFrame(reader.read(columns))  # type: ignore[arg-type]


def grid_frame(
    lines: list[Line],
    reader: ValueReader,
    header: int | None,
    row_names: Sequence[str] | None,
    column_names: Sequence[str] | None,
) -> pd.DataFrame:
    """Read a grid of counts into a crosstab."""
    name = reader.name
    lines = _from_header(lines, header, name)
    while lines and not any(lines[0].cells[1:]):
        lines = lines[1:]
    if len(lines) < 2:
        raise DataError(f"{name} is not a grid: it needs a line of labels and lines of counts.")
    width = max(_filled_width(line.cells) for line in lines)
    if len(lines[0].cells) == width - 1 and lines[0].cells[0]:  # R leaves out the corner
        lines = [Line(lines[0].number, ["", *lines[0].cells]), *lines[1:]]
    margin = min(next(i for i, cell in enumerate(line.cells) if cell) for line in lines)
    rows = [(line.cells + [""] * width)[margin:width] for line in lines]
    if looks_like_number(rows[0][0]):
        raise DataError(f"{name} has a number in its top left corner; label its rows and columns.")
    spanner = None
    if sum(map(bool, rows[0])) == 1 and len(rows) > 2:
        spanner, rows, lines = max(rows[0]), rows[1:], lines[1:]
    depth = len(column_names or ()) or _label_depth(rows)
    heads, body, numbers = rows[:depth], rows[depth:], [line.number for line in lines[depth:]]
    stub = len(row_names or ()) or _label_width(body)
    if not body or stub >= len(rows[0]):
        raise DataError(f"{name} has no counts beside its labels; check `rows` and `columns`.")
    found_rows, found_columns = heads[-1][:stub], [spanner or ""] * depth
    if not any(body[0][stub:]):  # pandas and R give the row factors' names a line of their own
        found_rows, found_columns = body[0][:stub], [max(head[:stub]) for head in heads]
        body, numbers = body[1:], numbers[1:]
    elif "\\" in found_rows[-1]:
        found_rows[-1], found_columns[-1] = map(str.strip, found_rows[-1].split("\\", 1))
    if not body:
        raise DataError(f"{name} has labels but no counts.")
    for number, row in zip(numbers, body, strict=True):
        for cell in row[stub:]:
            if not looks_like_number(cell):
                found = repr(cell) if cell else "a blank"
                raise DataError(
                    f"Line {number} of {name} has {found} where a count belongs. Type 0 for an "
                    "empty cell; if the file is whole, name the factors with `rows` and `columns`."
                )
    counts = reader.read({"counts": [cell for row in body for cell in row[stub:]]})["counts"]
    return pd.DataFrame(
        pd.to_numeric(counts).to_numpy().reshape(len(body), -1),
        index=_labels([row[:stub] for row in body], row_names or found_rows, name),
        columns=_labels(
            [list(labels) for labels in zip(*(head[stub:] for head in heads), strict=True)],
            column_names or found_columns,
            name,
        ),
    )


def _from_header(lines: list[Line], header: int | None, name: str) -> list[Line]:
    if not lines:
        raise DataError(f"{name} is empty.")
    if header is None:
        return lines
    kept = [line for line in lines if line.number >= header]
    if not kept:
        raise OptionError(f"header={header} is past the end of {name}.")
    return kept


def _filled_width(cells: Sequence[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def _header_position(lines: list[Line]) -> int:
    """Return the first line that is as full as the table, or nearly so and all words."""
    top = lines[: _HEADER_SEARCH + 200]
    filled = [sum(map(bool, line.cells)) for line in top]
    usual = Counter(filled[::-1]).most_common(1)[0][0]
    words = [not any(map(looks_like_number, line.cells)) for line in top]
    for i, line in enumerate(top[:_HEADER_SEARCH]):
        if line.cells[0].startswith("#") and line.cells[0][1:2] in (" ", "#") and filled[i] < usual:
            continue
        follows = i + 2 < len(top) and words[i + 1] and filled[i + 1] >= max(filled[i], usual)
        # A title can hold separators; then the words below it, above numbers, are the header.
        if follows and not any(words[i + 2 :]) and _apart(line, top[i + 1], filled[i] < usual):
            continue
        unnamed_first = not line.cells[0] and filled[i] == usual - 1
        if filled[i] >= usual or unnamed_first or (words[i] and filled[i] > max(usual / 2, 1)):
            return i
    return 0


def _apart(line: Line, below: Line, shorter: bool) -> bool:
    return shorter or below.number > line.number + 1 or len(line.cells) != len(below.cells)


def _is_comment(line: Line, names: list[str]) -> bool:
    return line.cells[0].startswith("# ") and len(line.cells) < len(names)


def _has_row_names(names: list[str], body: list[Line], sep: str) -> bool:
    """R's write.table numbers the rows, and gives that column no header cell."""
    if sep == "," or any(len(line.cells) != len(names) + 1 for line in body):
        return False
    firsts = {line.cells[0] for line in body}
    numbered = len(firsts) == len(body) and all(map(str.isdigit, firsts))
    return numbered and any(line.cells[-1] for line in body)


def _exactly(line: Line, width: int, name: str) -> list[str]:
    if len(line.cells) == width:
        return line.cells
    if len(line.cells) < width or any(line.cells[width:]):
        cause = (
            "The file may be cut off there, or the line is a footnote"
            if len(line.cells) < width
            else "A value may hold the separator without quotes"
        )
        raise DataError(
            f"Line {line.number} of {name} has {counted(len(line.cells), 'cell')} "
            f"({listing(line.cells, 4)}) where the header has {width}. {cause}; correct it, or "
            "set sep= or header=."
        )
    return line.cells[:width]


def _label_depth(rows: list[list[str]]) -> int:
    depth = 1
    for row in rows[1:]:
        if any(map(looks_like_number, row[-2:])) or not any(row[-2:]):
            break
        depth += 1
    return depth


def _label_width(body: list[list[str]]) -> int:
    width = 1
    for cells in list(zip(*body, strict=True))[1:]:
        if sum(map(looks_like_number, cells)) * 2 >= sum(map(bool, cells)):
            break
        width += 1
    return width


def _labels(rows: list[list[str]], names: Sequence[str], name: str) -> pd.Index:
    """Build an index, repeating an outer label that is typed only once."""
    for above, row in zip(rows, rows[1:], strict=False):  # noqa: RUF007
        for depth in range(len(row) - 1):
            if not row[depth] and any(row[depth + 1 :]):
                row[depth] = above[depth]
    keys = list(map(tuple, rows))
    if not all(map(any, keys)) or len(set(keys)) < len(keys):
        raise DataError(
            f"The labels of {name} are blank or repeat: {listing(map(' '.join, keys))}. If "
            "several factors share a side, name them all with `rows` or `columns` (--rows)."
        )
    index = pd.MultiIndex.from_tuples(keys, names=[label or None for label in names])
    return index if index.nlevels > 1 else index.get_level_values(0)
