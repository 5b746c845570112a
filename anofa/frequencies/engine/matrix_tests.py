"""A test between two log-linear models that are given by their design matrices.

Scores for ordered levels, and the like, are not terms of a hierarchical model, so IPF cannot fit
them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anofa.design.terms import Term
from anofa.fitting.glm import GlmFit, fit_glm, interior_rows, matrix_rank
from anofa.fitting.linalg import column_space, unit_columns
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import dense_shift, reciprocal
from anofa.fitting.loglinear.margins import flat
from anofa.frequencies.engine.model_tests import Matrices, Test


@dataclass
class Designed(Test):
    """The matrices have a row for each cell, and `offset` is 0 in the cells to leave out.

    With `pearson`, the statistic is Rao's score, which is Pearson's for a saturated alternative.
    """

    null: np.ndarray
    alternative: np.ndarray
    offset: np.ndarray
    pearson: bool = False

    def statistic(self, table: LogLinear) -> np.ndarray:
        cells = self._cells(table, exact=table.batch == 1)
        null = self._fit(self.null, table, cells)
        if not self.pearson:
            return np.maximum(null.deviance - self._fit(self.alternative, table, cells).deviance, 0)
        basis = column_space(unit_columns(self.alternative[cells]))
        root = np.sqrt(null.fitted)
        directions, lengths, _ = np.linalg.svd(root[:, :, None] * basis, full_matrices=False)
        residuals = flat(table.counts)[cells].T * reciprocal(root) - root
        parts = np.einsum("bc,bcd->bd", residuals, directions)
        return (parts**2 * (lengths > 1e-10 * lengths[:, :1])).sum(axis=1)

    def df(self, table: LogLinear) -> np.ndarray:
        """Return the df of a single table, on the cells that the null's fit keeps positive."""
        cells = self._cells(table, exact=True)
        if not flat(table.counts)[cells].any():
            return np.zeros(1, dtype=int)
        return np.array([matrix_rank(self.alternative[cells]) - matrix_rank(self.null[cells])])

    def null_fit(self, table: LogLinear, exact: bool = True) -> np.ndarray:
        return self._fitted_table(self.null, table, exact)

    def fits(self, table: LogLinear) -> tuple[np.ndarray, np.ndarray]:
        return self.null_fit(table), self._fitted_table(self.alternative, table, True)

    def matrices(self, table: LogLinear) -> Matrices:
        fit = self._fitted_table(self.alternative, table, True).ravel()
        return Matrices(list(range(len(table.shape))), self.null, self.alternative, fit)

    def dependence(self, table: LogLinear) -> tuple[Term, Term]:
        return table.everything, table.everything if matrix_rank(self.null) > 1 else 0

    def shift(self, table: LogLinear) -> np.ndarray:
        cells = self._cells(table, exact=True)
        fit = self._fit(self.null, table, cells).fitted
        return dense_shift(self.alternative[cells], fit) - dense_shift(self.null[cells], fit)

    def _cells(self, table: LogLinear, exact: bool, design: np.ndarray | None = None) -> np.ndarray:
        """Return the cells to fit: if `exact`, only those that a single table's fit keeps."""
        cells = np.flatnonzero(self.offset)
        empty = flat(table.counts)[cells, 0] == 0
        if not exact or empty.all():
            return cells
        design = self.null if design is None else design
        return cells[interior_rows(design[cells], empty, np.zeros_like(empty))]

    def _fit(self, design: np.ndarray, table: LogLinear, cells: np.ndarray) -> GlmFit:
        counts = flat(table.counts)[cells].T
        limits = table.tol / 100, table.maxiter
        fit = fit_glm(design[cells], counts, self.offset[cells], False, *limits)
        table.converged &= fit.converged
        return fit

    def _fitted_table(self, design: np.ndarray, table: LogLinear, exact: bool) -> np.ndarray:
        cells, fit = self._cells(table, exact, design), np.zeros(table.counts.shape)
        flat(fit)[cells] = self._fit(design, table, cells).fitted.T
        return fit
