"""Solve many equations at once, each in one unknown, where the left side rises with it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# An equation that is not bracketed after this many doublings of the step has no root.
_MOST_DOUBLINGS = 14
_MOST_ROUNDS = 100
# The error of a secant step is about the product of the two gaps before it.
_SMALL_GAP, _SMALL_PRODUCT = 1e-4, 1e-8


def solve_rising(
    gap_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    slope: np.ndarray | float,
    step: np.ndarray | float,
    least: np.ndarray | float = -np.inf,
) -> np.ndarray:
    """Return where each gap is zero, or an infinity if it never is.

    `gap_at(x, rows)` evaluates some of the equations. `slope` is a guess at theirs, `step` the
    longest first move, and `least` is known to lie below the root. This is the secant method, which
    falls back on bisection, or on doubling its step while the root is not bracketed.
    """
    roots, rows = np.full(len(start), np.nan), np.arange(len(start))
    x, slope, step, low = np.broadcast_arrays(start, slope, step, least)
    high, last_x, last_gap = np.full((3, len(start)), np.inf)
    for turn in range(_MOST_ROUNDS):
        if not len(rows):
            break
        gap = gap_at(x, rows)
        low, high = np.where(gap < 0, x, low), np.where(gap < 0, high, x)
        bracketed, reach = np.isfinite(low) & np.isfinite(high), step[rows] * 2.0**turn
        left, right = (
            np.where(np.isinf(low), x - reach, low),
            np.where(np.isinf(high), x + reach, high),
        )
        with np.errstate(all="ignore"):
            secant = x - gap / ((gap - last_gap) / (x - last_x) if turn else slope)
            stalled = bracketed & (turn > 2) & (np.abs(gap) > np.abs(last_gap) / 2)
            trusted = (left <= secant) & (secant <= right) & ~stalled
            close = trusted & (np.abs(gap) < _SMALL_GAP) & (np.abs(gap * last_gap) < _SMALL_PRODUCT)
        fallback = np.where(bracketed, (left + right) / 2, np.where(gap < 0, right, left))
        following = np.where(gap == 0, x, np.where(trusted, secant, fallback))
        endless = ~bracketed & ~trusted & (turn >= _MOST_DOUBLINGS)
        roots[rows] = np.where(endless, np.where(gap < 0, np.inf, -np.inf), following)
        going = ~(close | endless | (following == x) | (right - left < 1e-12 * step[rows]))
        rows, last_x, last_gap, x, low, high = (
            a[going] for a in (rows, x, gap, following, low, high)
        )
    return roots
