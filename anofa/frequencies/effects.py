"""Effect sizes of the terms of a table of frequencies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from anofa.design.terms import Term, axes_of, cells_of
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.fitted import pearson_residuals
from anofa.frequencies.hypotheses import DroppedUnder, Nested
from anofa.frequencies.omnibus import Omnibus, closed_form_notes, kind_of_test, row_pair
from anofa.frequencies.pairs import TablePair
from anofa.inference.tables import labelled


def effect_sizes(analysis: Analysis, omnibus: Omnibus) -> pd.DataFrame:
    problem, typ = analysis.problem, omnibus.typ
    columns = _columns(analysis, omnibus)
    index = pd.Index([problem.lattice.name(term) for term in omnibus.rows if term > 0], name="term")
    notes = closed_form_notes(problem, typ) + analysis.convergence_notes()
    return labelled(columns, index, f"Effect sizes: {kind_of_test(problem, typ)}", notes)


def _columns(analysis: Analysis, omnibus: Omnibus) -> dict[str, np.ndarray]:
    terms, nobs = [term for term in omnibus.rows if term > 0], analysis.nobs
    statistic, df, correction = (values[: len(terms)] for values in omnibus.found)
    sizes = np.array([_harmonic_size(analysis, term) for term in terms])
    harmonic = statistic / correction / np.where(df * sizes > 0, df * sizes, np.nan)
    pearson = statistic
    if analysis.problem.family == "g":
        pearson = np.array([_pearson(row_pair(analysis, t, omnibus.typ)) for t in terms]) * (df > 0)
    shape = analysis.problem.shape
    used = [np.count_nonzero(analysis.problem.data.margin([axis])) for axis in range(len(shape))]
    fewest = np.array(
        [min((used if t.bit_count() > 1 else shape)[axis] for axis in axes_of(t)) for t in terms]
    )
    return {
        "f2": statistic / nobs,
        "eta2": statistic / (nobs + statistic),
        "f2_harmonic": harmonic,
        "eta2_harmonic": harmonic / (1 + harmonic),
        "cohen_w": np.sqrt(pearson / nobs),
        "cramers_v": np.sqrt(pearson / nobs / np.where(fewest > 1, fewest - 1, np.nan)),
    }


def _harmonic_size(analysis: Analysis, term: Term) -> float:
    """The paper's examples take a main effect's size over the margin of the other factors."""
    problem = analysis.problem
    others = problem.rows.everything & ~term
    over = others if term.bit_count() == 1 and others else term
    if problem.mostly_empty and cells_of(over, problem.shape) > len(problem.data.cells.counts):
        return 0.0
    margin = analysis.on_margin(axes_of(over))
    counts = margin.counts[..., 0] if margin.allowed is None else margin.counts[margin.allowed]
    return float(counts.size / (1 / counts).sum()) if counts.all() else 0.0


def _pearson(pair: TablePair) -> float:
    if not isinstance(pair.test, Nested | DroppedUnder):
        return np.nan
    null, alternative = pair.test.fits(pair.table)
    return float((pearson_residuals(alternative, null) ** 2).sum())
