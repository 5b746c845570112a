"""A problem together with the choices of `fit`: what every verb works from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anofa.progress import progress
from anofa.proportions.arcsine import Angles
from anofa.proportions.problem import ProportionsProblem


@dataclass(frozen=True)
class Analysis:
    problem: ProportionsProblem
    correction: str | None
    weighted: bool

    @cached_property
    def angles(self) -> Angles:
        return self.scaled(1)

    @cached_property
    def tested(self) -> list[dict[str, float]]:
        """The row of each term."""
        terms = self.problem.lattice.terms
        return [only_row(self.angles.test_term(t)) for t in progress(terms, "Terms", len(terms))]

    def scaled(self, times: float) -> Angles:
        """Return the angles of a study with the same proportions, so many times as large."""
        problem = self.problem
        counts = times * problem.successes[None], times * problem.trials
        return Angles(*counts, problem.alpha[None], problem.within, self.correction, self.weighted)


def only_row(columns: dict[str, np.ndarray]) -> dict[str, float]:
    """Take the results of a batch of one study."""
    return {name: float(values[0]) for name, values in columns.items()}
