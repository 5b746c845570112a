"""A response, its factors and covariates, and the columns that the formula makes of them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from anofa.data.outcomes import Outcome
from anofa.data.sample import Sample, without_unused_levels
from anofa.design.formula import Formula
from anofa.design.lattice import Lattice
from anofa.errors import DataError, counted
from anofa.inference.problem import Problem
from anofa.means.columns import Columns

_FEW_VALUES = 10


@dataclass(frozen=True)
class MeansProblem(Problem):
    """`rows` are the data as read, and `cells` the same pooled as far as the model allows."""

    family: str
    outcome: Outcome
    rows: Sample
    cells: Sample
    columns: Columns

    @property
    def quasi(self) -> bool:
        return self.family.startswith("quasi")

    @property
    def covariate_names(self) -> list[str]:
        return list(self.cells.covariates)

    @property
    def within_labels(self) -> list[str]:
        return []

    def observations(self, verb: str) -> Sample:
        if self.rows.rows is not None:
            raise DataError(
                f"{verb} needs the rows, and only cell totals were brought back from the engine. "
                "Fit on a pandas frame, or a sample of it, to use it."
            )
        return self.rows


def pose(formula: Formula, family: str, outcome: Outcome, rows: Sample) -> MeansProblem:
    cells = rows.pooled(outcome.kind)
    assert cells.size is not None
    if not cells.size.any():
        raise DataError(f"{outcome.size_name} is 0 in every row.")
    if not cells.size.all():
        cells = without_unused_levels(cells.take(cells.size > 0))
    _check_response_varies(cells, outcome)
    lattice = Lattice(formula.variables, formula.terms)
    columns = Columns(lattice, cells.factors, cells.covariates)
    notes = cells.notes + _covariate_notes(cells) + _nesting_notes(cells)
    return MeansProblem(
        formula.text, cells.factors, lattice, notes, family, outcome, rows, cells, columns
    )


def _check_response_varies(cells: Sample, outcome: Outcome) -> None:
    assert cells.response is not None and cells.size is not None and cells.within is not None
    rates = cells.response / cells.size
    constant = rates.min() == rates.max() and not cells.within.any()
    if outcome.size is not None:  # equal rates in grouped data are a fair result
        constant = not rates.any() or (outcome.kind == "binomial" and rates.min() == 1)
    if constant:
        raise DataError(
            f"The response {outcome.response!r} is constant, so there is nothing to analyse. "
            "Check the column, and any filter on the rows."
        )


def _covariate_notes(cells: Sample) -> list[str]:
    notes = []
    for name, values in cells.covariates.items():
        if values.shape[1] == 1 and (values == np.rint(values)).all():
            distinct = len(np.unique(values))
            if distinct <= min(_FEW_VALUES, len(values) / 2):
                notes.append(
                    f"{name} is a number, so it is fitted as a covariate with one slope, but "
                    f"it has only {counted(distinct, 'whole value')}. If it is a factor, "
                    f"write C({name})."
                )
    return notes


def _nesting_notes(cells: Sample) -> list[str]:
    notes = []
    coded = list(zip(cells.factors, cells.codes, strict=True))
    for (outer, above), (inner, below) in itertools.permutations(coded, 2):
        pairs = below.astype(np.int64) * len(outer.levels) + above
        if len(outer.levels) < len(inner.levels) == np.count_nonzero(np.bincount(pairs)):
            notes.append(
                f"Each level of {inner.label} occurs in only one level of {outer.label}. For "
                f"marginal means and Type III tests of {outer.label}, number the levels of "
                f"{inner.label} afresh within each, and write {outer.name}/{inner.name}."
            )
    return notes
