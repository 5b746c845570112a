"""The formula's own log-linear model: its fit, its likelihood and its coefficients."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div, xlogy

from anofa.errors import OptionError, is_number
from anofa.fitting.loglinear import support
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.coefficients import Coefficients
from anofa.inference.pvalues import chi2_pvalue, t_quantile
from anofa.inference.tables import cell_index


class ModelFit:
    """Each quantity is computed when first asked for."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.problem = analysis, analysis.problem

    @cached_property
    def generators(self) -> tuple[int, ...]:
        return self.problem.lattice.generators(self.problem.lattice.terms)

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.analysis.fitted(self.generators)

    @cached_property
    def deviance(self) -> float:
        table = self.analysis.table
        value = table.g(self.generators, (table.everything,))[0]
        self.analysis.convergence_notes()
        return float(value) if self.df_resid else 0.0

    @cached_property
    def df_resid(self) -> int:
        residual = self.problem.rows.between(self.problem.lattice.terms, None)
        return int(residual.df(self.analysis.table)[0])

    @cached_property
    def parameters(self) -> int:
        """The intercept included, as the Poisson GLM counts them."""
        if self.problem.allowed is None:
            return self.coefficients.size
        return support.rank(self.problem.allowed, self.generators)

    @cached_property
    def llf(self) -> float:
        advice = "Compare models by anofa.compare, or choose one by select('p')."
        self.analysis.needs_independence("The likelihood, and so AIC and BIC,", advice)
        counts = self.problem.counts
        saturated = (xlogy(counts, counts) - counts - gammaln(counts + 1)).sum()
        return float(saturated - self.deviance / 2)

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.parameters

    @property
    def bic(self) -> float:
        return -2 * self.llf + math.log(self.analysis.nobs) * self.parameters

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.problem.factors, self.problem.lattice)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        offset = self.analysis.table.offset()[..., 0]
        scores = None
        if self.problem.survey is not None:
            scores = self.analysis.fitters.scores(range(self.fitted.ndim))
        values, errors = self.coefficients.estimate(self.fitted, offset, scores)
        return pd.DataFrame({"params": values, "bse": errors}, self.coefficients.names())

    @property
    def criteria(self) -> tuple[str, ...]:
        """The measures of fit that hold for these data."""
        return ("aic", "bic") if self.problem.survey is None else ()

    def conf_int(self, alpha: float) -> pd.DataFrame:
        df = math.inf if self.problem.survey is None else self.problem.survey.df
        params, arm = (
            self.estimates["params"],
            t_quantile(1 - alpha / 2, df) * self.estimates["bse"],
        )
        return pd.DataFrame({0: params - arm, 1: params + arm})

    def by_cell(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.flatten(), cell_index(self.problem.factors), name=name)


def pearson_residuals(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return (counts - fitted) / np.sqrt(np.where(fitted > 0, fitted, 1))


def deviance_residuals(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.sign(counts - fitted) * np.sqrt(2 * np.maximum(kl_div(counts, fitted), 0))


def cressie_read(fit: ModelFit, lambda_: float) -> pd.Series:
    advice = "The Residual row of anova_table() tests the fit."
    fit.analysis.needs_independence("cressie_read()", advice)
    if not is_number(lambda_) or not math.isfinite(lambda_):
        raise OptionError(f"lambda_ must be a finite number, not {lambda_!r}.")
    counts, fitted = fit.problem.counts[fit.fitted > 0], fit.fitted[fit.fitted > 0]
    if lambda_ <= -1 and not counts.all():
        raise OptionError("With an empty cell the statistic is infinite; use lambda_ > -1.")
    if lambda_ in (0, -1):
        statistic = 2 * (kl_div(fitted, counts) if lambda_ else kl_div(counts, fitted)).sum()
    else:
        seen = counts > 0
        growth = np.expm1(lambda_ * np.log(counts[seen] / fitted[seen]))
        statistic = 2 * (counts[seen] @ growth) / (lambda_ * (lambda_ + 1))
    pvalue = float(chi2_pvalue(statistic, fit.df_resid))
    return pd.Series([max(statistic, 0), fit.df_resid, pvalue], ["statistic", "df", "pvalue"])
