"""Tests on Anscombe-transformed proportions, for a batch of studies along the first axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from anofa.design.coding import kronecker, term_rows
from anofa.design.terms import Term, axes_of, nominal_df
from anofa.inference.grid import check_hypothesis_size
from anofa.inference.pvalues.distributions import f_pvalue
from anofa.inference.tables import Columns
from anofa.planning.effects import anscombe
from anofa.proportions.group_layout import Layout
from anofa.proportions.marginal_angles import (
    NEGLIGIBLE,
    MarginalAngles,
    equally_correlated,
    pattern_of,
)
from anofa.proportions.shrinkage import Shrinkage, shrinkage

CORRECTIONS = ("williams", "harmonic", None)
COVARIANCES = ("own", "pooled")

# An eigenvalue this far below the largest is the rounding error of zero.
_ROUNDING = 1e-14


class Method(NamedTuple):
    """The choices of `fit`."""

    correction: str | None = "williams"
    weighted: bool = False
    covariance: str = "own"
    robust: bool = False

    def made_robust(self) -> Method:
        return Method(self.correction, True, "own", True)


def to_proportion(angles: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Invert Anscombe's transform exactly, and clip to [0, 1]."""
    share = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    proportions = (share * (trials + 3 / 4) - 3 / 8) / trials
    return np.where(proportions < 1e-14, 0, np.where(proportions > 1 - 1e-14, 1, proportions))


def harmonic_mean(sizes: np.ndarray) -> np.ndarray:
    return 1 / (1 / sizes).mean(axis=-1)


