"""Confidence limits for a noncentrality, from which those of every effect size follow."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, chndtrinc, fdtrc, ndtri

from anofa.planning.equations import crossing

# Beyond this, scipy's series are slow, and the root of the statistic is as good as normal.
_LARGE = 1e6
# With more error df, F is chi-square to every digit that matters.
_KNOWN_VARIANCE_DF = 1e9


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
    if not (df > 0 and error_df > 0 and math.isfinite(statistic) and statistic >= 0):
        return math.nan
    if error_df > _KNOWN_VARIANCE_DF:
        if statistic > _LARGE:
            return max(math.sqrt(max(statistic - df + 1, 0)) + ndtri(chance), 0) ** 2
        return 0.0 if chdtrc(df, statistic) >= chance else chndtrinc(statistic, df, 1 - chance)
    if statistic > _LARGE and error_df < statistic / 1e3:  # nearly all the doubt is the variance's
        return statistic * chdtri(error_df, 1 - chance) / error_df
    if fdtrc(df, error_df, statistic / df) >= chance:
        return 0.0
    from scipy.stats import ncf

    return crossing(lambda size: ncf.sf(statistic / df, df, error_df, size), chance)
