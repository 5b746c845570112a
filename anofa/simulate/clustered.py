"""Rao and Scott's F, as an analysis with cluster= gives it, for a batch of studies at once.

`inference.pvalues.design_effects` explains the method, for one data set of any size. Here there are
many small ones, with no weights or strata, so each step is one operation on the whole batch.
"""

from __future__ import annotations

import numpy as np

from anofa.fitting.linalg import column_space
from anofa.inference.pvalues.distributions import f_pvalue
from anofa.inference.pvalues.references import NO_VARIANCE

# A cell with less than this share of the largest weight is fitted on the boundary.
_NO_WEIGHT = 1e-8


def clustered_pvalues(
    statistic: np.ndarray,
    df: np.ndarray | int,
    null: np.ndarray,
    alternative: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
) -> np.ndarray:
    """Return each study's p-value, or NaN if it has no test.

    The two design matrices have a row for each cell. `weights` are the alternative's working
    weights, (studies, cells), and `residuals` its totals, (studies, clusters, cells).
    """
    null = column_space(null)
    added = column_space(alternative - null @ (null.T @ alternative), 1e-7)
    inside = weights > _NO_WEIGHT * weights.max(axis=1, keepdims=True)
    root = np.sqrt(np.where(inside, weights, 0))[:, :, None]
    left = root * added - root * null @ (np.linalg.pinv(root * null, _NO_WEIGHT) @ (root * added))
    directions, lengths, _ = np.linalg.svd(left, full_matrices=False)
    seen = lengths > _NO_WEIGHT * root.max(axis=1)
    # These are the columns R, scaled so that R'WR is the identity.
    standard = directions * seen[:, None, :] / np.where(root > 0, root, np.inf)
    scores = residuals @ standard
    scores -= scores.mean(axis=1, keepdims=True)
    clusters, count = residuals.shape[1], np.maximum(seen.sum(axis=1), 1)
    effects = scores.swapaxes(1, 2) @ scores * clusters / (clusters - 1)
    mean = np.trace(effects, axis1=1, axis2=2) / count
    mean = np.where((mean > NO_VARIANCE) & (np.asarray(df) > 0), mean, np.nan)
    df_num = df * mean**2 / ((effects**2).sum(axis=(1, 2)) / count)
    return f_pvalue(statistic / (df * mean), df_num, df_num * (clusters - 1))
