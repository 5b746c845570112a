"""What the sentences and figures about means need: the response, and its single values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from anofa.design.comparisons import Typ
from anofa.inference.narration import TYPE_NAMES, Narrator, Observed, size_text
from anofa.means.problem import MeansProblem
from anofa.reporting.names import plain_response


@dataclass(frozen=True)
class MeansNarrator(Narrator):
    problem: MeansProblem

    def default_typ(self) -> Typ | None:
        return 2

    def measured(self) -> dict[str, Any]:
        response = plain_response(self.problem.formula)
        ratios = {"binomial": "odds ratio", "poisson": "rate ratio"}
        found = {"response": response, "ratio": ratios.get(self.problem.outcome.kind)}
        return {key: value for key, value in found.items() if value}

    def opening(self, typ: Typ | None) -> str | None:
        problem = self.problem
        method = (
            "an analysis of covariance" if problem.covariate_names else "an analysis of variance"
        )
        if problem.family != "gaussian":
            family = problem.family.replace("poisson", "Poisson").replace("quasi", "quasi-")
            method = f"a {family} analysis of deviance"
        response = self.measured().get("response", "the response")
        tests = f"{TYPE_NAMES[typ or 2]} tests"
        return (
            f"Effects on {response} ({size_text(self.nobs)}) were tested by {method}, with {tests}."
        )

    def observed(self) -> Observed:
        rows = self.problem.observations("Showing single observations")
        assert rows.response is not None
        values = rows.response + rows.origin
        if rows.size is not None:
            values = values / np.where(rows.size > 0, rows.size, np.nan)
        survey = self.problem.cells.survey
        if rows.units is None or survey is None or not survey.subjects:
            return Observed(values, rows.codes, None)
        return Observed(values, rows.codes, rows.units.cluster)
