"""A sheet with one variable a column, as a frame."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from anofa.errors import DataError, OptionError, counted
from anofa.files.layout import headers, stray_rows, surveys
from anofa.files.layout.lines import (
    Layout,
    Line,
    Sheet,
    is_comment,
    without_blank_end,
    without_last_skipped,
)
from anofa.files.layout.profiles import MOST_COLUMNS_JUDGED
from anofa.files.missing import UNSTORED_FORMULA
from anofa.files.notes import frame_of
from anofa.files.options import Options, Picked, Selection
from anofa.files.values import Column, ValueReader
from anofa.notes import Note, warn

# The layout is worked out from this many lines, or from fewer if they have this many cells.
_SAMPLE_LINES = 150
_SAMPLE_CELLS = 100_000
_LEAST_SAMPLE_LINES = 12


def read_columns(
    sheet: Sheet, reader: ValueReader, options: Options, selection: Selection
) -> pd.DataFrame:
    layout, survey = _find_layout(sheet, reader, options)
    names = [name or f"column{position + 1}" for position, name in enumerate(layout.names)]
    picked = selection.pick(names)
    reader.settle(map(layout.sampled, range(min(len(names), MOST_COLUMNS_JUDGED))))
    # Whether someone answered a multi-select question shows only in all its columns.
    questions = survey.questions if survey else []
    beside = [
        at for columns in questions if set(columns).intersection(picked.read) for at in columns
    ]
    cells = sheet.columns(layout, sorted({*picked.read, *beside}), reader)
    if not len(cells[picked.read[0]].values):
        raise DataError(f"{reader.name} has a header but no rows of data.")
    if layout.repeated:
        message = f"The header of {reader.name} is repeated further down, and skipped."
        reader.notes.append(warn(Note("file-skipped", message)))
    if survey:
        surveys.read_tick_boxes(survey, cells, picked.used, reader.notes)
    positions = [at for at in picked.read if layout.names[at] or not _is_blank(cells[at].values)]
    columns = [Column(names[at], *cells.pop(at), used=at in picked.used) for at in positions]
    sheet.remark(_texts([column for column in columns if column.used]))
    if selection.choose is not None:
        _check_formulas(columns, reader.name)
    values = reader.read(columns)
    reader.notes += reader.missing.notes(reader.name)
    for column, found in zip(columns, values, strict=True):
        if survey and survey.maker == "Qualtrics" and column.used and found is not None:
            reader.notes += surveys.joined_answers_note(column.name, found)
    read = [(c.name, found) for c, found in zip(columns, values, strict=True) if found is not None]
    return frame_of(read, _listed(names, layout, picked, positions))


def first_lines(sheet: Sheet, options: Options, name: str, most: int, cells: int) -> list[Line]:
    """Return up to `most` lines, and stop early once they hold more than so many cells."""
    lines: list[Line] = []
    for line in sheet.lines():
        if any(line.cells):
            lines.append(line)
            cells -= len(line.cells)
        if len(lines) >= most or (cells < 0 and len(lines) >= _LEAST_SAMPLE_LINES):
            break
    if not lines and options.header:
        raise OptionError.of("`header={n}` is past the end of {name}.", n=options.header, name=name)
    if not lines and options.skip:
        raise OptionError.of(
            "`skip={skip}` leaves nothing of {name}.", skip=options.skip, name=name
        )
    if not lines:
        raise DataError(f"{name} is empty.")
    return lines


def _find_layout(
    sheet: Sheet, reader: ValueReader, options: Options
) -> tuple[Layout, surveys.Survey | None]:
    name, notes, guess = reader.name, reader.notes, options.skip != []
    lines = first_lines(sheet, options, name, _SAMPLE_LINES, _SAMPLE_CELLS)
    first, survey = _header(lines, options)
    if first:
        finding = f"Skipped {counted(first, 'line')} above the header of {name}."
        notes.append(Note("file-skipped", finding))
    header = headers.without_comment_mark(lines[first], lines[first + 1 :] or lines)
    names = survey.names if survey else header.cells
    below = first + (survey.rows if survey else 1)
    headings = [without_blank_end(line.cells) for line in lines[first:below]]
    body = [line for line in lines[below:] if not is_comment(line.cells, len(names))]
    if not body:
        raise DataError(f"{name} has a header but no rows of data.")
    if survey:
        extra = counted(survey.rows - 1, "row")
        finding = f"{name} is a {survey.maker} export; its header has {extra} more, not counted."
        notes.append(Note("survey-export", finding))
    elif headers.has_row_names(header, body, sheet.sep):
        names = ["", *names]
    elif not options.header:
        notes += headers.check_header(header, body, name)
    first_row = body[0].number
    body = [line for line in body if without_blank_end(line.cells) not in headings]
    if guess and not survey and (count := stray_rows.top_rows(header._replace(cells=names), body)):
        notes.append(stray_rows.left_out_note(body[:count], name))
        headings += [without_blank_end(line.cells) for line in body[:count]]
        body = body[count:]
        first_row = body[0].number
    foot = _Foot(body, headings, options, name, notes)
    least = len(without_blank_end(names))
    return Layout(names, least, first_row, body, headings, foot), survey


@dataclass
class _Foot:
    """Finds the last rows that are not data; only once, though a column may be read again."""

    sample: list[Line]
    headings: list[list[str]]
    options: Options
    name: str
    notes: list[Note]
    found: set[int] | None = None

    def __call__(self, tail: list[Line]) -> set[int]:
        if self.found is not None:
            return self.found
        kept = without_last_skipped(tail, self.options.skipped_lines, self.name)
        self.found = {line.number for line in tail} - {line.number for line in kept}
        if self.options.skip != []:
            rows = [line for line in kept if without_blank_end(line.cells) not in self.headings]
            if stray := stray_rows.foot_rows(self.sample, rows):
                self.notes.append(stray_rows.left_out_note(stray, self.name))
                self.found |= {line.number for line in stray}
            self.notes += stray_rows.kept_summary_notes(rows[: len(rows) - len(stray)], self.name)
        return self.found


def _header(lines: list[Line], options: Options) -> tuple[int, surveys.Survey | None]:
    first = 0 if options.header else headers.header_position(lines)
    if options.skip != []:
        # The gaps in SurveyMonkey's first row make it look like a title.
        for position in range(first + 1):
            if survey := surveys.find_survey(lines[position:]):
                return position, survey
    return first, None


def _is_blank(cells: pd.Series) -> bool:
    filled = cells.dropna()
    return not any(str(cell).strip() for part in (filled[:99], filled) for cell in part.unique())


def _texts(columns: list[Column]) -> Iterator[str]:
    yield from (column.name for column in columns)
    for column in columns:
        if column.cells.dtype.kind == "O":
            yield from map(str, column.cells.unique())


def _check_formulas(columns: list[Column], name: str) -> None:
    for column in columns:
        top = column.cells.iloc[:1].tolist()
        if column.used and top == [UNSTORED_FORMULA] and (column.cells == UNSTORED_FORMULA).all():
            raise DataError(
                f"Every cell of {column.name!r} in {name} is {UNSTORED_FORMULA}. Open the file "
                "in a spreadsheet program, and save it."
            )


def _listed(names: list[str], layout: Layout, picked: Picked, kept: list[int]) -> list[str]:
    """Return the file's column names, less those of columns that have neither name nor data."""
    empty = set(picked.read) - set(kept)
    return [
        name
        for at, name in enumerate(names)
        if at not in empty and (layout.names[at] or at in kept or any(layout.sampled(at)))
    ]
