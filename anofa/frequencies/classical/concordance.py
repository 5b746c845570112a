"""Measures from the pairs of observations that two orders rank alike, and Cohen's kappa.

Each comes with its gradient: how far one more observation in each cell would move it. The variance
of the measure is that of the gradient summed over the observations (the delta method), whatever
the sampling design. Counts are (strata, rows, columns), and only pairs inside a stratum count.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class Measure(NamedTuple):
    value: float
    gradient: np.ndarray

    def over(self, other: Measure) -> Measure:
        if not other.value:
            return Measure(math.nan, np.zeros(self.gradient.shape))
        ratio = self.value / other.value
        return Measure(ratio, (self.gradient - ratio * other.gradient) / other.value)

    def minus(self, other: Measure) -> Measure:
        return Measure(self.value - other.value, self.gradient - other.gradient)


def gamma(counts: np.ndarray) -> Measure:
    alike, unlike = _partners(counts)
    return _pairs(counts, alike - unlike).over(_pairs(counts, alike + unlike))


def somers_d(counts: np.ndarray) -> Measure:
    """Of the columns given the rows."""
    alike, unlike = _partners(counts)
    return _pairs(counts, alike - unlike).over(_untied(counts, 2))


def tau_b(counts: np.ndarray) -> Measure:
    alike, unlike = _partners(counts)
    rows, columns = _untied(counts, 2), _untied(counts, 1)
    mean = math.sqrt(rows.value * columns.value)
    slope = (rows.gradient * columns.value + columns.gradient * rows.value) / (2 * mean or 1)
    return _pairs(counts, alike - unlike).over(Measure(mean, slope))


def kappa(counts: np.ndarray, differs: np.ndarray) -> Measure:
    """`differs` weighs the disagreement in each cell, and is 0 where the levels are the same."""
    total = counts.sum()
    differing = (counts * differs).sum()
    observed = Measure(total * differing, differing + total * differs[None])
    rows, columns = counts.sum(axis=(0, 2)), counts.sum(axis=(0, 1))
    by_chance = Measure(rows @ differs @ columns, np.add.outer(differs @ columns, rows @ differs))
    return by_chance.minus(observed).over(by_chance)


def _pairs(counts: np.ndarray, partners: np.ndarray) -> Measure:
    """Count pairs, from the number of partners that an observation in each cell has."""
    return Measure(float((counts * partners).sum()) / 2, np.broadcast_to(partners, counts.shape))


def _untied(counts: np.ndarray, summed: int) -> Measure:
    totals = counts.sum(axis=summed, keepdims=True)
    return _pairs(counts, totals.sum(axis=(1, 2), keepdims=True) - totals)


def _partners(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each cell, the observations that are concordant and discordant with it."""

    def in_corner(down: int, right: int) -> np.ndarray:
        sums = counts[:, ::down, ::right].cumsum(axis=1).cumsum(axis=2)
        return np.pad(sums, ((0, 0), (1, 0), (1, 0)))[:, :-1, :-1][:, ::down, ::right]

    return in_corner(1, 1) + in_corner(-1, -1), in_corner(1, -1) + in_corner(-1, 1)
