"""Newton's method for a log-linear model that is known only by a map into its space.

Each Newton step is a weighted least-squares problem, solved by conjugate gradients on tables, so
no design matrix is built. The Newton decrement estimates the error left in the deviance.

The fit is held as its logarithm: a Type III null model can give an occupied cell exp(-1000).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from anofa.fitting.loglinear.margins import TINY, flat, inner, total
from anofa.progress import progress

# (residual, fitted, their places in the batch) -> a change of log(fitted) that stays in the
# model. It must be linear, symmetric and positive semi-definite in the residual.
Preconditioner = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_MAX_RISE = 10.0
_MAX_GRADIENT_STEPS = 5000


def newton(
    counts: np.ndarray, start: np.ndarray, into_model: Preconditioner, tol: float, maxiter: int
) -> tuple[np.ndarray, np.ndarray]:
    """From logs of a start, return logs of the fitted tables, and which of them converged."""
    result, nobs = start.copy(), total(counts)
    converged = np.zeros(counts.shape[-1], dtype=bool)
    which, logs = np.arange(counts.shape[-1]), start
    for _ in progress(range(maxiter), "Newton steps"):
        fitted = np.exp(logs)
        step, solved = _step(counts, fitted, into_model, which, tol)
        step *= logs > -np.inf
        decrement = inner(step, counts - fitted)
        length = _line_search(counts - fitted, fitted, logs, step)
        logs = logs + length * step
        done = solved & (2 * decrement < tol + 1e-26 * nobs[which])
        result[..., which], converged[which] = logs, done
        going = ~done & (length > 0)
        if not going.any():
            break
        if not going.all():
            which = which[going]
            counts, logs = (np.ascontiguousarray(a[..., going]) for a in (counts, logs))
    return result + np.log((nobs + TINY) / (total(np.exp(result)) + TINY)), converged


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
    # The same problem, with a trace of weight on occupied cells whose fit has all but vanished.
    weights = np.maximum(fitted, 1e-9 * np.minimum(counts, 1))
    step, decrement = np.zeros(fitted.shape), np.zeros(len(which))
    direction = into_model(residual, fitted, which)
    size = inner(residual, direction)
    noise = 1e-28 * nobs + 1e-22 * size
    active = size > noise
    for _ in range(min(20 + 10 * len(cells), _MAX_GRADIENT_STEPS)):
        if not active.any():
            break
        weighted = weights * direction
        length = active * size / (inner(direction, weighted) + TINY)
        step += length * direction
        residual -= length * weighted
        decrement += length * size
        steepest = into_model(residual, fitted, which)
        size, last = inner(residual, steepest), size
        # What is left of the decrement is at most `size` over the smallest curvature.
        active &= (size > noise) & (size * unevenness > 0.01 * np.maximum(decrement, tol))
        direction = steepest + np.where(active, size, 0) / np.where(active, last, 1) * direction
    return step, ~active


def _line_search(
    residual: np.ndarray, fitted: np.ndarray, logs: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Halve each step until the likelihood rises; the length is 0 where it never does."""
    rise = flat(step / (_MAX_RISE + np.maximum(-logs, 0))).max(axis=0)
    length, slope = 1 / np.maximum(rise, 1), inner(residual, step)
    for _ in range(40):
        change = length * step
        # Near the optimum expm1(x) - x rounds to zero, which rightly accepts the step.
        near = fitted * np.expm1(np.minimum(change, 1))
        growth = np.where(change < 1, near, np.exp(logs + change) - fitted)
        better = length * slope > total(growth - fitted * change)
        if (better | (slope <= 0)).all():
            break
        length = np.where(better, length, length / 2)
    return length * better
