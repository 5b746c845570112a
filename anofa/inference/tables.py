"""Build the data frames that results return, with their titles and notes in `attrs`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.factors import Factor, level_text, shape_of
from anofa.errors import Caveat, check_choice, counted, listing
from anofa.reporting.attrs import TWO_STAGE

ADJUSTMENTS = (
    "none",
    "bonferroni",
    "holm",
    "sidak",
    "holm-sidak",
    "simes-hochberg",
    "hommel",
    "fdr_bh",
    "fdr_by",
    "fdr_tsbh",
    "fdr_tsbky",
)


def labelled(
    columns: Mapping[str, Any], index: pd.Index, title: str, notes: Iterable[str] = ()
) -> pd.DataFrame:
    values = np.empty((len(columns), len(index)))
    for row, column in zip(values, columns.values(), strict=True):
        row[:] = np.ravel(column)
    table = pd.DataFrame(values.T, index, list(columns), copy=False)
    table.attrs = {"title": title, "notes": list(notes)}
    return table


def cell_index(factors: Sequence[Factor], **inner: Sequence[Any]) -> pd.Index:
    """Cross the factors' levels, in their own order, with parallel lists of inner labels."""
    names = [factor.label for factor in factors] + list(inner)
    levels = [pd.Index(factor.levels, tupleize_cols=False) for factor in factors]
    size = max(map(len, inner.values()), default=1)
    shape = (*shape_of(factors), size)
    *codes, position = np.unravel_index(np.arange(np.prod(shape)), shape)
    for labels in inner.values():
        coded, uniques = pd.Index(labels, tupleize_cols=False).factorize()
        levels.append(uniques)
        codes.append(coded[position])
    if len(names) == 1:
        return levels[0].take(codes[0]).rename(names[0])
    return pd.MultiIndex(levels, codes, names=names)


def named_rows(index: pd.Index, most: int = 8) -> str:
    """List some rows for a note; the label of one with several parts is in brackets."""
    names = [f"({level_text(row)})" if isinstance(row, tuple) else row for row in index]
    return listing(names, most, quote=False)


def check_adjust(adjust: str | None, also: Sequence[str] = ()) -> None:
    check_choice("adjust", adjust, (*also, *ADJUSTMENTS, None))


def adjusted_pvalues(pvalues: np.ndarray, adjust: str | None, rows: Any = True) -> np.ndarray:
    """Return a copy, adjusted over the marked rows that have a p-value."""
    pvalues, family = pvalues.copy(), ~np.isnan(pvalues) & rows
    if adjust not in (None, "none") and family.any():
        from statsmodels.stats.multitest import multipletests

        with np.errstate(divide="ignore"):
            pvalues[family] = multipletests(pvalues[family], method=adjust)[1]
    return pvalues


def adjusted(table: pd.DataFrame, adjust: str | None, rows: Any = True) -> pd.DataFrame:
    """Adjust `pvalue` over the marked rows that have one."""
    if adjust in (None, "none"):
        return table
    unadjusted = table["pvalue"].to_numpy()
    family = ~np.isnan(unadjusted) & rows
    how = f"by the {adjust} method, over {counted(int(family.sum()), 'test')}"
    if adjust in TWO_STAGE:
        how += "; they hold only against alpha = .05, which the first stage uses"
    return with_pvalues(table, adjusted_pvalues(unadjusted, adjust, rows), how, adjust)


def with_pvalues(
    table: pd.DataFrame, pvalues: np.ndarray, how: str, adjust: str | None = None
) -> pd.DataFrame:
    table.attrs["adjust"] = adjust
    table.insert(list(table.columns).index("pvalue"), "pvalue_unadjusted", table["pvalue"])
    table["pvalue"] = pvalues
    table.attrs["notes"].append(f"p-values are adjusted {how}.")
    return table


def unadjusted_note(adjust: str | None) -> list[str]:
    return ["p-values are not adjusted for multiple tests."] if adjust in (None, "none") else []


def others_note(verb: str, factors: Sequence[Factor], used: Iterable[int]) -> list[str]:
    """Say which factors a follow-up sums or averages over."""
    taken = set(used)
    others = [factor.label for axis, factor in enumerate(factors) if axis not in taken]
    return [Caveat.of(f"{verb} over {listing(others, 16, quote=False)}.")] if others else []
