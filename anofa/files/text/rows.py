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
from anofa.files.text.bits import NEWLINE, QUOTE, SPACE, TAB, Bits, Block
from anofa.files.text.dialects import Dialect
from anofa.files.text.quoting import StrayQuote, split_cells, strict_rows

# Stands for a separator that takes several bytes. Text that holds it has been refused as binary.
_STAND_IN = "\x1f"
_WIDE_SPACE = re.compile(rb"\xe2\x80[\x80-\x8a\xaf]|\xe3\x80\x80")


def one_byte(sep: str) -> str:
    return sep if sep.isascii() else _STAND_IN


class Rows:
    """The rows of a block of strict text.

    Row i runs from `starts[i]` to its line feed at `ends[i]`, begins on line `numbers[i]` of the
    file, and has `widths[i]` cells. `kept[i]` is false once it is found blank, or is left out.
    """

    def __init__(self, block: Block, first_line: int, sep: str) -> None:
        self.block, self.data, self.sep, self._sep = block.text, block.data, sep, one_byte(sep)
        self._ends_cell = (block.feeds | block.separators) - block.quoted
        self._edges = self._ends_cell | block.marks
        self._cell_ends = self._ends_cell.places()
        self.first_line, self.next_line = first_line, first_line + block.lines
        self.has_tall_rows = bool(block.feeds & block.quoted)
        cells = len(self._cell_ends)
        width = cells // block.lines
        # In most blocks every row has one width, and the rows end at every so many cells.
        self.ends = self._cell_ends[width - 1 :: width].copy() if width else self._cell_ends
        if (
            width * block.lines == cells
            and not self.has_tall_rows
            and self._are_feeds(self.ends).all()
        ):
            self._last_cells = np.arange(width - 1, cells, width)
            self.widths = np.broadcast_to(width, block.lines)
            self.least_cells = self.most_cells = width
        else:
            self._last_cells = np.flatnonzero(self._are_feeds(self._cell_ends))
            self.widths = np.diff(self._last_cells, prepend=-1)
            self.least_cells, self.most_cells = self.widths.min(), self.widths.max()
            self.ends = self._cell_ends.take(self._last_cells)
        self.starts = np.zeros_like(self.ends)
        np.add(self.ends[:-1], 1, out=self.starts[1:])
        self.first_bytes = self.data.take(self.starts)
        self.kept = ~self._blank()

    def _are_feeds(self, places: np.ndarray) -> np.ndarray:
        return self.data.take(places) == NEWLINE

    @cached_property
    def numbers(self) -> np.ndarray:
        if not self.has_tall_rows:
            return np.arange(self.first_line, self.next_line)
        return self.first_line + np.searchsorted(np.flatnonzero(self.data == NEWLINE), self.starts)

    @cached_property
    def _white(self) -> Bits:
        return Bits.where(self.data <= SPACE) - self._ends_cell

    def cell_ends(self, rows: np.ndarray, column: int) -> np.ndarray:
        """Return the place of the separator after that column, which each of the rows has."""
        return self._cell_ends[self._last_cells[rows] - self.widths[rows] + 1 + column]

    def text(self, row: int | np.integer) -> str:
        return self.block[self.starts[row] : self.ends[row]].decode()

    def line(self, row: int | np.integer) -> Line:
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
        white = self._white
        return bool(white & self._edges.next(with_first=True) or white.next() & self._edges)

    def zero_led_columns(self) -> set[int]:
        """Return the columns in which a cell starts with 0 and another digit, as codes do."""
        zeros = Bits.where(self.data == ord("0")) & (self._edges | self._white).next(True)
        if not zeros:
            return set()
        # Bytes below the one subtracted wrap around.
        led = zeros.next() & Bits.where(self.data - ord("0") < 10)
        if not led:
            return set()
        cells = np.searchsorted(self._cell_ends, led.places())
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
            blank = np.logical_and.reduceat(self._edges.mask() | (data <= SPACE), self.starts)
            for row in np.flatnonzero(blank) if b'"""' in self.block else ():
                blank[row] = not any(self.line(row).cells)
        return blank


def measured(texts: Iterable[bytes], dialect: Dialect, line: int, name: str) -> Iterator[Rows]:
    """Yield the rows of blocks of text, of which the first begins on the given line."""
    sep, rest = one_byte(dialect.sep).encode(), b""
    for text in texts:
        text = rest + (text if dialect.sep.isascii() else text.replace(dialect.sep.encode(), sep))
        if not text.endswith(b"\n"):
            raise row_too_long(line, name)
        try:
            block, rest = strict_rows(text, b" \t" if dialect.aligned else sep)
        except StrayQuote as stray:
            raise stray_quote(line + text.count(b"\n", 0, stray.position), name) from None
        if block.text:
            rows = Rows(_single_spaced(block) if dialect.aligned else block, line, dialect.sep)
            longest = np.argmax(rows.ends - rows.starts) if len(text) > MOST_ROW_BYTES else 0
            if rows.ends[longest] - rows.starts[longest] > MOST_ROW_BYTES:
                raise row_too_long(rows.numbers[longest], name)
            check_columns(rows.most_cells, name)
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


def _single_spaced(block: Block) -> Block:
    """Leave one space between cells, and none at the ends of a line."""
    blanks, data = block.separators - block.quoted, block.data
    if TAB in block.text:
        data = np.where(blanks.mask(), np.uint8(SPACE), data)
    extra = blanks & (blanks | block.feeds).next(with_first=True)
    if extra or TAB in block.text:
        block = Block(data[~extra.mask()].tobytes(), b" ")
    trailing = (block.separators - block.quoted).next() & block.feeds
    return (
        Block(np.delete(block.data, trailing.places() - 1).tobytes(), b" ") if trailing else block
    )
