"""A statsmodels regression that behaves as one from a formula does: it predicts, and it pickles.

patsy codes the variables, but anofa evaluates them, so that new data are read as the old were.
Importing this module imports statsmodels.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData

from anofa.data.sample import Rows
from anofa.design.factors import Factor
from anofa.errors import FormulaError
from anofa.inference.fit import Problem


class Evaluator(Protocol):
    def evaluate(self, data: pd.DataFrame) -> Mapping[str, Any]:
        """Return the values of each variable of the formula on new data."""


def regression(
    kind: Any, problem: Problem, rows: Rows, predictors: Evaluator, response: Any, **options: Any
) -> Any:
    """Return an unfitted statsmodels model of the class `kind`."""
    factors = {factor.name: factor for factor in rows.factors}
    variables = [_Variable(n, factors.get(n), predictors) for n in problem.lattice.variables]
    recipe = _Recipe(variables, [(), *problem.lattice.written.values()], rows.take(np.arange(1)))
    design = recipe.design(rows).set_axis(response.index)
    model = kind(response, design, **options)
    model.formula = problem.formula
    model.data = _FormulaData(model.data, recipe)
    return model


class _Variable:
    """One variable of the formula, by patsy's protocol for factors."""

    origin = None

    def __init__(self, code: str, factor: Factor | None, predictors: Evaluator) -> None:
        self.code, self.factor, self.predictors = code, factor, predictors

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        values = self._fitted(data) if isinstance(data, Rows) else self._new(data)
        if self.factor is None:
            return values
        return patsy.builtins.C(values, self.factor.coding, list(self.factor.levels))

    def _fitted(self, rows: Rows) -> Any:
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
    example: Rows

    def design(self, rows: Rows) -> pd.DataFrame:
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
