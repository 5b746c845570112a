"""Design-based variances, and the design effects of Rao and Scott.

With weights or clusters, a statistic for q df is no longer chi-square. It is distributed as
d1 X1 + ... + dq Xq, with independent 1-df chi-squares X, where the *design effects* d are the
eigenvalues of (R'WR)^-1 V. Here R holds the tested columns less their regression on the null
model's, W is the alternative's working weights, and V is the covariance of the scores R'(y - fit)
between clusters. For independent rows V = R'WR, and every d is 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anofa.data.cells import number_cells, one_row_each
from anofa.data.survey import Survey
from anofa.design.factors import Factor
from anofa.errors import Caveat, listing
from anofa.fitting.linalg import column_space, unit_columns

# Up to this many rows, their whole covariance matrix is kept, and each test is then nearly free.
_MOST_DENSE_ROWS = 1000
_BLOCK_ENTRIES = 1 << 22
# A level's variance has the df of its own clusters, and not the design's. Against the rest of 40, a
# true null is rejected in 31% of studies with 2 clusters, 11% with 5, and 8% with 8.
_FEW_IN_LEVEL = 8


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


def same_design(first: Survey | None, second: Survey | None) -> bool:
    if first is None or second is None:
        return first is second
    names = ("weights_name", "cluster_name", "strata_name", "nobs")
    same_names = all(getattr(first, name) == getattr(second, name) for name in names)
    return same_names and np.array_equal(first.clusters, second.clusters)


def few_clusters_notes(
    survey: Survey | None,
    factors: Sequence[Factor],
    codes: Sequence[np.ndarray],
    groups_only: bool = False,
) -> list[str]:
    """Name the levels that lie in too few clusters to show their variance.

    With `groups_only`, pass over factors that vary inside a cluster: in a table those may be
    answers, and every cluster that lacks a rare answer says something of it.
    """
    if survey is None or survey.cluster is None:
        return []
    notes: list[str] = []
    unit, cluster = "subject" if survey.subjects else "cluster", survey.cluster
    # A design that is small as a whole has a note of its own, so there only its thinnest count.
    enough = min(_FEW_IN_LEVEL, max(survey.occupied // 3, 2))
    for factor, coded in zip(factors, codes, strict=True):
        level, shape = coded[survey.row], (len(factor.levels), cluster.max() + 1)
        first = one_row_each(*number_cells([level, cluster], shape, len(level)))
        counts = np.bincount(level[first])
        few = np.flatnonzero((counts > 0) & (counts < enough))
        if not len(few) or (groups_only and len(first) > survey.occupied):
            continue
        if counts.max() == 1:
            fact = f"{factor.label} has a single {unit} in each level"
            note = f"{fact}, so its effect cannot be told from the differences between {unit}s."
            notes.append(Caveat.of(note, fact))
            continue
        held = [f"a single {unit}" if n == 1 else f"only {n} {unit}s" for n in counts[few]]
        each = [f"{text} in {factor.levels[i]!r}" for text, i in zip(held, few, strict=True)]
        fact = f"{factor.label} has {listing(each, 3, quote=False)}"
        note = f"{fact}, so p-values that compare its levels tend to be too small."
        notes.append(Caveat.of(f"{note} Merge such levels, or leave them out.", fact))
    return notes


def design_facts(survey: Survey) -> list[tuple[str, str]]:
    """State the design for a summary."""
    parts = []
    if survey.cluster_name is not None:
        units = "subjects" if survey.subjects else "clusters"
        parts.append(f"{survey.df + len(survey.clusters):,.0f} {units} ({survey.cluster_name})")
    if survey.strata_name is not None:
        parts.append(f"{len(survey.clusters):,} strata ({survey.strata_name})")
    if survey.weights_name is not None:
        parts.append(f"weights ({survey.weights_name}), scaled to a mean of 1")
    return [("Design", "; ".join([*parts, f"{survey.df:,.0f} df"]))]
