"""Which cells a hierarchical fit keeps positive (its facial set), and the model's rank there.

Both come from one question: which tables of the model vanish on a given set of cells? It is
answered among the missing cells or among the parameters, whichever are fewer. Arrays here are
single tables of booleans, without a batch axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anofa.design.terms import Generators, cells_of
from anofa.errors import LimitError
from anofa.fitting.linalg import (
    MAX_ORDER,
    check_program_size,
    escaping_rows,
    gram_null_space,
    pivoted_cholesky,
)

_CHUNK = 1 << 15
_FEW_CELLS = 300


def facial_set(
    positive: np.ndarray, generators: Generators, allowed: np.ndarray | None = None
) -> np.ndarray:
    support = margin_support(positive, generators)
    if allowed is not None:
        support &= allowed
    if np.array_equal(support, positive):
        return support
    known = _determined(positive, generators)
    doubtful = np.flatnonzero(support & ~known)
    if not len(doubtful):
        return support
    missing = np.flatnonzero(~known)
    if _among_cells(len(missing), positive, generators):
        basis = gram_null_space(_residual_projection(positive.shape, generators, missing))
        directions = basis[np.searchsorted(missing, doubtful)]
        moving = np.abs(directions).max(axis=1, initial=0) > 1e-7
        doubtful, directions = doubtful[moving], directions[moving]
        check_program_size(*directions.shape)
    else:
        indicators = Indicators(positive, generators)
        gram, scale = indicators.unit_gram(known)
        basis = gram_null_space(gram)
        del gram  # the largest array here, and the linear program needs the room
        basis *= scale[:, None]
        # Most null directions only trade one generator's parameters for another's.
        probe = basis @ np.random.default_rng(0).normal(size=(basis.shape[1], 2))
        doubtful = doubtful[np.abs(indicators.rows(doubtful) @ probe).max(axis=1) > 1e-7]
        check_program_size(len(doubtful), basis.shape[1])
        directions = indicators.rows(doubtful) @ basis
    if len(doubtful):
        support.flat[doubtful[escaping_rows(directions)]] = False
    return support


def rank(cells: np.ndarray, generators: Generators) -> int:
    """Return the rank of the model's design matrix on the marked cells."""
    shape = cells.shape
    if len(generators) == 1:
        return int(_occupied(cells, generators[0]).sum())
    known = _determined(cells, generators)
    missing = np.flatnonzero(~known)
    if not len(missing):
        return n_parameters(shape, generators)
    if _among_cells(len(missing), cells, generators):
        factor, _ = pivoted_cholesky(_residual_projection(shape, generators, missing))
        return n_parameters(shape, generators) - len(missing) + len(factor)
    return len(pivoted_cholesky(Indicators(cells, generators).unit_gram(cells)[0])[0])


def margin_support(positive: np.ndarray, generators: Generators) -> np.ndarray:
    """Mark the cells that lie in no empty margin of a generator."""
    support = np.ones(positive.shape, dtype=bool)
    for generator in generators:
        support &= _occupied(positive, generator)
    return support


def n_parameters(shape: Sequence[int], generators: Generators) -> int:
    count = term_indicator(len(shape), generators).astype(np.int64)
    for size in shape:
        count = count[0] + (size - 1) * count[1]
    return int(count)


def fewest_harmful_zeros(shape: Sequence[int], generators: Generators) -> int:
    """No table of the model but zero has fewer nonzero cells, so fewer zeros change nothing."""
    return min(cells_of(~generator, shape) for generator in generators)


def term_indicator(ndim: int, generators: Generators) -> np.ndarray:
    """Return a 2 x ... x 2 array that marks the terms of the model."""
    indicator = np.zeros((2,) * ndim, dtype=bool)
    for generator in generators:
        indicator[tuple(slice(1 + (generator >> axis & 1)) for axis in range(ndim))] = True
    return indicator


