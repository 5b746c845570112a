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

A table with millions of cells is answered on a sample of them: see `indicators`.
Arrays here are single tables of booleans, without a batch axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Generators, cells_of
from anofa.errors import LimitError
from anofa.fitting.boundary import check_program_size, escaping_rows
from anofa.fitting.linalg import MAX_ORDER, NEGLIGIBLE, gram_null_space, pivoted_cholesky
from anofa.fitting.loglinear.basis import model_indicator, n_columns
from anofa.fitting.loglinear.indicators import Indicators, combined, occupied_margins

# A matrix of this order is factored in a millisecond or two, so no shortcut is worth trying.
FEW_CELLS = 300
# Random boxes are tried until this many rounds in a row have each settled under this share.
_IDLE_ROUNDS = 8
_IDLE_SHARE = 0.01
# Boxes for one missing cell cost about as much as this many entries of the parameters' X'X.
_ENTRIES_PER_BOX = 20


def escaping_cells(positive: np.ndarray, support: np.ndarray, generators: Generators) -> np.ndarray:
    """Return the numbers of the cells of the `margin_support` whose fit is zero all the same.

    Those that the occupied cells determine stay positive, so only the rest are in doubt.
    """
    if np.array_equal(support, positive):
        return np.zeros(0, dtype=int)
    known = _determined(positive, generators)
    doubtful = support & ~known
    if not doubtful.any():
        return np.zeros(0, dtype=int)
    if _among_cells(known, positive, generators):
        terms = model_indicator(known.ndim, generators)
        return escaping_among_cells(known, np.flatnonzero(doubtful), terms)
    return _escaping_among_parameters(positive, doubtful, generators)


def _escaping_among_parameters(
    positive: np.ndarray, doubtful: np.ndarray, generators: Generators
) -> np.ndarray:
    indicators = Indicators(positive, generators)
    basis = indicators.vanishing(positive)
    # Most of these only trade one generator's parameters for another's, and move no cell. The rest
    # often involve few factors, so that thousands of cells move alike and one can stand for them.
    probe = indicators.probe(basis)
    moving = np.flatnonzero(doubtful & (np.abs(probe) > NEGLIGIBLE))
    kinds = np.round(probe.flat[moving] / NEGLIGIBLE)
    _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
    check_program_size(len(first), basis.shape[1])
    return moving[escaping_rows(indicators.rows(moving[first]) @ basis)[kind]]


def escaping_among_cells(known: np.ndarray, doubtful: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return the doubtful cells that escape while the known ones stay, for any marked terms."""
    missing = np.flatnonzero(~known)
    basis = gram_null_space(_residual_projection(known.shape, terms, missing))
    directions = basis[np.searchsorted(missing, doubtful)]
    moves = np.abs(directions).max(axis=1, initial=0) > NEGLIGIBLE
    check_program_size(int(moves.sum()), basis.shape[1])
    return doubtful[moves][escaping_rows(directions[moves])]


def rank_among_cells(cells: np.ndarray, terms: np.ndarray) -> int:
    """Return the rank of any marked terms on the marked cells."""
    missing = np.flatnonzero(~cells)
    vanishing = len(missing)
    if len(missing) and not terms.all():
        vanishing -= len(pivoted_cholesky(_residual_projection(cells.shape, terms, missing))[0])
    return n_columns(cells.shape, terms) - vanishing


def rank(cells: np.ndarray, generators: Generators) -> int:
    """Return the rank of the model's design matrix on the marked cells."""
    if len(generators) == 1:
        return int(occupied_margins(cells, generators)[0].sum())
    known = _determined(cells, generators)
    if _among_cells(known, cells, generators):
        return rank_among_cells(known, model_indicator(cells.ndim, generators))
    indicators = Indicators(cells, generators)
    return indicators.width - indicators.vanishing(cells).shape[1]


def margin_support(
    positive: np.ndarray, generators: Generators, allowed: np.ndarray | None = None
) -> np.ndarray:
    """Mark the allowed cells that lie in no empty margin of a generator."""
    support = np.ones(positive.shape, dtype=bool) if allowed is None else allowed.copy()
    gapped = [margin for margin in occupied_margins(positive, generators) if not margin.all()]
    if gapped:
        support &= combined(np.logical_and, gapped)
    return support


def n_parameters(shape: Sequence[int], generators: Generators) -> int:
    """Return the rank on a full table."""
    return n_columns(shape, model_indicator(len(shape), generators))


def fewest_harmful_zeros(shape: Sequence[int], generators: Generators) -> int:
    """No table of the model but zero has fewer nonzero cells, so fewer zeros change nothing.

    The smallest is the indicator of one cell of the largest generator's margin.
    """
    return min(cells_of(~generator, shape) for generator in generators)


def _among_cells(known: np.ndarray, cells: np.ndarray, generators: Generators) -> bool:
    """Say whether the missing cells give the smaller problem; refuse if both are too large."""
    missing = known.size - int(np.count_nonzero(known))
    if missing <= FEW_CELLS:
        return True
    parameters = sum(int(margin.sum()) for margin in occupied_margins(cells, generators))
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
    count = known.size - np.count_nonzero(known)
    if count < fewest_harmful_zeros(known.shape, generators):
        return np.ones(known.shape, dtype=bool)
    if count <= FEW_CELLS or _ENTRIES_PER_BOX * count > n_parameters(known.shape, generators) ** 2:
        return known
    missing = np.flatnonzero(~known)
    absent = np.argwhere(~model_indicator(known.ndim, generators))
    lowest = absent[absent.sum(axis=1) == absent.sum(axis=1).min()]
    strides = [math.prod(known.shape[axis + 1 :]) for axis in range(known.ndim)]
    rng = np.random.default_rng(0)
    settled = known.flatten()
    idle = 0
    while len(missing) > FEW_CELLS and idle < _IDLE_ROUNDS:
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


def _residual_projection(shape: Sequence[int], terms: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the block, for these cells, of the projection onto the terms outside the model.

    An entry depends only on which factors two cells agree on, so it is looked up by that pattern.
    A term's projection is a product over the factors: 1/k for one outside the term, and for one
    inside it 1 - 1/k if the cells agree and -1/k if not. The result is scaled to a unit diagonal.
    """
    by_pattern = (~terms).astype(float)
    pattern = np.zeros((len(cells), len(cells)), dtype=np.int32)
    for size, levels in zip(shape, np.unravel_index(cells, shape), strict=True):
        # Rows: the factor is out of, or in, a term. Columns: two cells differ, or agree, on it.
        entries = np.array([[1, 1], [-1, size - 1]]) / size
        by_pattern = by_pattern.reshape(2, -1).T @ entries
        pattern *= 2
        pattern += levels[:, None] == levels
    by_pattern = by_pattern.ravel()
    return (by_pattern / by_pattern[-1])[pattern]
