"""The same model of means as a statsmodels regression that behaves as one from a formula does.

patsy codes the variables, but anofa evaluates them, so that new data are read as the old were.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from anofa.data.predictors import Predictors
from anofa.data.sample import Sample
from anofa.design.factors import Factor
from anofa.errors import FormulaError
from anofa.means.problem import MeansProblem


def to_ols(problem: MeansProblem, rows: Sample, robust: bool) -> Any:
    model = _regression(OLS, problem, rows, _response(problem, rows))
    return model.fit(cov_type="HC3", use_t=True) if robust else model.fit()


def to_glm(problem: MeansProblem, rows: Sample, scale: float) -> Any:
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


def _response(problem: MeansProblem, rows: Sample) -> pd.Series:
    return pd.Series(rows.response, rows.index, name=problem.outcome.response) + rows.origin


def _regression(
    kind: Any, problem: MeansProblem, rows: Sample, response: Any, **options: Any
) -> Any:
    assert rows.predictors is not None
    factors = {factor.name: factor for factor in rows.factors}
    variables = [_Variable(n, factors.get(n), rows.predictors) for n in problem.lattice.variables]
    recipe = _Recipe(variables, [(), *problem.lattice.written.values()], rows.take(np.arange(1)))
    design = recipe.design(rows).set_axis(response.index)
    regression = kind(response, design, **options)
    regression.formula = problem.formula
    regression.data = _FormulaData(regression.data, recipe)
    return regression


class _Variable:
    """One variable of the formula, by patsy's protocol for factors."""

    origin = None

    def __init__(self, code: str, factor: Factor | None, predictors: Predictors) -> None:
        self.code, self.factor, self.predictors = code, factor, predictors

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        values = self._fitted(data) if isinstance(data, Sample) else self._new(data)
        if self.factor is None:
            return values
        return patsy.builtins.C(values, self.factor.coding, list(self.factor.levels))

    def _fitted(self, rows: Sample) -> Any:
        if self.factor is None:
            matrix = rows.covariates[self.code]
            return matrix if matrix.shape[1] > 1 else matrix[:, 0]
        codes = rows.codes[[factor.name for factor in rows.factors].index(self.code)]
        return pd.Categorical.from_codes(codes, pd.Index(self.factor.levels, tupleize_cols=False))

    def _new(self, data: Any) -> Any:
        if isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
            data = [data]
        frame = pd.DataFrame(data)
        values = self.predictors.evaluate(frame)[self.code]
        if isinstance(values, np.ndarray):
            return pd.DataFrame(values, frame.index)
        if self.factor is None:
            return values.astype(float)
        return values.astype(object).where(values.notna(), None)


class _Recipe(NamedTuple):
    """What makes the design, with one `example` row. Unlike patsy's own, it can be pickled."""

    variables: list[_Variable]
    terms: list[tuple[int, ...]]
    example: Sample

    def design(self, rows: Sample) -> pd.DataFrame:
        terms = [patsy.Term([self.variables[i] for i in axes]) for axes in self.terms]
        data = rows if self.variables else pd.DataFrame(index=range(len(rows)))
        try:
            return patsy.dmatrix(patsy.ModelDesc([], terms), data, return_type="dataframe")
        except patsy.PatsyError as error:
            raise FormulaError(f"patsy cannot code this model: {error}") from None


class _FormulaData(PandasData):
    """statsmodels' data, which would otherwise be unpickled by having patsy parse the formula."""

    def __init__(self, plain: PandasData, recipe: _Recipe) -> None:
        self.__setstate__(vars(plain) | {"recipe": recipe})

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("design_info", "model_spec")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        recipe = state["recipe"]
        # The name changed in statsmodels 0.15.
        self.design_info = self.model_spec = recipe.design(recipe.example).design_info
