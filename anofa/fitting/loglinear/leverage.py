"""What follows from Z = X (X'WX)^- X': leverages, and Bartlett's correction (Cordeiro 1983).

Both add up over the parts of a split model, and a saturated part has Z = diag(1 / fit).
"""

from __future__ import annotations

import numpy as np

from anofa.design.terms import Generators, axes_of, cells_of, renumber
from anofa.errors import LimitError
from anofa.fitting.linalg import MAX_ORDER, pivoted_cholesky
from anofa.fitting.loglinear.fitter import LogLinear, squeeze_to
from anofa.fitting.loglinear.margins import flat, sum_to, total
from anofa.fitting.loglinear.support import Indicators, chunks

_MAX_BARTLETT_CELLS = 4096
_BLOCK_ENTRIES = 4_000_000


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
    """Return epsilon for any design, at fits of shape (batch, cells)."""
    check_bartlett_size(len(design))
    shifts = []
    block = max(1, _BLOCK_ENTRIES // (len(design) * max(design.shape)))
    for start in range(0, len(fitted), block):
        root = np.sqrt(fitted[start : start + block])[:, :, None]
        basis, values, _ = np.linalg.svd(root * design, full_matrices=False)
        basis *= (values > 1e-10 * values[:, :1])[:, None, :]
        hat, inverse = basis @ basis.swapaxes(1, 2), reciprocal(root)
        scaled = hat.diagonal(axis1=1, axis2=2)[:, :, None] * inverse
        cubes = inverse * ((hat * hat * hat) @ inverse)
        shifts.append((cubes / 6 + scaled * (hat @ scaled - scaled) / 4).sum(axis=(1, 2)))
    return np.concatenate(shifts)


def check_bartlett_size(cells: int) -> None:
    if cells > _MAX_BARTLETT_CELLS:
        raise LimitError(
            f"The Bartlett correction of a model with no closed form is limited to "
            f"{_MAX_BARTLETT_CELLS:,} cells, and this one has {cells:,}. Use "
            "correction='williams', or anova_table(draws=...)."
        )


def reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def _core_variance(fitted: np.ndarray, core: Generators) -> np.ndarray:
    from scipy.linalg import cho_solve

    indicators = Indicators(fitted > 0, core)
    if indicators.width > MAX_ORDER:
        raise LimitError(
            f"Adjusted residuals of a model with no closed form are limited to {MAX_ORDER:,} "
            f"parameters, and this one has {indicators.width:,}. Name a smaller null model."
        )
    gram, scale = indicators.unit_gram(fitted)
    factor, pivots = pivoted_cholesky(gram, 1e-12)
    rank = len(factor)
    inverse = np.zeros(gram.shape)
    inverse[np.ix_(pivots[:rank], pivots[:rank])] = cho_solve(
        (factor[:, :rank], False), np.eye(rank)
    )
    inverse *= scale * scale[:, None]
    variance = np.zeros(fitted.shape)
    for cells in chunks(np.flatnonzero(fitted)):
        columns = indicators.columns(cells)
        variance.flat[cells] = sum(inverse[one[:, None], columns].sum(axis=1) for one in columns.T)
    return variance
