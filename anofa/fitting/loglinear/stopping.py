"""When to end the cycles of IPF.

We want the deviance to within `tol`, but cannot see its error. We can see the *gain*: how far the
deviance fell in the last cycle. Near the maximum each gain is a steady share of the one before, the
*rate*, so the gains still to come are a geometric series:

    error = gain * rate / (1 - rate).

That can be fooled. The error is a sum of such series, and a slow one can hide behind a quick one
whose gains are still larger. A direction is slow when it moves only cells whose fit is small beside
their margins, so how much can hide depends on how uneven the fit is. A table has converged when
the series is short *and* its gain is small for its evenness.
"""

from __future__ import annotations

import math

import numpy as np

from anofa.fitting.loglinear.margins import TINY

# At this rate six digits take 40 cycles, which is about the cost of finishing by Newton's method.
_SLOW_RATE = 0.7
# The rate takes a few cycles to settle, so no fit is called slow before this one.
_PATIENCE = 6
# What to assume until there are two gains to compare: the error is then the gain itself.
_FIRST_RATE = 0.5
# Gain / evenness is a worst case for the hidden error, and real fits stay far inside it. The tests
# on very uneven tables hold G to 1e-6 with this allowance.
_HIDDEN_ALLOWANCE = 50
# Measuring costs a third of a cycle. It is skipped while the end is clearly far off, but only at a
# rate that is safely quick, and for few enough cycles that a change of rate is noticed.
_QUICK_RATE = 0.4
_LONGEST_SKIP = 5
# A gain this many times the tolerance is more than one cycle from the end, whatever the rate.
_FAR_OFF = 1e5


class StoppingRule:
    """Follows the gains of a batch. The table with the largest gain sets the pace.

    `due` is the next cycle to measure. `gives_up` says that cycling should end even if some tables
    have not converged. A gain below `rounding` is noise. A `patient` rule never calls a fit slow.
    """

    def __init__(
        self, nobs: np.ndarray, rounding: float, tol: float, maxiter: int, patient: bool
    ) -> None:
        self._rounding, self._tol, self._maxiter = rounding, tol, maxiter
        self._patience = maxiter if patient else _PATIENCE
        self._gain = self._previous = nobs
        self._small_gain: np.ndarray | None = None
        self._worst, self._rate, self._cycle = math.inf, _FIRST_RATE, 1
        # The first gain says how poor the start was, and nothing of the rate.
        self.due = min(2, maxiter)
        self.gives_up = False

    def record(self, cycle: int, gain: np.ndarray) -> None:
        """Take note of each table's gain in this cycle."""
        worst = gain.item(gain.argmax()) + TINY
        if cycle > 2:
            self._rate = (worst / self._worst) ** (1 / (cycle - self._cycle))
        self._previous, self._gain, self._worst, self._cycle = self._gain, gain, worst, cycle
        self.gives_up = cycle == self._maxiter or (
            cycle >= self._patience and self._rate > _SLOW_RATE
        )
        self.due = min(cycle + self._cycles_to_skip(), self._maxiter)

    def may_stop(self) -> bool:
        """Say whether it is worth a pass over the cells to ask which tables have converged."""
        if self.gives_up or self._worst < self._rounding:
            return True
        # The evenness hardly changes near the end, so the last one says whether to look again.
        if self._small_gain is not None and (self._gain >= self._small_gain).any():
            return False
        return self._worst * self._rate < self._tol * (1 - self._rate)

    def converged(self, evenness: np.ndarray) -> np.ndarray:
        """Mark the tables that are done, given each fit's least positive cell over its mean."""
        gain = self._gain
        self._small_gain = np.maximum(_HIDDEN_ALLOWANCE * self._tol * evenness, self._rounding)
        done = gain < self._small_gain
        if self.gives_up:
            # The slowest table no longer vouches for the rest, so each sums its own series.
            done &= (gain * gain < self._tol * (self._previous - gain)) & (self._cycle > 1)
        return done | (gain < self._rounding)

    def _cycles_to_skip(self) -> int:
        if self._cycle == 2:
            return 2 if self._worst > _FAR_OFF * self._tol else 1
        if not 0 < self._rate < _QUICK_RATE:
            return 0
        to_go = math.log(self._tol / self._worst) / math.log(self._rate)
        # Rates only grow slower, so the end is no nearer than this.
        return min(math.ceil(to_go), _LONGEST_SKIP)
