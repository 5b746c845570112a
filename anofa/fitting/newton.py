"""Newton's method for a log-linear model that is known only by a map into its space.

Each Newton step is a weighted least-squares problem, solved by conjugate gradients on tables, so
no design matrix is built. The Newton decrement estimates the error left in the deviance.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from anofa.fitting.margins import TINY, flat, inner, total
from anofa.progress import progress

# (residual, fitted, their places in the batch) -> a change of log(fitted) that stays in the
# model. It must be linear, symmetric and positive semi-definite in the residual.
Preconditioner = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_MAX_LOG_STEP = 10.0
_MAX_GRADIENT_STEPS = 5000


def newton(
    counts: np.ndarray, start: np.ndarray, into_model: Preconditioner, tol: float, maxiter: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted tables, and which of them converged."""
    result, nobs = start.copy(), total(counts)
    converged = np.zeros(counts.shape[-1], dtype=bool)
    which, fitted = np.arange(counts.shape[-1]), start
    for _ in progress(range(maxiter), "Newton steps"):
        step, solved = _step(counts, fitted, into_model, which, tol)
        decrement = inner(step, fitted * step)
        fitted, moved = _line_search(counts, fitted, step)
        done = solved & (2 * decrement < tol + 1e-26 * total(counts))
        result[..., which], converged[which] = fitted, done
        going = ~done & moved
        if not going.any():
            break
        if not going.all():
            which = which[going]
            counts, fitted = (np.ascontiguousarray(a[..., going]) for a in (counts, fitted))
    return result * nobs / (total(result) + TINY), converged


def _step(
    counts: np.ndarray,
    fitted: np.ndarray,
    into_model: Preconditioner,
    which: np.ndarray,
    tol: float,
) -> tuple[np.ndarray, np.ndarray]:
    nobs, cells = total(counts), flat(fitted)
    least = np.maximum(cells.min(0, initial=np.inf, where=cells > 0), tol)
    unevenness = np.maximum(nobs / len(cells) / least, 1)
    residual = counts - fitted
    step, decrement = np.zeros(fitted.shape), np.zeros(len(which))
    direction = into_model(residual, fitted, which)
    size = inner(residual, direction)
    noise = 1e-28 * nobs + 1e-22 * size
    active = size > noise
    for _ in range(min(20 + 10 * len(cells), _MAX_GRADIENT_STEPS)):
        if not active.any():
            break
        weighted = fitted * direction
        length = active * size / (inner(direction, weighted) + TINY)
        step += length * direction
        residual -= length * weighted
        decrement += length * size
        steepest = into_model(residual, fitted, which)
        size, last = inner(residual, steepest), size
        # What is left of the decrement is at most `size` over the smallest curvature.
        active &= (size > noise) & (size * unevenness > 0.01 * np.maximum(decrement, tol))
        direction = steepest + np.where(active, size, 0) / np.where(active, last, 1) * direction
    return step * (fitted > 0), ~active


def _line_search(
    counts: np.ndarray, fitted: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve the step until the likelihood rises; also say where it did."""
    length = np.minimum(1, _MAX_LOG_STEP / (np.abs(flat(step)).max(0) + TINY))
    slope = inner(counts - fitted, step)
    for _ in range(30):
        change = length * step
        # Near the optimum expm1(x) - x rounds to zero, which rightly accepts the step.
        better = length * slope > inner(fitted, np.expm1(change) - change)
        if (better | (slope <= 0)).all():
            break
        length = np.where(better, length, length / 2)
    return fitted * np.exp(better * change), better
