"""The odds ratio, risk ratio and risk difference of 2x2 tables, with their limits.

Counts are (strata, 2, 2). A risk is the share of the second column, and the second row is set
against the first. The estimates are Mantel and Haenszel's, which for one stratum are the plain
ones. `z` is the quantile of the limits.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from anofa.fitting.loglinear.leverage import reciprocal
from anofa.frequencies.classical.concordance import Measure

Limits = tuple[float, float]

_FIRST_ROW, _SECOND_ROW = np.array([[1, 1], [0, 0]]), np.array([[0, 0], [1, 1]])
_EVENTS = np.array([[0, 1], [0, 1]])
# scipy's exact interval takes time in proportion to the least margin: 0.1 s at this size.
_MAX_EXACT_MARGIN = 500
# No ratio of counts has a logarithm near this, and its square is still a float.
_FAR_LOG = 100


def odds_ratio_sums(counts: np.ndarray) -> tuple[Measure, Measure]:
    """Return the numerator and the denominator."""
    return (
        _product(counts, _SECOND_ROW * _EVENTS, _FIRST_ROW * (1 - _EVENTS)),
        _product(counts, _FIRST_ROW * _EVENTS, _SECOND_ROW * (1 - _EVENTS)),
    )


def risk_ratio_sums(counts: np.ndarray) -> tuple[Measure, Measure]:
    return (
        _product(counts, _SECOND_ROW * _EVENTS, _FIRST_ROW),
        _product(counts, _FIRST_ROW * _EVENTS, _SECOND_ROW),
    )


def risk_difference(counts: np.ndarray) -> Measure:
    second, first = risk_ratio_sums(counts)
    return second.minus(first).over(_product(counts, _FIRST_ROW, _SECOND_ROW))


def log_limits(ratio: float, variance: float, z: float) -> Limits:
    """`variance` is that of the logarithm."""
    arm = min(z * math.sqrt(variance), _FAR_LOG)
    return ratio * math.exp(-arm), ratio * math.exp(arm)


def log_odds_ratio_variance(counts: np.ndarray) -> float:
    """Robins, Breslow and Greenland's, which for one stratum is Woolf's."""
    from statsmodels.stats.contingency_tables import StratifiedTable

    return float(StratifiedTable(np.moveaxis(_telling(counts), 0, -1)).logodds_pooled_se ** 2)


def log_risk_ratio_variance(counts: np.ndarray) -> float:
    """Greenland and Robins's, which for one stratum is Katz's."""
    (others0, events0), (others1, events1) = np.moveaxis(_telling(counts), 0, -1)
    size0, size1 = others0 + events0, others1 + events1
    terms = (size1 * events1 * others0 + size0 * events0 * others1) / (size0 + size1) ** 2
    above, below = risk_ratio_sums(counts)
    return float(terms.sum()) / (above.value * below.value)


def risk_difference_variance(counts: np.ndarray) -> float:
    """Sato's, which holds for a few large strata and for many small ones."""
    (others0, events0), (others1, events1) = np.moveaxis(_telling(counts), 0, -1)
    size0, size1 = others0 + events0, others1 + events1
    total = size0 + size1
    slope = size1**2 * events0 - size0**2 * events1 + size0 * size1 * (size0 - size1) / 2
    constant = (events1 * others0 + events0 * others1) / (2 * total)
    spread = risk_difference(counts).value * (slope / total**2).sum() + constant.sum()
    return max(float(spread), 0) / float((size0 * size1 / total).sum()) ** 2


def exact_odds_limits(counts: np.ndarray, level: float) -> Limits | None:
    """Return the conditional limits of one table of whole counts, unless it is too large."""
    from scipy.stats.contingency import odds_ratio

    if min(*counts.sum(axis=0), *counts.sum(axis=1)) > _MAX_EXACT_MARGIN:
        return None
    lower, upper = odds_ratio(counts.astype(np.int64)).confidence_interval(level)
    return float(lower), float(upper)


def sato_odds_limits(counts: np.ndarray, z: float) -> Limits:
    """Solve (R - ratio x S)^2 = z^2 x ratio x W, which also works where R or S is 0."""
    (a, b), (c, d) = np.moveaxis(_telling(counts), 0, -1)
    total = a + b + c + d
    spread = float((((b + c + 1) * a * d + (a + d + 1) * b * c) / total**2).sum()) * z**2
    above, below = (part.value for part in odds_ratio_sums(counts))
    larger = above * below + spread / 2 + math.sqrt(spread * (above * below + spread / 4))
    return above**2 / larger, larger / below**2 if below else math.inf


def koopman_limits(counts: np.ndarray, z: float) -> Limits:
    """Return the risk ratios that Pearson's test does not reject, for one table with events."""
    from scipy.optimize import brentq

    sizes, events = counts.sum(axis=1), counts[:, 1]

    def excess(log_ratio: float) -> float:
        # The first row's most likely risk, given the ratio, solves a quadratic.
        ratio = math.exp(log_ratio)
        slope = ratio * (sizes[1] + events[0]) + sizes[0] + events[1]
        root = math.sqrt(max(slope**2 - 4 * ratio * sizes.sum() * events.sum(), 0))
        fit = sizes * np.array([1, ratio]) * 2 * events.sum() / (slope + root)
        precision = reciprocal(fit) + reciprocal(sizes - fit)
        return float((events - fit) ** 2 @ precision) - z**2

    with np.errstate(divide="ignore"):
        centre = float(np.clip(np.diff(np.log(events / sizes))[0], -_FAR_LOG, _FAR_LOG))
    lower = math.exp(brentq(excess, -_FAR_LOG, centre)) if events[1] else 0.0
    return lower, math.exp(brentq(excess, centre, _FAR_LOG)) if events[0] else math.inf


def newcombe_limits(counts: np.ndarray, z: float) -> Limits:
    """Combine the two risks' Wilson intervals, for one table."""
    from statsmodels.stats.proportion import confint_proportions_2indep

    (events0, events1), (size0, size1) = counts[:, 1], counts.sum(axis=1)
    lower, upper = confint_proportions_2indep(
        events1, size1, events0, size0, method="newcomb", alpha=2 * ndtr(-z)
    )
    return float(lower), float(upper)


def standardised(counts: np.ndarray) -> np.ndarray:
    """Return one table with the strata's pooled risks, and sizes that give their variance.

    It has their risk ratio and difference, and stands in where the usual variances break down.
    """
    counts = _telling(counts)
    sizes = counts.sum(axis=2)
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    weights /= weights.sum()
    shares = np.tensordot(weights, counts / sizes[..., None], 1)
    return shares / (weights**2 @ (1 / sizes))[:, None]


def _telling(counts: np.ndarray) -> np.ndarray:
    """Keep the strata that have both rows."""
    return counts[counts.sum(axis=2).min(axis=1) > 0]


def _product(counts: np.ndarray, first: np.ndarray, second: np.ndarray) -> Measure:
    """Sum, over the strata, the product of the totals of two sets of cells over the whole total."""
    one, other, total = ((counts * m).sum(axis=(1, 2), keepdims=True) for m in (first, second, 1))
    terms = one * other * reciprocal(total)
    return Measure(float(terms.sum()), (first * other + second * one - terms) * reciprocal(total))
