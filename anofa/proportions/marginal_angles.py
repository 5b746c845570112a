"""Marginal mean angles, and the error of any contrast among them.

A cell's angle has the variance v = 1 / (4n + 2), whatever its proportion. Groups are independent,
but the measures of one group are not, so a contrast of them has v times a *factor*. With C the
group's covariance of the 0/1 measures, and L the orthonormal rows of the contrast's within-subject
part, the factor is trace(L C L') / rank(L), over the mean variance of the measures that L involves.

For example, take two measures with equal variances and the correlation r. Their difference has
L = (1, -1) / sqrt(2) and the factor 1 - r; their mean has 1 + r; either one alone has 1.

Only L'L enters, which is called the *pattern* here. Arrays have a batch of studies as their first
axis, or else the slices of one study; `weights` are (rows, groups, measures) over the margin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# A factor, or a weight, below this is the rounding error of zero.
NEGLIGIBLE = 1e-10


class MarginalAngles(NamedTuple):
    """Each cell is the mean of `repeats` measures in several groups, which have their `shares`.

    Attributes
    ----------
    angles
        (batch, groups, measures) of the margin.
    members
        The numbers of the design's groups behind each group of the margin; with a first axis of
        slices, if the batch is one of slices.
    sizes
        The subjects in every group of the design.
    covariance, diagonal
        For every group of the design: `repeats` times the covariance of the margin's measures,
        and the mean variance of the single measures behind each.
    """

    angles: np.ndarray
    members: np.ndarray
    shares: np.ndarray
    repeats: int
    sizes: np.ndarray
    covariance: np.ndarray
    diagonal: np.ndarray

    @property
    def averaged(self) -> int:
        """The number of the design's cells behind each of the margin's."""
        return len(self.shares) * self.repeats

    @property
    def variances(self) -> np.ndarray:
        return 1 / (4 * self.sizes + 2)

    @property
    def trials(self) -> np.ndarray:
        """The observations in each cell."""
        each = self.sizes[self.members].sum(axis=-1) * self.repeats
        return np.broadcast_to(each[..., None], (*each.shape, self.angles.shape[2]))

    @property
    def contributions(self) -> np.ndarray:
        """What each member adds to the variance of its cell, before its factor."""
        return self.shares**2 * self.variances[self.members] / self.repeats

    def slices(self) -> list[MarginalAngles]:
        """Take a batch of slices apart; a batch of studies has one slice."""
        if self.members.ndim == 2:
            return [self]
        pairs = zip(self.angles, self.members, strict=True)
        return [self._replace(angles=angles[None], members=members) for angles, members in pairs]

    def values(self, weights: np.ndarray) -> np.ndarray:
        return self.angles.reshape(len(self.angles), -1) @ weights.reshape(len(weights), -1).T

    def mean_error(self, pattern: np.ndarray) -> np.ndarray:
        """Return the mean over all groups of v times its factor: an ANOVA's mean square error."""
        return (self.variances * factors(self.covariance, self.diagonal, pattern)).mean(axis=1)

    def own_variances(self, patterns: np.ndarray) -> np.ndarray:
        """Return each group's variance of a unit contrast, from one pattern or one for each."""
        covariance, diagonal = self.covariance[:, self.members], self.diagonal[:, self.members]
        own = factors(covariance, diagonal, patterns[..., None, :, :])
        return (self.contributions * own).sum(axis=-1).reshape(self.angles.shape[:2])

    def own_covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return the covariance of the rows, where each group has its own error."""
        covariance = np.zeros((len(self.angles), len(weights), len(weights)))
        for part in _strata(weights):
            variances = self.own_variances(np.einsum("qjm,qjn->jmn", part, part))
            scaled = (part * variances[:, None, :, None]).reshape(len(variances), len(part), -1)
            covariance += scaled @ part.reshape(len(part), -1).T
        return covariance

    def joint_covariance(self, weights: np.ndarray, own: bool) -> np.ndarray:
        """Return the covariance, up to a scale, of rows whose patterns differ, in one study."""
        scale = self.diagonal[0].mean(axis=1)[:, None, None]
        unit = np.eye(self.angles.shape[2])
        scaled = np.where(scale > 0, self.covariance[0] / np.where(scale > 0, scale, 1), unit)
        if own:
            blocks = np.einsum("jo,jomn->jmn", self.contributions, scaled[self.members])
        else:
            blocks = np.einsum("g,gmn->mn", self.variances, scaled)
        mixed = (weights[:, :, None, :] @ blocks).reshape(len(weights), -1)
        return mixed @ weights.reshape(len(weights), -1).T


def pattern_of(weights: np.ndarray) -> np.ndarray:
    rows = weights.reshape(-1, weights.shape[-1])
    return rows.T @ rows


def involved(pattern: np.ndarray) -> np.ndarray:
    """Mark the measures that have some weight."""
    own = np.diagonal(pattern, axis1=-2, axis2=-1)
    return own > NEGLIGIBLE**2 * own.max(axis=-1, keepdims=True)


def factors(covariance: np.ndarray, diagonal: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return the factor on v of each group; 1 where none of the measures involved varies."""
    used = involved(pattern)
    mean_variance = (diagonal * used).sum(axis=-1) / np.maximum(used.sum(axis=-1), 1)
    scale = mean_variance * np.trace(pattern, axis1=-2, axis2=-1)
    spread = np.einsum("...mn,...mn->...", covariance, pattern)
    ratio = np.where(scale > 0, spread / np.where(scale > 0, scale, 1), 1)
    return np.where(ratio > NEGLIGIBLE, ratio, 0)


def _strata(weights: np.ndarray) -> list[np.ndarray]:
    """Split several rows into the subjects' means and the deviations from them, if they hold both.

    The two have very different errors. A single row needs no split, since its factor is exact.
    """
    used = involved(pattern_of(weights))
    means = used * weights.sum(axis=-1, keepdims=True) / used.sum()
    parts = [means, weights - means]
    both = all(np.abs(part).max() > NEGLIGIBLE for part in parts)
    return parts if both and len(weights) > 1 else [weights]


def covariance_of(measures: np.ndarray) -> np.ndarray:
    """Take (..., subjects, k) values to their k by k covariance, with the divisor n."""
    centred = measures - measures.mean(axis=-2, keepdims=True)
    return centred.swapaxes(-1, -2) @ centred / measures.shape[-2]


def unitary_alpha(covariance: np.ndarray) -> np.ndarray:
    """Return (V - S) / ((k - 1) S); NaN if nobody varies, or if there is one measure.

    V is the variance of the subjects' totals, and S the sum of the k measures' variances.
    """
    separate = np.trace(covariance, axis1=-2, axis2=-1)
    scale = separate * (covariance.shape[-1] - 1)
    return (covariance.sum(axis=(-2, -1)) - separate) / np.where(scale > 0, scale, np.nan)


def equally_correlated(covariance: np.ndarray) -> np.ndarray:
    """Return the covariance in which every two measures have the correlation of unitary alpha."""
    alpha = np.nan_to_num(unitary_alpha(covariance))[..., None, None]
    return alpha + (1 - alpha) * np.eye(covariance.shape[-1])
