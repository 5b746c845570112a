"""Marginal means with their error bars, slopes, and the plain statistics of the measures."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from anofa.data.subjects import cell_numbers
from anofa.errors import Caveat, listing
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.pvalues import t_quantile
from anofa.inference.tables import adjusted, cell_index, labelled, others_note
from anofa.means.logs import back_transformed
from anofa.means.repeated.fit import RepeatedFit
from anofa.means.repeated.margins import Margin, cells_within
from anofa.means.repeated.omnibus import Columns
from anofa.means.repeated.problem import RepeatedProblem


def intervals(fit: RepeatedFit, wanted: Wanted) -> Intervals:
    problem, margin = fit.problem, Margin(fit, wanted.axes, wanted.averaging)
    found = margin.estimates(margin.each_cell())
    means, errors = found["estimate"] + fit.origin, found["se"]
    method, notes = "confidence intervals", _averaged_notes(problem, wanted.axes, wanted.averaging)
    repeated = [problem.factors[axis].label for axis in wanted.axes if axis in problem.within]
    if wanted.difference and repeated:
        found, method = _within_errors(margin), f"within-subject {method} (Cousineau-Morey)"
        if len(repeated) < len(wanted.axes):
            levels = listing(repeated, quote=False)
            note = (
                f"They compare levels of {levels} inside a group, and not one group with another."
            )
            notes.append(Caveat.of(note))
    arm = _arms(found, wanted.level) * math.sqrt(1 + wanted.difference)
    if np.isnan(means).any():
        notes.append("A mean that depends on an empty cell is NaN.")
    columns = {"estimate": means, "lower": means - arm, "upper": means + arm, "se": errors}
    method = f"robust {method}" if fit.robust else method
    plain = Intervals(columns, f"Mean {problem.response}", method, notes + margin.notes)
    return back_transformed(plain, problem.response) if wanted.back_transform else plain


def slopes(
    fit: RepeatedFit,
    covariate: str,
    by: list[int],
    level: float,
    adjust: str | None,
    averaging: Averaging,
) -> pd.DataFrame:
    margin = Margin(fit, by, averaging, covariate)
    found = margin.estimates(margin.each_cell())
    arm, values = _arms(found, level), found["estimate"]
    columns = {"estimate": values, "se": found["se"], "lower": values - arm, "upper": values + arm}
    columns |= {name: found[name] for name in ("t", margin.df_name, "pvalue")}
    notes = _averaged_notes(fit.problem, by, averaging) + margin.notes
    if np.isnan(values).any():
        notes.append(f"A slope is NaN where {covariate} does not vary, or a cell is empty.")
    notes.append(f"Limits are {100 * level:g}% intervals, each by itself.")
    index = pd.Index([covariate], name="covariate")
    if by:
        index = cell_index([fit.problem.factors[axis] for axis in by])
    table = labelled(columns, index, f"Slopes of {covariate}", notes)
    table.attrs |= {"covariate": covariate, "level": level}
    return adjusted(table, adjust)


def describe(problem: RepeatedProblem, axes: list[int]) -> pd.DataFrame:
    """Describe one value a subject in each cell: its mean over the other repeated factors."""
    shape = [len(factor.levels) for factor in problem.factors]
    repeated = [axis for axis in axes if axis in problem.within]
    others = [axis for axis in axes if axis not in repeated]
    columns = cells_within(repeated, problem.within, shape)
    values = pd.DataFrame(problem.measures.T).groupby(columns).mean().T
    places = [problem.between_axes.index(axis) for axis in others]
    grouped = values.groupby(cell_numbers(problem.between.coded, places))
    group, column = (cells_within(part, axes, shape) for part in (others, repeated))
    found = {
        name: own.reindex(range(group.max() + 1)).to_numpy()[group, column]
        for name, own in (("n", grouped.count()), ("mean", grouped.mean()), ("sd", grouped.std()))
    }
    found["n"] = np.nan_to_num(found["n"])
    notes = others_note("Pooled", problem.factors, [*axes, *problem.within])
    if averaged := [problem.factors[a].label for a in problem.within if a not in axes]:
        notes.append(f"Each subject counts once, by its mean over {listing(averaged, 16, False)}.")
    factors = [problem.factors[axis] for axis in axes]
    index = cell_index(factors) if axes else pd.Index(["all"], name="rows")
    return labelled(found, index, f"Description of {problem.response}", notes)


def _within_errors(margin: Margin) -> Columns:
    """Return the errors of the means once each subject's own mean is taken out.

    That removes a share 1 / width of the variance as well, which Morey's factor restores.
    """
    width = margin.measures.width
    centring = (np.eye(width) - 1 / width) * math.sqrt(width / (width - 1))
    return margin.estimates((weights @ centring, loose) for weights, loose in margin.each_cell())


def _arms(found: Columns, level: float) -> np.ndarray:
    return t_quantile((1 + level) / 2, found.get("df_den", found.get("df_error"))) * found["se"]


def _averaged_notes(problem: RepeatedProblem, axes: list[int], averaging: Averaging) -> list[str]:
    return others_note(f"Averaged with {averaging.weights} weights", problem.factors, axes)
