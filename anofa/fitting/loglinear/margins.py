"""Margins of tables whose last axis is the batch.

Nearly all the time of a fit goes to these sums. numpy's own reduction is slow when few cells follow
the summed axis, so large tables are summed by a product with a matrix of ones.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Term
from anofa.fitting.scale import unit_of

# Added to a divisor or inside a logarithm, it gives 0 / 0 = 0 and 0 log 0 = 0 without a mask. It
# is lost in rounding beside any other number, and a count divided by it does not overflow.
TINY = 1e-290
# Below this many cells, setting up a matrix product costs more than it saves.
_SMALL_TABLE = 512
# A run of fewer cells than this is mostly loop overhead. A selector avoids that by multiplying by
# zeros too, which pays only while its rows are few.
_SHORT_RUN = 10
_SELECTOR_ROWS = 64
# Selectors are small, and a table has a few sizes of them, which every fit asks for again.
_RECENT_SELECTORS = 64
# BLAS hands a longer dot product to threads, which costs more than it saves.
_THREADED_DOT = 10_000
# Blocks of this many cells stay in the processor's cache, and need no large temporary.
_BLOCK = 20_000
# All the margins of a table can be many times its size. This much is kept, or one table's worth.
_CACHE_BYTES = 32_000_000


def sum_axis(table: np.ndarray, axis: int) -> np.ndarray:
    """Sum over one axis and keep it, by a matrix product where that beats numpy's reduction."""
    if table.size < _SMALL_TABLE:
        return np.add.reduce(table, axis, keepdims=True)
    shape = table.shape
    size, after = shape[axis], math.prod(shape[axis + 1 :])
    if is_narrow(size, after):
        total = table.reshape(-1, size * after) @ selector(size, after)
    else:
        total = np.ones(size) @ table.reshape(-1, size, after)
    return total.reshape((*shape[:axis], 1, *shape[axis + 1 :]))


def is_narrow(size: int, after: int) -> bool:
    """Say whether so few cells follow an axis that numpy's inner loops would be mostly overhead."""
    return after == 1 or (after < _SHORT_RUN and size * after <= _SELECTOR_ROWS)


@functools.lru_cache(_RECENT_SELECTORS)
def selector(size: int, after: int) -> np.ndarray:
    """Return the 0/1 matrix that sums rows of `size` blocks, each `after` cells long."""
    return np.concatenate([np.eye(after)] * size) if after > 1 else np.ones((size, 1))


def sum_to(table: np.ndarray, term: Term) -> np.ndarray:
    """Return the margin of a term."""
    for axis in range(table.ndim - 1):
        if not term >> axis & 1 and table.shape[axis] > 1:
            table = sum_axis(table, axis)
    return table


def any_to(cells: np.ndarray, term: Term) -> np.ndarray:
    """Mark the cells of a term's margin that hold a marked cell."""
    others = tuple(axis for axis in range(cells.ndim - 1) if not term >> axis & 1)
    return np.logical_or.reduce(cells, others, keepdims=True)


def squeeze_to(margin: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Keep only the given axes of a margin, in the given order, and then the batch axis."""
    others = [axis for axis in range(margin.ndim) if axis not in axes]
    shape = [margin.shape[axis] for axis in axes]
    return margin.transpose(*axes, *others).reshape(*shape, margin.shape[-1])


def flat(table: np.ndarray) -> np.ndarray:
    """Return the tables as (cells, batch)."""
    return table.reshape(-1, table.shape[-1])


def total(table: np.ndarray) -> np.ndarray:
    """Sum each table of the batch."""
    return np.add.reduce(flat(table), 0)


def inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sum the cell-by-cell product of each pair of tables."""
    if first.shape[-1] > 1:
        return np.einsum("ij,ij->j", flat(first), flat(second))
    row, column = first.reshape(1, -1), second.ravel()
    if len(column) <= _THREADED_DOT:
        return row.dot(column)
    product = np.zeros(1)
    for start in range(0, len(column), _THREADED_DOT):
        product += row[:, start : start + _THREADED_DOT].dot(column[start : start + _THREADED_DOT])
    return product


def deviance(counts: np.ndarray, fitted: np.ndarray, has_zeros: bool = True) -> np.ndarray:
    """Return the deviance of each fit that has its table's total, with 0 log 0 = 0."""
    counts, fitted = flat(counts), flat(fitted)
    if has_zeros and len(counts) > _BLOCK and counts.shape[1] == 1:
        occupied = np.flatnonzero(counts > 0)  # only these add to it, and they may be very few
        counts, fitted = counts[occupied], fitted[occupied]
    if len(counts) > _BLOCK:
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(counts), _BLOCK))
        return np.sum([deviance(counts[rows], fitted[rows], has_zeros) for rows in blocks], axis=0)
    ratio = counts / (fitted + TINY) + TINY if has_zeros else counts / fitted
    return 2 * inner(counts, np.log(ratio, out=ratio))


class Margins:
    """The margins of one batch of tables, each summed from a margin with one more axis."""

    def __init__(self, counts: np.ndarray) -> None:
        self.shape, self.batch = counts.shape[:-1], counts.shape[-1]
        self.positive = bool(counts.all())
        self._everything = (1 << len(self.shape)) - 1
        self._known = {self._everything: counts}
        self._empty: dict[Term, int] = {}
        self._room = max(_CACHE_BYTES, counts.nbytes)

    @functools.cached_property
    def unit(self) -> np.ndarray:
        """The unit in which each table is fitted."""
        return unit_of(flat(self[self._everything]), axis=0)

    def empty_cells(self, term: Term) -> int:
        """Count the empty cells of a margin, in the first table."""
        if term not in self._empty:
            margin = self[term][..., 0]
            self._empty[term] = margin.size - int(np.count_nonzero(margin))
        return self._empty[term]

    def __getitem__(self, term: Term) -> np.ndarray:
        margin = self._known.get(term)
        if margin is None:
            # The first axes go first, while the long runs behind them make sums quick.
            axis = (self._everything & ~term).bit_length() - 1
            margin = sum_axis(self[term | 1 << axis], axis)
            if margin.nbytes <= self._room:
                self._room -= margin.nbytes
                self._known[term] = margin
        return margin
