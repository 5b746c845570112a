"""The results of an analysis of frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ, comparison
from anofa.design.terms import Term
from anofa.errors import OptionError, check_choice, check_fraction, check_whole, listing, warn
from anofa.frequencies import cells, followups, notes
from anofa.frequencies.cell_views import CellViews
from anofa.frequencies.effects import effect_columns
from anofa.frequencies.hypotheses import RESIDUAL
from anofa.frequencies.omnibus import Outcomes, run, run_all
from anofa.frequencies.selection import Selection, compare_fits, select
from anofa.frequencies.simulation import simulate_pvalues
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.results import Intervals, Plan, Results
from anofa.inference.tables import (
    adjusted,
    check_adjust,
    chi2_pvalue,
    labelled,
    others_note,
    unadjusted_note,
)
from anofa.planning.generators import Seed, generator
from anofa.reporting.summary import Summary


class ANOFAResults(CellViews, Results):
    """Tests, follow-ups and the fitted log-linear model of a table of counts.

    Attributes
    ----------
    model : ANOFA
    """

    _axis_scale = "count"
    _posthoc_adjust = "holm"

    def anova_table(
        self,
        typ: Typ | None = None,
        *,
        adjust: str | None = None,
        draws: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Test every term.

        Parameters
        ----------
        typ : {1, 2, 3, "partial", "marginal", "anofa"}, optional
            What each term is tested after; see `comparisons`. The default, 1, gives rows that add
            up to Total. Pearson's partition takes no `typ`.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, applied over the terms.
        draws : int, optional
            Take `pvalue` from this many tables simulated under each row's null model.
        seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            `G`, `df`, `correction`, `G_corrected`, `pvalue` and `eta2`; for Pearson's partition
            `chi2`, `df`, `pvalue` and `eta2`. Residual and Total are not corrected.
        """
        typ, tests = self._tests.read_typ(typ), self._tests
        check_adjust(adjust)
        if draws is not None:
            draws = check_whole("draws", draws)
        elif seed is not None:
            raise OptionError("`seed` is only for simulated p-values; give `draws` too.")
        outcomes, nominal = self._outcomes(typ)
        names = [tests.name(row) for row in tests.rows]
        table = labelled(
            outcomes.columns(self.model.family, self.nobs),
            pd.Index(names, name="term"),
            self._kind_of_test(typ),
            self.model._notes
            + notes.reduced_df(names, outcomes.df, nominal)
            + self._closed_form_notes(typ),
        )
        if draws is not None:
            simulate_pvalues(table, tests, self._table, typ, draws, generator(seed))
        table.attrs["notes"] += self._convergence_notes()
        return adjusted(table, adjust, np.array(tests.rows) > 0)

    def summary(
        self,
        typ: Typ | None = None,
        *,
        adjust: str | None = None,
        draws: int | None = None,
        seed: Seed = None,
    ) -> Summary:
        """Format `anova_table`, with notes on anything that weakens the result.

        Parameters
        ----------
        typ, adjust, draws, seed
            As for `anova_table`.

        Returns
        -------
        Summary
        """
        table, model = self.anova_table(typ, adjust=adjust, draws=draws, seed=seed), self.model
        found = list(table.attrs["notes"])
        if model.family == "pearson":
            found += notes.partition(self, table)
        elif self._tests.read_typ(typ) == 1:
            found += notes.order_dependence(self, table)
        if draws is None:
            found += notes.small_expected(self)
        found += notes.unestimable(self) + self._convergence_notes()
        size = f"{self.nobs:,.15g} in {model.counts.size:,} cells"
        size += f" ({' x '.join(map(str, model.counts.shape))})"
        if model._allowed is not None:
            size += f", of which {(~model._allowed).sum():,} are structural zeros"
        facts = [
            ("Formula", model.formula),
            ("Observations", size),
            ("Tests", table.attrs["title"]),
            ("Margins", model._margins.describe(self._factors)),
        ]
        if model.family == "g":
            facts.append(("Correction", (self._correction or "none").capitalize()))
        if not self._table.converged:
            facts.append(("Converged", "No"))
        return Summary("Analysis of frequencies (ANOFA)", table, found, facts)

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
        typ, tests = self._tests.read_typ(typ), self._tests
        if self.model.family == "pearson" or typ == "anofa":
            raise OptionError(
                "Pearson's partition and typ='anofa' are formulas, not comparisons of two models. "
                "Use family='g' with typ='marginal' for the nearest tests that are."
            )
        rows = []
        for row in tests.rows:
            if row > 0:
                pair = comparison(self._lattice, row, typ, tests.fixed)
                rows.append(
                    [self._lattice.describe(t, typ != 3) for t in (pair.null, pair.alternative)]
                )
            else:
                null = self._lattice.terms if row == RESIDUAL else tests.fixed
                rows.append([self._describe(null), "*".join(self._lattice.variables)])
        index = pd.Index([tests.name(row) for row in tests.rows], name="term")
        table = pd.DataFrame(rows, index, ["null", "alternative"])
        table.attrs = {"title": f"Models compared, {DESCRIPTIONS[typ]}", "notes": []}
        return table

    def kway_table(self, *, adjust: str | None = None) -> pd.DataFrame:
        """Test all the formula's terms of each degree k together, as SPSS HILOGLINEAR does.

        Parameters
        ----------
        adjust : str, optional
            A method of statsmodels' ``multipletests``, applied to each column of p-values.

        Returns
        -------
        DataFrame
            `G`, `df` and `pvalue` for the terms of degree k, given the lower ones; the same with
            `_higher` for everything of degree k or more, up to the saturated model.
        """
        check_adjust(adjust)
        self._needs_g("kway_table()")
        tests, table, terms = self._tests, self._table, self._lattice.terms
        degrees = sorted({term.bit_count() for term in tests.terms})
        index = pd.Index(degrees, name="k")

        def up_to(degree: int) -> list[Term]:
            return [term for term in terms if term.bit_count() <= degree or term in tests.fixed]

        halves = []
        for higher in (False, True):
            pairs = [tests.between(up_to(k - 1), None if higher else up_to(k)) for k in degrees]
            found = [run(pair, table, None, table.nobs) for pair in pairs]
            g, df = (np.ravel([outcome[i] for outcome in found]) for i in (0, 1))
            columns = {"G": g, "df": df, "pvalue": chi2_pvalue(g, df)}
            title = "Tests of all terms of degree k"
            halves.append(
                adjusted(labelled(columns, index, title, self._convergence_notes()), adjust)
            )
        for name, values in halves[1].items():
            halves[0][f"{name}_higher"] = values
        return halves[0]

    def effect_sizes(self, typ: Typ | None = None) -> pd.DataFrame:
        """Give the effect sizes of every term.

        Parameters
        ----------
        typ : optional
            As for `anova_table`.

        Returns
        -------
        DataFrame
            `f2` = G / N and its `eta2`; `f2_harmonic` and `eta2_harmonic`, which are Eq. 3 of
            Laurencelle and Cousineau (NaN if a count that it averages is 0); and `cohen_w` and
            `cramers_v`, from Pearson's statistic between the two fits.
        """
        typ = self._tests.read_typ(typ)
        columns = effect_columns(self._tests, self._table, typ, self._outcomes(typ)[0])
        title = f"Effect sizes: {self._kind_of_test(typ)}"
        found = self._closed_form_notes(typ) + self._convergence_notes()
        return labelled(columns, self._term_index(), title, found)

    def select(self, criterion: str = "p", alpha: float | None = None) -> Selection:
        """Drop terms one at a time, never one that a remaining term contains.

        Parameters
        ----------
        criterion : {"p", "aic", "bic"}
            Drop the term with the largest p-value, or the one that lowers the criterion most.
        alpha : float, optional
            For "p": stop when every candidate has p below this, by default 0.05.

        Returns
        -------
        Selection
            A pair, `results` and `path`.
        """
        check_choice("criterion", criterion, ("p", "aic", "bic"))
        self._needs_g("select()")
        if alpha is not None and criterion != "p":
            raise OptionError(f"alpha is only for criterion='p', not {criterion!r}.")
        alpha = 0.05 if alpha is None else alpha
        check_fraction("alpha", alpha)
        return select(self, criterion, alpha)

    def _simple_effects(self, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
        check_adjust(adjust)
        outcomes, rows = followups.simple_effects(
            self._table, self.model._margins, request, self.model.family, self._correction
        )
        slices = len(outcomes.df)
        index = request.rows[np.tile(np.isin(range(len(request.effect.terms)), rows), slices)]
        found = self._followup_notes(request.axes, request.by, [], outcomes, adjust)
        columns = outcomes.columns(self.model.family, self.nobs)
        return adjusted(labelled(columns, index, request.title, found), adjust)

    def _compare_levels(self, request: Comparisons, adjust: str | None) -> pd.DataFrame:
        check_adjust(adjust)
        family = self.model.family
        outcomes, counts = followups.contrasts(
            self._table, self.model._margins, request, family, self._correction
        )
        columns, found = outcomes.columns(family, self.nobs), list(request.notes)
        if not request.pairwise:
            found += followups.additivity_notes(request.contrasts, family, bool(request.across))
        elif not request.across:
            weights = np.array([contrast.weights for contrast in request.contrasts]).T
            difference, both = counts[..., 0] @ weights, counts[..., 0] @ np.abs(weights)
            error = np.sqrt(np.maximum(both - difference**2 / self.nobs, 0))
            columns = {"estimate": difference, "se": error} | columns
        found += self._followup_notes(request.axes, request.by, request.across, outcomes, adjust)
        return adjusted(labelled(columns, request.rows, request.title, found), adjust)

    def _followup_notes(
        self,
        axes: list[int],
        by: list[int],
        across: list[int],
        outcomes: Outcomes,
        adjust: str | None,
    ) -> list[str]:
        found = others_note("Summed", self._factors, axes + by + across)
        found += followups.hidden_zeros_notes(self._table, axes + by + across)
        margins = self.model._margins
        if not across and (self.model.family == "g" or len(axes) == 1):
            for axis in axes:
                shares = "equal" if margins.shares[axis] is None else "its prescribed"
                if axis in margins.fixed:
                    shares = "its overall observed"
                found.append(f"{self._factors[axis].label} is tested against {shares} shares.")
        if not outcomes.df.all():
            found.append("A row with df 0 has too few counts to test.")
        return found + self._convergence_notes() + unadjusted_note(adjust)

    def _intervals(self, axes: list[int], level: float, difference: bool) -> Intervals:
        columns = cells.count_intervals(self._table.on_margin(axes), level, difference)
        found = others_note("Summed", self._factors, axes)
        return Intervals(columns, "Count", "Clopper-Pearson intervals", found)

    def _plan(self, typ: Typ | None) -> Plan:
        table = self.anova_table(typ).iloc[: len(self._tests.terms)]
        per_observation = table.iloc[:, 0].to_numpy() / self.nobs
        return Plan(table.index, table["df"].to_numpy(), lambda nobs: per_observation * nobs)

    def _compare_fits(self, fits: Sequence[ANOFAResults]) -> pd.DataFrame:
        return compare_fits(fits)

    @cached_property
    def _computed(self) -> dict[Typ, tuple[Outcomes, np.ndarray]]:
        return {}

    def _outcomes(self, typ: Typ) -> tuple[Outcomes, np.ndarray]:
        if typ == "anofa" and self.model._allowed is not None:
            raise OptionError("typ='anofa' cannot allow for structural_zeros; use typ='marginal'.")
        if typ not in self._computed:
            self._computed[typ] = run_all(self._tests, self._table, typ, self._correction)
        return self._computed[typ]

    def _refit(self, terms: Sequence[Term]) -> ANOFAResults:
        limits = self._table.tol, self._table.maxiter
        results = ANOFAResults(self.model._with_terms(terms), self._correction, *limits)
        results._table = self._table
        return results

    def _term_index(self) -> pd.Index:
        return pd.Index([self._lattice.name(term) for term in self._tests.terms], name="term")

    def _kind_of_test(self, typ: Typ) -> str:
        if self.model.family == "pearson":
            return "Partition of Pearson's chi-square"
        return f"{'G' if typ == 'anofa' else 'Likelihood-ratio G'}, {DESCRIPTIONS[typ]}"

    def _closed_form_notes(self, typ: Typ) -> list[str]:
        high = [
            self._lattice.name(t) for t in self._tests.terms if typ == "anofa" and t.bit_count() > 2
        ]
        if not high:
            return []
        return [
            warn(
                f"The closed form is not a likelihood-ratio test for {listing(high, 5, False)}: it "
                "can be negative, and can reject a true null far too often. Use it only to "
                "reproduce published tables; typ=2 or typ='marginal' gives valid tests."
            )
        ]

    def _needs_g(self, verb: str) -> None:
        if self.model.family != "g":
            raise OptionError(f"{verb} compares log-linear models; fit with family='g' to use it.")
