"""Effect sizes of the terms of a table of frequencies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.design.terms import Term, axes_of
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.fitted import pearson_residuals
from anofa.frequencies.hypotheses import DroppedUnder, Nested
from anofa.frequencies.omnibus import Omnibus, closed_form_notes, kind_of_test
from anofa.frequencies.rows import Rows
from anofa.inference.tables import labelled


def effect_sizes(analysis: Analysis, omnibus: Omnibus) -> pd.DataFrame:
    problem, typ = analysis.problem, omnibus.typ
    columns = _columns(problem.rows, analysis.table, omnibus)
    index = pd.Index([problem.lattice.name(term) for term in problem.rows.terms], name="term")
    notes = closed_form_notes(problem, typ) + analysis.convergence_notes()
    return labelled(columns, index, f"Effect sizes: {kind_of_test(problem, typ)}", notes)


def _columns(rows: Rows, table: LogLinear, omnibus: Omnibus) -> dict[str, np.ndarray]:
    typ = omnibus.typ
    statistic, df, correction = (values[: len(rows.terms)] for values in omnibus.found)
    nobs = table.nobs[0]
    sizes = np.array([_harmonic_size(table, term) for term in rows.terms])
    harmonic = statistic / correction / np.where(df * sizes > 0, df * sizes, np.nan)
    pearson = statistic
    if rows.family == "g":
        pearson = np.array([_pearson(rows, table, term, typ) for term in rows.terms]) * (df > 0)
    fewest = np.array(
        [
            min(np.count_nonzero(table.margins[1 << axis]) for axis in axes_of(term))
            if term.bit_count() > 1
            else table.shape[axes_of(term)[0]]
            for term in rows.terms
        ]
    )
    return {
        "f2": statistic / nobs,
        "eta2": statistic / (nobs + statistic),
        "f2_harmonic": harmonic,
        "eta2_harmonic": harmonic / (1 + harmonic),
        "cohen_w": np.sqrt(pearson / nobs),
        "cramers_v": np.sqrt(pearson / nobs / np.where(fewest > 1, fewest - 1, np.nan)),
    }


def _harmonic_size(table: LogLinear, term: Term) -> float:
    """The paper's examples take a main effect's size over the margin of the other factors."""
    others = table.everything & ~term
    margin = table.on_margin(axes_of(others if term.bit_count() == 1 and others else term))
    counts = margin.counts[..., 0] if margin.allowed is None else margin.counts[margin.allowed]
    return float(counts.size / (1 / counts).sum()) if counts.all() else 0.0


def _pearson(rows: Rows, table: LogLinear, term: Term, typ: Typ) -> float:
    test = rows.test(term, typ)
    if not isinstance(test, Nested | DroppedUnder):
        return np.nan
    null, alternative = test.fits(table)
    return float((pearson_residuals(alternative, null) ** 2).sum())
