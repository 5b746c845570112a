"""Which cells a hierarchical fit keeps positive (its facial set), and the model's rank there.

Both come from one question: which *tables of the model*, the possible values of log(fit), vanish on
a given set of cells? Each one that does is a parameter that those cells cannot see, so the rank on
them is the number of parameters less the number of such tables. And those that vanish on the
occupied cells are the directions along which `boundary` looks for empty cells that escape to zero.

In a 2x2x2 table without the three-way term, a table is in the model if its cells, with signs
alternating as on a chessboard, add up to 0. Let two opposite corners be empty. Their signs differ,
so the table with -1 in both and 0 elsewhere is in the model. It lowers only empty cells, so both
escape, though no margin is empty. Let two corners of the same sign be empty instead. Then one must
rise as the other falls, and the fit stays positive.

The question is answered among the missing cells or among the parameters, whichever are fewer:

- A table that is zero off the missing cells is in the model if it has no part in any other term.
  Those tables are the null space of that block of the projection onto the other terms.
- The parameters of a table that is zero on the known cells are the null space of X'X on them.

Arrays here are single tables of booleans, without a batch axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anofa.design.terms import Generators, cells_of
from anofa.errors import LimitError
from anofa.fitting.boundary import check_program_size, escaping_rows
from anofa.fitting.linalg import MAX_ORDER, NEGLIGIBLE, gram_null_space, pivoted_cholesky

# Rows of a design are built this many at a time, which keeps them to some tens of megabytes.
_CHUNK = 1 << 15
# A matrix of this order is factored in a millisecond or two, so no shortcut is worth trying.
_FEW_CELLS = 300
# Random boxes are tried until this many rounds in a row have each settled under this share.
_IDLE_ROUNDS = 8
_IDLE_SHARE = 0.01


def facial_set(
    positive: np.ndarray, generators: Generators, allowed: np.ndarray | None = None
) -> np.ndarray:
    """Mark the cells that the fit keeps positive, given those whose count is.

    Cells in an empty margin are out, and cells that the occupied ones determine are in. Only the
    rest are in doubt.
    """
    support = margin_support(positive, generators)
    if allowed is not None:
        support &= allowed
    if np.array_equal(support, positive):
        return support
    known = _determined(positive, generators)
    doubtful = np.flatnonzero(support & ~known)
    if not len(doubtful):
        return support
    if _among_cells(int((~known).sum()), positive, generators):
        moving, directions = _directions_among_cells(known, doubtful, generators)
    else:
        moving, directions = _directions_among_parameters(positive, known, doubtful, generators)
    support.flat[moving[escaping_rows(directions)]] = False
    return support


def _directions_among_cells(
    known: np.ndarray, doubtful: np.ndarray, generators: Generators
) -> tuple[np.ndarray, np.ndarray]:
    """Return the doubtful cells that can move while the known ones stay, and how they can."""
    missing = np.flatnonzero(~known)
    basis = gram_null_space(_residual_projection(known.shape, generators, missing))
    directions = basis[np.searchsorted(missing, doubtful)]
    moves = np.abs(directions).max(axis=1, initial=0) > NEGLIGIBLE
    check_program_size(int(moves.sum()), basis.shape[1])
    return doubtful[moves], directions[moves]


def _directions_among_parameters(
    positive: np.ndarray, known: np.ndarray, doubtful: np.ndarray, generators: Generators
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same as `_directions_among_cells`."""
    indicators = Indicators(positive, generators)
    gram, scale = indicators.unit_gram(known)
    basis = gram_null_space(gram)
    del gram  # the largest array here, and the linear program needs the room
    basis *= scale[:, None]
    # Most null directions only trade one generator's parameters for another's, and move no cell.
    # A cell that any direction moves is moved by a random mix of them.
    probe = basis @ np.random.default_rng(0).normal(size=(basis.shape[1], 2))
    moving = doubtful[np.abs(indicators.rows(doubtful) @ probe).max(axis=1) > NEGLIGIBLE]
    check_program_size(len(moving), basis.shape[1])
    return moving, indicators.rows(moving) @ basis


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
    """Return the rank on a full table: the sum, over the terms, of the product of levels less 1."""
    count = term_indicator(len(shape), generators).astype(np.int64)
    for size in shape:
        count = count[0] + (size - 1) * count[1]
    return int(count)


def fewest_harmful_zeros(shape: Sequence[int], generators: Generators) -> int:
    """No table of the model but zero has fewer nonzero cells, so fewer zeros change nothing.

    The smallest is the indicator of one cell of the largest generator's margin.
    """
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
        """Return the sparse rows of some cells, with each cell's value in place of its ones."""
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
    """Cut a list of cells into pieces whose rows of a design fit in memory."""
    return [cells[start : start + _CHUNK] for start in range(0, len(cells), _CHUNK)]


def _occupied(cells: np.ndarray, generator: int) -> np.ndarray:
    others = tuple(axis for axis in range(cells.ndim) if not generator >> axis & 1)
    return np.logical_or.reduce(cells, others, keepdims=True)


def _among_cells(missing: int, cells: np.ndarray, generators: Generators) -> bool:
    """Say whether the missing cells give the smaller problem; refuse if both are too large."""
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
    while len(missing) > _FEW_CELLS and idle < _IDLE_ROUNDS:
        corners, alive = missing[None], np.arange(len(missing))
        for axis in np.flatnonzero(lowest[rng.integers(len(lowest))]):
            size = known.shape[axis]
            level = corners[0] // strides[axis] % size
            other = (level + rng.integers(1, size, len(alive))) % size
            opposite = corners + (other - level) * strides[axis]
            whole = settled[opposite].all(axis=0)
            corners, alive = np.concatenate([corners, opposite])[:, whole], alive[whole]
        settled[missing[alive]] = True
        idle = 0 if len(alive) > _IDLE_SHARE * len(missing) else idle + 1
        missing = np.delete(missing, alive)
    return settled.reshape(known.shape)


def _residual_projection(
    shape: Sequence[int], generators: Generators, cells: np.ndarray
) -> np.ndarray:
    """Return the block, for these cells, of the projection onto the terms outside the model.

    An entry depends only on which factors two cells agree on, so it is looked up by that pattern.
    A term's projection is a product over the factors: 1/k for one outside the term, and for one
    inside it 1 - 1/k if the cells agree and -1/k if not. The result is scaled to a unit diagonal.
    """
    by_pattern = (~term_indicator(len(shape), generators)).astype(float)
    pattern = np.zeros((len(cells), len(cells)), dtype=np.int32)
    for size, levels in zip(shape, np.unravel_index(cells, shape), strict=True):
        # Rows: the factor is out of, or in, a term. Columns: two cells differ, or agree, on it.
        entries = np.array([[1, 1], [-1, size - 1]]) / size
        by_pattern = by_pattern.reshape(2, -1).T @ entries
        pattern *= 2
        pattern += levels[:, None] == levels
    by_pattern = by_pattern.ravel()
    return (by_pattern / by_pattern[-1])[pattern]
