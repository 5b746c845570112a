"""Tables of estimates, and exact confidence limits as arrays of (lower, upper)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv

from anofa.design.factors import Factor, Names
from anofa.inference.followups import Averaging
from anofa.inference.tables import cell_index, labelled


class Wanted(NamedTuple):
    """Which estimates to give; `difference` widens their intervals for comparing two.

    `percent` is the argument of that name, for frequencies; `back_transform` is for means.
    """

    axes: list[int]
    level: float = 0.95
    difference: bool = False
    percent: Names | None = None
    averaging: Averaging = Averaging()
    back_transform: bool = False


class Intervals(NamedTuple):
    """Columns of estimates over the cells of some factors, and what their intervals are."""

    columns: dict[str, np.ndarray]
    title: str
    method: str
    notes: list[str]


def estimates_table(factors: list[Factor], wanted: Wanted, found: Intervals) -> pd.DataFrame:
    method = f"{100 * wanted.level:g}% {found.method}"
    if wanted.difference:
        method = f"difference-adjusted {method}"
    index = cell_index([factors[axis] for axis in wanted.axes])
    table = labelled(found.columns, index, found.title, [f"Limits are {method}.", *found.notes])
    table.attrs["intervals"] = method
    return table


def clopper_pearson(successes: np.ndarray, trials: Any, level: float) -> np.ndarray:
    tail, failures = (1 - level) / 2, trials - successes
    lower = betaincinv(np.where(successes > 0, successes, 1), failures + 1, tail)
    upper = betaincinv(successes + 1, np.where(failures > 0, failures, 1), 1 - tail)
    return np.array([np.where(successes > 0, lower, 0), np.where(failures > 0, upper, 1)])


def poisson_rate(events: np.ndarray, exposure: np.ndarray, level: float) -> np.ndarray:
    tail = (1 - level) / 2
    lower = gammaincinv(np.where(events > 0, events, 1), tail) * (events > 0)
    return np.array([lower, gammaincinv(events + 1, 1 - tail)]) / exposure
