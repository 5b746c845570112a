"""What sentences and figures need: the design in words, and each subject's measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from anofa.design.comparisons import Typ
from anofa.design.factors import shape_of
from anofa.inference.narration import Narrator, Observed, effects_opening, sample_text
from anofa.means.repeated.problem import RepeatedProblem
from anofa.reporting.names import in_words, plain_variable


@dataclass(frozen=True)
class RepeatedNarrator(Narrator):
    problem: RepeatedProblem
    robust: bool

    def default_typ(self) -> Typ | None:
        return 2

    def measured(self) -> dict[str, Any]:
        name = plain_variable(self.problem.response)
        return {"response": "the measure" if name == "measure" else name}

    def opening(self, typ: Typ | None) -> str | None:
        problem = self.problem
        method = "analysis of covariance" if problem.covariate_names else "analysis of variance"
        if problem.within:
            repeated = in_words(self.factor_names(problem.within))
            design = "mixed" if problem.between_axes else "repeated-measures"
            method = f"a {design} {method} ({repeated} within subjects)"
        else:
            method = f"an {method} of the subjects' means"
        details = self.tests_text(typ)
        if self.robust:
            details.append("allowance for unequal covariances")
        elif any(len(problem.factors[axis].levels) > 2 for axis in problem.within):
            details.append("Greenhouse–Geisser corrections")
        sample = f"{sample_text(self.nobs)} subjects"
        return effects_opening(self.measured()["response"], sample, method, details)

    def plotted(self) -> list[str] | None:
        """Lines and within-subject error bars belong to the repeated factor, so it goes along x."""
        problem = self.problem
        axes = [*problem.within[:1], *problem.between_axes, *problem.within[1:]]
        return [problem.factors[axis].name for axis in axes]

    def observed(self) -> Observed:
        problem = self.problem
        subject, cell = np.indices(problem.measures.shape).reshape(2, -1)
        shape = shape_of(problem.factors[axis] for axis in problem.within)
        codes = dict(zip(problem.within, np.unravel_index(cell, shape or 1), strict=False))
        for axis, coded in zip(problem.between_axes, problem.between.coded.codes, strict=True):
            codes[axis] = coded[subject]
        return Observed(problem.measures.ravel(), [codes[axis] for axis in sorted(codes)], subject)
