"""The verbs of a model that has one row an observation: any family, no within-subject error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.sample import Rows
from anofa.design.comparisons import Typ
from anofa.errors import OptionError
from anofa.inference.doubts import Doubt
from anofa.inference.followups import Averaging
from anofa.inference.intervals import Intervals, Wanted
from anofa.inference.power import Plan
from anofa.means import estimates, omnibus
from anofa.means.analysis import Analysis
from anofa.means.assumptions import assumptions
from anofa.means.describe import describe
from anofa.means.doubts import find_doubt
from anofa.means.effects import effect_sizes
from anofa.means.fit import Fit
from anofa.means.followups import MeanTests
from anofa.means.gaussian import GaussianFit
from anofa.means.generalized import GeneralizedFit
from anofa.means.narration import MeansNarrator
from anofa.means.problem import MeansProblem
from anofa.notes import warn
from anofa.reporting.summary import Summary


class Between(Analysis):
    problem: MeansProblem

    def __init__(self, fit: Fit) -> None:
        self.fit, self.tests, self.problem = fit, MeanTests(fit), fit.problem
        self.nobs, self.scale = fit.nobs, fit.scale
        self.deviance, self.null_deviance = fit.deviance, fit.null_deviance
        self.df_model, self.df_resid = fit.rank - 1, fit.df_resid
        self._doubts: dict[Typ, Doubt | None] = {}

    def table(self, typ: Typ, adjust: str | None) -> pd.DataFrame:
        return omnibus.omnibus_table(self.fit, typ, adjust)

    def summary(self, typ: Typ, adjust: str | None) -> Summary:
        if typ not in self._doubts:
            self._doubts[typ] = find_doubt(self.fit, typ)
        return omnibus.summarise(self.fit, typ, adjust, self._doubts[typ])

    def models_compared(self, typ: Typ) -> pd.DataFrame:
        return omnibus.models_compared(self.problem.lattice, typ)

    def intervals(self, wanted: Wanted) -> Intervals:
        return estimates.intervals(self.fit, wanted)

    def plan(self, typ: Typ) -> Plan:
        return omnibus.plan(self.fit, typ)

    def narrator(self) -> MeansNarrator:
        return MeansNarrator(self.problem, self.nobs)

    def describe(self, axes: list[int]) -> pd.DataFrame:
        return describe(self.problem, axes)

    def effect_sizes(self, typ: Typ, level: float) -> pd.DataFrame:
        return effect_sizes(self.fit, typ, level)

    def slopes(
        self, covariate: str, by: list[int], level: float, adjust: str | None, averaging: Averaging
    ) -> pd.DataFrame:
        return estimates.slopes(self.fit, covariate, by, level, adjust, averaging)

    def assumptions(self, center: str) -> pd.DataFrame:
        advice = "see .dispersion, and the summary's notes"
        return assumptions(self._gaussian("assumptions()", advice), center)

    def compare(self, analyses: Sequence[Between]) -> pd.DataFrame:
        return omnibus.compare_fits([analysis.fit for analysis in analyses])

    def dispersion(self) -> float:
        if isinstance(self.fit, GeneralizedFit):
            return self.fit.dispersion
        return super().dispersion()

    def to_ols(self) -> Any:
        from anofa.means.regression import to_ols

        self._gaussian("to_ols()", "use to_glm()")
        return to_ols(self.problem, self._independent_rows("to_ols()"), self.fit.robust)

    def to_glm(self) -> Any:
        from anofa.means.regression import to_glm

        rows = self._independent_rows("to_glm()")
        if self.fit.robust:
            warn("The GLM has statsmodels' usual standard errors and tests, not the robust ones.")
        return to_glm(self.problem, rows, self.scale)

    def fitted_and_residuals(self) -> tuple[np.ndarray, np.ndarray]:
        fit = self._gaussian("plot_residuals()", self._residuals_advice())
        return fit.fitted_and_residuals("plot_residuals()")

    def standardized_residuals(self) -> np.ndarray:
        fit = self._gaussian("plot_qq()", self._residuals_advice())
        return fit.standardized_residuals("plot_qq()")

    def _residuals_advice(self) -> str:
        if self.fit.survey is None:
            return "use the residuals of to_glm()"
        return "set estimates() beside describe() to check the fit"

    def _independent_rows(self, verb: str) -> Rows:
        if self.fit.survey is not None:
            raise OptionError(
                f"{verb} would take the rows as independent and equally weighted, and they are "
                "not. For design-based coefficients, use contrasts() and slopes()."
            )
        return self.problem.observations(verb)

    def _gaussian(self, verb: str, advice: str) -> GaussianFit:
        if not isinstance(self.fit, GaussianFit):
            family = self.problem.family
            raise OptionError(f"{verb} is for Gaussian models; with {family!r}, {advice}.")
        return self.fit
