"""Tests on Anscombe-transformed proportions, for a batch of studies along the first axis.

A cell's angle has the variance v = 1 / (4n + 2), and two cells of one group have the covariance
alpha v. That splits into a part of the cell's own, v (1 - alpha), and a part that all the cells of
a group have in common, v alpha. Every error term follows from those two.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anofa.design.coding import term_rows
from anofa.design.terms import Term, axes_of, nominal_df
from anofa.inference.linear import check_hypothesis_size
from anofa.inference.pvalues import chi2_pvalue
from anofa.planning.effects import anscombe

_NO_VARIANCE = 1e-10


def unitary_alpha(measures: np.ndarray) -> np.ndarray:
    """Return (V - S) / ((k - 1) S) of (..., subjects, k) values of 0 or 1; NaN if nobody varies."""
    means = measures.mean(axis=-2)
    separate, of_totals = (means * (1 - means)).sum(axis=-1), measures.sum(axis=-1).var(axis=-1)
    return (of_totals - separate) / np.where(
        separate > 0, separate * (measures.shape[-1] - 1), np.nan
    )


def to_proportion(angles: np.ndarray, trials: np.ndarray) -> np.ndarray:
    share = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    proportions = (share * (trials + 3 / 4) - 3 / 8) / trials
    return np.where(proportions < 1e-14, 0, np.where(proportions > 1 - 1e-14, 1, proportions))


class Margin(NamedTuple):
    """Mean angles over `averaged` cells each, with the two parts of their variance."""

    angles: np.ndarray
    own: np.ndarray
    common: np.ndarray
    trials: np.ndarray
    within: list[bool]
    averaged: int

    def at(self, cell: tuple[int, ...]) -> Margin:
        """Fix the leading factors at the given levels."""
        where: Any = (slice(None), *cell)
        angles, own, common, trials = (values[where] for values in self[:4])
        return Margin(angles, own, common, trials, self.within[len(cell) :], self.averaged)

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return the covariance matrix of weighted sums of the angles, for each study."""
        repeated = tuple(axis + 1 for axis, within in enumerate(self.within) if within)
        by_group = (
            weights.reshape(-1, *self.angles.shape[1:]).sum(repeated).reshape(len(weights), -1)
        )
        common = self.common.mean(repeated).reshape(len(self.common), 1, -1)
        own = self.own.reshape(len(self.own), 1, -1)
        return (weights * own) @ weights.T + (by_group * common) @ by_group.T


class Angles:
    """The transformed cells of a design. `alpha` has a length of 1 on the `within` axes."""

    def __init__(
        self,
        successes: np.ndarray,
        trials: np.ndarray,
        alpha: np.ndarray,
        within: Sequence[int],
        correction: str | None,
        weighted: bool,
    ) -> None:
        self.shape, self.trials, self.within = trials.shape, trials, within
        self.correction, self.weighted = correction, weighted
        self.angles = anscombe(successes, trials)
        variance = 1 / (4 * trials + 2)
        self.common = variance * np.nan_to_num(alpha)
        self.own = variance - self.common
        self.measures = math.prod(self.shape[axis] for axis in within)
        self._floor = _NO_VARIANCE * variance.min()

    def error(self, repeated: bool) -> np.ndarray:
        """Return the mean square error of terms that do, or do not, hold a within factor."""
        parts = self.own if repeated else self.own + self.measures * self.common
        error = parts.reshape(len(parts), -1).mean(axis=1)
        return np.where(error > self._floor, error, 0)

    def margin(self, axes: Sequence[int], pooled: bool) -> Margin:
        """With `pooled`, every cell gets the design's mean variance, as in an ANOVA."""
        others = [axis for axis in range(len(self.shape)) if axis not in axes]
        cells = math.prod(self.shape[axis] for axis in others)
        groups = math.prod(self.shape[axis] for axis in others if axis not in self.within)

        def mean(values: np.ndarray, pool: bool = False) -> np.ndarray:
            arranged = values.transpose(0, *(axis + 1 for axis in (*axes, *others)))
            means = arranged.reshape(*arranged.shape[: len(axes) + 1], -1).mean(axis=-1)
            if pool:
                means[...] = means.mean(axis=tuple(range(1, means.ndim)), keepdims=True)
            return means

        return Margin(
            mean(self.angles),
            mean(self.own, pooled) / cells,
            mean(self.common, pooled) / groups,
            mean(self.trials[None]) * cells,
            [axis in self.within for axis in axes],
            cells,
        )

    def test_term(self, term: Term) -> dict[str, np.ndarray]:
        axes, df = axes_of(term), nominal_df(term, self.shape)
        margin = self.margin(axes, pooled=False)
        if self.weighted:
            check_hypothesis_size(margin.trials.size)
            return self.test(margin, term_rows(term, axes, self.shape), margin.trials, df)
        centred = margin.angles
        for axis in range(1, centred.ndim):
            centred = centred - centred.mean(axis=axis, keepdims=True)
        sum_sq = margin.averaged * (centred**2).reshape(len(centred), -1).sum(axis=1)
        error = self.error(any(margin.within))
        ratio = sum_sq / df / np.where(error > 0, error, np.nan)
        return self._columns(sum_sq, df, ratio, margin.trials, df)

    def test(
        self, margin: Margin, weights: np.ndarray, sizes: np.ndarray, nominal: int
    ) -> dict[str, np.ndarray]:
        """Test orthogonal rows of weights, corrected as a term with cells of those `sizes`."""
        weights, df = weights / np.linalg.norm(weights, axis=1, keepdims=True), len(weights)
        values = margin.angles.reshape(len(margin.angles), -1) @ weights.T
        covariance, floor = margin.covariance(weights), self._floor / margin.averaged
        if self.weighted:
            variances, directions = np.linalg.eigh(covariance)
            values = (values[:, None, :] @ directions)[:, 0]
        else:
            variances = np.trace(covariance, axis1=1, axis2=2)[:, None] / df
        ratio = (values**2 / np.where(variances > floor, variances, np.nan)).mean(axis=1)
        return self._columns(margin.averaged * (values**2).sum(axis=1), df, ratio, sizes, nominal)

    def _columns(
        self, sum_sq: np.ndarray, df: int, ratio: np.ndarray, sizes: np.ndarray, nominal: int
    ) -> dict[str, np.ndarray]:
        size = self.trials.sum() if self.correction == "williams" else harmonic_mean(sizes)
        factor = 1.0 if self.correction is None else 1 + (sizes.size**2 - 1) / (6 * nominal * size)
        f2 = ratio / harmonic_mean(self.trials)
        return {
            "sum_sq": sum_sq,
            "df": np.full(len(ratio), df),
            "mean_sq": sum_sq / df,
            "F": ratio,
            "pvalue_uncorrected": chi2_pvalue(df * ratio, df),
            "correction": np.full(len(ratio), factor),
            "F_corrected": ratio / factor,
            "pvalue": chi2_pvalue(df * ratio / factor, df),
            "eta2": f2 / (1 + f2),
        }


def harmonic_mean(sizes: np.ndarray) -> float:
    return float(1 / (1 / sizes).mean())


def from_groups(values: np.ndarray, shape: Sequence[int], within: Sequence[int]) -> np.ndarray:
    """Arrange (batch, groups, measures) by factor; a single measure stands for all of a group's."""
    between = [axis for axis in range(len(shape)) if axis not in within]
    repeated = [shape[axis] if values.shape[2] > 1 else 1 for axis in within]
    arranged = values.reshape(len(values), *(shape[axis] for axis in between), *repeated)
    return arranged.transpose(0, *(np.argsort([*between, *within]) + 1))
