"""The summary of frequencies: its facts, and notes on anything that weakens the result."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.errors import LimitError, counted, listing
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.cells import read_null
from anofa.frequencies.fitted import ModelFit
from anofa.frequencies.omnibus import Omnibus
from anofa.frequencies.problem import TableProblem
from anofa.inference.references import LargeSample
from anofa.reporting.summary import Summary

_ALPHA = 0.05


def summarise(
    fit: ModelFit, table: pd.DataFrame, typ: Typ, omnibus: Callable[[Typ], Omnibus]
) -> Summary:
    """`table` is the omnibus table of `typ`, and `omnibus` gives the findings of any type."""
    analysis, problem = fit.analysis, fit.problem
    notes = list(table.attrs["notes"])
    if problem.family == "pearson":
        notes += _partition(problem, table)
    elif typ == 1:
        notes += _order_dependence(table.index, omnibus)
    if "pvalue_asymptotic" not in table:
        notes += _small_expected(analysis)
    notes += _unestimable(fit) + analysis.convergence_notes()
    return Summary("Analysis of frequencies (ANOFA)", table, notes, _facts(analysis, table))


def _facts(analysis: Analysis, table: pd.DataFrame) -> list[tuple[str, str]]:
    problem = analysis.problem
    size = f"{analysis.nobs:,.15g} in {problem.counts.size:,} cells"
    size += f" ({' x '.join(map(str, problem.counts.shape))})"
    if problem.allowed is not None:
        size += f", of which {(~problem.allowed).sum():,} are structural zeros"
    facts = [
        ("Formula", problem.formula),
        ("Observations", size),
        ("Tests", table.attrs["title"]),
        ("Margins", problem.margins.describe(problem.factors)),
    ]
    if problem.family == "g":
        facts.append(("Correction", (analysis.correction or "none").capitalize()))
    if not analysis.table.converged:
        facts.append(("Converged", "No"))
    return facts


def _small_expected(analysis: Analysis) -> list[str]:
    problem = analysis.problem
    terms = problem.rows.fixed if problem.family == "pearson" else read_null(problem, None)
    fit = analysis.fitted(problem.lattice.generators(terms))
    expected = fit[fit > 0]
    small = np.count_nonzero(expected < 5)
    if not small:
        return []
    return [
        f"Small expected counts: {small:,} of {counted(len(expected), 'cell')} expect fewer than 5 "
        f"(least {expected.min():.2g}) under the model {problem.describe(terms)}, so p-values "
        "may be off. anova_table(draws=9999) simulates them."
    ]


def _order_dependence(names: pd.Index, omnibus: Callable[[Typ], Omnibus]) -> list[str]:
    """Name the terms whose Type I verdict is not their Type II verdict."""
    try:
        first, second = omnibus(1).found, omnibus(2).found
    except LimitError:
        return ["Type I tests depend on the order of the terms, and typ=2 is too large to check."]
    here, there = (LargeSample().pvalues(found) < _ALPHA for found in (first, second))
    changed = [
        f"{names[i]} (G = {first.statistic[i]:.1f} here, {second.statistic[i]:.1f} there)"
        for i in np.flatnonzero(here != there)
    ]
    if not changed:
        return []
    return [
        "Order matters: under typ=2, which tests each term after all that do not contain it, the "
        f"verdict at .05 changes for {listing(changed, len(changed), False)}."
    ]


def _unestimable(fit: ModelFit) -> list[str]:
    if fit.analysis.table.positive or fit.fitted.all():
        return []
    opening = f"The fit is zero in {counted((fit.fitted == 0).sum(), 'cell')}, so"
    try:
        params = fit.estimates["params"]
    except LimitError:
        return [f"{opening} some parameters cannot be estimated."]
    names = params.index[params.isna()]
    if not len(names):
        return []
    note = (
        f"{opening} {len(names):,} of {len(params):,} parameters cannot be estimated and are NaN "
        f"in .params: {listing(names, 12, False)}."
    )
    if not fit.fitted.flat[0]:
        note += " The reference cell is empty: put well-filled levels first."
    return [note]


def _partition(problem: TableProblem, table: pd.DataFrame) -> list[str]:
    """Every part of Pearson's partition takes complete independence as its null."""
    terms = problem.rows.terms
    rows = dict(zip(terms, table.index, strict=False))
    rejected = [t for t, p in zip(terms, table["pvalue"], strict=False) if p < _ALPHA]
    notes = []
    margins = [t for t in rejected if t.bit_count() == 1 and any(t & u and u != t for u in terms)]
    if margins:
        notes.append(
            f"The hypothesised margin of {listing([rows[t] for t in margins], quote=False)} is "
            "rejected, which distorts the interactions that contain it. Use its observed margin."
        )
    strong = [t for t in rejected if t.bit_count() > 1][:100]
    above = [rows[u] for u in terms if any(t & u == t and u != t for t in strong)]
    if above:
        notes.append(
            f"{listing(above, quote=False)}: the test assumes complete independence, but a lower "
            "term inside it is significant, so its p-value may be off. family='g' allows for that."
        )
    return notes
