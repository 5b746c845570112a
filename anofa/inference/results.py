"""The verbs that every results object has."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import pandas as pd
from numpy.typing import ArrayLike

from anofa.design.comparisons import Typ
from anofa.design.contrasts import Contrasts
from anofa.design.factors import Names
from anofa.errors import OptionError, check_choice, check_flag, check_fraction
from anofa.inference import figures, followups
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted, estimates_table
from anofa.inference.narration import Narrator
from anofa.inference.power import Plan, power_table, sample_size_table
from anofa.inference.problem import Problem
from anofa.inference.tables import adjusted, check_adjust
from anofa.planning.equations import check_above_alpha
from anofa.reporting.summary import Summary

# Finding the direction of simple effects doubles their cost, so a longer table goes without.
_MOST_DIRECTED = 50


Verb = TypeVar("Verb", bound=Callable[..., Any])


def narrated(verb: Verb) -> Verb:
    """Make a public verb attach to its table, or its summary's, what sentences will need."""

    @functools.wraps(verb)
    def with_narration(self: Results, *arguments: Any, **options: Any) -> Any:
        result = verb(self, *arguments, **options)
        self._narrator().any_table(result.table if isinstance(result, Summary) else result)
        return result

    return cast(Verb, with_narration)


class Results(ABC):
    """Base class of the results of `anofa`, `anopa` and `anova`."""

    _problem: Problem
    _axis_scale = "linear"
    _posthoc_adjust = "tukey"

    def _of_terms(self, table: pd.DataFrame, typ: Typ | None) -> pd.DataFrame:
        """Tell an omnibus table which type of test it holds."""
        self._narrator().omnibus(table, typ)
        return table

    @abstractmethod
    def _narrator(self) -> Narrator: ...

    @property
    @abstractmethod
    def nobs(self) -> float: ...

    @abstractmethod
    def anova_table(self, typ: Typ | None = None, *, adjust: str | None = None) -> pd.DataFrame: ...

    @abstractmethod
    def summary(self, typ: Typ | None = None, *, adjust: str | None = None) -> Summary: ...

    @abstractmethod
    def _simple_effects(
        self, request: followups.SimpleEffects, adjust: str | None
    ) -> pd.DataFrame: ...

    @abstractmethod
    def _compare_levels(
        self, request: followups.Comparisons, adjust: str | None
    ) -> pd.DataFrame: ...

    @abstractmethod
    def _intervals(self, wanted: Wanted) -> Intervals: ...

    @abstractmethod
    def _plan(self, typ: Typ | None) -> Plan: ...

    @abstractmethod
    def _compare_fits(self, fits: Sequence[Any]) -> pd.DataFrame: ...

    @narrated
    def simple_effects(
        self,
        effect: Names,
        by: Names,
        *,
        adjust: str | None = None,
        weights: str = "equal",
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Test an effect inside each level of other factors.

        Parameters
        ----------
        effect : str or list of str
            "A" for a simple main effect, "A*B" for both main effects and their interaction, or
            "A:B" for the interaction alone.
        by : str or list of str
            The factors whose levels, or cells, make the slices.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as "holm", "bonferroni" or "fdr_bh",
            applied over all rows.
        weights, at
            As for `estimates`.

        Returns
        -------
        DataFrame
            Indexed by the levels of `by`, then `term`.
        """
        request = followups.simple_effects(self._problem.factors, effect, by)
        request = request._replace(averaging=Averaging.read(weights, at))
        table, narrator = self._simple_effects(request, adjust), self._narrator()
        narrator.follow_up(table, request)
        factors = self._problem.factors
        two_levels = len(request.axes) == 1 and len(factors[request.axes[0]].levels) == 2
        if two_levels and len(table) <= _MOST_DIRECTED and "counts" not in narrator.measured():
            pair = followups.comparisons(factors, effect, None, by, None, True)
            narrator.direct(
                table, self._compare_levels(pair._replace(averaging=request.averaging), None)
            )
        return table

    @narrated
    def contrasts(
        self,
        factor: Names,
        contrasts: Contrasts,
        by: Names | None = None,
        across: Names | None = None,
        *,
        adjust: str | None = None,
        weights: str = "equal",
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Test planned comparisons among the levels of a factor.

        Parameters
        ----------
        factor : str or list of str
            A list means the cells of those factors, the last changing fastest.
        contrasts : str or dict
            "helmert", "difference", "simple", "deviation", "repeated" or "poly"; or
            ``{name: weights}``, the weights a list in level order or ``{level: weight}``.
        by : str or list of str, optional
            Test within each level of these factors.
        across : str or list of str, optional
            Test whether each contrast differs across these factors: a part of the interaction.
        adjust : str, optional
            As for `simple_effects`; for proportions and means, also "scheffe".
        weights, at
            As for `estimates`.

        Returns
        -------
        DataFrame
            Indexed by the levels of `by`, then `contrast`.
        """
        request = followups.comparisons(self._problem.factors, factor, contrasts, by, across, False)
        return self._comparisons(request._replace(averaging=Averaging.read(weights, at)), adjust)

    @narrated
    def posthoc(
        self,
        factor: Names,
        by: Names | None = None,
        adjust: str | None = "default",
        *,
        across: Names | None = None,
        control: Any = None,
        weights: str = "equal",
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Compare all pairs of levels, or each level with a control.

        Parameters
        ----------
        factor : str or list of str
            A list means the cells of those factors.
        by : str or list of str, optional
            Compare within each level of these factors.
        adjust : str or None
            By default "holm" for frequencies and with `across`; otherwise "tukey", or with a
            control "dunnett". Those two and "scheffe" adjust within each level of `by`, and the
            others over all rows.
        across : str or list of str, optional
            Test whether the two levels of each pair differ in their pattern over these factors.
        control : level, optional
            Compare every other level with this one only.
        weights, at
            As for `estimates`.

        Returns
        -------
        DataFrame
            Indexed by the levels of `by`, then the two levels. `estimate` is first minus second.
        """
        factors = self._problem.factors
        request = followups.comparisons(factors, factor, None, by, across, True, control)
        if adjust == "default":
            adjust = "holm" if request.across else self._posthoc_adjust
            if adjust == "tukey" and request.control:
                adjust = "dunnett"
        return self._comparisons(request._replace(averaging=Averaging.read(weights, at)), adjust)

    def _comparisons(self, request: followups.Comparisons, adjust: str | None) -> pd.DataFrame:
        table = self._compare_levels(request, adjust)
        self._narrator().follow_up(table, request)
        return table

    @narrated
    def estimates(
        self,
        factors: Names | None = None,
        level: float = 0.95,
        adjust: str | None = "none",
        *,
        percent: Names | None = None,
        weights: str = "equal",
        at: Mapping[str, Any] | None = None,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Give counts, proportions or marginal means, with confidence intervals.

        Parameters
        ----------
        factors : str or list of str, optional
            "A", "A*B" or a list; all factors by default.
        level : float
            Coverage of the intervals.
        adjust : {"none", "difference"}
            "difference" widens the intervals so that one can be held against another estimate.
        percent : str or list of str, optional
            For frequencies: give percentages that add up to 100 within each level of these
            factors. "total" makes the whole table add up to 100.
        weights : {"equal", "proportional"}
            Average over the other factors' cells equally, or in proportion to their sizes.
        at : dict, optional
            The values at which to hold covariates, as in ``{"age": 40}``; their means by default.
        back_transform : bool
            For a response such as ``log(y)``: give the means on the scale of y.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, indexed by the levels.
        """
        check_fraction("level", level)
        check_choice("adjust", adjust, ("none", "difference", None))
        check_flag("back_transform", back_transform)
        axes, averaging = self._problem.axes(factors), Averaging.read(weights, at)
        wanted = Wanted(axes, level, adjust == "difference", percent, averaging, back_transform)
        table = estimates_table(self._problem.factors, wanted, self._intervals(wanted))
        table.attrs["level"] = float(level)
        return table

    @narrated
    def power(self, nobs: ArrayLike, alpha: float = 0.05, typ: Typ | None = None) -> pd.DataFrame:
        """Give the power of each term in a study like this one, of another size.

        The fitted data, a pilot study or a table of expected values, stand for the population.

        Parameters
        ----------
        nobs : float or list of float
            Total sample size; with repeated measures, the number of subjects.
        alpha : float
        typ : optional
            As for `anova_table`.

        Returns
        -------
        DataFrame
            `df`, `noncentrality` and `power`, indexed by `term`; for a list, by `nobs` first.
        """
        check_fraction("alpha", alpha)
        return power_table(self._plan(typ), nobs, alpha)

    @narrated
    def sample_size(
        self, power: float = 0.8, alpha: float = 0.05, typ: Typ | None = None
    ) -> pd.DataFrame:
        """Give the total sample size at which each term reaches a power.

        Parameters
        ----------
        power : float
        alpha : float
        typ : optional
            As for `anova_table`.

        Returns
        -------
        DataFrame
            `df`, `nobs` (unrounded; subjects, with repeated measures) and `nobs_needed` (rounded
            up), indexed by `term`. A term with no effect needs infinity. `nobs_per_group` is the
            size of each group; unequal groups also have `smallest_group` and `largest_group`.
        """
        check_fraction("power", power)
        check_fraction("alpha", alpha)
        check_above_alpha(power, alpha)
        return sample_size_table(self._plan(typ), power, alpha)

    def apa(
        self,
        term: Names | None = None,
        typ: Typ | None = None,
        *,
        format: str = "text",
        alpha: float = 0.05,
    ) -> str:
        """Write a row of the omnibus table as a sentence in APA style, or all as a paragraph.

        For a row of any other table, use ``anofa.report(table).apa(row)``.

        Parameters
        ----------
        term : str or list of str, optional
            Its factors, in any order and with no need for ``C()`` or ``Q()``. All by default.
        typ : optional
            As for `anova_table`.
        format : {"text", "markdown", "html", "latex"}
        alpha : float

        Returns
        -------
        str
        """
        return self.summary(typ).apa(term, format, alpha)

    def plot(
        self,
        factors: Names | None = None,
        ax: Any = None,
        *,
        kind: str = "line",
        level: float = 0.95,
        adjust: str | None = "difference",
        percent: Names | None = None,
        weights: str = "equal",
        at: Mapping[str, Any] | None = None,
        back_transform: bool = False,
        points: bool = False,
        subjects: bool = False,
    ) -> Any:
        """Draw `estimates`: the first factor along x, the second by colour, the rest in panels.

        A second factor of more than 7 levels goes into panels too, and levels whose labels do not
        fit along x run down the side. A one-way table of frequencies also shows what is expected.

        Parameters
        ----------
        factors : str or list of str, optional
            All by default.
        ax : Axes or array of Axes, optional
            A single one is divided if panels are needed.
        kind : {"line", "point", "bar"}
        level, adjust
            As for `estimates`, but difference-adjusted by default.
        percent, weights, at, back_transform
            As for `estimates`.
        points : bool
            For means: also draw the observations; with subjects, each one's mean in each cell.
        subjects : bool
            For repeated measures: join each subject's values by a thin line.

        Returns
        -------
        Axes, or an array of them when there are panels
        """
        check_choice("kind", kind, ("line", "point", "bar"))
        check_flag("points", points)
        check_flag("subjects", subjects)
        if back_transform and (points or subjects):
            raise OptionError(
                "points and subjects are on the scale of the formula's response; leave out "
                "back_transform to draw them."
            )
        factors = self._narrator().plotted() if factors is None else factors
        table = self.estimates(
            factors,
            level,
            adjust,
            percent=percent,
            weights=weights,
            at=at,
            back_transform=back_transform,
        )
        return figures.draw_estimates(
            self._narrator(),
            table,
            self._problem.axes(factors),
            ax,
            kind,
            self._axis_scale,
            points,
            subjects,
        )

    def plot_lattice(self, typ: Typ | None = None, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw every term with its statistic and verdict, joined to the terms that it contains.

        Parameters
        ----------
        typ : optional
            As for `anova_table`.
        ax : Axes, optional
        alpha : float

        Returns
        -------
        Axes
        """
        check_fraction("alpha", alpha)
        return figures.draw_lattice(self._narrator(), self.anova_table(typ), alpha, ax)

    def plot_power(
        self,
        nobs: ArrayLike | None = None,
        ax: Any = None,
        *,
        terms: Names | None = None,
        alpha: float = 0.05,
        typ: Typ | None = None,
    ) -> Any:
        """Draw the power of each term against the total sample size.

        Parameters
        ----------
        nobs : list of float, optional
            By default, up to twice the size at which the middle term reaches a power of 0.8.
        ax : Axes, optional
        terms : str or list of str, optional
            All by default; of more than 7, the legend names only the most powerful.
        alpha, typ
            As for `power`.

        Returns
        -------
        Axes
        """
        check_fraction("alpha", alpha)
        return figures.draw_power(self._narrator(), self._plan(typ), nobs, terms, alpha, ax)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._problem.formula!r}; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare(*results: Results, adjust: str | None = None) -> pd.DataFrame:
    """Test nested fits of one family on the same data, each against the one before it.

    Parameters
    ----------
    *results
        Two or more results, in any order; they are sorted from the smallest model to the largest.
    adjust : str, optional
        A method of statsmodels' ``multipletests``.

    Returns
    -------
    DataFrame
        One row a model, indexed by its formula: its own fit, then the test of what it adds.
    """
    check_adjust(adjust)
    if len(results) < 2 or not all(isinstance(fit, Results) for fit in results):
        raise OptionError("compare() takes two or more results, each from .fit().")
    if len({type(fit) for fit in results}) > 1:
        raise OptionError("compare() needs fits of one family: all anofa, all anopa or all anova.")
    table = adjusted(results[0]._compare_fits(results), adjust)  # noqa: SLF001
    table.attrs["nobs"] = float(results[0].nobs)
    return table
