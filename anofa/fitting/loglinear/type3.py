"""Tests whose null model is not hierarchical: a term dropped from under its interactions.

Such a model is not named by margins, so IPF cannot fit it, and it depends on the coding. With
sum-to-zero coding the terms are orthogonal, and the model says that log(fit) has no part in the
terms left out. In the coordinates of `basis` those parts lie side by side. So a table is projected
onto the model by rotating, blanking and rotating back, and that is all that `newton` needs.

Empty cells raise the same questions as in `support`, with the same two ways to answer them. A
design matrix is built only if the empty cells outnumber the parameters, or for a fit that Newton's
method leaves unfinished.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Term, maximal
from anofa.errors import LimitError
from anofa.fitting.glm import fit_glm, interior_rows, matrix_rank
from anofa.fitting.linalg import MAX_ORDER
from anofa.fitting.loglinear import cost, stacked, support
from anofa.fitting.loglinear.basis import Basis, n_columns, term_indicator
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import TINY, flat, inner, total
from anofa.fitting.loglinear.newton import by_gradients, newton

# A design matrix of 80 MB, which takes seconds to factor.
_MAX_DENSE = 10_000_000
# A dense fit stops on the same measure as the others, but its last steps are cheap.
_DENSE_TIGHTENING = 100
# The preconditioner divides by the fit, but by no less than this share of the least count.
_LEAST_FIT = 0.01
# For a start, an empty cell is taken to hold this share of the least count.
_EMPTY_START = 0.3


class SumCoded:
    """A log-linear model of any set of sum-to-zero coded terms, fitted to a batch of tables."""

    def __init__(self, table: LogLinear, terms: Sequence[Term]) -> None:
        self.table, self.terms = table, [0, *terms]
        self._indicator = term_indicator(len(table.shape), self.terms)
        self._parameters = n_columns(table.shape, self._indicator)
        self._allowed = np.ones(table.shape, dtype=bool) if table.allowed is None else table.allowed

    def design(self) -> np.ndarray:
        """Return orthonormal columns that span the model, with a row for every cell."""
        entries = self._allowed.size * self._parameters
        if entries > _MAX_DENSE:
            raise LimitError.of(
                "With empty cells or the Bartlett correction, `typ=3` needs a design matrix of "
                "{entries:,} entries, and the limit is {limit:,}. Use `typ=2`.",
                entries=entries,
                limit=_MAX_DENSE,
            )
        return self._basis.design(np.flatnonzero(self._basis.columns(self._indicator)))

    def support(self) -> np.ndarray:
        """Mark each table's facial set, as (cells, batch)."""
        known = self.table.counts > 0
        if self.table.batch == 1:
            # What a larger model keeps positive, this one does; and all rows of a table share it.
            known |= self.table.support(maximal(self.terms))
        patterns, which = _distinct(flat(known))
        return np.array([self._facial_set(pattern) for pattern in patterns]).T[:, which]

    def fitted(self, exact: bool) -> np.ndarray:
        """Return the fit, batch axis last; `exact` sets boundary cells to zero, not nearly so."""
        fit = self._fit()[0]
        return fit * self.support().reshape(fit.shape) if exact else fit

    def g(self, added: Term) -> np.ndarray:
        """Return the fall in deviance from adding the term that makes the model hierarchical."""
        rest = self.table.g(maximal([*self.terms, added]), (self.table.everything,))
        return np.maximum(self._fit()[1] - rest, 0)

    def df(self, added: Term) -> np.ndarray:
        """Return the rank that a term adds, on this model's facial set."""
        alternative = SumCoded(self.table, [*self.terms[1:], added])
        patterns, which = _distinct(self.support())
        return np.array([alternative.rank(cells) - self.rank(cells) for cells in patterns])[which]

    def rank(self, cells: np.ndarray) -> int:
        """Return the rank of the model on the marked cells, which are given as a flat array."""
        if self._among_cells(cells):
            return support.rank_among_cells(cells.reshape(self.table.shape), self._indicator)
        return matrix_rank(self.design()[cells])

    def seconds(self) -> float:
        """Return about how long G and df will take on one table, without fitting anything."""
        size = cost.Size(
            cells=self._allowed.size,
            empty=self.table.margins.empty_cells(self.table.everything),
            parameters=self._parameters,
            terms=len(self.terms),
            generators=0,
            degree=max(map(int.bit_count, self.terms)),
        )
        return cost.rotation(size) + cost.empty_cells(size)

    @functools.cached_property
    def _basis(self) -> Basis:
        return Basis(self.table.shape)

    def _among_cells(self, known: np.ndarray) -> bool:
        return bool(np.count_nonzero(~known) <= min(self._parameters, MAX_ORDER))

    def _facial_set(self, known: np.ndarray) -> np.ndarray:
        cells = self._allowed.flatten()
        doubtful = np.flatnonzero(cells & ~known)
        if not len(doubtful):
            return cells
        if self._among_cells(known):
            table = known.reshape(self.table.shape)
            cells[support.escaping_among_cells(table, doubtful, self._indicator)] = False
        else:
            empty = ~known[cells]
            cells[np.flatnonzero(cells)] = interior_rows(
                self.design()[cells], empty, np.zeros_like(empty)
            )
        return cells

    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the fit and its deviance. The design matrix takes what `newton` leaves."""
        table, unit = self.table, self.table.margins.unit
        counts = flat(table.counts) / unit
        fit, deviance = np.zeros(counts.shape), np.zeros(table.batch)
        converged = np.zeros(table.batch, dtype=bool)
        # Finding the facial set of every table of a batch costs more than creeping to the boundary,
        # but conjugate gradients creep badly.
        creeps = table.batch > 1 and not table.positive
        if not creeps or stacked.suits(counts, self._parameters):
            logs, converged = self._newton(counts, creeps)
            gaps = np.where(counts > 0, np.log(counts + TINY) - logs, 0)
            fit, deviance = np.exp(logs), 2 * inner(counts, gaps)
        if not converged.all() and not table.positive:
            rows, waiting = self._allowed.ravel(), ~converged
            dense = fit_glm(
                self.design()[rows],
                counts[np.ix_(rows, waiting)].T,
                table.offset().ravel()[rows],
                tol=table.tol / _DENSE_TIGHTENING,
                maxiter=table.maxiter,
            )
            fit[np.ix_(rows, waiting)] = dense.fitted.T
            deviance[waiting], converged[waiting] = dense.deviance, dense.converged
        table.converged &= bool(converged.all())
        return unit * fit.reshape(table.counts.shape), unit * deviance

    def _newton(self, counts: np.ndarray, creeps: bool) -> tuple[np.ndarray, np.ndarray]:
        """Run `newton` on (cells, batch), from the projection of the logs of the counts."""
        table, columns = self.table, self._basis.columns(self._indicator)
        least = counts.min(axis=0, initial=1 + counts.max(), where=counts > 0)
        into_model = _Projection(self._basis, columns, _LEAST_FIT * least)
        allowed = self._allowed.reshape(-1, 1)
        offset = np.where(allowed, flat(table.offset()), 1)
        raised = np.maximum(counts, _EMPTY_START * least)
        start = np.log(offset) + into_model.project(np.log(raised / offset))
        start = np.where(allowed if creeps or table.positive else self.support(), start, -np.inf)
        start += np.log((total(counts) + TINY) / (total(np.exp(start)) + TINY))
        if creeps:
            direct = stacked.StackedStep(self._basis, columns)
            return newton(counts, start, direct, table.tol, min(table.maxiter, stacked.MOST_STEPS))
        return newton(counts, start, by_gradients(into_model, table.tol), table.tol, table.maxiter)


class _Projection:
    """Projects tables, of shape (cells, batch), onto a set of terms."""

    def __init__(self, basis: Basis, columns: np.ndarray, least_fit: np.ndarray) -> None:
        self._basis, self._kept, self._least = basis, columns[:, None], least_fit

    def project(self, tables: np.ndarray) -> np.ndarray:
        return self._basis.tables(self._basis.coefficients(tables) * self._kept)

    def __call__(self, residual: np.ndarray, fitted: np.ndarray, which: np.ndarray) -> np.ndarray:
        # Exact for a saturated model and for an even fit. Dividing by a vanishing fit would blow
        # rounding error up into a step out of the model.
        return self.project(self.project(residual) / np.maximum(fitted, self._least[which]))


def _distinct(cells: np.ndarray) -> tuple[list[np.ndarray], list[int]]:
    """Return the distinct columns of (cells, batch), and the number of each table's among them."""
    numbers: dict[bytes, int] = {}
    which = [numbers.setdefault(column.tobytes(), len(numbers)) for column in cells.T]
    return [np.frombuffer(key, dtype=bool) for key in numbers], which
