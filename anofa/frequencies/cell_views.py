"""The verbs that look at single cells: residuals, odds ratios and the mosaic."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.factors import Names, check_apart, find_axes, find_effect
from anofa.design.lattice import Lattice
from anofa.design.terms import Term, closure, maximal, renumber, term_of
from anofa.errors import OptionError, check_fraction
from anofa.frequencies import cells
from anofa.frequencies.fitted import FittedModel, pearson_residuals
from anofa.inference.tables import (
    adjusted,
    cell_index,
    check_adjust,
    labelled,
    others_note,
    unadjusted_note,
)


class CellViews(FittedModel):
    """The part of `ANOFAResults` that says which cells differ."""

    def cell_table(self, null: str | None = None, *, adjust: str | None = "holm") -> pd.DataFrame:
        """Show which cells depart from a model.

        Parameters
        ----------
        null : str, optional
            The right side of a formula, such as "A + B". By default the fitted model or, if that
            is saturated, the model without its highest term.
        adjust : str or None
            A method of statsmodels' ``multipletests``, applied over the cells.

        Returns
        -------
        DataFrame
            `observed`, `fitted`, `resid_pearson`, `resid_adjusted` (Haberman's, standard normal
            under the model) and `pvalue`.
        """
        check_adjust(adjust)
        terms = self._read_null(null)
        model = maximal(terms)
        columns = cells.residual_columns(self._table, model, self._fit_of(model))
        title = f"Cells under the model {self._describe(terms)}"
        table = labelled(columns, cell_index(self._factors), title, unadjusted_note(adjust))
        return adjusted(table, adjust)

    def odds_ratios(
        self,
        factors: Names | None = None,
        by: Names | None = None,
        *,
        level: float = 0.95,
        adjust: str | None = None,
    ) -> pd.DataFrame:
        """Give the observed odds ratio of every two neighbouring levels of two factors.

        Parameters
        ----------
        factors : str or list of str, optional
            Two factors, as "A*B" or a list; needed when the table has more besides `by`.
        by : str or list of str, optional
            Condition on these. Factors named nowhere are summed over, which gives marginal ratios.
        level : float
            Coverage of the intervals, which are Woolf's, or exact where a cell is empty.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, for the p-values.

        Returns
        -------
        DataFrame
            `estimate` (n11 n22 / n12 n21; 0 or infinity where a cell is empty, NaN where a whole
            row or column is), `lower`, `upper`, `log_estimate`, `log_se` and `pvalue`.
        """
        check_fraction("level", level)
        check_adjust(adjust)
        slices = find_axes(self._factors, by)
        axes = find_axes(self._factors, factors)
        axes = axes or [axis for axis in range(len(self._factors)) if axis not in slices]
        check_apart(self._factors, factors=axes, by=slices)
        if len(axes) != 2:
            raise OptionError("Odds ratios need two factors, as in odds_ratios('A*B', by='C').")
        steps = [
            f._replace(levels=tuple(f"{a} vs {b}" for a, b in itertools.pairwise(f.levels)))
            for f in (self._factors[axis] for axis in axes)
        ]
        columns = cells.local_odds_ratios(self._table.on_margin(slices + axes), level)
        index = cell_index([self._factors[axis] for axis in slices] + steps)
        found = [f"Limits are {100 * level:g}% Woolf intervals, or exact where a cell is empty."]
        found += others_note("Summed", self._factors, slices + axes) + unadjusted_note(adjust)
        return adjusted(labelled(columns, index, "Odds ratios", found), adjust)

    def plot_mosaic(
        self, factors: Names | None = None, ax: Any = None, *, null: str | None = None
    ) -> Any:
        """Draw a tile for each cell, sized by its count and shaded by its Pearson residual.

        Parameters
        ----------
        factors : str or list of str, optional
            The order of splitting; all factors by default. Others are summed over.
        ax : Axes, optional
        null : str, optional
            The model of the residuals, as for `cell_table`. When `factors` leaves some out, the
            default is independence.

        Returns
        -------
        Axes
        """
        axes = find_axes(self._factors, factors) or list(range(len(self._factors)))
        terms = self._read_null(null)
        if null is None and len(axes) < len(self._factors):
            terms = [1 << axis for axis in axes] if len(axes) > 1 else []
        if null is not None and any(
            t & ~term_of(axes) for t in terms if t not in self._tests.fixed
        ):
            raise OptionError(f"null={null!r} names a factor that is not in the plot.")
        terms = [term for term in terms if not term & ~term_of(axes)]
        margin = self._table.on_margin(axes)
        model, saturated = maximal(renumber(term, axes) for term in terms), (margin.everything,)
        fit = margin.fitted(model)[..., 0]
        misfit = margin.g(model, saturated)[0], margin.df(model, saturated)[0]
        self._table.converged &= margin.converged
        self._convergence_notes()
        counts = margin.counts[..., 0]
        residuals = pearson_residuals(counts, fit)
        if margin.allowed is not None:
            residuals[~margin.allowed] = np.nan
        from anofa.reporting.plots.mosaic import mosaic_plot

        plain = Lattice([factor.label for factor in self._factors], self._lattice.written.values())
        title = f"Model: {plain.describe(terms, hierarchical=True)}"
        return mosaic_plot(counts, residuals, [self._factors[a] for a in axes], title, misfit, ax)

    def _default_null(self) -> list[Term]:
        return [term for term in self._lattice.terms if term != self._table.everything]

    def _read_null(self, null: str | None) -> list[Term]:
        if null is None:
            return self._default_null()
        if not isinstance(null, str):
            raise OptionError(f"null must be the right side of a formula, not {null!r}.")
        named = find_effect(self._factors, null).terms
        return sorted(closure([*named, *self._tests.fixed]) - {0})

    def _describe(self, terms: Sequence[Term]) -> str:
        return self._lattice.describe(terms, hierarchical=True)
