"""Tests whose null model is not hierarchical: a term dropped from under its interactions.

Such a model is not named by margins, so IPF cannot fit it, and it depends on the coding. With
sum-to-zero coding the terms are orthogonal, and the model says that log(fit) has no part in the
terms left out. Rotating a table along each axis, to its mean and its contrasts, lays those parts
side by side. So a table is projected onto the model by rotating, blanking and rotating back, and
that is all that `newton` needs. With empty cells the model is fitted from its design matrix.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from anofa.design.coding import sum_coding, term_rows
from anofa.design.terms import Term, maximal, nominal_df
from anofa.errors import LimitError
from anofa.fitting.leastsquares.glm import fit_glm, interior_rows, matrix_rank
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import flat, inner, total
from anofa.fitting.loglinear.newton import newton

# A design matrix of 80 MB, which takes seconds to factor.
_MAX_DENSE = 10_000_000
# A dense fit stops on the same measure as the others, but its last steps are cheap.
_DENSE_TIGHTENING = 100
# The preconditioner divides by the fit, but by no less than this share of the least count.
_LEAST_FIT = 0.01


class SumCoded:
    """A log-linear model of any set of sum-to-zero coded terms, fitted to a batch of tables."""

    def __init__(self, table: LogLinear, terms: Sequence[Term]) -> None:
        self.table, self.terms = table, [0, *terms]
        self._rows = np.ones(math.prod(table.shape), dtype=bool)
        if table.allowed is not None:
            self._rows = table.allowed.ravel()

    def design(self) -> np.ndarray:
        """Return orthonormal columns that span the model, with a row for every cell."""
        shape = self.table.shape
        entries = len(self._rows) * sum(nominal_df(term, shape) for term in self.terms)
        if entries > _MAX_DENSE:
            raise LimitError(
                f"With empty cells or the Bartlett correction, typ=3 needs a design matrix of "
                f"{entries:,} entries, and the limit is {_MAX_DENSE:,}. Use typ=2."
            )
        return np.concatenate([term_rows(t, range(len(shape)), shape) for t in self.terms]).T

    def support(self) -> np.ndarray:
        """Mark each table's facial set, as (cells, batch)."""
        empty = flat(self.table.counts)[self._rows] == 0
        cells = np.repeat(self._rows[:, None], self.table.batch, axis=1)
        if empty.any():
            design = self.design()[self._rows]
            patterns, which = np.unique(empty, axis=1, return_inverse=True)
            found = [interior_rows(design, low, np.zeros_like(low)) for low in patterns.T]
            cells[self._rows] = np.array(found).T[:, which.ravel()]
        return cells

    def fitted(self, exact: bool) -> np.ndarray:
        """Return the fit, batch axis last; `exact` sets boundary cells to zero, not nearly so."""
        fit = self._fit()[0]
        return fit * self.support().reshape(fit.shape) if exact else fit

    def g(self, added: Term) -> np.ndarray:
        """Return the fall in deviance from adding the term that makes the model hierarchical."""
        rest = self.table.g(maximal([*self.terms, added]), (self.table.everything,))
        return np.maximum(self._fit()[1] - rest, 0)

    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the fit and its deviance."""
        table = self.table
        counts, offset = table.counts, table.offset()
        if table.positive:
            unit = table.margins.unit
            counts = counts / unit
            into_model = _Projection(counts, self.terms)
            start = np.log(offset) + into_model.project(np.log(counts / offset))
            start += np.log(total(counts) / total(np.exp(start)))
            logs, converged = newton(counts, start, into_model, table.tol, table.maxiter)
            table.converged &= bool(converged.all())
            return unit * np.exp(logs), 2 * unit * inner(counts, np.log(counts) - logs)
        dense = fit_glm(
            self.design()[self._rows],
            flat(counts)[self._rows].T,
            offset.ravel()[self._rows],
            tol=table.tol / _DENSE_TIGHTENING,
            maxiter=table.maxiter,
        )
        table.converged &= dense.converged
        fit = np.zeros(counts.shape)
        flat(fit)[self._rows] = dense.fitted.T
        return fit, dense.deviance

    def df(self, added: Term) -> np.ndarray:
        """Return the rank that a term adds, on this model's facial set."""
        null = self.design()
        alternative = SumCoded(self.table, [*self.terms[1:], added]).design()
        patterns, which = np.unique(self.support(), axis=1, return_inverse=True)
        ranks = [matrix_rank(alternative[rows]) - matrix_rank(null[rows]) for rows in patterns.T]
        return np.array(ranks)[which.ravel()]


class _Projection:
    """Projects tables onto a set of terms by one small rotation along each axis."""

    def __init__(self, counts: np.ndarray, terms: Sequence[Term]) -> None:
        shape, self._least = counts.shape[:-1], _LEAST_FIT * flat(counts).min(axis=0)
        self._rotations = [np.c_[np.full(k, k**-0.5), sum_coding(k)] for k in shape]
        self._kept = np.zeros((*shape, 1))
        for term in terms:
            block = (slice(1, None) if term >> axis & 1 else 0 for axis in range(len(shape)))
            self._kept[tuple(block)] = 1

    def project(self, tables: np.ndarray) -> np.ndarray:
        coefficients = self._rotate(tables, [rotation.T for rotation in self._rotations])
        return self._rotate(coefficients * self._kept, self._rotations)

    def __call__(self, residual: np.ndarray, fitted: np.ndarray, which: np.ndarray) -> np.ndarray:
        # Exact for a saturated model and for an even fit. Dividing by a vanishing fit would blow
        # rounding error up into a step out of the model.
        return self.project(self.project(residual) / np.maximum(fitted, self._least[which]))

    @staticmethod
    def _rotate(tables: np.ndarray, rotations: Sequence[np.ndarray]) -> np.ndarray:
        # Each product moves the leading axis to the end, so the batch axis comes out first.
        turned = tables
        for rotation in rotations:
            turned = turned.reshape(len(rotation), -1).T @ rotation.T
        return np.ascontiguousarray(turned.reshape(tables.shape[-1], -1).T).reshape(tables.shape)
