"""Simple effects, contrasts and pairs of marginal means."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtri

from anofa.inference.followups import Averaging, Comparisons
from anofa.inference.linear import LinearTests, Questions
from anofa.inference.pvalues import t_quantile
from anofa.inference.references import Verdicts
from anofa.means import notes
from anofa.means.doubts import variance_notes
from anofa.means.effects import cohen_d_columns
from anofa.means.fit import Fit
from anofa.means.generalized import GeneralizedFit
from anofa.means.grid import grid_notes, hypothesis_rows, marginal_rows
from anofa.means.logs import add_ratios

# In a test of one df, these columns say nothing that t does not.
REPEATS_OF_T = ["sum_sq", "df", "mean_sq", "F", "df_num", "eta2", "partial_eta2", "omega2"]


class MeanTests(LinearTests):
    def __init__(self, fit: Fit) -> None:
        self.fit, self.problem, self.factors = fit, fit.problem, fit.problem.factors
        self.reference = fit.reference
        if fit.robust and not fit.simulated and fit.own_means:
            self.tukey_name = "Games-Howell"

    def answer(self, questions: Questions) -> Verdicts:
        fit, problem, averaging = self.fit, self.problem, questions.averaging
        steps = [fit.space.hypothesis(rows) for rows in hypothesis_rows(problem, questions)]
        columns, said = fit.test(lambda: steps, questions.rows)
        said = said + notes.method_notes(fit)
        if questions.hypotheses[0].single:
            functions = self._functions(questions)
            estimate, error = fit.values(functions)
            own = {"estimate": estimate, "se": error}
            if isinstance(fit, GeneralizedFit):
                limits = fit.limits(functions, t_quantile(0.975, fit.df_of(functions)))
                own |= ratio_columns(estimate, limits)
                said += notes.ratio_notes(fit, estimate)
                said += notes.swamped_notes(fit, questions.by + questions.axes, estimate)
            else:
                own["t"] = estimate / np.where(error > 0, error, np.nan)
            columns = own | columns
        axes = questions.by + questions.axes
        said += grid_notes(problem, axes, averaging)

        def variances_under(how: Averaging) -> np.ndarray:
            rows = hypothesis_rows(problem, questions._replace(averaging=how))
            return notes.usual_variances(fit, rows)

        said += notes.weighting_notes(problem, axes, averaging, variances_under)
        return Verdicts(columns, said + notes.count_notes(fit) + self._variance_notes)

    @cached_property
    def _variance_notes(self) -> list[str]:
        return variance_notes(self.fit)

    def annotate(self, table: pd.DataFrame) -> None:
        self.fit.annotated(table)
        if "ratio" in table:
            table.attrs["ratio"] = notes.ratio_name(self.fit)

    def squares(self, table: pd.DataFrame) -> np.ndarray:
        df = table["df"].to_numpy()
        if self.fit.simulated:  # the chi-square that has the simulated p-value
            return chdtri(df, table["pvalue"].to_numpy())
        return df * table["F"].to_numpy() if "F" in table else table["G"].to_numpy()

    def covariances(self, questions: Questions) -> list[np.ndarray]:
        functions = self._functions(questions)
        functions[np.isnan(self.fit.values(functions)[0])] = np.nan
        slices = len(functions) // len(questions.hypotheses)
        return [self.fit.covariance_of(part) for part in np.split(functions, slices)]

    def existing(self, questions: Questions) -> np.ndarray | None:
        axes = questions.by + questions.axes
        if all(nest.complete or nest.axis not in axes for nest in self.problem.columns.nests):
            return None
        return ~np.isnan(marginal_rows(self.problem, axes, questions.averaging)[:, 0])

    def limits(
        self, questions: Questions, table: pd.DataFrame, multiples: np.ndarray
    ) -> np.ndarray:
        if isinstance(self.fit, GeneralizedFit):
            return self.fit.limits(self._functions(questions), multiples)
        return super().limits(questions, table, multiples)

    def describe_pairs(self, table: pd.DataFrame, request: Comparisons, adjust: str | None) -> None:
        fit = self.fit
        if isinstance(fit, GeneralizedFit):
            limits = table[["lower", "upper"]].to_numpy().T
            for name, values in ratio_columns(table["estimate"].to_numpy(), limits).items():
                table[name] = values
            table.attrs["not_printed"] = ["lower", "upper"]
            return
        df = fit.error_df if fit.survey is None else fit.survey.df
        pooled = fit.survey is None and not fit.robust
        for name, values in cohen_d_columns(table, math.sqrt(fit.scale), df, pooled).items():
            table[name] = values
        table.attrs["not_printed"] = [name for name in REPEATS_OF_T if name in table]
        table.attrs["notes"].append(f"cohen_d is in residual SDs of {math.sqrt(fit.scale):.4g}.")
        add_ratios(table, str(self.problem.outcome.response))

    def _functions(self, questions: Questions) -> np.ndarray:
        """Return each single hypothesis in the fit's coordinates."""
        absent = np.full(self.problem.columns.width, np.nan)
        rows = [own[0] if len(own) else absent for own in hypothesis_rows(self.problem, questions)]
        return self.fit.space.locate(np.array(rows))


def ratio_columns(estimate: np.ndarray, limits: np.ndarray) -> dict[str, np.ndarray]:
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimate, *limits])
    return {"ratio": ratio, "ratio_lower": lower, "ratio_upper": upper}
