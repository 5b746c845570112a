"""Compare nested fits of one table."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from anofa.design.terms import Term, renumber
from anofa.errors import OptionError
from anofa.frequencies.analysis import TableModel
from anofa.frequencies.fitted import FittedModel
from anofa.frequencies.hypotheses import run
from anofa.frequencies.omnibus import run_tests
from anofa.inference.fit import check_nested
from anofa.inference.tables import Columns, Tests
from anofa.notes import Note


def test_nested(fits: Sequence[FittedModel], index: pd.Index) -> tuple[Columns, Tests]:
    largest, rows = fits[-1].analysis, fits[-1].problem.rows
    models = [_terms_in(largest, fit.analysis) for fit in fits]
    check_nested(index, list(map(set, models)))
    if largest.problem.family == "pearson":
        rest = [run(rows.several(terms, None), largest.table, None) for terms in models]
        misfit, df_resid, _ = np.reshape(rest, (-1, 3)).T
        columns = {"df_resid": df_resid, "chi2_resid": misfit}
    else:
        names = ("df_resid", "deviance", *fits[-1].criteria)
        columns = {name: np.array([getattr(fit, name) for fit in fits]) for name in names}
    tests = run_tests(largest, [rows.several(*p) for p in itertools.pairwise(models)], index[1:])
    note = Note(
        "method", "Each row is tested against the one above, with no small-sample correction."
    )
    return columns, tests._replace(notes=[note, *tests.notes])


def _terms_in(target: TableModel, other: TableModel) -> list[Term]:
    """Check that two fits are of one table, and express the second's terms on the first's axes."""
    ours, theirs = target.problem, other.problem
    if ours.family != theirs.family:
        raise OptionError("compare() needs fits of one family: all G or all Pearson.")
    labels = list(theirs.levels)
    if set(labels) != set(ours.levels):
        raise OptionError(
            f"{theirs.formula!r} and {ours.formula!r} have different factors, so they describe "
            "different tables. Name every factor in both, at least as a main effect."
        )
    order = [labels.index(label) for label in ours.levels]

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        return bool(
            np.allclose(first, second.reshape(theirs.counts.shape).transpose(order), 1e-12, 0)
        )

    if ours.levels != theirs.levels or not same(ours.counts, theirs.counts):
        raise OptionError("compare() needs fits of the same data, with the same order of levels.")
    if target.reference != other.reference:
        raise OptionError("compare() needs fits with the same robust, draws and seed.")
    observed = sorted(order.index(axis) for axis in theirs.margins.observed)
    if observed != ours.margins.observed or not same(
        target.table.offset()[..., 0], other.table.offset()
    ):
        raise OptionError("compare() needs fits with the same margins and structural_zeros.")
    return [renumber(term, order) for term in theirs.lattice.terms]
