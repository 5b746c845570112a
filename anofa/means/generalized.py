"""The results of a binomial or Poisson model of means: the analogous ANOVA of Mai and Zhang."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from anofa.design.comparisons import Typ
from anofa.design.factors import shape_of
from anofa.errors import ConvergenceWarning, DataError, LimitError, counted, warn
from anofa.fitting.leastsquares.glm import interior_rows, moments
from anofa.fitting.leastsquares.solution import Solution
from anofa.inference.intervals import clopper_pearson, poisson_rate
from anofa.inference.linear import Hypothesis, Tester, f_pvalue, t_quantile
from anofa.inference.results import Intervals, Plan
from anofa.inference.tables import chi2_pvalue, others_note
from anofa.means.columns import Blocks
from anofa.means.deviances import Deviances
from anofa.means.results import ANOVAResults, weighted_rows

if TYPE_CHECKING:
    from anofa.means.model import ANOVA

_MAX_ENTRIES = 200_000_000


class GeneralizedResults(ANOVAResults):
    _statistic, _title = "G", "Analysis of deviance (analogous ANOVA)"

    def __init__(self, model: ANOVA) -> None:
        super().__init__(model)
        cells = self._cells
        assert cells.response is not None and cells.size is not None and cells.rows is not None
        if len(cells) * self._columns.width > _MAX_ENTRIES:
            raise LimitError(
                f"A design of {len(cells):,} rows and {self._columns.width:,} columns is past the "
                f"limit of {_MAX_ENTRIES:,} entries. Group the covariates into factors, or fit "
                "fewer terms."
            )
        self._binomial, self._quasi = model._kind == "binomial", model.family.startswith("quasi")
        self._counts, self._sizes = cells.response, cells.size
        self._design = self._columns.matrix(cells.codes, cells.covariates, len(cells))
        self._fits = Deviances(
            self._columns, self._design, self._counts[None], self._sizes, self._binomial
        )
        self.nobs = float((cells.size if self._binomial else cells.rows).sum())
        within = cells.within_deviance
        if self._binomial:
            parts = (self._counts, self._sizes - self._counts)
            within = -2 * sum(xlogy(part, part / self._sizes).sum() for part in parts)
        misfit, self._rank = self._fits.of(self._full)
        self.deviance = float(misfit[0] + within)
        self.null_deviance = self.deviance + self._drop(frozenset([0]), self._full)[0]
        self._dispersion_df = float(cells.rows.sum() - self._rank)
        self._grouped = not self._binomial or self.nobs > cells.rows.sum()
        self.scale = 1.0
        if self._quasi:
            if not self.dispersion > 1e-12:
                raise DataError(
                    f"The dispersion cannot be estimated, so use family={model._kind!r}. It needs "
                    "more rows than parameters, some scatter, and (if binomial) trials above 1."
                )
            self.scale, self._error_df = self.dispersion, self._dispersion_df

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic of the rows over its df; NaN for 0/1 rows or with no df."""
        if self._dispersion_df <= 0 or not self._grouped:
            return math.nan
        assert self._cells.within is not None
        mean, variance = moments(self._predictor, self._sizes, self._binomial)
        squares = (self._counts - mean) ** 2 + self._cells.within * self._sizes
        usable = self._interior & (variance > 0)
        return float((squares[usable] / variance[usable]).sum() / self._dispersion_df)

    def _drop(self, null: Blocks, alternative: Blocks) -> tuple[float, int]:
        drop, df = self._fits.drop(null, alternative)
        return float(drop[0]), df

    def _test_columns(self, drop: np.ndarray, df: np.ndarray) -> dict[str, np.ndarray]:
        self._convergence_notes()
        per_df = drop / np.where(df > 0, df, np.nan)
        ratio = {"F": per_df / self.scale} if self._quasi else {}
        pvalue = f_pvalue(per_df / self.scale, df, self._error_df)
        return {"G": drop, "df": df, **ratio, "pvalue": pvalue, "V": np.sqrt(per_df / self.nobs)}

    def _kind_of_test(self) -> str:
        return f"F with dispersion {self.scale:.4g}" if self._quasi else "Likelihood-ratio G"

    def _convergence_notes(self) -> list[str]:
        message = "A fit did not converge, so the numbers may be wrong. Simplify the model."
        return [] if self._fits.converged else [warn(message, ConvergenceWarning)]

    def _family_notes(self) -> list[str]:
        notes = self._convergence_notes()
        ratio, df = self.dispersion, self._dispersion_df
        if not self._quasi and ratio > 1.1 and chi2_pvalue(ratio * df, df) < 0.05:
            notes.append(
                f"Overdispersion: the rows vary {ratio:.2f} times as much as the family allows, so "
                f"these p-values are too small. Use family='quasi{self.model._kind}'."
            )
        if not self._interior.all():
            where = counted((~self._interior).sum(), "row" if self.model.covariates else "cell")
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

    def _tester(self, by: list[int], axes: list[int]) -> Tester:
        grid, (best, _) = self._grid(by + axes), self._fits.of(self._full)

        def test(number: int, hypothesis: Hypothesis) -> dict[str, float]:
            cells = hypothesis.weights.shape[1]
            rows = weighted_rows(hypothesis.weights, grid[number * cells : (number + 1) * cells])
            testable, drop = self._everywhere.testable(rows), 0.0
            if len(testable):
                null = self._design @ self._everywhere.restricted(testable)
                # A column of rounding error must not be scaled up into a real one.
                null = null[:, np.linalg.norm(null, axis=0) > 1e-9]
                drop = max(self._fits.fit(null).deviance[0] - best[0], 0)
            columns = self._test_columns(np.array(drop), np.array(len(testable)))
            row = {name: float(value) for name, value in columns.items()}
            if not hypothesis.single:
                return row
            value, error = (part[0] for part in self._estimate(rows))
            with np.errstate(over="ignore"):
                return {"estimate": value, "se": error, "ratio": np.exp(value)} | row

        return test

    def _followup_notes(self) -> list[str]:
        link, ratio = ("logit", "odds") if self._binomial else ("log", "rate")
        scale = f"Likelihood-ratio tests on the {link} scale; exp(estimate) is the {ratio} ratio."
        return [scale, *self._covariate_notes(), *self._family_notes()]

    def _chi2_scale(self, table: pd.DataFrame) -> np.ndarray:
        return table["G"].to_numpy() / self.scale

    def _intervals(self, axes: list[int], level: float, difference: bool) -> Intervals:
        values, errors = self._estimate(self._grid(axes))
        arm = t_quantile((1 + level) / 2, self._error_df) * errors * math.sqrt(1 + difference)
        with np.errstate(over="ignore"):
            found = (expit if self._binomial else np.exp)(
                np.array([values, values - arm, values + arm])
            )
        link = "logit" if self._binomial else "log"
        notes = others_note(f"Averaged with equal weights on the {link} scale", self._factors, axes)
        notes += self._covariate_notes()
        if np.isinf(values).any() and len(axes) == len(self._factors) and not self.model.covariates:
            self._exact_limits(found, np.isinf(values), axes, level, difference)
            notes.append(
                "A cell whose estimate is on the boundary has exact limits from its own data."
            )
        if np.isnan(found).any():
            notes.append("What depends on an empty cell, or one on the boundary, is NaN.")
        name = self.model._response
        title = f"Proportion {name}" if self._binomial else f"Mean {name}"
        if not self._binomial and self.model._outcome.size is not None:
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
        shape = shape_of(self._factors[axis] for axis in axes)
        places = np.ravel_multi_index([self._cells.codes[axis] for axis in axes], shape)
        rows = boundary[places]
        exact = clopper_pearson if self._binomial else poisson_rate
        limits = exact(self._counts[rows], self._sizes[rows], level)
        centre = found[0, places[rows]]
        widened = centre + (limits - centre) * math.sqrt(1 + difference)
        found[1:, places[rows]] = np.clip(widened, 0, 1 if self._binomial else None)

    def _plan(self, typ: Typ | None) -> Plan:
        table = self.anova_table(typ).iloc[:-2]
        per_observation = table["G"].to_numpy() / self.scale / self.nobs
        return Plan(table.index, table["df"].to_numpy(), lambda nobs: per_observation * nobs)
