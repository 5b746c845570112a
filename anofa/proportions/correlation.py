"""The covariance of a subject's 0/1 measures, and the one correlation that sums it up."""

from __future__ import annotations

import numpy as np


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
