"""How the observations were sampled: their weights, clusters and strata, reduced to totals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np


class Sampling(NamedTuple):
    """What the user said of the design.

    `within` names the factors that are repeated inside a subject. Each of the others is a column's
    name, or one value for each row.
    """

    weights: Any = None
    cluster: Any = None
    strata: Any = None
    subject: Any = None
    within: Any = None

    @property
    def columns(self) -> dict[str, Any]:
        """The arguments that were given and have a value for each row, by name."""
        named = self._asdict().items()
        return {role: given for role, given in named if given is not None and role != "within"}

    @property
    def given(self) -> bool:
        return bool(self.columns)

    @property
    def cluster_role(self) -> str:
        """The argument that names the clusters: subjects are clusters, unless they lie in some."""
        return "subject" if self.cluster is None and self.subject is not None else "cluster"

    @property
    def clustered(self) -> bool:
        return self.cluster is not None or self.subject is not None


class Squares(NamedTuple):
    """Sums of e^2, e (w n) and (w n)^2, where e = w (y - n * centre).

    Taken about a centre near their own rate, they keep their digits however far it is from zero.
    """

    centre: Any
    ee: np.ndarray
    en: np.ndarray
    nn: np.ndarray

    def about(self, centre: Any) -> Squares:
        shift = self.centre - centre
        ee = self.ee + 2 * shift * self.en + shift**2 * self.nn
        return Squares(centre, np.maximum(ee, 0), self.en + shift * self.nn, self.nn)


@dataclass(frozen=True)
class Survey:
    """Weighted totals of *pieces*: the observations of one cluster that share a row of a sample.

    A design-based variance needs no more than these, so an engine can supply them by one group-by.
    Where no cluster is named, every observation is its own; a piece is then all the observations
    of one stratum in one row, and `spread` stands in for the separate totals.

    Attributes
    ----------
    row
        Each piece's row in the pooled sample, or its occupied cell in a table of counts.
    cluster
        Each piece's cluster, numbered stratum by stratum; None if none was named.
    stratum
        Each piece's stratum.
    response, size
        Each piece's sums of w y and w n. The weights w have a mean of 1, y is the response (from
        the sample's origin; 1 in a table), and n the trials or the exposure (otherwise 1).
    spread
        With no cluster, the sums of squares of each piece's observations.
    clusters
        The number of clusters in each stratum, those whose rows were all dropped included. A
        stratum with no observation left adds nothing to any variance, and is not listed.
    nobs
        The number of observations that count, before any weighting.
    weights_name, cluster_name, strata_name
        What the user gave, for the summary; None where nothing was.
    subjects
        Whether the clusters are subjects.
    emptied
        The number of clusters with no observation left.
    """

    row: np.ndarray
    cluster: np.ndarray | None
    stratum: np.ndarray
    response: np.ndarray
    size: np.ndarray
    spread: Squares | None
    clusters: np.ndarray
    nobs: float
    weights_name: str | None = None
    cluster_name: str | None = None
    strata_name: str | None = None
    subjects: bool = False
    emptied: int = 0

    @property
    def occupied(self) -> int:
        """The number of clusters that hold an observation."""
        return int(self.clusters.sum()) - self.emptied

    @property
    def df(self) -> float:
        """The design's degrees of freedom: occupied clusters less strata, as in R's `degf`."""
        return float(self.occupied - len(self.clusters))

    def keeping(self, rows: np.ndarray) -> Survey:
        """Return the pieces of the rows that a mask keeps, with those rows numbered afresh."""
        if rows.all():
            return self
        kept = rows[self.row]
        return replace(
            self,
            row=(rows.cumsum() - 1)[self.row[kept]],
            cluster=None if self.cluster is None else self.cluster[kept],
            stratum=self.stratum[kept],
            response=self.response[kept],
            size=self.size[kept],
            spread=None if self.spread is None else Squares(*(s[kept] for s in self.spread)),
        )
