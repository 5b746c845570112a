"""A problem together with the choices of `fit`: what every verb works from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anofa.progress import progress
from anofa.proportions.arcsine import Angles, Columns, Method
from anofa.proportions.problem import ProportionsProblem


@dataclass(frozen=True)
class Analysis:
    """`notes` are about the arguments of `fit`."""

    problem: ProportionsProblem
    method: Method
    notes: tuple[str, ...] = ()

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

    def using(self, method: Method) -> Analysis:
        return self if method == self.method else Analysis(self.problem, method)


def only_row(columns: Columns) -> dict[str, float]:
    """Take the results of a batch of one study."""
    return {name: float(values[0]) for name, values in columns.items()}
