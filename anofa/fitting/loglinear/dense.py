"""Newton's method on one small table, with a factorisation that many fits share.

IPF takes a numpy call or two for every generator, so with a hundred generators on a few hundred
cells it is nearly all overhead, and near the boundary it needs hundreds of cycles. Newton's method
needs a handful of steps, but each asks for V = (X'WX)^-1 at the present fit.

It does not need that V exactly. One made at other weights still points uphill and stays inside the
model, so the fit ends at the same maximum, and conjugate directions win back most of the speed. So
V is kept from step to step and from model to model, and is made anew only when the extra steps
have cost as much as doing so.

Old weights also leave a sound stopping rule. If none is more than r times the present fit, the
true curvature is at least 1/r of the old one in every direction, and so the true decrement (see
`newton`) is at most r times the one that we see.
"""

from __future__ import annotations

import numpy as np

from anofa.fitting.loglinear import cost
from anofa.fitting.loglinear.basis import Basis
from anofa.fitting.loglinear.covariance import Covariance
from anofa.fitting.loglinear.margins import TINY
from anofa.fitting.loglinear.newton import DECREMENT_NOISE, TRACE_WEIGHT, line_search

# No weight is less than this share of the largest, which leaves V five good digits. It also fills
# in for the cells off the facial set, without which X'WX can be singular.
_LEAST_WEIGHT = 1e-11
# A fit takes this many steps even with a new V. Any more are charged to the age of the old one.
_USUAL_STEPS = 5
# A fit that is still going after this many steps has moved far from V's weights, whatever V costs.
_MOST_STEPS_ON_ONE_V = 20
# By now ten new V's have not helped, and another solver should try.
_MOST_STEPS = 200
# A start that raises a cell by more than e to this power is no start, and might overflow.
_LARGEST_LOG = 100
# The guess behind a floor takes no more than this share of any cell, so that it stays positive.
_MOST_TAKEN = 0.9
# A floor is lowered by this share of the total, which is far more than rounding in V can add to it.
_FLOOR_ERROR = 1e-8


