"""Blocks of text, with the place, the line number and the width of every row.

pandas' parser pads a short row and, when it reads only some columns, cuts a long one, both in
silence. So the rows are measured here first, a block at a time and without a loop over them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from anofa.errors import DataError
from anofa.files.layout.lines import Line
from anofa.files.limits import MOST_ROW_BYTES, check_columns, row_too_long
from anofa.files.text.dialects import Dialect
from anofa.files.text.quoting import (
    NEWLINE,
    QUOTE,
    SPACE,
    TAB,
    StrayQuote,
    split_cells,
    strict_rows,
)

# Stands for a separator that takes several bytes. Text that holds it has been refused as binary.
_STAND_IN = "\x1f"
_WIDE_SPACE = re.compile(rb"\xe2\x80[\x80-\x8a\xaf]|\xe3\x80\x80")


def one_byte(sep: str) -> str:
    return sep if sep.isascii() else _STAND_IN


class Rows:
    """The rows of a block of strict text, of which `quoted` marks the bytes in quotation marks.

    Row i runs from `starts[i]` to its line feed at `ends[i]`, begins on line `numbers[i]` of the
    file, and has `widths[i]` cells. `kept[i]` is false once it is found blank, or is left out.
    """

    def __init__(self, block: bytes, quoted: np.ndarray | None, first_line: int, sep: str) -> None:
        self.block, self.sep, self._sep = block, sep, one_byte(sep)
        self.data = data = np.frombuffer(block, np.uint8)
        feeds = data == NEWLINE
        self._ends_cell = feeds | (data == ord(self._sep))
        self._is_edge, ends_row = self._ends_cell, feeds
        if quoted is not None:
            self._ends_cell &= ~quoted
            self._is_edge, ends_row = self._ends_cell | (data == QUOTE), feeds & self._ends_cell
        self._cell_ends = np.flatnonzero(self._ends_cell)
        self._last_cells, self.widths = self._count_cells(ends_row)
        self.ends = self._cell_ends.take(self._last_cells)
        self.starts = np.zeros_like(self.ends)
        np.add(self.ends[:-1], 1, out=self.starts[1:])
        self.next_line = first_line + np.count_nonzero(feeds)
        self.first_line = first_line
        self.has_tall_rows = self.next_line - first_line > len(self.ends)
        self.first_bytes = data.take(self.starts)
        self.kept = ~self._blank()

    @cached_property
    def numbers(self) -> np.ndarray:
        if not self.has_tall_rows:
            return np.arange(self.first_line, self.next_line)
        return self.first_line + np.searchsorted(np.flatnonzero(self.data == NEWLINE), self.starts)

    def _count_cells(self, ends_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which cell is the last of each row, and how many each has."""
        cells, rows = len(self._cell_ends), np.count_nonzero(ends_row)
        width = cells // rows
        if cells % rows == 0 and ends_row.take(self._cell_ends[width - 1 :: width]).all():
            return np.arange(width - 1, cells, width), np.broadcast_to(width, rows)
        last = np.flatnonzero(ends_row[self._cell_ends])
        return last, np.diff(last, prepend=-1)

    def cell_ends(self, rows: np.ndarray, column: int) -> np.ndarray:
        """Return the place of the separator after that column, which each of the rows has."""
        return self._cell_ends[self._last_cells[rows] - self.widths[rows] + 1 + column]

    def text(self, row: int) -> str:
        return self.block[self.starts[row] : self.ends[row]].decode()

    def line(self, row: int) -> Line:
        text = self.text(row)
        cells = split_cells(text, self._sep)
        if self._sep != self.sep:
            cells = [cell.replace(self._sep, self.sep) for cell in cells]
        return Line(int(self.numbers[row]), cells, text.count("\n") + 1, text[:1] == '"')

    def kept_text(self) -> bytes:
        if self.kept.all():
            return self.block
        return self.data[np.repeat(self.kept, self.ends + 1 - self.starts)].tobytes()

    def may_be_padded(self) -> bool:
        """Say whether any cell may begin or end with white space."""
        if not self.block.isascii() and _WIDE_SPACE.search(self.block):
            return True
        white, edge = (self.data <= SPACE) & ~self._ends_cell, self._is_edge
        return bool(white[0] or (white[1:] & edge[:-1]).any() or (white[:-1] & edge[1:]).any())

    def zero_led_columns(self) -> set[int]:
        """Return the columns in which a cell starts with 0 and another digit, as codes do."""
        data = self.data
        led = (data[:-1] == ord("0")) & (data[1:] - ord("0") < 10)  # bytes below "0" wrap around
        led[1:] &= self._is_edge[:-2] | (data[:-2] == SPACE)
        if not led.any():
            return set()
        cells = np.searchsorted(self._cell_ends, np.flatnonzero(led))
        rows = np.searchsorted(self._last_cells, cells)
        columns = cells - self._last_cells[rows] + self.widths[rows] - 1
        return set(np.flatnonzero(np.bincount(columns[self.kept[rows]])).tolist())

    def _blank(self) -> np.ndarray:
        data, sep = self.data, ord(self._sep)
        blank = np.zeros(len(self.ends), bool)
        # Only a row that both begins and ends with filler is worth looking through.
        rows = np.flatnonzero((self.first_bytes <= QUOTE) | (self.first_bytes == sep))
        for side, step in [(self.starts, 1), (self.ends, -1), (self.ends, -2)]:
            found = data[np.clip(side[rows] + step, self.starts[rows], self.ends[rows])]
            rows = rows[(found <= QUOTE) | (found == sep)]
        if len(rows):
            blank = np.logical_and.reduceat(self._is_edge | (data <= SPACE), self.starts)
            for row in np.flatnonzero(blank) if b'"""' in self.block else ():
                blank[row] = not any(self.line(row).cells)
        return blank


