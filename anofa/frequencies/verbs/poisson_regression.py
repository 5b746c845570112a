"""A log-linear model as a Poisson regression: tests of its coefficients, and statsmodels' GLM."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.data.sample import Rows
from anofa.errors import LimitError, counted
from anofa.fitting.linalg import column_space, complement, unit_columns
from anofa.frequencies.engine.table_pairs import check_whole_counts
from anofa.frequencies.verbs.fitted_model import FittedModel
from anofa.inference.grid import Estimates
from anofa.inference.patsy_design import Levels
from anofa.inference.pvalues.count_data import Counts, CountSampler
from anofa.inference.pvalues.references import Effects, TestStatistics
from anofa.inference.regression import Functions
from anofa.inference.tables import Table, cell_index
from anofa.inference.verbs.limits import Inversion
from anofa.notes import Note

_MAX_GLM_ENTRIES = 100_000_000
# Tests, times cells, times squared coefficients: at this, the draws take some minutes.
_MOST_SIMULATED_WORK = 20_000_000


def coefficient_functions(fit: FittedModel) -> Functions:
    found = functions_of(fit, pd.Index(fit.coefficients.names(), name="coefficient"))
    if not (unknown := np.isnan(found.estimates.values)).any():
        return found
    finding = (
        f"The fit is zero or unknown in {counted((fit.fitted == 0).sum(), 'cell')}, so "
        f"{unknown.sum():,} of {len(unknown):,} coefficients cannot be estimated."
    )
    if not fit.fitted.flat[0]:
        finding += " The reference cell is empty: put well-filled levels first."
    return found._replace(notes=[Note("not-estimable", finding)])


def functions_of(fit: FittedModel, index: pd.Index, weights: Any = None) -> Functions:
    """Estimate the coefficients, or the sums of them that the sparse rows of `weights` give."""
    analysis, scores = fit.analysis, None
    if not fit.problem.design.independent:
        scores = analysis.fitters.scores(range(fit.fitted.ndim))
    values, errors, df = fit.coefficients.estimate(
        fit.fitted, analysis.table.offset()[..., 0], scores, weights
    )
    estimates = Estimates(values, errors, df)
    tested = partial(_simulated, fit, index, estimates, weights)
    return Functions(index, estimates, (), analysis.reference.simulated & (errors > 0), tested)


def _simulated(
    fit: FittedModel, index: pd.Index, estimates: Estimates, weights: Any, rows: np.ndarray
) -> tuple[Table, Inversion]:
    """Test some functions on counts that are drawn from the model in which each is zero."""
    offset = fit.analysis.table.offset().ravel()
    cells, size = np.flatnonzero(offset), fit.coefficients.size
    if rows.sum() * len(cells) * size**2 > _MOST_SIMULATED_WORK:
        raise LimitError.of(
            "This model is too large for simulated tests of its coefficients. Fit it without "
            "`robust=True`."
        )
    data = Counts(fit.problem.counts.flat[cells], offset[cells], False)
    check_whole_counts(data.counts)
    design = fit.coefficients.rows(cells).toarray()
    basis = column_space(unit_columns(design))
    chosen = np.eye(size)[rows] if weights is None else weights[rows].toarray()
    functions = chosen @ np.linalg.lstsq(design, basis, rcond=None)[0]
    best, nulls = data.fit(basis), [basis @ complement(unit_columns(f[:, None])) for f in functions]
    drops = np.maximum([data.fit(null).deviance[0] - best.deviance[0] for null in nulls], 0)
    ones, pairs = np.ones(len(drops)), [_Drawn(data, null, basis) for null in nulls]
    columns, notes, statistic = fit.analysis.reference.test(
        TestStatistics(drops, ones, ones), pairs, index[rows]
    )
    own = {"estimate": estimates.values[rows], "se": estimates.errors[rows], "df": ones}
    table = Table(
        "coefficient",
        "",
        index[rows],
        own | columns,
        notes,
        fit.analysis.reference.statistic(statistic),
    )
    profile = data.profile(
        basis, best.predictor[0], data.firth(basis), functions, table["estimate"]
    )
    return table, Inversion.of_likelihood(profile, table)


class _Drawn(NamedTuple):
    """Two Poisson models of the cells, as the simulated reference asks for them."""

    data: Counts
    null: np.ndarray
    alternative: np.ndarray
    rows: int = 1

    def sampler(self) -> CountSampler:
        return self.data.sampler(self.null, self.alternative, self.data.fit(self.null).predictor[0])

    def design_effects(self) -> list[Effects]:
        raise NotImplementedError


def to_glm(fit: FittedModel) -> Any:
    from anofa.inference.statsmodels_fits import regression

    advice = "coefficients() allows for the design."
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
    return regression(
        problem, rows, Levels(factors), counts, "poisson", {"tol": 1e-10}, offset=logs
    )
