"""What the sentences and figures about means need: the response, and its single values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.design.factors import shape_of
from anofa.design.terms import term_of
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.narration import MOST_SIZED, Narrator, Observed, effects_opening, sample_text
from anofa.means.problem import MeansProblem
from anofa.reporting.attrs import add_values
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
        sample = sample_text(self.nobs, problem.cells.survey)
        return effects_opening(response, sample, method, self.tests_text(typ))

    def follow_up(self, table: pd.DataFrame, request: SimpleEffects | Comparisons) -> None:
        """A G test inside a slice has that slice's N, if the model lets the slices differ."""
        super().follow_up(table, request)
        problem, cells = self.problem, self.problem.cells
        if "V" not in table or not request.by or len(table) > MOST_SIZED:
            return
        crossed = [problem.factors[axis].name for axis in (*request.by, *request.axes)]
        if term_of(map(problem.lattice.variables.index, crossed)) not in problem.lattice.terms:
            return
        shape = shape_of(problem.factors[axis] for axis in request.by)
        slices = np.ravel_multi_index([cells.codes[axis] for axis in request.by], shape)
        counts = cells.size if problem.outcome.kind == "binomial" else cells.rows
        sizes = np.bincount(slices, counts, np.prod(shape)).reshape(shape)
        own = sizes[tuple(table.index.codes[: len(shape)])]
        for row, nobs, v in zip(table.index, own, table["V"], strict=True):
            if nobs:
                add_values(table, row, {"nobs": nobs, "slice_V": v * np.sqrt(sizes.sum() / nobs)})

    def observed(self) -> Observed:
        rows = self.problem.observations("Showing single observations")
        values = rows.response + rows.origin
        if rows.size is not None:
            values = values / np.where(rows.size > 0, rows.size, np.nan)
        survey = self.problem.cells.survey
        if rows.units is None or survey is None or not survey.subjects:
            return Observed(values, rows.codes, None)
        return Observed(values, rows.codes, rows.units.cluster)
