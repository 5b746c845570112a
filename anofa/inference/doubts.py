"""Where the data put the default test in doubt, a summary shows the p-value that holds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.errors import listing
from anofa.inference.tables import adjusted_pvalues
from anofa.reporting.attrs import row_key

ALPHA = 0.05


class Doubt(NamedTuple):
    """`reason` is a clause, such as "counts are small", that bears on the marked `rows`.

    `pvalues` are the robust ones, unadjusted, with one for every row of the table; only those of
    the marked rows are read. They are None where they would take too long, or cannot be had;
    the note then gives the `advice`.
    """

    rows: np.ndarray
    reason: str
    pvalues: np.ndarray | None
    advice: str = "fit(robust=True) gives p-values that hold."


def add_doubt(
    table: pd.DataFrame, doubt: Doubt | None, adjust: str | None = None, family: Any = True
) -> None:
    """Add `pvalue_robust`, one note, and the caveat of each row's sentence to a finished table.

    `adjust` and `family` are those that the table's own p-values were adjusted with.
    """
    if doubt is None or not doubt.rows.any():
        return
    names = table.index[doubt.rows]
    opening = f"{doubt.reason[0].upper()}{doubt.reason[1:]}"
    opening += f", so pvalue may be off for {listing(names, 6, quote=False)}."
    caveats = table.attrs.setdefault("caveats", {})
    if doubt.pvalues is None:
        table.attrs["notes"].append(f"{opening} {doubt.advice}")
        for name in names:
            caveats.setdefault(row_key(name), []).append(f"{doubt.reason}, so p may be off")
        return
    default = table["pvalue_unadjusted" if "pvalue_unadjusted" in table else "pvalue"].to_numpy()
    robust = adjusted_pvalues(np.where(doubt.rows, doubt.pvalues, default), adjust, family)
    robust = np.where(doubt.rows, robust, np.nan)
    table.insert(list(table.columns).index("pvalue") + 1, "pvalue_robust", robust)
    changed = ~np.isnan(robust) & ((robust < ALPHA) != (table["pvalue"].to_numpy() < ALPHA))
    verdict = "no verdict at .05 changes"
    if changed.any():
        verdict = f"the verdict at .05 changes for {listing(table.index[changed], 24, False)}"
    table.attrs["notes"].append(
        f"{opening} By pvalue_robust, {verdict}; fit(robust=True) applies it to every test."
    )
    for name in names:
        caveats.setdefault(row_key(name), []).append(doubt.reason)
