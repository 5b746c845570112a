"""Checks of what the default tests assume, and what to do about each that fails."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from anofa.data.sample import Sample
from anofa.errors import LimitError, listing
from anofa.fitting.linalg import NEGLIGIBLE
from anofa.inference.doubts import ALPHA
from anofa.inference.tables import labelled
from anofa.means import assumptions
from anofa.means.repeated.design import Design, beyond
from anofa.means.repeated.fit import RepeatedFit
from anofa.means.repeated.hypotheses import Test, is_singular
from anofa.means.repeated.measures import Measures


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
        if math.isnan(tests["Levene"][0]) and fit.strata[0].error_sum_sq:
            notes.append("Levene's test needs a group of three or more subjects.")
    normal, own_notes = assumptions.check(Sample([], []), whitened(fit.whole).ravel(), center)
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
    """Test more orthonormal columns of the design, with Greenhouse and Geisser's df."""
    explained = added.T @ stratum.residuals
    larger = replace(
        stratum,
        basis=np.hstack([stratum.basis, added]),
        coordinates=np.vstack([stratum.coordinates, explained]),
        residuals=stratum.residuals - added @ explained,
    ).without_noise()
    df, error_df = added.shape[1], larger.error_df
    if not (df and error_df and larger.error_sum_sq):
        return Test()
    rank = stratum.width * larger.epsilons[0]
    ratio = np.sum(explained**2) / df / (larger.error_sum_sq / error_df)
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
