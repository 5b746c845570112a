"""Marginal means and slopes, with their limits."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import expit

from anofa.design.factors import shape_of
from anofa.errors import OptionError
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted, clopper_pearson, poisson_rate
from anofa.inference.pvalues import t_quantile
from anofa.inference.references import draws_notes
from anofa.inference.tables import adjusted, cell_index, labelled, others_note
from anofa.means import notes
from anofa.means.fit import Fit
from anofa.means.followups import REPEATS_OF_T, ratio_columns
from anofa.means.generalized import GeneralizedFit
from anofa.means.grid import grid_notes, marginal_rows, slope_rows
from anofa.means.logs import back_transformed
from anofa.means.sandwich import Sandwich


def intervals(fit: Fit, wanted: Wanted) -> Intervals:
    problem, axes, averaging = fit.problem, wanted.axes, wanted.averaging
    rows = marginal_rows(problem, axes, averaging)
    functions = fit.space.locate(rows)
    multiples = t_quantile((1 + wanted.level) / 2, fit.df_of(functions))
    values, errors = fit.values(functions)
    found = np.array([values, *fit.limits(functions, multiples * math.sqrt(1 + wanted.difference))])
    said = _averaging_notes(fit, axes, averaging) + grid_notes(problem, axes, averaging)

    def variances_under(how: Averaging) -> np.ndarray:
        return notes.usual_variances(fit, marginal_rows(problem, axes, how)[:, None])

    said += notes.weighting_notes(problem, axes, averaging, variances_under)
    absent = np.isnan(rows[:, 0])
    if absent.any():
        said.append("A combination that the nesting rules out is NaN.")
    if isinstance(fit, GeneralizedFit):
        return _count_intervals(fit, wanted, found, absent, said)
    if np.isnan(values[~absent]).any():
        said.append("A mean that depends on an empty cell is NaN.")
    found += problem.cells.origin
    columns = dict(zip(("estimate", "lower", "upper", "se"), [*found, errors], strict=True))
    response = str(problem.outcome.response)
    plain = Intervals(columns, f"Mean {response}", f"{_source(fit)}confidence intervals", said)
    return back_transformed(plain, response) if wanted.back_transform else plain


def slopes(
    fit: Fit, covariate: str, by: list[int], level: float, adjust: str | None, averaging: Averaging
) -> pd.DataFrame:
    problem = fit.problem
    rows = slope_rows(problem, covariate, by, averaging)
    index = pd.Index([covariate], name="covariate")
    if by:
        index = cell_index([problem.factors[axis] for axis in by])
    functions = fit.space.locate(rows)
    values, errors = fit.values(functions)
    limits = fit.limits(functions, t_quantile((1 + level) / 2, fit.df_of(functions)))
    columns = {"estimate": values, "se": errors, "lower": limits[0], "upper": limits[1]}
    steps = [fit.space.hypothesis(np.nan_to_num(row[None])) for row in rows]
    tested, said = fit.test(lambda: steps, index)
    said = [*_averaging_notes(fit, by, averaging), *said, *notes.method_notes(fit)]
    if isinstance(fit, GeneralizedFit):
        columns |= ratio_columns(values, limits)
        said += notes.ratio_notes(fit, values)
        left_out = ["V"]
    else:
        columns["t"] = values / np.where(errors > 0, errors, np.nan)
        left_out = REPEATS_OF_T
    columns |= {name: column for name, column in tested.items() if name not in left_out}
    said += grid_notes(problem, by, averaging, covariate) + notes.count_notes(fit)
    if len(rows) > 1 and np.allclose(rows, rows[0], rtol=0, atol=1e-9 * np.nanmax(np.abs(rows))):
        said.append(
            f"The model gives these groups one slope. To let them differ, add the interaction of "
            f"{covariate} with them to the formula."
        )
    if np.isnan(values).any():
        said.append(f"A slope is NaN where {covariate} does not vary, or a cell is empty.")
    said.append(f"Limits are {100 * level:g}% intervals, each by itself.")
    table = fit.annotated(labelled(columns, index, f"Slopes of {covariate}", said))
    table.attrs |= {"covariate": covariate, "level": level}
    if "ratio" in table:
        table.attrs["ratio"] = notes.ratio_name(fit)
    table = adjusted(table, adjust)
    table.attrs["notes"] += draws_notes(fit.reference, table)
    return table


def _averaging_notes(fit: Fit, axes: list[int], averaging: Averaging) -> list[str]:
    scale = f" on the {notes.link_name(fit)} scale" if isinstance(fit, GeneralizedFit) else ""
    implied = [a for nest in fit.problem.columns.nests if nest.axis in axes for a in nest.implied]
    return others_note(
        f"Averaged with {averaging.weights} weights{scale}", fit.problem.factors, axes + implied
    )


def _source(fit: Fit) -> str:
    if fit.survey is not None:
        return "design-based "
    return f"{fit.reference.name} " if isinstance(fit.reference, Sandwich) else ""


def _count_intervals(
    fit: GeneralizedFit, wanted: Wanted, found: np.ndarray, absent: np.ndarray, said: list[str]
) -> Intervals:
    problem, values, binomial = fit.problem, found[0], fit.data.binomial
    if wanted.back_transform:
        raise OptionError(
            f"back_transform= is for a Gaussian response such as log(y). With family="
            f"{problem.family!r}, the estimates are on the scale of the response already."
        )
    with np.errstate(over="ignore"):
        found = expit(found) if binomial else np.exp(found)
    link = notes.link_name(fit)
    method = f"{_source(fit)}Wald intervals on the {link} scale"
    if fit.simulated:
        method = f"intervals from Firth's penalised fit, on the {link} scale"
    rough = fit.uses_firth(values)
    of_cells = len(wanted.axes) == len(problem.factors) and not problem.cells.covariates
    if of_cells and fit.simulated and fit.own_means:
        _exact_limits(fit, found, rough, wanted)
        method = "exact intervals"
    elif of_cells and (rough & np.isinf(values)).any():
        _exact_limits(fit, found, np.isinf(values), wanted)
        said.append("A cell whose estimate is on the boundary has exact limits from its own data.")
    elif rough.any() and not fit.simulated:
        said.append("An estimate on the boundary has its limit from Firth's penalised fit.")
    said += notes.swamped_notes(fit, wanted.axes, values[~absent])
    if np.isnan(found[:, ~absent]).any():
        said.append("What depends on an empty cell, or one on the boundary, is NaN.")
    title = f"{'Proportion' if binomial else 'Mean'} {problem.outcome.response}"
    if not binomial and problem.outcome.grouped:
        title += " per unit of exposure"
    columns = dict(zip(("estimate", "lower", "upper"), found, strict=True))
    return Intervals(columns, title, method, said + notes.dispersion_notes(fit))


def _exact_limits(
    fit: GeneralizedFit, found: np.ndarray, chosen: np.ndarray, wanted: Wanted
) -> None:
    """Replace the limits of the `chosen` cells by those of their own counts."""
    problem, (counts, sizes, binomial) = fit.problem, fit.data
    shape = shape_of(problem.factors[axis] for axis in wanted.axes)
    places = np.ravel_multi_index([problem.cells.codes[axis] for axis in wanted.axes], shape)
    rows = chosen[places]
    exact = clopper_pearson if binomial else poisson_rate
    # Overdispersed counts hold the information of fewer.
    limits = exact(counts[rows] / fit.scale, sizes[rows] / fit.scale, wanted.level)
    centre = found[0, places[rows]]
    widened = centre + (limits - centre) * math.sqrt(1 + wanted.difference)
    found[1:, places[rows]] = np.clip(widened, 0, 1 if binomial else None)
