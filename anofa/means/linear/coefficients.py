"""The coefficients of a model of means in the formula's own coding, and its predictions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.variables.frame_columns import column
from anofa.errors import DataError
from anofa.fitting.linalg import NEGLIGIBLE, triangular
from anofa.inference.patsy_design import Levels, Recipe, level_codes
from anofa.means.linear.linear_model import LinearModel

# Columns of unit length that leave less than this are dependent. It is finer than the model's own
# tolerance, since patsy's columns are not centred.
_DEPENDENT = 1e-13
_BLOCK_ENTRIES = 1 << 21


def coefficient_functions(model: LinearModel) -> tuple[pd.Index, np.ndarray]:
    """Return patsy's names, and each coefficient as a function of the model's coordinates.

    Both sets of columns span one space, so regressing the model's basis on patsy's columns changes
    from one to the other. A coefficient that the data leave free is NaN.
    """
    problem, basis = model.problem, model.basis
    design = Recipe.of(problem, problem.cells, Levels(problem.factors)).design(problem.cells)
    matrix, width = design.to_numpy(), design.shape[1]
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    both = triangular([np.c_[matrix / lengths, basis]])
    left, sizes, right = np.linalg.svd(both[:, :width])
    if (sizes > _DEPENDENT).sum() < model.rank:
        raise DataError(
            "The coefficients cannot be computed in this coding. Centre any covariate that is "
            "far from 0, as in center(x), and give each C() one column fewer than its levels."
        )
    rank = model.rank
    functions = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T @ both[:, width:]
    functions[np.abs(right[rank:]).max(axis=0, initial=0) > NEGLIGIBLE] = np.nan
    return pd.Index(design.columns, name="coefficient"), functions / lengths[:, None]


def predict(model: LinearModel, data: pd.DataFrame | None) -> pd.Series:
    problem, outcome = model.problem, model.problem.outcome
    name, has_exposure = str(outcome.response), outcome.kind == "poisson" and outcome.grouped
    if data is None:
        rows = problem.observations("predict() with no data")
        means = model.rates[problem.cell_of_rows()] + rows.origin
        return pd.Series(means * (rows.sizes if has_exposure else 1), rows.index, name=name)
    values = ((problem.rows and problem.rows.predictors) or Levels(problem.factors)).evaluate(data)
    means = model.means(_predictors(model, values, len(data)))
    if has_exposure and isinstance(outcome.size, str) and outcome.size in data:
        means *= _numbers(outcome.size, column(data, outcome.size))[:, 0]
    elif has_exposure:
        name += " per unit of exposure"
    return pd.Series(means, data.index, name=name)


def _predictors(model: LinearModel, values: Mapping[str, Any], count: int) -> np.ndarray:
    problem, columns = model.problem, model.problem.columns
    codes = level_codes(problem.factors, values)
    covariates = {name: _numbers(name, values[name]) for name in problem.covariate_names}
    known = np.ones(count, dtype=bool)
    for usable in [coded >= 0 for coded in codes] + [
        np.isfinite(own).all(axis=1) for own in covariates.values()
    ]:
        known &= usable
    for nest in columns.nests:
        known &= nest.find([np.maximum(coded, 0) for coded in codes]) >= 0
    found, size = np.full(count, np.nan), max(_BLOCK_ENTRIES // columns.width, 1)
    for rows in np.split(np.flatnonzero(known), range(size, known.sum(), size)):
        if len(rows):
            design = columns.matrix(
                [c[rows] for c in codes], {n: v[rows] for n, v in covariates.items()}, len(rows)
            )
            found[rows] = model.values(model.space.locate(design))[0]
    return found


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return pd.DataFrame(values).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(
            f"{name} was fitted as a number, and the new data have other values in it."
        ) from None
