"""The table of all terms, and the tests of all terms of one degree together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ, comparison
from anofa.design.terms import Term
from anofa.errors import OptionError, listing, warn
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.hypotheses import Test, run
from anofa.frequencies.pairs import TablePair
from anofa.frequencies.problem import TableProblem
from anofa.frequencies.rows import RESIDUAL
from anofa.inference.comparing import models_table, rows_short_of_df
from anofa.inference.references import Findings, Verdicts
from anofa.inference.tables import adjusted, labelled
from anofa.progress import progress


class Omnibus(NamedTuple):
    """The findings of one type; `nominal` is what each row's df would be without zeros."""

    typ: Typ
    found: Findings
    nominal: np.ndarray


def run_omnibus(analysis: Analysis, typ: Typ) -> Omnibus:
    rows, table = analysis.problem.rows, analysis.table
    if typ == "anofa" and analysis.problem.allowed is not None:
        raise OptionError("typ='anofa' cannot allow for structural_zeros; use typ='marginal'.")
    values = np.empty((4, len(rows.all)))
    order = list(enumerate(rows.all))
    if not table.positive:
        order.reverse()  # so that a table too sparse for its highest terms is refused at once
    for position, row in progress(order, "Terms", len(order)):
        test = rows.test(row, typ)
        statistic, df, divisor = run(test, table, analysis.correction)
        values[:, position] = statistic[0], df[0], divisor[0], test.nominal
    return Omnibus(typ, Findings(*values[:3]), values[3])


def omnibus_table(analysis: Analysis, omnibus: Omnibus, adjust: str | None) -> pd.DataFrame:
    problem, table, (typ, found, nominal) = analysis.problem, analysis.table, omnibus
    rows = problem.rows
    names = [rows.name(row) for row in rows.all]
    index = pd.Index(names, name="term")
    notes = list(problem.notes)
    if short := rows_short_of_df(names, found.df, nominal):
        untested = "" if found.df.all() else " A row with df 0 cannot be tested."
        notes.append(f"Empty cells reduce the df of {short}.{untested}")
    notes += closed_form_notes(problem, typ)
    pairs = (TablePair(rows.test(row, typ), table, table) for row in rows.all)
    columns, judged = analysis.judge_effects(found, pairs, index)
    result = labelled(columns, index, kind_of_test(problem, typ), notes + judged)
    return adjusted(result, adjust, np.array(rows.all) > 0)


def judge_tests(
    analysis: Analysis, tests: Sequence[Test], index: pd.Index, correction: str | None = None
) -> Verdicts:
    """Run and judge any tests of the whole table."""
    table = analysis.table
    values = np.reshape([run(test, table, correction) for test in tests], (-1, 3))
    pairs = (TablePair(test, table, table) for test in tests)
    return analysis.judge(Findings(*values.T), pairs, index)


def kway_table(analysis: Analysis, adjust: str | None) -> pd.DataFrame:
    rows, terms = analysis.problem.rows, analysis.problem.lattice.terms
    degrees = sorted({term.bit_count() for term in rows.terms})
    index = pd.Index(degrees, name="k")

    def up_to(degree: int) -> list[Term]:
        return [term for term in terms if term.bit_count() <= degree or term in rows.fixed]

    def half(tests: Sequence[Test]) -> pd.DataFrame:
        columns, notes = judge_tests(analysis, tests, index)
        return adjusted(labelled(columns, index, "Tests of all terms of degree k", notes), adjust)

    higher = half([rows.between(up_to(k - 1), None) for k in degrees])
    table = half([rows.between(up_to(k - 1), up_to(k)) for k in degrees])
    for name, values in higher.items():
        table[f"{name}_higher"] = values
    return table


def models_compared(problem: TableProblem, typ: Typ) -> pd.DataFrame:
    lattice, rows = problem.lattice, problem.rows
    if problem.family == "pearson" or typ == "anofa":
        raise OptionError(
            "Pearson's partition and typ='anofa' are formulas, not comparisons of two models. "
            "Use family='g' with typ='marginal' for the nearest tests that are."
        )
    models = []
    for row in rows.all:
        if row > 0:
            pair = comparison(lattice, row, typ, rows.fixed)
            models.append([lattice.describe(t, typ != 3) for t in (pair.null, pair.alternative)])
        else:
            null = lattice.terms if row == RESIDUAL else rows.fixed
            models.append([problem.describe(null), "*".join(lattice.variables)])
    return models_table([rows.name(row) for row in rows.all], models, typ)


def kind_of_test(problem: TableProblem, typ: Typ) -> str:
    if problem.family == "pearson":
        return "Partition of Pearson's chi-square"
    return f"{'G' if typ == 'anofa' else 'Likelihood-ratio G'}, {DESCRIPTIONS[typ]}"


def closed_form_notes(problem: TableProblem, typ: Typ) -> list[str]:
    if typ != "anofa":
        return []
    high = [problem.lattice.name(term) for term in problem.rows.terms if term.bit_count() > 2]
    if not high:
        return []
    return [
        warn(
            f"The closed form is not a likelihood-ratio test for {listing(high, 5, False)}: it "
            "can be negative, and can reject a true null far too often. Use it only to "
            "reproduce published tables; typ=2 or typ='marginal' gives valid tests."
        )
    ]
