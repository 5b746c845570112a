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
from anofa.inference.pvalues.references import Effects

# Up to this many rows, their whole covariance matrix is kept, and each test is then nearly free.
_MOST_DENSE_ROWS = 1000
_BLOCK_ENTRIES = 1 << 22
# Shares of a column's size below which an entry is zero, and its sum over an iterated fit is.
_ZERO, _ORTHOGONAL = 1e-8, 1e-4


class Scores:
    """The covariance between clusters of weighted sums of the residuals of a sample's `rows`.

    A residual is w (y - n * rate[row]); in a table there is no `rate`, and it is the weight itself.
    In a stratum of m clusters with totals t, the covariance is m / (m - 1) times the sum of t t',
    less 1 / (m - 1) times the square of their sum. Those are the two matrices kept here.
    Both are multiplied by any finite-population correction.
    """

    def __init__(self, survey: Survey, rows: int, rate: np.ndarray | None = None) -> None:
        from scipy import sparse

        mean = 0.0 if rate is None else rate[survey.row]
        residual = survey.response - mean * survey.size
        self.survey = survey
        self._known_df: dict[bytes, float] = {}
        lonely, left = survey.clusters == 1, 1 if survey.unsampled is None else survey.unsampled
        centring = np.where(lonely, 0, left / np.maximum(survey.clusters - 1, 1))
        inflation = np.where(
            lonely, left * (survey.lonely == "adjust"), centring * survey.clusters
        )[survey.stratum]
        if survey.cluster is None:
            assert survey.spread is not None
            squares = survey.spread.about(mean).ee
            spread = np.sqrt(np.bincount(survey.row, inflation * squares, rows))
            self._clusters = sparse.diags(spread, format="csr")
        else:
            entries = residual * np.sqrt(inflation), (survey.cluster, survey.row)
            self._clusters = sparse.csr_matrix(entries, (survey.cluster.max() + 1, rows))
        entries = residual * np.sqrt(centring[survey.stratum]), (survey.stratum, survey.row)
        self._strata = sparse.csr_matrix(entries, (len(survey.clusters), rows))
        if survey.lonely == "adjust" and lonely.any():
            # Measure lone totals from the mean of all: about their own mean, plus the gap.
            weights = inflation * lonely[survey.stratum]
            count = max(np.sum(left * lonely), 1e-300)
            own = np.bincount(survey.row, weights * residual, rows) / count
            gap = own - np.bincount(survey.row, residual, rows) / survey.clusters.sum()
            self._strata = sparse.vstack([self._strata, sparse.csr_matrix(own * count**0.5)], "csr")
            self._clusters = sparse.vstack(
                [self._clusters, sparse.csr_matrix(gap * count**0.5)], "csr"
            )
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

    def df(self, columns: np.ndarray) -> float:
        """Return the df of V: those of the subgroup in which the columns are not all zero."""
        rows = concerned(columns)
        if (key := np.packbits(rows).tobytes()) not in self._known_df:
            self._known_df[key] = self.survey.df_of(rows)
        return self._known_df[key]

    def df_each(self, columns: np.ndarray) -> np.ndarray:
        return np.array([self.df(column[:, None]) for column in columns.T])

    def design_effects(self, standard: np.ndarray, fit: np.ndarray | None = None) -> Effects:
        """Return the eigenvalues, for columns that `tested_columns` has scaled by the `fit`."""
        return Effects(
            np.maximum(np.linalg.eigvalsh(self.covariance(standard)), 0), self.df(standard)
        )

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


class AdjustedScores(Scores):
    """The scores of a table, corrected for few clusters as CR2 corrects those of a model.

    The working model gives each cluster a fixed share h of the counts of its *group*: the cells
    that have its levels of the factors that are constant in clusters. A cluster's centred score is
    then too small by the root of 1 - h, and Satterthwaite's df follow from the shares alone.
    Columns that compare the groups' own totals take all the clusters as one group.
    """

    def __init__(self, survey: Survey, groups: np.ndarray) -> None:
        from scipy import sparse

        assert survey.cluster is not None
        self.survey, self._groups = survey, groups
        shape = survey.cluster.max() + 1, len(groups)
        self._counts = sparse.csr_matrix((survey.response, (survey.cluster, survey.row)), shape)
        self._totals = np.bincount(survey.row, survey.response, len(groups))
        self._group_of = np.zeros(shape[0], dtype=int)
        self._group_of[survey.cluster] = groups[survey.row]

    def covariance(self, columns: np.ndarray) -> np.ndarray:
        return self._adjusted(columns, self._totals)[0]

    def variances(self, columns: np.ndarray) -> np.ndarray:
        return np.array([self.covariance(column[:, None])[0, 0] for column in columns.T])

    def df(self, columns: np.ndarray) -> float:
        return self._adjusted(columns, self._totals)[1]

    def design_effects(self, standard: np.ndarray, fit: np.ndarray | None = None) -> Effects:
        covariance, df = self._adjusted(standard, self._totals if fit is None else fit)
        return Effects(np.maximum(np.linalg.eigvalsh(covariance), 0), df)

    def _adjusted(self, columns: np.ndarray, fit: np.ndarray) -> tuple[np.ndarray, float]:
        """Return V, and the df of its trace for each of its columns."""
        used, cells, clusters = concerned(columns), self._groups, self._group_of
        weighted = columns * fit[:, None]
        sums, sizes = (_sums(cells, own) for own in (weighted, np.abs(weighted)))
        if (np.abs(sums) > _ORTHOGONAL * sizes.max(axis=0)).any():
            cells, clusters = 0 * cells, 0 * clusters
        held, scores = self._counts @ used.astype(float), self._counts @ columns
        shares = held / np.maximum(np.bincount(clusters, held), 1e-300)[clusters]
        if shares.max() > 1 - 1e-9 or not weighted.any():
            return np.zeros((columns.shape[1],) * 2), 0.0
        scores = (scores - shares[:, None] * _sums(clusters, scores)[clusters]) / np.sqrt(
            1 - shares
        )[:, None]
        odds = shares**2 / (1 - shares)
        doubts = np.bincount(clusters, shares**2 - odds**2) + np.bincount(clusters, odds) ** 2
        spread = sum(
            doubts[group] * np.sum((columns[cells == group].T @ weighted[cells == group]) ** 2)
            for group in np.flatnonzero(doubts)
        )
        return scores.T @ scores, float(np.sum(columns * weighted) ** 2 / spread / columns.shape[1])


def _sums(groups: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column) for column in columns.T])


def concerned(columns: np.ndarray) -> np.ndarray:
    """Mark the rows in which some column is more than rounding error."""
    sizes = np.abs(columns)
    return (sizes > _ZERO * sizes.max(axis=0, initial=0)).any(axis=1)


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
