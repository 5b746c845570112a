"""A Gaussian model of means, fitted by least squares."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.sample import Sample
from anofa.errors import DataError, LimitError, check_choice, warn
from anofa.fitting.leastsquares.solution import Solution, projection, triangular
from anofa.inference.followups import Comparisons
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.linear import Questions
from anofa.inference.power import Plan
from anofa.inference.pvalues import f_pvalue, t_quantile
from anofa.inference.references import Verdicts
from anofa.inference.tables import labelled, others_note
from anofa.means import assumptions
from anofa.means.columns import Blocks, Columns
from anofa.means.fit import Fit
from anofa.means.grid import covariate_notes, hypothesis_rows, marginal_rows
from anofa.means.problem import MeansProblem
from anofa.planning.equations import f_power
from anofa.progress import progress

_BLOCK_ENTRIES = 1 << 21


class GaussianFit(Fit):
    statistic, title = "sum_sq", "Analysis of variance (ANOVA)"
    gives_limits = True

    def __init__(self, problem: MeansProblem, scale: float | None) -> None:
        super().__init__(problem)
        cells = self.problem.cells
        assert cells.size is not None and cells.within is not None
        self.nobs = float(cells.size.sum())
        self._design, self._response = self._reduce(self.problem.columns)
        self._fits: dict[Blocks, tuple[np.ndarray, int]] = {}
        fitted, self.rank = self._fit(self.full)
        self.deviance = float(cells.within.sum() + np.sum((self._response - fitted) ** 2))
        self.null_deviance = self.deviance + self.drop(frozenset([0]), self.full)[0]
        self._exact: list[str] = []
        if scale is not None:
            self.scale = scale
            return
        if not self.df_resid:
            raise DataError(
                "There are no residual degrees of freedom: the model has a parameter for every "
                "row. Drop the highest interaction from the formula; or, if the rows are a table "
                "of counts, use anofa.anofa; or, if they are expected means, give fit(scale=...)."
            )
        self.scale, self.error_df = self.deviance / self.df_resid, self.df_resid
        if self.deviance <= 1e-22 * self.null_deviance:
            self.deviance, self.scale = 0.0, math.nan
            self._exact = [warn("The model fits exactly, so there is no error to test against.")]

    def assumptions(self, center: str) -> pd.DataFrame:
        check_choice("center", center, ("median", "mean"))
        rows = self.problem.observations("assumptions()")
        tests, notes = assumptions.check(rows, self.fitted_and_residuals[1], center)
        for name, larger in assumptions.slope_models(
            self.problem.columns, self.problem.cells
        ).items():
            tests[name] = self._test_larger(larger)
        names = ("statistic", "df", "df_resid", "pvalue")
        columns = dict(zip(names, np.array(list(tests.values())).T, strict=True))
        return labelled(columns, pd.Index(list(tests), name="test"), "Checks of assumptions", notes)

    def standardized_residuals(self) -> np.ndarray:
        rows = self.problem.observations("plot_qq()")
        leverage = self._for_each_row(rows, 1) ** 2
        free = leverage < 1 - 1e-9
        residuals = self.fitted_and_residuals[1]
        return residuals[free] / np.sqrt(self.scale * (1 - leverage[free]))

    def _blocks_of_rows(self, columns: Columns) -> Iterator[tuple[Sample, np.ndarray]]:
        size = max(_BLOCK_ENTRIES // columns.width, 4 * columns.width)
        starts = range(0, len(self.problem.cells), size)
        for start in progress(starts, "Blocks of rows", len(starts)):
            part = self.problem.cells.take(
                np.arange(start, min(start + size, len(self.problem.cells)))
            )
            yield part, columns.matrix(part.codes, part.covariates, len(part))

    def _reduce(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Return a small design and response with the same sums of squares as the cell means."""

        def weighted(part: Any, design: np.ndarray) -> np.ndarray:
            return np.c_[design, part.response / part.size] * np.sqrt(part.size)[:, None]

        reduced = triangular(weighted(*block) for block in self._blocks_of_rows(columns))
        return reduced[:, :-1], reduced[:, -1]

    def _fit(self, blocks: Blocks) -> tuple[np.ndarray, int]:
        if blocks not in self._fits:
            design = self._design[:, self.problem.columns.positions(blocks)]
            self._fits[blocks] = projection(design, self._response)
        return self._fits[blocks]

    def drop(self, null: Blocks, alternative: Blocks) -> tuple[float, int]:
        (small, fewer), (large, more) = self._fit(null), self._fit(alternative)
        return float(np.sum((large - small) ** 2)) * (more > fewer), more - fewer

    def columns(
        self, drop: np.ndarray, df: np.ndarray, judged: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        mean_sq = drop / np.where(df > 0, df, np.nan)
        unexplained = drop + self.deviance
        return {
            "sum_sq": drop,
            "df": df,
            "mean_sq": mean_sq,
            "F": mean_sq / self.scale,
            **judged,
            "eta2": drop / self.null_deviance,
            "partial_eta2": drop / np.where(unexplained > 0, unexplained, np.nan),
            "omega2": (drop - df * self.scale) / (self.null_deviance + self.scale),
        }

    def _test_larger(self, columns: Columns) -> list[float]:
        design, response = self._reduce(columns)
        fitted, rank = projection(design, response)
        left = float(np.sum((response - fitted) ** 2))
        df, error_df = rank - self.rank, self.nobs - rank
        if not (df and error_df and left):
            return [np.nan, df, error_df, np.nan]
        ratio = np.array(max(self.deviance - left, 0) / df / (left / error_df))
        return [float(ratio), df, error_df, float(f_pvalue(ratio, np.array(df), error_df))]

    def kind_of_test(self) -> str:
        return "F" if math.isfinite(self.error_df) else f"F with a known variance of {self.scale:g}"

    def notes(self) -> list[str]:
        notes = list(self._exact)
        try:
            models = assumptions.slope_models(
                self.problem.columns, self.problem.cells, each_factor=False
            )
        except LimitError:
            return [*notes, "The model is too large to check that its slopes are equal."]
        for name, larger in models.items():
            ratio, df, error_df, pvalue = self._test_larger(larger)
            if pvalue < 0.05:
                notes.append(
                    f"{name} is rejected, F({df:.0f}, {error_df:.0f}) = {ratio:.2f}, so the group "
                    "differences depend on the covariate. Add its interaction with the factors."
                )
        return notes

    @cached_property
    def _solution(self) -> Solution:
        return Solution(self._design, self._response)

    def _for_each_row(self, rows: Sample, which: int) -> np.ndarray:
        """Return the fitted value (0) or its standard error (1) for every observation."""
        blocks = self._blocks_of_rows(self.problem.columns)
        values = np.concatenate([self._solution.estimate(design)[which] for _, design in blocks])
        return values if rows.covariates else values[rows.cell_numbers()[0]]

    @cached_property
    def fitted_and_residuals(self) -> tuple[np.ndarray, np.ndarray]:
        rows = self.problem.rows
        assert rows.response is not None
        fitted = self._for_each_row(rows, 0)
        return fitted + rows.origin, rows.response - fitted

    def answer(self, questions: Questions) -> Verdicts:
        solution, single = self._solution, questions.hypotheses[0].single
        values = np.zeros((4, len(questions.rows)))
        for row, functions in enumerate(hypothesis_rows(self.problem, questions)):
            testable = solution.testable(functions)
            if len(testable):
                values[:2, row] = solution.sum_of_squares(testable), len(testable)
            if single:
                values[2:, row] = np.ravel(solution.estimate(functions))
        sum_sq, df, estimate, error = values
        columns, notes = self.judge(sum_sq, df, (), questions.rows)
        if single:
            error = error * math.sqrt(self.scale)
            t = estimate / np.where(error > 0, error, np.nan)
            columns = {"estimate": estimate, "se": error, "t": t} | columns
        notes.append(f"Tests use the model's error variance, with {self.error_df:,.0f} df.")
        return Verdicts(columns, notes + covariate_notes(self.problem))

    def squares(self, table: pd.DataFrame) -> np.ndarray:
        return (table["df"] * table["F"]).to_numpy()

    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        table.attrs["not_printed"] = ["sum_sq", "df", "mean_sq", "F", "eta2", "omega2"]

    def intervals(self, wanted: Wanted) -> Intervals:
        axes, level, difference = wanted.axes, wanted.level, wanted.difference
        means, errors = self._solution.estimate(marginal_rows(self.problem, axes))
        means, errors = means + self.problem.cells.origin, errors * math.sqrt(self.scale)
        arm = t_quantile((1 + level) / 2, self.error_df) * errors * math.sqrt(1 + difference)
        notes = others_note("Averaged with equal weights", self.factors, axes)
        notes += covariate_notes(self.problem)
        if np.isnan(means).any():
            notes.append("A mean that depends on an empty cell is NaN.")
        columns = {"estimate": means, "lower": means - arm, "upper": means + arm, "se": errors}
        return Intervals(
            columns, f"Mean {self.problem.outcome.response}", "confidence intervals", notes
        )

    def plan(self, terms: pd.Index, drop: np.ndarray, df: np.ndarray) -> Plan:
        per_observation = drop / self.scale / self.nobs

        def test(row: int, noncentrality: float, nobs: float, alpha: float) -> float:
            return f_power(noncentrality, df[row], max(nobs - self.rank, 0.5), alpha)

        return Plan(terms, df, lambda nobs: per_observation * nobs, (), self.rank, test)
