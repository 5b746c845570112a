"""Compare nested fits of one table."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from anofa.design.terms import Term, renumber
from anofa.errors import OptionError
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.fitted import ModelFit
from anofa.frequencies.hypotheses import run
from anofa.frequencies.omnibus import judge_tests
from anofa.inference.comparing import check_nested
from anofa.inference.survey import same_design
from anofa.inference.tables import labelled


def compare_fits(fits: Sequence[ModelFit]) -> pd.DataFrame:
    fits = sorted(fits, key=lambda fit: len(fit.problem.lattice.terms))
    largest = fits[-1].analysis
    models = [_terms_in(largest, fit.analysis) for fit in fits]
    index = pd.Index([fit.problem.formula for fit in fits], name="model")
    check_nested(list(index), list(map(set, models)))
    rows = largest.problem.rows
    if largest.problem.family == "pearson":
        rest = [run(rows.several(terms, None), largest.table, None) for terms in models]
        misfit, df_resid, _ = np.reshape(rest, (-1, 3)).T
        columns = {"df_resid": df_resid, "chi2_resid": misfit}
    else:
        columns = {
            name: np.array([getattr(fit, name) for fit in fits])
            for name in ("df_resid", "deviance", *fits[-1].criteria)
        }
    steps = [rows.several(*pair) for pair in itertools.pairwise(models)]
    tested, notes = judge_tests(largest, steps, index[1:])
    columns |= {name: np.r_[np.nan, values] for name, values in tested.items()}
    note = "Each row is tested against the one above, with no small-sample correction."
    return labelled(columns, index, "Nested models", [note, *notes])


def _terms_in(target: Analysis, other: Analysis) -> list[Term]:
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
    if not same_design(ours.survey, theirs.survey) or target.reference != other.reference:
        raise OptionError(
            "compare() needs fits with the same weights, clusters, strata and subjects, and the "
            "same robust, draws and seed."
        )
    observed = sorted(order.index(axis) for axis in theirs.margins.observed)
    if observed != ours.margins.observed or not same(
        target.table.offset()[..., 0], other.table.offset()
    ):
        raise OptionError("compare() needs fits with the same margins and structural_zeros.")
    return [renumber(term, order) for term in theirs.lattice.terms]
