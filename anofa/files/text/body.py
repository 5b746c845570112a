"""Check the rows of a text file's body, and hand the sound ones to pandas' parser."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.errors import DataError
from anofa.files.layout.lines import Layout, is_comment, wrong_width
from anofa.files.numerals import looks_like_number
from anofa.files.text.rows import Rows, one_byte, stray_quote


def sift(rows: Rows, layout: Layout, name: str) -> None:
    """Leave out comments and repeated headers, and refuse a row of the wrong width."""
    data, starts = rows.data, rows.starts
    for row in np.flatnonzero(rows.kept & (data[starts] == ord("#"))):
        rows.kept[row] = not is_comment(rows.line(row).cells, layout.least_width)
    for heading in layout.headings:
        for row in _rows_holding(rows, max(heading, key=len).split('"')[0].encode()):
            rows.kept[row] = not layout.is_repeat(rows.line(row).cells)
    most = len(layout.names)
    suspect = rows.widths < layout.least_width
    long = np.flatnonzero(rows.widths > most)
    # A long row is sound if nothing but separators follows its last column.
    first_extra = rows.separators[rows.separators_above[long] + most - 1]
    suspect[long] = rows.ends[long] - first_extra > rows.widths[long] - most
    for row in np.flatnonzero(rows.kept & suspect):
        line = rows.line(row)
        if len(line.cells) < layout.least_width or any(line.cells[most:]):
            raise wrong_width(line, layout.least_width, name)


def _rows_holding(rows: Rows, text: bytes) -> Iterable[int]:
    """Find the rows in which a cell may be this text, to spare splitting all the others."""
    if not text or text not in rows.block:
        return []
    data = rows.data
    places = np.flatnonzero(data[: len(data) - len(text)] == text[0])
    for offset, byte in enumerate(text[1:20], 1):
        places = places[data[places + offset] == byte]
    sep = ord(one_byte(rows.sep))
    for beside in (-1, len(text)):
        places = places[(data[places + beside] == sep) | (data[places + beside] <= ord('"'))]
    found = np.unique(np.searchsorted(rows.ends, places))
    return found[rows.kept[found]]


def swallowed_rows_notes(rows: Rows, layout: Layout, name: str) -> list[str]:
    """Look for two stray marks, such as ditto marks, that happen to pair up across rows."""
    sep, notes = one_byte(rows.sep), []
    for row in np.flatnonzero(rows.kept & (rows.line_counts > 1)):
        text, width = rows.text(row), rows.widths[row]
        if width < 2 or text.count(sep) < 2 * (width - 1):
            continue
        lines = [line.split(sep) for line in text.split("\n") if line.strip()]
        if any(len(cells) != width for cells in lines):
            continue
        verdict = _are_rows(lines, layout)
        if verdict:
            raise stray_quote(rows.numbers[row], name)
        if verdict is None and not notes:
            notes.append(
                f"A quoted cell on line {rows.numbers[row]} of {name} holds {len(lines)} lines "
                "that could be rows. If they are, remove its quotation marks."
            )
    return notes


def _are_rows(lines: list[list[str]], layout: Layout) -> bool | None:
    """Compare the lines inside a quotation with the rows of data; None if that settles nothing."""
    verdict = None
    for position, cells in enumerate(zip(*lines, strict=True)):
        if any('"' in cell for cell in cells):
            continue
        known = {line.cells[position] for line in layout.sample if position < len(line.cells)}
        filled = [cell.strip() for cell in cells if cell.strip()]
        numbers = sum(map(looks_like_number, filled))
        if numbers and numbers < len(filled) and all(map(looks_like_number, known - {"", "NA"})):
            return False
        if len(filled) > 1 and (numbers == len(filled) or known.issuperset(filled)):
            verdict = True
    return verdict


class _Stream(io.RawIOBase):
    """The blocks, as a file. An error in making them is kept, since pandas may replace it."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")
        self.error: Exception | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            while not self._rest:
                self._rest = memoryview(next(self._blocks))
        except StopIteration:
            return 0
        except Exception as error:
            self.error = error
            return 0
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


def parse(
    blocks: Iterable[bytes],
    sep: str,
    width: int,
    texts: Sequence[int],
    numbers: Sequence[int],
    decimal: str,
    missing: Iterable[str],
) -> dict[int, pd.Series]:
    """Read the columns at `texts` as they stand, and those at `numbers` as numbers if they are."""
    mark, names = one_byte(sep), [str(position) for position in range(width)]

    def with_header() -> Iterator[bytes]:
        yield (mark.join(f'"{name}"' for name in names) + "\n").encode()
        yield from blocks

    stream, missing = _Stream(with_header()), list(missing)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            frame = pd.read_csv(
                stream,
                sep=mark,
                engine="c",
                index_col=False,
                usecols=[*texts, *numbers],
                dtype={names[position]: str for position in texts},
                keep_default_na=False,
                na_values={names[position]: missing for position in numbers},
                na_filter=bool(numbers),
                decimal=decimal,
                skip_blank_lines=False,
                skipinitialspace=mark != " ",
            )
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            raise stream.error or DataError(f"The rows cannot be split: {error}") from None
    if stream.error:
        raise stream.error
    columns = {int(name): column for name, column in frame.items()}
    for position in texts if mark != sep else ():
        columns[position] = columns[position].str.replace(mark, sep)
    return columns
