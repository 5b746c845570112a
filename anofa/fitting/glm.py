"""Poisson and binomial models with a dense design matrix, fitted by Newton's method.

For the models that are not hierarchical tables: covariates, scores, and Type III with zeros.
Responses have a leading batch axis.

With the log and logit links the likelihood is concave, its slope is X'(counts - mean), and its
curvature X'WX, with W the variances. Newton's step solves the one by the other, and is halved until
the likelihood rises, so the fit reaches the maximum from any start. The *decrement*, step times
slope, is the fall in deviance that the step promises; twice that bounds the error that is left.

Only the space of the design matters to a fit, so it is replaced by an orthonormal basis. That
settles the rank once, and keeps the scales of the columns out of the steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from anofa.fitting.boundary import check_program_size, escaping_rows
from anofa.fitting.linalg import column_space, null_space, unit_columns
from anofa.fitting.scale import unit_of
from anofa.progress import progress

# The quadratic cannot be trusted far, so a step takes no predictor over 10 past its present value,
# or past 0 if that is more.
_MAX_STEP = 10.0
# After this many halvings a step is below the rounding error of the predictor.
_MAX_HALVINGS = 40
# A start needs the logarithm of every count, so each is raised by this share of their mean.
_START_SHARE = 0.1
# A decrement below this share of the total is squared rounding error.
_DECREMENT_NOISE = 1e-24
# A step that promises less than this cannot be judged by the likelihood, and does no harm.
_FLAT_SLOPE = 1e-14
# A few roundings of the information's trace. It keeps directions that lead to the boundary
# solvable as their weight vanishes.
_RIDGE = 1e-15
# Floors for a response of all zeros, and a ceiling under exp's overflow at 709.
_LEAST_COUNT = 1e-300
_LEAST_RIDGE = 1e-200
_LARGEST_EXPONENT = 600
# A linear program with fewer unknowns than this is quick however many rows it has.
_FEW_DIRECTIONS = 50


class GlmFit(NamedTuple):
    """`predictor` is on the link scale, without the exposure."""

    predictor: np.ndarray
    fitted: np.ndarray
    deviance: np.ndarray
    converged: bool
    rank: int


def fit_glm(
    design: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    binomial: bool = False,
    tol: float = 1e-10,
    maxiter: int = 200,
) -> GlmFit:
    """Fit `counts` (batch, rows) out of `sizes` trials, or over `sizes` of exposure.

    Estimates on the boundary are approached geometrically, which is enough for the deviance.
    """
    basis = column_space(unit_columns(design))
    counts = np.asarray(counts, dtype=float)
    sizes = np.broadcast_to(sizes, counts.shape)
    unit = unit_of(np.hstack([counts, sizes - counts]) if binomial else counts, axis=1)[:, None]
    counts, sizes = counts / unit, sizes / unit  # which leaves the predictor as it is
    if binomial:
        guess = logit((counts + 0.5) / (sizes + 1))
    else:
        raised = counts + _START_SHARE * counts.mean(axis=1, keepdims=True) + _LEAST_COUNT
        guess = np.log(raised / sizes)
    _, weights = moments(guess, sizes, binomial)
    predictor = _solve(basis, weights, weights * guess)
    waiting = np.arange(len(counts))
    for _ in progress(range(maxiter), "Newton steps"):
        current, observed, size = predictor[waiting], counts[waiting], sizes[waiting]
        residual, weights = residuals(current, observed, size, binomial)
        step = _solve(basis, weights, residual)
        decrement = (residual * step).sum(axis=1)
        predictor[waiting] += step * step_length(current, step, residual, size, binomial)[:, None]
        waiting = waiting[2 * decrement > tol + _DECREMENT_NOISE * observed.sum(axis=1)]
        if not len(waiting):
            break
    fitted, _ = moments(predictor, sizes, binomial)
    deviance = deviance_of(predictor, counts, sizes, binomial) * unit[:, 0]
    return GlmFit(predictor, fitted * unit, deviance, not len(waiting), basis.shape[1])


def moments(
    predictor: np.ndarray, sizes: np.ndarray, binomial: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of the counts."""
    if binomial:
        mean = sizes * expit(predictor)
        return mean, mean * expit(-predictor)
    mean = sizes * np.exp(predictor)
    return mean, mean


