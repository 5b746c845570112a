"""Tests that some estimates are all zero, with the groups' covariances pooled or kept apart.

A hypothesis is a stack of matrices of weights on the coordinates of `Measures`. The matrices are
orthonormal, so with independent measures of variance 1 the estimates would have that variance too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anofa.errors import LimitError
from anofa.fitting.linalg import NEGLIGIBLE
from anofa.inference.pvalues.distributions import f_pvalue
from anofa.inference.tables import Columns
from anofa.means.linear.sandwich import welch_james
from anofa.means.repeated.measures import Measures

# A covariance whose eigenvalues differ by more than this factor cannot be inverted.
_SINGULAR = 1e-12
# Subjects times df: the scores then take 800 MB.
_MOST_SCORES = 100_000_000


class FTest(NamedTuple):
    """An F ratio and the df of the distribution that it is referred to."""

    ratio: float = math.nan
    df_num: float = math.nan
    df_den: float = math.nan

    @property
    def pvalue(self) -> float:
        return float(f_pvalue(self.ratio, np.array(self.df_num), self.df_den))


class Spread(NamedTuple):
    """Under the null, a sum of squares has the mean `total`, and the shape of chi-square on `df`.

    `total` is itself estimated, with `total_df`.
    """

    total: float = math.nan
    df: float = math.nan
    total_df: float = math.nan

    def test(self, sum_sq: float) -> FTest:
        return FTest(sum_sq / self.total, self.df, self.total_df)


def crossed(between: np.ndarray, width: int) -> np.ndarray:
    """Return the hypothesis that some combinations of the coordinates are zero in every measure."""
    return np.kron(between, np.eye(width)).reshape(len(between) * width, between.shape[1], width)


def within_span(weights: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the combinations of measures that a hypothesis uses."""
    rows = weights.reshape(-1, weights.shape[2])
    _, values, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[values > NEGLIGIBLE].T


def is_singular(covariance: np.ndarray, noise: float) -> bool:
    values = np.linalg.eigvalsh(covariance)
    return bool(values[0] <= max(_SINGULAR * values[-1], noise**2))


def pooled_tests(fit: Measures, weights: np.ndarray) -> tuple[FTest, FTest]:
    """Return Wald's F on the subjects' df, and the test that allows for estimating a covariance.

    They are the same where the hypothesis uses one combination of the measures. If the covariance
    is singular there is no Wald test, and the second is Greenhouse and Geisser's.
    """
    if not len(weights):
        return FTest(), FTest()
    df, estimates, covariance = len(weights), fit.estimate(weights), fit.pooled_covariance(weights)
    if covariance.trace() <= df * fit.noise**2:
        return FTest(), FTest()
    span = within_span(weights)
    width = min(span.shape[1], df)
    if is_singular(covariance, fit.noise) or width > fit.error_df:
        effective = width * fit.combined(span).epsilons[0]
        spread = Spread(covariance.trace(), effective * df / width, effective * fit.error_df)
        return FTest(), spread.test(estimates @ estimates)
    wald = estimates @ np.linalg.solve(covariance, estimates)
    plain = FTest(wald / df, df, fit.error_df)
    return plain, _hotelling(wald / fit.error_df, width, df / width, fit.error_df)


def partial_eta2(fit: Measures, weights: np.ndarray) -> float:
    """Hold the sum of squares against the error of the combinations of measures that it uses."""
    if not len(weights):
        return math.nan
    sum_sq = np.sum(fit.estimate(weights) ** 2)
    variance = np.sum((weights @ fit.root.T) ** 2) / len(weights)
    if variance <= fit.noise**2:
        return math.nan
    width = 1 if len(weights) == 1 else min(within_span(weights).shape[1], len(weights))
    return float(sum_sq / (sum_sq + variance * width * fit.error_df))


def standard_error(fit: Measures, weights: np.ndarray, robust: bool) -> tuple[float, float]:
    """Return the error of one estimate, and its df; an error that is only rounding is 0."""
    if not robust:
        error = float(np.linalg.norm(weights[0] @ fit.root.T))
        return (error if error > fit.noise else 0.0), fit.error_df
    parts = np.bincount(fit.groups, robust_scores(fit, weights)[:, 0] ** 2)
    error = math.sqrt(parts.sum())
    if error <= fit.noise:
        return 0.0, fit.error_df
    if not fit.has_group_means_only:
        return error, fit.error_df
    return error, 1 / np.sum((parts / parts.sum()) ** 2 / (np.bincount(fit.groups) - 1))


def _hotelling(trace: float, width: int, between: float, error_df: int) -> FTest:
    """Turn the Hotelling-Lawley trace into F, which is exact if `width` or `between` is 1."""
    df, fewer, spare = width * between, min(width, between), error_df - width - 1
    if fewer == 1 or spare <= 2:  # Pillai and Samson
        df_den = fewer * spare + 2
        return FTest(trace * df_den / (fewer * df), df, df_den) if df_den > 0 else FTest()
    shape = (width + spare) * (between + spare) / ((spare + 1) * (spare - 2))  # McKeon
    df_den = 4 + (df + 2) / (shape - 1)
    return FTest(trace * df_den * spare / (df * (df_den - 2)), df, df_den)


