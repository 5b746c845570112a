"""Ranks, null spaces and the linear program that finds boundary estimates."""

from __future__ import annotations

import numpy as np

from anofa.errors import AnofaError, LimitError

MAX_ORDER = 6000
_MAX_PROGRAM = 4_000_000


def pivoted_cholesky(gram: np.ndarray, tol: float = 1e-10) -> tuple[np.ndarray, np.ndarray]:
    """Factor a semi-definite matrix with a diagonal of about 1 as U'U; U has one row a rank."""
    from scipy.linalg.lapack import dpstrf

    if not gram.size or gram.diagonal().max() <= tol:
        return np.zeros((0, len(gram))), np.arange(len(gram))
    factor, pivots, rank, _ = dpstrf(gram, tol=tol)
    return np.triu(factor[:rank]), pivots - 1


def gram_null_space(gram: np.ndarray) -> np.ndarray:
    """Return unit columns that span the null space of a semi-definite matrix."""
    from scipy.linalg import solve_triangular

    factor, pivots = pivoted_cholesky(gram)
    rank = len(factor)
    basis = np.zeros((len(gram), len(gram) - rank))
    basis[pivots[rank:]] = np.eye(len(gram) - rank)
    if 0 < rank < len(gram):
        basis[pivots[:rank]] = -solve_triangular(factor[:, :rank], factor[:, rank:])
    return basis / np.linalg.norm(basis, axis=0)


def column_space(matrix: np.ndarray, tol: float = 1e-9) -> np.ndarray:
    """Return an orthonormal basis of columns whose lengths are about 1 or less."""
    from scipy.linalg import qr

    if not matrix.size:
        return np.zeros((len(matrix), 0))
    basis, triangle, _ = qr(matrix, mode="economic", pivoting=True, check_finite=False)
    return basis[:, : np.count_nonzero(np.abs(triangle.diagonal()) > tol)]


def null_space(matrix: np.ndarray, tol: float = 1e-9) -> np.ndarray:
    """Return an orthonormal basis of what the matrix, of entries up to about 1, sends to zero."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, directions = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return directions[np.count_nonzero(values > tol) :].T


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1)


def check_program_size(rows: int, columns: int) -> None:
    if rows * min(rows, columns) > _MAX_PROGRAM:
        raise LimitError(
            f"The data are too sparse: the fit of {rows:,} empty cells is in doubt, which is too "
            "many to settle. Fit lower-order terms, leave out a factor, or merge rare levels."
        )


def escaping_rows(directions: np.ndarray) -> np.ndarray:
    """Mark the rows that some mix of the columns makes positive, with no row negative.

    Rows are empty cells, and columns the changes of the parameters that leave all other cells as
    they are. The likelihood rises for ever as the marked cells' fit goes to zero (Fienberg and
    Rinaldo 2012).
    """
    from scipy import sparse
    from scipy.optimize import linprog

    escaping = np.zeros(len(directions), dtype=bool)
    lengths = np.linalg.norm(directions, axis=1)
    open_rows = np.flatnonzero(lengths > 1e-7)
    while len(open_rows):
        basis = column_space(directions[open_rows] / lengths[open_rows, None], 1e-6)
        rows, columns = basis.shape
        if rows == columns:
            escaping[open_rows] = True
            break
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        # Bounds keep rounding error from passing as a direction, so a round may find only some.
        program = linprog(
            np.r_[np.zeros(columns), -np.ones(rows)],
            A_ub=sparse.hstack([sparse.csr_matrix(-basis), sparse.identity(rows)]),
            b_ub=np.zeros(rows),
            bounds=[(-10, 10)] * columns + [(0, 1e-2)] * rows,
        )
        if not program.success:
            raise AnofaError(f"The search for boundary estimates failed: {program.message}")
        found = program.x[columns:] > 1e-4
        if not found.any():
            break
        escaping[open_rows[found]] = True
        open_rows = open_rows[~found]
    return escaping
