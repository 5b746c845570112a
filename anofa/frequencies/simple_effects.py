"""Simple effects: the marginal tests of a table, inside each of its slices."""

from __future__ import annotations

import numpy as np
import pandas as pd

from anofa.design.lattice import Lattice
from anofa.design.terms import renumber
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.hypotheses import run
from anofa.frequencies.pairs import TablePair
from anofa.frequencies.rows import Rows
from anofa.frequencies.slices import Slices, slice_notes
from anofa.inference.followups import SimpleEffects
from anofa.inference.references import Findings
from anofa.inference.tables import adjusted, labelled, unadjusted_note
from anofa.progress import progress


def simple_effects(analysis: Analysis, request: SimpleEffects, adjust: str | None) -> pd.DataFrame:
    problem, whole, axes = analysis.problem, analysis.table, request.axes
    slices, masked = Slices(analysis, request.by, axes), problem.family == "g"
    observed = []
    if problem.family == "pearson" and len(axes) > 1:
        observed = [place for place, axis in enumerate(axes) if axis in problem.margins.observed]
    rows = Rows(Lattice.saturated([""] * len(axes)), slices.shape, observed, problem.family)
    terms = [renumber(term, axes) for term in request.effect.terms]
    tests = [rows.test(term, "marginal") for term in terms if term in rows.terms]
    index = request.rows[np.tile(np.isin(terms, rows.terms), len(slices.counts))]

    values = np.zeros((3, len(slices.counts), len(tests)))
    values[2] = 1
    for which in slices.groups():
        batch = slices.tables(which, masked)
        for column, test in progress(list(enumerate(tests)), "Terms", len(tests)):
            outcome = run(test, batch, analysis.correction, whole.nobs)
            values[:, which, column] = np.broadcast_arrays(*outcome)
        whole.converged &= batch.converged
    found = Findings(*values.reshape(3, -1))

    tables = (slices.tables([number], masked) for number in range(len(slices.counts)))
    pairs = (TablePair(test, table, whole) for table in tables for test in tests)
    columns, judged = analysis.judge_effects(found, pairs, index)
    notes = slice_notes(analysis, axes, request.by, [], found.df) + judged + unadjusted_note(adjust)
    return adjusted(labelled(columns, index, request.title, notes), adjust)
