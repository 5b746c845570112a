"""p-values and limits that hold for a whole family of normal estimates at once."""

from __future__ import annotations

import math

import numpy as np

from anofa.inference.pvalues import f_pvalue, t_quantile
from anofa.progress import progress


def tukey_pvalues(
    squares: np.ndarray, unadjusted: np.ndarray, levels: int, df: np.ndarray
) -> np.ndarray:
    """Refer each pair's squared t to the range of `levels` means."""
    from scipy.stats import studentized_range

    pvalues = unadjusted * math.comb(levels, 2)
    # Far out in the tail the integral is all rounding error, and Bonferroni's bound is close.
    rows = np.flatnonzero(pvalues > 1e-9) if levels > 2 else np.array([], dtype=int)
    for row in progress(rows, "Tukey", len(rows)):
        tail = studentized_range.sf(math.sqrt(2 * squares[row]), levels, df[row])
        pvalues[row] = min(max(tail, unadjusted[row]), pvalues[row])
    return pvalues


def scheffe_pvalues(
    squares: np.ndarray, unadjusted: np.ndarray, rank: int, df: np.ndarray
) -> np.ndarray:
    return np.where(np.isnan(unadjusted), np.nan, f_pvalue(squares / rank, rank, df))


def simultaneous_quantile(
    adjust: str | None, levels: int, tests: int, df: float
) -> tuple[float, str]:
    """Return the multiple of the standard error in 95% intervals of pairs, and its name."""
    from scipy.stats import f, studentized_range

    if adjust in (None, "none"):
        return t_quantile(0.975, df), "unadjusted"
    if adjust not in ("tukey", "scheffe"):
        return t_quantile(1 - 0.025 / max(tests, 1), df), "Bonferroni"
    if levels == 2:
        return t_quantile(0.975, df), adjust.capitalize()
    if adjust == "tukey":
        return studentized_range.ppf(0.95, levels, df) / math.sqrt(2), "Tukey"
    return math.sqrt((levels - 1) * f.ppf(0.95, levels - 1, min(df, 1e9))), "Scheffe"
