"""Successes and trials in each cell, and the covariance of repeated measures in each group."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anofa.data.sample import Cells, Rows
from anofa.data.sampling.repeated_measures import Subjects
from anofa.data.tables.tabulation import cell_sums
from anofa.design.factors import Factor, cell_text, shape_of
from anofa.design.lattice import Lattice
from anofa.errors import DataError, LimitError, listing
from anofa.inference.fit import Problem
from anofa.inference.pvalues.designs import Design
from anofa.inference.pvalues.dispersion import dispersion_notes, overdispersion_notes
from anofa.messages import Text
from anofa.notes import Note, warn
from anofa.proportions.group_layout import Layout
from anofa.proportions.marginal_angles import NEGLIGIBLE, covariance_of, unitary_alpha

# The entries of all the groups' covariance matrices: 400 MB.
_MOST_COVARIANCES = 50_000_000
_QUASI = Text('`anofa.anova(..., family="quasibinomial")`')


@dataclass(frozen=True)
class ProportionsProblem(Problem):
    """`successes` is (groups, measures), and `covariance` has a matrix for each group.

    With repeated measures, `deviations` has each subject's values less the proportions of its
    group, whose number is in `groups`.
    `overdispersion` has a note if the rows of one cell differ by more than chance.
    """

    within: list[int]
    successes: np.ndarray
    sizes: np.ndarray
    covariance: np.ndarray
    deviations: np.ndarray | None = None
    overdispersion: Sequence[Note] = ()
    groups: np.ndarray | None = None

    @property
    def layout(self) -> Layout:
        return Layout(shape_of(self.factors), self.within)

    @property
    def nobs(self) -> float:
        """The number of subjects."""
        return float(self.sizes.sum())

    @property
    def between(self) -> list[Factor]:
        return [self.factors[axis] for axis in self.layout.between]

    @property
    def alpha(self) -> np.ndarray:
        return unitary_alpha(self.covariance)


def from_sample(formula: str, lattice: Lattice, sample: Rows | Cells) -> ProportionsProblem:
    successes, trials = cell_sums(sample, sample.response), cell_sums(sample, sample.size)
    _check_filled(sample.factors, trials)
    return ProportionsProblem(
        formula,
        sample.factors,
        lattice,
        sample.notes,
        Design(),
        within=[],
        successes=successes.reshape(-1, 1),
        sizes=trials.ravel().astype(float),
        covariance=np.zeros((trials.size, 1, 1)),
        overdispersion=_scatter_notes(sample, successes / trials),
    )


def from_subjects(formula: str, lattice: Lattice, subjects: Subjects) -> ProportionsProblem:
    factors, within, measures = subjects.factors, subjects.within, subjects.measures.shape[1]
    between = [factor for axis, factor in enumerate(factors) if axis not in within]
    sizes = np.bincount(subjects.groups, minlength=math.prod(shape_of(between)))
    _check_filled(between, sizes.reshape(shape_of(between)))
    if len(sizes) * measures**2 > _MOST_COVARIANCES:
        raise LimitError.of(
            "{measures:,} repeated measures are too many to correlate. Name fewer within-subject "
            'factors, and use `anofa.anova(..., family="binomial", subject=...)`.',
            measures=measures,
        )
    order = np.argsort(subjects.groups, kind="stable")
    groups = np.split(subjects.measures[order], sizes.cumsum()[:-1])
    covariance = np.array([covariance_of(group) for group in groups])
    successes = np.array([group.sum(axis=0) for group in groups])
    notes = subjects.notes + (_degenerate_notes(between, covariance) if within else [])
    deviations = subjects.measures - (successes / sizes[:, None])[subjects.groups]
    return ProportionsProblem(
        formula,
        factors,
        lattice,
        notes,
        Design(),
        within,
        successes,
        sizes.astype(float),
        covariance,
        deviations,
        groups=subjects.groups,
    )


def named_groups(between: Sequence[Factor], marked: np.ndarray) -> str:
    cells = np.argwhere(marked.reshape(shape_of(between) or 1))[:, : len(between)]
    return listing([cell_text(between, cell) or "the sample" for cell in cells], 4, False)


def _scatter_notes(sample: Rows | Cells, rates: np.ndarray) -> list[Note]:
    """Check that the rows which are added up in each cell agree, as binomial counts would."""
    if sample.size is None:
        return []
    cells = np.ravel_multi_index(sample.codes, rates.shape)
    rate = rates.ravel()[cells]
    varying = (rate > 0) & (rate < 1)
    if isinstance(sample, Cells):  # an engine has pooled the rows
        if (sample.size == sample.rows).all():
            return []
        pearson = (sample.within[varying] / (rate * (1 - rate))[varying]).sum()
        return dispersion_notes(pearson, (sample.rows[varying] - 1).sum(), _QUASI)
    if sample.size.max() <= 1:  # single trials cannot show it
        return []
    df = int(np.count_nonzero(sample.size[varying])) - len(np.unique(cells[varying]))
    fitted = rate * sample.size
    return overdispersion_notes(
        sample.response, sample.size, fitted, df, cells, sample.spare, binomial=True, remedy=_QUASI
    )


def _degenerate_notes(between: Sequence[Factor], covariance: np.ndarray) -> list[Note]:
    alpha, least = unitary_alpha(covariance), -1 / (covariance.shape[-1] - 1)
    oddities = (
        (np.isnan(alpha), "Subjects do not vary in {}, so unitary alpha is taken as 0 there."),
        (alpha > 1 - NEGLIGIBLE, "Each subject's repeated measures are identical in {}."),
        (alpha < least + NEGLIGIBLE, "Every subject has the same total in {}."),
    )
    found = [text.format(named_groups(between, odd)) for odd, text in oddities if odd.any()]
    return [warn(Note("no-error", text)) for text in found]


def _check_filled(factors: Sequence[Factor], sizes: np.ndarray) -> None:
    if not sizes.all():
        empty = np.argwhere(sizes == 0)
        more = f" (and {len(empty) - 1:,} more)" if len(empty) > 1 else ""
        raise DataError.of(
            "The cell {cell}{more} is empty, and ANOPA needs observations in every cell. "
            '`anofa.anova(..., family="binomial")` allows for empty cells.',
            cell=cell_text(factors, empty[0]),
            more=more,
        )
