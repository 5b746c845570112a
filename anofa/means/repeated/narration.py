"""What sentences and figures need: the design in words, and each subject's measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from anofa.design.comparisons import Typ
from anofa.design.factors import shape_of
from anofa.inference.narration import TYPE_NAMES, Narrator, Observed, size_text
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
        tests = f"{TYPE_NAMES[typ or 2]} tests"
        if self.robust:
            tests += " that allow for unequal covariances"
        elif any(len(problem.factors[axis].levels) > 2 for axis in problem.within):
            tests += " and Greenhouse–Geisser corrections"
        response, size = self.measured()["response"], size_text(self.nobs)
        return f"Effects on {response} ({size} subjects) were tested by {method}, with {tests}."

    def observed(self) -> Observed:
        problem = self.problem
        subject, cell = np.indices(problem.measures.shape).reshape(2, -1)
        shape = shape_of(problem.factors[axis] for axis in problem.within)
        codes = dict(zip(problem.within, np.unravel_index(cell, shape or 1), strict=False))
        for axis, coded in zip(problem.between_axes, problem.between.rows.codes, strict=True):
            codes[axis] = coded[subject]
        return Observed(problem.measures.ravel(), [codes[axis] for axis in sorted(codes)], subject)
