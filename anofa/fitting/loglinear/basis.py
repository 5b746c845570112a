"""Orthonormal coordinates for tables, in which every term has coefficients of its own.

Along one axis, k cells can be rotated to their mean and k - 1 contrasts. Do that along every axis,
and a table becomes a table of coefficients of the same shape. A coefficient belongs to the term of
those axes on which it is a contrast. For a 2x3 table:

    1   B   B
    A   AB  AB

So the design matrix X of the saturated, sum-to-zero coded model is square and orthogonal, any model
is a choice of its columns, and X or X' is applied by a few small matrix products.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from anofa.design.coding import kronecker, sum_coding
from anofa.design.terms import Generators, Term

# Neighbouring axes are rotated together up to this many cells, where the arithmetic of a larger
# rotation begins to cost more than a second call to numpy.
_BLOCK_CELLS = 32
# A test asks about its two models several times over, and the next test about one of them.
_RECENT_MODELS = 4


class Basis:
    """The saturated design of one shape. Cells and columns are both numbered in C order."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        self._rotations: list[np.ndarray] = []
        for levels in shape:
            rotation = np.c_[np.full(levels, levels**-0.5), sum_coding(levels)]
            if self._rotations and len(self._rotations[-1]) * levels <= _BLOCK_CELLS:
                rotation = kronecker([self._rotations.pop(), rotation])
            self._rotations.append(rotation)
        self._inverses = [np.ascontiguousarray(rotation.T) for rotation in self._rotations]

    def columns(self, terms: np.ndarray) -> np.ndarray:
        """Mark the columns of the terms that a `term_indicator` marks."""
        for axis, levels in reversed(list(enumerate(self.shape))):
            if levels != 2:
                terms = terms.repeat([1, levels - 1], axis)
        return terms.ravel()

    def terms(self, columns: np.ndarray) -> set[Term]:
        """Return the terms that some columns belong to."""
        position = np.unravel_index(columns, self.shape)
        bits = [np.where(level > 0, 1 << axis, 0) for axis, level in enumerate(position)]
        return set(np.sum(bits, axis=0).tolist())

    def coefficients(self, tables: np.ndarray) -> np.ndarray:
        """Return X' tables, for an array of (cells,) or (cells, batch)."""
        return self._rotate(tables, self._rotations)

    def tables(self, coefficients: np.ndarray) -> np.ndarray:
        """Return X coefficients."""
        return self._rotate(coefficients, self._inverses)

    def design(self, columns: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """Return some columns of X, on some cells or on all."""
        blocks = [len(rotation) for rotation in self._rotations]
        within = np.unravel_index(columns, blocks)
        parts = [rotation[:, j] for rotation, j in zip(self._rotations, within, strict=True)]
        if cells is None:
            return functools.reduce(_every_pair, parts)
        position = np.unravel_index(cells, blocks)
        return functools.reduce(np.multiply, (p[i] for p, i in zip(parts, position, strict=True)))

    def _rotate(self, values: np.ndarray, rotations: list[np.ndarray]) -> np.ndarray:
        # Each product moves the leading axis to the end, so the batch axis comes out first.
        turned = values
        for rotation in rotations:
            turned = turned.reshape(len(rotation), -1).T.dot(rotation)
        if values.ndim == 1:
            return turned.ravel()
        return np.ascontiguousarray(turned.reshape(-1, self.size).T)


def term_indicator(ndim: int, terms: Iterable[Term]) -> np.ndarray:
    """Return a 2 x ... x 2 array that marks the terms: index 1 on the axes that a term holds."""
    marked = np.zeros(1 << ndim, dtype=bool)
    marked[list(terms)] = True
    return marked.reshape((2,) * ndim).T


@functools.lru_cache(_RECENT_MODELS)
def model_indicator(ndim: int, generators: Generators) -> np.ndarray:
    """Return the `term_indicator` of a hierarchical model. It is shared, and so read-only."""
    marked = term_indicator(ndim, generators).ravel()
    for axis in range(ndim):
        halves = marked.reshape(1 << axis, 2, -1)
        halves[:, 0] |= halves[:, 1]
    marked.flags.writeable = False
    return marked.reshape((2,) * ndim)


def n_columns(shape: Sequence[int], terms: np.ndarray) -> int:
    """Count the columns of the marked terms: each has the product of its levels less 1."""
    count = terms.astype(np.int64)
    for levels in shape:
        count = count[0] + (levels - 1) * count[1]
    return int(count)


def _every_pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Multiply each row of the first by each row of the second."""
    return (first[:, None] * second).reshape(len(first) * len(second), -1)
