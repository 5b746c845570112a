"""Random tables from a fitted model, holding fixed the margins that the design fixed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from anofa.errors import OptionError


def draw_tables(
    rng: np.random.Generator,
    expected: np.ndarray,
    nobs: int,
    draws: int,
    fixed: Sequence[int] = (),
    totals: np.ndarray | None = None,
    jointly: bool = False,
    own_fits: np.ndarray | None = None,
) -> np.ndarray:
    """Draw tables in proportion to `expected`, with the batch axis first.

    `totals` is a table over the `fixed` axes. Every draw shares its one-way margins, or, if
    `jointly`, that whole table. With `own_fits`, each draw follows its own table within those.
    """
    order = [*fixed, *(axis for axis in range(expected.ndim) if axis not in fixed)]
    arranged = expected.transpose(order)
    totals = np.array(nobs) if totals is None else totals
    rows = arranged.reshape(totals.size, -1)
    joint = np.broadcast_to(totals.astype(np.int64), (draws, *totals.shape))
    if len(fixed) > 1 and not jointly:
        joint = _with_margins(rng, rows.sum(axis=1).reshape(totals.shape), joint)
    chances = _row_shares(rows, 1 / rows.shape[1])
    if own_fits is not None:
        own_rows = own_fits.transpose(0, *(axis + 1 for axis in order)).reshape(draws, *rows.shape)
        chances = _row_shares(own_rows, chances)
    drawn = rng.multinomial(joint.reshape(draws, -1), chances).reshape(draws, *arranged.shape)
    return drawn.transpose(0, *(np.argsort(order) + 1))


def _row_shares(rows: np.ndarray, if_empty: np.ndarray | float) -> np.ndarray:
    sums = rows.sum(axis=-1, keepdims=True)
    return np.where(sums > 0, rows / np.where(sums > 0, sums, 1), if_empty)


def _one_way(table: np.ndarray) -> list[np.ndarray]:
    return [np.moveaxis(table, a, 0).reshape(k, -1).sum(axis=1) for a, k in enumerate(table.shape)]


def _with_margins(rng: np.random.Generator, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    shares = weights / weights.sum()
    independent = math.prod(np.ix_(*_one_way(shares)))
    if np.allclose(shares, independent, rtol=1e-7, atol=0):
        return _shuffled(rng, _one_way(start[0]), len(start))
    if ((shares == 0) & (independent > 0)).any():
        raise OptionError(
            "Tables cannot be drawn with several observed margins when combinations of those "
            "factors are impossible under the null model. Join the factors into one column."
        )
    return _swapped(rng, weights, start)


def _shuffled(rng: np.random.Generator, margins: list[np.ndarray], draws: int) -> np.ndarray:
    """Draw tables with fixed margins under independence, by one hypergeometric draw a cell."""
    table = np.tile(margins[0], (draws, 1))
    for margin in margins[1:]:
        left = np.tile(margin, (draws, 1))
        crossed = np.zeros((*table.shape, len(margin)), dtype=np.int64)
        for row in range(table.shape[1]):
            wanted, later = table[:, row].copy(), left.sum(axis=1)
            for column in range(len(margin) - 1):
                later -= left[:, column]
                crossed[:, row, column] = rng.hypergeometric(left[:, column], later, wanted)
                wanted -= crossed[:, row, column]
            crossed[:, row, -1] = wanted
            left -= crossed[:, row]
        table = crossed.reshape(draws, -1)
    return table.reshape(draws, *map(len, margins))


def _swapped(rng: np.random.Generator, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Run a Metropolis chain for each draw, with 2 x 2 swaps that preserve the margins."""
    table = np.moveaxis(start, 0, -1).reshape(weights.size, -1).copy()
    cells, mean = np.arange(weights.size).reshape(weights.shape), weights.ravel()
    alive = mean > 0
    distance = math.sqrt(((table[alive, 0] - mean[alive]) ** 2 / mean[alive]).sum())
    signs = np.array([1, -1, -1, 1])
    for _, axis in itertools.product(range(int(40 + 3 * distance)), range(1, weights.ndim)):
        grid = np.moveaxis(cells, axis, 0).reshape(weights.shape[axis], -1)
        for _ in range(weights.size):
            rows, columns = (rng.choice(size, 2, replace=False) for size in grid.shape)
            corners = grid[np.ix_(rows, columns)].ravel()
            if alive[corners].all():
                spread = 0.6 + 2.4 / math.sqrt((1 / mean[corners]).sum())
                step = np.rint(rng.normal(0, spread, table.shape[1])).astype(np.int64)
                now = table[corners]
                then = now + signs[:, None] * step
                gain = step * (signs @ np.log(mean[corners]))
                gain += (gammaln(now + 1) - gammaln(np.maximum(then, 0) + 1)).sum(axis=0)
                accept = (then.min(axis=0) >= 0) & (-rng.exponential(size=len(step)) < gain)
                table[corners] = np.where(accept, then, now)
    return table.T.reshape(start.shape)
