"""What follows from Z = X (X'WX)^- X': leverages, and Bartlett's correction (Cordeiro 1983).

With W the fit, Z is the covariance of log(fit). The log of a split model's fit is a sum over its
parts less its separators, and Z is the same sum. A saturated part fits each cell of its margin by
itself, so its Z is 1 / fit there, and only a core needs a matrix to be inverted.

A cell's leverage is its fit times its entry on the diagonal of Z. Bartlett's correction uses

    epsilon = -1/4 sum w_i Z_ii^2 + 1/6 sum w_i w_j Z_ij^3 + 1/4 sum w_i Z_ii Z_ij Z_jj w_j,

by which the mean of twice a model's log-likelihood ratio exceeds its number of parameters. It too
adds up over the parts, and for a saturated one it comes to the sum of 1 / (6 fit).
"""

from __future__ import annotations

import numpy as np

from anofa.design.terms import Generators, axes_of, cells_of, renumber
from anofa.errors import LimitError
from anofa.fitting.linalg import MAX_ORDER, pivoted_cholesky
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.fitting.loglinear.indicators import Indicators, chunks
from anofa.fitting.loglinear.margins import flat, squeeze_to, sum_to, total
from anofa.messages import Text

# Epsilon needs all of Z, which for this many cells is 134 MB.
_MAX_BARTLETT_CELLS = 4096
# The tables of a batch are taken in blocks whose Z's hold 32 MB together.
_BLOCK_ENTRIES = 4_000_000
# Weights make true directions small too, so these ranks are cut closer to rounding than others:
# a singular value as a share of the largest, and a pivot of X'WX with a unit diagonal.
_SINGULAR_TOL = 1e-10
_PIVOT_TOL = 1e-12


def leverages(table: LogLinear, model: Generators, fitted: np.ndarray) -> np.ndarray:
    """Return the diagonal of the hat matrix for a single table."""
    parts = table.split(model)
    variance = np.zeros(fitted.shape)
    for margin in parts.cliques:
        variance += reciprocal(sum_to(fitted, margin))
    for margin in parts.separators:
        variance -= reciprocal(sum_to(fitted, margin))
    for core in parts.cores:
        variance += _core_variance(sum_to(fitted, table.span(core))[..., 0], core)[..., None]
    return variance * fitted


def bartlett_shift(table: LogLinear, model: Generators, fitted: np.ndarray) -> np.ndarray:
    """Return epsilon of a hierarchical model, at a fit that lies in it."""
    parts = table.split(model)
    shift = np.zeros(table.batch)
    for margin in parts.cliques:
        shift += total(reciprocal(sum_to(fitted, margin))) / 6
    for margin in parts.separators:
        shift -= total(reciprocal(sum_to(fitted, margin))) / 6
    for core in parts.cores:
        span = table.span(core)
        check_bartlett_size(cells_of(span, table.shape))
        axes = axes_of(span)
        weights = squeeze_to(sum_to(fitted, span), axes)
        everywhere = np.ones(weights.shape[:-1], dtype=bool)
        indicators = Indicators(everywhere, tuple(renumber(term, axes) for term in core))
        shift += dense_shift(indicators.rows(np.arange(everywhere.size)).toarray(), flat(weights).T)
    return shift


def dense_shift(design: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return epsilon for any design, at fits of shape (batch, cells).

    It is computed from the hat matrix, sqrt(w_i) Z_ij sqrt(w_j), which stays bounded as w vanishes.
    """
    check_bartlett_size(len(design))
    shifts = []
    block = max(1, _BLOCK_ENTRIES // (len(design) * max(design.shape)))
    for start in range(0, len(fitted), block):
        root = np.sqrt(fitted[start : start + block])[:, :, None]
        basis, values, _ = np.linalg.svd(root * design, full_matrices=False)
        basis *= (values > _SINGULAR_TOL * values[:, :1])[:, None, :]
        hat, inverse = basis @ basis.swapaxes(1, 2), reciprocal(root)
        scaled = hat.diagonal(axis1=1, axis2=2)[:, :, None] * inverse
        cubes = inverse * ((hat * hat * hat) @ inverse)
        shifts.append((cubes / 6 + scaled * (hat @ scaled - scaled) / 4).sum(axis=(1, 2)))
    return np.concatenate(shifts)


def check_bartlett_size(cells: int) -> None:
    if cells > _MAX_BARTLETT_CELLS:
        raise LimitError(
            "The Bartlett correction of a model with no closed form is limited to "
            f"{_MAX_BARTLETT_CELLS:,} cells, and this one has {cells:,}. "
            + Text("Use `correction='williams'`, or `anova_table(draws=...)`.")
        )


def reciprocal(values: np.ndarray) -> np.ndarray:
    """Return 1 / values, and 0 for a cell that is off the facial set."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def _core_variance(fitted: np.ndarray, core: Generators) -> np.ndarray:
    """Return the diagonal of Z: for each cell, the sum of the inverse over its own columns."""
    from scipy.linalg import cho_solve

    indicators = Indicators(fitted > 0, core)
    if indicators.width > MAX_ORDER:
        raise LimitError(
            f"Adjusted residuals of a model with no closed form are limited to {MAX_ORDER:,} "
            f"parameters, and this one has {indicators.width:,}. Name a smaller null model."
        )
    live = np.flatnonzero(fitted)
    gram, scale = indicators.unit_gram(live, fitted.flat[live])
    factor, pivots = pivoted_cholesky(gram, _PIVOT_TOL)
    rank = len(factor)
    inverse = np.zeros(gram.shape)
    inverse[np.ix_(pivots[:rank], pivots[:rank])] = cho_solve(
        (factor[:, :rank], False), np.eye(rank)
    )
    inverse *= scale * scale[:, None]
    variance = np.zeros(fitted.shape)
    for cells in chunks(live):
        columns = indicators.columns(cells)
        variance.flat[cells] = sum(inverse[one[:, None], columns].sum(axis=1) for one in columns.T)
    return variance
