"""Number and add up the cells that rows of coded factors fall in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

# Blocks of this many of the narrowest integers that will do stay in the processor's cache.
_BLOCK = 1 << 18
# Up to this many possible cells a row, an array of them all is quicker than a hash table.
_CELLS_A_ROW = 4
_ALWAYS_SMALL = 4096


class OccupiedCells(NamedTuple):
    """The occupied cells of a table, the last factor changing fastest."""

    codes: list[np.ndarray]
    counts: np.ndarray


def is_dense(cells: int, rows: int) -> bool:
    """Say whether an array of all the cells would cost no more than the rows do."""
    return cells <= max(_CELLS_A_ROW * rows, _ALWAYS_SMALL)


def number_cells(
    codes: Sequence[np.ndarray], shape: Sequence[int], rows: int
) -> tuple[np.ndarray, int]:
    """Number each row's cell in order, counting only the occupied cells; and say how many."""
    numbers, count = np.zeros(rows, dtype=np.int64), 1
    for coded, size in zip(codes, shape, strict=True):
        if count * size >= 2**63:
            numbers, count = _without_gaps(numbers, count)
        numbers *= size
        numbers += coded
        count *= size
    return _without_gaps(numbers, count)


def _without_gaps(numbers: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    if not is_dense(count, len(numbers)):
        numbers, seen = pd.factorize(numbers, sort=True)
        return numbers, len(seen)
    occupied = np.zeros(count, dtype=bool)
    occupied[numbers] = True
    if occupied.all():
        return numbers, count
    return (occupied.cumsum() - 1)[numbers], int(occupied.sum())


def one_row_each(numbers: np.ndarray, count: int) -> np.ndarray:
    """Return the position of one row of each numbered cell."""
    rows = np.empty(count, dtype=np.int64)
    rows[numbers] = np.arange(len(numbers))
    return rows


def full_table(
    codes: Sequence[np.ndarray], shape: Sequence[int], weights: np.ndarray | None
) -> np.ndarray:
    """Add up the weights, or count the rows, in every cell."""
    cells = math.prod(shape)
    sums = np.zeros(cells)
    block = max(_BLOCK, 8 * cells)
    for start in range(0, len(codes[0]), block):
        rows = slice(start, start + block)
        first, *others = (coded[rows].view(f"u{coded.itemsize}") for coded in codes)
        numbers, count = first.astype(np.min_scalar_type(shape[0])), shape[0]
        for coded, size in zip(others, shape[1:], strict=True):
            count *= size
            numbers = numbers.astype(np.min_scalar_type(max(count - 1, size)), copy=False)
            numbers *= size
            numbers += coded
        if weights is None and numbers.itemsize == 1 and len(numbers) == _BLOCK:
            # Read as 16-bit integers, two rows are counted at a time.
            pairs = np.bincount(numbers.view(np.uint16), None, 256 * cells).reshape(cells, 256)
            sums += pairs.sum(axis=1) + pairs.sum(axis=0)[:cells]
        else:
            sums += np.bincount(numbers, None if weights is None else weights[rows], cells)
    return sums.reshape(shape)
