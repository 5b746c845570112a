"""Tables of power and sample size, from a family's plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anofa.errors import OptionError, listing
from anofa.inference.tables import labelled
from anofa.planning.equations import checked_array, chi2_power, crossing


class Plan(NamedTuple):
    """How the power of each term depends on the sample size, which must exceed `least`.

    `test` takes (row, noncentrality, nobs, alpha) to the power, where that is not chi-square's.
    `group_sizes` are those of the fitted study's groups, if its design sets any.
    """

    terms: pd.Index
    df: np.ndarray
    noncentrality: Callable[[float], np.ndarray]
    notes: Sequence[str] = ()
    least: float = 0.0
    test: Callable[[int, float, float, float], float] | None = None
    group_sizes: ArrayLike | None = None

    def power(self, row: int, nobs: float, alpha: float) -> float:
        size, df = self.noncentrality(nobs)[row], self.df[row]
        if not df or math.isnan(size):
            return math.nan
        if self.test is None:
            return chi2_power(max(size, 0), df, alpha)
        return self.test(row, max(size, 0), nobs, alpha)


def power_table(plan: Plan, nobs: ArrayLike, alpha: float) -> pd.DataFrame:
    sizes = checked_array("nobs", nobs).ravel()
    if not len(sizes) or sizes.min() <= plan.least:
        raise OptionError(f"nobs must be above {plan.least:g} for this model, not {nobs!r}.")
    rows = range(len(plan.terms))
    columns = {
        "df": np.tile(plan.df, len(sizes)),
        "noncentrality": [plan.noncentrality(size) for size in sizes],
        "power": [[plan.power(row, size, alpha) for row in rows] for size in sizes],
    }
    index, title = plan.terms, f"Power at alpha = {alpha:g}"
    if np.ndim(nobs):
        index = pd.MultiIndex.from_product([np.ravel(nobs), index], names=["nobs", "term"])
    else:
        title += f" and N = {sizes[0]:,.15g}"
    return labelled(columns, index, title, plan.notes)


def sample_size_table(plan: Plan, power: float, alpha: float) -> pd.DataFrame:
    at_large = plan.noncentrality(1e12)

    def needed(row: int) -> float:
        if not plan.df[row] or math.isnan(at_large[row]):
            return math.nan
        if at_large[row] < 0.01:  # no effect but rounding error
            return math.inf
        return crossing(lambda size: plan.power(row, size, alpha), power, plan.least)

    sizes = np.array([needed(row) for row in range(len(plan.terms))])
    notes = list(plan.notes)
    if np.isinf(sizes).any():
        notes.append(f"No effect to detect in {listing(plan.terms[np.isinf(sizes)])}.")
    columns = {"df": plan.df, "nobs": sizes, "nobs_needed": np.ceil(sizes)}
    if plan.group_sizes is not None:
        groups = np.ravel(plan.group_sizes)
        more_columns, more_notes = _by_group(sizes, groups[groups > 0])
        columns, notes = columns | more_columns, notes + more_notes
    title = f"Sample size for power {power:g} at alpha = {alpha:g}"
    return labelled(columns, plan.terms, title, notes)


def _by_group(totals: np.ndarray, groups: np.ndarray) -> tuple[dict[str, np.ndarray], list[str]]:
    """Divide each total among the groups, in the shares on which its power rests."""
    if len(groups) < 2:
        return {}, []
    columns = {"nobs_per_group": np.ceil(totals / len(groups))}
    if np.allclose(groups, groups[0]):
        return columns, [f"nobs_per_group is for {len(groups):,} equal groups."]
    shares = groups / groups.sum()
    columns["smallest_group"] = np.ceil(totals * shares.min())
    columns["largest_group"] = np.ceil(totals * shares.max())
    shown = listing([f"{100 * share:.3g}%" for share in shares], quote=False)
    return columns, [
        f"The {len(groups):,} groups keep their shares of the fitted data ({shown}), so "
        "nobs_per_group is their mean. To plan equal groups, fit a table of equal ones."
    ]
