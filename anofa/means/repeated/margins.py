"""The marginal means of some factors: a between-subject function of some averaged measures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from anofa.design.factors import shape_of
from anofa.errors import LimitError
from anofa.fitting.linalg import NEGLIGIBLE, column_space, null_space
from anofa.inference.followups import Averaging
from anofa.inference.pvalues import f_pvalue
from anofa.means.grid import grid_notes, marginal_rows, slope_rows
from anofa.means.notes import weighting_notes
from anofa.means.repeated import hypotheses
from anofa.means.repeated.fit import RepeatedFit
from anofa.means.repeated.omnibus import Columns, divided

# Each mean takes a few small products of matrices.
_MOST_CELLS = 100_000

Stated = tuple[np.ndarray, np.ndarray]


class Margin:
    """The cells of `axes`, the last changing fastest; with a `covariate`, its slopes in them.

    `measures` is the fit of each subject's means over the other within-subject factors. A *stated*
    hypothesis is its weights on that fit, and what is left loose by empty cells (see `Functions`).
    """

    def __init__(
        self,
        fit: RepeatedFit,
        axes: Sequence[int],
        averaging: Averaging,
        covariate: str | None = None,
    ) -> None:
        problem = fit.problem
        self.robust, self.cells = fit.robust, math.prod(shape_of(problem.factors[a] for a in axes))
        if self.cells > _MOST_CELLS:
            raise LimitError(f"Those factors have {self.cells:,} cells, too many; name fewer.")
        repeated = [axis for axis in axes if axis in problem.within]
        others = [axis for axis in axes if axis not in repeated]
        shape = shape_of(problem.factors)
        self.group, self.column = (cells_within(part, axes, shape) for part in (others, repeated))
        self._averaged_into = cells_within(repeated, problem.within, shape)
        members = np.eye(self._averaged_into.max() + 1)[self._averaged_into]
        self.measures = fit.whole.combined(members / members.sum(axis=0))
        between, own = problem.between, [problem.between_axes.index(axis) for axis in others]

        def rows_under(how: Averaging) -> np.ndarray:
            if covariate is None:
                return marginal_rows(between, own, how)
            return slope_rows(between, covariate, own, how)

        def variances_under(how: Averaging) -> np.ndarray:
            return np.sum(fit.design.functions(rows_under(how)).weights ** 2, axis=1)

        rows = rows_under(averaging)
        self._functions, self.exists = fit.design.functions(rows), ~np.isnan(rows[self.group, 0])
        self.notes = grid_notes(between, own, averaging, covariate)
        self.notes += weighting_notes(between, own, averaging, variances_under)
        self.df_name = "df_den" if fit.robust else "df_error"

    def state(self, weights: np.ndarray, cells: np.ndarray) -> Stated:
        """Express rows of weights on some cells; `loose` is relative to what is added up."""
        used = weights.any(axis=0)
        weights, group = weights[:, used], self.group[cells[used]]
        columns = self.column[cells[used], None] == np.arange(self.measures.width)
        known, loose = ((weights[:, None, :] * part[group].T) @ columns for part in self._functions)
        sizes = np.abs(weights) @ np.linalg.norm(self._functions.weights[group], axis=1)
        size = sizes.max() or 1
        # What cancels must be exactly zero, or rounding error would pass for a hypothesis.
        return np.where(np.abs(known) > 1e-11 * size, known, 0), loose / size

    def each_cell(self) -> Iterator[Stated]:
        return (self.state(np.ones((1, 1)), np.array([cell])) for cell in range(self.cells))

    def testable(self, weights: np.ndarray, loose: np.ndarray) -> np.ndarray:
        """Return orthonormal weights that span the part of a hypothesis that the data determine."""
        flat = weights.reshape(len(weights), -1)
        lengths = np.linalg.norm(flat, axis=1, keepdims=True)
        kept = null_space(loose.reshape(len(loose), -1).T, NEGLIGIBLE).T
        span = column_space((kept @ flat).T / (lengths.max() or 1), NEGLIGIBLE)
        return span.T.reshape(-1, *weights.shape[1:])

    def estimates(self, stated: Iterable[Stated]) -> Columns:
        """Estimate and test hypotheses of one row each."""
        estimate, error, df_error, eta2 = np.array([self._estimate(*each) for each in stated]).T
        t, df = divided(estimate, error), (error > 0).astype(float)
        return {
            "estimate": estimate,
            "se": error,
            "t": t,
            "df": df,
            self.df_name: df_error,
            "F": t**2,
            "pvalue": f_pvalue(t**2, df, df_error),
            "partial_eta2": eta2,
        }

    def covariance(self, stated: Sequence[Stated]) -> np.ndarray:
        """Return the covariance of estimates, with NaN for those that the data leave open."""
        weights = np.concatenate([weights for weights, _ in stated])
        known = np.array([1 if _is_known(loose) else np.nan for _, loose in stated])
        if not self.robust:
            return self.measures.pooled_covariance(weights) * np.outer(known, known)
        scores = hypotheses.robust_scores(self.measures, weights) * known
        return scores.T @ scores

    def measures_in(self, cells: np.ndarray) -> np.ndarray:
        """Return the positions of the measures that are averaged into some cells."""
        return np.flatnonzero(np.isin(self._averaged_into, self.column[cells]))

    def _estimate(self, weights: np.ndarray, loose: np.ndarray) -> tuple[float, ...]:
        measures, length = self.measures, float(np.linalg.norm(weights))
        if not _is_known(loose):
            return math.nan, math.nan, measures.error_df, math.nan
        estimate = float(measures.estimate(weights)[0])
        if not length:
            return estimate, 0, measures.error_df, math.nan
        error, df = hypotheses.standard_error(measures, weights / length, self.robust)
        return estimate, error * length, df, hypotheses.partial_eta2(measures, weights / length)


def _is_known(loose: np.ndarray) -> bool:
    return bool(np.abs(loose).max() < NEGLIGIBLE)


def cells_within(part: Sequence[int], axes: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """Return, for each cell of `axes`, the number of its cell among those of `part` of them."""
    sizes = [shape[axis] for axis in axes]
    if not part:
        return np.zeros(math.prod(sizes), dtype=int)
    codes = dict(zip(axes, np.indices(sizes).reshape(len(axes), -1), strict=True))
    return np.ravel_multi_index([codes[axis] for axis in part], [shape[axis] for axis in part])
