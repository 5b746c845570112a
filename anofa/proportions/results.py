"""The results of an analysis of proportions."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from anofa.design.comparisons import Typ
from anofa.design.factors import shape_of
from anofa.errors import OptionError, listing, warn
from anofa.inference.followups import Comparisons
from anofa.inference.linear import Hypothesis, LinearResults, Tester
from anofa.inference.results import Intervals, Plan, check_nested
from anofa.inference.tables import adjusted, cell_index, check_adjust, labelled, others_note
from anofa.planning.effects import sufficient_nobs
from anofa.progress import progress
from anofa.proportions.arcsine import Angles, to_proportion
from anofa.proportions.joint import joint_test
from anofa.reporting.summary import Summary

if TYPE_CHECKING:
    from anofa.proportions.model import ANOPA

_UNEQUAL = 1.5


class ANOPAResults(LinearResults):
    """Tests and follow-ups of proportions.

    Attributes
    ----------
    model : ANOPA
    """

    _axis_scale = "arcsine"

    def __init__(self, model: ANOPA, correction: str | None, weighted: bool) -> None:
        self.model, self._correction, self._weighted = model, correction, weighted
        self._factors, self._lattice, self._formula = model._factors, model._lattice, model.formula
        self._angles = self._scaled(1)

    @property
    def nobs(self) -> float:
        """The number of subjects; without repeated measures, that is the number of trials."""
        return float(self.model._trials.sum() / self._angles.measures)

    @property
    def unitary_alpha(self) -> pd.Series:
        """The correlation between repeated measures in each group; NaN where nobody varies."""
        if not self.model._within:
            raise OptionError("Unitary alpha needs repeated measures; give subject= or within=.")
        between = [f for axis, f in enumerate(self._factors) if axis not in self.model._within]
        index = cell_index(between) if between else pd.Index(["all"], name="group")
        return pd.Series(self.model._alpha.flatten(), index, name="unitary_alpha")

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
            `pvalue` and `eta2`. The error rows have infinite df.
        """
        _check_no_typ(typ)
        check_adjust(adjust)
        angles, terms = self._angles, self._lattice.terms
        rows = {self._lattice.name(t): row for t, row in zip(terms, self._tested, strict=True)}
        errors = {"Error": False}
        if self.model._within:
            errors = (
                {"Error(between)": False} if len(self.model._within) < len(angles.shape) else {}
            )
            errors["Error(within)"] = True
        for name, repeated in errors.items():
            rows[name] = {"df": math.inf, "mean_sq": angles.error(repeated)[0]}
        cells = angles.angles.size
        rows["Total"] = {"sum_sq": cells * angles.angles.var(), "df": cells - 1}
        columns = {
            name: [row.get(name, np.nan) for row in rows.values()] for name in self._tested[0]
        }
        kind = "each cell's own variance" if self._weighted else "the mean variance of the cells"
        title = f"F on Anscombe's arcsine scale, with {kind}"
        table = labelled(columns, pd.Index(list(rows), name="term"), title, self.model._notes)
        if untested := [name for name in list(rows)[: len(terms)] if math.isnan(rows[name]["F"])]:
            message = f"{listing(untested, quote=False)} cannot be tested: the error variance is 0."
            table.attrs["notes"].append(warn(message))
        return adjusted(table, adjust)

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
        size = f"{model._trials.sum():,.15g} in {model._trials.size:,} cells"
        facts = [("Formula", model.formula), ("Observations", size)]
        if model._within:
            alphas = listing([f"{a:.4f}" for a in np.nan_to_num(model._alpha).ravel()], quote=False)
            facts += [
                ("Subjects", f"{self.nobs:,.0f}"),
                ("Within subjects", ", ".join(model.within)),
                ("Unitary alpha", alphas),
            ]
        facts += [
            ("Tests", table.attrs["title"]),
            ("Correction", (self._correction or "none").capitalize()),
        ]
        notes = table.attrs["notes"] + self._design_notes()
        return Summary("Analysis of proportions (ANOPA)", table, notes, facts)

    def comparisons(self, typ: Typ | None = None) -> pd.DataFrame:
        """Not available: ANOPA tests contrasts of transformed cells, and compares no models."""
        raise OptionError(
            "ANOPA tests contrasts of transformed proportions, and compares no models. For tests "
            'that do, use anofa.anova(..., family="binomial").'
        )

    @functools.cached_property
    def _tested(self) -> list[dict[str, float]]:
        terms = progress(self._lattice.terms, "Terms", len(self._lattice.terms))
        return [_first(self._angles.test_term(term)) for term in terms]

    def _scaled(self, times: float) -> Angles:
        model = self.model
        counts = times * model._successes[None], times * model._trials
        return Angles(*counts, model._alpha[None], model._within, self._correction, self._weighted)

    def _design_notes(self) -> list[str]:
        trials, notes = self.model._trials, []
        shares = self.model._successes / trials
        needed = sufficient_nobs(np.abs(shares - 0.5).max(tuple(self.model._within)) + 0.5)
        if self.nobs < needed:
            notes.append(
                f"The sample of {self.nobs:,.15g} is below the {needed:,} that is sufficient for "
                "these proportions and groups, so the tests may be conservative."
            )
        if not self._weighted and trials.max() > _UNEQUAL * trials.min():
            notes.append(
                f"Group sizes run from {trials.min():,.15g} to {trials.max():,.15g}, more than 1.5 "
                "to 1, so these tests may reject too often. Use fit(weighted=True)."
            )
        if len(self._lattice.terms) < 2**trials.ndim - 1:
            notes.append(
                "Terms that the formula leaves out are part of Total, but not of the error."
            )
        return notes

    def _tester(self, by: list[int], axes: list[int]) -> Tester:
        margin = self._angles.margin(by + axes, pooled=not self._weighted)
        slices = shape_of(self._factors[axis] for axis in by)

        def test(number: int, hypothesis: Hypothesis) -> dict[str, float]:
            part = margin.at(tuple(map(int, np.unravel_index(number, slices))))
            summed = tuple(i + 1 for i, axis in enumerate(axes) if not hypothesis.term >> axis & 1)
            weights, sizes = hypothesis.weights, part.trials.sum(summed)
            row = _first(self._angles.test(part, weights, sizes, hypothesis.nominal))
            if not hypothesis.single:
                return row
            error = math.sqrt(max(part.covariance(weights).item(), 0))
            return {"estimate": (weights @ part.angles.ravel()).item(), "se": error} | row

        return test

    def _followup_notes(self) -> list[str]:
        error = "each cell's own variance" if self._weighted else "the design's pooled error"
        return [f"Tests and estimates are on the arcsine scale, with {error}."]

    def _chi2_scale(self, table: pd.DataFrame) -> np.ndarray:
        return (table["df"] * table["F_corrected"]).to_numpy()

    def _describe_pairs(
        self, table: pd.DataFrame, request: Comparisons, adjust: str | None
    ) -> None:
        weights = np.array([contrast.weights for contrast in request.contrasts]).T
        shares = self._intervals(request.by + request.axes, 0.95, False).columns["estimate"]
        table.insert(2, "difference", (shares.reshape(-1, len(weights)) @ weights).ravel())
        table.insert(3, "q", np.sqrt(2 * table["F"]))
        table.insert(4, "q_corrected", np.sqrt(2 * table["F_corrected"]))
        table.attrs["not_printed"] = list(table.loc[:, "sum_sq":"F_corrected"].columns)
        table.attrs["notes"].append("The column difference is in proportions.")

    def _intervals(self, axes: list[int], level: float, difference: bool) -> Intervals:
        margin = self._angles.margin(axes, pooled=False)
        correlated = difference and any(margin.within)
        variance = np.maximum(margin.own + (0 if correlated else margin.common), 0)
        arm = ndtri((1 + level) / 2) * np.sqrt(variance * (1 + difference))
        others = [axis for axis in range(len(self._factors)) if axis not in axes]
        inverse = (1 / self.model._trials).transpose(axes + others)
        trials = 1 / inverse.reshape(*margin.angles.shape, -1).mean(axis=-1)
        columns = {
            name: to_proportion(margin.angles + sign * arm, trials)
            for name, sign in (("estimate", 0), ("lower", -1), ("upper", 1))
        }
        notes = others_note("Averaged on the arcsine scale", self._factors, axes)
        method = "arcsine intervals" + ", for comparisons within subjects" * correlated
        return Intervals(columns, "Proportion", method, notes)

    def _plan(self, typ: Typ | None) -> Plan:
        _check_no_typ(typ)
        table = self.anova_table().iloc[: len(self._lattice.terms)]
        df = table["df"].to_numpy()

        @functools.lru_cache(64)
        def noncentrality(nobs: float) -> np.ndarray:
            angles = self._scaled(nobs / self.nobs)
            return df * np.ravel([angles.test_term(term)["F"] for term in self._lattice.terms])

        notes = ["nobs counts subjects, each measured in every within cell."]
        return Plan(table.index, df, noncentrality, notes * bool(self.model._within))

    def _compare_fits(self, fits: Sequence[ANOPAResults]) -> pd.DataFrame:
        fits = sorted(fits, key=lambda fit: len(fit._lattice.terms))
        largest = fits[-1]
        for fit in fits:
            same = list(fit.model.levels.items()) == list(largest.model.levels.items()) and all(
                np.array_equal(getattr(fit.model, name), getattr(largest.model, name), True)
                for name in ("_successes", "_trials", "_alpha")
            )
            if not same or fit._weighted != largest._weighted:
                raise OptionError(
                    "compare() needs fits of the same data, with the same factors in the same "
                    "order and the same `weighted`."
                )
        formulas, terms = [fit._formula for fit in fits], [set(fit._lattice.terms) for fit in fits]
        check_nested(formulas, terms)
        rows = [joint_test(largest._angles, b - a) for a, b in itertools.pairwise(terms)]
        columns = {name: [np.nan, *(row[name] for row in rows)] for name in rows[0]}
        note = "Each row tests the terms that it adds, with no small-sample correction."
        return labelled(columns, pd.Index(formulas, name="model"), "Nested models", [note])


def _first(columns: dict[str, np.ndarray]) -> dict[str, float]:
    return {name: float(values[0]) for name, values in columns.items()}


def _check_no_typ(typ: Typ | None) -> None:
    if typ is not None:
        raise OptionError(
            "ANOPA has one kind of test, so typ does not apply. Leave it out, or use "
            'anofa.anova(..., family="binomial").'
        )
