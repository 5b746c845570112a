"""The same model of means as a statsmodels regression."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from anofa.data.sample import Rows
from anofa.inference.regression import regression
from anofa.means.matrix.means_problem import MeansProblem


def to_ols(problem: MeansProblem, rows: Rows, robust: bool) -> Any:
    model = _regression(OLS, problem, rows, _response(problem, rows))
    return model.fit(cov_type="HC3", use_t=True) if robust else model.fit()


def to_glm(problem: MeansProblem, rows: Rows, scale: float) -> Any:
    response: Any = _response(problem, rows)
    options = {"family": getattr(families, problem.outcome.kind.capitalize())()}
    if problem.outcome.kind == "poisson":
        options["exposure"] = rows.size
    elif rows.size is not None:
        failures = rows.size - response.to_numpy()
        response = pd.DataFrame(np.c_[response, failures], rows.index, [response.name, "failures"])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # statsmodels takes the exact fit of a saturated model for separation.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        glm = _regression(GLM, problem, rows, response, **options)
        return glm.fit(scale=float(scale), use_t=True) if problem.quasi else glm.fit()


def _response(problem: MeansProblem, rows: Rows) -> pd.Series:
    return pd.Series(rows.response, rows.index, name=problem.outcome.response) + rows.origin


def _regression(kind: Any, problem: MeansProblem, rows: Rows, response: Any, **options: Any) -> Any:
    assert rows.predictors is not None
    return regression(kind, problem, rows, rows.predictors, response, **options)
