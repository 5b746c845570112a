"""Hand checked rows to pandas' compiled parser, a piece at a time.

The parser releases Python's lock, so other threads parse while this one checks the next rows.
"""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import pandas as pd

from anofa.errors import DataError
from anofa.files.text.rows import one_byte

# Stands for the decimal mark while the sample shows none; text that holds it has been refused.
_NO_MARK = "\x1e"
# Each piece costs the parser a fixed time for every column, so wide rows make larger pieces.
_PIECE_BYTES = 2_000_000
_PIECE_BYTES_A_COLUMN = 30_000
# The checks take almost as long as the parsing, so more threads would only wait for them.
_MOST_THREADS = 2


def parse(
    blocks: Iterable[bytes],
    sep: str,
    width: int,
    texts: Sequence[int],
    marks: Mapping[int, Iterable[str]],
    decimal: str | None,
) -> dict[int, pd.Series]:
    """Read the columns at `texts` as text, and leave the type of the others in `marks` to pandas.

    `marks` gives what is missing in a column; in one that it does not list, nothing is.
    """
    byte, names = one_byte(sep), [str(position) for position in range(width)]
    header = (byte.join(f'"{name}"' for name in names) + "\n").encode()

    def read(piece: bytes) -> pd.DataFrame:
        try:
            return pd.read_csv(
                io.BytesIO(piece),
                sep=byte,
                engine="c",
                index_col=False,
                usecols=sorted({*texts, *marks}),
                dtype={names[position]: str for position in texts},
                keep_default_na=False,
                na_values={names[position]: list(own) for position, own in marks.items()},
                na_filter=bool(marks),
                decimal=decimal or _NO_MARK,
                skip_blank_lines=False,
            )
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            raise DataError(f"The rows cannot be split: {error}") from None

    size = max(_PIECE_BYTES, _PIECE_BYTES_A_COLUMN * width)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frames = _read_all(read, _pieces(blocks, header, size), size)
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    columns = {int(name): column for name, column in frame.items()}
    for position in texts if byte != sep else ():
        columns[position] = columns[position].str.replace(byte, sep)
    return columns


def _pieces(blocks: Iterable[bytes], header: bytes, size: int) -> Iterator[bytes]:
    """Join the blocks into files of about `size` bytes; only a sole piece can be without rows."""
    held, length = [header], 0
    for block in filter(None, blocks):
        if length >= size:
            yield b"".join(held)
            held, length = [header], 0
        held.append(block)
        length += len(block)
    yield b"".join(held)


def _read_all(
    read: Callable[[bytes], pd.DataFrame], pieces: Iterator[bytes], size: int
) -> list[pd.DataFrame]:
    threads = min((os.cpu_count() or 1) - 1, _MOST_THREADS)
    if not threads:
        return list(map(read, pieces))
    started: list[Future[pd.DataFrame]] = []
    last = []
    with ThreadPoolExecutor(threads) as pool:
        for piece in pieces:
            if len(piece) < size:
                last.append(read(piece))
                continue
            started.append(pool.submit(read, piece))
            if len(started) > 2 * threads:  # so that unread pieces do not pile up in memory
                started[-2 * threads - 1].result()
    return [future.result() for future in started] + last
