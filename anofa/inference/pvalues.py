"""Tails and quantiles of the large-sample distributions; infinite error df are allowed."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtrit

# Beyond this many df, t and F equal their limits to every digit that scipy gives.
_ENDLESS_DF = 1e12


def chi2_pvalue(statistic: Any, df: Any) -> np.ndarray:
    """Return the upper tail, and NaN where there is nothing to test."""
    return np.where(df > 0, chdtrc(np.where(df > 0, df, 1), np.maximum(statistic, 0)), np.nan)


def f_pvalue(ratio: Any, df: Any, error_df: Any) -> np.ndarray:
    """Return the upper tail of F, and NaN where there is nothing to test."""
    endless = np.isinf(error_df)
    if endless.all():
        return chi2_pvalue(ratio * df, df)
    tail = fdtrc(np.where(df > 0, df, 1), np.where(endless, _ENDLESS_DF, error_df), ratio)
    return np.where(df > 0, tail, np.nan)


def t_quantile(probability: float, df: Any) -> Any:
    return stdtrit(np.minimum(df, _ENDLESS_DF), probability)
