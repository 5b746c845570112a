"""The verbs of a repeated-measures model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.errors import OptionError
from anofa.inference.doubts import Doubt, add_doubt
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.power import Plan
from anofa.means.analysis import Analysis
from anofa.means.omnibus import models_compared
from anofa.means.repeated import checks, effects, estimates, omnibus
from anofa.means.repeated.doubts import find_doubt
from anofa.means.repeated.fit import RepeatedFit
from anofa.means.repeated.followups import RepeatedTests
from anofa.means.repeated.narration import RepeatedNarrator
from anofa.means.repeated.problem import RepeatedProblem
from anofa.reporting.summary import Summary


class Repeated(Analysis):
    """`nobs` counts subjects; the deviances and their df count measures."""

    problem: RepeatedProblem

    def __init__(self, problem: RepeatedProblem, robust: bool) -> None:
        self.problem, self.fit = problem, RepeatedFit(problem, robust)
        self.tests, whole = RepeatedTests(self.fit), self.fit.whole
        self.nobs, self.df_resid = float(whole.subjects), float(whole.error_df * whole.width)
        self.df_model = problem.measures.size - self.df_resid - 1
        self.deviance, self.scale = whole.error_sum_sq, whole.error_sum_sq / self.df_resid
        self.null_deviance = float(problem.measures.var() * problem.measures.size)
        self._doubts: dict[Typ, Doubt | None] = {}

    def table(self, typ: Typ, adjust: str | None) -> pd.DataFrame:
        return omnibus.omnibus_table(self.fit, typ, adjust)

    def summary(self, typ: Typ, adjust: str | None) -> Summary:
        if typ not in self._doubts:
            self._doubts[typ] = find_doubt(self.fit, typ)
        table = self.table(typ, adjust)
        add_doubt(table, self._doubts[typ], adjust)
        facts = [*omnibus.design_facts(self.fit), ("Tests", table.attrs["title"])]
        design = "Mixed" if self.problem.between_axes else "Repeated-measures"
        title = f"{design} ANOVA" if self.problem.within else "ANOVA of the subjects' means"
        notes = table.attrs["notes"] + omnibus.order_notes(self.fit, typ)
        return Summary(title, table, notes + checks.slope_notes(self.fit), facts)

    def models_compared(self, typ: Typ) -> pd.DataFrame:
        problem = self.problem
        table = models_compared(problem.lattice, typ)
        table["error"] = [problem.error_name(problem.stratum(t)) for t in problem.lattice.terms]
        return table

    def intervals(self, wanted: Wanted) -> Intervals:
        return estimates.intervals(self.fit, wanted)

    def plan(self, typ: Typ) -> Plan:
        return effects.plan(self.fit, typ)

    def assumptions(self, center: str) -> pd.DataFrame:
        return checks.assumptions_table(self.fit, center)

    def describe(self, axes: list[int]) -> pd.DataFrame:
        return estimates.describe(self.problem, axes)

    def effect_sizes(self, typ: Typ, level: float) -> pd.DataFrame:
        return effects.effect_sizes(self.fit, typ, level)

    def slopes(
        self, covariate: str, by: list[int], level: float, adjust: str | None, averaging: Averaging
    ) -> pd.DataFrame:
        return estimates.slopes(self.fit, covariate, by, level, adjust, averaging)

    def compare(self, analyses: Sequence[Repeated]) -> pd.DataFrame:
        return omnibus.compare_fits([analysis.fit for analysis in analyses])

    def fitted_and_residuals(self) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.fit.whole.residuals
        return (self.problem.measures - residuals).ravel(), residuals.ravel()

    def standardized_residuals(self) -> np.ndarray:
        return checks.whitened(self.fit.whole).ravel()

    def narrator(self) -> RepeatedNarrator:
        return RepeatedNarrator(self.problem, self.nobs, self.fit.robust)

    def to_ols(self) -> Any:
        raise _no_regression("to_ols()")

    def to_glm(self) -> Any:
        raise _no_regression("to_glm()")


def _no_regression(verb: str) -> OptionError:
    return OptionError(
        f"{verb} would take a subject's measures as independent, and they are not. For "
        "coefficients and their errors, use contrasts() and slopes()."
    )
