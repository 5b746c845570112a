"""Which fitted values go to zero: the linear program behind every facial set.

Suppose that a change of the parameters leaves every occupied cell as it is, lowers some empty
cells, and raises none. Then the likelihood rises for ever along it, and the cells that it lowers
have a fit of zero. Every other cell stays positive (Fienberg and Rinaldo 2012). Two such changes
add up to a third, so one largest set of cells escapes, and it can be found a piece at a time.
"""

from __future__ import annotations

import numpy as np

from anofa.errors import AnofaError, LimitError
from anofa.fitting.linalg import NEGLIGIBLE, column_space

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


def check_program_size(rows: int, columns: int) -> None:
    if rows * min(rows, columns) > _MAX_PROGRAM:
        raise LimitError(
            f"The data are too sparse: the fit of {rows:,} empty cells is in doubt, which is too "
            "many to settle. Fit lower-order terms, leave out a factor, or merge rare levels."
        )


def escaping_rows(directions: np.ndarray) -> np.ndarray:
    """Mark the rows that some mix of the columns makes positive, with no row negative.

    Rows are empty cells, and columns the changes of the parameters that leave all other cells as
    they are. A row that has escaped binds no later round: enough of the mix that lifted it makes
    up for whatever a later mix does to it.
    """
    escaping = np.zeros(len(directions), dtype=bool)
    lengths = np.linalg.norm(directions, axis=1)
    open_rows = np.flatnonzero(lengths > NEGLIGIBLE)
    while len(open_rows):
        basis = column_space(directions[open_rows] / lengths[open_rows, None], _DIRECTION_TOL)
        if basis.shape[1] == len(open_rows):  # every row can be moved alone
            escaping[open_rows] = True
            break
        found = _lifted_by_program(basis / np.linalg.norm(basis, axis=1, keepdims=True))
        if not found.any():
            break
        escaping[open_rows[found]] = True
        open_rows = open_rows[~found]
    return escaping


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
