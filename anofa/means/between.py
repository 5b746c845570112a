"""The verbs of a model that has one row an observation: any family, no within-subject error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.errors import OptionError
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.power import Plan
from anofa.means import omnibus
from anofa.means.analysis import Analysis
from anofa.means.fit import Fit
from anofa.means.gaussian import GaussianFit
from anofa.means.generalized import GeneralizedFit
from anofa.means.problem import MeansProblem
from anofa.reporting.summary import Summary


class Between(Analysis):
    problem: MeansProblem

    def __init__(self, fit: Fit) -> None:
        self.fit, self.tests, self.problem = fit, fit, fit.problem
        self.kind = f"family={fit.problem.family!r}"
        self.nobs, self.scale = fit.nobs, fit.scale
        self.deviance, self.null_deviance = fit.deviance, fit.null_deviance
        self.df_model, self.df_resid = fit.rank - 1, fit.df_resid

    def table(self, typ: Typ, adjust: str | None) -> pd.DataFrame:
        return omnibus.omnibus_table(self.fit, typ, adjust)

    def summary(self, typ: Typ, adjust: str | None) -> Summary:
        return omnibus.summarise(self.fit, typ, self.table(typ, adjust))

    def models_compared(self, typ: Typ) -> pd.DataFrame:
        return omnibus.models_compared(self.problem.lattice, typ)

    def intervals(self, wanted: Wanted) -> Intervals:
        return self.fit.intervals(wanted)

    def plan(self, typ: Typ) -> Plan:
        drop, df, _ = self.fit.drops(typ)
        return self.fit.plan(omnibus.term_index(self.problem.lattice), drop, df)

    def assumptions(self, center: str) -> pd.DataFrame:
        advice = "see .dispersion, and the summary's notes"
        return self._gaussian("assumptions()", advice).assumptions(center)

    def compare(self, analyses: Sequence[Between]) -> pd.DataFrame:
        return omnibus.compare_fits([analysis.fit for analysis in analyses])

    def dispersion(self) -> float:
        if isinstance(self.fit, GeneralizedFit):
            return self.fit.dispersion
        return super().dispersion()

    def to_ols(self) -> Any:
        from anofa.means.regression import to_ols

        self._gaussian("to_ols()", "use to_glm()")
        return to_ols(self.problem, self.problem.observations("to_ols()"))

    def to_glm(self) -> Any:
        from anofa.means.regression import to_glm

        return to_glm(self.problem, self.problem.observations("to_glm()"), self.scale)

    def fitted_and_residuals(self) -> tuple[np.ndarray, np.ndarray]:
        fit = self._gaussian("plot_residuals()", "use the residuals of to_glm()")
        self.problem.observations("plot_residuals()")
        return fit.fitted_and_residuals

    def standardized_residuals(self) -> np.ndarray:
        return self._gaussian("plot_qq()", "use the residuals of to_glm()").standardized_residuals()

    def _gaussian(self, verb: str, advice: str) -> GaussianFit:
        if not isinstance(self.fit, GaussianFit):
            family = self.problem.family
            raise OptionError(f"{verb} is for Gaussian models; with {family!r}, {advice}.")
        return self.fit
