"""A binomial or Poisson model of means, fitted: the analogous ANOVA of Mai and Zhang."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from anofa.design.factors import shape_of
from anofa.errors import ConvergenceWarning, DataError, LimitError, counted, warn
from anofa.fitting.leastsquares.glm import interior_rows, moments
from anofa.fitting.leastsquares.solution import Solution
from anofa.inference.followups import Comparisons
from anofa.inference.intervals import Intervals, Wanted, clopper_pearson, poisson_rate
from anofa.inference.linear import Questions
from anofa.inference.power import Plan
from anofa.inference.pvalues import chi2_pvalue, t_quantile
from anofa.inference.references import Verdicts
from anofa.inference.tables import others_note
from anofa.means.columns import Blocks
from anofa.means.deviances import Deviances
from anofa.means.fit import Fit
from anofa.means.grid import covariate_notes, hypothesis_rows, marginal_rows
from anofa.means.problem import MeansProblem

_MAX_ENTRIES = 200_000_000


class GeneralizedFit(Fit):
    statistic, title = "G", "Analysis of deviance (analogous ANOVA)"

    def __init__(self, problem: MeansProblem) -> None:
        super().__init__(problem)
        cells = self.problem.cells
        assert cells.response is not None and cells.size is not None and cells.rows is not None
        if len(cells) * self.problem.columns.width > _MAX_ENTRIES:
            raise LimitError(
                f"A design of {len(cells):,} rows and {problem.columns.width:,} columns is past "
                f"the limit of {_MAX_ENTRIES:,} entries. Group the covariates into factors, or fit "
                "fewer terms."
            )
        self._binomial, self._quasi = problem.outcome.kind == "binomial", problem.quasi
        self._counts, self._sizes = cells.response, cells.size
        self._design = self.problem.columns.matrix(cells.codes, cells.covariates, len(cells))
        self._fits = Deviances(
            self.problem.columns, self._design, self._counts[None], self._sizes, self._binomial
        )
        self.nobs = float((cells.size if self._binomial else cells.rows).sum())
        within = cells.within_deviance
        if self._binomial:
            parts = (self._counts, self._sizes - self._counts)
            within = -2 * sum(xlogy(part, part / self._sizes).sum() for part in parts)
        misfit, self.rank = self._fits.of(self.full)
        self.deviance = float(misfit[0] + within)
        self.null_deviance = self.deviance + self.drop(frozenset([0]), self.full)[0]
        self._dispersion_df = float(cells.rows.sum() - self.rank)
        self._grouped = not self._binomial or self.nobs > cells.rows.sum()
        self.scale = 1.0
        if self._quasi:
            if not self.dispersion > 1e-12:
                raise DataError(
                    f"The dispersion cannot be estimated, so use family={problem.outcome.kind!r}. "
                    "It needs more rows than parameters, some scatter, and (if binomial) trials "
                    "above 1."
                )
            self.scale, self.error_df = self.dispersion, self._dispersion_df

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic of the rows over its df; NaN for 0/1 rows or with no df."""
        if self._dispersion_df <= 0 or not self._grouped:
            return math.nan
        assert self.problem.cells.within is not None
        mean, variance = moments(self._predictor, self._sizes, self._binomial)
        squares = (self._counts - mean) ** 2 + self.problem.cells.within * self._sizes
        usable = self._interior & (variance > 0)
        return float((squares[usable] / variance[usable]).sum() / self._dispersion_df)

    def drop(self, null: Blocks, alternative: Blocks) -> tuple[float, int]:
        drop, df = self._fits.drop(null, alternative)
        return float(drop[0]), df

    def columns(
        self, drop: np.ndarray, df: np.ndarray, judged: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        self._convergence_notes()
        per_df = drop / np.where(df > 0, df, np.nan)
        ratio = {"F": per_df / self.scale} if self._quasi else {}
        return {"G": drop, "df": df, **ratio, **judged, "V": np.sqrt(per_df / self.nobs)}

    def kind_of_test(self) -> str:
        return f"F with dispersion {self.scale:.4g}" if self._quasi else "Likelihood-ratio G"

    def _convergence_notes(self) -> list[str]:
        message = "A fit did not converge, so the numbers may be wrong. Simplify the model."
        return [] if self._fits.converged else [warn(message, ConvergenceWarning)]

    def notes(self) -> list[str]:
        notes = self._convergence_notes()
        ratio, df = self.dispersion, self._dispersion_df
        if not self._quasi and ratio > 1.1 and chi2_pvalue(ratio * df, df) < 0.05:
            notes.append(
                f"Overdispersion: the rows vary {ratio:.2f} times as much as the family allows, so "
                f"these p-values are too small. Use family='quasi{self.problem.outcome.kind}'."
            )
        if not self._interior.all():
            where = counted(
                (~self._interior).sum(), "row" if self.problem.cells.covariates else "cell"
            )
            what = "all or no successes" if self._binomial else "no events"
            notes.append(
                f"The fit is on the boundary in {where} with {what}. G is right, but its p-value "
                "is rough, and estimates that involve them have no standard error."
            )
        return notes

    @cached_property
    def _predictor(self) -> np.ndarray:
        return self._fits.fit(self._design).predictor[0]

    @cached_property
    def _interior(self) -> np.ndarray:
        low, high = self._counts == 0, (self._counts == self._sizes) & self._binomial
        # A fit that creeps to the boundary ends far nearer to it than this.
        creeping = moments(self._predictor, self._sizes, self._binomial)[1] < 1e-6
        return interior_rows(self._design, low & creeping, high & creeping)

    @cached_property
    def _everywhere(self) -> Solution:
        return Solution(self._design, self._predictor)

    @cached_property
    def _solution(self) -> Solution:
        root = np.sqrt(moments(self._predictor, self._sizes, self._binomial)[1]) * self._interior
        return Solution(self._design * root[:, None], self._predictor * root)

    def _estimate(self, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values on the link scale, infinite where the boundary takes them, with errors."""
        from scipy.optimize import nnls

        values, errors = self._solution.estimate(functions)
        if not self._interior.all():
            rising = np.where(self._counts > 0, 1, -1)[~self._interior, None]
            escapes = (self._solution.loose(self._design[~self._interior]) * rising).T
            for row in np.flatnonzero(np.isnan(values)):
                direction = self._solution.loose(functions[[row]])[0]
                for sign in (-1, 1):
                    if nnls(escapes, sign * direction)[1] < 1e-7:
                        values[row] = sign * np.inf
        return values, errors * math.sqrt(self.scale)

    def answer(self, questions: Questions) -> Verdicts:
        best, single = self._fits.of(self.full)[0][0], questions.hypotheses[0].single
        values = np.zeros((4, len(questions.rows)))
        for row, functions in enumerate(hypothesis_rows(self.problem, questions)):
            testable = self._everywhere.testable(functions)
            if len(testable):
                null = self._design @ self._everywhere.restricted(testable)
                # A column of rounding error must not be scaled up into a real one.
                null = null[:, np.linalg.norm(null, axis=0) > 1e-9]
                values[:2, row] = max(self._fits.fit(null).deviance[0] - best, 0), len(testable)
            if single:
                values[2:, row] = np.ravel(self._estimate(functions))
        drop, df, estimate, error = values
        columns, notes = self.judge(drop, df, (), questions.rows)
        if single:
            with np.errstate(over="ignore"):
                columns = {"estimate": estimate, "se": error, "ratio": np.exp(estimate)} | columns
        link, ratio = ("logit", "odds") if self._binomial else ("log", "rate")
        notes.append(
            f"Likelihood-ratio tests on the {link} scale; exp(estimate) is the {ratio} ratio."
        )
        return Verdicts(columns, notes + covariate_notes(self.problem) + self.notes())

    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        """A pair's `ratio` is already among the columns of every contrast."""

    def squares(self, table: pd.DataFrame) -> np.ndarray:
        return table["G"].to_numpy() / self.scale

    def intervals(self, wanted: Wanted) -> Intervals:
        axes, level, difference = wanted.axes, wanted.level, wanted.difference
        values, errors = self._estimate(marginal_rows(self.problem, axes))
        arm = t_quantile((1 + level) / 2, self.error_df) * errors * math.sqrt(1 + difference)
        with np.errstate(over="ignore"):
            found = (expit if self._binomial else np.exp)(
                np.array([values, values - arm, values + arm])
            )
        link = "logit" if self._binomial else "log"
        notes = others_note(f"Averaged with equal weights on the {link} scale", self.factors, axes)
        notes += covariate_notes(self.problem)
        if (
            np.isinf(values).any()
            and len(axes) == len(self.factors)
            and not self.problem.cells.covariates
        ):
            self._exact_limits(found, np.isinf(values), axes, level, difference)
            notes.append(
                "A cell whose estimate is on the boundary has exact limits from its own data."
            )
        if np.isnan(found).any():
            notes.append("What depends on an empty cell, or one on the boundary, is NaN.")
        name = self.problem.outcome.response
        title = f"Proportion {name}" if self._binomial else f"Mean {name}"
        if not self._binomial and self.problem.outcome.size is not None:
            title += " per unit of exposure"
        columns = dict(zip(("estimate", "lower", "upper"), found, strict=True))
        return Intervals(columns, title, f"Wald intervals on the {link} scale", notes)

    def _exact_limits(
        self,
        found: np.ndarray,
        boundary: np.ndarray,
        axes: list[int],
        level: float,
        difference: bool,
    ) -> None:
        shape = shape_of(self.factors[axis] for axis in axes)
        places = np.ravel_multi_index([self.problem.cells.codes[axis] for axis in axes], shape)
        rows = boundary[places]
        exact = clopper_pearson if self._binomial else poisson_rate
        limits = exact(self._counts[rows], self._sizes[rows], level)
        centre = found[0, places[rows]]
        widened = centre + (limits - centre) * math.sqrt(1 + difference)
        found[1:, places[rows]] = np.clip(widened, 0, 1 if self._binomial else None)

    def plan(self, terms: pd.Index, drop: np.ndarray, df: np.ndarray) -> Plan:
        per_observation = drop / self.scale / self.nobs
        return Plan(terms, df, lambda nobs: per_observation * nobs)
