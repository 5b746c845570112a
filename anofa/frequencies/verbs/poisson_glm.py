"""The same log-linear model as a statsmodels Poisson GLM, with a row for each cell."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from anofa.data.sample import Rows
from anofa.data.variables.frame_columns import column
from anofa.design.factors import Factor
from anofa.errors import LimitError
from anofa.frequencies.verbs.fitted_model import FittedModel
from anofa.inference.regression import regression
from anofa.inference.tables import cell_index

_MAX_GLM_ENTRIES = 100_000_000


class _Levels(NamedTuple):
    """New data name their cells as the index of `fittedvalues` does: a column for each factor."""

    factors: list[Factor]

    def evaluate(self, data: pd.DataFrame) -> dict[str, Any]:
        return {factor.name: column(data, factor.label) for factor in self.factors}


def to_glm(fit: FittedModel) -> Any:
    advice = "params, bse and conf_int() allow for the design."
    fit.analysis.problem.design.require_independence("A Poisson GLM", advice)
    offset = fit.analysis.table.offset().ravel()
    cells = np.flatnonzero(offset)
    if len(cells) * fit.coefficients.size > _MAX_GLM_ENTRIES:
        raise LimitError(
            f"A GLM of {len(cells):,} cells and {fit.coefficients.size:,} coefficients needs "
            f"more than {_MAX_GLM_ENTRIES:,} entries. Use fittedvalues, params and deviance."
        )
    problem, factors = fit.problem, fit.problem.factors
    counts = pd.Series(problem.counts.flat[cells], cell_index(factors)[cells], name="count")
    rows = Rows(factors, list(np.unravel_index(cells, problem.shape)))
    logs = None if (offset[cells] == 1).all() else np.log(offset[cells])
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # statsmodels takes the exact fit of a saturated model for separation.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        glm = regression(
            GLM, problem, rows, _Levels(factors), counts, family=Poisson(), offset=logs
        )
        return glm.fit(tol=1e-10)
