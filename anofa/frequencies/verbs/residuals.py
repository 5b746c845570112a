"""Which cells depart from a model: Haberman's adjusted residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anofa.design.factors import find_effect
from anofa.design.terms import Generators, Term, closure, maximal
from anofa.errors import LimitError, OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import leverages
from anofa.fitting.loglinear.margins import flat
from anofa.frequencies.engine.model_tests import Nested, term_columns
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_pairs import TablePair
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.frequencies.verbs.fitted_model import pearson_residuals
from anofa.frequencies.verbs.slices import weighted_count_notes
from anofa.inference.pvalues.design_effects import tested_columns
from anofa.inference.pvalues.references import Effects, TestStatistics
from anofa.inference.tables import Table, cell_index
from anofa.inference.verbs.adjustment import adjust_follow_up
from anofa.messages import model_name
from anofa.reporting.spec import Statistic

_MAX_DESIGN_CELLS = 4000


def read_null(problem: TableProblem, null: str | None) -> list[Term]:
    """Return the terms of a named model; by default the fitted one, short of saturation."""
    if null is None:
        return [term for term in problem.lattice.terms if term != problem.rows.everything]
    if not isinstance(null, str):
        raise OptionError(f"null must be the right side of a formula, not {null!r}.")
    named = find_effect(problem.factors, null).terms
    return sorted(closure([*named, *problem.rows.fixed]) - {0})


def cell_table(analysis: TableModel, null: str | None, adjust: str | None) -> Table:
    problem, table = analysis.problem, analysis.table
    terms = read_null(problem, null)
    model: Generators = maximal(terms)
    counts, fit = table.counts[..., 0], analysis.fitted(model)
    free = 1 - leverages(table, model, fit[..., None])[..., 0]
    # A cell that the model must fit exactly has no residual to test.
    testable = (fit > 0) & (free > 1e-9)
    pearson = pearson_residuals(counts, fit)
    standard = pearson / np.sqrt(np.where(testable, free, np.nan))

    found = TestStatistics(
        (pearson**2).ravel(), testable.ravel().astype(float), np.where(testable, free, 1).ravel()
    )
    test = _EachCell(0, 1, problem.margins.observed, model, (table.everything,))
    index = cell_index(problem.factors)
    pairs = [_CellPairs(test, table, analysis.fitters, rows=fit.size)]
    tested, notes, _ = analysis.reference.test(found, pairs, index)
    if "design_effect" in tested:
        effects = tested["design_effect"].reshape(fit.shape)
        standard /= np.sqrt(np.where(effects > 0, effects, np.nan))
    columns = {"observed": counts, "fitted": fit, "resid_pearson": pearson}
    if problem.data.unknown is not None:
        columns = {k: np.where(problem.data.unknown, np.nan, v) for k, v in columns.items()}
    columns |= {"resid_adjusted": standard} | tested
    title = "Cells under the model " + model_name(problem.describe(terms))
    notes = [*notes, *weighted_count_notes(problem)]
    # The statistic is z under any design, since the residuals are standardized by its variance.
    method = "simulated" if analysis.reference.simulated else ""
    statistic = Statistic("resid_adjusted", "z", p_method=method)
    return adjust_follow_up(Table("residual", title, index, columns, notes, statistic), adjust)


@dataclass
class _EachCell(Nested):
    """For every cell, the null model against the same with a parameter for that cell alone."""

    def statistic(self, table: LogLinear) -> np.ndarray:
        fit = self.null_fit(table, exact=False)
        return flat(pearson_residuals(table.counts, fit) ** 2).T


class _CellPairs(TablePair):
    test: _EachCell

    def design_effects(self) -> list[Effects]:
        """Return each residual's variance under the design, over that for independent rows."""
        table, axes = self.table, list(range(len(self.table.shape)))
        if self.rows > _MAX_DESIGN_CELLS:
            raise LimitError(
                f"Design-based residuals are limited to {_MAX_DESIGN_CELLS:,} cells, and this "
                f"table has {self.rows:,}. Use fewer factors."
            )
        counts, fit = table.counts.ravel(), self.test.null_fit(table).ravel()
        null = term_columns(closure(self.test.null), axes, table.shape)
        basis = tested_columns(null[:, :0], null, fit)
        # Column i: how far an observation in each cell moves the residual of cell i.
        influence = np.eye(self.rows) - basis @ (basis.T * fit)
        independent = counts @ influence**2 - (counts @ influence) ** 2 / counts.sum()
        influence -= counts @ influence / counts.sum()
        scores = self.fitters.scores(axes)
        effects = scores.variances(influence) / np.where(independent > 1e-12, independent, np.nan)
        return list(map(Effects, effects[:, None], scores.df_each(influence)))
