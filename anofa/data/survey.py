"""How the observations were sampled: their weights, clusters and strata, reduced to totals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Survey:
    """Weighted totals of *pieces*: the observations of one cluster that share a row of a sample.

    A design-based variance needs no more than these, so an engine can supply them by one group-by.
    Where no cluster is named, every observation is its own; a piece is then all the observations
    of one stratum in one row, and `squares` stands in for the separate totals.

    Attributes
    ----------
    row
        Each piece's row in the pooled sample, or its occupied cell in a table of counts.
    cluster
        Each piece's cluster, numbered across all strata; None if none was named.
    stratum
        Each piece's stratum.
    response, size
        Each piece's sums of w y and w n. The weights w have a mean of 1, y is the response (from
        the sample's origin; 1 in a table), and n the trials or the exposure (otherwise 1).
    squares
        With no cluster, the three rows of sums of (w y)^2, (w y)(w n) and (w n)^2.
    clusters
        The number of clusters in each stratum, those whose rows were all dropped included.
    nobs
        The number of observations that count, before any weighting.
    weights_name, cluster_name, strata_name
        What the user gave, for the summary; None where nothing was.
    subjects
        Whether the clusters are subjects.
    """

    row: np.ndarray
    cluster: np.ndarray | None
    stratum: np.ndarray
    response: np.ndarray
    size: np.ndarray
    squares: np.ndarray | None
    clusters: np.ndarray
    nobs: float
    weights_name: str | None = None
    cluster_name: str | None = None
    strata_name: str | None = None
    subjects: bool = False

    @property
    def df(self) -> float:
        """The design's degrees of freedom: clusters less strata."""
        return float(self.clusters.sum() - len(self.clusters))
