"""Sum-to-zero coding, and the products of codings that make up an interaction."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from anofa.design.terms import Term


def sum_coding(size: int) -> np.ndarray:
    """Return `size - 1` orthonormal columns that each sum to zero (scaled Helmert contrasts)."""
    earlier, level = np.arange(1, size), np.arange(size)[:, None]
    coding = (level < earlier) - (level == earlier) * earlier
    return coding / np.sqrt(earlier * (earlier + 1))


def kronecker(matrices: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.kron, matrices, np.ones((1, 1)))


def term_rows(term: Term, axes: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """Return orthonormal rows, over the cells of `axes`, that are zero when the term is absent."""
    return kronecker(
        [
            sum_coding(shape[axis]).T
            if term >> axis & 1
            else np.full((1, shape[axis]), shape[axis] ** -0.5)
            for axis in axes
        ]
    )


def interaction_columns(blocks: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """Multiply blocks of columns row by row, the first block changing fastest as in patsy."""
    product = np.ones((rows, 1))
    for block in blocks:
        width = block.shape[1] * product.shape[1]
        product = (block[:, :, None] * product[:, None, :]).reshape(rows, width)
    return product
