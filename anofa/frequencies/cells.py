"""Which cells depart from a model: Haberman's adjusted residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from anofa.design.factors import find_effect
from anofa.design.terms import Generators, Term, closure, maximal
from anofa.errors import OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import leverages
from anofa.fitting.loglinear.margins import flat
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.fitted import pearson_residuals
from anofa.frequencies.hypotheses import Nested
from anofa.frequencies.pairs import TablePair
from anofa.frequencies.problem import TableProblem
from anofa.inference.references import Findings
from anofa.inference.tables import adjusted, cell_index, labelled, unadjusted_note


def read_null(problem: TableProblem, null: str | None) -> list[Term]:
    """Return the terms of a named model; by default the fitted one, short of saturation."""
    if null is None:
        return [term for term in problem.lattice.terms if term != problem.rows.everything]
    if not isinstance(null, str):
        raise OptionError(f"null must be the right side of a formula, not {null!r}.")
    named = find_effect(problem.factors, null).terms
    return sorted(closure([*named, *problem.rows.fixed]) - {0})


def cell_table(analysis: Analysis, null: str | None, adjust: str | None) -> pd.DataFrame:
    problem, table = analysis.problem, analysis.table
    terms = read_null(problem, null)
    model: Generators = maximal(terms)
    counts, fit = table.counts[..., 0], analysis.fitted(model)
    free = 1 - leverages(table, model, fit[..., None])[..., 0]
    # A cell that the model must fit exactly has no residual to test.
    testable = (fit > 0) & (free > 1e-9)
    pearson = pearson_residuals(counts, fit)
    standard = pearson / np.sqrt(np.where(testable, free, np.nan))

    found = Findings(
        (pearson**2).ravel(), testable.ravel().astype(float), np.where(testable, free, 1).ravel()
    )
    test = _EachCell(0, 1, problem.margins.observed, model, (table.everything,))
    index = cell_index(problem.factors)
    verdicts = analysis.reference.judge(found, [TablePair(test, table, table, fit.size)], index)
    columns = {"observed": counts, "fitted": fit, "resid_pearson": pearson}
    columns |= {"resid_adjusted": standard} | verdicts.columns
    title = f"Cells under the model {problem.describe(terms)}"
    notes = verdicts.notes + unadjusted_note(adjust)
    return adjusted(labelled(columns, index, title, notes), adjust)


@dataclass
class _EachCell(Nested):
    """For every cell, the null model against the same with a parameter for that cell alone."""

    def statistic(self, table: LogLinear) -> np.ndarray:
        fit = self.null_fit(table, exact=False)
        return flat(pearson_residuals(table.counts, fit) ** 2).T
