"""Rows at the top or the foot of a table that are unlike all the others.

A row is left out only on positive evidence, and always with a note: a real row that is merely
unusual must stay.
"""

from __future__ import annotations

import itertools
import re
import statistics
from collections import Counter

from anofa.errors import listing
from anofa.files.layout.lines import Line, first_block, is_rule, quote
from anofa.files.layout.profiles import MOST_COLUMNS_JUDGED, Profile, profiles
from anofa.files.numerals import looks_like_number, rough_number
from anofa.messages import Text
from anofa.notes import Note, warn

_MOST_TOP_ROWS = 3
_MOST_FOOT_ROWS = 15
# With fewer rows below it, a first row may be unlike them by chance.
_LEAST_ROWS = 20
_STATISTIC = re.compile(
    r"(mean|average|avg|median|sd|s\.d|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)|stdev|std|sem|"
    r"variance|minimum|maximum|mittelwert|standardabweichung|moyenne|écart[- ]type|promedio|"
    r"gemiddelde|среднее|平均值?|标准差)s?\.?(\s*[(:=±/].*| of .*)?",
    re.I,
)
# These can be real levels too, or totals that the analysis checks against the other rows.
_PERHAPS_STATISTIC = re.compile(
    r"((grand )?totals?|sum|count|n|m|se|min|max|mode|range|var|iqr|ci|m[eé]dia|%)\.?\s*([(:=].*)?",
    re.I,
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.I)
_STATISTIC_IN_TEXT = re.compile(r"\b(mean|average|median|sd|std|stdev|deviation|total)s?\b", re.I)
_SUMMARY_TITLE = re.compile(r"(summary|descriptive|statistic|result|mean|average|note)s?\b.*", re.I)
FOOTNOTE = re.compile(
    r"(notes?|sources?|footnotes?|key|legend|abbreviations?|quelle|fuente|nota|n\.?b)\s*[:.]\s*\S"
    r"|```|[*†‡©]+\s*\w|#\s|[a-e][.)]\s+\w+\s|\(\d+ rows?( affected)?\)$",
    re.I,
)


