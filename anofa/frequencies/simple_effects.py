"""Simple effects: the marginal tests of a table, inside each of its slices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from anofa.design.lattice import Lattice
from anofa.design.terms import renumber
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.estimates import NO_AVERAGING
from anofa.frequencies.hypotheses import run
from anofa.frequencies.pairs import TablePair
from anofa.frequencies.rows import RowTests
from anofa.frequencies.slices import Slices, slice_notes
from anofa.inference.followups import SimpleEffects
from anofa.inference.references import Findings, Verdicts
from anofa.inference.tables import unadjusted_note
from anofa.progress import progress


def simple_effects(analysis: Analysis, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
    request.averaging.refuse(NO_AVERAGING)
    problem, axes = analysis.problem, request.axes
    slices, masked = Slices(analysis, request.by, axes), problem.family == "g"
    observed = []
    if problem.family == "pearson" and len(axes) > 1:
        observed = [place for place, axis in enumerate(axes) if axis in problem.margins.observed]
    rows = RowTests(Lattice.saturated([""] * len(axes)), slices.shape, observed, problem.family)
    terms = [renumber(term, axes) for term in request.effect.terms]
    tests = [rows.test(term, "marginal") for term in terms if term in rows.terms]
    index = request.rows[np.tile(np.isin(terms, rows.terms), len(slices.counts))]

    values = np.zeros((3, len(slices.counts), len(tests)))
    values[2] = 1
    for which in slices.groups():
        batch = slices.tables(which, masked)
        for column, test in progress(list(enumerate(tests)), "Terms", len(tests)):
            outcome = run(test, batch, analysis.correction, slices.size)
            values[:, which, column] = np.broadcast_arrays(*outcome)
        analysis.fitters.done_with(batch)
    found = Findings(*values.reshape(3, -1))

    def pairs() -> Iterator[TablePair]:
        for number in range(len(slices.counts)):
            table = slices.tables([number], masked)
            for test in tests:
                yield TablePair(test, table, analysis.fitters, slices.cut(number))

    columns, judged = analysis.judge_effects(found, pairs(), index)
    alone = [axes[test.term.bit_length() - 1] for test in tests if test.term.bit_count() == 1]
    notes = (
        slice_notes(analysis, axes, request.by, alone, found.df) + judged + unadjusted_note(adjust)
    )
    return analysis.tabulate(Verdicts(columns, notes), index, request.title, adjust)
