"""What a contrast of frequencies estimates, and the test of any value of that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anofa.design.contrasts import Contrast
from anofa.fitting.glm import deviance_of, residuals, ridged
from anofa.fitting.profile import GlmProfile, MultinomialProfile, best_points, derivatives
from anofa.frequencies.engine.table_model import TableModel
from anofa.frequencies.verbs.slices import Slices
from anofa.inference.pvalues.references import NO_VARIANCE
from anofa.inference.tables import Columns, Table
from anofa.inference.verbs.limits import Inversion

# A fit that creeps to the boundary ends with errors far above this many times a finite fit's.
_CREEPING = 1e3


class CountDifferences:
    """Weighted sums of the counts in each slice, whose limits hold the table's total fixed."""

    def __init__(self, analysis: TableModel, slices: Slices, contrasts: Sequence[Contrast]) -> None:
        weights = np.array([contrast.weights for contrast in contrasts])
        counts, expected = (
            a.reshape(len(slices.counts), -1) for a in (slices.counts, slices.expected)
        )
        estimates = counts @ weights.T
        self._independent = variances = counts @ weights.T**2 - estimates**2 / analysis.nobs
        if not analysis.problem.design.independent:
            scores, variances = analysis.fitters.scores(slices.axes), variances.copy()
            for number, sums in enumerate(estimates):
                influence = slices.cut(number).spread(weights.T) - sums / analysis.nobs
                variances[number] = scores.variances(influence)
        self.columns = {
            "estimate": estimates.ravel(),
            "se": np.sqrt(np.maximum(variances, 0)).ravel(),
        }
        self.profile = _multinomial_profile(analysis, counts, expected > 0, contrasts)
        # Whether the null shares make the sum zero; a later score is tested after the earlier ones.
        self.balanced = (
            np.abs(expected @ weights.T) <= 1e-9 * expected @ np.abs(weights.T)
        ).ravel()
        are_scores = np.array([not contrast.pools for contrast in contrasts])
        self._after_others = np.tile(are_scores & (are_scores.cumsum() > 1), len(counts))

    def inversion(self, table: Table) -> Inversion:
        inversion = Inversion.of_likelihood(self.profile, table)
        unit, independent = inversion.unit, self._independent.ravel()
        if "design_effect" in table.columns:  # the sum's own, which far from zero is not the test's
            own = self.columns["se"] ** 2 / np.where(independent > 1e-9, independent, np.nan)
            unit = np.where(own > NO_VARIANCE, own, unit)
        unit = np.where(np.isnan(table["pvalue"]), np.nan, unit)
        return inversion._replace(unit=unit, tests_zero=self.balanced & ~self._after_others)


def _multinomial_profile(
    analysis: TableModel, counts: np.ndarray, possible: np.ndarray, contrasts: Sequence[Contrast]
) -> MultinomialProfile:
    """Each row's cells are the levels, or the two pools, and then the rest of the table."""
    weights, cells = _compared_cells(contrasts, counts, possible)
    own, can_occur = (values.reshape(len(counts) * len(weights), -1) for values in cells)

    # Only a contrast that takes in every cell that can occur leaves the rest none.
    others = possible.sum() > can_occur.sum(axis=1)
    rest = np.maximum(analysis.nobs - own.sum(axis=1), 0) * others
    weights = np.tile(np.pad(weights, ((0, 0), (0, 1))), (len(counts), 1))
    return MultinomialProfile(
        np.c_[own, rest],
        weights,
        np.c_[can_occur > 0, others],
        analysis.problem.family == "pearson",
    )


def _compared_cells(
    contrasts: Sequence[Contrast], *tables: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the weights, and tables of (slices, levels) as (slices, contrasts, levels).

    If every contrast has two pools, those stand for the levels.
    """
    weights = np.array([contrast.weights for contrast in contrasts])
    if not all(contrast.pools for contrast in contrasts):
        return weights, [np.repeat(table[:, None], len(weights), axis=1) for table in tables]
    members = np.array([weights > 0, weights < 0], dtype=float)
    pooled = [(members @ table.T).transpose(2, 1, 0) for table in tables]
    return np.c_[weights.max(axis=1), weights.min(axis=1)], pooled


class LogOddsRatios:
    """Contrasts across two columns: each is a coefficient of the log odds of the first column.

    `counts` and `possible` are (slices, levels, 2). Two pools give their log odds ratio, and a
    score its slope after the scores before it.
    """

    def __init__(
        self, counts: np.ndarray, possible: np.ndarray, contrasts: Sequence[Contrast], pearson: bool
    ) -> None:
        counts = counts * possible.all(axis=2, keepdims=True)
        weights, (first, totals) = _compared_cells(contrasts, counts[..., 0], counts.sum(axis=2))
        scores = [place for place, contrast in enumerate(contrasts) if not contrast.pools]
        design = np.zeros((*weights.shape, 2 + max(len(scores) - 1, 0)))
        design[..., 0], used = 1, np.ones(weights.shape)
        for place, own in enumerate(weights):
            if contrasts[place].pools:
                design[place, :, -1], used[place] = own > 0, own != 0
            else:
                earlier = scores[: scores.index(place)]
                design[place, :, 1 : 1 + len(earlier)], design[place, :, -1] = (
                    weights[earlier].T,
                    own,
                )
        design = np.tile(design, (len(counts), 1, 1))
        first, totals = ((values * used).reshape(design.shape[:2]) for values in (first, totals))
        free = np.zeros((len(design), design.shape[2]))

        def fitted(
            successes: np.ndarray, trials: np.ndarray, start: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            points = best_points(design, successes, trials, True, start, free, 1e-5)
            predictor = np.einsum("rcp,rp->rc", design, points)
            information = derivatives(design, *residuals(predictor, successes, trials, True))[1]
            unused = np.eye(design.shape[2]) * ~np.any(design, axis=1, keepdims=True)
            return (
                points,
                np.linalg.inv(ridged(information + unused + 1e-100 * np.eye(design.shape[2]))),
                deviance_of(predictor, successes, trials, True),
            )

        start, near, _ = fitted(first + (totals > 0) / 2, totals + (totals > 0), free)
        points, covariance, least = fitted(first, totals, start)
        errors = np.sqrt(np.abs(covariance[:, -1, -1]))
        endless = errors > _CREEPING * np.sqrt(np.abs(near[:, -1, -1]))
        estimates = np.where(endless, np.copysign(np.inf, points[:, -1]), points[:, -1])
        self._errors, last = np.where(endless, np.nan, errors), free + np.eye(design.shape[2])[-1]
        self.profile = GlmProfile(
            design, first, totals, True, last, estimates, start, near, least, score=pearson
        )

    def columns(self, tested: Columns) -> Columns:
        errors = self._errors * np.sqrt(tested.get("design_effect", 1))
        both = np.where(np.isnan(tested["pvalue"]), np.nan, [self.profile.estimates, errors])
        return {"estimate": both[0], "se": both[1]}
