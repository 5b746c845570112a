"""Checks of what the default tests assume, and the doubt that a summary raises."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtri

from anofa.data.sample import Sample
from anofa.design.comparisons import Typ
from anofa.errors import LimitError, listing
from anofa.fitting.linalg import NEGLIGIBLE
from anofa.inference.doubts import ALPHA, Doubt
from anofa.inference.pvalues import f_pvalue
from anofa.inference.sphericity import epsilons
from anofa.inference.tables import labelled
from anofa.means import assumptions
from anofa.means.repeated.design import Design, beyond
from anofa.means.repeated.fit import RepeatedFit, TermTest
from anofa.means.repeated.hypotheses import Test, is_singular, robust_spread
from anofa.means.repeated.measures import Measures
from anofa.means.repeated.omnibus import robust_row

# A row is in doubt if the groups' spreads differ at the first level, and its estimated rate of
# false alarms is above the second. Together they speak up in about 4% of sound studies.
_SPREADS_DIFFER, _TOO_LIBERAL = 0.07, 0.065
# A test that is too cautious misleads less, so it takes clearer evidence.
_SPREADS_PLAINLY_DIFFER, _TOO_CAUTIOUS = 0.005, 0.025
# Subjects times squared df, over all rows: about a second of robust tests.
_MOST_WORK = 2e9

_REASON = "the groups' variances are unequal"


def assumptions_table(fit: RepeatedFit, center: str) -> pd.DataFrame:
    name, cells = fit.problem.lattice.name, fit.whole.width
    suffix = {term: f": {name(term)}" if term else "" for term in fit.strata}
    tests = {
        f"Mauchly{suffix[term]}": _mauchly(stratum, cells)
        for term, stratum in fit.strata.items()
        if stratum.width > 1
    }
    notes = []
    if untested := [label for label, row in tests.items() if math.isnan(row[0])]:
        notes.append(
            f"{listing(untested, quote=False)} cannot be had: the subjects are too few, or too "
            "alike, to estimate every variance and correlation."
        )
    if len(fit.whole.members) > 1:
        for term, stratum in fit.strata.items():
            # As measures again, so that no median depends on the choice of contrasts.
            residuals = stratum.residuals @ fit.contrasts[term].T
            tests[f"Levene{suffix[term]}"] = _levene(residuals, stratum, center)
        notes.append(
            f"Levene's test is on each subject's distance from its group's {center}: in its mean "
            "measure, and then in its changes over each within-subject term."
        )
    normal, own_notes = assumptions.check(Sample([], [], None), whitened(fit.whole).ravel(), center)
    tests |= normal
    for label, each in _slope_tests(fit, each_factor=True).items():
        tests |= {label + suffix[term]: [*test, test.pvalue] for term, test in each.items()}
    columns = zip(
        ("statistic", "df", "df_resid", "pvalue"), np.array([*tests.values()]).T, strict=True
    )
    notes += own_notes + _remedies(fit, [label for label, row in tests.items() if row[3] < ALPHA])
    return labelled(
        dict(columns), pd.Index(list(tests), name="test"), "Checks of assumptions", notes
    )


def whitened(fit: Measures) -> np.ndarray:
    """Return the residuals made uncorrelated with variance 1, and as like themselves as can be."""
    free = fit.freedom > NEGLIGIBLE
    scaled = fit.residuals[free] / np.sqrt(fit.freedom[free])[:, None]
    left, values, right = np.linalg.svd(scaled, full_matrices=False)
    kept = values > max(NEGLIGIBLE * values[0], fit.noise * math.sqrt(scaled.size))
    varied = scaled.any(axis=0)
    stretch = math.sqrt(len(scaled) * varied.sum() / max(kept.sum(), 1))
    return left[:, kept] @ right[kept][:, varied] * stretch


def doubt(fit: RepeatedFit, typ: Typ) -> Doubt | None:
    """Mark the rows whose level is off because unequal covariances are pooled."""
    if fit.robust or len(fit.whole.members) == 1:
        return None
    tests, evidence = fit.tests(typ), _unequal_spreads(fit)
    if not evidence < _SPREADS_DIFFER:
        return None
    obstacle = fit.robust_obstacle()
    work = sum(fit.whole.subjects * test.df * (test.df + test.between.shape[1]) for test in tests)
    if obstacle or work > _MOST_WORK:
        if evidence >= _SPREADS_PLAINLY_DIFFER or not np.ptp(np.bincount(fit.whole.groups)):
            return None
        unknown = Doubt(np.array([test.df > 0 for test in tests]), _REASON, None)
        if obstacle:
            return unknown._replace(advice=f"There is no robust test, since {obstacle}.")
        return unknown
    rates = np.array([_true_level(test) for test in tests])
    rows = rates > _TOO_LIBERAL
    if evidence < _SPREADS_PLAINLY_DIFFER:
        rows |= rates < _TOO_CAUTIOUS
    pvalues = [robust_row(t).pvalue if row else np.nan for t, row in zip(tests, rows, strict=True)]
    return Doubt(rows, _REASON, np.array(pvalues))


def pooling_notes(fit: RepeatedFit) -> list[str]:
    """Follow-ups inside one group suffer from pooling even when the groups are of one size."""
    if fit.robust or len(fit.whole.members) == 1 or fit.robust_obstacle():
        return []
    if not _unequal_spreads(fit) < _SPREADS_PLAINLY_DIFFER:
        return []
    return [f"{_REASON.capitalize()}, and they are pooled here; fit(robust=True) keeps them apart."]


def slope_notes(fit: RepeatedFit) -> list[str]:
    try:
        tests = _slope_tests(fit, each_factor=False)
    except LimitError:
        return ["The model is too large to check that its slopes are equal."]
    level = ALPHA / (len(tests) * len(fit.strata) or 1)
    return [
        f"{label} is rejected (see assumptions()), so the group differences depend on the "
        "covariate. Add its interaction with the between-subject factors."
        for label, each in tests.items()
        if any(test.pvalue < level for test in each.values())
    ]


def _mauchly(stratum: Measures, cells: int) -> list[float]:
    """Box's expansion to second order; as in R, its last term counts the cells."""
    rank, error_df, covariance = stratum.width, stratum.error_df, stratum.covariance
    df = rank * (rank + 1) / 2 - 1
    if rank > error_df or is_singular(covariance, stratum.noise):
        return [math.nan, df, math.nan, math.nan]
    log_w = min(np.linalg.slogdet(covariance * rank / covariance.trace())[1], 0)
    size = error_df - (2 * rank**2 + rank + 2) / (6 * rank)
    second = (rank + 2) * (rank - 1) * (rank - 2) * (2 * rank**3 + 6 * rank**2 + 3 * cells + 2)
    first, further = chdtrc([df, df + 4], -size * log_w)
    pvalue = first + second / (288 * (rank * size) ** 2) * (further - first)
    return [math.exp(log_w), df, math.nan, min(pvalue, 1)]


