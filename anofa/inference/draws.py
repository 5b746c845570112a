"""p-values from data that are simulated under a fitted null model.

Data drawn from a sparse fit are sparser than the real ones, so their statistics are too small and
the plain p-value rejects up to twice too often. One more data set from each draw's own fit
measures that shift, and the bar for a hit moves by it: the fast double bootstrap of Davidson and
MacKinnon.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from anofa.planning.generators import batches


class NullSampler(Protocol):
    """Draws batches of data sets, of `values_each` numbers each, from one fitted null model.

    `sparse` asks for the second round. Statistics that differ by less than `tolerance`, the error
    of the fits, are ties.
    """

    @property
    def values_each(self) -> int: ...

    @property
    def sparse(self) -> bool: ...

    @property
    def tolerance(self) -> float: ...

    def draw(self, rng: np.random.Generator, size: int) -> Any: ...

    def redraw(self, rng: np.random.Generator, batch: Any) -> Any:
        """Draw one data set from the null model's fit to each of a batch."""

    def statistics(self, batch: Any) -> np.ndarray:
        """Return one statistic for each data set, or a row of them."""


def simulated_pvalues(
    sampler: NullSampler, observed: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (1 + hits) / (1 + draws) for each of the sampler's statistics."""
    first, second = [], []
    for size in batches(draws, sampler.values_each, "Draws"):
        batch = sampler.draw(rng, size)
        first.append(sampler.statistics(batch).reshape(size, -1))
        if sampler.sparse:
            second.append(sampler.statistics(sampler.redraw(rng, batch)).reshape(size, -1))
    drawn = np.concatenate(first)

    def hits_at(bar: np.ndarray) -> np.ndarray:
        return (drawn >= bar - (sampler.tolerance + 1e-10 * bar)).sum(axis=0)

    hits = hits_at(observed)
    if sampler.sparse:
        # Counting itself, the observed statistic has the rank hits + 1.
        falling = np.sort(np.concatenate(second), axis=0)[::-1]
        bar = falling[np.minimum(hits, draws - 1), np.arange(len(hits))]
        hits = np.where((hits > 0) & (hits < draws), hits_at(bar), hits)
    return (1 + hits) / (1 + draws)
