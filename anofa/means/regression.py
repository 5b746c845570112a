"""The same model of means as a statsmodels regression."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from anofa.data.sample import Sample
from anofa.errors import FormulaError
from anofa.means.problem import MeansProblem


def to_ols(problem: MeansProblem, rows: Sample) -> Any:
    return _regression(OLS, problem, rows, _response(problem, rows)).fit()


def to_glm(problem: MeansProblem, rows: Sample, scale: float) -> Any:
    if rows.size is not None:
        rows = rows.take(rows.size > 0)
    response: Any = _response(problem, rows)
    options = {"family": getattr(families, problem.outcome.kind.capitalize())()}
    if problem.outcome.kind == "poisson":
        options["exposure"] = rows.size
    elif rows.size is not None:
        response = pd.concat([response, (rows.size - response).rename("failures")], axis=1)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # statsmodels takes the exact fit of a saturated model for separation.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        glm = _regression(GLM, problem, rows, response, **options)
        return glm.fit(scale=float(scale) if problem.quasi else None)


def _response(problem: MeansProblem, rows: Sample) -> pd.Series:
    return pd.Series(rows.response, name=problem.outcome.response) + rows.origin


def _regression(
    kind: Any, problem: MeansProblem, rows: Sample, response: Any, **options: Any
) -> Any:
    """Let patsy code the variables as they were evaluated, under their names in the formula."""
    values: dict[str, Any] = {
        name: matrix if matrix.shape[1] > 1 else matrix[:, 0]
        for name, matrix in rows.covariates.items()
    }
    for factor, codes in zip(rows.factors, rows.codes, strict=True):
        column = pd.Categorical.from_codes(codes, pd.Index(factor.levels, tupleize_cols=False))
        values[factor.name] = (
            column if factor.coding is None else patsy.builtins.C(column, factor.coding)
        )
    lookups = [patsy.LookupFactor(name) for name in problem.lattice.variables]
    terms = [
        patsy.Term([lookups[i] for i in axes]) for axes in [(), *problem.lattice.written.values()]
    ]
    description = patsy.ModelDesc([], terms)
    try:
        design = patsy.dmatrix(
            description, values or pd.DataFrame(response), return_type="dataframe"
        )
    except patsy.PatsyError as error:
        raise FormulaError(f"patsy cannot code this model: {error}") from None
    regression = kind(response, design, **options)
    # anova_lm reads the terms from here; the name changed in statsmodels 0.15.
    regression.data.design_info = regression.data.model_spec = design.design_info
    return regression
