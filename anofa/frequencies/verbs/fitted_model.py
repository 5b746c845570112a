"""The formula's own log-linear model: its fit, its coefficients, and tests against others."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div, xlogy

from anofa.design.terms import Term, renumber
from anofa.errors import OptionError, is_number
from anofa.fitting.loglinear import support
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import total
from anofa.frequencies.engine.coefficients import Coefficients
from anofa.frequencies.engine.model_tests import Nested, run
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.verbs.term_tests import run_tests
from anofa.inference.fit import check_nested
from anofa.inference.regression import Likelihood
from anofa.inference.tables import Columns, Tests, cell_index, stacked
from anofa.notes import Note


class FittedModel:
    """Each quantity is computed when first asked for."""

    def __init__(self, analysis: TableModel) -> None:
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
    def likelihood(self) -> Likelihood:
        counts = self.problem.counts
        saturated = (xlogy(counts, counts) - counts - gammaln(counts + 1)).sum()
        return Likelihood(float(saturated - self.deviance / 2), self.parameters, self.analysis.nobs)

    @property
    def criteria(self) -> dict[str, float]:
        """The information criteria, if they hold for these data."""
        if not self.problem.design.independent:
            return {}
        return {"aic": self.likelihood.aic, "bic": self.likelihood.bic}

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.problem.factors, self.problem.lattice)

    def by_cell(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.flatten(), cell_index(self.problem.factors), name=name)


def pearson_residuals(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return (counts - fitted) / np.sqrt(np.where(fitted > 0, fitted, 1))


def deviance_residuals(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.sign(counts - fitted) * np.sqrt(2 * np.maximum(kl_div(counts, fitted), 0))


def cressie_read(fit: FittedModel, lambda_: float) -> pd.Series:
    advice = "The Residual row of anova_table() tests the fit."
    fit.analysis.problem.design.require_independence("cressie_read()", advice)
    if not is_number(lambda_) or not math.isfinite(lambda_):
        raise OptionError(f"lambda_ must be a finite number, not {lambda_!r}.")
    if lambda_ <= -1 and not fit.problem.counts[fit.fitted > 0].all():
        raise OptionError("With an empty cell the statistic is infinite; use lambda_ > -1.")
    residual = fit.problem.rows.between(fit.problem.lattice.terms, None)
    test = _PowerDivergence(**vars(residual), power=lambda_)
    statistic, df, *_, pvalue = run_tests(
        fit.analysis, [test], pd.Index(["Residual"])
    ).columns.values()
    return pd.Series({"statistic": statistic[0], "df": df[0], "pvalue": pvalue[0]})


@dataclass
class _PowerDivergence(Nested):
    """Cressie and Read's statistic of the null model's fit."""

    power: float = 1.0

    def statistic(self, table: LogLinear) -> np.ndarray:
        counts, fit, power = table.counts, self.null_fit(table, exact=table.batch == 1), self.power
        if power in (0, -1):
            parts = kl_div(fit, counts) if power else kl_div(counts, fit)
        else:
            seen = (counts > 0) & (fit > 0)
            growth = np.expm1(power * np.log(np.where(seen, counts, 1) / np.where(seen, fit, 1)))
            parts = counts * growth / (power * (power + 1))
            if power < -1:
                parts = np.where((counts == 0) & (fit > 0), np.inf, parts)
        # A simulated table with an empty cell can have an infinite statistic, which must be ranked.
        return np.clip(2 * total(parts), 0, 1e300)


def test_nested(fits: Sequence[FittedModel], index: pd.Index) -> tuple[Columns, Tests]:
    largest, rows = fits[-1].analysis, fits[-1].problem.rows
    models = [_terms_in(largest, fit.analysis) for fit in fits]
    check_nested(index, list(map(set, models)))
    if largest.problem.family == "pearson":
        rest = [run(rows.several(terms, None), largest.table, None) for terms in models]
        misfit, df_resid, _ = np.reshape(rest, (-1, 3)).T
        columns = {"df_resid": df_resid, "chi2_resid": misfit}
    else:
        columns = stacked(
            [{"df_resid": f.df_resid, "deviance": f.deviance} | f.criteria for f in fits]
        )
    tests = run_tests(largest, [rows.several(*p) for p in itertools.pairwise(models)], index[1:])
    note = Note(
        "method", "Each row is tested against the one above, with no small-sample correction."
    )
    return columns, tests._replace(notes=[note, *tests.notes])


def _terms_in(target: TableModel, other: TableModel) -> list[Term]:
    """Check that two fits are of one table, and express the second's terms on the first's axes."""
    ours, theirs = target.problem, other.problem
    if ours.family != theirs.family:
        raise OptionError("compare() needs fits of one family: all G or all Pearson.")
    labels = list(theirs.levels)
    if set(labels) != set(ours.levels):
        raise OptionError(
            f"{theirs.formula!r} and {ours.formula!r} have different factors, so they describe "
            "different tables. Name every factor in both, at least as a main effect."
        )
    order = [labels.index(label) for label in ours.levels]

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        return bool(
            np.allclose(first, second.reshape(theirs.counts.shape).transpose(order), 1e-12, 0)
        )

    if ours.levels != theirs.levels or not same(ours.counts, theirs.counts):
        raise OptionError("compare() needs fits of the same data, with the same order of levels.")
    if target.reference != other.reference:
        raise OptionError("compare() needs fits with the same robust, draws and seed.")
    observed = sorted(order.index(axis) for axis in theirs.margins.observed)
    if observed != ours.margins.observed or not same(
        target.table.offset()[..., 0], other.table.offset()
    ):
        raise OptionError("compare() needs fits with the same margins and structural_zeros.")
    return [renumber(term, order) for term in theirs.lattice.terms]