def top_rows(header: Line, body: list[Line]) -> int:
    """Count the rows beneath the header that hold the questions, the units or the like."""
    if not body or any(map(looks_like_number, body[0].cells[:MOST_COLUMNS_JUDGED])):
        return 0
    rows = [line for line in first_block(body) if not _is_labelled_as_foot(line)]
    for count in range(min(_MOST_TOP_ROWS, (len(rows) - 1) // 2), 0, -1):
        rest = [line for line in rows if line.number > body[count - 1].number]
        columns = profiles(rest)
        if all(_is_heading(line, header, columns, len(rest)) for line in body[:count]):
            return count
    return 0


def _is_heading(line: Line, header: Line, columns: list[Profile], rows: int) -> bool:
    if is_rule(line):
        return True
    filled = [
        (cell, column, title)
        for cell, column, title in zip(line.cells, columns, header.cells, strict=False)
        if cell not in Profile.absent and column.size
    ]
    if any(looks_like_number(cell) or cell in column.counts for cell, column, _ in filled):
        return False
    # "<5" and "12 kg" are measurements of a sort.
    above_numbers = [
        c for c, column, _ in filled if column.is_numeric and not re.match(r"\W?\d", c)
    ]
    new_levels = [cell for cell, column, _ in filled if column.is_settled and not column.is_numeric]
    worded = sum(
        cell.endswith("?")
        or _letters(cell) == _letters(title)
        or bool(re.fullmatch(r"[(\[].+", cell))
        for cell, _, title in filled
    )
    lacks_label = any(
        not cell and not column.has_blanks
        for cell, column in zip(line.cells, columns, strict=False)
    )
    if above_numbers:
        return len(above_numbers) + len(new_levels) + worded + lacks_label > 1
    if rows >= _LEAST_ROWS:
        return len(new_levels) > 1 or 2 * worded > len(filled)
    return worded > 1 or (worded > 0 and len(new_levels) > 1)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def _label(line: Line) -> str:
    return next(filter(None, line.cells), "")


def _is_labelled_as_foot(line: Line) -> bool:
    return bool(_STATISTIC.fullmatch(_label(line)) or FOOTNOTE.match(_label(line)))


def foot_rows(sample: list[Line], tail: list[Line]) -> list[Line]:
    """Return the last rows if they are summaries or footnotes; `sample` has the first rows."""
    if not tail:
        return []
    lines = [line for line in sample if line.number < tail[0].number] + tail
    gaps = [not line.follows(above) for above, line in itertools.pairwise(tail)]
    for count in range(min(_MOST_FOOT_ROWS, len(tail) - 2), 0, -1):
        first, *others = lines[-count:]
        # A blank line means little in a file that has others.
        apart = gaps[-count] and not any(gaps[:-count])
        is_total = _TOTAL.fullmatch(_label(first))
        is_scrap = all(map(_is_scrap, [first, *others]))
        if not (apart or is_total or is_scrap or _is_labelled_as_foot(first) or _is_alone(first)):
            continue
        columns = profiles(lines[:-count])
        if is_scrap and _are_out_of_place([first, *others], columns):
            return [first, *others]
        is_heading = apart and _heads_a_summary(first, columns)
        if is_heading or (
            _begins_foot(first, others, columns, apart) and all(map(_goes_on, others))
        ):
            return [first, *others]
    return []


def kept_summary_notes(tail: list[Line], name: str) -> list[Note]:
    """Warn of rows of means that are kept: set off above more data, or last and one a group."""
    labels = Counter(map(_label, tail))
    named = [line for line in tail if _STATISTIC.fullmatch(_label(line))]
    others = [count for label, count in labels.items() if not _STATISTIC.fullmatch(label)]
    for above, line in itertools.pairwise(tail):
        if line not in named or 3 * labels[_label(line)] >= len(tail):
            continue
        is_last = named == tail[-len(named) :] and 2 * labels[_label(line)] < max(others, default=0)
        if is_last or not line.follows(above):
            lines = [each.number for each in named] if is_last else [line.number]
            finding = f"Line {line.number} of {name} ({quote(line)}) is kept as a row of data."
            advice = Text("If it is a summary, set `skip={lines}`.", lines=lines)
            return [warn(Note("totals-kept", finding, advice))]
    return []


def _is_alone(line: Line) -> bool:
    return sum(map(bool, line.cells)) == 1


def _is_scrap(line: Line) -> bool:
    filled = [cell for cell in line.cells if cell]
    return 2 * len(filled) < len(line.cells) and not any(map(looks_like_number, filled))


def _are_out_of_place(scraps: list[Line], columns: list[Profile]) -> bool:
    """Say whether the words are all new to their columns, and some stand beneath numbers."""
    words = [word for line in scraps for word in _words(line, columns)]
    is_new = not any(cell in column.counts for cell, column in words)
    return is_new and any(column.is_numeric for _, column in words)


def _words(line: Line, columns: list[Profile]) -> list[tuple[str, Profile]]:
    return [
        (cell, column)
        for cell, column in zip(line.cells, columns, strict=False)
        if cell not in Profile.absent and not looks_like_number(cell)
    ]


def _heads_a_summary(line: Line, columns: list[Profile]) -> bool:
    """Say whether the row is the title or the header of a small table of results."""
    if _is_alone(line):
        return _SUMMARY_TITLE.fullmatch(_label(line)) is not None
    above_numbers = [cell for cell, column in _words(line, columns) if column.is_numeric]
    return not any(map(looks_like_number, line.cells)) and any(
        map(_STATISTIC.fullmatch, above_numbers)
    )


def _goes_on(line: Line) -> bool:
    """Say whether a row below the first of a foot belongs to it."""
    words = [cell for cell in line.cells if cell and not looks_like_number(cell)]
    if not words:
        return not line.cells[0]
    named = _PERHAPS_STATISTIC.fullmatch(words[0]) or _STATISTIC_IN_TEXT.search(words[0])
    return bool(named) or _is_labelled_as_foot(line) or _is_alone(line)


def _begins_foot(line: Line, below: list[Line], columns: list[Profile], apart: bool) -> bool:
    """`apart` says that a blank line sets the row off."""
    words = _words(line, columns)
    if any(cell in column.counts for cell, column in words):
        return False
    if not words:  # a row of averages may have no label at all
        labels = [column for column in columns if column.size][:1]
        labels += [column for column in columns if column.size and not column.is_numeric]
        blank = [column for cell, column in zip(line.cells, columns, strict=False) if not cell]
        return apart and all(column in blank and not column.has_blanks for column in labels)
    label, column = words[0]
    alone = _is_alone(line) and sum(column.size > 0 for column in columns) > 1
    surprising = column.is_numeric or column.is_settled
    if FOOTNOTE.match(label):
        is_named = ":" in label and surprising
        return alone or apart or is_named or len(line.cells) != len(columns)
    if _STATISTIC.fullmatch(label):
        if below and _is_last_level(label, [line, *below], column):
            return apart
        return apart or surprising or _holds_a_statistic(line, columns)
    if _TOTAL.fullmatch(label) and column.is_numeric:  # as a level, it would turn them to text
        return True
    if _PERHAPS_STATISTIC.fullmatch(label):  # M may be for male
        return apart and label.upper() != "M"
    if alone:
        return (apart and (surprising or " " in label)) or _is_sentence(label, column)
    is_short = len(line.cells) < len(columns)
    is_odd = _STATISTIC_IN_TEXT.search(label) or (surprising and is_short and " " in label)
    return apart and bool(is_odd or (column.is_numeric and label == _label(line)))


def _is_last_level(label: str, lines: list[Line], column: Profile) -> bool:
    """In sorted data a level such as Average may come last, in about as many rows as the others."""
    if column.is_numeric or not column.is_settled:
        return False
    everywhere = all(label in line.cells for line in lines)
    return everywhere and 2 * len(lines) > min(column.counts.values())


def _is_sentence(text: str, column: Profile) -> bool:
    longest = max((len(cell.split()) for cell in column.counts), default=0)
    return len(text.split()) >= max(longest + 2, 4)


def _holds_a_statistic(line: Line, columns: list[Profile]) -> bool:
    """Say whether a cell is, as far as it is written out, the mean or the like of its column."""
    for cell, column in zip(line.cells, columns, strict=False):
        if column.is_numeric and column.size > 2 and looks_like_number(cell):
            values = [rough_number(text) for text, n in column.counts.items() for _ in range(n)]
            if not all(abs(value) < 1e100 for value in values):
                continue
            decimals = re.search(r"[.,](\d+)", cell)
            rounding = 0.51 * 10.0 ** -min(len(decimals[1]), 9) if decimals else 1e-9
            measures = (statistics.fmean, statistics.median, statistics.stdev)
            if any(abs(measure(values) - rough_number(cell)) <= rounding for measure in measures):
                return True
    return False


def left_out_note(lines: list[Line], name: str) -> Note:
    shown = listing((f"line {line.number} ({quote(line)})" for line in lines), 4, quote=False)
    finding = f"Left out of {name}, as unlike the rows of data: {shown}."
    return warn(Note("file-skipped", finding, Text("To keep every row, set `skip=[]`.")))
