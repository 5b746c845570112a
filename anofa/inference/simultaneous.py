"""p-values and limits that hold for a whole family of normal estimates at once.

Each row is referred with its own df, which turns Tukey's method into Games and Howell's where the
rows have Welch's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import fdtri, ndtri

from anofa.inference.pvalues import f_pvalue, t_quantile
from anofa.progress import progress

# With this many directions, a p-value of up to 20 comparisons is right to about 1e-4.
_DIRECTIONS_LOG2 = 16
_FEWEST_DIRECTIONS_LOG2 = 12
_MOST_ENTRIES = 1 << 23
_BINS = 1000
# A quantile is smooth in 1 / df, so past this many df it is interpolated between that many.
_MOST_QUANTILES = 12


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


class LargestT:
    """The distribution of the largest |t| among estimates with a given covariance: Dunnett's.

    Standardized estimates are L z, for a root L of their correlations and q independent normals z.
    Write z as a length times a direction u. Then the largest |t| is m(u) = max |L u| times the root
    of q F(q, df), so its tail is an average of F tails over evenly spread directions. The same
    average for a single t has a known answer, and dividing by it removes most of the error.
    """

    def __init__(self, covariance: np.ndarray) -> None:
        from scipy.stats import qmc

        used = np.flatnonzero(covariance.diagonal() > 0)
        self.count = len(used)
        if self.count < 2:
            return
        errors = np.sqrt(covariance.diagonal()[used])
        correlations = covariance[np.ix_(used, used)] / np.outer(errors, errors)
        values, vectors = np.linalg.eigh(correlations)
        # The symmetric root does not depend on which eigenvectors a tie happens to give.
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        affordable = max(int(math.log2(_MOST_ENTRIES / self.count)), _FEWEST_DIRECTIONS_LOG2)
        points = qmc.Sobol(self.count, seed=0).random_base2(min(affordable, _DIRECTIONS_LOG2))
        normals = ndtri(np.clip(points, 1e-12, 1 - 1e-12))
        reach = np.abs(normals @ root) / np.linalg.norm(normals, axis=1, keepdims=True)
        self._largest, self._single = _binned(reach.max(axis=1)), _binned(reach.ravel())

    def tail(self, square: float, df: float) -> float:
        """Return the chance that the largest squared t exceeds `square`."""
        alone = float(f_pvalue(square, np.array(1), df))
        if self.count < 2 or math.isnan(alone):
            return alone
        largest, single = (
            shares @ f_pvalue(square / (self.count * reach**2), np.array(self.count), df)
            for reach, shares in (self._largest, self._single)
        )
        times = min(max(largest / single, 1), self.count) if single > 0 else self.count
        return min(alone * times, 1.0)

    def quantile(self, alpha: float, df: float) -> float:
        from scipy.optimize import brentq

        least, most = (t_quantile(1 - alpha / 2 / tests, df) for tests in (1, max(self.count, 1)))
        return brentq(lambda t: self.tail(t * t, df) - alpha, 0.99 * least, 1.01 * most, xtol=1e-7)


def dunnett_pvalues(
    squares: np.ndarray, unadjusted: np.ndarray, families: Sequence[LargestT], df: np.ndarray
) -> np.ndarray:
    """Adjust rows that come in equal runs, one for each family."""
    pvalues, each = unadjusted.copy(), len(squares) // len(families)
    for row in np.flatnonzero(~np.isnan(unadjusted)):
        pvalues[row] = max(families[row // each].tail(squares[row], df[row]), unadjusted[row])
    return pvalues


def limit_multiples(
    adjust: str | None, levels: int, tests: int, df: np.ndarray, families: Sequence[LargestT]
) -> tuple[np.ndarray, str]:
    """Return each row's multiple of the standard error in 95% intervals of pairs, and a name."""
    if adjust in (None, "none"):
        return t_quantile(0.975, df), "unadjusted"
    if adjust not in ("tukey", "scheffe", "dunnett"):
        return t_quantile(1 - 0.025 / max(tests, 1), df), "Bonferroni"
    if levels == 2:
        return t_quantile(0.975, df), adjust.capitalize()
    if adjust == "scheffe":
        return np.sqrt((levels - 1) * fdtri(levels - 1, np.minimum(df, 1e9), 0.95)), "Scheffe"
    if adjust == "tukey":
        from scipy.stats import studentized_range

        ranges = _for_each_df(lambda own: studentized_range.ppf(0.95, levels, own), df)
        return ranges / math.sqrt(2), "Tukey"
    runs = zip(families, np.split(df, len(families)), strict=True)
    multiples = [_for_each_df(partial(family.quantile, 0.05), own) for family, own in runs]
    return np.concatenate(multiples), "Dunnett"


def _for_each_df(quantile: Callable[[float], float], df: np.ndarray) -> np.ndarray:
    known, values = df > 0, np.full(len(df), np.nan)
    distinct, place = np.unique(df[known], return_inverse=True)
    if len(distinct) <= _MOST_QUANTILES or not np.isfinite(distinct).all():
        values[known] = np.array([quantile(own) for own in distinct])[place]
        return values
    logarithm = np.polynomial.Chebyshev.interpolate(
        lambda inverses: np.log([quantile(1 / inverse) for inverse in inverses]),
        _MOST_QUANTILES - 1,
        # A little wider, since the df may differ by no more than rounding.
        [0.999 / distinct[-1], 1.001 / distinct[0]],
    )
    values[known] = np.exp(logarithm(1 / df[known]))
    return values


def _binned(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the share of the values, which lie from 0 to 1, in each narrow bin."""
    bins = (values * _BINS).astype(int)
    counts, totals = np.bincount(bins), np.bincount(bins, values)
    held = totals > 0
    return totals[held] / counts[held], counts[held] / len(values)
