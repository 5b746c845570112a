"""Confidence limits for a noncentrality, from which those of every effect size follow."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from anofa.planning.equations import crossing

# Beyond this, scipy's series are slow, and the root of the statistic is as good as normal.
_LARGE = 1e6


def noncentrality_limits(
    statistic: ArrayLike, df: ArrayLike, level: float, error_df: ArrayLike = math.inf
) -> np.ndarray:
    """Return (lower, upper): the values that put the statistic in either tail, or else 0.

    `statistic` is a chi-square; or, with finite `error_df`, df times F.
    """
    tail = (1 - level) / 2
    rows = np.broadcast(statistic, df, error_df)
    limits = [[_solve(x, q, nu, chance) for chance in (tail, 1 - tail)] for x, q, nu in rows]
    return np.moveaxis(np.reshape(limits, (*rows.shape, 2)), -1, 0)


def _solve(statistic: float, df: float, error_df: float, chance: float) -> float:
    """Return the noncentrality under which the statistic is exceeded with this chance."""
    from scipy.stats import chi2, f, ncf, ncx2, norm

    if not (df > 0 and error_df > 0 and math.isfinite(statistic) and statistic >= 0):
        return math.nan
    known_variance = error_df > 1e9
    if statistic > _LARGE and known_variance:
        return max(math.sqrt(max(statistic - df + 1, 0)) + norm.ppf(chance), 0) ** 2
    if statistic > _LARGE and error_df < statistic / 1e3:  # nearly all the doubt is the variance's
        return statistic * chi2.ppf(chance, error_df) / error_df

    def exceeded(size: float) -> float:
        if known_variance:
            return ncx2.sf(statistic, df, size)
        return ncf.sf(statistic / df, df, error_df, size)

    central = chi2.sf(statistic, df) if known_variance else f.sf(statistic / df, df, error_df)
    return 0.0 if central >= chance else crossing(exceeded, chance)
