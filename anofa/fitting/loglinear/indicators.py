"""The design of a hierarchical model as indicators: a column for each cell of each generator.

It has more columns than the model has parameters, but each row holds just one 1 for each generator,
so it stays small where a coded design would not. Arrays here are single tables.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from anofa.design.terms import Generators, Term
from anofa.fitting.linalg import NEGLIGIBLE, gram_null_space

# Rows of a design are built this many at a time, which keeps them to some tens of megabytes.
_CHUNK = 1 << 15
# A random sample of this many cells for each column usually has the rank of them all.
_CELLS_PER_COLUMN = 4
# Up to this many cells, a pass over the table is cheaper than the calls that would avoid it.
_SMALL_TABLE = 4096


class Indicators:
    """A sparse design with one column for each occupied cell of each generator's margin."""

    def __init__(self, cells: np.ndarray, generators: Generators) -> None:
        self._shape = cells.shape
        self._numbers = []
        self.width = 0
        for occupied in occupied_margins(cells, generators):
            self._numbers.append(occupied.cumsum().reshape(occupied.shape) + (self.width - 1))
            self.width += int(occupied.sum())

    def columns(self, cells: np.ndarray) -> np.ndarray:
        """Return the columns that hold a 1, for cells that lie in no empty margin."""
        position = np.unravel_index(cells, self._shape)
        return np.stack([np.broadcast_to(n, self._shape)[position] for n in self._numbers], axis=1)

    def rows(self, cells: np.ndarray, values: np.ndarray | None = None) -> Any:
        """Return the sparse rows of some cells, with each cell's value in place of its ones."""
        from scipy import sparse

        each = len(self._numbers)
        entries = np.ones(len(cells) * each) if values is None else np.repeat(values, each)
        starts = np.arange(len(cells) + 1) * each
        shape = len(cells), self.width
        return sparse.csr_matrix((entries, self.columns(cells).ravel(), starts), shape=shape)

    def unit_gram(self, cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return X'WX on some cells, scaled to a unit diagonal, and the scale of each column."""
        gram = np.zeros((self.width, self.width))
        for some, their_weights in zip(chunks(cells), chunks(weights), strict=True):
            rows = self.rows(some, np.sqrt(their_weights))
            product = (rows.T @ rows).tocoo()
            gram[product.row, product.col] += product.data
        scale = np.where(gram.diagonal() > 0, gram.diagonal(), 1) ** -0.5
        gram *= scale
        gram *= scale[:, None]
        return gram, scale

    def vanishing(self, marked: np.ndarray) -> np.ndarray:
        """Return columns that span the parameters whose table is zero on the marked cells.

        Of millions of cells, a few thousand usually say all there is. So the answer is found on a
        sample and checked on the rest. Cells that refute it join the sample, and raise its rank.
        """
        rng, most = np.random.default_rng(0), _CELLS_PER_COLUMN * self.width
        sample, waiting = np.zeros(0, dtype=int), np.flatnonzero(marked)
        while True:
            is_whole = not len(sample) and len(waiting) <= most
            more = waiting if len(waiting) <= most else rng.choice(waiting, most, replace=False)
            sample = np.concatenate([sample, more])
            gram, scale = self.unit_gram(sample, np.ones(len(sample)))
            basis = gram_null_space(gram)
            basis *= scale[:, None]
            if is_whole:
                return basis
            moved = np.abs(self.probe(basis)) > NEGLIGIBLE
            waiting = np.setdiff1d(np.flatnonzero(marked & moved), sample)
            if not len(waiting):
                return basis

    def probe(self, parameters: np.ndarray) -> np.ndarray:
        """Return a table that tells apart the cells that these parameters move differently.

        It is the table of a random mix of the columns. So it is zero only where they all are, and
        two cells agree in it only if they agree in all. The mix is complex, which is two mixes, so
        that one covers for the other's bad luck. In an empty margin the value means nothing.
        """
        real, imaginary = np.random.default_rng(0).normal(size=(2, parameters.shape[1]))
        mix = parameters @ real + 1j * (parameters @ imaginary)
        table = combined(np.add, [mix[numbers] for numbers in self._numbers])
        return np.broadcast_to(table, self._shape)


def occupied_margins(cells: np.ndarray, generators: Generators) -> list[np.ndarray]:
    """Mark, for each generator, the cells of its margin that hold a marked cell."""
    everything = (1 << cells.ndim) - 1
    known = {everything: cells}

    def margin(term: Term) -> np.ndarray:
        if term not in known:
            lacking = [axis for axis in range(cells.ndim) if not term >> axis & 1]
            if cells.size <= _SMALL_TABLE:
                known[term] = np.logical_or.reduce(cells, tuple(lacking), keepdims=True)
            else:  # one axis at a time, so that generators share the large reductions
                larger = margin(term | 1 << lacking[-1])
                known[term] = np.logical_or.reduce(larger, lacking[-1], keepdims=True)
        return known[term]

    return [margin(generator) for generator in generators]


def combined(operation: np.ufunc, margins: Sequence[np.ndarray]) -> np.ndarray:
    """Combine margins cell by cell, in an order that keeps all but a few results small.

    Margins are grouped by their first axis, and taken from the last axes back. Each result then
    has one axis more than the one before, and all of them together little more than the last.
    """

    def axes(margin: np.ndarray) -> list[int]:
        return [axis for axis, size in enumerate(margin.shape) if size > 1]

    groups = itertools.groupby(sorted(margins, key=axes, reverse=True), lambda m: axes(m)[:1])
    return functools.reduce(operation, (functools.reduce(operation, group) for _, group in groups))


def chunks(cells: np.ndarray) -> list[np.ndarray]:
    """Cut a list of cells into pieces whose rows of a design fit in memory."""
    return [cells[start : start + _CHUNK] for start in range(0, len(cells), _CHUNK)]