def robust_test(fit: Measures, weights: np.ndarray) -> FTest:
    """Test with each group's own covariance.

    One combination of the measures is an ordinary response, with Welch and James's test or HC3.
    Johansen's extension of that test inverts each small group's covariance, and rejects up to a
    fifth of true nulls in groups of ten; so several combinations get the ANOVA-type statistic.
    """
    if not len(weights):
        return FTest()
    estimates, span = fit.estimate(weights), within_span(weights)
    if len(weights) > 1 and span.shape[1] > 1:
        return robust_spread(fit, weights).test(estimates @ estimates)
    df, scores = len(weights), robust_scores(fit, weights)
    covariance = scores.T @ scores
    if is_singular(covariance, fit.noise):
        return FTest()
    if not fit.has_group_means_only:
        return FTest(estimates @ np.linalg.solve(covariance, estimates) / df, df, fit.error_df)
    # The scores of a group are all multiples of one row, so its leading direction holds them all.
    influence = np.array([_leading(scores[members]) for members in fit.members])
    sizes = np.bincount(fit.groups)
    ratio, df_den = welch_james(influence, np.ones(len(sizes)), sizes - 1, estimates)
    return FTest(ratio, df, df_den)


def _leading(rows: np.ndarray) -> np.ndarray:
    _, values, directions = np.linalg.svd(rows, full_matrices=False)
    return values[0] * directions[0]


def robust_scores(fit: Measures, weights: np.ndarray) -> np.ndarray:
    """Return rows whose cross-product is the covariance of the estimates: Welch's, or else HC3."""
    return _scores(fit, weights, 0.5 if fit.has_group_means_only else 1)


def robust_spread(fit: Measures, weights: np.ndarray) -> Spread:
    """Match two moments of the sum of squares (Box), and two of its estimated mean (Welch).

    With V the sum of the groups' parts of the covariance, `df` is tr(V)^2 / tr(V^2). Both traces
    are freed of the bias that each group's sampling error gives them, so for one group this is
    Huynh and Feldt's. `total_df` is Satterthwaite's as it stands: freed of bias too, it would let
    groups of ten reject up to 6.7% of true nulls.
    """
    scores = _scores(fit, weights, 0.5)
    total = float(np.sum(scores**2))
    if total <= len(weights) * fit.noise**2:
        return Spread()
    scores /= math.sqrt(total)
    parts = [scores[members] for members in fit.members]
    squared = np.array([np.sum(part**2) ** 2 for part in parts])
    of_square = np.array([_trace_of_square(part) for part in parts])
    df = _group_dfs(fit, weights)
    known = df > 1.5  # the residuals of two subjects say nothing of their covariance's shape
    factor = df / np.where(known, (df - 1) * (df + 2), 1)
    true_squared = np.where(known, factor * ((df + 1) * squared - 2 * of_square), squared)
    true_of_square = np.where(known, factor * (df * of_square - squared), of_square)
    # As epsilon is at most 1, no group's part is more even than a multiple of the identity.
    rank = min(len(weights), within_span(weights).shape[1] if fit.has_group_means_only else np.inf)
    true_of_square = np.maximum(true_of_square, true_squared / rank)
    top = 1 + np.sum(true_squared - squared)
    bottom = _trace_of_square(scores) + np.sum(true_of_square - of_square)
    df_num = np.clip(top / bottom, 1, len(weights))
    return Spread(total, float(df_num), 1 / np.sum(of_square / df))


def _scores(fit: Measures, weights: np.ndarray, power: float) -> np.ndarray:
    if fit.subjects * len(weights) > _MOST_SCORES:
        raise LimitError.of(
            "A robust test of {count:,} df on {subjects:,} subjects is too large. Merge levels, "
            "or use `robust=False`.",
            count=len(weights),
            subjects=fit.subjects,
        )
    return fit.scores(weights) / (fit.freedom**power)[:, None]


def _trace_of_square(rows: np.ndarray) -> float:
    product = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
    return float(np.sum(product**2))


def _group_dfs(fit: Measures, weights: np.ndarray) -> np.ndarray:
    """Return each group's size less 1; it is less still if a covariate lets a few count most."""
    say = np.einsum("hab,hcb->ac", weights, weights)
    say = ((fit.basis @ say) * fit.basis).sum(axis=1)
    say = np.maximum(say, NEGLIGIBLE**2 * say.max())
    free = np.bincount(fit.groups, say * fit.freedom)
    return free * np.bincount(fit.groups, say) / np.bincount(fit.groups, say**2)


def test_columns(tests: Sequence[FTest]) -> Columns:
    ratio, df_num, df_den = np.array(tests).reshape(-1, 3).T
    return {
        "F": ratio,
        "df_num": df_num,
        "df_den": df_den,
        "pvalue": f_pvalue(ratio, df_num, df_den),
    }


def divided(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
