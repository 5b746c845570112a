"""Cut a grid out of its sheet: below any title, above any footnotes, and as a rectangle."""

from __future__ import annotations

import itertools
import re

from anofa.errors import DataError, counted
from anofa.files.grids.counts_in_cells import is_figure
from anofa.files.layout.lines import Line, left_margin, quote, without_blank_end
from anofa.files.layout.stray_rows import FOOTNOTE
from anofa.messages import Text
from anofa.notes import Note

_SPSS_TITLE = re.compile(
    r".{1,300} \* .{1,300} (Crosstabulation|Kreuztabelle)\w?|Crosstab|Tabla cruzada .+"
)
# SPSS marks the cells that its tests of proportions do not tell apart.
_SPSS_LETTERS = re.compile(r"(\d+) ?[a-z](, ?[a-z])*")


def spss_table(lines: list[Line], name: str, notes: list[Note]) -> list[Line]:
    """Return the first crosstabulation of exported SPSS output, and any other lines unchanged."""
    titles = [at for at, line in enumerate(lines) if _SPSS_TITLE.fullmatch(_only_cell(line))]
    if not titles:
        return lines
    if len(titles) > 1:
        starts = ", ".join(str(lines[at].number) for at in titles[:8])
        finding = f"{name} has crosstabulations on lines {starts}, and the first was read."
        advice = Text("To read another, leave out the lines above it with `skip=`.")
        notes.append(Note("first-table", finding, advice))
    below = list(itertools.dropwhile(_is_caption, lines[titles[0] + 1 :]))
    table = below[:2] + list(itertools.takewhile(lambda line: not _only_cell(line), below[2:]))
    return table[:2] + [
        line._replace(cells=[*line.cells[:2], *map(_without_letters, line.cells[2:])])
        for line in table[2:]
    ]


def _without_letters(cell: str) -> str:
    marked = _SPSS_LETTERS.fullmatch(cell)
    return marked[1] if marked else cell


def _is_caption(line: Line) -> bool:
    return _only_cell(line) in ("Count", "Anzahl", "Recuento")


def _only_cell(line: Line) -> str:
    filled = [cell for cell in line.cells if cell]
    return filled[0] if len(filled) == 1 else ""


def without_foot(lines: list[Line], name: str, notes: list[Note], aligned: bool) -> list[Line]:
    """Leave out the footnotes. A last row that has only lost its counts is not one."""
    end = len(lines)
    for at in range(len(lines) - 1, 1, -1):
        line, above = lines[at], lines[at - 1]
        cells = [cell for cell in line.cells if cell]
        text = " ".join(cells) + " "
        figures = sum(map(is_figure, cells[1:]))
        usual = max(sum(map(is_figure, other.cells[1:])) for other in lines[max(at - 20, 1) : at])
        marked = FOOTNOTE.match(text) is not None
        if figures and (figures >= usual or not marked) and not (marked and aligned):
            break
        if marked or not line.follows(above) or len(text.split()) > 3:
            end = at
    if end < len(lines):
        finding = (
            f"Skipped {counted(len(lines) - end, 'line')} below the grid of {name}, from line "
            f"{lines[end].number} ({quote(lines[end])})."
        )
        notes.append(Note("file-skipped", finding))
    return lines[:end]


def without_title(lines: list[Line]) -> list[Line]:
    """Leave out what stands alone at the left, or is set off from the labels by a blank line."""
    for at in range(min(len(lines) - 2, 12), 0, -1):
        line, width = lines[at], max(len(without_blank_end(line.cells)) for line in lines[at:][:9])
        apart = not line.follows(lines[at - 1]) and lines[at + 1].follows(line)
        is_labels = not any(map(is_figure, line.cells)) or not line.cells[0]
        if apart and is_labels and all(_is_remark(above, width) for above in lines[:at]):
            lines = lines[at:]
            break
    margin = min(left_margin(line.cells) for line in lines)
    return list(itertools.dropwhile(lambda line: not any(line.cells[margin + 1 :]), lines))


def _is_remark(line: Line, width: int) -> bool:
    cells = without_blank_end(line.cells)
    return len(cells) != width or not any(map(is_figure, cells[1:]))


