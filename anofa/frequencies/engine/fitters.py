"""The fitters of one problem's table and of its margins, and what they have worked out so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from anofa.errors import LimitError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.inference.pvalues.design_effects import AdjustedScores, Scores, tested_columns
from anofa.inference.pvalues.references import Effects


class Fitters:
    """The whole table is built only when a test needs it; smaller models of it share this."""

    def __init__(self, problem: TableProblem, tol: float, maxiter: int) -> None:
        self._problem, self.tol, self.maxiter = problem, tol, maxiter
        self._parts_converged = True
        self._scores: dict[tuple[int, ...], Scores] = {}

    @cached_property
    def whole(self) -> LogLinear:
        problem = self._problem
        if not problem.data.fits_in_memory:
            raise LimitError.of(
                "This needs the full table, which has {prod:,} cells. `typ='marginal'` and "
                "`family='pearson'` test each term on its own margin, and so do the follow-ups; "
                "otherwise use fewer factors.",
                prod=math.prod(problem.shape),
            )
        return self.of(problem.counts[None], problem.margins.shares, problem.allowed)

    @property
    def converged(self) -> bool:
        return self._parts_converged and ("whole" not in vars(self) or self.whole.converged)

    def of(
        self,
        batch: np.ndarray,
        shares: Sequence[np.ndarray | None] | None = None,
        allowed: np.ndarray | None = None,
    ) -> LogLinear:
        """Return a fitter of other counts, with the same limits."""
        return LogLinear(batch, shares, allowed, self.tol, self.maxiter)

    def on_margin(self, axes: Sequence[int]) -> LogLinear:
        problem = self._problem
        if not problem.mostly_empty:
            return self.whole.on_margin(axes)
        return self.of(problem.data.margin(axes)[None], [problem.margins.shares[a] for a in axes])

    def done_with(self, table: LogLinear) -> None:
        """Record whether the fits of a smaller, or simulated, table converged."""
        self._parts_converged &= table.converged

    def scores(self, axes: Sequence[int]) -> Scores:
        """Return the design-based covariance of the cells of a margin, the last axis fastest."""
        if tuple(axes) not in self._scores:
            data = self._problem.data
            assert data.survey is not None
            shape = [data.shape[axis] for axis in axes]
            cells = np.ravel_multi_index([data.cells.codes[axis] for axis in axes], shape)
            survey = replace(data.survey, row=cells[data.survey.row])
            self._scores[tuple(axes)] = (
                AdjustedScores(survey, self._groups(axes))
                if self._problem.design.adjusted
                else Scores(survey, math.prod(shape))
            )
        return self._scores[tuple(axes)]

    def borrowed_effects(self, axes: Sequence[int], counts: np.ndarray) -> Effects:
        """Return a design effect for what empty cells hide: the worst that the other `counts` show.

        Differences between the groups to which whole clusters belong say nothing of how alike the
        members of a cluster are, so they serve only if nothing else varies.
        """
        groups = self._groups(axes)
        for null in (np.eye(groups.max() + 1)[groups], np.ones((len(groups), 1))):
            if (cells := tested_columns(null, np.eye(len(counts)), counts)).shape[1]:
                break
        if not cells.shape[1]:
            return Effects(np.zeros(0), 0)
        scores = self.scores(axes)
        values, directions = np.linalg.eigh(scores.covariance(cells))
        # A group with a single occupied cell shows nothing, and its clusters may be the larger.
        occupied = np.bincount(groups, counts > 0)[groups] * (counts > 0)
        heavier = scores.survey.heaviness(occupied == 1, occupied > 1)
        return Effects(np.maximum(values[-1:] * heavier, 1), scores.df(cells @ directions[:, -1:]))

    def _groups(self, axes: Sequence[int]) -> np.ndarray:
        """Number each cell of a margin by its levels of the factors that no cluster mixes."""
        shape, between = [self._problem.shape[axis] for axis in axes], self._problem.design.between
        own = [size if axis in between else 1 for axis, size in zip(axes, shape, strict=True)]
        return np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape).ravel()
