"""Newton's method for a log-linear model that is known only by a map into its space.

Newton's step is the change of log(fit), within the model, that solves a weighted least-squares
problem: regress (counts - fit) / fit on the model, with the fit as weights. Conjugate gradients
solve it on tables, with no design matrix. All they need is a *preconditioner*, which turns
residuals into a rough step that stays in the model. A better one only saves iterations. For
batches of small tables, `stacked` solves the same problem directly.

The *decrement*, step . (counts - fit), is the fall in deviance that the step would bring if the
likelihood were quadratic. Near the maximum it is, so the decrement is the error that is left. Where
the fit creeps to the boundary, each step divides those cells by e, and the error is twice the
decrement. So we stop when twice the decrement is below the tolerance.

The fit is held as its logarithm: a Type III null model can give an occupied cell exp(-1000).
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from anofa.fitting.loglinear.margins import TINY, flat, inner, total
from anofa.progress import progress

# (residual, fitted, their places in the batch) -> a change of log(fitted) that stays in the
# model. It must be linear, symmetric and positive semi-definite in the residual.
Preconditioner = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
# (counts, fitted, their places in the batch) -> Newton's step, and for which tables it was found.
Stepper = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# The quadratic cannot be trusted far, so a step raises no cell to over e^10 times its fit, or
# e^10 itself if that is more. A vanishing cell may come all the way back.
_MAX_RISE = 10.0
# After this many halvings a step is below the rounding error of the logarithms.
_MAX_HALVINGS = 40
# In exact arithmetic conjugate gradients need a step for each parameter at most. Rounding asks for
# several times that, and the cap hands a hopeless problem back to Newton for new weights.
_GRADIENT_STEPS_PER_CELL = 10
_SPARE_GRADIENT_STEPS = 20
_MAX_GRADIENT_STEPS = 5000
# A step may miss this share of its decrement, since the next step makes up for it.
_STEP_SLACK = 0.01
# An occupied cell whose fit has all but vanished keeps this weight, so that its step is finite.
TRACE_WEIGHT = 1e-9
# Squared rounding errors, below which a decrement is noise: as a share of the total for a whole
# step and for one direction, and as a share of the first direction's.
DECREMENT_NOISE = 1e-26
_DIRECTION_NOISE = 1e-28
_RELATIVE_NOISE = 1e-22


def newton(
    counts: np.ndarray, start: np.ndarray, find_step: Stepper, tol: float, maxiter: int
) -> tuple[np.ndarray, np.ndarray]:
    """From logs of a start, return logs of the fitted tables, and which of them converged."""
    result, nobs = start.copy(), total(counts)
    converged = np.zeros(counts.shape[-1], dtype=bool)
    which, logs = np.arange(counts.shape[-1]), start
    for _ in progress(range(maxiter), "Newton steps"):
        fitted = np.exp(logs)
        step, solved = find_step(counts, fitted, which)
        step *= logs > -np.inf
        residual = counts - fitted
        decrement = np.abs(inner(step, residual))
        length = line_search(residual, fitted, logs, step)
        logs = logs + length * step
        done = solved & (2 * decrement < tol + DECREMENT_NOISE * nobs[which])
        result[..., which], converged[which] = logs, done
        going = ~done & (length > 0)
        if not going.any():
            break
        if not going.all():
            which = which[going]
            counts, logs = (np.ascontiguousarray(a[..., going]) for a in (counts, logs))
    # The best intercept gives the observed total, which the formula of the deviance relies on.
    return result + np.log((nobs + TINY) / (total(np.exp(result)) + TINY)), converged


def by_gradients(into_model: Preconditioner, tol: float) -> Stepper:
    """Return the way to find steps that needs no matrix."""
    return functools.partial(_gradient_step, into_model, tol)


def _gradient_step(
    into_model: Preconditioner,
    tol: float,
    counts: np.ndarray,
    fitted: np.ndarray,
    which: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return Newton's step by conjugate gradients, and for which tables they finished.

    `size` is the decrement that the preconditioner sees in what is left of the residual. It can
    understate the true one by as much as the fit is uneven.
    """
    nobs, cells = total(counts), flat(fitted)
    least = np.maximum(cells.min(0, initial=np.inf, where=cells > 0), tol)
    unevenness = np.maximum(nobs / len(cells) / least, 1)
    residual = counts - fitted
    weights = np.maximum(fitted, TRACE_WEIGHT * np.minimum(counts, 1))
    step, decrement = np.zeros(fitted.shape), np.zeros(len(which))
    direction = into_model(residual, fitted, which)
    size = inner(residual, direction)
    noise = _DIRECTION_NOISE * nobs + _RELATIVE_NOISE * size
    active = size > noise
    enough = _SPARE_GRADIENT_STEPS + _GRADIENT_STEPS_PER_CELL * len(cells)
    for _ in range(min(enough, _MAX_GRADIENT_STEPS)):
        if not active.any():
            break
        weighted = weights * direction
        length = np.where(active, size, 0) / (inner(direction, weighted) + TINY)
        step += length * direction
        residual -= length * weighted
        decrement += length * size
        steepest = into_model(residual, fitted, which)
        size, last = inner(residual, steepest), size
        active &= (size > noise) & (size * unevenness > _STEP_SLACK * np.maximum(decrement, tol))
        direction = steepest + np.where(active, size, 0) / np.where(active, last, 1) * direction
    return step, ~active


def line_search(
    residual: np.ndarray, fitted: np.ndarray, logs: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Halve each step until the likelihood rises; the length is 0 where it never does.

    A change x of the logs adds residual . x - fit . (e^x - 1 - x) to the log-likelihood. In that
    form a tiny rise is not lost in the difference of two large likelihoods.
    """
    rise = flat(step / (_MAX_RISE + np.maximum(-logs, 0))).max(axis=0)
    length, slope = 1 / np.maximum(rise, 1), inner(residual, step)
    for _ in range(_MAX_HALVINGS):
        change = length * step
        # Near the optimum expm1(x) - x rounds to zero, which rightly accepts the step.
        growth = fitted * np.expm1(np.minimum(change, 1))
        far = change >= 1  # such a cell's fit may have underflowed, so go by its log
        growth[far] = np.exp(logs[far] + change[far]) - fitted[far]
        better = length * slope > total(growth - fitted * change)
        if (better | (slope <= 0)).all():
            break
        length = np.where(better, length, length / 2)
    return np.where(better, length, 0)
