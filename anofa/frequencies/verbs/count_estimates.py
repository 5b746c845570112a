"""The counts of a margin, or their percentages, with intervals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from anofa.design.factors import Names, find_axes
from anofa.errors import OptionError, listing
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.engine.table_problem import TableProblem
from anofa.inference.distributions import clopper_pearson, t_quantile
from anofa.inference.requests import EstimateRequest
from anofa.inference.tables import Table, factor_names, others_notes
from anofa.messages import listed
from anofa.notes import Note


def count_intervals(analysis: TableModel, request: EstimateRequest) -> Table:
    problem, axes = analysis.problem, request.axes
    request.averaging.refuse()
    if request.back_transform:
        raise OptionError("back_transform is for anova() of a logged response; counts need none.")
    within = _percent_axes(problem, axes, request.percent)
    margin = analysis.on_margin(axes)
    counts = margin.counts[..., 0]
    summed = tuple(place for place, axis in enumerate(axes) if axis not in within)
    totals = np.broadcast_to(counts.sum(summed, keepdims=True), counts.shape)
    totals = np.where(totals > 0, totals, np.nan)
    shares, sizes, method = counts / totals, totals, "Clopper-Pearson intervals"
    effects: Any = 1
    if not problem.design.independent:
        effects = _design_effects(analysis, request, counts, totals, summed)
        # The size of the simple random sample that would do as well, and has as many df.
        quantiles = t_quantile(
            (1 + request.level) / 2, np.array([analysis.nobs - 1, problem.design.df])
        )
        with np.errstate(divide="ignore"):
            sizes = totals / effects * (quantiles[0] / quantiles[1]) ** 2
        method = "design-based Korn-Graubard intervals"
    finite = np.where(np.isfinite(sizes), sizes, 1)
    limits = clopper_pearson(shares * finite, finite, request.level)
    limits = np.where(np.isinf(sizes), shares, limits)
    if request.difference:
        # Shares of one total move against each other; those of different groups are independent.
        limits = np.clip(shares + (math.sqrt(2) if within else 2) * (limits - shares), 0, 1)
    if margin.allowed is not None:
        limits *= margin.allowed

    notes, title = others_notes("summed", problem.factors, axes), "Count"
    errors = np.sqrt(effects * shares * (1 - shares) / totals)
    values = np.array([counts, *(limits * totals), errors * totals])
    if request.percent is not None:
        values, title = 100 * np.array([shares, *limits, errors]), "Percent"
        if within:
            title += " within " + listed(factor_names(problem.factors[axis] for axis in within))
    elif problem.design.weights is not None:
        title = "Weighted count"
    if problem.data.unknown is not None:
        unknown = np.einsum(problem.data.unknown, list(range(len(problem.shape))), axes)
        if request.percent is not None:
            unknown = unknown.any(summed, keepdims=True)
        values = np.where(unknown, np.nan, values)
        notes.append(Note("not-estimable", "What depends on a missing count is NaN."))
    values[:, np.isnan(totals)] = np.nan
    columns = dict(zip(("estimate", "lower", "upper", "se"), values, strict=True))
    return Table("estimate", title, problem.index(axes), columns, notes, intervals=method)


def _percent_axes(problem: TableProblem, axes: list[int], percent: Names | None) -> list[int]:
    """Return the factors within whose levels the percentages add up to 100."""
    words = {"total": [], "row": axes[:-1], "column": axes[-1:]}
    is_word = isinstance(percent, str) and percent in words and percent not in problem.levels
    within = words[str(percent)] if is_word else find_axes(problem.factors, percent)
    if not set(within) < set(axes):
        shown = listing([problem.factors[axis].label for axis in axes])
        raise OptionError(
            f"percent={percent!r} must name some, but not all, of the factors shown ({shown}); "
            "percent='total' gives shares of the whole."
        )
    return within


def _design_effects(
    analysis: TableModel,
    request: EstimateRequest,
    counts: np.ndarray,
    totals: np.ndarray,
    summed: tuple[int, ...],
) -> np.ndarray:
    """Return the design effect of each share, which is 0 for one that the design fixes."""
    shares = np.nan_to_num(counts / totals).ravel()
    numbers = np.arange(counts.size).reshape(counts.shape)
    groups = np.broadcast_to(numbers.min(summed, keepdims=True), counts.shape).ravel()
    scores, variances = analysis.fitters.scores(request.axes), np.zeros(counts.size)
    for group in np.unique(groups):
        cells = np.flatnonzero(groups == group)
        influence = np.zeros((counts.size, len(cells)))
        influence[cells] = np.eye(len(cells)) - shares[cells]
        variances[cells] = scores.variances(influence)
    independent = np.nan_to_num(totals.ravel()) * shares * (1 - shares)
    varies = independent > 1e-12 * analysis.nobs
    effects = variances / np.where(varies, independent, 1)
    # A share of 0 or 1 shows no variance, so it borrows the worst design effect of the others.
    effects[~varies] = effects[varies].max(initial=1)
    return np.where(effects > 1e-9, effects, 0).reshape(counts.shape)
