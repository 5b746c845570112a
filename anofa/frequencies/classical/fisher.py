"""Fisher's test of a two-way table: the chance, given its margins, of one no more probable.

Given the margins, a table's probability falls as its *cost*, the sum of log n! over its cells,
rises. So p is the chance of a cost at least as high as the observed one.

The exact sum follows Mehta and Patel's network algorithm. Columns are filled one at a time. A
*node* is the sorted row totals that are still to be placed, an *edge* one way to fill the next
column, and a *path* a cost spent on the way to a node, with the chance of coming so. Bounds on the
cost that is still to come settle most paths early: either all their tables count, or none does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from anofa.planning.conditional import draw_tables

# numpy draws hypergeometric counts from smaller totals only.
MAX_TOTAL = 10**9
# The work allowed for the exact sum, about a second. An edge of the last step is one unit for each
# row; a path that is carried on has to be sorted, and other edges need their node found.
_MAX_WORK = 40_000_000
_PATH_WORK, _NODE_WORK = 12, 4
_EDGES_AT_ONCE = 100_000
# Tables whose probabilities differ by a smaller share are ties, as in R.
_TIE = 1e-7
# Costs that differ by less are one, added up in two orders.
_SAME_COST = 1e-10
# Draws, and the most cells for which they take about a second.
_DRAWS = ((99_999, 50), (9999, 1000), (1999, 10_000))
_FEWEST_DRAWS = 199
_CELLS_AT_ONCE = 5_000_000
# scipy draws far faster than we do from many cells, but first tabulates log n! up to the total.
_MAX_SCIPY_TOTAL = 10**7


class _Paths(NamedTuple):
    """Sorted by node, and then by cost."""

    node: np.ndarray
    cost: np.ndarray
    chance: np.ndarray


def exact_pvalue(table: np.ndarray) -> float | None:
    """Return p for whole counts with no empty row or column, or None if the sum is too long."""
    if table.shape == (2, 2):
        from scipy.stats import fisher_exact

        return float(fisher_exact(table).pvalue)
    if table.sum() * _PATH_WORK > _MAX_WORK:
        return None
    return _Network(table if len(table) <= table.shape[1] else table.T).pvalue()


def default_draws(table: np.ndarray) -> int:
    affordable = (draws for draws, most_cells in _DRAWS if table.size <= most_cells)
    return next(affordable, _FEWEST_DRAWS)


def drawn_pvalue(table: np.ndarray, draws: int, seed: int) -> float:
    """Estimate p from random tables with the same margins."""
    from scipy.stats import random_table

    rng, nobs = np.random.default_rng(seed), int(table.sum())
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    observed = gammaln(table + 1).sum()
    bar = observed - _TIE - 1e-15 * observed
    hits, batch = 0, max(1, _CELLS_AT_ONCE // table.size)
    for done in range(0, draws, batch):
        size = min(batch, draws - done)
        if nobs <= _MAX_SCIPY_TOTAL:
            drawn = random_table.rvs(rows, columns, size=size, random_state=rng)
        else:
            drawn = draw_tables(rng, np.outer(rows, columns / nobs), nobs, size, [0, 1], table)
        hits += int((gammaln(drawn + 1).sum(axis=(1, 2)) >= bar).sum())
    return (1 + hits) / (1 + draws)


class _Network:
    def __init__(self, table: np.ndarray) -> None:
        self.rows, self.columns = np.sort(table.sum(axis=1)), np.sort(table.sum(axis=0))
        self.log_factorial = gammaln(np.arange(table.sum() + 1) + 1)
        self.bar = self.log_factorial[table].sum() - _TIE
        self.work = 0.0
        self.settled = 0.0

    def pvalue(self) -> float | None:
        nodes, paths = self.rows[None], _Paths(np.zeros(1, dtype=int), np.zeros(1), np.ones(1))
        for place in range(len(self.columns) - 1):
            reached = self._step(nodes, paths, self.columns[place], self.columns[place + 1 :])
            if reached is None:
                return None
            nodes, paths = reached
            if not len(nodes):
                break
        return min(self.settled, 1.0)

    def _affords(self, work: float) -> bool:
        self.work += work
        return self.work <= _MAX_WORK

    def _step(
        self, nodes: np.ndarray, paths: _Paths, total: int, later: np.ndarray
    ) -> tuple[np.ndarray, _Paths] | None:
        """Fill a column of this total in every way, and return the paths that are still open."""
        if not self._affords(nodes.size * (total + 1.0)):
            return None
        edges = _count_fillings(nodes, total)
        each = len(self.rows) * (1 if len(later) == 1 else _NODE_WORK)
        if not self._affords(edges.sum() * each):
            return None
        # numpy sorts complex numbers by their real part first, so one search serves all nodes.
        keys = paths.node + 1j * paths.cost
        from_here = _sums_to_end(paths.chance, paths.node)
        starts = np.searchsorted(paths.node, np.arange(len(nodes) + 1))
        cuts = np.flatnonzero(np.diff(edges.cumsum() // _EDGES_AT_ONCE)) + 1
        open_nodes, open_costs, open_chances = [nodes[:0]], [np.zeros(0)], [np.zeros(0)]
        for some in np.split(np.arange(len(nodes)), cuts):
            node, left, cost, chance = self._edges(nodes, some, total)
            least, most = self._bounds(left, later)
            sure = np.searchsorted(keys, node + 1j * (self.bar - cost - least))
            counts = sure < starts[node + 1]
            self.settled += chance[counts] @ from_here[sure[counts]]
            if len(later) == 1:
                continue
            possible = np.searchsorted(keys, node + 1j * (self.bar - cost - most))
            if not self._affords(np.maximum(sure - possible, 0).sum() * _PATH_WORK):
                return None
            edge, path = _ranges(possible, np.maximum(sure, possible))
            open_nodes.append(np.sort(left, axis=0).T[edge])
            open_costs.append(paths.cost[path] + cost[edge])
            open_chances.append(paths.chance[path] * chance[edge])
        return _merged(*map(np.concatenate, (open_nodes, open_costs, open_chances)))

    def _edges(
        self, nodes: np.ndarray, some: np.ndarray, total: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each edge's node, the row totals that it leaves, its cost and its chance."""
        log_factorial, nobs = self.log_factorial, nodes[0].sum()
        below = nobs - nodes.cumsum(axis=1)
        node, wanted, cost = some, np.full(len(some), total), np.zeros(len(some))
        left: list[np.ndarray] = []
        for row, totals in enumerate(nodes.T[:-1]):
            fewest = np.maximum(wanted - below[node, row], 0)
            parent, count = _ranges(fewest, np.minimum(wanted, totals[node]) + 1)
            node, wanted = node[parent], wanted[parent] - count
            cost = cost[parent] + log_factorial[count]
            left = [*(earlier[parent] for earlier in left), totals[node] - count]
        cost += log_factorial[wanted]
        remaining = np.array([*left, nodes[node, -1] - wanted])
        ways = log_factorial[nodes[some]].sum(axis=1)[node - some[0]]
        ways -= cost + log_factorial[remaining].sum(axis=0)
        all_ways = log_factorial[nobs] - log_factorial[total] - log_factorial[nobs - total]
        return node, remaining, cost, np.exp(ways - all_ways)

    def _bounds(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bound the cost of the tables with these margins; `rows` has a column for each edge.

        No table costs more than if each row, or each column, were in one cell. With e the
        expected counts, the sum of n log e is the same for all tables, and log n! - n log e is
        least at the whole part of e. That gives the lower bound.
        """
        most = self.log_factorial[rows].sum(axis=0)
        if len(columns) == 1:
            return most, most
        expected = np.outer(np.arange(self.rows[-1] + 1), columns / columns.sum())
        mode = expected.astype(int)
        of_row = (self.log_factorial[mode] + xlogy(expected - mode, expected)).sum(axis=1)
        return of_row[rows].sum(axis=0), np.minimum(most, self.log_factorial[columns].sum())


def _count_fillings(nodes: np.ndarray, total: int) -> np.ndarray:
    """Count the ways to take `total` from the row totals of each node."""
    taken = np.arange(total + 1)
    ways = np.tile(taken == 0, (len(nodes), 1)).astype(float)
    for most in nodes.T:
        running = np.pad(ways.cumsum(axis=1), ((0, 0), (1, 0)))
        first = np.maximum(taken - most[:, None], 0)
        # Counts past the limit need not be right, and must not overflow.
        ways = np.minimum(running[:, 1:] - np.take_along_axis(running, first, axis=1), _MAX_WORK)
    return ways[:, -1]


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join many ranges: return the range that each value belongs to, and the values."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) + (stops - lengths.cumsum())[owner]


def _sums_to_end(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Sum from each value to the end of its group. Differences of sums would lose a tiny p."""
    sums, reach = values.copy(), 1
    while (together := groups[reach:] == groups[:-reach]).any():
        sums[:-reach] += np.where(together, sums[reach:], 0)
        reach *= 2
    return sums


def _merged(nodes: np.ndarray, cost: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, _Paths]:
    """Number the nodes, and join the paths that reach one at the same cost."""
    if not len(nodes):
        return nodes, _Paths(np.zeros(0, dtype=int), cost, chance)
    number, span = np.zeros(len(nodes), dtype=np.int64), int(nodes.max()) + 1
    for totals in nodes.T[:-1]:
        if number.max() > 2**62 // span:
            number = np.unique(number, return_inverse=True)[1]
        number = number * span + totals
    order = np.lexsort([cost, number])
    number, cost = number[order], cost[order]
    new_node = np.diff(number, prepend=-1) > 0
    first = np.flatnonzero(new_node | (np.diff(cost, prepend=0) > _SAME_COST))
    paths = _Paths(new_node.cumsum()[first] - 1, cost[first], np.add.reduceat(chance[order], first))
    return nodes[order[new_node]], paths
