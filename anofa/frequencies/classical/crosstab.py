"""The counts as people print them: a crosstab with totals, and a list of counts and shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.factors import Factor, Names, cells, level_text
from anofa.errors import OptionError, check_choice, listing
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.classical.twoway import sum_notes
from anofa.inference.tables import cell_index, labelled

_PERCENTS = ("row", "column", "total", None)
_MOST_BASES_LISTED = 12


def crosstab(analysis: Analysis, names: Names | None, percent: str | None) -> pd.DataFrame:
    check_choice("percent", percent, _PERCENTS)
    axes = analysis.problem.axes(names)
    factors = [analysis.problem.factors[axis] for axis in axes]
    counts, notes = _counts(analysis, axes)
    total = _total_label(factors)
    if len(factors) == 1:
        if percent == "row":
            raise OptionError("One factor makes one column, so use percent='total'.")
        down, columns = factors, pd.Index(["percent" if percent else "n"])
        values = _with_totals(counts[:, None])[:, :1]
    else:
        down, columns = factors[:-1], _with_total_label(factors[-1:], total)
        values = _with_totals(counts.reshape(-1, counts.shape[-1]))

    title = " by ".join(factor.label for factor in factors)
    if percent is None:
        title = f"Counts of {title}"
        if (values == np.rint(values)).all() and values.max() < 2**53:
            values = values.astype(np.int64)
    else:
        bases = {"row": values[:, -1:], "column": values[-1:], "total": values[-1:, -1:]}[percent]
        title = f"{percent.capitalize()} percentages of {title}"
        notes.insert(0, _bases_note(bases.ravel(), down if percent == "row" else factors[-1:]))
        values = 100 * values / np.where(bases > 0, bases, np.nan)
    table = pd.DataFrame(values, _with_total_label(down, total), columns)
    table.attrs = {"title": title, "notes": notes}
    if percent is not None:
        table.attrs["percent"] = percent
    return table


def describe(analysis: Analysis, names: Names | None) -> pd.DataFrame:
    axes = analysis.problem.axes(names)
    counts, notes = _counts(analysis, axes)
    index = cell_index([analysis.problem.factors[axis] for axis in axes])
    columns = {"n": counts, "share": counts / np.nansum(counts)}
    return labelled(columns, index, "Counts and shares", notes)


def _counts(analysis: Analysis, axes: list[int]) -> tuple[np.ndarray, list[str]]:
    """Return a margin, with NaN in the cells that cannot occur or are unknown, and its notes."""
    problem, margin = analysis.problem, analysis.on_margin(axes)
    counts, notes = margin.counts[..., 0], sum_notes(problem, axes)
    if margin.allowed is not None:
        counts = np.where(margin.allowed, counts, np.nan)
        cause = "cannot occur" if problem.data.unknown is None else "is missing or cannot occur"
        notes.append(f"A blank count {cause}; totals and shares are of the others.")
    if problem.survey is not None and problem.survey.weights_name is not None:
        notes.append(
            f"Counts are weighted by {problem.survey.weights_name}, scaled to a mean of 1."
        )
    if problem.survey is not None and problem.survey.subjects:
        notes.append("Counts are of answers, and a subject can give several.")
    return counts, notes


def _with_totals(counts: np.ndarray) -> np.ndarray:
    wider = np.column_stack([counts, np.nansum(counts, axis=1)])
    return np.vstack([wider, np.nansum(wider, axis=0)])


def _total_label(factors: Sequence[Factor]) -> str:
    label = "Total"
    while any(label in factor.levels for factor in factors):
        label = f"({label})"
    return label


def _with_total_label(factors: Sequence[Factor], total: str) -> pd.Index:
    names = [factor.label for factor in factors]
    if len(factors) == 1:
        labels: list[Any] = [*factors[0].levels, total]
        return pd.Index(labels, dtype=object, name=names[0], tupleize_cols=False)
    # Levels in their own order keep the index sorted, which pandas needs for quick look-ups.
    index, last = cell_index(factors), [total] + [""] * (len(factors) - 1)
    levels, codes = [], []
    for factor, own_codes, label in zip(factors, index.codes, last, strict=True):
        labels = list(dict.fromkeys([*factor.levels, label]))
        levels.append(pd.Index(labels, dtype=object, tupleize_cols=False))
        codes.append(np.append(own_codes, labels.index(label)))
    return pd.MultiIndex(levels, codes, names=names)


def _bases_note(bases: np.ndarray, factors: Sequence[Factor]) -> str:
    """Give the counts that the percentages are of; the last is the whole table's."""
    sizes = [f"{round(size, 1):,.15g}" for size in bases[-_MOST_BASES_LISTED - 1 :]]
    if not 1 < len(bases) <= _MOST_BASES_LISTED + 1:
        return f"N = {sizes[-1]}."
    each = (
        f"{size} ({level_text(cell)})" for cell, size in zip(cells(factors), sizes, strict=False)
    )
    return f"N = {sizes[-1]}: {listing(each, _MOST_BASES_LISTED, quote=False)}."