def residuals(
    predictor: np.ndarray, counts: np.ndarray, sizes: np.ndarray, binomial: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts less their means, and their variances."""
    mean, variance = moments(predictor, sizes, binomial)
    if not binomial:
        return counts - mean, variance
    # A chance near 1 has lost its digits, so count the failures there.
    return np.where(
        predictor > 0, sizes * expit(-predictor) - (sizes - counts), counts - mean
    ), variance


def deviance_of(
    predictor: np.ndarray, counts: np.ndarray, sizes: np.ndarray, binomial: bool
) -> np.ndarray:
    half = _half_deviance(counts, sizes, log_expit(predictor) if binomial else predictor)
    if binomial:
        half += _half_deviance(sizes - counts, sizes, log_expit(-predictor))
    return np.maximum(2 * half, 0)


def ridged(information: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * np.trace(information, axis1=1, axis2=2) + _LEAST_RIDGE
    return information + ridge[:, None, None] * np.eye(information.shape[1])


def interior_rows(design: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark the rows whose fit stays off the boundary, given those with the least or most counts.

    A row with no successes gains from a lower predictor, and one with no failures from a higher.
    Any other row loses either way, so only directions that leave those rows alone can escape.
    """
    interior = np.ones(len(design), dtype=bool)
    extreme = low | high
    if extreme.any():
        basis = column_space(unit_columns(design))
        free = null_space(basis[~extreme])
        if free.shape[1] >= _FEW_DIRECTIONS:
            check_program_size(int(extreme.sum()), free.shape[1])
        directions = (basis[extreme] @ free) * np.where(low, 1, -1)[extreme, None]
        interior[extreme] = ~escaping_rows(directions)
    return interior


def matrix_rank(design: np.ndarray) -> int:
    """Return the rank that `fit_glm` would find."""
    return column_space(unit_columns(design)).shape[1]


def _half_deviance(counts: np.ndarray, sizes: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
    # Taken from the logarithm, since a fit can underflow where the count is not zero.
    gaps = np.log(np.where(counts > 0, counts / np.where(sizes > 0, sizes, 1), 1)) - log_rate
    return (counts * gaps - (counts - sizes * np.exp(log_rate))).sum(axis=1)


def _solve(basis: np.ndarray, weights: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return X (X'WX)^-1 X' residual, for each response of the batch."""
    return (
        np.linalg.solve(
            ridged((basis.T * weights[:, None, :]) @ basis), (residual @ basis)[:, :, None]
        )[:, :, 0]
        @ basis.T
    )


def step_length(
    predictor: np.ndarray, step: np.ndarray, residual: np.ndarray, sizes: np.ndarray, binomial: bool
) -> np.ndarray:
    """Halve each step until the likelihood rises.

    The rise is the step's slope less what curvature takes back. Each is computed by itself, so a
    tiny rise is not lost in the difference of two large likelihoods.
    """
    slope = (residual * step).sum(axis=1)
    if binomial:  # the likelihood is symmetric, so work on the side where the chance is small
        step, predictor = np.where(predictor > 0, -step, step), -np.abs(predictor)
    rate = expit(predictor) if binomial else np.exp(predictor)
    rise = (step / (_MAX_STEP + np.maximum(-predictor, 0))).max(axis=1)
    length = 1 / np.maximum(rise, 1)
    log_rate = log_expit(predictor) if binomial else predictor
    for _ in range(_MAX_HALVINGS):
        change = length[:, None] * step
        far = np.exp(np.minimum(log_rate + change, _LARGEST_EXPONENT))
        growth = np.where(change < 1, rate * np.expm1(np.minimum(change, 1)), far - rate)
        curvature = (np.log1p(growth) if binomial else growth) - rate * change
        better = length * slope >= (sizes * curvature).sum(axis=1)
        if (better | (slope < _FLAT_SLOPE)).all():
            break
        length = np.where(better, length, length / 2)
    return length
