"""The results of an analysis of means: the public front of this folder's functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from anofa.design.comparisons import Typ
from anofa.design.factors import Names, find_axes
from anofa.errors import OptionError, check_choice, check_fraction
from anofa.inference import linear
from anofa.inference.followups import Averaging, Comparisons, SimpleEffects
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.narration import Narrator
from anofa.inference.power import Plan
from anofa.inference.results import Results, narrated
from anofa.inference.tables import check_adjust
from anofa.means import omnibus
from anofa.means.analysis import Analysis
from anofa.reporting.summary import Summary

if TYPE_CHECKING:
    from anofa.means.model import ANOVA


class ANOVAResults(Results):
    """Tests, marginal means and follow-ups of a Gaussian, binomial or Poisson model.

    Attributes
    ----------
    model : ANOVA
    """

    def __init__(self, model: ANOVA, analysis: Analysis) -> None:
        self.model, self._analysis, self._problem = model, analysis, analysis.problem

    @property
    def nobs(self) -> float:
        """The number of observations; for a binomial response, of trials."""
        return self._analysis.nobs

    @property
    def deviance(self) -> float:
        """The residual sum of squares, or deviance, counted on single observations."""
        return self._analysis.deviance

    @property
    def null_deviance(self) -> float:
        """The `deviance` of the model with only an intercept."""
        return self._analysis.null_deviance

    @property
    def scale(self) -> float:
        """The error variance; for the quasi families the dispersion; otherwise 1."""
        return self._analysis.scale

    @property
    def dispersion(self) -> float:
        """For the binomial and Poisson families: Pearson's statistic of the rows over its df."""
        return self._analysis.dispersion()

    @property
    def df_model(self) -> float:
        """The rank of the model, less the intercept."""
        return self._analysis.df_model

    @property
    def df_resid(self) -> float:
        """Residual degrees of freedom, counted on single observations."""
        return self._analysis.df_resid

    @narrated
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
            Otherwise `G`, `df`, `pvalue` and `V`, with `F` for the quasi families. With repeated
            measures: `sum_sq`, `df`, `mean_sq`, `df_error`, `F`, `epsilon`, `pvalue_uncorrected`,
            `pvalue_hf`, `pvalue` (Greenhouse and Geisser's), `partial_eta2`, `generalized_eta2`.
            A sampling design adds `design_effect`, `F`, `df_num` and `df_den`, and a robust
            Gaussian fit `df_den`.
        """
        typ = omnibus.read_type(typ)
        check_adjust(adjust)
        return self._of_terms(self._analysis.table(typ, adjust), typ)

    @narrated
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
        typ = omnibus.read_type(typ)
        check_adjust(adjust)
        summary = self._analysis.summary(typ, adjust)
        self._of_terms(summary.table, typ)
        return summary

    @narrated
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
        return self._analysis.models_compared(omnibus.read_type(typ))

    @narrated
    def describe(self, factors: Names | None = None) -> pd.DataFrame:
        """Give the plain statistics of the data in each cell, with no model.

        Parameters
        ----------
        factors : str or list of str, optional
            "A", "A*B" or a list; all factors by default.

        Returns
        -------
        DataFrame
            `n`, with `mean` and `sd` (Gaussian); `successes` and `proportion` (binomial); or
            `events` and `mean`, or `exposure` and `rate` (Poisson). With sampling weights, `n`
            counts the observations and the rest are weighted.
        """
        known = self._problem.factors
        return self._analysis.describe(find_axes(known, factors) or list(range(len(known))))

    @narrated
    def effect_sizes(self, typ: Typ | None = None, level: float = 0.95) -> pd.DataFrame:
        """Give the size of each term's effect, with confidence limits.

        Parameters
        ----------
        typ : optional
            As for `anova_table`.
        level : float
            Coverage of the intervals, which are two-sided.

        Returns
        -------
        DataFrame
            Gaussian: `partial_eta2`, `partial_omega2` and `cohen_f`; otherwise `V`.
            The limits of a column X are `X_lower` and `X_upper`.
        """
        typ = omnibus.read_type(typ)
        check_fraction("level", level)
        return self._analysis.effect_sizes(typ, level)

    @narrated
    def slopes(
        self,
        covariate: str,
        by: Names | None = None,
        *,
        level: float = 0.95,
        adjust: str | None = None,
        weights: str = "equal",
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Give the slope of a covariate, overall or in each group, and test it against zero.

        Parameters
        ----------
        covariate : str
        by : str or list of str, optional
            The factors whose levels, or cells, each get a slope.
        level : float
            Coverage of each interval.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, for the p-values.
        weights, at
            As for `estimates`. The slope of a curve is taken where the covariate is held.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower`, `upper` and `pvalue`, indexed by the levels of `by`. For
            counts, on the scale of the link, with the `ratio` for one unit of the covariate.
        """
        check_fraction("level", level)
        check_adjust(adjust)
        axes, averaging = find_axes(self._problem.factors, by), Averaging.read(weights, at)
        return self._analysis.slopes(covariate, axes, level, adjust, averaging)

    @narrated
    def assumptions(self, center: str = "median") -> pd.DataFrame:
        """Check a Gaussian model: equal variances, normal residuals and, in ANCOVA, equal slopes.

        Repeated measures also get Mauchly's test of sphericity. A note says what to do about each
        check that fails.

        Parameters
        ----------
        center : {"median", "mean"}
            The centre of each cell in Levene's test. R's car uses the median, and SPSS the mean.

        Returns
        -------
        DataFrame
            `statistic` (F, or Shapiro and Wilk's W), `df`, `df_resid` and `pvalue`, one row a test.
        """
        check_choice("center", center, ("median", "mean"))
        return self._analysis.assumptions(center)

    def to_ols(self) -> Any:
        """Fit the same Gaussian model as a statsmodels regression, in the formula's own coding.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
        """
        return self._analysis.to_ols()

    def to_glm(self) -> Any:
        """Fit the same model as a statsmodels GLM, in the formula's own coding.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
        """
        return self._analysis.to_glm()

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals of a Gaussian model against its fitted values.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        from anofa.reporting.plots.curves import residual_plot

        return residual_plot(*self._analysis.fitted_and_residuals(), ax)

    def plot_qq(self, ax: Any = None) -> Any:
        """Draw the standardized residuals of a Gaussian model against normal quantiles.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        from anofa.reporting.plots.curves import qq_plot

        return qq_plot(self._analysis.standardized_residuals(), ax)

    def _narrator(self) -> Narrator:
        return self._analysis.narrator()

    def _simple_effects(self, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
        return linear.simple_effects(self._analysis.tests, request, adjust)

    def _compare_levels(self, request: Comparisons, adjust: str | None) -> pd.DataFrame:
        return linear.compare_levels(self._analysis.tests, request, adjust)

    def _intervals(self, wanted: Wanted) -> Intervals:
        if wanted.percent is not None:
            raise OptionError(
                "percent= is for frequencies, in anofa.anofa. Here the estimates are means, "
                "proportions or rates already; drop it."
            )
        return self._analysis.intervals(wanted)

    def _plan(self, typ: Typ | None) -> Plan:
        return self._analysis.plan(omnibus.read_type(typ))

    def _compare_fits(self, fits: Sequence[ANOVAResults]) -> pd.DataFrame:
        analyses = [fit._analysis for fit in fits]  # noqa: SLF001
        if len({type(analysis) for analysis in analyses}) > 1:
            raise OptionError("compare() needs fits that all have repeated measures, or none.")
        return self._analysis.compare(analyses)
