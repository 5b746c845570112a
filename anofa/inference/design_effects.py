"""Design-based variances, and the design effects of Rao and Scott.

With weights or clusters, a statistic for q df is no longer chi-square. It is distributed as
d1 X1 + ... + dq Xq, with independent 1-df chi-squares X, where the *design effects* d are the
eigenvalues of (R'WR)^-1 V. Here R holds the tested columns less their regression on the null
model's, W is the alternative's working weights, and V is the covariance of the scores R'(y - fit)
between clusters. For independent rows V = R'WR, and every d is 1.
"""

from __future__ import annotations

import numpy as np

from anofa.data.sampling.survey import Survey
from anofa.fitting.linalg import column_space, unit_columns

# Up to this many rows, their whole covariance matrix is kept, and each test is then nearly free.
_MOST_DENSE_ROWS = 1000
_BLOCK_ENTRIES = 1 << 22


class Scores:
    """The covariance between clusters of weighted sums of the residuals of a sample's `rows`.

    A residual is w (y - n * rate[row]); in a table there is no `rate`, and it is the weight itself.
    In a stratum of m clusters with totals t, the covariance is m / (m - 1) times the sum of t t',
    less 1 / (m - 1) times the square of their sum. Those are the two matrices kept here.
    """

    def __init__(self, survey: Survey, rows: int, rate: np.ndarray | None = None) -> None:
        from scipy import sparse

        mean = 0.0 if rate is None else rate[survey.row]
        residual = survey.response - mean * survey.size
        others = np.maximum(survey.clusters - 1.0, 1)[survey.stratum]
        inflation = 1 + 1 / others
        if survey.cluster is None:
            assert survey.spread is not None
            squares = survey.spread.about(mean).ee
            spread = np.sqrt(np.bincount(survey.row, inflation * squares, rows))
            self._clusters = sparse.diags(spread, format="csr")
        else:
            entries = residual * np.sqrt(inflation), (survey.cluster, survey.row)
            self._clusters = sparse.csr_matrix(entries, (survey.cluster.max() + 1, rows))
        entries = residual / np.sqrt(others), (survey.stratum, survey.row)
        self._strata = sparse.csr_matrix(entries, (len(survey.clusters), rows))
        self._dense = None
        if rows <= _MOST_DENSE_ROWS:
            both = self._clusters.T @ self._clusters - self._strata.T @ self._strata
            self._dense = both.toarray()

    def covariance(self, columns: np.ndarray) -> np.ndarray:
        """Return V for columns that have a value for each row."""
        return columns.T @ self._times(columns)

    def variances(self, columns: np.ndarray) -> np.ndarray:
        """Return the diagonal of V."""
        return np.maximum((columns * self._times(columns)).sum(axis=0), 0)

    def design_effects(self, standard: np.ndarray) -> np.ndarray:
        """Return the eigenvalues, for columns from `tested_columns`."""
        return np.maximum(np.linalg.eigvalsh(self.covariance(standard)), 0)

    def _times(self, columns: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return self._dense @ columns
        product = np.empty(columns.shape)
        step = max(1, _BLOCK_ENTRIES // self._clusters.shape[0])
        for start in range(0, columns.shape[1], step):
            block = columns[:, start : start + step]
            between = self._clusters.T @ (self._clusters @ block)
            product[:, start : start + step] = between - self._strata.T @ (self._strata @ block)
        return product


def tested_columns(null: np.ndarray, added: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return R, scaled so that R'WR is the identity; 0 in rows of no weight.

    A direction that only rows of no weight could show has no column.
    """
    used = weights > 0
    root = np.sqrt(weights[used])[:, None]
    basis = column_space(unit_columns(null[used] * root))
    left = unit_columns(added[used] * root)
    for _ in range(2):  # the second pass removes the rounding error of the first
        left = left - basis @ (basis.T @ left)
    directions = column_space(left, 1e-7)
    standard = np.zeros((len(weights), directions.shape[1]))
    standard[used] = directions / root
    return standard
