"""Least squares of any rank: reduce tall designs, compare spans, and estimate what can be.

With empty cells or dependent columns, some changes of the coefficients leave every fitted value as
it is. We call those directions *free*. A linear function of the coefficients is estimable just when
no free direction moves it, and then every least-squares solution gives it the same value.

The singular value decomposition X = U S V' gives all of this at once. The columns of V beyond the
rank are the free directions. On the others the coefficients are V S^-1 U'y, and since U'y has
independent errors of equal variance, V S^-1 is a square root of their covariance.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from anofa.fitting.linalg import NEGLIGIBLE, RANK_TOL, column_space, null_space, unit_columns


def triangular(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """Return R of the QR of stacked blocks: a small matrix with the same inner products."""
    reduced: Any = None
    for block in blocks:
        reduced = np.linalg.qr(block if reduced is None else np.vstack([reduced, block]), mode="r")
    return reduced


def projection(design: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the fitted values and the rank."""
    basis = column_space(unit_columns(design))
    return basis @ (response @ basis), basis.shape[1]


class Solution:
    """Linear functions of the coefficients; variances are in units of the error variance."""

    def __init__(self, design: np.ndarray, response: np.ndarray) -> None:
        lengths = np.linalg.norm(design, axis=0)
        self._scale = 1 / np.where(lengths > 0, lengths, 1)
        wide = len(design) < design.shape[1]
        left, values, right = np.linalg.svd(design * self._scale, full_matrices=wide)
        rank = np.count_nonzero(values > RANK_TOL)
        self._root = right[:rank].T / values[:rank] * self._scale[:, None]
        self._rotated = response @ left[:, :rank]
        self._free = right[rank:].T

    def loose(self, functions: np.ndarray) -> np.ndarray:
        """Return how each row moves, relative to its size, along the directions left free."""
        return unit_columns((functions * self._scale).T).T @ self._free

    def estimate(self, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's value and standard error; NaN if the data do not determine it."""
        known = np.abs(self.loose(functions)).max(axis=1, initial=0) < NEGLIGIBLE
        spread = functions @ self._root
        values, errors = spread @ self._rotated, np.linalg.norm(spread, axis=1)
        return np.where(known, values, np.nan), np.where(known, errors, np.nan)

    def testable(self, functions: np.ndarray) -> np.ndarray:
        """Return independent rows that span the part of a hypothesis that the data determine."""
        span = column_space(unit_columns((functions * self._scale).T)).T
        return null_space((span @ self._free).T, NEGLIGIBLE).T @ span / self._scale

    def sum_of_squares(self, independent: np.ndarray) -> float:
        """Return the sum of squares of a testable hypothesis: the part of U'y that it spans."""
        basis, _ = np.linalg.qr((independent @ self._root).T)
        return float(np.sum((self._rotated @ basis) ** 2))

    def restricted(self, independent: np.ndarray) -> np.ndarray:
        """Return columns that span the coefficients under which the rows are zero."""
        return null_space(unit_columns((independent * self._scale).T).T) * self._scale[:, None]
