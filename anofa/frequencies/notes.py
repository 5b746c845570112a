"""The notes under a summary of frequencies: anything that weakens or qualifies the result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from anofa.errors import LimitError, counted, listing

if TYPE_CHECKING:
    from anofa.frequencies.results import ANOFAResults

_ALPHA = 0.05
_MOST_NAMED = 24


def reduced_df(names: list[str], df: np.ndarray, nominal: np.ndarray) -> list[str]:
    reduced = [
        f"{names[i]} ({df[i]:.0f} of {nominal[i]:.0f})" for i in np.flatnonzero(df < nominal)
    ]
    if not reduced:
        return []
    untested = " A row with df 0 cannot be tested." * (not df.all())
    return [f"Empty cells reduce the df of {listing(reduced, _MOST_NAMED, False)}.{untested}"]


def small_expected(results: ANOFAResults) -> list[str]:
    terms = results._tests.fixed if results.model.family == "pearson" else results._default_null()
    fit = results._fit_of(results._lattice.generators(terms))
    expected = fit[fit > 0]
    small = np.count_nonzero(expected < 5)
    if not small:
        return []
    return [
        f"Small expected counts: {small:,} of {counted(len(expected), 'cell')} expect fewer than 5 "
        f"(least {expected.min():.2g}) under the model {results._describe(terms)}, so p-values "
        "may be off. anova_table(draws=9999) simulates them."
    ]


def order_dependence(results: ANOFAResults, table: pd.DataFrame) -> list[str]:
    """Name the terms whose Type I verdict is not their Type II verdict."""
    try:
        other = results.anova_table(2)
    except LimitError:
        return ["Type I tests depend on the order of the terms, and typ=2 is too large to check."]
    first = results.anova_table(1) if len(table.columns) > len(other.columns) else table
    changed = [
        f"{name} (G = {first.at[name, 'G']:.1f} here, {other.at[name, 'G']:.1f} there)"
        for name in first.index[(first["pvalue"] < _ALPHA) != (other["pvalue"] < _ALPHA)]
    ]
    if not changed:
        return []
    return [
        "Order matters: under typ=2, which tests each term after all that do not contain it, the "
        f"verdict at .05 changes for {listing(changed, len(changed), False)}."
    ]


def unestimable(results: ANOFAResults) -> list[str]:
    if results._table.positive or results._fit.all():
        return []
    opening = f"The fit is zero in {counted((results._fit == 0).sum(), 'cell')}, so"
    try:
        params = results.params
    except LimitError:
        return [f"{opening} some parameters cannot be estimated."]
    names = params.index[params.isna()]
    if not len(names):
        return []
    advice = " The reference cell is empty: put well-filled levels first." * (
        not results._fit.flat[0]
    )
    return [
        f"{opening} {len(names):,} of {len(params):,} parameters cannot be estimated and are NaN "
        f"in .params: {listing(names, 12, False)}.{advice}"
    ]


def partition(results: ANOFAResults, table: pd.DataFrame) -> list[str]:
    """Every part of Pearson's partition takes complete independence as its null."""
    terms = results._tests.terms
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