class DenseNewton:
    """Fits one model after another to a single table of `counts`, of shape (cells,)."""

    def __init__(self, counts: np.ndarray, basis: Basis) -> None:
        self.basis = basis
        self._counts, self._nobs = counts, counts.sum()
        self._covariance: Covariance | None = None
        self._logs = np.zeros(len(counts))
        self._live = np.zeros(len(counts), dtype=bool)
        self._extra_steps = 0

    def fit(
        self, columns: np.ndarray, start: np.ndarray, tol: float, maxiter: int
    ) -> np.ndarray | None:
        """Return the fit of the marked columns, or None if it was not reached.

        `start` lies in the model. It carries any offset, and is zero off the facial set.
        """
        start = start * (self._nobs / start.sum())
        try:
            covariance, logs = self._begin(columns, start)
            fitted = self._climb(covariance, columns, logs, tol, min(maxiter, _MOST_STEPS))
        except np.linalg.LinAlgError:
            fitted = None
        if fitted is None:
            self._covariance = None
        return fitted

    def floors(self, groups: list[np.ndarray]) -> np.ndarray:
        """Return a lower bound on the G of dropping each group of columns from the last fit.

        That fit must be positive, with no offset. The smaller model sees the counts only through
        its own margins. So it cannot fit them better than it would any other table q with those
        margins, and that is at best perfectly: its log-likelihood is at most sum q log q. Any q
        will do, and Wald's linear guess at the smaller fit makes the bound nearly exact.
        """
        covariance, logs = self._covariance, self._logs
        assert covariance is not None
        fitted, weights = np.exp(logs), covariance.weights
        # The fit's own margins are right only to the tolerance, and a linear step makes them exact.
        exact = fitted + weights * covariance.step(self._counts - fitted)
        if exact.min() <= 0:
            return np.zeros(len(groups))
        changes = weights[:, None] * covariance.removals(logs, groups)
        best = (logs @ changes) / ((1 / fitted) @ changes**2 + TINY)
        steepest = (best * changes / exact[:, None]).max(axis=0)
        tables = exact[:, None] - changes * (best / np.maximum(steepest / _MOST_TAKEN, 1))
        smaller = (tables * (np.log(tables) - 1)).sum(axis=0)
        floors = 2 * (self._counts @ logs - fitted.sum() - smaller)
        return np.maximum(floors - _FLOOR_ERROR * self._nobs, 0)

    def _begin(self, columns: np.ndarray, start: np.ndarray) -> tuple[Covariance, np.ndarray]:
        """Return a V, and the logs of the better of two starts.

        One is given. The other regresses, on this model, the logs of the last fit if that had the
        same facial set, and otherwise those of a blend of the start and the counts.
        """
        live, covariance = start > 0, self._covariance
        given = np.log(np.where(live, start, 1))
        if covariance and np.array_equal(live, self._live) and covariance.is_near(columns):
            covariance.move_to(columns)
            guess = self._logs
        else:
            blend = (start + self._counts) / 2
            covariance, guess = self._factor(columns, blend), np.log(np.where(live, blend, 1))
        self._live = live
        change = covariance.step(covariance.weights * np.where(live, guess - given, 0))
        change = np.where(live, change, 0)
        is_better = change.max() < _LARGEST_LOG and self._counts @ change > start @ np.expm1(change)
        return covariance, np.where(live, given + change if is_better else given, -np.inf)

    def _climb(
        self, covariance: Covariance, columns: np.ndarray, logs: np.ndarray, tol: float, steps: int
    ) -> np.ndarray | None:
        """Take conjugate steps (Polak and Ribiere's) until the decrement is within `tol`."""
        counts, live = self._counts, self._live
        price = cost.factoring_in_steps(len(counts), int(np.count_nonzero(columns)))
        enough = (tol + DECREMENT_NOISE * self._nobs) / 2
        age, last = 0, None
        for _ in range(steps):
            fitted = np.exp(logs)
            if self._extra_steps > price or age == _MOST_STEPS_ON_ONE_V:
                covariance, age, last = self._factor(columns, fitted), 0, None
            residual = counts - fitted
            direction = steepest = covariance.step(residual) * live
            decrement = residual.dot(steepest)
            if (
                abs(decrement) < enough
                and abs(decrement) * self._staleness(covariance, fitted) < enough
            ):
                self._logs = logs
                return fitted * (self._nobs / fitted.sum())
            if last is not None:
                last_steepest, last_decrement, last_direction = last
                share = max(decrement - residual.dot(last_steepest), 0) / last_decrement
                direction = steepest + share * last_direction
            if not decrement > 0:  # rounding has cost V its definiteness
                return None
            logs = logs + _best_length(residual, fitted, logs, direction) * direction
            age, last = age + 1, (steepest, decrement, direction)
            if age > _USUAL_STEPS:
                self._extra_steps += 1
        return None

    def _staleness(self, covariance: Covariance, fitted: np.ndarray) -> float:
        """Return the largest ratio of V's weight to the fit; a vanished fit counts as a trace."""
        return (covariance.weights / np.maximum(fitted, TRACE_WEIGHT))[self._live].max()

    def _factor(self, columns: np.ndarray, fitted: np.ndarray) -> Covariance:
        weights = np.maximum(fitted, _LEAST_WEIGHT * fitted.max())
        self._covariance, self._extra_steps = Covariance(self.basis, columns, weights), 0
        return self._covariance


def _best_length(
    residual: np.ndarray, fitted: np.ndarray, logs: np.ndarray, direction: np.ndarray
) -> float:
    """Return Newton's step along one direction, shortened if need be so that the likelihood rises.

    For x up to 1, e^x - 1 - x is under x^2. So if no log rises by more than 1, curvature takes back
    less than the slope brings, and there is nothing to check.
    """
    length = residual.dot(direction) / (fitted * direction).dot(direction)
    step = length * direction
    if step.max() <= 1:
        return length
    return length * line_search(*(a[:, None] for a in (residual, fitted, logs, step)))[0]