def from_aligned(lines: list[Line]) -> list[Line]:
    """Put back the empty cells that spaces cannot show, as in R's ftable.

    vote yes no          ,vote,yes,no
    sex age              sex,age,,
    f   old   10 20  ->  f,old,10,20
        new    5  7      ,new,5,7
    """
    lines = [line._replace(cells=_with_brackets_joined(line.cells)) for line in lines]
    lines = _uncompacted(lines)
    for at in range(1, len(lines) - 1):
        heads, names, body = lines[:at], lines[at].cells, lines[at + 1 :]
        stub, count = len(names), len(heads[-1].cells) - 1
        is_ftable = (
            count > 0
            and len(body[0].cells) == stub + count
            and not any(map(is_figure, names))
            and all(map(is_figure, body[0].cells[stub:]))
            and all(count < len(line.cells) <= stub + count for line in body)
        )
        if is_ftable:
            while not all(_spans(line, count) for line in heads):
                heads = heads[1:]
            padded = [[""] * (stub + count - len(line.cells)) + line.cells for line in body]
            rows = [*(_spread(line.cells, stub, count) for line in heads), names, *padded]
            used = lines[at - len(heads) :]
            return [line._replace(cells=cells) for line, cells in zip(used, rows, strict=True)]
        if at > 12:
            break
    # A title is split into words too. The labels are the line that fits the counts below it.
    width = len(lines[-1].cells)
    first = 0
    while len(lines) > first + 2 and not (
        len(lines[first].cells) in (width - 1, width)
        and any(map(is_figure, lines[first + 1].cells))
    ):
        first += 1
    above = lines[first - 1]
    if first and len(above.cells) == 1 and lines[first].follows(above):  # as R prints a table
        return [above._replace(cells=["", *above.cells]), *lines[first:]]
    return lines[first:]


def _uncompacted(lines: list[Line]) -> list[Line]:
    """A compact ftable has the names of the row factors before the last column labels."""
    at = next((at for at in range(1, len(lines)) if is_figure(lines[at].cells[-1])), 1) - 1
    if at + 1 >= len(lines):
        return lines
    head, first = [cell for cell in lines[at].cells if cell != "|"], lines[at + 1].cells
    stub = len(first) - len(list(itertools.takewhile(is_figure, first[::-1])))
    if not stub or len(head) != len(first) + 1:
        return lines
    split = [lines[at]._replace(cells=head[stub:], height=0), lines[at]._replace(cells=head[:stub])]
    is_sure = "|" in lines[at].cells or lines[at].quoted or len(lines[-1].cells) < len(first)
    return [*lines[:at], *split, *lines[at + 1 :]] if is_sure else lines


def _spans(line: Line, count: int) -> bool:
    """Say whether the line can name a factor, and its levels above so many columns."""
    levels = len(line.cells) - 1
    return levels == count or (levels > 1 and count % levels == 0)


def _spread(cells: list[str], stub: int, count: int) -> list[str]:
    name, *levels = cells
    span = max(count // len(levels), 1)
    return [*[""] * (stub - 1), name, *(level for level in levels for _ in range(span))]


def _with_brackets_joined(cells: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in cells:
        if joined and is_figure(joined[-1]) and cell.startswith(("(", "%")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def rectangle(lines: list[Line], name: str) -> list[Line]:
    """Give every line the same cells, without the columns that are empty throughout."""
    if len(lines) < 2:
        raise DataError(f"{name} is not a grid: it needs a line of labels and lines of counts.")
    width = max(len(without_blank_end(line.cells)) for line in lines)
    if len(lines[0].cells) == width - 1 and all(lines[0].cells) and is_figure(lines[1].cells[-1]):
        lines = [lines[0]._replace(cells=["", *lines[0].cells]), *lines[1:]]  # R has no corner
    rows = [(line.cells + [""] * width)[:width] for line in lines]
    _close_up_ftable(rows)
    filled = [any(cells) for cells in zip(*rows, strict=True)]
    return [
        line._replace(cells=list(itertools.compress(cells, filled)))
        for line, cells in zip(lines, rows, strict=True)
    ]


def _close_up_ftable(rows: list[list[str]]) -> None:
    """In a spreadsheet, an ftable has a column with only the names of the column factors."""
    at = left_margin(rows[0])
    depth = next((place for place, row in enumerate(rows) if left_margin(row) != at), 0)
    if at and depth and not any(row[at] for row in rows[depth:]) and not any(rows[depth][at:]):
        for row in rows[:depth]:
            row[at - 1], row[at] = row[at], ""