def measured(blocks: Iterable[bytes], dialect: Dialect, line: int, name: str) -> Iterator[Rows]:
    """Yield the rows of the blocks, of which the first begins on the given line."""
    sep, rest = one_byte(dialect.sep).encode(), b""
    for block in blocks:
        if not dialect.sep.isascii():
            block = block.replace(dialect.sep.encode(), sep)
        block = rest + block
        if not block.endswith(b"\n"):
            raise row_too_long(line, name)
        try:
            strict, quoted, rest = strict_rows(block, b" \t" if dialect.aligned else sep)
        except StrayQuote as stray:
            raise stray_quote(line + block.count(b"\n", 0, stray.position), name) from None
        if strict:
            if dialect.aligned:
                strict, quoted = _single_spaced(strict, quoted)
            rows = Rows(strict, quoted, line, dialect.sep)
            longest = np.argmax(rows.ends - rows.starts) if len(strict) > MOST_ROW_BYTES else 0
            if rows.ends[longest] - rows.starts[longest] > MOST_ROW_BYTES:
                raise row_too_long(rows.numbers[longest], name)
            check_columns(rows.widths.max(), name)
            line = rows.next_line
            yield rows
        if len(rest) > MOST_ROW_BYTES:
            raise row_too_long(line, name)
    if rest:
        raise stray_quote(line, name)


def stray_quote(line: int, name: str) -> DataError:
    return DataError(
        f"Line {line} of {name} has a quotation mark that is never closed on its own row, and "
        "would swallow the rows below. Remove it or close it; or the file is cut off there."
    )


def _single_spaced(block: bytes, quoted: np.ndarray | None) -> tuple[bytes, np.ndarray | None]:
    """Leave one space between cells, and none at the ends of a line."""
    data = np.frombuffer(block, np.uint8)
    blank, feed = (data == SPACE) | (data == TAB), data == NEWLINE
    if quoted is not None:
        blank &= ~quoted
    if TAB in block:
        data = np.where(blank, np.uint8(SPACE), data)
    for is_first_pass in (True, False):
        extra = blank & (np.roll(blank | feed, -1) if is_first_pass else np.roll(feed, 1))
        if extra.any():
            kept = np.flatnonzero(~extra)
            data, blank, feed = data[kept], blank[kept], feed[kept]
            quoted = None if quoted is None else quoted[kept]
    return data.tobytes(), quoted
