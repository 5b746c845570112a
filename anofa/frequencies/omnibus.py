"""The table of all terms, and the tests of all terms of one degree together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ, comparison
from anofa.design.terms import Term, axes_of, union
from anofa.errors import OptionError, listing
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.hypotheses import Size, Test, run
from anofa.frequencies.pairs import Cut, TablePair
from anofa.frequencies.problem import TableProblem
from anofa.frequencies.rows import RESIDUAL, TOTAL
from anofa.frequencies.waiting import warn_of_long_table
from anofa.inference.comparing import models_table, rows_short_of_df
from anofa.inference.design_power import design_plan
from anofa.inference.power import Plan
from anofa.inference.references import Findings, Simulated, Verdicts, is_fixed_by_design
from anofa.notes import warn
from anofa.progress import progress


class Omnibus(NamedTuple):
    """The findings of one type for some `rows`; `nominal` is each one's df without zeros."""

    typ: Typ
    rows: list[int]
    found: Findings
    nominal: np.ndarray


def by_margins(problem: TableProblem, typ: Typ) -> bool:
    """Say whether each term is tested on its own margin, with no full table behind it."""
    return (typ == "marginal" or problem.family == "pearson") and problem.mostly_empty


def omnibus_rows(analysis: Analysis, typ: Typ) -> list[int]:
    problem = analysis.problem
    rows = problem.rows.terms if by_margins(problem, typ) else problem.rows.all
    fixed = fixed_by_design(analysis)
    return [row for row in rows if row not in fixed]


def row_pair(analysis: Analysis, row: int, typ: Typ) -> TablePair:
    rows = analysis.problem.rows
    test = rows.several(given_margins(analysis), None) if row == TOTAL else rows.test(row, typ)
    own = test.on_own_margin() if by_margins(analysis.problem, typ) else None
    if own is None:
        return TablePair(test, analysis.table, analysis.fitters)
    axes = axes_of(row)
    return TablePair(own, analysis.on_margin(axes), analysis.fitters, Cut(axes))


def run_omnibus(analysis: Analysis, typ: Typ) -> Omnibus:
    problem = analysis.problem
    if typ == "anofa" and problem.allowed is not None:
        raise OptionError.of(
            "`typ='anofa'` cannot allow for `structural_zeros` or missing counts; use "
            "`typ='marginal'`."
        )
    rows = omnibus_rows(analysis, typ)
    size = None if by_margins(problem, typ) else Size.of(analysis.table)
    values, order = np.empty((4, len(rows))), list(enumerate(rows))
    if size is not None:
        warn_of_long_table(problem.rows, analysis.table, typ)
    if size is not None and not analysis.table.positive:
        # What is found of the largest model's empty cells serves every smaller one; and a table
        # too sparse for its highest terms is refused at once.
        order.reverse()
    for position, row in progress(order, "Terms", len(order)):
        pair = row_pair(analysis, row, typ)
        statistic, df, divisor = run(pair.test, pair.table, analysis.correction, size)
        values[:, position] = statistic[0], df[0], divisor[0], pair.test.nominal
        analysis.fitters.done_with(pair.table)
    return Omnibus(typ, rows, Findings(*values[:3]), values[3])


def omnibus_table(analysis: Analysis, omnibus: Omnibus, adjust: str | None) -> pd.DataFrame:
    problem, (typ, rows, found, nominal) = analysis.problem, omnibus
    names = [problem.rows.name(row) for row in rows]
    index = pd.Index(names, name="term")
    notes = list(problem.notes)
    if short := rows_short_of_df(names, found.df, nominal):
        untested = "" if found.df.all() else " A row with df 0 cannot be tested."
        cells = "Empty cells" if problem.data.unknown is None else "Unknown or empty cells"
        notes.append(f"{cells} reduce the df of {short}.{untested}")
    notes += closed_form_notes(problem, typ)
    if by_margins(problem, typ):
        notes.append(
            f"There is no Residual or Total: they need the full table, whose "
            f"{math.prod(problem.shape):,} cells are nearly all empty."
        )
    elif typ == "marginal" and problem.data.unknown is not None:
        notes.append(warn("Margins take a missing count as 0, so they may mislead. Use typ=2."))
    pairs = (row_pair(analysis, row, typ) for row in rows)
    columns, judged = analysis.judge_effects(found, pairs, index)
    verdicts = Verdicts(columns, notes + judged)
    return analysis.tabulate(
        verdicts, index, kind_of_test(problem, typ), adjust, np.array(rows) > 0
    )


