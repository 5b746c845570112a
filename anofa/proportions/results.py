"""The results of an analysis of proportions: the public front of this folder's functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from anofa.design.comparisons import Typ
from anofa.design.factors import Names
from anofa.errors import OptionError, check_fraction
from anofa.inference import linear
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.power import Plan
from anofa.inference.results import Results, narrated
from anofa.inference.tables import cell_index, check_adjust
from anofa.proportions import descriptives, omnibus
from anofa.proportions.analysis import Analysis
from anofa.proportions.comparing import compare_fits
from anofa.proportions.estimates import intervals
from anofa.proportions.followups import AngleTests
from anofa.proportions.narration import ProportionsNarrator
from anofa.proportions.problem import ProportionsProblem
from anofa.reporting.summary import Summary

if TYPE_CHECKING:
    from anofa.proportions.model import ANOPA


class ANOPAResults(Results):
    """Tests and follow-ups of proportions.

    Attributes
    ----------
    model : ANOPA
    """

    _problem: ProportionsProblem
    _axis_scale = "arcsine"

    def __init__(self, model: ANOPA, analysis: Analysis) -> None:
        self.model, self._analysis, self._problem = model, analysis, analysis.problem

    @property
    def nobs(self) -> float:
        """The number of subjects; without repeated measures, that is the number of trials."""
        return self._problem.nobs

    @property
    def unitary_alpha(self) -> pd.Series:
        """The correlation between repeated measures in each group; NaN where nobody varies."""
        if not self._problem.within:
            raise OptionError("Unitary alpha needs repeated measures; give subject= or within=.")
        between = self._problem.between
        index = cell_index(between) if between else pd.Index(["all"], name="group")
        return pd.Series(self._problem.alpha, index, name="unitary_alpha")

    @narrated
    def anova_table(self, typ: Typ | None = None, *, adjust: str | None = None) -> pd.DataFrame:
        """Test every term.

        Parameters
        ----------
        typ : None
            There is one kind of test only.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, applied over the terms.

        Returns
        -------
        DataFrame
            `sum_sq`, `df`, `mean_sq`, `F`, `pvalue_uncorrected`, `correction`, `F_corrected`,
            `pvalue` and `eta2`. The error rows have infinite df. With repeated measures and
            robust=True, F has `epsilon` times `df` and `df_error` degrees of freedom.
        """
        _check_no_typ(typ)
        check_adjust(adjust)
        return self._of_terms(omnibus.omnibus_table(self._analysis, adjust), typ)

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
        return omnibus.summarise(self._analysis, self.anova_table(typ, adjust=adjust), adjust)

    @narrated
    def describe(self, factors: Names | None = None) -> pd.DataFrame:
        """Give the observed numbers, summed over the other factors.

        Parameters
        ----------
        factors : str or list of str, optional
            "A", "A*B" or a list; all factors by default.

        Returns
        -------
        DataFrame
            `n`, `successes` and `proportion`, indexed by the levels.
        """
        return descriptives.describe(self._problem, self._problem.axes(factors))

    @narrated
    def effect_sizes(self, typ: Typ | None = None, level: float = 0.95) -> pd.DataFrame:
        """Give the size of each term's effect, with confidence limits.

        Parameters
        ----------
        typ : None
            There is one kind of test only.
        level : float
            Coverage of the intervals. With repeated measures they allow for the error being
            estimated, and for its size in the direction of the effect.

        Returns
        -------
        DataFrame
            `f2` (F over the harmonic mean of the group sizes), `eta2` = f2 / (1 + f2), and
            `cohen_w`, whose square is the chi-square for each subject. Each X has its `X_lower`
            and `X_upper`.
        """
        _check_no_typ(typ)
        check_fraction("level", level)
        return descriptives.effect_sizes(self._analysis, level)

    @narrated
    def slopes(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Not available: ANOPA has factors only."""
        raise OptionError.of(
            "ANOPA has factors only, and so no slopes. For a trend over a factor's levels, use "
            'contrasts(factor, "poly"); for a covariate, `anofa.anova(..., family="binomial")`.'
        )

    @narrated
    def comparisons(self, typ: Typ | None = None) -> pd.DataFrame:
        """Not available: ANOPA tests contrasts of transformed cells, and compares no models."""
        raise OptionError.of(
            "ANOPA tests contrasts of transformed proportions, and compares no models. For tests "
            'that do, use `anofa.anova(..., family="binomial")`.'
        )

    def _narrator(self) -> ProportionsNarrator:
        return ProportionsNarrator(self._problem, self.nobs)

    def _simple_effects(self, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
        return omnibus.name_method(
            linear.simple_effects(AngleTests(self._analysis), request, adjust)
        )

    def _compare_levels(self, request: Comparisons, adjust: str | None) -> pd.DataFrame:
        table = linear.compare_levels(AngleTests(self._analysis), request, adjust)
        table.attrs["scale"] = "arcsine"
        return omnibus.name_method(table)

    def _intervals(self, wanted: Wanted) -> Intervals:
        return intervals(self._analysis, wanted)

    def _plan(self, typ: Typ | None) -> Plan:
        _check_no_typ(typ)
        return omnibus.plan(self._analysis)

    def _compare_fits(self, fits: Sequence[ANOPAResults]) -> pd.DataFrame:
        return compare_fits([fit._analysis for fit in fits])  # noqa: SLF001


def _check_no_typ(typ: Typ | None) -> None:
    if typ is not None:
        raise OptionError.of(
            "ANOPA has one kind of test, so typ does not apply. Leave it out, or use "
            '`anofa.anova(..., family="binomial")`.'
        )