def _levene(residuals: np.ndarray, stratum: Measures, center: str) -> list[float]:
    centres = pd.DataFrame(residuals).groupby(stratum.groups).transform(center).to_numpy()
    return assumptions.equal_distances(np.linalg.norm(residuals - centres, axis=1), stratum.groups)


def _unequal_spreads(fit: RepeatedFit) -> float:
    """Return Bonferroni's p-value of Levene's tests on each stratum, and on all the measures."""
    whole = fit.whole
    free = whole.freedom > NEGLIGIBLE
    groups = np.unique(whole.groups[free], return_inverse=True)[1]
    distances = [
        np.linalg.norm(stratum.residuals[free], axis=1) / np.sqrt(whole.freedom[free])
        for stratum in fit.strata.values()
    ]
    pvalues = np.array([assumptions.equal_distances(each, groups)[3] for each in distances])
    pvalues = np.fmin.reduce(pvalues) * len(pvalues)
    if 1 < whole.width < whole.error_df:
        overall = assumptions.equal_distances(np.linalg.norm(whitened(whole), axis=1), groups)[3]
        # Variances mostly differ in all the measures at once, so that test gets most of the level.
        return float(np.fmin(overall / 0.75, pvalues / 0.25))
    return float(pvalues)


def _true_level(test: TermTest) -> float:
    """Estimate how often the default test rejects at .05, were each group's covariance its own."""
    stratum = test.stratum
    if not test.df or not stratum.error_sum_sq:
        return math.nan
    spread = robust_spread(stratum, test.weights)
    epsilon = epsilons(stratum.covariance, stratum.error_df)[1]
    error_df = epsilon * stratum.width * stratum.error_df
    critical = fdtri(epsilon * test.df, error_df, 1 - ALPHA)
    pooled = len(test.between) * stratum.covariance.trace()
    return float(f_pvalue(critical * pooled / spread.total, np.array(spread.df), error_df))


def _slope_tests(fit: RepeatedFit, each_factor: bool) -> dict[str, dict[int, Test]]:
    """Test, in every stratum, the models that let a covariate's slopes differ."""
    between, whole, tests = fit.problem.between, fit.whole, {}
    for label, columns in assumptions.slope_models(
        between.columns, between.cells, each_factor
    ).items():
        added = beyond(whole.basis, Design(between, columns).basis)
        tests[label] = {term: _test_added(own, added) for term, own in fit.strata.items()}
    return tests


def _test_added(stratum: Measures, added: np.ndarray) -> Test:
    df, error_df = added.shape[1], stratum.error_df - added.shape[1]
    explained = added.T @ stratum.residuals
    left = stratum.residuals - added @ explained
    if not (df and error_df) or np.abs(left).max() <= stratum.noise:
        return Test()
    rank = stratum.width * float(epsilons(left.T @ left, error_df)[0])
    ratio = np.sum(explained**2) / df / (np.sum(left**2) / error_df)
    return Test(float(ratio), rank * df, rank * error_df)


def _remedies(fit: RepeatedFit, failed: list[str]) -> list[str]:
    unequal = "Use fit(robust=True), which keeps each group's variances apart."
    if fit.robust:
        unequal = "Nothing more is needed: this fit keeps each group's variances apart."
    remedies = {
        "Mauchly": "Nothing more is needed: pvalue allows for it, and follow-ups do not assume it."
        + ("" if fit.robust else " Do not report pvalue_uncorrected."),
        "Levene": unequal,
        "Shapiro-Wilk": "Look at plot_qq(). Tests of means bear mild departures; for a strong "
        "skew, transform the response, as in log(y).",
        "Equal slopes": "Add the covariate's interaction with the between-subject factors.",
    }
    return [
        f"Rejected at .05: {listing(own, quote=False)}. {remedy}"
        for opening, remedy in remedies.items()
        if (own := [label for label in failed if label.startswith(opening)])
    ]
