"""Blocks of text, with the place, the line number and the width of every row.

pandas' parser pads a short row and, when it reads only some columns, cuts a long one, both in
silence. So the rows are measured here first, a block at a time and without a loop over them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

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
    unquoted,
)

# Stands for a separator that takes several bytes. Text that holds it has been refused as binary.
_STAND_IN = "\x1f"


def one_byte(sep: str) -> str:
    return sep if sep.isascii() else _STAND_IN


class Rows:
    """The rows of a block of strict text.

    Row i runs from `starts[i]` to its line feed at `ends[i]`, begins on line `numbers[i]` of the
    file, and has `widths[i]` cells. `kept[i]` is false once it is found blank, or is left out.
    """

    def __init__(self, block: bytes, first_line: int, sep: str) -> None:
        self.block, self.sep = block, sep
        self.data = data = np.frombuffer(block, np.uint8)
        self._sep = one_byte(sep)
        marks = np.flatnonzero(data == QUOTE) if QUOTE in block else np.empty(0, int)
        feeds = np.flatnonzero(data == NEWLINE)
        self.ends = unquoted(feeds, marks)
        self.starts = np.append(0, self.ends[:-1] + 1)
        self.next_line = first_line + len(feeds)
        if len(feeds) == len(self.ends):
            self.numbers = np.arange(first_line, self.next_line)
        else:
            self.numbers = first_line + np.searchsorted(feeds, self.starts)
        self.line_counts = np.diff(self.numbers, append=self.next_line)
        self.separators = unquoted(np.flatnonzero(data == ord(self._sep)), marks)
        self.separators_above = np.append(0, np.searchsorted(self.separators, self.ends))
        self.widths = np.diff(self.separators_above) + 1
        self.kept = ~self._blank()

    def text(self, row: int) -> str:
        return self.block[self.starts[row] : self.ends[row]].decode()

    def line(self, row: int) -> Line:
        text = self.text(row)
        cells = split_cells(text, self._sep)
        if self._sep != self.sep:
            cells = [cell.replace(self._sep, self.sep) for cell in cells]
        return Line(int(self.numbers[row]), cells, int(self.line_counts[row]), text[:1] == '"')

    def kept_text(self) -> bytes:
        if self.kept.all():
            return self.block
        return self.data[np.repeat(self.kept, self.ends + 1 - self.starts)].tobytes()

    def zero_led_columns(self) -> set[int]:
        """Return the columns in which a cell starts with 0 and another digit, as codes do."""
        data = self.data
        places = np.flatnonzero(data[:-1] == ord("0"))
        before = data[places - 1]
        places = places[(before == ord(self._sep)) | (before <= QUOTE)]
        places = places[data[places + 1] - ord("0") < 10]  # bytes below "0" wrap around
        rows = np.searchsorted(self.ends, places)
        columns = np.searchsorted(self.separators, places) - self.separators_above[rows]
        return set(np.unique(columns[self.kept[rows]]).tolist())

    def _blank(self) -> np.ndarray:
        is_filler = np.zeros(256, bool)
        is_filler[[NEWLINE, SPACE, TAB, QUOTE, ord(self._sep)]] = True
        data, starts, ends = self.data, self.starts, self.ends
        blank = starts == ends
        edges = (starts, np.minimum(starts + 1, ends), ends - 1, np.maximum(ends - 2, starts))
        if (np.logical_and.reduce([is_filler[data[edge]] for edge in edges]) & ~blank).any():
            blank = np.logical_and.reduceat(is_filler[data], starts)
            for row in np.flatnonzero(blank) if QUOTE in self.block else ():
                blank[row] = not any(self.line(row).cells)  # a cell may hold just a separator
        return blank


def measured(blocks: Iterable[bytes], dialect: Dialect, line: int, name: str) -> Iterator[Rows]:
    """Yield the rows of the blocks, of which the first begins on the given line."""
    sep, rest = one_byte(dialect.sep).encode(), b""
    for block in blocks:
        if not dialect.sep.isascii():
            block = block.replace(dialect.sep.encode(), sep)
        block = rest + block
        try:
            strict, rest = strict_rows(block, b" \t" if dialect.aligned else sep)
        except StrayQuote as stray:
            raise stray_quote(line + block.count(b"\n", 0, stray.position), name) from None
        if strict:
            rows = Rows(_single_spaced(strict) if dialect.aligned else strict, line, dialect.sep)
            longest = np.argmax(rows.ends - rows.starts)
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


def _single_spaced(block: bytes) -> bytes:
    """Leave one space between cells, and none at the ends of a line."""
    data = np.frombuffer(block, np.uint8)
    blank = (data == SPACE) | (data == TAB)
    if QUOTE in block:
        blank &= ~np.logical_xor.accumulate(data == QUOTE)
    if TAB in block:
        data = np.where(blank, np.uint8(SPACE), data)
    feed = data == NEWLINE
    extra = blank & np.roll(blank | feed, -1)
    if extra.any():
        data, blank, feed = data[~extra], blank[~extra], feed[~extra]
    leading = blank & np.roll(feed, 1)
    return (data[~leading] if leading.any() else data).tobytes()
