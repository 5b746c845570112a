"""Numbers for single cells: adjusted residuals, intervals of counts, and odds ratios."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from anofa.design.terms import Generators
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.leverage import leverages
from anofa.frequencies.fitted import pearson_residuals
from anofa.inference.intervals import clopper_pearson


def residual_columns(table: LogLinear, model: Generators, fit: np.ndarray) -> dict[str, np.ndarray]:
    counts = table.counts[..., 0]
    free = 1 - leverages(table, model, fit[..., None])[..., 0]
    pearson = pearson_residuals(counts, fit)
    # A cell that the model must fit exactly has no residual to test.
    adjusted = pearson / np.sqrt(np.where((fit > 0) & (free > 1e-9), free, np.nan))
    return {
        "observed": counts,
        "fitted": fit,
        "resid_pearson": pearson,
        "resid_adjusted": adjusted,
        "pvalue": 2 * ndtr(-np.abs(adjusted)),
    }


def count_intervals(margin: LogLinear, level: float, difference: bool) -> dict[str, np.ndarray]:
    counts, nobs = margin.counts[..., 0], margin.nobs[0]
    limits = nobs * clopper_pearson(counts, nobs, level)
    if difference:
        limits = np.clip(counts + 2 * (limits - counts), 0, nobs)
    if margin.allowed is not None:
        limits *= margin.allowed
    return {"estimate": counts, "lower": limits[0], "upper": limits[1]}


def local_odds_ratios(margin: LogLinear, level: float) -> dict[str, np.ndarray]:
    """Take the odds ratio of every 2x2 block of neighbours on the last two axes."""

    def corners(table: np.ndarray) -> np.ndarray:
        ends = slice(None, -1), slice(1, None)
        return np.array([table[..., row, column].ravel() for row in ends for column in ends])

    blocks = corners(margin.counts[..., 0])
    a, b, c, d = blocks
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = a * d / (b * c)
        if margin.allowed is not None:
            ratio[~corners(margin.allowed).all(axis=0)] = np.nan
        logged, error = np.log(ratio), np.sqrt((1 / blocks).sum(axis=0))
        z = logged / error
        limits = np.exp(logged + np.outer([-1, 1], error) * ndtri((1 + level) / 2))
    pvalues = 2 * ndtr(-np.abs(z))
    for i in np.flatnonzero(np.isinf(logged)):
        limits[:, i], pvalues[i] = _exact(blocks[:, i].reshape(2, 2), level)
    error[np.isnan(ratio)] = np.nan
    return {
        "estimate": ratio,
        "lower": limits[0],
        "upper": limits[1],
        "log_estimate": logged,
        "log_se": error,
        "pvalue": pvalues,
    }


def _exact(block: np.ndarray, level: float) -> tuple[tuple[float, float], float]:
    from scipy.stats import fisher_exact
    from scipy.stats.contingency import odds_ratio

    if (block != np.rint(block)).any():
        return (0, np.inf), np.nan
    whole = block.astype(np.int64)
    return tuple(odds_ratio(whole).confidence_interval(level)), fisher_exact(whole).pvalue
