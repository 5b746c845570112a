"""Newton's step for a batch of small tables, with one small linear system for each.

Sparse simulated tables often have their fit on the boundary, where IPF never arrives and conjugate
gradients are slow. A direct solution is not slowed by that, and its order need only be the smaller
of two numbers. With X the model's columns of the `basis`, C all the others, W the fit and r the
residual, the step is

    X (X'WX)^-1 X' r  =  W^-1 (r - C y),   where  (C'W^-1 C) y = C'W^-1 r.

Both sides have no part in C, and both leave X'W step = X'r, which only one table does. All the
three-way terms of a 4x4x3x2 table have 78 parameters, so the right side solves for 18.
"""

from __future__ import annotations

import numpy as np

from anofa.fitting.loglinear.basis import Basis

# The least weight, which also fills in for cells whose fit is zero. A cell below it has next to
# nothing left to give to the deviance.
_LEAST_WEIGHT = 1e-10
# Between that weight and this count, the systems keep two digits, which is enough for a step.
_LARGEST_COUNT = 1e4
# Past this order, conjugate gradients are quicker.
_LARGEST_ORDER = 100
# The products of the columns, and the systems that are solved at once, each take up to 32 MB.
_MOST_ENTRIES = 4_000_000
# A table that needs more steps than this is left to another solver. Creeping takes about 20.
MOST_STEPS = 60


def suits(counts: np.ndarray, parameters: int) -> bool:
    """Say whether `StackedStep` is quick and accurate for these tables, batch axis last."""
    cells = counts.size // counts.shape[-1]
    order = min(parameters, cells - parameters)
    is_small = 0 < order <= _LARGEST_ORDER and cells * max(order**2, cells) <= _MOST_ENTRIES
    return is_small and bool(counts.max() <= _LARGEST_COUNT)


class StackedStep:
    """Finds the steps of `newton` for the marked columns, on arrays of (cells, batch)."""

    def __init__(self, basis: Basis, columns: np.ndarray) -> None:
        self._is_inside = 2 * np.count_nonzero(columns) <= len(columns)
        self._design = basis.design(np.flatnonzero(columns if self._is_inside else ~columns))
        # With these, the matrices of a whole batch are one product with its weights.
        pairs = self._design[:, :, None] * self._design[:, None, :]
        self._products = pairs.reshape(len(columns), -1)

    def __call__(
        self, counts: np.ndarray, fitted: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residual, weights = counts - fitted, np.maximum(fitted, _LEAST_WEIGHT)
        try:
            if self._is_inside:
                step = self._solve(weights, residual)
            else:
                # Only the model's part of the residual matters. It vanishes at the maximum, and
                # takes the rounding error of the step with it.
                residual = self._into_model(residual)
                balance = self._solve(1 / weights, residual / weights)
                step = self._into_model((residual - balance) / weights)
        except np.linalg.LinAlgError:
            return np.zeros(fitted.shape), np.zeros(len(which), dtype=bool)
        return step, np.ones(len(which), dtype=bool)

    def _into_model(self, tables: np.ndarray) -> np.ndarray:
        return tables - self._design @ (self._design.T @ tables)

    def _solve(self, weights: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """Return D (D' diag(weights) D)^-1 D' table for each table, with D the design."""
        order = self._design.shape[1]
        right, block = (tables.T @ self._design)[:, :, None], _MOST_ENTRIES // order**2
        for start in range(0, len(right), block):
            some = slice(start, start + block)
            matrices = (weights.T[some] @ self._products).reshape(-1, order, order)
            right[some] = np.linalg.solve(matrices, right[some])
        return self._design @ right[:, :, 0].T
