"""What the data can show of whether a term's test holds its level.

Each check works out roughly how often the test would reject a true null in studies like this one.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy.special import chdtri, ndtri

from anofa.design.terms import Term, axes_of, nominal_df
from anofa.inference.pvalues.distributions import f_pvalue
from anofa.inference.verbs.doubts import ALPHA, Doubt
from anofa.proportions.arcsine_model import ArcsineModel
from anofa.proportions.proportions_problem import ProportionsProblem
from anofa.proportions.shrinkage import shrinkage, unequal

# A rate past this is doubtful. In simulation it catches the designs that reject over .075 of true
# nulls, and spares sound ones (benchmarks/evidence/proportions.py).
_DOUBTFUL_RATE = 0.068
# The levels of two tests of sphericity, which together doubt under 5% of sound studies.
_USUAL_DEPARTURE, _ANY_DEPARTURE = 0.05, 0.002
# With fewer successes or failures than this to expect, an angle's variance is no longer v.
_FEW_EVENTS = 2.0
# A weighted test costs the cube of its cells; this much takes about a second.
_MOST_WORK = 1e9

_UNEQUAL_SIZES = "the groups are unequal in size"
_UNEQUAL_ERRORS = "the groups differ in how their measures correlate"
_NOT_SPHERICAL = "the measures are not equally correlated"
_FEW_SUBJECTS = "the error is estimated from few subjects"


def robust_doubt(model: ArcsineModel) -> Doubt:
    """Find the terms whose p-value robust=True would mend."""
    problem = model.problem
    reasons = {
        term: _reasons(model, term) if np.isfinite(pvalue) and not model.method.robust else []
        for term, pvalue in zip(problem.lattice.terms, model.column("pvalue"), strict=True)
    }
    doubted, pvalues = [term for term, found in reasons.items() if found], None
    cells = [np.prod(problem.layout.sizes(axes_of(term)), dtype=float) for term in doubted]
    if doubted and sum(size**3 for size in cells) <= _MOST_WORK:
        angles = _robust(model).angles
        pvalues = np.array([angles.test_term(term)["pvalue"][0] for term in doubted])
    distinct = dict.fromkeys(reason for found in reasons.values() for reason in found)
    return Doubt(
        np.array([bool(found) for found in reasons.values()]), " and ".join(distinct), pvalues
    )


def few_events(model: ArcsineModel) -> np.ndarray:
    """Mark the terms for which the transform itself fails, which no choice of error mends.

    An angle is pulled towards the middle, the more so the fewer its events. In equal groups that
    only costs power. In unequal ones it looks like an effect, and adds up over the cells of a mean.
    """
    problem, terms = model.problem, model.problem.lattice.terms
    share = problem.successes.mean(axis=1).sum() / problem.nobs
    if min(share, 1 - share) * problem.sizes.min() < _FEW_EVENTS:
        return np.ones(len(terms), dtype=bool)
    if np.ptp(problem.sizes) == 0:
        return np.zeros(len(terms), dtype=bool)
    bias = (1 - 2 * share) / (16 * problem.sizes * np.sqrt(share * (1 - share)))
    biased = copy.copy(model.using(model.method._replace(weighted=False, robust=False)).angles)
    biased.angles = np.broadcast_to(bias[:, None], biased.angles.shape)
    inflation = 1 + np.array([biased.test_term(term)["F"][0] for term in terms])
    return _rate(model.column("df"), inflation=inflation) > _DOUBTFUL_RATE


def _robust(model: ArcsineModel) -> ArcsineModel:
    return model.using(model.method.made_robust())


def _reasons(model: ArcsineModel, term: Term) -> list[str]:
    problem, method, angles = model.problem, model.method, model.angles
    df, reasons = nominal_df(term, problem.layout.shape), []
    between_df = np.prod(
        [len(problem.factors[a].levels) - 1 for a in axes_of(term) if a not in problem.within]
    )
    # With one df between groups, their mean error is exactly the term's own.
    borrows = between_df > 1 and not method.weighted
    if borrows and unequal(problem.sizes):
        reasons.append(_UNEQUAL_SIZES)
    if not problem.within:
        return reasons
    margin, pattern = _robust(model).angles.margin(axes_of(term)), angles.term_pattern(term)
    epsilon, error_df = shrinkage(margin, pattern, np.ones(len(margin.members)), df)
    assumed = angles.margin(axes_of(term)).mean_error(pattern)
    if _rate(df, epsilon) > _DOUBTFUL_RATE and _could_be_spherical(problem, term, pattern):
        epsilon = np.ones(1)
    if _rate(df, epsilon, margin.mean_error(pattern) / assumed) > _DOUBTFUL_RATE:
        reasons.append(_NOT_SPHERICAL)
    variances = margin.own_variances(pattern)[0]
    if borrows and not unequal(problem.sizes) and variances.any():
        spread = variances.var() / variances.mean() ** 2
        if _rate(df, 1 / (1 + spread * (between_df - 1) / between_df)) > _DOUBTFUL_RATE:
            reasons.append(_UNEQUAL_ERRORS)
    if _rate(df, error_df=error_df) > _DOUBTFUL_RATE:
        reasons.append(_FEW_SUBJECTS)
    return reasons


def _could_be_spherical(problem: ProportionsProblem, term: Term, pattern: np.ndarray) -> bool:
    """Say whether chance could explain a low epsilon, as it often does where few subjects change.

    Mauchly's test needs normal data. Instead, with y a subject's contrasts, take T = y y' less its
    spherical part, which should average 0. The sum of the T's is judged twice: by its whole size,
    and along the usual departure, that measures near in time are more alike.
    """
    assert problem.deviations is not None
    members = problem.layout.members(problem.within, [], axes_of(term))
    contrasts = problem.deviations[:, members].sum(axis=-1) @ pattern
    rank, squares = np.trace(pattern), (contrasts**2).sum(axis=1)
    departure = contrasts.T @ contrasts - pattern * squares.sum() / rank
    # The variance, by chance alone, of the sum in each of its directions.
    directions = (rank - 1) * (rank + 2) / 2
    variance = (squares**2).sum() * (1 - 1 / rank) / directions
    if (departure**2).sum() > variance * chdtri(directions, _ANY_DEPARTURE):
        return False
    times = np.arange(len(pattern))
    nearness = pattern @ -np.abs(times[:, None] - times) @ pattern
    nearness -= pattern * np.trace(nearness) / rank
    spread = np.sqrt(variance * (nearness**2).sum())
    return bool((departure * nearness).sum() <= spread * ndtri(1 - _USUAL_DEPARTURE))


def _rate(
    df: np.ndarray | int,
    epsilon: np.ndarray | float = 1.0,
    inflation: np.ndarray | float = 1.0,
    error_df: float = np.inf,
) -> np.ndarray:
    """Return how often F passes its critical value, if it is `inflation` times a shrunk F."""
    critical = chdtri(df, ALPHA) / df
    return f_pvalue(critical / np.maximum(inflation, 1e-9), np.multiply(epsilon, df), error_df)
