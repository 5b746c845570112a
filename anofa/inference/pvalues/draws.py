"""p-values from data that are simulated under a fitted null model.

A *hit* is a draw whose statistic is at least the observed one, and p is (1 + hits) / (1 + draws).
Two refinements sit on that.

Once there are enough hits, more draws cannot change the verdict. Stopping at the h-th hit, after l
draws, and reporting h / l is still a valid p-value (Besag and Clifford 1991).

Data drawn from a sparse fit are sparser than the real ones, so their statistics are too small and
the plain p-value rejects up to twice too often. One more data set from each draw's own fit
measures that shift, and the bar for a hit moves by it: the fast double bootstrap of Davidson and
MacKinnon.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from anofa.progress import progress

# The numbers in one batch of data sets: about 2 MB, which stays in the processor's cache.
_BATCH_VALUES = 1 << 18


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
    sampler: NullSampler, observed: np.ndarray, draws: int, seed: int, enough: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each statistic's p-value, and its critical value at .05. Stop at `enough` hits."""
    enough = draws + 1 if enough is None else enough
    rounds, hits = [], 0
    for size, batch in _batches(sampler, draws, seed, enough):
        rounds.append(sampler.statistics(batch).reshape(size, -1))
        hits += _reach(sampler, rounds[-1], observed).sum(axis=0)
        if np.min(hits) >= enough:
            break
    first = np.concatenate(rounds)
    hits_so_far = _reach(sampler, first, observed).cumsum(axis=0)
    hits, needed = hits_so_far[-1], 1 + (hits_so_far < enough).sum(axis=0)
    plain = np.where(hits >= enough, enough / needed, (1 + hits) / (1 + draws))
    # With no hits, or nothing else, there is no bar to move.
    movable = (hits > 0) & (hits < len(first))
    critical = np.quantile(first, 0.95, axis=0)
    if not sampler.sparse or not movable.any():
        return plain, critical

    rng, again = np.random.default_rng([seed, 2]), []
    for done, (size, batch) in zip(rounds, _batches(sampler, draws, seed, enough), strict=False):
        again.append(sampler.statistics(sampler.redraw(rng, batch)).reshape(size, done.shape[1]))
    falling = np.sort(np.concatenate(again), axis=0)[::-1]
    # The bar stands as high in the second round as the observed statistic does in the first.
    rank = np.clip(np.rint(plain * (1 + len(first))).astype(int), 1, len(first))
    bar = falling[rank - 1, np.arange(len(rank))]
    calibrated = (1 + _reach(sampler, first, bar).sum(axis=0)) / (1 + len(first))
    tails = (falling > critical).mean(axis=0)
    moved = [np.quantile(own, 1 - tail) for own, tail in zip(first.T, tails, strict=True)]
    return np.where(movable, calibrated, plain), np.where(movable, moved, critical)


def _batches(sampler: NullSampler, draws: int, seed: int, enough: int) -> Iterator[tuple[int, Any]]:
    """Yield the same batches on every call. They double, so that an early stop wastes little."""
    largest = max(1, _BATCH_VALUES // sampler.values_each)
    sizes, done = [], 0
    while done < draws:
        sizes.append(min(max(2 * enough, done), largest, draws - done))
        done += sizes[-1]
    rng = np.random.default_rng([seed, 1])
    for size in progress(sizes, "Batches of draws", len(sizes)):
        yield size, sampler.draw(rng, size)


def _reach(sampler: NullSampler, statistics: np.ndarray, bar: np.ndarray) -> np.ndarray:
    return statistics >= bar - (sampler.tolerance + 1e-10 * bar)
