"""Eliminate terms backwards."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.terms import Term, nominal_df
from anofa.fitting.loglinear import support
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.frequencies.engine.time_estimates import warn_of_long_selection
from anofa.frequencies.verbs.fitted_model import FittedModel
from anofa.frequencies.verbs.term_tests import run_tests
from anofa.inference.references import LargeSample
from anofa.inference.tables import Table
from anofa.messages import Text, term_names
from anofa.notes import Note
from anofa.progress import progress
from anofa.reporting.spec import Statistic

_CAVEAT = "Tests in a model that was chosen on the same data have p-values that are too small."


def select(start: FittedModel, criterion: str, alpha: float) -> tuple[TableProblem, Table]:
    """Return the model that is left, and a row for each step."""
    if criterion != "p":
        start.analysis.problem.design.require_independence(
            f"criterion={criterion!r}", "Use select('p')."
        )
    kept = start.analysis.fixed_by_design
    warn_of_long_selection(start.problem.rows, start.analysis.table, criterion)
    fits, dropped, tests = [start], [""], [(math.nan,) * 3]
    for _ in progress(itertools.count(), "Terms dropped"):
        weakest = _weakest(fits[-1], criterion, alpha, kept)
        if weakest is None:
            break
        analysis, term = fits[-1].analysis, weakest[0]
        smaller = analysis.problem.keeping(t for t in analysis.problem.lattice.terms if t != term)
        fits.append(FittedModel(replace(analysis, problem=smaller)))
        dropped.append(start.problem.lattice.name(term))
        tests.append(weakest[1])
    columns: dict[str, Any] = {"dropped": dropped}
    columns |= dict(zip(("G", "df", "pvalue"), np.array(tests).T, strict=True))
    for name in ("deviance", "df_resid", *start.criteria):
        columns[name] = np.array([getattr(fit, name) for fit in fits], dtype=float)
    columns["model"] = [fit.problem.describe(fit.problem.lattice.terms) for fit in fits]
    index, title = pd.RangeIndex(len(fits), name="step"), f"Backward elimination by {criterion}"
    path = Table(
        "step", title, index, columns, [Note("selection", _CAVEAT)], Statistic.chi_square("G")
    )
    if len(fits) == 1:
        return start.problem, path
    path.notes += _pvalue_notes(start.analysis, criterion)
    return _noted(start.problem, fits[-1].problem), path


def _pvalue_notes(analysis: TableModel, criterion: str) -> list[Note]:
    """Say where pvalue comes from, if chi-square would not give it from the G beside it."""
    simulated = analysis.reference.simulated
    if not analysis.problem.design.independent:
        source = "Rao and Scott's F"
    elif simulated and criterion == "p":
        source = "simulated tables"
    elif analysis.correction is not None:
        source = f"G with the {analysis.correction.capitalize()} correction"
    elif simulated:
        source = "chi-square"
    else:
        return []
    finding, advice = (
        Text("G is the plain loss of fit, and <pvalue> is from {source}.", source=source),
        "",
    )
    if simulated and criterion != "p":
        advice = Text("No choice rests on the p-values, so only `select('p')` simulates them.")
    return [Note("method", finding, advice, f"p is from {source}")]


def _weakest(
    fit: FittedModel, criterion: str, alpha: float, kept: list[Term]
) -> tuple[Term, tuple[float, float, float]] | None:
    """Return the highest term that is most worth dropping with its G, df and p, if any is."""
    analysis, rows = fit.analysis, fit.problem.rows
    terms = [term for term in fit.generators if term and term not in rows.fixed]
    if not terms:
        return None
    penalty = 2 if criterion == "aic" else math.log(analysis.nobs)
    if criterion != "p" and fit.problem.allowed is None:
        terms = _contenders(fit, terms, penalty)
    tests = [rows.test(term, 3) for term in terms]  # both are hierarchical, for a highest term
    index = pd.Index([rows.name(term) for term in terms])
    if criterion != "p":  # no choice rests on the p-values, so none is simulated
        analysis = replace(analysis, reference=LargeSample())
    columns = run_tests(analysis, tests, index, analysis.correction).columns
    g, df, pvalues = columns["G"], columns["df"], columns["pvalue"]
    if criterion == "p":
        merits = np.where(df > 0, pvalues, 2) - alpha  # a term with no df goes first
        merits[np.isnan(merits) | np.isin(terms, kept)] = -1
    else:
        lost = [_parameters_lost(fit, test.term, test.nominal) for test in tests]
        merits = penalty * np.array(lost) - g
    best = int(np.argmax(merits))
    return None if merits[best] < 0 else (terms[best], (g[best], df[best], pvalues[best]))


def _contenders(fit: FittedModel, terms: list[Term], penalty: float) -> list[Term]:
    """Leave out the terms whose merit cannot reach that of the most promising one."""
    table = fit.analysis.table
    saved = penalty * np.array([nominal_df(term, table.shape) for term in terms])
    hopes = saved - table.g_floors(fit.generators, terms)
    first = int(np.argmax(hopes))
    merit = saved[first] - fit.problem.rows.test(terms[first], 3).statistic(table)[0]
    bar = min(merit, hopes[first])
    return [term for term, hope in zip(terms, hopes, strict=True) if hope >= bar]


def _parameters_lost(fit: FittedModel, term: Term, nominal: int) -> int:
    lattice, allowed = fit.problem.lattice, fit.problem.allowed
    if allowed is None:
        return nominal
    rest = lattice.generators(other for other in lattice.terms if other != term)
    return fit.parameters - support.rank(allowed, rest)


def _noted(start: TableProblem, end: TableProblem) -> TableProblem:
    note = f"Chosen by backward elimination. {_CAVEAT}"
    gone = [t for t in start.lattice.terms if t.bit_count() == 1 and t not in end.lattice.terms]
    if gone:
        note += (
            " The table still has "
            + term_names(map(start.lattice.name, gone))
            + ", with no effect."
        )
    return replace(end, notes=[*start.notes, Note("selection", note)])
