"""The pivot tables of Excel, LibreOffice and Google Sheets, rewritten as plain grids."""

from __future__ import annotations

import re

import numpy as np

from anofa.errors import DataError
from anofa.files.layout.lines import Line
from anofa.files.numerals import looks_like_number, rough_number

_OF = r" (of|-|von|de|di|van) .+"
_COUNTED = re.compile(rf"(counta?|sum|anzahl|summe|nombre|somme|cuenta|suma|aantal){_OF}", re.I)
_NOT_COUNTED = re.compile(rf"(average|max|min|product|stdd?evp?|varp?|mittelwert){_OF}", re.I)
_ROW_CAPTION = re.compile(r"Row Labels|Zeilenbeschriftungen|Étiquettes de lignes|Etiquetas de fila")
_COLUMN_CAPTION = re.compile(
    r"Column Labels|Spaltenbeschriftungen|Étiquettes de colonnes|Etiquetas de columna"
)
_GRAND_TOTAL = re.compile(r"Grand Total|Total Result|Gesamtergebnis|Total g[eé]n[eé]ral")


def is_pivot(lines: list[Line], name: str) -> bool:
    top = [cell for line in lines[:2] for cell in line.cells]
    captioned = any(_ROW_CAPTION.fullmatch(c) or _COLUMN_CAPTION.fullmatch(c) for c in top)
    totalled = bool(_GRAND_TOTAL.fullmatch(lines[-1].cells[0]))
    if (captioned or totalled) and (other := next(filter(_NOT_COUNTED.fullmatch, top), None)):
        raise DataError(f"The pivot table in {name} shows {other!r}; set its values to Count.")
    if captioned or (totalled and any(map(_COUNTED.fullmatch, top))):
        return True
    return bool(_COUNTED.fullmatch(lines[0].cells[0])) and not lines[0].cells[-1]


def from_pivot(lines: list[Line], name: str) -> tuple[list[Line], list[str], int, int]:
    """Return the lines, the names of the column factors, and the depth and width of the labels."""
    fields: list[str] = []
    stub = 1
    first = lines[0].cells
    if not _ROW_CAPTION.fullmatch(first[0]) and not _COUNTED.fullmatch(first[-1]):
        stub = next((at for at, cell in enumerate(first) if at and cell), 1)
        fields = [cell for cell in first[stub:] if cell and not _COLUMN_CAPTION.fullmatch(cell)]
        lines = lines[1:]
    elif _COUNTED.fullmatch(first[-1]):
        stub = len(first) - 1
    depth = next((at + 1 for at, line in enumerate(lines) if line.cells[0]), 1)
    rows = [["Total" if _GRAND_TOTAL.fullmatch(c) else c for c in line.cells] for line in lines]
    lines = [line._replace(cells=cells) for line, cells in zip(lines, rows, strict=True)]
    heads, body = lines[:depth], lines[depth:]
    if _ROW_CAPTION.fullmatch(heads[-1].cells[0]):
        heads[-1].cells[0] = ""
        body = _unfolded(body, name)
        stub = len(body[0].cells) - len(first) + 1 if body else 1
        heads = [line._replace(cells=[""] * (stub - 1) + line.cells) for line in heads]
    # A pivot table leaves a cell empty when no one is in it.
    for line in body:
        line.cells[stub:] = [cell or "0" for cell in line.cells[stub:]]
    return heads + body, fields if len(fields) == depth else [], depth, stub


def _unfolded(body: list[Line], name: str) -> list[Line]:
    """The compact form lists all the row factors in one column, each level above its own rows."""
    grand = body[-1:] if body and body[-1].cells[0] == "Total" else []
    rows = body[: len(body) - len(grand)]
    if not rows or not all(looks_like_number(c or "0") for line in body for c in line.cells[1:]):
        return body
    values = np.array([[rough_number(c or "0") for c in line.cells[1:]] for line in body], float)
    if not any(rows[0].cells[1:]):  # the outer levels have no subtotals beside them
        unfolded, outer = [], ""
        for line in rows:
            if not any(line.cells[1:]):
                outer = line.cells[0]
            elif line.cells[0] != f"{outer} Total":
                unfolded.append(line._replace(cells=[outer, *line.cells]))
        return unfolded
    labels = [line.cells[0] for line in rows]
    if grand and np.isfinite(values).all() and values[-1].sum() > 0:
        depths = [round(values[:-1].sum() / values[-1].sum())]
    else:
        depths = [1] if len(set(labels)) == len(labels) else [4, 3, 2]
    if depths[0] <= 1:
        return body
    for depth in depths:
        if leaves := _leaves(values[: len(rows)], depth):
            return [
                rows[path[-1]]._replace(
                    cells=[*(labels[at] for at in path), *rows[path[-1]].cells[1:]]
                )
                for path in leaves
            ]
    raise DataError(
        f"The rows of the pivot table in {name} do not add up. If it has several row fields, show "
        "it in tabular form (Design, Report Layout), and save it again."
    )


def _leaves(values: np.ndarray, depth: int) -> list[list[int]] | None:
    """Return, for each innermost row, the rows that it lies under; None if the sums do not fit."""
    leaves: list[list[int]] = []
    path: list[int] = []
    left = []  # what each row of the path has yet to account for
    for at, row in enumerate(values):
        if len(path) < depth - 1:
            path.append(at)
            left.append(row.copy())
            continue
        leaves.append([*path, at])
        for remainder in left:
            remainder -= row
        while left and np.allclose(left[-1], 0):
            path.pop()
            left.pop()
    return None if path else leaves
