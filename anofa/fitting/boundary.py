"""Which fitted values go to zero: the linear program behind every facial set.

Suppose that a change of the parameters leaves every occupied cell as it is, lowers some empty
cells, and raises none. Then the likelihood rises for ever along it, and the cells that it lowers
have a fit of zero. Every other cell stays positive (Fienberg and Rinaldo 2012). Two such changes
add up to a third, so one largest set of cells escapes, and it can be found a piece at a time.

The alternative to an escape is a *balance*: positive weights on the rows under which every
direction adds up to zero, so that none can raise a row without lowering another. Each row takes
part in an escape or in a balance, and never in both (Tucker's theorem). The balances are the
vectors at right angles to the directions, so the same search, run on those, finds the cells that
stay. We run it on whichever of the two spaces is smaller.
"""

from __future__ import annotations

import numpy as np

from anofa.errors import AnofaError, LimitError
from anofa.fitting.linalg import NEGLIGIBLE, column_space, complement

# Entries of a dense program that is still solved in about a minute.
_MAX_PROGRAM = 4_000_000
# Directions come from a null space, whose errors are far above those of a design matrix.
_DIRECTION_TOL = 1e-6
# With the mix bounded, rounding error cannot be blown up to pass as a direction. A row earns no
# more than a small height, so that the program lifts many rows rather than a few far. The height
# that counts is far above the solver's tolerance of 1e-7.
_LARGEST_MIX = 10
_ENOUGH_HEIGHT = 1e-2
_LEAST_HEIGHT = 1e-4
# Weights past this could be balancing rounding error, and a mix that takes a row this far below
# zero has not been found accurately. In either case the linear program decides.
_LARGEST_WEIGHT = 1e5
_DEEPEST_DIP = 1e-10


def check_program_size(rows: int, columns: int) -> None:
    if rows * min(rows, columns) > _MAX_PROGRAM:
        raise LimitError(
            f"The data are too sparse: the fit of {rows:,} empty cells is in doubt, which is too "
            "many to settle. Fit lower-order terms, leave out a factor, or merge rare levels."
        )


def escaping_rows(directions: np.ndarray) -> np.ndarray:
    """Mark the rows that some mix of the columns makes positive, with no row negative.

    Rows are empty cells, and columns the changes of the parameters that leave all other cells as
    they are.
    """
    escaping = np.zeros(len(directions), dtype=bool)
    lengths = np.linalg.norm(directions, axis=1)
    moving = lengths > NEGLIGIBLE
    basis = column_space(directions[moving] / lengths[moving, None], _DIRECTION_TOL)
    if 2 * basis.shape[1] > len(basis):
        escaping[moving] = ~_lifted(complement(basis))
    else:
        escaping[moving] = _lifted(basis)
    return escaping


def _lifted(basis: np.ndarray) -> np.ndarray:
    """Mark all the rows that escape, for orthonormal columns.

    A row that has escaped binds no later round: enough of the mix that lifted it makes up for
    whatever a later mix does to it.
    """
    lifted = np.zeros(len(basis), dtype=bool)
    lengths = np.linalg.norm(basis, axis=1)
    rows = np.flatnonzero(lengths > NEGLIGIBLE)
    open_basis = basis[rows]
    while len(rows):
        if open_basis.shape[1] == len(rows):  # every row can be moved alone
            lifted[rows] = True
            break
        open_basis /= np.linalg.norm(open_basis, axis=1, keepdims=True)
        found = _lifted_by_least_squares(open_basis)
        if found is None:
            found = _lifted_by_program(open_basis)
        if not found.any():
            break
        lifted[rows[found]] = True
        rows = rows[~found]
        open_basis = column_space(basis[rows] / lengths[rows, None], _DIRECTION_TOL)
    return lifted


def _lifted_by_least_squares(basis: np.ndarray) -> np.ndarray | None:
    """Mark some rows that escape, if any do; return None if the answer does not prove itself.

    Find weights of 1 or more that bring the weighted sum of the rows nearest to zero. If it gets
    there, they are a balance. If not, that sum is itself a mix that makes no row negative, since
    more weight on such a row would bring it nearer. The two cases are far apart: the columns were
    orthonormal before the rows were lengthened, so any escape keeps the sum at least 1 long.
    """
    from scipy.optimize import nnls

    try:
        weights = 1 + nnls(basis.T, -basis.sum(axis=0))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    mix = weights @ basis
    length = np.linalg.norm(mix)
    if not weights.max() < _LARGEST_WEIGHT:
        return None
    if length < 0.5:
        return np.zeros(len(basis), dtype=bool)
    heights = basis @ (mix / length)
    if heights.min() < -_DEEPEST_DIP or heights.max() <= _LEAST_HEIGHT:
        return None
    return heights > _LEAST_HEIGHT


def _lifted_by_program(basis: np.ndarray) -> np.ndarray:
    """Mark some rows that escape, if any do: maximise heights with 0 <= height <= basis @ mix."""
    from scipy import sparse
    from scipy.optimize import linprog

    rows, columns = basis.shape
    program = linprog(
        np.r_[np.zeros(columns), -np.ones(rows)],
        A_ub=sparse.hstack([sparse.csr_matrix(-basis), sparse.identity(rows)]),
        b_ub=np.zeros(rows),
        bounds=[(-_LARGEST_MIX, _LARGEST_MIX)] * columns + [(0, _ENOUGH_HEIGHT)] * rows,
    )
    if not program.success:
        raise AnofaError(f"The search for boundary estimates failed: {program.message}")
    return program.x[columns:] > _LEAST_HEIGHT
