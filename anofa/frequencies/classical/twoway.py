"""The two-way table that a classical verb is about, in each stratum, and its tests' p-values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from anofa.design.factors import Factor, Names, check_apart, find_axes
from anofa.design.order import is_arbitrary, levels_in_order, order_note
from anofa.errors import OptionError, counted, listing
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.model_tests import Nested, Test, run
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_pairs import Cut, TablePair
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.frequencies.verbs.slices import no_df_notes
from anofa.inference.pvalues.references import TestStatistics
from anofa.inference.tables import Columns, Table, Tests, factor_names, others_notes
from anofa.inference.verbs.doubts import USE_ROBUST
from anofa.messages import Text, joined, listed
from anofa.notes import Note, warn
from anofa.reporting.spec import Statistic, row_key

_EXACT = {"Fisher", "exact McNemar"}
_DEVIANCES = {"G", "quasi-symmetry", "quasi-independence"}


class TwoWay:
    """Two factors, summed over all others but `by`.

    `counts` and `allowed` are (strata, rows, columns), with one stratum if there is no `by`.
    `table` is their fitter, which has an axis of strata only if there is.
    """

    def __init__(
        self, analysis: TableModel, verb: str, names: Names | None, by: Names | None = None
    ) -> None:
        factors = analysis.problem.factors
        self.analysis, self.verb, self.by = analysis, verb, find_axes(factors, by)
        self.axes = find_axes(factors, names) or [
            axis for axis in range(len(factors)) if axis not in self.by
        ]
        check_apart(factors, factors=self.axes, by=self.by)
        if len(self.axes) != 2:
            raise OptionError(
                f"{verb}() needs two factors, as in {verb}('A*B'), and has "
                f"{listing(factors[axis].label for axis in self.axes) or 'none'}."
            )
        self.factors = [factors[axis] for axis in self.axes]
        margin = analysis.on_margin(self.by + self.axes)
        self.counts = margin.counts.reshape(-1, *margin.shape[-2:])
        self.allowed = np.ones(self.counts.shape, dtype=bool)
        if margin.allowed is not None:
            self.allowed = margin.allowed.reshape(self.counts.shape)
        self.table, self.cut = margin, Cut(self.by + self.axes)
        if self.by:
            self.table = analysis.fitters.of(self.counts[None], None, self.allowed)

    @property
    def is_designed(self) -> bool:
        return not self.analysis.problem.design.independent

    @property
    def is_robust(self) -> bool:
        return self.analysis.reference.simulated

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.counts == np.rint(self.counts)).all())

    @cached_property
    def is_complete(self) -> bool:
        """Whether the cells that are ruled out, if any, are whole rows or columns of a stratum."""
        rows, columns = (self.allowed.any(axis, keepdims=True) for axis in (2, 1))
        return bool((self.allowed == rows & columns).all())

    @cached_property
    def used(self) -> list[np.ndarray]:
        """The positions of each factor's levels that occur; both levels if it has only two."""
        totals = self.counts.sum(axis=(0, 2)), self.counts.sum(axis=(0, 1))
        return [np.arange(2) if len(each) == 2 else np.flatnonzero(each) for each in totals]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.used))

    @property
    def observed(self) -> list[int]:
        """The axes of `table` whose totals a simulated table keeps."""
        if self.by:
            return [0]
        held = self.analysis.problem.margins.observed
        return [place for place, axis in enumerate(self.axes) if axis in held]

    @property
    def robust_advice(self) -> str:
        if self.is_whole:
            return USE_ROBUST
        return Text(
            "If the counts are sums of sampling weights, give the rows with `weights=` instead."
        )

    def compact(self, tables: np.ndarray) -> np.ndarray:
        """Keep the used levels on the last two axes."""
        return tables[..., self.used[0][:, None], self.used[1]]

    def independence(self) -> Nested:
        """Return the G test of the two factors' term; with strata, of a term common to all."""
        df = (self.counts.shape[1] - 1) * (self.counts.shape[2] - 1)
        if self.by:
            return Nested(0b110, df, self.observed, (0b101, 0b011), (0b110, 0b101, 0b011))
        return Nested(0b11, df, self.observed, (0b10, 0b01), (0b11,))

    def pair(self, test: Test) -> TablePair:
        return TablePair(test, self.table, self.analysis.fitters, self.cut)

    def order_notes(self, what: str, rows: Sequence[str]) -> list[Note]:
        """Name the factors whose levels `what`, in some rows, takes in an undeclared order."""
        notes = []
        for factor, size in zip(self.factors, self.shape, strict=True):
            if size > 2 and is_arbitrary(factor):
                order = f" the levels of {factor.label} in the order {levels_in_order(factor)}."
                notes.append(order_note(factor, what + order, rows=rows))
        return notes

    def tabulate(self, kind: str, title: str, index: pd.Index, tests: Tests) -> Table:
        problem, (columns, notes, statistic) = self.analysis.problem, tests
        title += ": " + joined(factor_names(self.factors), " by ")
        if self.by:
            title += ", within " + listed(factor_names(problem.factors[axis] for axis in self.by))
        notes = [*sum_notes(problem, self.by + self.axes), *notes]
        table = Table(kind, title, index, columns, notes, statistic)
        table.spec.factors, table.spec.by = map(problem.plain_names, (self.axes, self.by))
        return table

    def tabulate_tests(
        self, title: str, names: list[str], columns: Columns, notes: list[Note]
    ) -> Table:
        """Make a table of named tests, each with its own statistic."""
        table = self.tabulate("test", title, pd.Index(names, name="test"), Tests(columns, notes))
        for name in set(names) - _EXACT:
            own = Statistic("statistic", "G" if name in _DEVIANCES else "chi2", ["df"])
            table.spec.statistics[row_key(name)] = self.analysis.reference.statistic(own)
        return table


