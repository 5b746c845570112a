"""What the tables of means say of their method, and of what weakens it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from anofa.errors import LimitError
from anofa.inference.dispersion import dispersion_note, overdispersion_note
from anofa.inference.followups import Averaging
from anofa.inference.linear import costly_weights_notes
from anofa.means.fit import Fit
from anofa.means.generalized import GeneralizedFit
from anofa.means.problem import MeansProblem
from anofa.means.sandwich import Sandwich

# Equal weights cannot be costly unless some cell is this many times the size of another.
_UNEVEN = 6
# The comparison is skipped where it could take over about a second.
_MOST_WEIGHING_WORK = 2e7


def method_notes(fit: Fit) -> list[str]:
    """Say where a follow-up takes its error from."""
    if fit.survey is not None:
        return [f"Tests are Rao and Scott's, with the design's {fit.survey.df:,.0f} df."]
    if isinstance(fit.reference, Sandwich):
        if fit.own_means:
            return ["Tests are Welch's: each cell has its own variance, and each row its own df."]
        return [f"Tests use the HC3 covariance, with {fit.error_df:,.0f} df."]
    if isinstance(fit, GeneralizedFit):
        return [f"Likelihood-ratio tests on the {link_name(fit)} scale."]
    if math.isinf(fit.error_df):
        return [f"Tests use the known error variance, {fit.scale:g}."]
    return [f"Tests use the model's error variance, with {fit.error_df:,.0f} df."]


def link_name(fit: Fit) -> str:
    return "logit" if fit.problem.outcome.kind == "binomial" else "log"


def ratio_name(fit: Fit) -> str:
    return "odds ratio" if fit.problem.outcome.kind == "binomial" else "rate ratio"


def ratio_notes(fit: GeneralizedFit, values: np.ndarray) -> list[str]:
    note = f"estimate is on the {link_name(fit)} scale, and ratio is the {ratio_name(fit)}"
    if fit.simulated:
        return [f"{note}, with limits from Firth's penalised fit."]
    if fit.uses_firth(values).any():
        return [f"{note}, with Wald limits; at 0 or infinity, those of Firth's penalised fit."]
    return [f"{note}, with Wald limits."]


def swamped_notes(fit: GeneralizedFit, axes: Sequence[int], values: np.ndarray) -> list[str]:
    """Warn where one cell on the boundary may have taken a whole average with it."""
    if len(axes) == len(fit.problem.factors) or fit.interior.all() or np.isfinite(values).all():
        return []
    return [
        f"An average on the {link_name(fit)} scale is infinite if one of its cells is on the "
        "boundary, however small that cell or its weight. Drop the highest interactions from the "
        "formula, or see describe()."
    ]


def count_notes(fit: Fit) -> list[str]:
    """Note what weakens a binomial or Poisson fit."""
    if not isinstance(fit, GeneralizedFit):
        return []
    notes = fit.convergence_notes() + dispersion_notes(fit)
    if not fit.interior.all():
        rough = "" if fit.simulated else "G is right, but its p-value is rough, and "
        rest = f"{rough}estimates that involve them have no standard error."
        notes.append(
            f"The fit is on the boundary in {fit.boundary_text()}. {rest[0].upper()}{rest[1:]}"
        )
    return notes


def dispersion_notes(fit: GeneralizedFit) -> list[str]:
    problem, df = fit.problem, fit.dispersion_df
    remedy = f"Use family='quasi{problem.outcome.kind}'."
    notes = [] if problem.quasi else dispersion_note(fit.dispersion * df, df, remedy)
    rows = problem.rows
    if not notes or rows is None or not rows.spare:
        return notes
    sizes = np.ones(len(rows)) if rows.size is None else rows.size
    fitted, cells = sizes * fit.rates[problem.cell_of_rows()], rows.cell_numbers()[0]
    data = rows.response, sizes, fitted, df, cells, rows.spare
    return overdispersion_note(*data, fit.data.binomial, remedy) or notes


def usual_variances(fit: Fit, hypotheses: Iterable[np.ndarray]) -> np.ndarray:
    """Add up, for each hypothesis, the variances of its functions of the coefficients."""
    return np.array([np.sum((fit.space.locate(own) @ fit.root) ** 2) for own in hypotheses])


def weighting_notes(
    problem: MeansProblem,
    axes: Sequence[int],
    averaging: Averaging,
    variances_under: Callable[[Averaging], np.ndarray],
) -> list[str]:
    """Name proportional weights where they would be far more precise."""
    if len(axes) == len(problem.factors) or averaging.weights == "proportional":
        return []
    sizes = np.bincount(problem.cells.cell_numbers()[0], problem.mass)
    means = math.prod(len(problem.factors[axis].levels) for axis in axes)
    work = means * len(sizes) * problem.columns.width
    if sizes.max() < _UNEVEN * sizes.min() or work > _MOST_WEIGHING_WORK:
        return []
    try:
        equal = variances_under(averaging)
        proportional = variances_under(averaging._replace(weights="proportional"))
    except LimitError:
        return []
    usable = (equal > 0) & (proportional > 0)
    return costly_weights_notes(math.sqrt(np.max(equal[usable] / proportional[usable], initial=0)))
