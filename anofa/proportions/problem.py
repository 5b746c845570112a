"""Successes and trials in each cell, and the correlation of repeated measures in each group."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anofa.data.counts import cell_sums
from anofa.data.repeated import Subjects
from anofa.data.sample import Sample
from anofa.design.factors import Factor, cell_text, shape_of
from anofa.design.lattice import Lattice
from anofa.errors import DataError, listing, warn
from anofa.inference.problem import Problem
from anofa.proportions.arcsine import from_groups, unitary_alpha


@dataclass(frozen=True)
class ProportionsProblem(Problem):
    """`alpha`, the correlation in each group, has a length of 1 on the `within` axes."""

    successes: np.ndarray
    trials: np.ndarray
    alpha: np.ndarray
    within: list[int]

    @property
    def nobs(self) -> float:
        """The number of subjects."""
        measures = math.prod(self.trials.shape[axis] for axis in self.within)
        return float(self.trials.sum() / measures)

    @property
    def between(self) -> list[Factor]:
        return [factor for axis, factor in enumerate(self.factors) if axis not in self.within]


def from_sample(formula: str, lattice: Lattice, sample: Sample) -> ProportionsProblem:
    successes, trials = cell_sums(sample, sample.response), cell_sums(sample, sample.size)
    _check_filled(sample.factors, trials)
    alpha = np.zeros(trials.shape)
    return ProportionsProblem(
        formula, sample.factors, lattice, sample.notes, successes, trials, alpha, []
    )


def from_subjects(formula: str, lattice: Lattice, subjects: Subjects) -> ProportionsProblem:
    factors, within, shape = subjects.factors, subjects.within, shape_of(subjects.factors)
    between = [factor for axis, factor in enumerate(factors) if axis not in within]
    sizes = np.bincount(subjects.groups, minlength=math.prod(shape_of(between)))
    _check_filled(between, sizes.reshape(shape_of(between)))
    order = np.argsort(subjects.groups, kind="stable")
    groups = np.split(subjects.measures[order], sizes.cumsum()[:-1])
    alpha = np.array([unitary_alpha(group) if within else 0.0 for group in groups])

    def arranged(values: Any) -> np.ndarray:
        return from_groups(np.reshape(values, (1, len(groups), -1)), shape, within)[0]

    successes = arranged([group.sum(axis=0) for group in groups])
    trials = np.broadcast_to(arranged(sizes), shape).astype(float)
    notes = subjects.notes + _degenerate_notes(between, alpha, subjects.measures.shape[1])
    return ProportionsProblem(
        formula, factors, lattice, notes, successes, trials, arranged(alpha), within
    )


def _degenerate_notes(between: Sequence[Factor], alpha: np.ndarray, measures: int) -> list[str]:
    notes, least = [], -1 / max(measures - 1, 1)
    for odd, message in (
        (np.isnan(alpha), "Subjects do not vary in {}, so unitary alpha is taken as 0 there."),
        (alpha > 1 - 1e-10, "Each subject's repeated measures are identical in {}."),
        (alpha < least + 1e-10, "Every subject has the same total in {}."),
    ):
        if odd.any():
            cells = np.argwhere(odd.reshape(shape_of(between) or 1))[:, : len(between)]
            where = listing([cell_text(between, c) or "the sample" for c in cells], 4, False)
            notes.append(warn(message.format(where)))
    return notes


def _check_filled(factors: Sequence[Factor], sizes: np.ndarray) -> None:
    if not sizes.all():
        empty = np.argwhere(sizes == 0)
        more = f" (and {len(empty) - 1:,} more)" if len(empty) > 1 else ""
        raise DataError(
            f"The cell {cell_text(factors, empty[0])}{more} is empty, and ANOPA needs observations "
            'in every cell. anofa.anova(..., family="binomial") allows for empty cells.'
        )