def sum_notes(problem: TableProblem, axes: Sequence[int]) -> list[Note]:
    """Repeat what reading the data found, and say what a margin is summed over."""
    summed = others_notes("summed", problem.factors, axes)
    notes = problem.data.notes + summed
    if summed and problem.data.unknown is not None:
        cells = counted(problem.data.unknown.sum(), "cell")
        finding = f"The sums leave out {cells} whose count is missing, so they may mislead."
        notes.append(
            warn(Note("summed-over-gaps", finding, Text("`anova_table(typ=2)` allows for that.")))
        )
    return notes


def run_named(analysis: TableModel, pairs: Mapping[str, TablePair]) -> tuple[Columns, list[Note]]:
    """Run named tests, uncorrected: return `statistic`, `df` and the reference's columns."""
    values = [run(pair.test, pair.table, None) for pair in pairs.values()]
    found = TestStatistics(*np.reshape(values, (-1, 3)).T.astype(float))
    for pair in pairs.values():
        analysis.fitters.done_with(pair.table)
    columns, notes, _ = analysis.reference.test(found, pairs.values(), pd.Index(list(pairs)))
    return {"statistic": found.statistic, "df": found.df} | columns, [
        *notes,
        *no_df_notes(found.df),
    ]


def with_exact_row(
    columns: Mapping[str, np.ndarray], position: int, pvalue: float
) -> dict[str, np.ndarray]:
    """Insert the row of a test that has a p-value and nothing else."""
    return {
        name: np.insert(values, position, pvalue if name == "pvalue" else np.nan)
        for name, values in columns.items()
    }


def by_stratum(table: LogLinear) -> np.ndarray:
    """Return a fitter's counts as (batch, strata, rows, columns)."""
    return np.moveaxis(table.counts, -1, 0).reshape(table.batch, -1, *table.shape[-2:])


def default_scores(factor: Factor) -> np.ndarray:
    return np.arange(1.0, len(factor.levels) + 1)


def left_out(finding: str) -> tuple[None, list[Note]]:
    """Return no p-value, with the reason why an exact test has none."""
    return None, [Note("left-out-test", finding)]
