"""Clusters of subjects who are more alike than chance: classes, wards, villages.

Each cluster has a random effect, scaled so that every cell keeps the mean asked for, and two
subjects of one cluster and cell have the *intraclass correlation* asked for. Some factors, such as
the arm of a trial, are the same for a whole cluster. Their cells are called *arms* here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from anofa.design.factors import Factor, Names, find_axes
from anofa.errors import OptionError, check_whole, is_number
from anofa.planning.correlated import cluster_loadings
from anofa.planning.generators import apportion, check_size


class Clustering(NamedTuple):
    """Clusters of `size` subjects, each with one level of the factors on `axes`."""

    size: int
    icc: float
    axes: list[int]

    def arms(self, shape: Sequence[int]) -> np.ndarray:
        """Return the arm of each cell."""
        sizes = [size if axis in self.axes else 1 for axis, size in enumerate(shape)]
        return np.broadcast_to(np.arange(math.prod(sizes)).reshape(sizes), shape).ravel()

    def count(self, subjects: int) -> int:
        if subjects % self.size:
            below = subjects - subjects % self.size
            nearest = " or ".join(str(n) for n in (below, below + self.size) if n)
            raise OptionError(
                f"{subjects} subjects do not make whole clusters of {self.size}; take {nearest}."
            )
        return subjects // self.size

    def share_out(self, nobs: int, shares: np.ndarray) -> np.ndarray:
        """Return the number of clusters in each arm."""
        wanted = np.bincount(self.arms(shares.shape), shares.ravel())
        clusters = apportion(self.count(nobs), wanted)
        if (clusters[wanted > 0] == 0).any():
            raise OptionError(
                f"{clusters.sum()} clusters leave some of the {len(clusters)} cells of "
                "cluster_factors empty; raise nobs."
            )
        return clusters

    def group_sizes(self, nobs: int, shares: np.ndarray) -> np.ndarray:
        """Return the subjects in each cell, such that every arm has whole clusters."""
        arms, sizes = self.arms(shares.shape), np.zeros(shares.size, dtype=np.int64)
        for arm, clusters in enumerate(self.share_out(nobs, shares)):
            own = shares.ravel()[arms == arm]
            sizes[arms == arm] = apportion(clusters * self.size, own / own.sum())
        return sizes.reshape(shares.shape)

    def deal(self, sizes: np.ndarray) -> np.ndarray:
        """Return the cluster of each subject, in order of cells, by rotation within each arm."""
        check_size(int(sizes.sum()))
        arms = np.repeat(self.arms(sizes.shape), sizes.ravel())
        clusters, first = np.empty(len(arms), dtype=np.int64), 0
        for arm, subjects in enumerate(np.bincount(arms)):
            count = self.count(int(subjects))
            clusters[arms == arm] = first + np.arange(subjects) % count
            first += count
        return clusters

    def draw_tables(
        self, rng: np.random.Generator, chances: np.ndarray, nobs: int, draws: int
    ) -> np.ndarray:
        """Return (draws, clusters, cells) counts, each cluster's from the Dirichlet-multinomial."""
        clusters, arms = self.share_out(nobs, chances), self.arms(chances.shape)
        check_size(draws * int(clusters.sum()) * chances.size)
        counts = np.zeros((draws, clusters.sum(), chances.size), dtype=np.int64)
        for arm in np.flatnonzero(clusters):
            cells = np.flatnonzero((arms == arm) & (chances.ravel() > 0))
            shares, shape = chances.flat[cells] / chances.flat[cells].sum(), (draws, clusters[arm])
            if self.icc:
                shares = rng.dirichlet(shares * (1 - self.icc) / self.icc, shape)
            first = clusters[:arm].sum()
            counts[:, first : first + clusters[arm], cells] = rng.multinomial(
                self.size, shares, shape
            )
        return counts


def read_clustering(
    cluster_size: int | None,
    icc: float,
    cluster_factors: Names | None,
    factors: Sequence[Factor],
    default: Sequence[int],
) -> Clustering | None:
    if not is_number(icc) or not 0 <= icc < 1:
        raise OptionError(f"icc must be a number from 0 to below 1, not {icc!r}.")
    if cluster_size is None:
        if icc or cluster_factors is not None:
            raise OptionError("icc and cluster_factors are for clusters; give cluster_size too.")
        return None
    axes = default if cluster_factors is None else find_axes(factors, cluster_factors)
    return Clustering(check_whole("cluster_size", cluster_size), icc, sorted(axes))


def effect_scales(family: str, means: np.ndarray, icc: float, sd: float = 1.0) -> np.ndarray:
    """Return each cell's loading on the standard normal cluster effect, for `cluster_means`."""
    if family == "binomial":
        return cluster_loadings(means, icc)
    if family == "gaussian":
        return np.full(len(means), sd * math.sqrt(icc))
    # A log-normal multiplier gives clusters the variance mean^2 (e^(s^2) - 1), beside Poisson's.
    return np.sqrt(np.log1p(icc / (1 - icc) / np.where(means > 0, means, np.inf)))


def cluster_means(
    family: str, means: np.ndarray, scales: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    if family == "binomial":
        return ndtr((ndtri(means) - scales * effects) / np.sqrt(1 - scales**2))
    if family == "gaussian":
        return means + scales * effects
    return means * np.exp(scales * effects - scales**2 / 2)
