"""The results of an analysis of means: the public front of this folder's functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from anofa.design.comparisons import Typ
from anofa.errors import OptionError
from anofa.inference import linear
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.power import Plan
from anofa.inference.results import Results
from anofa.inference.tables import check_adjust
from anofa.means import omnibus
from anofa.means.fit import Fit
from anofa.means.gaussian import GaussianFit
from anofa.means.generalized import GeneralizedFit
from anofa.means.problem import MeansProblem
from anofa.reporting.summary import Summary

if TYPE_CHECKING:
    from anofa.means.model import ANOVA


class ANOVAResults(Results):
    """Tests, marginal means and follow-ups of a Gaussian, binomial or Poisson model.

    Attributes
    ----------
    model : ANOVA
    """

    _problem: MeansProblem

    def __init__(self, model: ANOVA, fit: Fit) -> None:
        self.model, self._fit, self._problem = model, fit, fit.problem

    @property
    def nobs(self) -> float:
        """The number of observations; for a binomial response, of trials."""
        return self._fit.nobs

    @property
    def deviance(self) -> float:
        """The residual sum of squares, or deviance, counted on single observations."""
        return self._fit.deviance

    @property
    def null_deviance(self) -> float:
        """The `deviance` of the model with only an intercept."""
        return self._fit.null_deviance

    @property
    def scale(self) -> float:
        """The error variance; for the quasi families the dispersion; otherwise 1."""
        return self._fit.scale

    @property
    def dispersion(self) -> float:
        """For the binomial and Poisson families: Pearson's statistic of the rows over its df."""
        if not isinstance(self._fit, GeneralizedFit):
            raise AttributeError("A Gaussian model has no dispersion; its variance is .scale.")
        return self._fit.dispersion

    @property
    def df_model(self) -> float:
        """The rank of the model, less the intercept."""
        return self._fit.rank - 1

    @property
    def df_resid(self) -> float:
        """Residual degrees of freedom, counted on single observations."""
        return self._fit.df_resid

    def anova_table(self, typ: Typ | None = None, *, adjust: str | None = None) -> pd.DataFrame:
        """Test every term.

        Parameters
        ----------
        typ : {2, 1, 3, "partial"}, optional
            What each term is tested after; see `comparisons`. Type III always uses sum-to-zero
            coding, whatever the formula's.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, applied over the terms.

        Returns
        -------
        DataFrame
            Gaussian: `sum_sq`, `df`, `mean_sq`, `F`, `pvalue`, `eta2`, `partial_eta2`, `omega2`.
            Otherwise `G`, `df`, `pvalue` and `V`, with `F` for the quasi families.
        """
        typ = omnibus.read_type(typ)
        check_adjust(adjust)
        return omnibus.omnibus_table(self._fit, typ, adjust)

    def summary(self, typ: Typ | None = None, *, adjust: str | None = None) -> Summary:
        """Format `anova_table`, with notes on anything that weakens the result.

        Parameters
        ----------
        typ, adjust
            As for `anova_table`.

        Returns
        -------
        Summary
        """
        table = self.anova_table(typ, adjust=adjust)
        return omnibus.summarise(self._fit, omnibus.read_type(typ), table)

    def comparisons(self, typ: Typ | None = None) -> pd.DataFrame:
        """Name the two models that each row of `anova_table` compares.

        Parameters
        ----------
        typ : optional
            As for `anova_table`.

        Returns
        -------
        DataFrame
            `null` and `alternative`, each the right side of a formula.
        """
        return omnibus.models_compared(self._problem.lattice, omnibus.read_type(typ))

    def assumptions(self, center: str = "median") -> pd.DataFrame:
        """Check a Gaussian model: equal variances, normal residuals and, in ANCOVA, equal slopes.

        Parameters
        ----------
        center : {"median", "mean"}
            The centre of each cell in Levene's test. R's car uses the median, and SPSS the mean.

        Returns
        -------
        DataFrame
            `statistic` (F, or Shapiro and Wilk's W), `df`, `df_resid` and `pvalue`, one row a test.
        """
        advice = "see .dispersion, and the summary's notes"
        return self._gaussian("assumptions()", advice).assumptions(center)

    def to_ols(self) -> Any:
        """Fit the same Gaussian model as a statsmodels regression, in the formula's own coding.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
        """
        from anofa.means.regression import to_ols

        self._gaussian("to_ols()", "use to_glm()")
        return to_ols(self._problem, self._problem.observations("to_ols()"))

    def to_glm(self) -> Any:
        """Fit the same model as a statsmodels GLM, in the formula's own coding.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
        """
        from anofa.means.regression import to_glm

        return to_glm(self._problem, self._problem.observations("to_glm()"), self.scale)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals of a Gaussian model against its fitted values.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        fit = self._gaussian("plot_residuals()", "use the residuals of to_glm()")
        return fit.plot_residuals(ax)

    def plot_qq(self, ax: Any = None) -> Any:
        """Draw the standardized residuals of a Gaussian model against normal quantiles.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return self._gaussian("plot_qq()", "use the residuals of to_glm()").plot_qq(ax)

    def _gaussian(self, verb: str, advice: str) -> GaussianFit:
        if not isinstance(self._fit, GaussianFit):
            family = self._problem.family
            raise OptionError(f"{verb} is for Gaussian models; with {family!r}, {advice}.")
        return self._fit

    def _simple_effects(self, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
        return linear.simple_effects(self._fit, request, adjust)

    def _compare_levels(self, request: Comparisons, adjust: str | None) -> pd.DataFrame:
        return linear.compare_levels(self._fit, request, adjust)

    def _intervals(self, wanted: Wanted) -> Intervals:
        return self._fit.intervals(wanted)

    def _plan(self, typ: Typ | None) -> Plan:
        drop, df, _ = self._fit.drops(omnibus.read_type(typ))
        return self._fit.plan(omnibus.term_index(self._problem.lattice), drop, df)

    def _compare_fits(self, fits: Sequence[ANOVAResults]) -> pd.DataFrame:
        return omnibus.compare_fits([fit._fit for fit in fits])  # noqa: SLF001
