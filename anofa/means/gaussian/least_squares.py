"""A Gaussian model of means, fitted by least squares."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from anofa.errors import DataError
from anofa.fitting.linalg import triangular
from anofa.inference.pvalues.design_effects import Scores
from anofa.means.linear.linear_model import LinearModel
from anofa.means.matrix.means_problem import MeansProblem
from anofa.means.matrix.space import Space, Step
from anofa.notes import Note, warn
from anofa.progress import progress
from anofa.reporting.spec import Statistic

_BLOCK_ENTRIES = 1 << 21
# Residuals with a smaller share of the total sum of squares are rounding error.
_EXACT_FIT = 1e-22


class GaussianModel(LinearModel):
    """`scale` is the error variance if it is known. The rows are read a block at a time."""

    statistic = "sum_sq"

    def __init__(self, problem: MeansProblem, scale: float | None, robust: bool) -> None:
        super().__init__(problem, robust)
        cells = problem.cells
        self._sizes, means = cells.size, cells.response / cells.size
        self.nobs = problem.design.nobs(float(cells.size.sum()))
        reduced = triangular(
            np.c_[design, means[rows]] * np.sqrt(self._sizes[rows])[:, None]
            for rows, design in self._blocks_of_rows()
        )
        self.space, response = Space(problem.columns, reduced[:, :-1]), reduced[:, -1]
        self._point = response @ self.space.frame
        self.deviance = float(cells.within.sum())
        if self.rank < len(cells):
            self.deviance += float(np.sum((response - self.space.frame @ self._point) ** 2))
        # The intercept is the first column, so the first entry is all that it explains.
        self.null_deviance = float(cells.within.sum() + np.sum(response[1:] ** 2))
        self.notes: list[Note] = []
        if scale is not None:
            self.scale = scale
            return
        self.scale, self.error_df = math.nan, self.df_resid
        if self.deviance <= _EXACT_FIT * self.null_deviance:
            self.deviance = 0.0
        elif self.df_resid:
            self.scale = self.deviance / self.df_resid

    def checked(self) -> GaussianModel:
        """Say now, and not at the first test, if the model leaves no error to test against."""
        if not self.error_df:
            raise DataError(
                "There are no residual degrees of freedom: the model has a parameter for every "
                "row. Drop the highest interaction from the formula; or, if the rows are a table "
                "of counts, use anofa.anofa; or, if they are expected means, give fit(scale=...)."
            )
        if math.isnan(self.scale):
            message = "The model fits exactly, so there is no error to test against."
            if self.robust or self.survey is not None:
                raise DataError(f"{message} Check that no predictor restates the response.")
            self.notes.append(warn(Note("no-error", message)))
        return self

    @property
    def point(self) -> np.ndarray:
        return self._point

    @property
    def root(self) -> np.ndarray:
        return np.eye(self.rank)

    @property
    def weights(self) -> np.ndarray:
        return self._sizes

    @cached_property
    def rates(self) -> np.ndarray:
        coefficients = self.space.root @ self._point
        return np.concatenate([design @ coefficients for _, design in self._blocks_of_rows()])

    def refitted(self, problem: MeansProblem) -> GaussianModel:
        known = self.scale if math.isinf(self.error_df) else None
        return GaussianModel(problem, known, self.robust).checked()

    def llf(self) -> float:
        variance = self.scale if math.isinf(self.error_df) else self.deviance / self.nobs
        if not variance:
            return math.inf
        return -(self.nobs * math.log(2 * math.pi * variance) + self.deviance / variance) / 2

    def loss(self, drop: np.ndarray) -> np.ndarray:
        if math.isinf(self.error_df):
            return super().loss(drop)
        return self.nobs * np.log1p(drop / (self.deviance or math.nan))

    def means(self, predictor: np.ndarray) -> np.ndarray:
        return predictor + self.problem.cells.origin

    def drop(self, step: Step) -> float:
        return float(np.sum((self._point @ step.added) ** 2))

    def design_effects(self, step: Step) -> np.ndarray:
        assert self.survey is not None
        if not step.outside.size:
            return np.linalg.eigvalsh(step.added.T @ self.covariance @ step.added) / self.scale
        fitted = self.basis @ (self._point - step.outside @ (self._point @ step.outside))
        scores = Scores(self.survey, len(fitted), fitted)
        return scores.design_effects(self.basis @ step.added).values / self.scale

    def columns(
        self, drop: np.ndarray, df: np.ndarray, judged: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        mean_sq = drop / np.where(df > 0, df, np.nan)
        unexplained = drop + self.deviance
        usual = {} if self.survey is not None else {"mean_sq": mean_sq, "F": mean_sq / self.scale}
        by_chance = df * self.scale * judged.get("design_effect", 1)
        return {
            "sum_sq": drop,
            "df": df,
            **usual,
            **judged,
            "eta2": drop / self.null_deviance,
            "partial_eta2": drop / np.where(unexplained > 0, unexplained, np.nan),
            "omega2": (drop - by_chance) / (self.null_deviance + self.scale),
        }

    def own_statistic(self) -> Statistic:
        return Statistic.f(self.error_df)

    def fitted_and_residuals(self, verb: str) -> tuple[np.ndarray, np.ndarray]:
        """Return one of each for every observation."""
        rows = self.problem.observations(verb)
        fitted = self.rates[self.problem.cell_of_rows()]
        return fitted + rows.origin, rows.response - fitted

    def standardized_residuals(self, verb: str) -> np.ndarray:
        residuals, weights = (
            self.fitted_and_residuals(verb)[1],
            self.problem.observations(verb).weights,
        )
        parts = [((design @ self.space.root) ** 2).sum(1) for _, design in self._blocks_of_rows()]
        leverage = np.concatenate(parts)[self.problem.cell_of_rows()]
        if weights is not None:
            leverage = leverage * weights
        free = leverage < 1 - 1e-9
        return residuals[free] / np.sqrt(self.scale * (1 - leverage[free]))

    def _blocks_of_rows(self) -> Iterator[tuple[slice, Any]]:
        cells, columns = self.problem.cells, self.problem.columns
        size = max(_BLOCK_ENTRIES // columns.width, 4 * columns.width)
        starts = range(0, len(cells), size)
        for start in progress(starts, "Blocks of rows", len(starts)):
            rows = slice(start, min(start + size, len(cells)))
            codes = [coded[rows] for coded in cells.codes]
            covariates = {name: values[rows] for name, values in cells.covariates.items()}
            yield rows, columns.matrix(codes, covariates, rows.stop - start)
