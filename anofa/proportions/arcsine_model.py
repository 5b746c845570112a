"""A problem together with the choices of `fit`, and the test of one such model against another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from anofa.design.coding import term_rows
from anofa.design.terms import Term, term_of
from anofa.errors import OptionError
from anofa.inference.fit import check_nested
from anofa.inference.grid import check_hypothesis_size
from anofa.inference.pvalues.distributions import f_pvalue
from anofa.inference.tables import Columns, Tests, stacked
from anofa.notes import Note
from anofa.progress import progress
from anofa.proportions.arcsine import Angles, Method
from anofa.proportions.proportions_problem import ProportionsProblem
from anofa.reporting.spec import Statistic


@dataclass(frozen=True)
class ArcsineModel:
    """`notes` are about the arguments of `fit`."""

    problem: ProportionsProblem
    method: Method
    notes: tuple[Note, ...] = ()

    @cached_property
    def angles(self) -> Angles:
        return self.scaled(1)

    @cached_property
    def tested(self) -> list[dict[str, float]]:
        """The row of each term."""
        terms = self.problem.lattice.terms
        return [only_row(self.angles.test_term(t)) for t in progress(terms, "Terms", len(terms))]

    def column(self, name: str, default: float = np.nan) -> np.ndarray:
        return np.array([row.get(name, default) for row in self.tested])

    def scaled(self, times: float) -> Angles:
        """Return the angles of a study with the same proportions, so many times as large."""
        problem = self.problem
        successes, sizes = times * problem.successes[None], times * problem.sizes
        return Angles(problem.layout, successes, sizes, problem.covariance[None], self.method)

    def statistic(self, columns: Columns, corrected: bool = True) -> Statistic:
        """Describe the F behind some tests."""
        statistic = Statistic(
            "F_corrected" if corrected else "F", "F", ("df", math.inf), corrected=corrected
        )
        if "epsilon" not in columns:
            return statistic
        method = "Huynh-Feldt" if (columns["epsilon"] < 1).any() else ""
        return statistic._replace(df=("df", "df_error"), p_method=method, epsilon="Huynh-Feldt")

    def using(self, method: Method) -> ArcsineModel:
        return self if method == self.method else ArcsineModel(self.problem, method)


def only_row(columns: Columns) -> dict[str, float]:
    """Take the results of a batch of one study."""
    return {name: float(values[0]) for name, values in columns.items()}


def test_nested(models: Sequence[ArcsineModel], index: pd.Index) -> Tests:
    largest, terms = models[-1], [set(model.problem.lattice.terms) for model in models]
    if not all(_comparable(model, largest) for model in models):
        raise OptionError(
            "compare() needs fits of the same data, with the same factors in the same order, and "
            "the same `weighted`, `covariance` and `robust`."
        )
    check_nested(index, terms)
    columns = stacked([_joint_test(largest.angles, b - a) for a, b in itertools.pairwise(terms)])
    note = Note("method", "Each row tests the terms that it adds, with no small-sample correction.")
    return Tests(columns, [note], largest.statistic(columns, corrected=False))


def _comparable(first: ArcsineModel, second: ArcsineModel) -> bool:
    ours, theirs = first.problem, second.problem
    return (
        first.method._replace(correction=None) == second.method._replace(correction=None)
        and list(ours.levels.items()) == list(theirs.levels.items())
        and np.array_equal(ours.successes, theirs.successes)
        and np.array_equal(ours.sizes, theirs.sizes)
        and np.array_equal(ours.covariance, theirs.covariance)
    )


def _joint_test(angles: Angles, terms: Collection[Term]) -> dict[str, float]:
    """Add up the chi-squares of the strata: the sets of terms with the same within factors."""
    row = {"sum_sq": 0.0, "df": 0.0, "F": np.nan}
    if angles.shrinks:
        row |= {"df_error": np.nan, "epsilon": np.nan}
    if not terms:
        return row | {"pvalue": np.nan}
    parts = stacked(_strata(angles, sorted(terms)))
    df = parts["df"]
    row |= {"sum_sq": parts["sum_sq"].sum(), "df": df.sum(), "F": df @ parts["F"] / df.sum()}
    epsilon, error_df = 1.0, np.inf
    if angles.shrinks:  # the df of the one F with the sum's mean and variance
        epsilon = df.sum() / (df / parts["epsilon"]).sum()
        error_df = df.sum() ** 2 / (df**2 / (parts["epsilon"] * parts["df_error"])).sum() / epsilon
        row |= {"df_error": error_df, "epsilon": epsilon}
    return row | {"pvalue": float(f_pvalue(row["F"], epsilon * df.sum(), epsilon * error_df))}


def _strata(angles: Angles, terms: list[Term]) -> list[dict[str, float]]:
    if not angles.method.weighted:
        return [only_row(angles.test_term(term)) for term in terms]
    # With unequal variances the terms of one stratum are correlated, so they are tested together.
    layout, rows = angles.layout, []
    for repeated in {term & term_of(layout.within) for term in terms}:
        axes = [a for a in range(len(layout.shape)) if a in layout.between or repeated >> a & 1]
        margin = angles.margin(axes)
        check_hypothesis_size(margin.trials.size)
        same = [term for term in terms if term & term_of(layout.within) == repeated]
        weights = np.concatenate([term_rows(term, axes, layout.shape) for term in same])
        tested = angles.test(margin, layout.by_group(weights, axes), margin.trials, len(weights))
        rows.append(only_row(tested))
    return rows
