"""Fit the parts of a model that have no closed form: from which start, and by which solver.

Every solver multiplies a table by functions of the model's margins, so it never leaves the model
that it starts in, and never revives a zero. A start therefore does three jobs. It carries the
offset. Its zeros keep the fit on the facial set, where the maximum exists and is reached quickly.
And if it is the fit of a smaller model, it is already most of the way there.

It also lets one solver take over from another. They all reach the same fit, and differ in cost:

    ipf      a pass over the cells for each cycle      large tables, few generators
    dense    the square of the number of parameters    small tables, many generators, slow cycles
    stacked  a small linear system for each step       batches whose cycles are slow
    newton   many passes over the cells for each step  whatever the others leave
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from anofa.design.terms import Generators, Term, holds
from anofa.fitting.loglinear import cost, stacked
from anofa.fitting.loglinear.basis import Basis, model_indicator, n_columns, term_indicator
from anofa.fitting.loglinear.decomposition import Structure
from anofa.fitting.loglinear.dense import DenseNewton
from anofa.fitting.loglinear.faces import Faces
from anofa.fitting.loglinear.ipf import Fit, ipf, newton_by_margins
from anofa.fitting.loglinear.margins import Margins, deviance, flat
from anofa.fitting.loglinear.newton import newton

# (counts, generators, start, tol, maxiter) -> the fit
Solver = Callable[[np.ndarray, Generators, np.ndarray | None, float, int], Fit]

# The error of a cell goes as the square root of the error of the deviance. This much tighter, the
# default tolerance gives cells about eight digits.
_EXACT = 1e-9


class Cores:
    """Fits cores to one batch of tables; `offset` is None if no cell is a structural zero."""

    def __init__(
        self,
        margins: Margins,
        structure: Structure,
        faces: Faces,
        offset: np.ndarray | None,
        tol: float,
        maxiter: int,
    ) -> None:
        self._margins, self._structure, self._faces = margins, structure, faces
        self._offset, self._tol, self._maxiter = offset, tol, maxiter
        self._last: tuple[Generators, np.ndarray] | None = None
        self._dense: DenseNewton | None = None

    def fit(self, core: Generators, exact: bool) -> Fit:
        """Fit a core on its span; `exact` asks for accurate cells, and not only the deviance."""
        span, batch = self._structure.span(core), self._margins.batch
        counts = self._margins[span]
        if core == (span,):
            return Fit(counts, np.zeros(batch), np.ones(batch, dtype=bool))
        if self._is_unscaled:
            return self._fit(core, counts, exact)
        unit = self._margins.unit
        fit = self._fit(core, counts / unit, exact)
        return Fit(fit.tables * unit, fit.deviance * unit, fit.converged)

    def floors(self, model: Generators, terms: Sequence[Term]) -> np.ndarray:
        """Return lower bounds on the G of dropping each term; zeros where none come cheaply."""
        counts, unit = self._margins[self._structure.span(model)], self._margins.unit
        shape, none = counts.shape[:-1], np.zeros(len(terms))
        if self._offset is not None or not self._dense_is_quicker(model, shape):
            return none
        if not self._margins.positive and not self._faces.support(model).all():
            return none
        if not self._fit_densely(counts / unit, model, None, self._tol, self._maxiter).converged[0]:
            return none
        assert self._dense is not None
        groups = [self._dense.basis.columns(term_indicator(len(shape), [term])) for term in terms]
        try:
            return unit * self._dense.floors(groups)
        except np.linalg.LinAlgError:
            return none

    def seconds(self, core: Generators) -> float:
        """Return about how long a core will take on one table, its empty cells included."""
        span = self._structure.span(core)
        if core == (span,):
            return 0.0
        shape = tuple(k if span >> axis & 1 else 1 for axis, k in enumerate(self._margins.shape))
        size = self._size(core, shape)
        return min(cost.ipf(size), cost.dense(size)) + cost.empty_cells(size)

    def _fit(self, core: Generators, counts: np.ndarray, exact: bool) -> Fit:
        tol = self._tol * _EXACT if exact else self._tol
        # Finding the facial set of every table of a batch costs more than creeping to the boundary.
        on_face = exact or self._margins.batch == 1
        ordered = core
        if self._last and self._margins.positive:
            # A start that is the last fit already has that model's margins, so new ones go first.
            met = set(self._last[0])
            ordered = tuple(sorted(core, key=lambda term: term in met))
        fit = self._solve(ordered, counts, self._start(core, counts, on_face), tol)
        if not on_face and not fit.converged.all():
            rest = np.ascontiguousarray(counts[..., ~fit.converged])
            start = self._on(Faces(Margins(rest), self._structure).support(core))
            _replace_unconverged(fit, self._solve(core, rest, start, tol))
        self._last = core, fit.tables
        return fit

    def _start(self, core: Generators, counts: np.ndarray, on_face: bool) -> np.ndarray | None:
        """Return the table to start from; None stands for a table of ones."""
        last, self._last = self._last, None  # so that a fit that is no use frees its memory
        if self._margins.positive or counts.all():
            if last and last[1].shape == counts.shape and _is_inside(last[0], core):
                return last[1]
        elif on_face and self._faces.has_hidden_zeros(core):
            return self._on(self._faces.support(core))
        return self._offset  # the first cycle of IPF will empty the empty margins

    def _on(self, cells: np.ndarray) -> np.ndarray:
        return cells if self._offset is None else cells * self._offset

    def _solve(
        self, core: Generators, counts: np.ndarray, start: np.ndarray | None, tol: float
    ) -> Fit:
        """Run the solvers in turn, each on the tables that those before it left unfinished."""
        solvers = self._solvers(core, counts)
        fit = next(solvers)(counts, core, start, tol, self._maxiter)
        while not fit.converged.all() and (solver := next(solvers, None)):
            rest, begun = (
                np.ascontiguousarray(a[..., ~fit.converged]) for a in (counts, fit.tables)
            )
            _replace_unconverged(fit, solver(rest, core, begun, tol, self._maxiter))
        return fit

    def _solvers(self, core: Generators, counts: np.ndarray) -> Iterator[Solver]:
        """Yield the solvers that suit, the cheapest first. Most fits never ask for a second."""
        shape, single = counts.shape[:-1], self._margins.batch == 1
        dense_first = single and self._dense_is_quicker(core, shape)
        if dense_first:
            yield self._fit_densely
        yield ipf
        size = self._size(core, shape)
        if not single and stacked.suits(counts, size.parameters):
            yield _fit_stacked
        if single and not dense_first and cost.dense_finishes_sooner(size):
            yield self._fit_densely
        yield newton_by_margins

    def _dense_is_quicker(self, core: Generators, shape: tuple[int, ...]) -> bool:
        # So few generators are quick to cycle. They are also what Type II gives on a saturated
        # table, where one model is no neighbour of the next.
        if len(core) <= len(shape) + 1:
            return False
        size = self._size(core, shape)
        return cost.dense(size) < cost.ipf(size)

    @functools.cached_property
    def _is_unscaled(self) -> bool:
        return bool((self._margins.unit == 1).all())

    def _size(self, core: Generators, shape: tuple[int, ...]) -> cost.Size:
        terms, cells = model_indicator(len(shape), core), math.prod(shape)
        empty = 0
        if not self._margins.positive:
            empty = self._margins.empty_cells(self._structure.span(core))
        return cost.Size(
            cells=cells,
            empty=empty,
            parameters=n_columns(shape, terms),
            terms=int(np.count_nonzero(terms)),
            generators=len(core),
            degree=max(map(int.bit_count, core)),
        )

    def _fit_densely(
        self, counts: np.ndarray, core: Generators, start: np.ndarray | None, tol: float, steps: int
    ) -> Fit:
        """Fit a single table; if that fails, hand back the start for the next solver."""
        shape = counts.shape[:-1]
        if self._dense is None or self._dense.basis.shape != shape:
            self._dense = DenseNewton(counts.ravel(), Basis(shape))
        tables = np.ones(counts.shape) if start is None else start * np.ones(counts.shape)
        if not self._margins.positive:
            tables *= self._faces.support(core)
        columns = self._dense.basis.columns(model_indicator(len(shape), core))
        fitted = self._dense.fit(columns, tables.ravel(), tol, steps) if counts.any() else None
        if fitted is None:
            return Fit(tables, np.zeros(1), np.array([False]))
        tables = fitted.reshape(counts.shape)
        return Fit(tables, deviance(counts, tables), np.array([True]))


def _fit_stacked(
    counts: np.ndarray, core: Generators, start: np.ndarray | None, tol: float, maxiter: int
) -> Fit:
    start = np.ones(counts.shape) if start is None else start
    basis = Basis(counts.shape[:-1])
    step = stacked.StackedStep(basis, basis.columns(model_indicator(counts.ndim - 1, core)))
    with np.errstate(divide="ignore"):
        begun = np.log(flat(start))
    logs, converged = newton(flat(counts), begun, step, tol, min(maxiter, stacked.MOST_STEPS))
    tables = np.where(converged, np.exp(logs).reshape(counts.shape), start)
    return Fit(tables, deviance(counts, tables), converged)


def _is_inside(smaller: Generators, larger: Generators) -> bool:
    return all(holds(larger, term) for term in set(smaller).difference(larger))


def _replace_unconverged(fit: Fit, better: Fit) -> None:
    waiting = ~fit.converged
    for values, new in zip(fit, better, strict=True):
        values[..., waiting] = new
