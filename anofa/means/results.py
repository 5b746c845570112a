"""What the results of Gaussian, binomial and Poisson models of means share."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ, comparison, read_typ
from anofa.design.factors import shape_of
from anofa.design.terms import axes_of
from anofa.errors import DataError, LimitError, OptionError, listing
from anofa.inference.linear import LinearResults
from anofa.inference.results import check_nested
from anofa.inference.tables import adjusted, check_adjust, labelled
from anofa.means.columns import Blocks
from anofa.progress import progress
from anofa.reporting.summary import Summary

if TYPE_CHECKING:
    from anofa.data.sample import Sample
    from anofa.means.model import ANOVA

TYPES = (1, 2, 3, "partial")
_MAX_GRID_ENTRIES = 100_000_000


class ANOVAResults(LinearResults):
    """Tests, marginal means and follow-ups of a Gaussian, binomial or Poisson model.

    Attributes
    ----------
    model : ANOVA
    nobs : float
        The number of observations; for a binomial response, of trials.
    deviance : float
        The residual sum of squares, or deviance, counted on single observations.
    null_deviance : float
        The same for the model with only an intercept.
    dispersion : float
        For the binomial and Poisson families: Pearson's statistic of the rows over its df.
    scale : float
        The error variance; for the quasi families the dispersion; otherwise 1.
    """

    nobs: float
    deviance: float
    null_deviance: float
    scale: float
    _rank: int
    _statistic: str
    _title: str

    def __init__(self, model: ANOVA) -> None:
        self.model, self._cells, self._columns = model, model._cells, model._columns
        self._factors, self._lattice = model._cells.factors, model._lattice
        self._formula = model.formula
        self._full = self._columns.blocks(self._lattice.terms)
        self._computed: dict[Typ, np.ndarray] = {}

    @abstractmethod
    def _drop(self, null: Blocks, alternative: Blocks) -> tuple[float, int]:
        """Return the fall in deviance, and the rise in rank, from one model to the other."""

    @abstractmethod
    def _test_columns(self, drop: np.ndarray, df: np.ndarray) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def _family_notes(self) -> list[str]: ...

    @abstractmethod
    def _kind_of_test(self) -> str: ...

    @property
    def df_model(self) -> float:
        """The rank of the model, less the intercept."""
        return self._rank - 1

    @property
    def df_resid(self) -> float:
        """Residual degrees of freedom, counted on single observations."""
        return self.nobs - self._rank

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
        typ = read_typ(2 if typ is None else typ, TYPES)
        check_adjust(adjust)
        terms, columns = self._lattice.terms, self._columns
        if typ not in self._computed:
            rows = []
            for term in progress(terms, "Terms", len(terms)):
                null, alternative = columns.pair(term, typ)
                rows.append(
                    [*self._drop(null, alternative), len(columns.positions(alternative - null))]
                )
            self._computed[typ] = np.reshape(rows, (-1, 3)).T
        drop, df, nominal = self._computed[typ]
        last = {self._statistic: [self.deviance, self.null_deviance]}
        last["df"] = [self.df_resid, self.nobs - 1]
        last["mean_sq"] = [self.deviance / self.df_resid if self.df_resid else np.nan, np.nan]
        values = {
            name: np.r_[column, last.get(name, [np.nan] * 2)]
            for name, column in self._test_columns(drop, df).items()
        }
        names = [self._lattice.name(term) for term in terms]
        notes = list(self.model._notes)
        if reduced := [
            f"{names[i]} ({df[i]:.0f} of {nominal[i]:.0f})" for i in np.flatnonzero(df < nominal)
        ]:
            notes.append(
                "Empty cells or confounded variables reduce the df of "
                f"{listing(reduced, 24, False)}. A row with df 0 cannot be tested."
            )
        index = pd.Index([*names, "Residual", "Total"], name="term")
        table = labelled(values, index, f"{self._kind_of_test()}, {DESCRIPTIONS[typ]}", notes)
        return adjusted(self._with_error_df(table), adjust)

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
        table, model = self.anova_table(typ, adjust=adjust), self.model
        facts = [("Formula", model.formula), ("Family", model.family)]
        facts += [("Observations", f"{self.nobs:,.15g}"), ("Tests", table.attrs["title"])]
        if model.covariates:
            facts.append(("Covariates", ", ".join(model.covariates)))
        notes = table.attrs["notes"] + self._type_notes(typ) + self._family_notes()
        return Summary(self._title, table, notes, facts)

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
        typ, lattice = read_typ(2 if typ is None else typ, TYPES), self._lattice
        pairs = [comparison(lattice, term, typ) for term in lattice.terms]
        rows = [[lattice.describe(t, False) for t in (p.null, p.alternative)] for p in pairs]
        index = pd.Index([lattice.name(term) for term in lattice.terms], name="term")
        table = pd.DataFrame(rows, index, ["null", "alternative"])
        table.attrs = {"title": f"Models compared, {DESCRIPTIONS[typ]}", "notes": []}
        return table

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
        raise self._gaussian_only("assumptions()", "see .dispersion, and the summary's notes")

    def to_ols(self) -> Any:
        """Fit the same Gaussian model as a statsmodels regression, in the formula's own coding.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
        """
        raise self._gaussian_only("to_ols()", "use to_glm()")

    def to_glm(self) -> Any:
        """Fit the same model as a statsmodels GLM, in the formula's own coding.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
        """
        from anofa.means.regression import to_glm

        return to_glm(self.model, self._observations("to_glm()"), self.scale)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the residuals of a Gaussian model against its fitted values.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        raise self._gaussian_only("plot_residuals()", "use the residuals of to_glm()")

    def plot_qq(self, ax: Any = None) -> Any:
        """Draw the standardized residuals of a Gaussian model against normal quantiles.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        raise self._gaussian_only("plot_qq()", "use the residuals of to_glm()")

    def _gaussian_only(self, verb: str, advice: str) -> OptionError:
        return OptionError(f"{verb} is for Gaussian models; with {self.model.family!r}, {advice}.")

    def _observations(self, verb: str) -> Sample:
        if self.model._rows.rows is not None:
            raise DataError(
                f"{verb} needs the rows, and only cell totals were brought back from the engine. "
                "Fit on a pandas frame, or a sample of it, to use it."
            )
        return self.model._rows

    def _type_notes(self, typ: Typ | None) -> list[str]:
        typ, numeric = read_typ(2 if typ is None else typ, TYPES), ~self._columns.categorical
        if typ == 3 and any(t & numeric and t.bit_count() > 1 for t in self._lattice.terms):
            return [
                "Terms inside an interaction with a covariate are tested where that covariate is 0."
            ]
        if typ != 1:
            return []
        first, second = (self.anova_table(kind)["pvalue"] < 0.05 for kind in (1, 2))
        changed = listing(first.index[first != second], 100, quote=False)
        note = f"Order matters: under typ=2 the verdict at .05 changes for {changed}."
        return [note] * bool(changed)

    def _grid(self, axes: Sequence[int]) -> np.ndarray:
        """Return the rows that give the marginal mean of each cell of the given factors."""
        shape = shape_of(self._factors[axis] for axis in axes)
        count = math.prod(shape)
        if count * self._columns.width > _MAX_GRID_ENTRIES:
            raise LimitError(f"Those factors have {count:,} cells, too many; name fewer factors.")
        coded = dict(zip(axes, np.unravel_index(np.arange(count), shape), strict=True))
        observations = self._cells.size if self.model._kind == "binomial" else None
        means = {
            name: np.tile(np.average(values, axis=0, weights=observations), (count, 1))
            for name, values in self._cells.covariates.items()
        }
        return self._columns.matrix([coded.get(a) for a in range(len(self._factors))], means, count)

    def _covariate_notes(self) -> list[str]:
        names = listing(self.model.covariates, 16, quote=False)
        return [f"Covariates are held at their mean: {names}."] * bool(names)

    def _compare_fits(self, fits: Sequence[ANOVAResults]) -> pd.DataFrame:
        fits = sorted(fits, key=lambda fit: len(fit._full))
        largest, formulas = fits[-1], [fit._formula for fit in fits]
        if len({fit.model.family for fit in fits}) > 1:
            raise OptionError("compare() needs fits of one family.")
        named = [
            {frozenset(fit._lattice.variables[axis] for axis in axes_of(b)): b for b in fit._full}
            for fit in fits
        ]
        check_nested(formulas, [set(blocks) for blocks in named])
        models = [frozenset(named[-1][name] for name in blocks) for blocks in named]
        for fit, blocks in zip(fits, models, strict=True):
            # The same terms on the same data must leave the same deviance.
            expected = [
                largest.deviance + largest._drop(blocks, largest._full)[0],
                largest.null_deviance,
            ]
            close = np.allclose([fit.deviance, fit.null_deviance], expected, 0, 1e-8 * expected[1])
            if fit.nobs != largest.nobs or not close:
                raise OptionError(
                    "compare() needs fits of the same response on the same rows. If a variable of "
                    "the larger model has missing values, drop those rows first."
                )
        drop, df = np.array([largest._drop(*pair) for pair in itertools.pairwise(models)]).T
        tested = largest._test_columns(drop, df)
        columns = {
            name: np.array([getattr(fit, name) for fit in fits])
            for name in ("df_resid", "deviance")
        }
        for name in ("sum_sq", "G", "df", "F", "pvalue"):
            if name in tested:
                columns[name] = np.r_[np.nan, tested[name]]
        note = "Each row is tested against the one above."
        table = labelled(columns, pd.Index(formulas, name="model"), "Nested models", [note])
        return largest._with_error_df(table)


def weighted_rows(weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Combine rows of the grid, making exactly zero what cancels."""
    combined = weights @ grid
    return np.where(np.abs(combined) > 1e-11 * (np.abs(weights) @ np.abs(grid)), combined, 0)
