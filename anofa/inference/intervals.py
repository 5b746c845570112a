"""Exact confidence limits of proportions and rates, as arrays of (lower, upper)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import betaincinv, gammaincinv


def clopper_pearson(successes: np.ndarray, trials: Any, level: float) -> np.ndarray:
    tail, failures = (1 - level) / 2, trials - successes
    lower = betaincinv(np.where(successes > 0, successes, 1), failures + 1, tail)
    upper = betaincinv(successes + 1, np.where(failures > 0, failures, 1), 1 - tail)
    return np.array([np.where(successes > 0, lower, 0), np.where(failures > 0, upper, 1)])


def poisson_rate(events: np.ndarray, exposure: np.ndarray, level: float) -> np.ndarray:
    tail = (1 - level) / 2
    lower = gammaincinv(np.where(events > 0, events, 1), tail) * (events > 0)
    return np.array([lower, gammaincinv(events + 1, 1 - tail)]) / exposure
