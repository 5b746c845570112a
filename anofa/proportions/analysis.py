"""A problem together with the choices of `fit`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anofa.inference.tables import Columns
from anofa.notes import Note
from anofa.progress import progress
from anofa.proportions.arcsine import Angles, Method
from anofa.proportions.problem import ProportionsProblem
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
