"""A table's problem together with its fitters, its correction and its source of p-values."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from anofa.design.terms import Generators, Term, axes_of, union
from anofa.errors import ConvergenceWarning
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.fitters import Fitters
from anofa.frequencies.engine.model_tests import run
from anofa.frequencies.engine.table_pairs import Cut, TablePair
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.inference.pvalues.references import (
    ModelPair,
    Reference,
    TestStatistics,
    is_fixed_by_design,
)
from anofa.inference.tables import Tests
from anofa.notes import Note, warn
from anofa.reporting.spec import Statistic


@dataclass(frozen=True)
class TableModel:
    problem: TableProblem
    fitters: Fitters
    correction: str | None
    reference: Reference

    @property
    def nobs(self) -> float:
        return self.problem.design.nobs(self.problem.data.total)

    @property
    def table(self) -> LogLinear:
        """The fitter of the whole table, which may be too large to build."""
        return self.fitters.whole

    def on_margin(self, axes: Sequence[int]) -> LogLinear:
        return self.fitters.on_margin(axes)

    def fitted(self, model: Generators) -> np.ndarray:
        fit = self.table.fitted(model)[..., 0]
        self.convergence_notes()
        return fit

    def test(self, found: TestStatistics, pairs: Iterable[ModelPair], index: pd.Index) -> Tests:
        """Return the statistic, its df and the reference's columns."""
        name = "chi2" if self.problem.family == "pearson" else "G"
        columns, notes, _ = self.reference.test(found, pairs, index)
        statistic = self.reference.statistic(Statistic.chi_square(name))
        return Tests({name: found.statistic, "df": found.df} | columns, notes, statistic)

    def test_effects(
        self, found: TestStatistics, pairs: Iterable[ModelPair], index: pd.Index
    ) -> Tests:
        """Return all the columns of a table of effects: those, the correction and eta squared."""
        (columns, notes, statistic), (g, df, divisor) = self.test(found, pairs, index), found
        if statistic.symbol == "G":
            corrected = {"G": g, "df": df, "correction": divisor, "G_corrected": g / divisor}
            columns = corrected | columns
            statistic = statistic._replace(column="G_corrected", corrected=True)
        return Tests(columns | {"eta2": g / (self.nobs + g)}, notes, statistic)

    @cached_property
    def fixed_by_design(self) -> list[Term]:
        """The terms that would come out the same in every sample from this design.

        Time is one when everybody is measured every time, and so is group by time. An association
        that is there but does not vary, as when all subjects change alike, keeps its row.
        """
        problem = self.problem
        if problem.design.independent:
            return []

        def is_fixed(term: Term) -> bool:
            axes = axes_of(term)
            test, table = problem.rows.test(term, "marginal"), self.on_margin(axes)
            own = test.on_own_margin()
            assert own is not None
            pair, found = TablePair(own, table, self.fitters, Cut(axes)), run(own, table, None)
            if len(axes) > 1 and found.statistic[0] > 1e-6:
                return False
            return bool(found.df[0]) and is_fixed_by_design(pair.design_effects()[0])

        factors = union(t for t in problem.rows.terms if t.bit_count() == 1 and is_fixed(t))
        suspects = factors | union(problem.rows.fixed)
        return [term for term in problem.rows.terms if term & suspects and is_fixed(term)]

    def convergence_notes(self) -> list[Note]:
        if self.fitters.converged:
            return []
        message = (
            f"A fit did not converge within maxiter={self.fitters.maxiter}, so the numbers may be "
            "wrong. Raise maxiter."
        )
        return [warn(Note("convergence", message), ConvergenceWarning)]
