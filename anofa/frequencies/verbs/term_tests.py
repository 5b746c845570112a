"""The table of all terms, and the tests of all terms of one degree together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from anofa.design.comparisons import DESCRIPTIONS, Typ
from anofa.design.terms import Term, axes_of
from anofa.errors import OptionError
from anofa.frequencies.engine.model_tests import Size, Test, run
from anofa.frequencies.engine.row_tests import TOTAL
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_pairs import Cut, TablePair
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.frequencies.engine.time_estimates import warn_of_long_table
from anofa.inference.pvalues.references import TestStatistics
from anofa.inference.tables import Table, Tests, named_index, reduced_df_notes
from anofa.inference.verbs.adjustment import adjust_table
from anofa.messages import Text, joined, term_names
from anofa.notes import Note, warn
from anofa.progress import progress


class Omnibus(NamedTuple):
    """The statistics of one type for some `rows`; `nominal` is each one's df without zeros."""

    typ: Typ
    rows: list[int]
    found: TestStatistics
    nominal: np.ndarray


def by_margins(problem: TableProblem, typ: Typ) -> bool:
    """Say whether each term is tested on its own margin, with no full table behind it."""
    return typ == "marginal" and problem.mostly_empty


def omnibus_rows(analysis: TableModel, typ: Typ) -> list[int]:
    problem = analysis.problem
    rows = problem.rows.terms if by_margins(problem, typ) else problem.rows.all
    fixed = analysis.fixed_by_design
    return [row for row in rows if row not in fixed]


def row_pair(analysis: TableModel, row: int, typ: Typ) -> TablePair:
    rows = analysis.problem.rows
    test = rows.several(given_margins(analysis), None) if row == TOTAL else rows.test(row, typ)
    own = test.on_own_margin() if by_margins(analysis.problem, typ) else None
    if own is None:
        return TablePair(test, analysis.table, analysis.fitters)
    axes = axes_of(row)
    return TablePair(own, analysis.on_margin(axes), analysis.fitters, Cut(axes))


def run_omnibus(analysis: TableModel, typ: Typ) -> Omnibus:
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
    return Omnibus(typ, rows, TestStatistics(*values[:3]), values[3])


def omnibus_table(analysis: TableModel, omnibus: Omnibus) -> Table:
    problem, (typ, rows, found, nominal) = analysis.problem, omnibus
    index = named_index("term", map(problem.rows.name, rows))
    cells = "Empty cells" if problem.data.unknown is None else "Unknown or empty cells"
    notes = reduced_df_notes(index, found.df, nominal, cells) + closed_form_notes(problem, typ)
    if by_margins(problem, typ):
        finding = (
            "There is no Residual or Total: they need the full table, whose "
            f"{math.prod(problem.shape):,} cells are nearly all empty."
        )
        notes.append(Note("method", finding))
    elif typ == "marginal" and problem.data.unknown is not None:
        finding = "Margins take a missing count as 0, so they may mislead."
        notes.append(warn(Note("summed-over-gaps", finding, Text("Use `typ=2`."))))
    pairs = (row_pair(analysis, row, typ) for row in rows)
    columns, own, statistic = analysis.test_effects(found, pairs, index)
    title = kind_of_test(analysis, typ)
    return Table("term", title, index, columns, [*notes, *own], statistic, typ=typ)


def given_margins(analysis: TableModel) -> list[Term]:
    """Return the main effects of the base model: those observed, and those the design fixes."""
    fixed = analysis.fixed_by_design
    return [*analysis.problem.rows.fixed, *(term for term in fixed if term.bit_count() == 1)]


def run_tests(
    analysis: TableModel, tests: Sequence[Test], index: pd.Index, correction: str | None = None
) -> Tests:
    """Run any tests of the whole table."""
    table = analysis.table
    size = Size.of(table)
    values = np.reshape([run(test, table, correction, size) for test in tests], (-1, 3))
    pairs = (TablePair(test, table, analysis.fitters) for test in tests)
    return analysis.test(TestStatistics(*values.T), pairs, index)


def kway_table(analysis: TableModel, adjust: str | None) -> Table:
    rows, terms = analysis.problem.rows, analysis.problem.lattice.terms
    given = given_margins(analysis)
    degrees = sorted({term.bit_count() for term in rows.terms if term not in given})
    index = pd.Index(degrees, name="k")

    def up_to(degree: int) -> list[Term]:
        return [term for term in terms if term.bit_count() <= degree or term in given]

    def half(tests: Sequence[Test]) -> Table:
        title = "Tests of all terms of degree k, with no small-sample correction"
        return adjust_table(
            Table("degree", title, index, *run_tests(analysis, tests, index)), adjust
        )

    higher = half([rows.between(up_to(k - 1), None) for k in degrees])
    table = half([rows.between(up_to(k - 1), up_to(k)) for k in degrees])
    table.columns |= {f"{name}_higher": values for name, values in higher.columns.items()}
    return table


def kind_of_test(analysis: TableModel, typ: Typ) -> str:
    kind = f"{'G' if typ == 'anofa' else 'Likelihood-ratio G'}, {DESCRIPTIONS[typ]}"
    if analysis.problem.family == "pearson":
        kind = "Partition of Pearson's chi-square"
    return joined([kind, analysis.reference.name], "; ")


def closed_form_notes(problem: TableProblem, typ: Typ) -> list[Note]:
    high = [term for term in problem.rows.terms if term.bit_count() > 2] if typ == "anofa" else []
    if not high:
        return []
    finding = Text(
        "The closed form is not a likelihood-ratio test for {terms}: it can be negative, and can "
        "reject a true null far too often. Use it only to reproduce published tables.",
        terms=term_names(map(problem.lattice.name, high), 5),
    )
    return [
        warn(Note("closed-form", finding, Text("`typ=2` or `typ='marginal'` gives valid tests.")))
    ]