class Angles:
    """The transformed cells of a design.

    `successes` is (batch, groups, measures), `sizes` the subjects in each group, and `covariance`
    (batch, groups, measures, measures).
    """

    def __init__(
        self,
        layout: Layout,
        successes: np.ndarray,
        sizes: np.ndarray,
        covariance: np.ndarray,
        method: Method,
    ) -> None:
        self.layout, self.sizes, self.method = layout, sizes, method
        self.angles = anscombe(successes, sizes[:, None])
        pooled = method.covariance == "pooled"
        self.covariance = equally_correlated(covariance) if pooled else covariance
        self.shrinks = method.robust and bool(layout.within)

    def margin(
        self,
        axes: Sequence[int],
        fixed: Mapping[int, int | np.ndarray] | None = None,
        proportional: bool = False,
    ) -> MarginalAngles:
        """Average over all factors but `axes`, with those in `fixed` held at one level each.

        In a single study, arrays of levels for between-subject factors give a batch of slices.
        """
        layout, fixed = self.layout, fixed or {}
        groups = layout.members(layout.between, list(fixed), axes)
        measures = layout.members(layout.within, list(fixed), axes)
        shares = np.ones(groups.shape[-1])
        if proportional:
            shares = self.sizes[groups].reshape(-1, len(shares)).sum(axis=0)
        shares = shares / shares.sum()
        groups = groups[tuple(level for axis, level in fixed.items() if axis not in layout.within)]
        measures = measures[tuple(level for axis, level in fixed.items() if axis in layout.within)]
        repeats = measures.shape[1]
        angles = self.angles[:, groups][..., measures].mean(axis=-1)
        rows = self.covariance[:, :, measures].sum(axis=3)
        return MarginalAngles(
            np.einsum("...om,o->...m", angles, shares).reshape(-1, groups.shape[-2], len(measures)),
            groups,
            shares,
            repeats,
            self.sizes,
            rows[..., measures].sum(axis=-1) / repeats,
            self.covariance[:, :, measures, measures].mean(axis=-1),
        )

    def error(self, repeated: bool) -> np.ndarray:
        """Return the mean square error of the subjects' means, or of all contrasts within them."""
        margin = self.margin(self.layout.within if repeated else [])
        size = margin.angles.shape[2]
        return margin.mean_error(centring(size) if repeated else np.ones((1, 1)))

    def term_pattern(self, term: Term) -> np.ndarray:
        within = [axis for axis in axes_of(term) if axis in self.layout.within]
        return kronecker([centring(size) for size in self.layout.sizes(within)])

    def term_effects(self, term: Term, margin: MarginalAngles) -> np.ndarray:
        """Centre the term's margin on every axis in turn, which needs no matrix of weights."""
        order = sorted(axes_of(term), key=lambda axis: axis in self.layout.within)
        centred = margin.angles.reshape(len(margin.angles), *self.layout.sizes(order))
        for axis in range(1, centred.ndim):
            centred = centred - centred.mean(axis=axis, keepdims=True)
        return centred.reshape(margin.angles.shape)

    def test_term(self, term: Term) -> Columns:
        layout, axes = self.layout, axes_of(term)
        margin, df = self.margin(axes), nominal_df(term, layout.shape)
        if self.method.weighted:
            check_hypothesis_size(margin.trials.size)
            weights = layout.by_group(term_rows(term, axes, layout.shape), axes)
            return self.test(margin, weights, margin.trials, df)
        sum_sq = margin.averaged * (self.term_effects(term, margin) ** 2).sum(axis=(1, 2))
        error = margin.mean_error(self.term_pattern(term))
        ratio = sum_sq / df / np.where(error > 0, error, np.nan)
        return self._columns(margin, sum_sq, df, ratio, self._correction(margin, margin.trials, df))

    def test(
        self, margin: MarginalAngles, weights: np.ndarray, sizes: np.ndarray, nominal: int
    ) -> Columns:
        """Test orthogonal rows of weights, corrected as a term with cells of those `sizes`."""
        weights = weights / np.linalg.norm(weights, axis=(1, 2), keepdims=True)
        values, df, pattern = margin.values(weights), len(weights), pattern_of(weights)
        sum_sq = margin.averaged * (values**2).sum(axis=1)
        if self.method.weighted:
            variances, directions = np.linalg.eigh(margin.own_covariance(weights))
            values = (values[:, None, :] @ directions)[:, 0]
        else:
            variances = margin.mean_error(pattern)[:, None] / margin.averaged
        known = variances > NEGLIGIBLE * margin.contributions.min(axis=(-2, -1))[..., None]
        known &= variances > _ROUNDING * variances.max(axis=1, keepdims=True)
        ratio = (values**2 / np.where(known, variances, np.nan)).mean(axis=1)
        shrunk = []
        if self.shrinks:
            loads = (weights**2).sum(axis=(0, 2))
            shrunk = [shrinkage(one, pattern, loads, df) for one in margin.slices()]
        correction = self._correction(margin, sizes, nominal)
        return self._columns(margin, sum_sq, df, ratio, correction, shrunk)

    def standard_error(self, margin: MarginalAngles, row: np.ndarray) -> np.ndarray:
        """Return that of one weighted sum of the margin's angles."""
        if self.method.weighted:
            return np.sqrt(margin.own_covariance(row)[:, 0, 0])
        return np.sqrt(margin.mean_error(pattern_of(row)) * (row**2).sum() / margin.averaged)

    def _correction(
        self, margin: MarginalAngles, sizes: np.ndarray, nominal: int
    ) -> np.ndarray | float:
        if self.method.correction is None:
            return 1.0
        sizes = sizes.reshape(*margin.members.shape[:-2], -1)
        observations = self.sizes.sum() * self.angles.shape[2]
        size = observations if self.method.correction == "williams" else harmonic_mean(sizes)
        return 1 + (sizes.shape[-1] ** 2 - 1) / (6 * nominal * size)

    def _columns(
        self,
        margin: MarginalAngles,
        sum_sq: np.ndarray,
        df: int,
        ratio: np.ndarray,
        correction: np.ndarray | float,
        shrunk: Sequence[Shrinkage] = (),
    ) -> Columns:
        each = np.ones(len(ratio))
        epsilon, error_df = map(np.hstack, zip(*shrunk, strict=True)) if shrunk else (each, np.inf)
        columns = {"sum_sq": sum_sq, "df": df * each, "mean_sq": sum_sq / df, "F": ratio}
        if shrunk:
            columns |= {"df_error": error_df * each, "epsilon": epsilon}
        size = harmonic_mean(self.sizes)
        if np.ptp(margin.shares):  # the size of equal groups whose mean would be as precise
            equal = self.sizes[margin.members] / (margin.shares * len(margin.shares)) ** 2
            size = harmonic_mean(equal.reshape(*equal.shape[:-2], -1))
        f2 = ratio / size
        return columns | {
            "pvalue_uncorrected": f_pvalue(ratio, epsilon * df, epsilon * error_df),
            "correction": correction * each,
            "F_corrected": ratio / correction,
            "pvalue": f_pvalue(ratio / correction, epsilon * df, epsilon * error_df),
            "eta2": f2 / (1 + f2),
        }


def centring(size: int) -> np.ndarray:
    """Return the pattern of all the contrasts among so many measures."""
    return np.eye(size) - 1 / size
