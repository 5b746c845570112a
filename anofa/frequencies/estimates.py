"""The counts of a margin, or their percentages, with intervals."""

from __future__ import annotations

import math

import numpy as np

from anofa.design.factors import Names, find_axes
from anofa.errors import OptionError, listing
from anofa.frequencies.analysis import Analysis
from anofa.frequencies.problem import TableProblem
from anofa.inference.intervals import Intervals, Wanted, clopper_pearson
from anofa.inference.pvalues import t_quantile
from anofa.inference.tables import others_note

NO_AVERAGING = "frequencies are summed over the other factors, and have no covariates."


def count_intervals(analysis: Analysis, wanted: Wanted) -> Intervals:
    problem, axes = analysis.problem, wanted.axes
    wanted.averaging.refuse(NO_AVERAGING)
    if wanted.back_transform:
        raise OptionError("back_transform is for anova() of a logged response; counts need none.")
    within = _percent_axes(problem, axes, wanted.percent)
    margin = analysis.on_margin(axes)
    counts = margin.counts[..., 0]
    summed = tuple(place for place, axis in enumerate(axes) if axis not in within)
    totals = np.broadcast_to(counts.sum(summed, keepdims=True), counts.shape)
    totals = np.where(totals > 0, totals, np.nan)
    shares, sizes, method = counts / totals, totals, "Clopper-Pearson intervals"
    if problem.survey is not None:
        sizes = _effective_sizes(analysis, wanted, counts, totals, summed)
        method = "design-based Korn-Graubard intervals"
    limits = np.where(
        np.isinf(sizes),
        shares,
        clopper_pearson(shares * _finite(sizes), _finite(sizes), wanted.level),
    )
    if wanted.difference:
        # Shares of one total move against each other; those of different groups are independent.
        limits = np.clip(shares + (math.sqrt(2) if within else 2) * (limits - shares), 0, 1)
    if margin.allowed is not None:
        limits *= margin.allowed

    notes, title = others_note("Summed", problem.factors, axes), "Count"
    values = np.array([counts, *(limits * totals)])
    if wanted.percent is not None:
        values, title = 100 * np.array([shares, *limits]), "Percent"
        if within:
            title += f" within {listing([problem.factors[a].label for a in within], quote=False)}"
    elif problem.survey is not None and problem.survey.weights_name is not None:
        title = "Weighted count"
    if problem.data.unknown is not None:
        unknown = np.einsum(problem.data.unknown, list(range(len(problem.shape))), axes)
        if wanted.percent is not None:
            unknown = unknown.any(summed, keepdims=True)
        values = np.where(unknown, np.nan, values)
        notes.append("What depends on a missing count is NaN.")
    values[:, np.isnan(totals)] = np.nan
    return Intervals(
        dict(zip(("estimate", "lower", "upper"), values, strict=True)), title, method, notes
    )


def _finite(sizes: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sizes), sizes, 1)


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


def _effective_sizes(
    analysis: Analysis,
    wanted: Wanted,
    counts: np.ndarray,
    totals: np.ndarray,
    summed: tuple[int, ...],
) -> np.ndarray:
    """Return the simple random sample that would estimate each share as well (Korn and Graubard).

    It is infinite for a share that the design fixes.
    """
    survey = analysis.problem.survey
    assert survey is not None
    shares = np.nan_to_num(counts / totals).ravel()
    numbers = np.arange(counts.size).reshape(counts.shape)
    groups = np.broadcast_to(numbers.min(summed, keepdims=True), counts.shape).ravel()
    scores, variances = analysis.fitters.scores(wanted.axes), np.zeros(counts.size)
    for group in np.unique(groups):
        cells = np.flatnonzero(groups == group)
        influence = np.zeros((counts.size, len(cells)))
        influence[cells] = np.eye(len(cells)) - shares[cells]
        variances[cells] = scores.variances(influence)
    independent = np.nan_to_num(totals.ravel()) * shares * (1 - shares)
    varies = independent > 1e-12 * survey.nobs
    effects = variances / np.where(varies, independent, 1)
    # A share of 0 or 1 shows no variance, so it borrows the worst design effect of the others.
    effects[~varies] = effects[varies].max(initial=1)
    quantiles = t_quantile((1 + wanted.level) / 2, np.array([survey.nobs - 1, survey.df]))
    with np.errstate(divide="ignore"):
        sizes = totals / np.where(effects > 1e-9, effects, 0).reshape(counts.shape)
    return sizes * (quantiles[0] / quantiles[1]) ** 2
