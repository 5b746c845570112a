"""The matrix V = (X'WX)^-1 of a model, carried over to the next model of the same table.

Factoring costs the cube of the number of parameters. But the models of a table of tests differ by
a term or two, and with the weights W held, the partitioned inverse gives the new V for the square:

- To drop the columns d, condition on their coefficients being zero: V - V[:, d] V[d, d]^-1 V[d, :].
  That leaves zeros in their rows, so they keep their places and can come back.
- To add the columns x, regress them on the model. If the columns of U are the coefficients of their
  residuals, and S = U'X'WXU the residual sums of squares, the result is V + U S^-1 U'.
"""

from __future__ import annotations

import numpy as np

from anofa.fitting.loglinear.basis import Basis

# An update of a quarter of the columns costs about what a new factorisation does.
_LARGEST_CHANGE = 0.25


class Covariance:
    """V for the marked columns of a basis, at positive weights.

    Raises `LinAlgError` if the weights are too uneven for it to be computed.
    """

    def __init__(self, basis: Basis, columns: np.ndarray, weights: np.ndarray) -> None:
        from scipy.linalg import blas, lapack

        self.weights = weights
        self._basis, self._held, self._places = basis, columns, np.flatnonzero(columns)
        self._gemm, self._solve_positive = blas.dgemm, lapack.dposv
        design = basis.design(self._places)
        design *= np.sqrt(weights)[:, None]
        factor, failed = lapack.dpotrf((design.T @ design).T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        root, _ = lapack.dtrtri(factor, overwrite_c=True)
        self._matrix = (root @ root.T).T  # in Fortran's order, so that BLAS can update it in place

    def step(self, residual: np.ndarray) -> np.ndarray:
        """Return X V X' residual: Newton's step, if the weights are the present fit."""
        coefficients = np.zeros(len(residual))
        gradient = self._basis.coefficients(residual)[self._places]
        coefficients[self._places] = self._matrix.dot(gradient)
        return self._basis.tables(coefficients)

    def removals(self, table: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
        """Return, for each marked group of columns, what a table of the model loses without it.

        That is the table less its weighted regression on all the other columns.
        """
        coefficients = self._basis.coefficients(table)[self._places]
        lost = np.zeros((len(table), len(groups)))
        for number, group in enumerate(groups):
            places = np.flatnonzero(group[self._places])
            block = self._matrix[:, places]
            lost[self._places, number] = block.dot(self._solve(block[places], coefficients[places]))
        return self._basis.tables(lost)

    def is_near(self, columns: np.ndarray) -> bool:
        """Say whether it is cheaper to `move_to` these columns than to start again."""
        changed = np.count_nonzero(columns != self._held)
        return bool(changed <= _LARGEST_CHANGE * np.count_nonzero(columns))

    def move_to(self, columns: np.ndarray) -> None:
        """Become V for other columns, at the same weights."""
        added = columns & ~self._held
        if added.any():
            self._add(added)
        dropped = np.flatnonzero((self._held & ~columns)[self._places])
        if len(dropped):
            block = self._matrix[:, dropped]
            self._update(-1.0, block, block[dropped])
            # Exact zeros, and not rounding error, keep every step inside the model.
            self._matrix[dropped] = self._matrix[:, dropped] = 0
        self._held = columns

    def _add(self, added: np.ndarray) -> None:
        new = added.copy()
        new[self._places] = False
        if new.any():
            size = len(self._places)
            self._places = np.concatenate([self._places, np.flatnonzero(new)])
            larger = np.zeros((len(self._places),) * 2, order="F")
            larger[:size, :size] = self._matrix
            self._matrix = larger
        places = np.flatnonzero(added[self._places])
        weighted = self._basis.design(self._places[places]) * self.weights[:, None]
        products = self._basis.coefficients(weighted)[self._places]
        residuals = -self._matrix.dot(products)
        residuals[places, np.arange(len(places))] = 1
        self._update(1.0, residuals, products.T.dot(residuals))

    def _update(self, sign: float, columns: np.ndarray, middle: np.ndarray) -> None:
        """Add sign * columns middle^-1 columns' to the matrix."""
        solved = self._solve(middle, columns.T)
        self._matrix = self._gemm(sign, columns, solved, 1.0, self._matrix, overwrite_c=True)

    def _solve(self, positive: np.ndarray, right: np.ndarray) -> np.ndarray:
        _, solved, failed = self._solve_positive(positive, right)
        if failed:
            raise np.linalg.LinAlgError
        return solved
