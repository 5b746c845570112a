"""The classical chi-square statistics, for a batch of tables at once.

scipy and statsmodels have most of them for one table with no empty row. These also serve simulated
tables, thousands at a time and with empty rows and strata. Each returns the statistics and their
df. Stratified counts are (batch, strata, rows, columns), and paired ones (batch, levels, levels).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anofa.fitting.loglinear.leverage import reciprocal

# An eigenvalue of a correlation matrix below this is the rounding error of zero.
_NO_VARIANCE = 1e-10
# Cochran's rule: no expected count under 1, and less than a fifth under 5.
_SMALL, _TINY, _MOST_SMALL = 5, 1, 0.2


class Statistic(NamedTuple):
    value: np.ndarray
    df: np.ndarray


def independent_fit(counts: np.ndarray) -> np.ndarray:
    """Return the expected counts of the tables on the last two axes."""
    rows, columns = counts.sum(axis=-1, keepdims=True), counts.sum(axis=-2, keepdims=True)
    return rows * columns * reciprocal(rows.sum(axis=-2, keepdims=True))


def is_sparse(expected: np.ndarray) -> bool:
    """Say whether chi-square is in doubt, from the expected counts of the cells that can occur."""
    possible = expected[expected > 0]
    if not possible.size:
        return False
    return bool(possible.min() < _TINY or np.mean(possible < _SMALL) >= _MOST_SMALL)


def yates(counts: np.ndarray) -> Statistic:
    """As in R, the correction takes no deviation past zero."""
    fit = independent_fit(counts)
    deviations = np.maximum(np.abs(counts - fit) - 0.5, 0)
    value = (deviations**2 * reciprocal(fit)).sum(axis=(1, 2, 3))
    return Statistic(value, fit.all(axis=(1, 2, 3)).astype(int))


def mantel_haenszel(counts: np.ndarray, conditional: bool = True) -> Statistic:
    """Test the deviations from independence, summed over strata: general association.

    Without `conditional`, the variance is the multinomial's and not the hypergeometric's.
    """
    batch, strata, rows, columns = counts.shape
    deviations = (counts - independent_fit(counts)).sum(axis=1)[:, 1:, 1:]
    first, second = (_spread(counts.sum(axis=axis))[..., 1:, 1:] for axis in (3, 2))
    first = first * _per_observation(counts, conditional)[..., None, None]
    products = first.reshape(batch, strata, -1).swapaxes(1, 2) @ second.reshape(batch, strata, -1)
    products = products.reshape(batch, rows - 1, rows - 1, columns - 1, columns - 1)
    size = (rows - 1) * (columns - 1)
    covariance = products.swapaxes(2, 3).reshape(batch, size, size)
    return _quadratic_form(deviations.reshape(batch, size), covariance)


def linear_by_linear(
    counts: np.ndarray, row_scores: np.ndarray, column_scores: np.ndarray, conditional: bool = True
) -> Statistic:
    """Return (N - 1) r squared; with strata, Mantel's statistic of correlation."""
    deviation, first, second = _score_moments(counts, row_scores, column_scores)
    variance = (first * second * _per_observation(counts, conditional)).sum(axis=1)
    return Statistic(deviation**2 * reciprocal(variance), (variance > 0).astype(int))


def score_correlation(
    counts: np.ndarray, row_scores: np.ndarray, column_scores: np.ndarray
) -> float:
    """Return Pearson's r of the scores in one table, each taken from the mean of its stratum."""
    deviation, first, second = _score_moments(counts[None], row_scores, column_scores)
    spread = first.sum() * second.sum()
    return float(deviation[0] / np.sqrt(spread)) if spread > 0 else np.nan


def _score_moments(
    counts: np.ndarray, row_scores: np.ndarray, column_scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores' sum of products over all strata, and their sums of squares in each."""
    deviation = (counts - independent_fit(counts)).sum(axis=1) @ column_scores @ row_scores
    first = _sum_of_squares(counts.sum(axis=3), row_scores)
    return deviation, first, _sum_of_squares(counts.sum(axis=2), column_scores)


def breslow_day(counts: np.ndarray) -> Statistic:
    """Test the 2x2 tables against Mantel and Haenszel's odds ratio, without Tarone's term."""
    a, b, c, d = np.moveaxis(counts.reshape(*counts.shape[:2], 4), -1, 0)
    row, column, total = a + b, a + c, a + b + c + d
    above, below = ((x * reciprocal(total)).sum(axis=1, keepdims=True) for x in (a * d, b * c))
    telling = (row * (c + d) * column * (b + d) > 0) & (above * below > 0)
    ratio = above * reciprocal(below)
    # The first cell that gives a stratum's margins this odds ratio solves a quadratic.
    slope, constant = d - a + ratio * (row + column), ratio * row * column
    root = np.sqrt(np.maximum(slope**2 + 4 * (1 - ratio) * constant, 0))
    gap = a - 2 * constant * reciprocal(slope + root)
    precision = sum(map(reciprocal, (a - gap, b + gap, c + gap, d - gap)))
    value = np.where(telling, gap**2 * precision, 0).sum(axis=1)
    return Statistic(value, np.maximum(telling.sum(axis=1) - 1, 0))


def bowker(counts: np.ndarray) -> Statistic:
    """Test symmetry. Two levels that nobody moves between have no df."""
    first, second = np.triu_indices(counts.shape[1], 1)
    up, down = counts[:, first, second], counts[:, second, first]
    value = ((up - down) ** 2 * reciprocal(up + down)).sum(axis=1)
    return Statistic(value, np.count_nonzero(up + down, axis=1))


def stuart_maxwell(counts: np.ndarray) -> Statistic:
    """Test that the two margins are equal."""
    identity = np.eye(counts.shape[1])
    moves = counts * (1 - identity)
    both_ways = moves + moves.swapaxes(1, 2)
    covariance = identity * both_ways.sum(axis=2, keepdims=True) - both_ways
    return _quadratic_form(moves.sum(axis=2) - moves.sum(axis=1), covariance)


def _per_observation(counts: np.ndarray, conditional: bool) -> np.ndarray:
    """Return 1 / (n - 1) or 1 / n for each stratum; a fractional n under 2 counts as half."""
    sizes = counts.sum(axis=(2, 3))
    return reciprocal(np.maximum(sizes - 1, sizes / 2) if conditional else sizes)


def _spread(totals: np.ndarray) -> np.ndarray:
    """Return the sums of squares and products of the levels' indicators."""
    size = totals.sum(axis=-1)[..., None, None]
    identity = np.eye(totals.shape[-1])
    return totals[..., None] * (identity * size - totals[..., None, :]) * reciprocal(size)


def _sum_of_squares(totals: np.ndarray, scores: np.ndarray) -> np.ndarray:
    # From differences, so that it is exactly 0 where only one score occurs.
    between = ((totals @ np.subtract.outer(scores, scores) ** 2) * totals).sum(axis=-1)
    return between * reciprocal(2 * totals.sum(axis=-1))


def _quadratic_form(deviations: np.ndarray, covariance: np.ndarray) -> Statistic:
    """Return d' V^- d, with the rank of V as its df."""
    scale = reciprocal(np.sqrt(np.einsum("bii->bi", covariance)))
    variances, directions = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
    parts = np.einsum("bi,bij->bj", deviations * scale, directions) ** 2
    varies = variances > _NO_VARIANCE
    return Statistic((parts * reciprocal(variances * varies)).sum(axis=1), varies.sum(axis=1))
