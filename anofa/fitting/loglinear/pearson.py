"""The exact partition of Pearson's chi-square (Lombardo, Takane and Beh).

Under complete independence the expected table is a product of one share for each level. With those
shares as weights, the terms are orthogonal, as they are in a balanced ANOVA. So the squared length
of the deviations, which is Pearson's statistic, is a sum with one part for each term.

A term's part is the weighted length of its margin after centring along each of its factors, so
the work and the memory are those of the margin itself. For two factors with observed shares,
centring leaves n(AB) - n(A) n(B) / N, and the part is the usual test of independence.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from anofa.design.terms import Term, axes_of
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.margins import flat, inner, sum_axis


class Partition:
    """The partition of a batch of tables; `observed` lists the axes with estimated margins."""

    def __init__(self, table: LogLinear, observed: Iterable[int]) -> None:
        self.table, self.observed = table, set(observed)
        self._nobs = np.where(table.nobs > 0, table.nobs, 1)
        self.shares = [
            table.margins[1 << axis] / self._nobs if axis in self.observed else table.share(axis)
            for axis in range(len(table.shape))
        ]
        # A level that never occurs has no share in an observed margin, and so no freedom.
        self._levels = [np.count_nonzero(flat(shares), axis=0) for shares in self.shares]

    def chi2(self, term: Term) -> np.ndarray:
        """Return one term's part."""
        centred = self.table.margins[term]
        for axis in axes_of(term):
            centred = centred - sum_axis(centred, axis) * self.shares[axis]
        return self._length(centred, axes_of(term))

    def df(self, term: Term) -> np.ndarray:
        df = (self.table.nobs > 0).astype(int)
        for axis in axes_of(term):
            df = df * (self._levels[axis] - 1)
        return df

    def total_chi2(self) -> np.ndarray:
        """Return Pearson's statistic for the whole table, which the parts add up to."""
        expected = self.table.nobs
        for shares in self.shares:
            expected = expected * shares
        return self._length(self.table.counts - expected, range(len(self.shares)))

    def total_df(self) -> np.ndarray:
        cells = np.ones(self.table.batch, dtype=int)
        for levels in self._levels:
            cells = cells * levels
        return cells - 1 - sum(self._levels[axis] - 1 for axis in self.observed)

    def _length(self, deviations: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        weighted = deviations / self._nobs
        for axis in axes:
            weighted = weighted / np.where(self.shares[axis] > 0, self.shares[axis], np.inf)
        return inner(deviations, weighted)