def fixed_by_design(analysis: Analysis) -> list[Term]:
    """Return the terms that would come out the same in every sample from this design.

    Time is one when everybody is measured every time, and so is group by time. An association
    that is there but does not vary, as when all subjects change alike, keeps its row.
    """
    problem = analysis.problem
    if problem.survey is None:
        return []

    def is_fixed(term: Term) -> bool:
        axes = axes_of(term)
        test, table = problem.rows.test(term, "marginal"), analysis.on_margin(axes)
        own = test.on_own_margin()
        assert own is not None
        pair, found = TablePair(own, table, analysis.fitters, Cut(axes)), run(own, table, None)
        if len(axes) > 1 and found.statistic[0] > 1e-6:
            return False
        return bool(found.df[0]) and is_fixed_by_design(pair.design_effects()[0])

    factors = union(t for t in problem.rows.terms if t.bit_count() == 1 and is_fixed(t))
    suspects = factors | union(problem.rows.fixed)
    return [term for term in problem.rows.terms if term & suspects and is_fixed(term)]


def given_margins(analysis: Analysis) -> list[Term]:
    """Return the main effects of the base model: those observed, and those the design fixes."""
    fixed = fixed_by_design(analysis)
    return [*analysis.problem.rows.fixed, *(term for term in fixed if term.bit_count() == 1)]


def judge_tests(
    analysis: Analysis, tests: Sequence[Test], index: pd.Index, correction: str | None = None
) -> Verdicts:
    """Run and judge any tests of the whole table."""
    table = analysis.table
    size = Size.of(table)
    values = np.reshape([run(test, table, correction, size) for test in tests], (-1, 3))
    pairs = (TablePair(test, table, analysis.fitters) for test in tests)
    return analysis.judge(Findings(*values.T), pairs, index)


def kway_table(analysis: Analysis, adjust: str | None) -> pd.DataFrame:
    rows, terms = analysis.problem.rows, analysis.problem.lattice.terms
    given = given_margins(analysis)
    degrees = sorted({term.bit_count() for term in rows.terms if term not in given})
    index = pd.Index(degrees, name="k")

    def up_to(degree: int) -> list[Term]:
        return [term for term in terms if term.bit_count() <= degree or term in given]

    def half(tests: Sequence[Test]) -> pd.DataFrame:
        verdicts = judge_tests(analysis, tests, index)
        title = "Tests of all terms of degree k, with no small-sample correction"
        return analysis.tabulate(verdicts, index, title, adjust)

    higher = half([rows.between(up_to(k - 1), None) for k in degrees])
    table = half([rows.between(up_to(k - 1), up_to(k)) for k in degrees])
    for name, values in higher.items():
        table[f"{name}_higher"] = values
    return table


def plan(analysis: Analysis, omnibus: Omnibus) -> Plan:
    problem, terms = analysis.problem, np.array(omnibus.rows) > 0
    if problem.survey is not None:
        return design_plan(omnibus_table(analysis, omnibus, None)[terms], problem.survey)
    names = pd.Index([problem.rows.name(row) for row in omnibus.rows if row > 0], name="term")
    per_observation = omnibus.found.statistic[terms] / analysis.nobs
    notes = closed_form_notes(problem, omnibus.typ)
    if isinstance(analysis.reference, Simulated):
        notes.append("Power is from chi-square, and so is rough where the table is sparse.")
    fixed, df = problem.margins.fixed, omnibus.found.df[terms]
    sizes = problem.data.margin(fixed) if fixed else None
    return Plan(names, df, lambda nobs: per_observation * nobs, notes, group_sizes=sizes)


def models_compared(analysis: Analysis, typ: Typ) -> pd.DataFrame:
    problem = analysis.problem
    lattice, rows = problem.lattice, problem.rows
    if problem.family == "pearson" or typ == "anofa":
        raise OptionError.of(
            "Pearson's partition and `typ='anofa'` are formulas, not comparisons of two models. "
            "Use `family='g'` with `typ='marginal'` for the nearest tests that are."
        )
    models, shown = [], omnibus_rows(analysis, typ)
    for row in shown:
        if row > 0:
            pair = comparison(lattice, row, typ, rows.fixed)
            models.append([lattice.describe(t, typ != 3) for t in (pair.null, pair.alternative)])
        else:
            null = lattice.terms if row == RESIDUAL else given_margins(analysis)
            models.append([problem.describe(null), "*".join(lattice.variables)])
    return models_table([rows.name(row) for row in shown], models, typ)


def kind_of_test(problem: TableProblem, typ: Typ) -> str:
    kind = f"{'G' if typ == 'anofa' else 'Likelihood-ratio G'}, {DESCRIPTIONS[typ]}"
    if problem.family == "pearson":
        kind = "Partition of Pearson's chi-square"
    return kind if problem.survey is None else f"{kind}; Rao-Scott F"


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
