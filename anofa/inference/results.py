"""The verbs that every results object has."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anofa.design.comparisons import Typ
from anofa.design.contrasts import Contrasts
from anofa.design.factors import Factor, Names, find_axes
from anofa.design.lattice import Lattice
from anofa.errors import OptionError, check_choice, check_fraction, listing
from anofa.inference import followups
from anofa.inference.tables import adjusted, cell_index, check_adjust, labelled
from anofa.planning.equations import check_above_alpha, checked_array, chi2_power, crossing
from anofa.reporting.summary import Summary


class Intervals(NamedTuple):
    """Columns of estimates over the cells of some factors, and what their intervals are."""

    columns: dict[str, np.ndarray]
    title: str
    method: str
    notes: list[str]


class Plan(NamedTuple):
    """How the power of each term depends on the sample size, which must exceed `least`."""

    terms: pd.Index
    df: np.ndarray
    noncentrality: Callable[[float], np.ndarray]
    notes: Sequence[str] = ()
    least: float = 0.0
    test: Callable[[float, float, float, float], float] | None = None

    def power(self, row: int, nobs: float, alpha: float) -> float:
        size, df = self.noncentrality(nobs)[row], self.df[row]
        if not df or math.isnan(size):
            return math.nan
        size = max(size, 0)
        return (
            chi2_power(size, df, alpha) if self.test is None else self.test(size, df, nobs, alpha)
        )


class Results(ABC):
    """Base class of the results of `anofa`, `anopa` and `anova`."""

    _factors: list[Factor]
    _lattice: Lattice
    _formula: str
    _axis_scale = "linear"
    _posthoc_adjust = "tukey"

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
    def _intervals(self, axes: list[int], level: float, difference: bool) -> Intervals: ...

    @abstractmethod
    def _plan(self, typ: Typ | None) -> Plan: ...

    @abstractmethod
    def _compare_fits(self, fits: Sequence[Any]) -> pd.DataFrame: ...

    def simple_effects(
        self, effect: Names, by: Names, *, adjust: str | None = None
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

        Returns
        -------
        DataFrame
            Indexed by the levels of `by`, then `term`.
        """
        return self._simple_effects(followups.simple_effects(self._factors, effect, by), adjust)

    def contrasts(
        self,
        factor: Names,
        contrasts: Contrasts,
        by: Names | None = None,
        across: Names | None = None,
        *,
        adjust: str | None = None,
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

        Returns
        -------
        DataFrame
            Indexed by the levels of `by`, then `contrast`.
        """
        request = followups.comparisons(self._factors, factor, contrasts, by, across, False)
        return self._compare_levels(request, adjust)

    def posthoc(
        self,
        factor: Names,
        by: Names | None = None,
        adjust: str | None = "default",
        *,
        across: Names | None = None,
    ) -> pd.DataFrame:
        """Compare all pairs of levels.

        Parameters
        ----------
        factor : str or list of str
            A list means the cells of those factors.
        by : str or list of str, optional
            Compare within each level of these factors.
        adjust : str or None
            By default "holm" for frequencies and with `across`, and otherwise "tukey". Tukey's
            and Scheffe's methods adjust within each level of `by`; the others over all rows.
        across : str or list of str, optional
            Test whether the two levels of each pair differ in their pattern over these factors.

        Returns
        -------
        DataFrame
            Indexed by the levels of `by`, then the two levels. `estimate` is first minus second.
        """
        request = followups.comparisons(self._factors, factor, None, by, across, True)
        if adjust == "default":
            adjust = "holm" if request.across else self._posthoc_adjust
        table = self._compare_levels(request, adjust)
        table.attrs["pairs"] = True
        return table

    def estimates(
        self, factors: Names | None = None, level: float = 0.95, adjust: str | None = "none"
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

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, indexed by the levels.
        """
        check_fraction("level", level)
        check_choice("adjust", adjust, ("none", "difference", None))
        axes = self._axes(factors)
        found = self._intervals(axes, level, adjust == "difference")
        method = (
            f"{'difference-adjusted ' * (adjust == 'difference')}{100 * level:g}% {found.method}"
        )
        index = cell_index([self._factors[axis] for axis in axes])
        table = labelled(found.columns, index, found.title, [f"Limits are {method}.", *found.notes])
        table.attrs["intervals"] = method
        return table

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
        sizes, plan = checked_array("nobs", nobs).ravel(), self._plan(typ)
        if not len(sizes) or sizes.min() <= plan.least:
            raise OptionError(f"nobs must be above {plan.least:g} for this model, not {nobs!r}.")
        rows = range(len(plan.terms))
        columns = {
            "df": np.tile(plan.df, len(sizes)),
            "noncentrality": [plan.noncentrality(size) for size in sizes],
            "power": [[plan.power(row, size, alpha) for row in rows] for size in sizes],
        }
        index, title = plan.terms, f"Power at alpha = {alpha:g}"
        if np.ndim(nobs):
            index = pd.MultiIndex.from_product([np.ravel(nobs), index], names=["nobs", "term"])
        else:
            title += f" and N = {sizes[0]:,.15g}"
        return labelled(columns, index, title, plan.notes)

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
            up), indexed by `term`. A term with no effect needs infinity.
        """
        check_fraction("power", power)
        check_fraction("alpha", alpha)
        check_above_alpha(power, alpha)
        plan = self._plan(typ)
        at_large = plan.noncentrality(1e12)

        def needed(row: int) -> float:
            if not plan.df[row] or math.isnan(at_large[row]):
                return math.nan
            if at_large[row] < 0.01:  # no effect but rounding error
                return math.inf
            return crossing(lambda size: plan.power(row, size, alpha), power, plan.least)

        sizes = np.array([needed(row) for row in range(len(plan.terms))])
        notes = list(plan.notes)
        if np.isinf(sizes).any():
            notes.append(f"No effect to detect in {listing(plan.terms[np.isinf(sizes)])}.")
        columns = {"df": plan.df, "nobs": sizes, "nobs_needed": np.ceil(sizes)}
        title = f"Sample size for power {power:g} at alpha = {alpha:g}"
        return labelled(columns, plan.terms, title, notes)

    def apa(
        self, term: str, typ: Typ | None = None, *, format: str = "text", alpha: float = 0.05
    ) -> str:
        """Write a row of the omnibus table as a sentence in APA style.

        For a row of any other table, use ``anofa.report(table).apa(row)``.

        Parameters
        ----------
        term : str
        typ : optional
            As for `anova_table`.
        format : {"text", "markdown", "html", "latex"}
        alpha : float

        Returns
        -------
        str
        """
        return Summary("", self.anova_table(typ)).apa(term, format, alpha)

    def plot(
        self,
        factors: Names | None = None,
        ax: Any = None,
        *,
        kind: str = "line",
        level: float = 0.95,
        adjust: str | None = "difference",
    ) -> Any:
        """Draw `estimates`: the first factor along x, the second by colour, the rest in panels.

        Parameters
        ----------
        factors : str or list of str, optional
            All by default.
        ax : Axes or array of Axes, optional
            A single one is divided if panels are needed.
        kind : {"line", "point", "bar"}
        level, adjust
            As for `estimates`, but difference-adjusted by default.

        Returns
        -------
        Axes, or an array of them when there are panels
        """
        check_choice("kind", kind, ("line", "point", "bar"))
        table = self.estimates(factors, level, adjust)
        from anofa.reporting.plots.interaction import interaction_plot

        ylabel, bars = table.attrs["title"], table.attrs["intervals"]
        ylabel += " (arcsine scale)" * (self._axis_scale == "arcsine")
        return interaction_plot(table, ax, kind, ylabel, bars, self._axis_scale)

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
        table, lattice = self.anova_table(typ), self._lattice
        if not lattice.terms:
            raise OptionError("This model has no terms to draw; add some to the formula.")
        from anofa.reporting.plots.lattice import Node, lattice_plot

        column = next(name for name in ("F", "G", "chi2") if name in table)
        shown = table[[column, "pvalue"]].reindex([lattice.name(term) for term in lattice.terms])
        labels = {factor.name: factor.label for factor in self._factors}
        names = [labels.get(name, name) for name in lattice.variables]
        nodes = [
            Node([names[axis] for axis in axes], *values)
            for axes, values in zip(lattice.written.values(), shown.to_numpy(), strict=True)
        ]
        return lattice_plot(nodes, column.replace("chi2", "χ²"), table.attrs["title"], alpha, ax)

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
            All by default.
        alpha, typ
            As for `power`.

        Returns
        -------
        Axes
        """
        plan = self._plan(typ)
        chosen = list(plan.terms if terms is None else [terms] if isinstance(terms, str) else terms)
        for term in chosen:
            check_choice("terms", term, plan.terms)
        if nobs is None:
            needed = self.sample_size(max(0.8, (1 + alpha) / 2), alpha, typ)["nobs"][chosen]
            finite = needed[np.isfinite(needed)]
            top = max(2 * finite.median() if len(finite) else 1000, plan.least + 20)
            nobs = np.linspace(plan.least + max(1, top / 200), top, 80)
        sizes = np.ravel(nobs)
        power = self.power(sizes, alpha, typ)["power"].to_numpy().reshape(len(sizes), -1)
        from anofa.reporting.plots.curves import power_plot

        curves = {term: power[:, plan.terms.get_loc(term)] for term in chosen}
        return power_plot(sizes, curves, 0.8, f"Term (α = {alpha:g})", ax)

    def _axes(self, factors: Names | None) -> list[int]:
        axes = find_axes(self._factors, factors) or list(range(len(self._factors)))
        if not axes:
            raise OptionError("This model has no factors; wrap a column in C() to make it one.")
        return axes

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._formula!r}; see .summary()>"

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
    return adjusted(results[0]._compare_fits(results), adjust)


def check_nested(formulas: Sequence[str], terms: Sequence[set[Any]]) -> None:
    for i in range(1, len(terms)):
        if not terms[i - 1] <= terms[i]:
            raise OptionError(
                f"{formulas[i - 1]!r} and {formulas[i]!r} are not nested: each has a term that the "
                "other lacks, so no test compares them."
            )
