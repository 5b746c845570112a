"""The odds ratios of neighbouring levels of two factors."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from anofa.design.factors import Factor, Names, check_apart, find_axes
from anofa.errors import OptionError
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.analysis import Analysis
from anofa.inference.tables import adjusted, cell_index, labelled, others_note, unadjusted_note


def odds_ratios(
    analysis: Analysis, names: Names | None, by: Names | None, level: float, adjust: str | None
) -> pd.DataFrame:
    factors = analysis.problem.factors
    slices = find_axes(factors, by)
    axes = find_axes(factors, names) or [a for a in range(len(factors)) if a not in slices]
    check_apart(factors, factors=axes, by=slices)
    if len(axes) != 2:
        raise OptionError("Odds ratios need two factors, as in odds_ratios('A*B', by='C').")
    columns = _local_ratios(analysis.on_margin(slices + axes), level)
    index = cell_index([factors[axis] for axis in slices] + [_steps(factors[a]) for a in axes])
    notes = [f"Limits are {100 * level:g}% Woolf intervals, or exact where a cell is empty."]
    notes += others_note("Summed", factors, slices + axes) + unadjusted_note(adjust)
    return adjusted(labelled(columns, index, "Odds ratios", notes), adjust)


def _steps(factor: Factor) -> Factor:
    steps = tuple(f"{first} vs {second}" for first, second in itertools.pairwise(factor.levels))
    return factor._replace(levels=steps)


def _local_ratios(margin: LogLinear, level: float) -> dict[str, np.ndarray]:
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
