"""Marginal proportions and their intervals."""

from __future__ import annotations

import numpy as np

from anofa.errors import OptionError
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.linear import costly_weights_notes
from anofa.inference.pvalues import t_quantile
from anofa.inference.tables import others_note
from anofa.proportions.analysis import Analysis
from anofa.proportions.arcsine import centring, to_proportion
from anofa.proportions.margins import Margin
from anofa.proportions.subjects import shrinkage


def is_proportional(averaging: Averaging) -> bool:
    if averaging.at is not None:
        raise OptionError(
            "at= does not apply: ANOPA has factors only. To hold a factor at each level, use by=; "
            'for covariates, anofa.anova(..., family="binomial").'
        )
    return averaging.weights == "proportional"


def cost_of_equal_weights(analysis: Analysis, axes: list[int]) -> float:
    """Return how many times the margin's standard error is that under proportional weights."""
    equal, proportional = (analysis.angles.margin(axes, None, choice) for choice in (False, True))
    return float(np.sqrt(equal.contributions.sum() / proportional.contributions.sum()))


def averaging_notes(analysis: Analysis, axes: list[int], proportional: bool) -> list[str]:
    return [] if proportional else costly_weights_notes(cost_of_equal_weights(analysis, axes))


def proportions_at(margin: Margin, arm: np.ndarray | float = 0.0) -> np.ndarray:
    """Turn the angles, moved by `arm`, back into proportions, at each mean's harmonic size."""
    trials = 1 / (margin.shares / margin.sizes[margin.members]).sum(axis=1, keepdims=True)
    return to_proportion(margin.angles[0] + arm, trials)


def intervals(analysis: Analysis, wanted: Wanted) -> Intervals:
    if wanted.percent is not None:
        raise OptionError("percent= is for frequencies; these estimates are proportions already.")
    if wanted.back_transform:
        raise OptionError("back_transform= is for means; these estimates are proportions already.")
    problem, axes = analysis.problem, wanted.axes
    proportional = is_proportional(wanted.averaging)
    margin = analysis.angles.margin(axes, None, proportional)
    correlated = wanted.difference and margin.angles.shape[2] > 1
    arm = _arms(analysis, margin, wanted.level, correlated)
    if wanted.difference:
        arm = arm * np.sqrt(2)
    columns = {
        name: problem.layout.by_factor(proportions_at(margin, sign * arm), axes)
        for name, sign in (("estimate", 0), ("lower", -1), ("upper", 1))
    }
    notes = others_note(
        f"Averaged with {wanted.averaging.weights} weights on the arcsine scale",
        problem.factors,
        axes,
    )
    if notes:
        notes += averaging_notes(analysis, axes, proportional)
    if not arm.all():
        notes.append("An interval has no width where the subjects do not differ in what it shows.")
    method = "robust arcsine intervals" if analysis.angles.shrinks else "arcsine intervals"
    if correlated:
        method += ", for comparisons within subjects"
    return Intervals(columns, "Proportion", method, notes)


def _arms(analysis: Analysis, margin: Margin, level: float, correlated: bool) -> np.ndarray:
    """Return half the interval of each angle; if `correlated`, without the subjects' own levels."""
    groups, measures = margin.angles.shape[1:]
    shrinks, arms = analysis.angles.shrinks, np.empty((groups, measures))
    for measure, row in enumerate(centring(measures) if correlated else np.eye(measures)):
        # The published bars share one error; robust ones have that of the measure's own deviation.
        pattern = centring(measures) if correlated and not shrinks else np.outer(row, row)
        df = np.full(groups, np.inf)
        if shrinks:
            df = np.array([shrinkage(margin, pattern, one, 1).error_df for one in np.eye(groups)])
        errors = np.sqrt(margin.own_variances(pattern)[0])
        arms[:, measure] = t_quantile((1 + level) / 2, df) * errors
    return arms
