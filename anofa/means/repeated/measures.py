"""The fit of several responses a subject to one between-subject design."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anofa.fitting.linalg import triangular
from anofa.inference.pvalues import sphericity

# Rounding leaves about this much of a number as it was read, and this much of one computed.
_READ = 4 * np.finfo(float).eps
_COMPUTED = 1e-13


@dataclass(frozen=True)
class Measures:
    """Y = basis @ coordinates + residuals, where `basis` is orthonormal and spans the design.

    The rows of `coordinates` are independent, and each has the covariance of one subject's
    measures. So every test is a choice of weights on them. A value below `noise` is rounding error.
    `groups` numbers each subject's cell of the between-subject factors.
    """

    basis: np.ndarray
    coordinates: np.ndarray
    residuals: np.ndarray
    groups: np.ndarray
    noise: float

    @classmethod
    def fit(
        cls, basis: np.ndarray, values: np.ndarray, origin: float, groups: np.ndarray
    ) -> Measures:
        """Fit the values less `origin`, which keeps the digits of data that lie far from zero."""
        centred = values - origin
        coordinates = basis.T @ centred
        residuals = centred - basis @ coordinates
        # A second pass removes what long sums lost in the first.
        left = basis.T @ residuals
        noise = _READ * np.abs(values).max() + _COMPUTED * np.abs(centred).max()
        whole = cls(basis, coordinates + left, residuals - basis @ left, groups, float(noise))
        return whole.without_noise()

    def combined(self, columns: np.ndarray) -> Measures:
        """Return the fit of Y @ columns, for columns no longer than 1."""
        fit = replace(
            self, coordinates=self.coordinates @ columns, residuals=self.residuals @ columns
        )
        return fit.without_noise()

    def without_noise(self) -> Measures:
        varies = self.residuals.std(axis=0) > self.noise
        return self if varies.all() else replace(self, residuals=self.residuals * varies)

    @property
    def subjects(self) -> int:
        return len(self.basis)

    @property
    def width(self) -> int:
        return self.residuals.shape[1]

    @property
    def error_df(self) -> int:
        return self.subjects - self.basis.shape[1]

    @cached_property
    def root(self) -> np.ndarray:
        """A triangular root of `covariance`; the variance of a difference keeps its digits so."""
        return triangular([self.residuals]) / math.sqrt(self.error_df)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of a subject's measures, pooled over the groups."""
        return self.root.T @ self.root

    @cached_property
    def epsilons(self) -> tuple[float, float]:
        """Greenhouse and Geisser's, then Huynh and Feldt's; NaN if nothing varies."""
        if not (total := self.covariance.trace()):
            return math.nan, math.nan
        plain, unbiased = sphericity.epsilons(self.covariance / total, self.error_df)
        return float(plain), float(unbiased)

    @property
    def error_sum_sq(self) -> float:
        return float(self.covariance.trace() * self.error_df)

    @cached_property
    def freedom(self) -> np.ndarray:
        """One less each subject's leverage: the share of its variance that its residual keeps."""
        return np.maximum(1 - (self.basis**2).sum(axis=1), 0)

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The subjects of each group."""
        order = np.argsort(self.groups, kind="stable")
        return np.split(order, np.bincount(self.groups).cumsum()[:-1])

    @cached_property
    def has_group_means_only(self) -> bool:
        """Whether the design has just one mean for each group, and nothing else."""
        sizes = np.bincount(self.groups)
        return len(sizes) == self.basis.shape[1] and bool(
            np.allclose(self.freedom, 1 - 1 / sizes[self.groups], 0, 1e-10)
        )

    def estimate(self, weights: np.ndarray) -> np.ndarray:
        """Apply hypotheses, each a matrix of weights on the coordinates."""
        return np.einsum("hab,ab->h", weights, self.coordinates)

    def pooled_covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return the covariance of the estimates, if all subjects have the same one."""
        spread = (weights @ self.root.T).reshape(len(weights), -1)
        return spread @ spread.T

    def scores(self, weights: np.ndarray) -> np.ndarray:
        """Return what each subject's residuals add to each estimate."""
        return np.column_stack([((self.basis @ w) * self.residuals).sum(axis=1) for w in weights])
