"""Simple effects, contrasts, pairs, estimates and slopes, for any family that has a `Grid`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri

from anofa.design.coding import sum_coding, term_rows
from anofa.design.comparisons import Typ
from anofa.design.factors import plain_level_text, shape_of
from anofa.design.terms import Term, cells_of, nominal_df, term_of
from anofa.errors import OptionError
from anofa.inference.adjustment import adjust_follow_up, check_adjust
from anofa.inference.distributions import t_quantile
from anofa.inference.fit import Fit
from anofa.inference.grid import (
    EACH_CELL,
    Grid,
    GridRequest,
    Hypothesis,
    Intervals,
    check_hypothesis_size,
)
from anofa.inference.power import Plan
from anofa.inference.requests import Averaging, Comparisons, EstimateRequest, SimpleEffects
from anofa.inference.simultaneous import SIMULTANEOUS, Family, LargestT
from anofa.inference.tables import Columns, Table, others_notes, with_limits
from anofa.messages import term_name
from anofa.notes import Note
from anofa.reporting.spec import Statistic

# In a test of one df, these columns say nothing that t does not.
REPEATS_OF_T = ("sum_sq", "df", "mean_sq", "F", "df_num", "eta2", "partial_eta2", "omega2")
# Finding the direction of simple effects doubles their cost, so a longer table goes without.
_MOST_DIRECTED = 50
_OF_A_PAIR = ("estimate", "se", "lower", "upper", "ratio", "difference", "cohen_d")


_NOT_ADDITIVE = Note(
    "additivity",
    "Each contrast is tested on its own: they add up to the whole effect only when they are a "
    "full orthogonal set and the groups are balanced.",
)


class GridFit(Fit):
    """A fit whose follow-ups are linear hypotheses on a grid of marginal estimates."""

    @abstractmethod
    def grid(self, request: GridRequest) -> Grid:
        """Return the marginal estimates that follow-ups are contrasts of."""

    def back_transformed(self, found: Intervals) -> Intervals:
        raise OptionError(
            "back_transform= is for means of a Gaussian response such as log(y). These estimates "
            "are on the scale of the response already."
        )

    def test_terms(self, typ: Typ | None) -> Table:
        """By default, test each term's contrasts among the cells of all the factors."""
        problem, axes = self.problem, self.problem.axes(None)
        hypotheses = self._term_hypotheses(problem.lattice.terms, axes)
        tests = self.grid(GridRequest([], axes)).test(hypotheses, problem.terms)
        return Table("term", "Wald F", problem.terms, *tests)

    def plan(self, typ: Typ | None) -> Plan:
        table = self.test_terms(typ)
        return Plan(table.index, table["df"], lambda n: self._squares(table) * n / self.nobs)

    def simple_effects(self, request: SimpleEffects) -> Table:
        factors, axes = self.problem.factors, request.axes
        hypotheses = self._term_hypotheses(request.effect.terms, axes)
        grid = self.grid(GridRequest(request.by, axes, request.averaging))
        table = self._tested("term", request.title, request.rows, grid, hypotheses)
        if (
            len(axes) == 1
            and len(factors[axes[0]].levels) == 2
            and len(table.index) <= _MOST_DIRECTED
        ):
            # A sentence gives the direction and the size of a factor of two levels, from its pair.
            pair = Hypothesis(np.array([[1.0, -1.0]]), term_of(axes), single=True)
            pairs = self._tested("pair", "", request.rows, grid, [pair])
            self._complete_pairs(pairs, grid, pair.weights, Family.of(pairs, None, 2))
            table.extras |= {n: v for n, v in pairs.columns.items() if n.startswith(_OF_A_PAIR)}
            table.spec.levels = list(map(plain_level_text, factors[axes[0]].levels))
            table.spec.ratio = pairs.spec.ratio
        table.notes += _untestable_notes(table)
        return table

    def compare_levels(self, request: Comparisons, adjust: str | None) -> Table:
        _check_method(request, adjust)
        axes, single = request.axes + request.across, not request.across
        weights = np.array([contrast.weights for contrast in request.contrasts])
        levels, cells = weights.shape[1], cells_of(term_of(axes), shape_of(self.problem.factors))
        check_hypothesis_size(cells)
        across = EACH_CELL if single else sum_coding(cells // levels).T
        rank = (levels - 1) * len(across)
        hypotheses = [Hypothesis(np.kron(w, across), term_of(axes), rank, single) for w in weights]
        grid = self.grid(GridRequest(request.by, axes, request.averaging))
        kind = "pair" if request.pairwise else "contrast"
        table = self._tested(kind, request.title, request.rows, grid, hypotheses)
        family, kept = Family.of(table, adjust, levels), np.ones(len(table.index), dtype=bool)
        if adjust == "dunnett":
            family = family._replace(largest=list(map(LargestT, grid.covariance(weights))))
        # With two levels, each slice keeps its one row, as in a table of simple effects.
        if request.pairwise and single and levels > 2 and (existing := grid.existing()) is not None:
            existing = existing.reshape(-1, levels)
            kept = ~(~existing @ (weights != 0).T).ravel()
            family = family._replace(levels=np.repeat(existing.sum(axis=1), len(weights)))
        if adjust in SIMULTANEOUS:
            family.adjust_table(table, self._squares(table), len(across), grid.pairs_method)
        if not request.pairwise:
            table.notes += [*request.notes, _NOT_ADDITIVE]
            if single and self.link.ratio:
                limits = grid.limits(weights, table, t_quantile(0.975, table.error_df))
                table.insert("se", ratio_columns(table["estimate"], *limits))
        elif single:
            self._complete_pairs(table, grid, weights, family)
        if not kept.any():
            raise OptionError.of("The factors are nested so that no such pair exists; change `by`.")
        if not kept.all():
            table.keep(kept)
        table.notes += _untestable_notes(table)
        return table if adjust in SIMULTANEOUS else adjust_follow_up(table, adjust)

    def estimates(self, request: EstimateRequest) -> Table:
        if request.percent is not None:
            raise OptionError(
                "percent= is for frequencies, in anofa.anofa. Here the estimates are means, "
                "proportions or rates already; drop it."
            )
        grid = self.grid(GridRequest(request.axes, [], request.averaging))
        found = grid.intervals(request.level, request.difference)
        columns, title, method, own = (
            self.back_transformed(found) if request.back_transform else found
        )
        notes = [*self._averaging_notes(grid, [Hypothesis(EACH_CELL)], self.link.name), *own]
        index = self.problem.index(request.axes)
        return Table("estimate", title, index, columns, notes, intervals=method)

    def slopes(self, covariate: str, by: list[int], level: float, averaging: Averaging) -> Table:
        grid = self.grid(GridRequest(by, [], averaging, covariate))
        index = self.problem.index(by) if by else pd.Index([covariate], name="covariate")
        title, slope = "Slopes of " + term_name(covariate), Hypothesis(EACH_CELL, single=True)
        table = self._tested("slope", title, index, grid, [slope], self.link.name)
        multiples = t_quantile((1 + level) / 2, grid.estimate(EACH_CELL).df)
        self._insert_limits(table, grid.limits(EACH_CELL, table, multiples))
        for name in ["V"] if self.link.name else REPEATS_OF_T:
            table.columns.pop(name, None)
        if np.isnan(table["estimate"]).any():
            note = (
                "A slope is NaN where "
                + term_name(covariate)
                + " does not vary, or a cell is empty."
            )
            table.notes.append(Note("not-estimable", note))
        table.notes.append(
            Note("limits", f"Limits are {100 * level:g}% intervals, each by itself.")
        )
        table.spec.covariate, table.spec.level = covariate, level
        return table

    def _term_hypotheses(self, terms: Iterable[Term], axes: list[int]) -> list[Hypothesis]:
        shape = shape_of(self.problem.factors)
        check_hypothesis_size(cells_of(term_of(axes), shape))
        return [Hypothesis(term_rows(t, axes, shape), t, nominal_df(t, shape)) for t in terms]

    def _tested(
        self,
        kind: str,
        title: str,
        index: pd.Index,
        grid: Grid,
        hypotheses: Sequence[Hypothesis],
        scale: str = "",
    ) -> Table:
        """Test hypotheses; single contrasts get their estimates too, and t on the plain scale."""
        columns, notes, statistic = grid.test(hypotheses, index)
        if hypotheses[0].single:
            values, errors, _ = grid.estimate(np.concatenate([h.weights for h in hypotheses]))
            own = {"estimate": values, "se": errors}
            if not self.link.name:
                own["t"] = values / np.where(errors > 0, errors, np.nan)
                prefix = statistic.prefix if self.problem.design.independent else ""
                statistic = Statistic("t", "t", [statistic.error_df], prefix)
            columns = own | columns
        notes = [*self._averaging_notes(grid, hypotheses, scale), *notes]
        table = Table(kind, title, index, columns, notes, statistic)
        grid.complete(table)
        return table

    def _averaging_notes(
        self, grid: Grid, hypotheses: Sequence[Hypothesis], scale: str
    ) -> list[Note]:
        how = f"averaged with {grid.averaging.weights} weights"
        how += f" on the {scale} scale" if scale else ""
        return others_notes(how, self.problem.factors, grid.shown_axes()) + grid.notes(hypotheses)

    def _complete_pairs(
        self, table: Table, grid: Grid, weights: np.ndarray, family: Family
    ) -> None:
        tests = int(np.isfinite(table["pvalue"]).sum())
        multiples, method = family.multiples(tests)
        self._insert_limits(table, grid.limits(weights, table, multiples))
        if family.adjust in SIMULTANEOUS and family.levels.max() == 2:
            method = "unadjusted"
        table.spec.simultaneous = bool(method != "unadjusted" and tests > 1)
        name = grid.pairs_method if method == "Tukey" else method
        table.notes.append(Note("limits", f"Limits are 95% {name} intervals."))
        table.spec.not_printed = ("lower", "upper") if self.link.ratio else REPEATS_OF_T
        grid.describe_pairs(table, weights, family.adjust)

    def _insert_limits(self, table: Table, limits: np.ndarray) -> None:
        ratios = ratio_columns(table["estimate"], *limits) if self.link.ratio else {}
        table.insert("se", {"lower": limits[0], "upper": limits[1]} | ratios)

    def _squares(self, table: Table) -> np.ndarray:
        """Return df times F for each row, or the value of that which has the row's p-value."""
        statistic, df = table.statistic, table["df"]
        if self.reference.simulated:
            return chdtri(df, table["pvalue"])
        if statistic.symbol not in ("F", "t"):
            return table[statistic.column]
        squares = df * table["F" if statistic.symbol == "t" else statistic.column]
        if not statistic.epsilon:
            return squares
        from scipy.stats import f

        without_epsilon = df * f.isf(table["pvalue"], df, table.error_df)
        return np.where(table["epsilon"] < 1, np.fmin(without_epsilon, squares), squares)


def ratio_columns(*estimate_and_limits: np.ndarray) -> Columns:
    with np.errstate(over="ignore"):
        return with_limits({"ratio": np.exp(estimate_and_limits)})


def _check_method(request: Comparisons, adjust: str | None) -> None:
    check_adjust(adjust, SIMULTANEOUS)
    if adjust == "dunnett" and (request.across or not request.control):
        raise OptionError.of(
            "Dunnett's method needs `posthoc(control=...)` and no `across`; use 'holm' here."
        )
    if adjust == "tukey" and (request.across or not request.pairwise):
        raise OptionError("Tukey's method is for pairs of means; use 'holm' or 'scheffe' here.")


def _untestable_notes(table: Table) -> list[Note]:
    note = (
        "A row with no p-value cannot be tested: it involves an empty cell, its estimate does not "
        "exist, the model sets it to zero, or its error variance is zero."
    )
    return [Note("untestable", note)] if np.isnan(table["pvalue"]).any() else []