class Indicators:
    """A sparse design with one column for each occupied cell of each generator's margin."""

    def __init__(self, cells: np.ndarray, generators: Generators) -> None:
        self._shape = cells.shape
        self._numbers = []
        self.width = 0
        for generator in generators:
            occupied = _occupied(cells, generator)
            numbers = occupied.cumsum().reshape(occupied.shape) + (self.width - 1)
            self._numbers.append(np.broadcast_to(numbers, cells.shape))
            self.width += int(occupied.sum())

    def columns(self, cells: np.ndarray) -> np.ndarray:
        """Return the columns that hold a 1, for cells that lie in no empty margin."""
        position = np.unravel_index(cells, self._shape)
        return np.stack([numbers[position] for numbers in self._numbers], axis=1)

    def rows(self, cells: np.ndarray, values: np.ndarray | None = None) -> Any:
        from scipy import sparse

        each = len(self._numbers)
        entries = np.ones(len(cells) * each) if values is None else np.repeat(values, each)
        starts = np.arange(len(cells) + 1) * each
        shape = len(cells), self.width
        return sparse.csr_matrix((entries, self.columns(cells).ravel(), starts), shape=shape)

    def unit_gram(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return X'WX scaled to a unit diagonal, and the scale of each column."""
        gram = np.zeros((self.width, self.width))
        for cells in chunks(np.flatnonzero(weights)):
            rows = self.rows(cells, np.sqrt(weights.flat[cells], dtype=float))
            product = (rows.T @ rows).tocoo()
            gram[product.row, product.col] += product.data
        scale = gram.diagonal() ** -0.5
        gram *= scale
        gram *= scale[:, None]
        return gram, scale


def chunks(cells: np.ndarray) -> list[np.ndarray]:
    return [cells[start : start + _CHUNK] for start in range(0, len(cells), _CHUNK)]


def _occupied(cells: np.ndarray, generator: int) -> np.ndarray:
    others = tuple(axis for axis in range(cells.ndim) if not generator >> axis & 1)
    return np.logical_or.reduce(cells, others, keepdims=True)


def _among_cells(missing: int, cells: np.ndarray, generators: Generators) -> bool:
    if missing <= _FEW_CELLS:
        return True
    parameters = sum(int(_occupied(cells, generator).sum()) for generator in generators)
    if min(missing, parameters) > MAX_ORDER:
        raise LimitError(
            f"The table is too sparse for terms of this order: finding the degrees of freedom "
            f"takes {missing:,} empty cells or {parameters:,} parameters, and the limit is "
            f"{MAX_ORDER:,} of either. Fit lower-order terms, as in '(A + B + C)**2', leave out "
            "a factor, or merge rare levels."
        )
    return missing <= parameters


def _determined(known: np.ndarray, generators: Generators) -> np.ndarray:
    """Add cells on which a table of the model must vanish if it vanishes on the known ones.

    A term outside the model has zero contrast on every 2 x ... x 2 box of its levels, so the last
    unknown corner of such a box follows from the others. This only saves work: whatever the boxes
    tried do not settle is left to linear algebra.
    """
    missing = np.flatnonzero(~known)
    if len(missing) < fewest_harmful_zeros(known.shape, generators):
        return np.ones(known.shape, dtype=bool)
    if len(missing) <= _FEW_CELLS:
        return known
    absent = np.argwhere(~term_indicator(known.ndim, generators))
    lowest = absent[absent.sum(axis=1) == absent.sum(axis=1).min()]
    strides = [math.prod(known.shape[axis + 1 :]) for axis in range(known.ndim)]
    rng = np.random.default_rng(0)
    settled = known.flatten()
    idle = 0
    while len(missing) > _FEW_CELLS and idle < 8:
        corners, alive = missing[None], np.arange(len(missing))
        for axis in np.flatnonzero(lowest[rng.integers(len(lowest))]):
            size = known.shape[axis]
            level = corners[0] // strides[axis] % size
            other = (level + rng.integers(1, size, len(alive))) % size
            opposite = corners + (other - level) * strides[axis]
            whole = settled[opposite].all(axis=0)
            corners, alive = np.concatenate([corners, opposite])[:, whole], alive[whole]
        settled[missing[alive]] = True
        idle = 0 if len(alive) > 0.01 * len(missing) else idle + 1
        missing = np.delete(missing, alive)
    return settled.reshape(known.shape)


def _residual_projection(
    shape: Sequence[int], generators: Generators, cells: np.ndarray
) -> np.ndarray:
    """Return the block, for these cells, of the projection onto the terms outside the model.

    An entry depends only on which factors two cells agree on, so it is looked up by that pattern.
    """
    by_pattern = (~term_indicator(len(shape), generators)).astype(float)
    pattern = np.zeros((len(cells), len(cells)), dtype=np.int32)
    for size, levels in zip(shape, np.unravel_index(cells, shape), strict=True):
        # Rows: the factor is out of, or in, a term. Columns: two cells differ, or agree, on it.
        entries = np.array([[1, 1], [-1, size - 1]]) / size
        by_pattern = by_pattern.reshape(2, -1).T @ entries
        pattern += pattern
        pattern += levels[:, None] == levels
    by_pattern = by_pattern.ravel()
    return (by_pattern / by_pattern[-1])[pattern]
