"""Limits on size. Each is far above real use, and is checked before the memory is spent."""

from __future__ import annotations

from anofa.errors import LimitError

# What a compressed file or a workbook may unpack to. A plain file may have any size.
MOST_UNPACKED_BYTES = 1_000_000_000
# Excel stops at 16,384 columns.
MOST_COLUMNS = 100_000
# One row of a text file, and so one field. Excel stops at 32,767 characters a cell.
MOST_ROW_BYTES = 10_000_000
# The rectangle that holds a worksheet's values; calamine spends 32 bytes on each cell of it.
MOST_SHEET_CELLS = 30_000_000
# A grid is typed or pivoted, and is read cell by cell.
MOST_GRID_CELLS = 2_000_000


def check_unpacked(size: int, name: str) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise LimitError(
            f"{name} unpacks to more than the limit of {MOST_UNPACKED_BYTES // 10**6:,} MB. Save "
            "the data as a plain CSV or Parquet file, which may have any size."
        )


def check_columns(count: int, name: str) -> None:
    if count > MOST_COLUMNS:
        raise LimitError(
            f"{name} has {count:,} columns, and the limit is {MOST_COLUMNS:,}. Save it with one "
            "row an observation, or with only the columns that you need."
        )


def check_sheet(rows: int, columns: int, name: str) -> None:
    if rows * columns > MOST_SHEET_CELLS:
        raise LimitError(
            f"The values of {name} reach over {rows:,} rows and {columns:,} columns, and the limit "
            f"is {MOST_SHEET_CELLS:,} cells. Delete any stray cell far from the table, or save "
            "the sheet as CSV."
        )


def row_too_long(line: int, name: str) -> LimitError:
    return LimitError(
        f"The row on line {line} of {name} is longer than the limit of "
        f"{MOST_ROW_BYTES // 10**6} MB. It may have a quotation mark that is never closed; if "
        "not, shorten it."
    )


def out_of_memory(name: str) -> LimitError:
    return LimitError.of(
        "There is not enough memory to read {name}. Read fewer columns with `columns=`. If the "
        "file is small, it is damaged or has a stray cell far from the table; save it again.",
        name=name,
    )
