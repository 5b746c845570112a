"""Correlated 0/1 values: measures of one subject, and subjects of one cluster."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.special import ndtri

from anofa.errors import OptionError, is_number


class CorrelatedBinary:
    """Draws 0/1 values with a given Pearson correlation by thresholding latent normal variables.

    With an `icc`, part of each normal variable is the effect of the subject's cluster.
    """

    def __init__(self, chances: np.ndarray, correlation: float, icc: float = 0.0) -> None:
        if not is_number(correlation) or not -1 < correlation < 1:
            raise OptionError(f"correlation must be between -1 and 1, not {correlation!r}.")
        if correlation and len(chances) == 1:
            raise OptionError("A correlation needs repeated measures; name them with `within`.")
        self._thresholds = ndtri(chances)
        self._loadings = cluster_loadings(chances, icc)
        latent = np.eye(len(chances))
        for i, j in itertools.combinations(range(len(chances)) if correlation else (), 2):
            latent[i, j] = latent[j, i] = _latent_correlation(chances[i], chances[j], correlation)
        try:
            self._mixing = np.linalg.cholesky(latent - np.outer(self._loadings, self._loadings)).T
        except np.linalg.LinAlgError:
            advice = "one nearer to the icc" if icc else "one nearer to 0"
            raise OptionError(
                f"These {len(chances)} measures cannot all be drawn with a correlation of "
                f"{correlation:g}; choose {advice}."
            ) from None

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...], effects: np.ndarray | None = None
    ) -> np.ndarray:
        """`effects` has the standard normal effect of each subject's cluster."""
        latent = rng.standard_normal((math.prod(shape), len(self._mixing))) @ self._mixing
        if effects is not None:
            latent += np.outer(effects, self._loadings)
        return (latent < self._thresholds).reshape(*shape, -1)


def cluster_loadings(chances: np.ndarray, icc: float) -> np.ndarray:
    """Return the latent variables' loadings on the cluster that give the 0/1 values this icc."""
    if not icc:
        return np.zeros(len(chances))
    return np.sqrt([_latent_correlation(chance, chance, icc) for chance in chances])


def _latent_correlation(first: float, second: float, correlation: float) -> float:
    from scipy.integrate import quad
    from scipy.optimize import brentq

    spread = math.sqrt(first * (1 - first) * second * (1 - second))
    if not spread:
        return 0.0
    h, k = ndtri(first), ndtri(second)

    def density(angle: float) -> float:  # Plackett's identity, with the correlation as a sine
        exponent = (h * h + k * k - 2 * h * k * math.sin(angle)) / (2 * math.cos(angle) ** 2)
        return math.exp(-exponent) / (2 * math.pi)

    def reached(angle: float) -> float:
        return float(quad(density, 0, angle)[0]) / spread

    end = math.copysign(math.pi / 2 - 1e-4, correlation)
    if abs(reached(end)) < abs(correlation):
        raise OptionError(
            f"Measures with proportions {first:g} and {second:g} cannot correlate beyond "
            f"{reached(end):.3f}, so correlation={correlation:g} is impossible."
        )
    return math.sin(brentq(lambda angle: reached(angle) - correlation, 0, end))
