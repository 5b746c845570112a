"""A text file as a sheet of lines. Only a few blocks of it are in memory at a time."""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from anofa.errors import warn
from anofa.files.layout.lines import TAIL_ROWS, Layout, Line, check_skipped, rows_from_end
from anofa.files.options import Options
from anofa.files.sources import File
from anofa.files.text import body
from anofa.files.text.decoding import Decoder
from anofa.files.text.dialects import find_dialect
from anofa.files.text.rows import Rows, measured
from anofa.files.values import ValueReader

# Up to this size every column is read as text, so that the notes can quote any cell.
_QUOTABLE_BYTES = 1_000_000
# Stands for the decimal mark while the sample shows none; text that holds it has been refused.
_NO_MARK = "\x1e"


class TextSheet:
    """See `anofa.files.layout.lines.Sheet`."""

    def __init__(self, file: File, options: Options, notes: list[str], grid: bool = False) -> None:
        self._file, self._options, self._notes = file, options, notes
        self._decoder = Decoder(file, options.encoding)
        self._first_line = 1
        hint = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', next(self._decoder.blocks(), b""))
        self._first_line = max(options.first_line, 2 if hint else 1)
        sep = options.sep or (hint[1].decode() if hint and hint[1] != b'"' else None)
        lines = next(self._blocks(), b"").decode().split("\n")
        for number in options.skipped_lines:
            if 0 <= number - self._first_line < len(lines):
                lines[number - self._first_line] = ""
        self._dialect = find_dialect("\n".join(lines), sep, grid)
        self.sep, self.decimal = self._dialect.sep, options.decimal
        self.aligned = self._dialect.aligned

    def lines(self) -> Iterator[Line]:
        for rows in self._rows():
            yield from map(rows.line, np.flatnonzero(rows.kept))

    def columns(
        self, layout: Layout, positions: Sequence[int], reader: ValueReader
    ) -> dict[int, pd.Series]:
        samples = {position: layout.sampled(position) for position in positions}
        numbers, decimal = [], None
        if self._file.size > _QUOTABLE_BYTES:
            numbers, decimal = reader.plain_numbers(samples)
        if self.sep.isdigit() or self.sep in ".+-eE" or self.sep == decimal:
            numbers = []
        codes: set[int] = set()
        notes: dict[str, None] = {}

        def blocks() -> Iterator[bytes]:
            for rows in self._body(layout):
                body.sift(rows, layout, self._file.name)
                if not notes:
                    notes.update(
                        dict.fromkeys(body.swallowed_rows_notes(rows, layout, self._file.name))
                    )
                if whole:
                    codes.update(rows.zero_led_columns())
                yield rows.kept_text()

        def parse(texts: Sequence[int], numbers: Sequence[int]) -> dict[int, pd.Series]:
            marks, width = reader.missing.among_numbers, len(layout.names)
            return body.parse(blocks(), self.sep, width, texts, numbers, decimal or _NO_MARK, marks)

        whole = {at for at in numbers if not any(mark in "".join(samples[at]) for mark in ".,")}
        columns = parse(sorted(set(positions) - set(numbers)), numbers)
        # Where the sample misled, the column is read again, as text.
        if again := [at for at in numbers if at in codes & whole or not _is_exact(columns[at])]:
            columns |= parse(again, [])
        self._notes += map(warn, notes)
        return columns

    def remark(self, texts: Iterable[str]) -> None:
        self._notes[:0] = self._decoder.remark(texts)

    def _blocks(self) -> Iterator[bytes]:
        above = self._first_line - 1
        for block in self._decoder.blocks():
            if above:
                *passed, block = block.split(b"\n", min(above, len(block)))
                above -= len(passed)
            if block:
                yield block

    def _rows(self) -> Iterator[Rows]:
        skipped = self._options.skipped_lines
        unmet = {line for line in skipped if line >= self._first_line}
        last = self._first_line - 1
        for rows in measured(self._blocks(), self._dialect, self._first_line, self._file.name):
            if unmet:
                rows.kept &= ~np.isin(rows.numbers, skipped)
            last = rows.next_line - 1
            yield rows
        check_skipped(skipped, last, self._file.name)

    def _body(self, layout: Layout) -> Iterator[Rows]:
        """Yield the rows below the header, holding back the last until the foot is known."""
        wanted = TAIL_ROWS + rows_from_end(self._options.skipped_lines)
        held: deque[Rows] = deque()
        for rows in self._rows():
            rows.kept &= rows.numbers >= layout.first_row
            if rows.kept.any():
                held.append(rows)
            while sum(later.kept.sum() for later in itertools.islice(held, 1, None)) >= wanted:
                yield held.popleft()
        places = [(rows, row) for rows in held for row in np.flatnonzero(rows.kept)[-wanted:]]
        foot = layout.foot([rows.line(row) for rows, row in places[-wanted:]])
        for rows in held:
            rows.kept &= ~np.isin(rows.numbers, list(foot))
            yield rows


def _is_exact(column: pd.Series) -> bool:
    """Say whether the column became numbers, and none so long that two IDs could merge."""
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy()
    extremes = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    return not any(2**53 <= abs(float(value)) < np.inf for value in extremes)
