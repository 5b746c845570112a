"""The F distribution of a robust test of repeated measures.

The default test takes its error as known, and as equal for all the contrasts of a term. The robust
one allows for the error being estimated from so many subjects, and for unequal contrasts by Huynh
and Feldt's epsilon.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anofa.inference.pvalues.sphericity import epsilons
from anofa.proportions.marginal_angles import NEGLIGIBLE, MarginalAngles, involved

# Up to this ratio of sizes, the mean variance serves all groups (Laurencelle and Cousineau 2023).
NEARLY_EQUAL = 1.5
# Six groups of 10, each with its own error, reject a true null 8% of the time on the subjects' df;
# groups of 15 hold the level.
_SMALL_GROUP = 15


class Shrinkage(NamedTuple):
    """F has epsilon times the hypothesis's df, and epsilon times `error_df`."""

    epsilon: np.ndarray
    error_df: float


def unequal(sizes: np.ndarray) -> bool:
    return bool(sizes.max() > NEARLY_EQUAL * sizes.min())


def shrinkage(margin: MarginalAngles, pattern: np.ndarray, loads: np.ndarray, df: int) -> Shrinkage:
    """`loads` is the sum of the squared weights in each group of the margin."""
    if involved(pattern).sum() * margin.repeats == 1:  # the variance of one measure is known
        return Shrinkage(np.ones(len(margin.angles)), np.inf)
    used = loads > NEGLIGIBLE
    groups = margin.members[used].ravel()
    sizes = margin.sizes[groups]
    lengths, directions = np.linalg.eigh(pattern)
    basis = directions[:, lengths > NEGLIGIBLE * lengths[-1]][:, -df:]
    pooled = np.einsum("g,bgmn->bmn", sizes, margin.covariance[:, groups])
    subjects_df = float((sizes - 1).sum())
    contrasts = basis.T @ pooled @ basis
    _, epsilon = epsilons(np.where(abs(contrasts) > NEGLIGIBLE, contrasts, 0), subjects_df)
    if unequal(sizes):
        # The small groups hold most of the error and say least about it: Satterthwaite's df.
        parts = (loads[used, None] * margin.contributions[used]).ravel()
        subjects_df = parts.sum() ** 2 / (parts**2 / np.maximum(sizes - 1, 1)).sum()
    elif sizes.max() < _SMALL_GROUP:
        between_df = df / basis.shape[1]
        subjects_df *= (between_df + 2) / (3 * between_df)  # as in Welch's ANOVA
    return Shrinkage(epsilon, basis.shape[1] * subjects_df)
